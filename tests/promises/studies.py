"""Tiny simulated studies, and the commands that make a result of each kind from them."""

import shlex
from contextlib import chdir
from pathlib import Path

from benchmarks.same_results import command, write_lcms, write_maldi

_LCMS = "run inputs/lcms/*.mzML -o results"
_NAMED = "--ids inputs/lcms/ids.tsv --design inputs/lcms/design.tsv"
COMMANDS = {
    "label-free": f"{_LCMS} {_NAMED} --max-charge 6",
    "label-free-bare": _LCMS,
    "published": f"{_LCMS} {_NAMED} --method published",
    "labelled": "run inputs/icat/*.mzML -o results --label icat --ids inputs/icat/ids.tsv "
    "--design inputs/icat/design.tsv",
    "maldi": "run inputs/maldi/replicate_* -o results --preset cofradic --set series.primaries=1 "
    "--standards 1046.5418 --ids inputs/maldi/ids.tsv --design inputs/maldi/design.tsv",
    "transfer": f"transfer inputs/features.tsv -o results {_NAMED}",
    "compare": "compare inputs/matrix.tsv --design inputs/lcms/design.tsv -o results/tests.tsv",
}
FOLDERS = [kind for kind in COMMANDS if kind != "compare"]
"""The kinds that `isotrace.open` takes."""

_SMALL = {"replicates": 2, "gradient_s": 120, "min_mz": 450, "max_mz": 850, "background": 0.1}


def write_lcms_inputs(folder: Path) -> None:
    write_lcms(folder / "lcms", peptides=130, singletons=0, changed_share=0.2, **_SMALL)


def write_inputs(folder: Path) -> None:
    write_lcms_inputs(folder)
    write_lcms(folder / "icat", peptides=50, singletons=0, label="icat", **_SMALL)
    write_maldi_inputs(folder)


def write_maldi_inputs(folder: Path, replicates: int = 2) -> None:
    write_maldi(
        folder / "maldi",
        replicates=replicates,
        primaries=1,
        peptides_per_primary=150,
        points=6000,
        min_mz=1000,
        max_mz=1300,
        resolution=8000,
        failure_spot=None,
    )


def run_in(folder: Path, line: str) -> None:
    with chdir(folder):
        status, said = command(*shlex.split(line), "--quiet")
    assert status == 0, said
