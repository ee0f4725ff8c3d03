"""The default test beside the plain moderated t, on simulated matrices that are hard for both.

The default fails a case if its false share passes both 1.5 times the stated rate and the plain
test's. The share is each matrix's own, averaged over the seeds, as a q-value promises.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple
from zlib import crc32

import numpy as np

from benchmarks.common.printing import note, slashed, table
from benchmarks.stats.matrices import Case, Factor, normalised
from isotrace import CompareSettings, compare_matrix

RATE = 0.05
LIMIT = 1.5 * RATE
METHODS = ("default", "moderated-t")
F_TEST = "hidden factor, F test of three conditions"
# In one matrix: so many false calls, and so great a share, beyond the plain test's.
BLOW_UP_CALLS, BLOW_UP_SHARE = 10, 0.1

# The sizes of the conditions, and how many samples of each carry a factor.
BALANCED = [((2, 2), (1, 1)), ((3, 3), (1, 1)), ((6, 6), (2, 2)), ((12, 4), (3, 1))]
UNBALANCED = [
    ((2, 2), (1, 0)),
    ((3, 3), (1, 2)),
    ((3, 3), (0, 2)),
    ((4, 4), (1, 3)),
    ((6, 6), (2, 4)),
    ((6, 6), (1, 5)),
    ((10, 10), (3, 7)),
    ((20, 20), (6, 14)),
    ((12, 3), (6, 0)),
    ((8, 2), (3, 2)),
]
# The SD of a factor's effects in log2 units, and the share of rows that it affects.
REACHES = [(0.4, 1.0), (1.0, 1.0), (1.0, 0.3), (2.0, 0.05)]


def _hidden(layouts: list[tuple[tuple[int, ...], tuple[int, ...]]]) -> Iterator[Case]:
    for at, (sizes, carriers) in enumerate(layouts):
        for step, reach in enumerate(REACHES):
            even = 0.25 * ((at + step) % 2)
            yield Case(sizes, hidden=(Factor(carriers, *reach),), even_noise=even)


def _families() -> dict[str, list[Case]]:
    sizes = [(2, 2), (3, 3), (6, 6), (20, 20)]
    uneven = [(12, 3), (3, 12), (6, 2), (20, 5)]
    some = [Case(size, hidden=(Factor(carriers),)) for size, carriers in UNBALANCED[1::2]]
    few = Factor(rows=0.2)
    families = {
        "no fault": [Case(size, even_noise=even) for size in sizes for even in (0, 0.25)],
        "hidden factor, balanced": list(_hidden(BALANCED)),
        "hidden factor, unbalanced": list(_hidden(UNBALANCED)),
        "hidden continua": [
            Case(size, hidden=hidden)
            for size in [*sizes, (10, 3)]
            for hidden in [(Factor(lean=1),), (few, few, Factor(sd=0.5, one_sided=True))]
        ],
        "hidden factor, missing values": [
            replace(case, **gaps) for case in some for gaps in ({"missing": True}, {"lost": 0.25})
        ],
        "hidden factor, batches or pairs": [
            Case(size, hidden=(Factor(carriers, rows=rows),), **{blocks: True})
            for size, carriers, rows in [((6, 6), (2, 4), 1), ((4, 4), (0, 3), 0.3)]
            for blocks in ("batches", "paired")
        ],
        "hidden factor, more conditions": [
            Case((3,) * len(carriers), hidden=(Factor(carriers, rows=rows),))
            for carriers in [(1, 2, 1), (0, 2, 1, 2), (0, 3, 1, 2)]
            for rows in (1, 0.1)
        ],
        F_TEST: [
            Case((size,) * 3, hidden=(Factor(carriers, rows=rows),))
            for size, carriers in [(3, (0, 2, 1)), (6, (2, 4, 1))]
            for rows in (1, 0.1)
        ],
        "outlying samples": [
            *(Case(size, bad_sample=times) for size in [*sizes, (3, 10)] for times in (2, 5)),
            *(Case(size, outliers=0.03) for size in sizes[:3]),
            Case((4, 4), bad_sample=4, missing=True),
            Case((5, 5), bad_sample=4, paired=True),
        ],
        "outlying sample and hidden factor": [
            replace(case, bad_sample=5, hidden=(replace(case.hidden[0], rows=rows),))
            for case in some
            for rows in (1, 0.1)
        ],
        "unequal variances and sizes": [
            *(Case(size, noise=(1, times)) for size in [*uneven, (3, 3)] for times in (0.4, 2.5)),
            *(Case(size, own_variances=True) for size in uneven),
            *(Case((3, 3, 3, 3), noise=(1, 1, times, times)) for times in (0.3, 1, 3)),
        ],
        "missing values": [
            Case(size, **gaps) for size in sizes for gaps in ({"missing": True}, {"lost": 0.3})
        ],
        "drift, or uneven response": [
            Case(size, **fault)
            for size in sizes[1:3]
            for fault in ({"drift": 0.5}, {"response": 0.3})
        ],
    }
    nulls = [replace(case, changed=0) for cases in families.values() for case in cases[::5]]
    return families | {"every fifth of these, with no change": nulls}


FAMILIES = _families()


class Calls(NamedTuple):
    """Each array is of methods by seeds."""

    true: np.ndarray
    false: np.ndarray
    changed: int  # rows, in all seeds

    @property
    def shares(self) -> np.ndarray:
        return self.false / np.maximum(self.true + self.false, 1)

    @property
    def excess(self) -> float:
        """By how much the default's false share passes both bounds."""
        default, plain = self.shares.mean(axis=1)
        return float(default - max(LIMIT, plain))

    @property
    def blow_ups(self) -> int:
        more_calls = self.false[0] - self.false[1] >= BLOW_UP_CALLS
        return int((more_calls & (self.shares[0] - self.shares[1] >= BLOW_UP_SHARE)).sum())


def count_calls(case: Case, rows: int, seeds: range, contrast: str = "B vs A") -> Calls:
    counts, changed = np.zeros((2, len(METHODS), len(seeds)), dtype=int), 0
    for at, seed in enumerate(seeds):
        # Cases share no random numbers, so that one odd draw does not recur in all of them.
        logs, design, truth = case.draw(rows, crc32(repr(case).encode()) + seed)
        values = normalised(logs, CompareSettings(normalise="median"))
        changed += np.count_nonzero(truth)
        for which, method in enumerate(METHODS):
            settings = CompareSettings(method=method, contrasts=(contrast,))
            found = compare_matrix(range(rows), values, design, settings).table
            called = truth[found["q_value"].to_numpy() <= RATE]
            counts[:, which, at] = (called != 0).sum(), (called == 0).sum()
    return Calls(*counts, changed)


def judge(case: Case, rows: int, seeds: int, contrast: str) -> Calls:
    """A case that seems to fail is judged on ten times as many seeds besides."""
    first = count_calls(case, rows, range(seeds), contrast)
    if first.excess <= 0:
        return first
    more = count_calls(case, rows, range(seeds, 11 * seeds), contrast)
    true, false = (np.hstack(both) for both in zip(first[:2], more[:2], strict=True))
    return Calls(true, false, first.changed + more.changed)


def _described(case: Case) -> str:
    given = ((name, value) for name, value in vars(case).items() if value != getattr(Case, name))
    return ", ".join(f"{name}={value}" for name, value in given)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=10)
    args, rows, faults = parser.parse_args(), [], []
    for name, cases in FAMILIES.items():
        contrast = "all" if name == F_TEST else "B vs A"
        judged = [judge(case, args.rows, args.seeds, contrast) for case in cases]
        shares = np.array([one.shares.mean(axis=1) for one in judged]).T
        found = np.mean([one.true.sum(axis=1) / max(one.changed, 1) for one in judged], axis=0)
        cells = [
            f"{f'{power:.0%}' if cases[0].changed else '-'}/{own.mean():.1%}/{own.max():.1%}"
            for power, own in zip(found, shares, strict=True)
        ]
        counts = sum(one.excess > 0 for one in judged), sum(one.blow_ups for one in judged)
        rows.append((name, len(cases), *cells, *counts))
        pairs = zip(cases, judged, strict=True)
        faults += [(case, one) for case, one in pairs if one.excess > 0 or one.blow_ups]
    title = (
        f"Changes found/false share/that of the worst case, each case in at least {args.seeds} "
        f"simulated matrices of {args.rows:,} rows"
    )
    table(title, ["Fault", "Cases", *METHODS, "Cases failed", "Blow-ups"], rows)
    for case, one in faults:
        shares, calls = (
            slashed(one.shares.mean(axis=1), ".1%"),
            slashed(one.false.mean(axis=1), ".1f"),
        )
        note(
            f"{'Failed' if one.excess > 0 else 'Passed'} with {one.blow_ups} blow-ups in "
            f"{one.true.shape[1]} matrices: `{_described(case)}`. False share {shares}, "
            f"false calls per matrix {calls} (default/moderated-t)."
        )


if __name__ == "__main__":
    main()
