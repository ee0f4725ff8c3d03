"""From spectra to targets: `isotrace demo` at several seeds, against its simulated truth.

Six simulated FT runs, three against three, in which a tenth of the peptides change twofold. A
peptide is detectable if one of its ions leaves an envelope in every run. It is found if a target
lies on it. A target is false if it lies on no peptide that changes.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import isotrace
from benchmarks.common.printing import note, spanned
from isotrace.commands.demo import LCMS_DEMO
from isotrace.simulate.truth import TargetCheck, check_targets


def check(seed: int) -> TargetCheck:
    experiment = isotrace.simulate_lcms(LCMS_DEMO.model_copy(update={"seed": seed}))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        runs = isotrace.write_experiment(experiment, folder)
        analysis = isotrace.run_analysis(runs, folder / "out", design=folder / "design.tsv")
        return check_targets(analysis.tables, experiment.truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    checks = list(map(check, range(parser.parse_args().seeds)))
    whole = TargetCheck(*np.sum(checks, axis=0))
    found = spanned((one.found / one.changed for one in checks), ".1%")
    false = spanned((one.false / one.targets for one in checks), ".1%")
    note(
        f"In {len(checks)} simulated experiments, {whole.found / whole.changed:.1%} of "
        f"{whole.changed} changed peptides become targets (by seed, {found}). Of {whole.targets} "
        f"targets, {whole.false / whole.targets:.1%} are false ({false})."
    )


if __name__ == "__main__":
    main()
