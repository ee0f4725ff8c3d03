"""`isotrace info`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

if TYPE_CHECKING:
    from isotrace.formats.spectra import SpectraInfo


def info(
    file: Annotated[Path, Argument(metavar="FILE", help="A spectrum file: mzML or mzXML.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON, for scripts.")] = False,
) -> None:
    """Say what a spectrum file holds."""
    from isotrace.formats.spectra import describe_spectra

    facts = describe_spectra(file)
    if as_json:
        print(json.dumps(asdict(facts), indent=2))
        return
    for label, value in _in_words(facts).items():
        print(f"{label + ':':<16}{value}")


def _in_words(facts: "SpectraInfo") -> dict[str, str]:
    lines = {
        "Format": facts.format,
        "MS1 scans": f"{facts.ms1_scans:,}",
        "Other scans": f"{facts.other_scans:,}",
    }
    if not facts.ms1_scans:
        return lines | {"Note": "without MS1 scans, isotrace cannot analyse this file"}
    kinds = {True: "profile", False: "centroid", None: "not stated, or mixed"}
    lines |= {
        "MS1 points": f"{facts.ms1_points:,}",
        "MS1 intensity": f"{facts.ms1_intensity:.6g}",
        "Time": "not stated",
        "m/z": "no points" if facts.min_mz is None else f"{facts.min_mz:.2f} to {facts.max_mz:.2f}",
        "Channels": ", ".join(facts.channels),
        "Declared as": kinds[facts.declared_profile],
    }
    if facts.first_rt_s is not None:
        lines["Time"] = f"{facts.first_rt_s:.1f} s to {facts.last_rt_s:.1f} s"
    if facts.ion_mobility:
        lines["Note"] = "this file holds ion-mobility data, which isotrace does not analyse"
    return lines
