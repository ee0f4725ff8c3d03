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
from benchmarks.common.printing import aim, table
from isotrace.commands.demo.label_free import DEMO, TargetCheck, check_targets


def check(seed: int) -> TargetCheck:
    experiment = isotrace.simulate_lcms(DEMO.model_copy(update={"seed": seed}))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        runs = isotrace.write_experiment(experiment, folder)
        analysis = isotrace.run_analysis(runs, folder / "out", design=folder / "design.tsv")
        return check_targets(analysis.tables, experiment.truth)


def main() -> None:
    checks = {seed: check(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 5)}
    checks["All"] = TargetCheck(*np.sum(list(checks.values()), axis=0))
    rows = [
        (name, one.changed, one.found / one.changed, one.targets, one.false / one.targets)
        for name, one in checks.items()
    ]
    columns = {
        "Seed": "",
        "Detectable and changed": "",
        "Found": ".1%",
        "Targets": "",
        "False": ".1%",
    }
    table("The simulated experiment of `isotrace demo`", columns, rows)
    _, _, found, _, false = rows[-1]
    aim("Simulated peptides changed twofold that become targets", found, ".1%", at_least=0.9)
    aim("Simulated targets that are false", false, ".1%", at_most=0.07)


if __name__ == "__main__":
    main()
