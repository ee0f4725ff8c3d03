"""`isotrace info`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from isotrace.core.errors import listed

if TYPE_CHECKING:
    from isotrace.formats.identifications.reading import IdentificationInfo
    from isotrace.formats.spectra.runs import SpectraInfo

_RUNS_SHOWN = 5


def info(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="Spectrum or identification files. Wildcards work."),
    ],
    as_json: Annotated[
        bool, Option("--json", help="Print JSON, for scripts: a list if there are several files.")
    ] = False,
) -> None:
    """Say what spectrum or identification files hold."""
    from isotrace.formats.identifications.reading import (
        describe_identifications,
        is_identification_file,
    )
    from isotrace.formats.paths import expand_wildcards
    from isotrace.formats.spectra.runs import describe_spectra

    paths = expand_wildcards(files)
    several = len(paths) > 1
    records: list[dict[str, object]] = []
    for path in paths:
        if is_identification_file(path):
            matches = describe_identifications(path)
            record, lines = asdict(matches), _matches_in_words(matches)
        else:
            spectra = describe_spectra(path)
            record, lines = asdict(spectra), _in_words(spectra)
        if not as_json:
            heading = "\n" * bool(records) + f"{path}\n" if several else ""
            print(heading + "\n".join(f"{label + ':':<16}{text}" for label, text in lines.items()))
        records.append({"file": str(path), **record} if several else record)
    if as_json:
        print(json.dumps(records if several else records[0], indent=2))


def _matches_in_words(facts: "IdentificationInfo") -> dict[str, str]:
    runs = listed(facts.runs, _RUNS_SHOWN)
    lines = {
        "Format": facts.format,
        "Matches": f"{facts.psms:,} before any filter, {facts.decoys:,} of them decoys",
        "Peptides": f"{facts.peptides:,}",
        "Runs": runs or "not named",
        "Time": "not stated",
        "Confidence": "q-values" if facts.has_q_values else facts.score or "not stated",
    }
    if facts.min_rt_s is not None:
        caveat = ", if the file's unit is seconds" if facts.time_unit is None else ""
        lines["Time"] = f"{facts.min_rt_s:.1f} s to {facts.max_rt_s:.1f} s{caveat}"
    if facts.lacks:
        return lines | {
            "Note": f"it cannot be matched to spectra: it lacks {' and '.join(facts.lacks)}"
        }
    below = "\n" + " " * 16
    if facts.unusable:
        lines["Not usable"] = below.join(f"{n:,}: {why}" for why, n in facts.unusable.items())
    if facts.notes:
        lines["Note"] = below.join(facts.notes)
    return lines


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
    if any(facts.faults):
        lines["Damage"] = f"{facts.faults.in_words(facts.ms1_points)}; no analysis uses these"
    if facts.ion_mobility:
        lines["Note"] = "this file holds ion-mobility data, which isotrace does not analyse"
    return lines
