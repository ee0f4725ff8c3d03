"""The peers of `isotrace detect`. Each writes the features of an mzML file as a table.

A peer has a process of its own, which loads nothing of isotrace, so that it can be timed.
"""

import argparse
import csv
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.common.printing import skip
from benchmarks.common.programs import output_of, require_modules

FINDERS = {
    "biosaur2": "biosaur2",
    "openms-biosaur2": "OpenMS Biosaur2",
    "openms-picked": "OpenMS Picked",
    "openms-multiplex": "OpenMS Multiplex",
}
COLUMNS = ("mz", "charge", "rt_start_s", "rt_end_s", "intensity")
# Where a peer departs from its defaults. Those of Picked are meant for low resolution.
PICKED_FOR_FT = {
    "isotopic_pattern:charge_high": 5,
    "isotopic_pattern:mz_tolerance": 0.005,
    "mass_trace:min_spectra": 5,
    "mass_trace:mz_tolerance": 0.004,
}
MULTIPLEX_WITHOUT_LABELS = {"algorithm:labels": "[]"}
BIOSAUR2_PROCESSES = 2
_SCAN_TIME = re.compile(rb"<cvParam[^>]*MS:1000016[^>]*>")


def finder_command(finder: str, run: Path, features: Path) -> list[object]:
    return [sys.executable, "-m", __spec__.name, finder, run, features]


def add_finders(parser: argparse.ArgumentParser, default: Iterable[str] = FINDERS) -> None:
    parser.add_argument("--peers", nargs="*", choices=FINDERS, default=list(default))


def require_finders(finders: list[str]) -> None:
    if set(finders) - {"biosaur2"}:
        require_modules("pyopenms")
    if "biosaur2" in finders and not biosaur2_program():
        skip("biosaur2 is not installed. Set BIOSAUR2_PYTHON to the Python that has it.")


def biosaur2_program() -> str | None:
    """It pins an old NumPy, so it usually has an environment of its own."""
    python = Path(os.environ.get("BIOSAUR2_PYTHON", sys.executable))
    return shutil.which("biosaur2", path=python.parent)


def time_unit_s(run: Path) -> float:
    """The unit of the scan times in an mzML file."""
    with run.open("rb") as lines:
        term = next(filter(None, map(_SCAN_TIME.search, lines)))[0]
    return 60.0 if re.search(rb"minute|UO:0000031", term) else 1.0


def by_biosaur2(run: Path) -> Iterator[tuple]:
    unit_s = time_unit_s(run)  # It reports times as the file has them.
    with tempfile.TemporaryDirectory() as scratch:
        found = Path(scratch, "found.tsv")
        output_of([biosaur2_program(), run, "-nprocs", BIOSAUR2_PROCESSES, "-o", found])
        for row in csv.DictReader(found.read_text("utf-8").splitlines(), delimiter="\t"):
            borders_s = (unit_s * float(row[border]) for border in ("rtStart", "rtEnd"))
            yield row["mz"], row["charge"], *borders_s, row["intensitySum"]


def parameters(algorithm, changes: dict[str, object]):
    """The defaults of an OpenMS algorithm, with these changes."""
    values = algorithm.getDefaults()
    for name, value in changes.items():
        values.setValue(name, value)
    return values


def by_openms(finder: str, run: Path) -> Iterator[tuple]:
    import pyopenms

    file, survey, found = pyopenms.MzMLFile(), pyopenms.MSExperiment(), pyopenms.FeatureMap()
    only_ms1 = file.getOptions()
    only_ms1.addMSLevel(1)
    file.setOptions(only_ms1)
    file.load(str(run), survey)
    survey.updateRanges()
    match finder:
        case "openms-picked":
            picked, no_seeds = pyopenms.FeatureFinderAlgorithmPicked(), pyopenms.FeatureMap()
            picked.run(survey, found, parameters(picked, PICKED_FOR_FT), no_seeds)
        case "openms-multiplex":
            multiplex = pyopenms.FeatureFinderMultiplexAlgorithm()
            multiplex.setParameters(parameters(multiplex, MULTIPLEX_WITHOUT_LABELS))
            multiplex.run(survey, False)
            found = multiplex.getFeatureMap()
        case "openms-biosaur2":
            port = pyopenms.Biosaur2Algorithm()
            port.setMSData(survey)
            port.run(found)
    for feature in found:
        yield feature.getMZ(), feature.getCharge(), *_borders_s(feature), feature.getIntensity()


def _borders_s(feature) -> tuple[float, float]:
    """Those of all its isotope traces together, or the apex if it has no outline."""
    outline_s = [rt_s for trace in feature.getConvexHulls() for rt_s, _ in trace.getHullPoints()]
    return min(outline_s, default=feature.getRT()), max(outline_s, default=feature.getRT())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("finder", choices=FINDERS)
    parser.add_argument("run", type=Path)
    parser.add_argument("features", type=Path)
    asked = parser.parse_args()
    require_finders([asked.finder])
    is_biosaur2 = asked.finder == "biosaur2"
    rows = list(by_biosaur2(asked.run) if is_biosaur2 else by_openms(asked.finder, asked.run))
    with asked.features.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows([COLUMNS, *rows])


if __name__ == "__main__":
    main()
