"""Power and false discoveries on simulated matrices with the faults of real ones."""

import argparse

import numpy as np

from benchmarks.common.printing import note, table
from benchmarks.common.programs import require_r
from benchmarks.stats.matrices import LIMMA_TREND, Case, q_values

METHODS = ("default", "moderated-t", "sam", LIMMA_TREND)
CASES = {
    "3 against 3": Case(),
    "2 against 2": Case((2, 2), change=1.5),
    "10 against 10, slight changes": Case((10, 10), change=0.3),
    "30% changed, both ways, slightly": Case((4, 4), changed=0.3, change=0.6),
    "35% changed, all up": Case(changed=0.35, one_sided=True),
    "missing values": Case((4, 4), missing=True),
    "2% wild values": Case((4, 4), outliers=0.02),
    "5% of rows 5 times as noisy": Case(wild_rows=0.05),
    "one sample 4 times as noisy": Case((4, 4), bad_sample=4),
    "12 against 3 twice as noisy": Case((12, 3), noise=(1, 2), change=1.5),
    "12 against 3, unrelated variances": Case((12, 3), own_variances=True),
    "two quiet conditions besides": Case((3, 3, 3, 3), noise=(1, 1, 0.3, 0.3)),
    "two like conditions besides": Case((3, 3, 3, 3)),
    "drift between conditions": Case(drift=0.5),
    "unbalanced batches, missing values": Case((5, 5), batches=True, missing=True),
    "pairs, missing values": Case((5, 5), paired=True, missing=True),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=3000)
    parser.add_argument("--seeds", type=int, default=5)
    args, rows = parser.parse_args(), []
    require_r("limma")
    for name, case in CASES.items():
        drawn, cells = [case.draw(args.rows, seed) for seed in range(args.seeds)], []
        changed = np.concatenate([truth != 0 for *_, truth in drawn])
        for method in METHODS:
            called = np.concatenate([q_values(method, *one[:2]) <= 0.05 for one in drawn])
            false = (called & ~changed).sum() / max(called.sum(), 1)
            cells.append(f"{called[changed].mean():.0%}/{false:.1%}")
        rows.append((name, *cells))
    title = f"Changes found/false calls, in {args.seeds} simulated matrices of {args.rows:,} rows"
    table(title, ["Case", *METHODS], rows)
    nulls = [Case((5, 5), changed=0).draw(500, seed) for seed in range(20 * args.seeds)]
    alarms = [
        sum((q_values(method, *one[:2]) <= 0.05).any() for one in nulls) for method in METHODS[:-1]
    ]
    listed = ", ".join(map("{} {}".format, METHODS, alarms))
    note(f"Of {len(nulls)} simulated experiments without a change, those with any call: {listed}.")


if __name__ == "__main__":
    main()
