"""From spectra to targets: `isotrace demo` at several seeds, against its simulated truth.

usage: targets_demo.py [SEEDS]

Six simulated FT runs, three against three, in which a tenth of the peptides change twofold. A
peptide is detectable if one of its ions leaves an envelope in every run. It is found if a target
lies on it. A target is false if it lies on no peptide that changes.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import isotrace
from isotrace.pipeline.demo import DEMO, TargetCheck, check_targets


def check(seed: int) -> TargetCheck:
    experiment = isotrace.simulate_lcms(DEMO.model_copy(update={"seed": seed}))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        runs = isotrace.write_experiment(experiment, folder)
        analysis = isotrace.run_analysis(runs, folder / "out", design=folder / "design.tsv")
        return check_targets(analysis.tables, experiment.truth)


def show(name: object, one: TargetCheck) -> None:
    found, false = one.found / one.changed, one.false / one.targets
    print(f"| {name} | {one.changed} | {found:.1%} | {one.targets} | {false:.1%} |", flush=True)


def main() -> None:
    print("| Seed | Detectable and changed | Found | Targets | False |\n|---|---|---|---|---|")
    checks = []
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 5):
        checks.append(check(seed))
        show(seed, checks[-1])
    show("All", TargetCheck(*np.sum(checks, axis=0)))


if __name__ == "__main__":
    main()
