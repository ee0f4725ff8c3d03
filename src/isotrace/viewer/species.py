"""What stands behind a row of a table: its ions, and where each run has or should have them."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.tables.pairs import THREE_CHANNELS
from isotrace.viewer.folder import Folder, Record
from isotrace.viewer.tables import Sheet

UNLABELLED = ""
SHOWN_WIDTHS = 1.5  # Either side of the middle, in lengths of the peak.


class Form(NamedTuple):
    """The light, medium or heavy form of a peptide, or its only one."""

    name: str
    mz: float
    ion: int | None


@dataclass(frozen=True, eq=False)
class Sighting:
    """One run's measurements. Without any, the times are those expected from the other runs."""

    rt_s: float
    start_s: float
    end_s: float
    mz: dict[str, float]
    """By form."""
    peaks: dict[str, Record] = field(default_factory=dict)
    """Rows of `quantities`, by form."""
    pairs: list[Record] = field(default_factory=list)
    """Rows of `pair_ratios`, the strongest first."""

    @property
    def source(self) -> str | None:
        sources = {own["source"] for own in self.pairs or self.peaks.values()}
        return next(
            (s for s in ("identified", "transferred", "unidentified") if s in sources), None
        )


@dataclass(frozen=True, eq=False)
class Species:
    """One charge state of a row."""

    charge: int
    channel: str
    forms: list[Form]
    sightings: dict[str, Sighting]
    """For every run."""
    window_s: tuple[float, float]
    """The common time to show."""


def species_of(folder: Folder, sheet: Sheet, row: int) -> list[Species]:
    """The one that most runs have comes first."""
    cells = sheet.cells([sheet.row(row)[sheet.key]]).collect()
    if sheet.key == "id":
        parts = cells.partition_by("charge", "labels", "channel")
        found = [_paired(folder, part.to_dicts()) for part in parts]
    else:
        found = [_of_ion(folder, part.to_dicts()) for part in cells.partition_by("ion")]
    return sorted(found, key=lambda one: -sum(bool(s.source) for s in one.sightings.values()))


def _of_ion(folder: Folder, peaks: list[Record]) -> Species:
    ion = peaks[0]["ion"]
    if folder.has("pair_ratios"):
        member = pl.any_horizontal(pl.col("^ion_.*$") == ion)
        if pairs := folder.rows("pair_ratios", member):
            # In a few runs, an ion may have been paired in another way than in the rest.
            def role(pair: Record) -> tuple[str, int]:
                name = next(name for name in THREE_CHANNELS if pair.get(f"ion_{name}") == ion)
                return name, pair["labels"]

            usual = Counter(map(role, pairs)).most_common(1)[0][0]
            return _paired(folder, [pair for pair in pairs if role(pair) == usual])
    form = Form(UNLABELLED, float(np.median([peak["mz"] for peak in peaks])), ion)
    return _assemble(folder, [form], peaks, [])


def _paired(folder: Folder, pairs: list[Record]) -> Species:
    forms, every = [], set()
    for name in (name for name in THREE_CHANNELS if f"mz_{name}" in pairs[0]):
        ions = Counter(pair[f"ion_{name}"] for pair in pairs if pair[f"ion_{name}"] is not None)
        mz = float(np.median([pair[f"mz_{name}"] for pair in pairs]))
        forms.append(Form(name, mz, ions.most_common(1)[0][0] if ions else None))
        every |= set(ions)
    peaks = folder.rows("quantities", pl.col("ion").is_in(list(every)))
    strongest = sorted(
        pairs, key=lambda pair: -sum(pair[f"intensity_{f.name}"] or 0 for f in forms)
    )
    return _assemble(folder, forms, peaks, strongest)


def _assemble(
    folder: Folder, forms: list[Form], peaks: list[Record], pairs: list[Record]
) -> Species:
    peak_of = {(peak["run"], peak["ion"]): peak for peak in peaks}
    pairs_of: dict[str, list[Record]] = {}
    for pair in pairs:
        pairs_of.setdefault(pair["run"], []).append(pair)
    seen = {
        run: sighting
        for run in folder.runs
        if (sighting := _sighting(run, forms, peak_of, pairs_of.get(run, [])))
    }
    common = np.array(
        [folder.common_time(run, np.array([s.rt_s, s.start_s, s.end_s])) for run, s in seen.items()]
    )
    usual, mz = np.median(common, axis=0), {form.name: form.mz for form in forms}
    sightings = {}
    for run in folder.runs:
        rt_s, start_s, end_s = folder.own_time(run, usual).tolist()
        sightings[run] = seen.get(run) or Sighting(rt_s, start_s, end_s, mz)
    length_s = max(usual[2] - usual[1], _least_length_s(folder))
    middle_s, reach_s = (usual[1] + usual[2]) / 2, SHOWN_WIDTHS * length_s
    window_s = min(middle_s - reach_s, common.min()), max(middle_s + reach_s, common.max())
    first = (pairs or peaks)[0]
    return Species(first["charge"], first["channel"], forms, sightings, window_s)


def _sighting(
    run: str, forms: list[Form], peak_of: dict[tuple[str, int | None], Record], pairs: list[Record]
) -> Sighting | None:
    ions = {form.name: pairs[0][f"ion_{form.name}"] if pairs else form.ion for form in forms}
    peaks = {name: peak_of[run, ion] for name, ion in ions.items() if (run, ion) in peak_of}
    if not (pairs or peaks):
        return None
    lead = pairs[0] if pairs else max(peaks.values(), key=lambda peak: peak["intensity"] or 0)
    mz = {
        name: pairs[0][f"mz_{name}"] if pairs else peaks[name]["mz"] if name in peaks else usual
        for name, usual, _ in forms
    }
    # Tables of other tools may give no borders.
    start_s, end_s = (
        lead["rt_s"] if lead[n] is None else lead[n] for n in ("rt_start_s", "rt_end_s")
    )
    return Sighting(lead["rt_s"], start_s, end_s, mz, peaks, pairs)


def _least_length_s(folder: Folder) -> float:
    """A peak of one or two scans still needs some surroundings."""
    if folder.maldi:
        return 4 * (folder.settings.series.fraction_s or 1.0)
    channels = (own for run in folder.records.values() for own in run.get("channels", {}).values())
    return 2 * float(np.median([own.get("peak_width_s", 0.0) for own in channels] or [0.0]))
