"""The identifications' times, checked against the runs and supplied from scan numbers."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from isotrace.core.arrays import Ints
from isotrace.core.errors import InputError, listed, some_of
from isotrace.formats.identifications.matches import SECONDS_IN, mark
from isotrace.formats.spectra.sources import files_of
from isotrace.formats.spectra.stream import read_scan_times
from isotrace.match.names.identified import few_on_features
from isotrace.pipeline.identifications.doubts import MOST_NAMED, Doubt, warnings_by_cause
from isotrace.pipeline.identifications.filtering import Identifications
from isotrace.pipeline.identifications.on_features import (
    BEYOND_CHANCE,
    FEWEST_ON_FEATURES,
    RunFeatures,
    Spans,
    count_on_features,
    limits,
    missing_alkylation,
    with_signs,
    within_runs,
    without_unknown_signs,
)

_RENUMBERED_SHARE = 0.02
_MS1_FILE = r"(?i)\.ms1(\.gz|\.bz2)?$"
_NO_SCAN = "it has no time, and its scan is not an MS2 spectrum of the run"

_CLEARLY = 3.0  # times as much evidence
_BINS = 20
_ENOUGH_TO_MISS = 20

_OUTSIDE = "its time lies outside the run"
_NO_SPECTRA = "its run gave no spectra"
_NOT_MS2 = (
    "Identifications of {} are left out, since they give no time, and their scan numbers are not "
    "those of MS2 spectra in the run. Give the very spectrum files that were searched, or "
    "identifications with times."
)
_NO_FILE = (
    "Identifications of {} are left out, since they give scan numbers but no times, and there is "
    "no spectrum file to look them up in. Give identifications with times."
)
_SET_UNIT = 'Set ids.time_unit to "seconds" or "minutes"'


def settle_times(
    loaded: Identifications,
    runs: Mapping[str, Path | None],
    spans_s: Spans,
    features: pl.DataFrame | None = None,
    *,
    warn_of_misses: bool = True,
) -> Identifications:
    """Afterwards every row of `table` has a time in seconds, within its run.

    `spans_s` has each run's first and last MS1 time; a run that it lacks was set aside.
    `features` (run, mz, charge, rt_start_s, rt_end_s) tell seconds from minutes where both fit.
    With a `channel` or a signed charge, they also tell which runs are of negative ions.
    A caller that goes on to assign features judges better which runs' identifications miss them.
    """
    rows = mark(loaded.rows, ~pl.col("run").is_in(list(spans_s)), _NO_SPECTRA)
    usable = pl.col("problem").is_null()
    by_run = {} if features is None else features.partition_by("run", as_dict=True)
    rows = with_signs(rows, by_run)
    sources, doubts = [], []
    for index, source in enumerate(loaded.sources):
        timed = rows.filter(usable, file=index).drop_nulls("rt_s")
        if len(timed):
            read_s = SECONDS_IN[source["time_unit"]]
            units, source, found = _choose_units(source, timed, spans_s, by_run)
            factors = {run: SECONDS_IN[unit] / read_s for run, unit in units.items()}
            rest = SECONDS_IN[source["time_unit"]] / read_s
            scaled = pl.when(pl.col("file") == index).then(_by_run(factors, rest)).otherwise(1.0)
            rows = rows.with_columns(pl.col("rt_s") * scaled)
            doubts += found
        sources.append(source)
    warnings = warnings_by_cause(doubts)
    rows, unfound = _supply_times(rows, runs, [source["file"] for source in sources])
    outside = _outside(rows.filter(usable, ~pl.col("decoy")), spans_s)
    rows = mark(rows, ~within_runs(spans_s, 1.0), _OUTSIDE)
    rows = without_unknown_signs(rows, by_run, spans_s)
    omitted = missing_alkylation(rows.filter(usable), by_run, spans_s)
    if warn_of_misses and not omitted:
        omitted = _missing_features(rows.filter(usable), by_run, spans_s)
    warnings += [*unfound, *outside, *omitted]
    return Identifications(rows, tuple(sources), (*loaded.warnings, *warnings), loaded.notes)


def _by_run(factors: dict[str, float], rest: float) -> pl.Expr:
    if not factors:
        return pl.lit(rest)
    return pl.col("run").replace_strict(factors, default=rest, return_dtype=pl.Float64)


def _choose_units(
    source: dict[str, Any], timed: pl.DataFrame, spans_s: Spans, features: RunFeatures
) -> tuple[dict[str, str], dict[str, Any], list[Doubt]]:
    """The runs whose unit is not their file's; the file's record with its unit; and doubts.

    A table that was put together from several searches may have times of both units.
    """
    file, presumed, basis = source["file"], source["time_unit"], source["time_unit_from"]
    (other,) = SECONDS_IN.keys() - {presumed}
    factors = (1.0, SECONDS_IN[other] / SECONDS_IN[presumed])
    counts = {
        str(run): np.array([count_on_features(own, features, spans_s, f) for f in factors])
        for (run,), own in timed.partition_by("run", as_dict=True).items()
    }
    shown = {run: _shown_by_features(own) for run, own in counts.items()}
    sides = [sorted(run for run in shown if shown[run] == side) for side in (0, 1)]
    doubts, units = [], {}
    if all(sides) and basis != "set":
        odd = int(basis != "unknown" or len(sides[1]) <= len(sides[0]))
        unit = (presumed, other)[odd]
        units = dict.fromkeys(sides[odd], unit)
        cause = (
            f"The identifications of {{}} have their times in {unit}, unlike the other runs of "
            f"their file. They were read as {unit} and used, since only then do they match the "
            "spectra. Give all times in one unit to be sure."
        )
        doubts = [Doubt(cause, run) for run in sides[odd]]
        timed = timed.filter(~pl.col("run").is_in(sides[odd]))
    judged = np.sum([counts[run] for run in timed["run"].unique()], axis=0)
    unit, basis, cause = _choose_unit(source, timed, spans_s, _shown_by_features(judged))
    source = source | {"time_unit": unit, "time_unit_from": basis}
    if units:
        source["time_unit_of_runs"] = units
    return units, source, doubts + [Doubt(cause, file)] * bool(cause)


def _shown_by_features(counts: Ints) -> int | None:
    """Which of two units is clearly right, from how many matches each finds and seeks."""
    found, sought = counts.T
    best = int(found[1] > found[0])
    needed = max(FEWEST_ON_FEATURES, _CLEARLY * min(found), BEYOND_CHANCE * sought[best])
    return best if found[best] >= needed else None


def _choose_unit(
    source: dict[str, Any], timed: pl.DataFrame, spans_s: Spans, shown: int | None
) -> tuple[str, str, str]:
    """The unit, what settled it, and any doubt."""
    file, presumed, basis = source["file"], source["time_unit"], source["time_unit_from"]
    (other,) = SECONDS_IN.keys() - {presumed}
    factors = (1.0, SECONDS_IN[other] / SECONDS_IN[presumed])
    inside = [len(timed.filter(within_runs(spans_s, factor))) for factor in factors]
    cover = [_cover(timed, spans_s, factor) for factor in factors]
    written = timed["rt_s"].to_numpy() / SECONDS_IN[presumed]
    run = timed["run"][0]
    facts = (
        f"its times, {written.min():g} to {written.max():g}",
        f"the run '{run}' lasts from {spans_s[run][0]:.0f} s to {spans_s[run][1]:.0f} s",
    )

    choice, reason = 0, basis
    if basis != "set":
        if shown is not None:
            choice, reason = shown, "features"
        elif basis == "unknown" and max(cover) >= _CLEARLY * min(cover):
            choice, reason = int(cover[1] > cover[0]), "range"
        elif basis == "unknown":
            cause = f"{facts[0]}, could be seconds or minutes: {facts[1]}"
            raise InputError(file, cause, f"{_SET_UNIT}, or name the column rt_s or rt_min")
        elif not inside[0] and inside[1] >= len(timed) / 2:
            choice, reason = 1, "range"
    if not inside[choice]:
        fit = f"do not fit as {presumed}" if inside[1] else "fit neither as seconds nor as minutes"
        remedy = (
            "Check that the identifications are of these runs, and their column of times. MALDI "
            "fractions have times only with --fraction-s, --preset or an --order table"
        )
        raise InputError(file, f"{facts[0]}, {fit}: {facts[1]}", remedy)

    unit, doubt = (presumed, other)[choice], ""
    if choice and basis != "unknown":
        doubt = (
            f"The times in {{}} should be {presumed}, but fit the runs only as {other}, and were "
            "read so. If that is wrong, the identifications are not of these runs."
        )
    elif reason != "features" and cover[1 - choice] > _CLEARLY * cover[choice]:
        doubt = (
            f"The times in {{}} were read as {unit}, but look like {other}. If they are, peptides "
            f"get no quantity or a wrong one. {_SET_UNIT}."
        )
    return unit, reason if choice or basis == "unknown" else basis, doubt


def _outside(targets: pl.DataFrame, spans_s: Spans) -> list[str]:
    """Of the runs that lose most of their identifications."""
    inside = within_runs(spans_s, 1.0)
    counts = targets.group_by("run").agg(lost=(~inside).sum(), of=pl.len()).sort("run")
    counts = counts.filter(2 * pl.col("lost") > pl.col("of"))
    if counts.is_empty():
        return []
    named = [f"{run} ({lost:,} of {of:,})" for run, lost, of in counts.iter_rows()]
    run = counts["run"][0]
    times_s = targets.filter(run=run)["rt_s"].to_numpy()
    return [
        f"Most identifications of {listed(named, MOST_NAMED)} lie outside their runs, and are left "
        f"out: {run} lasts from {spans_s[run][0]:.0f} s to {spans_s[run][1]:.0f} s, and its "
        f"identifications from {times_s.min():.0f} s to {times_s.max():.0f} s. Peptides that no "
        "other run identified stay unnamed. Unless the runs were cropped after the search, check "
        "that the identifications are theirs, and whether the times are seconds or minutes."
    ]


def _missing_features(rows: pl.DataFrame, features: RunFeatures, spans_s: Spans) -> list[str]:
    counts = {
        str(run): count_on_features(own, features, spans_s, 1.0)
        for (run,), own in rows.partition_by("run", as_dict=True).items()
    }
    return few_on_features(
        {
            run: (found, sought)
            for run, (found, sought) in counts.items()
            if sought >= _ENOUGH_TO_MISS and found < BEYOND_CHANCE * sought
        }
    )


def _cover(timed: pl.DataFrame, spans_s: Spans, factor: float) -> int:
    """Times within their run, times the parts of a run that hold any.

    Minutes read as seconds may all lie within a run, but only at its very start.
    """
    first, last = limits(spans_s)
    part = ((pl.col("rt_s") * factor - first) / (last - first) * _BINS).floor()
    parts = timed.filter(within_runs(spans_s, factor)).select(part).to_series()
    return len(parts) * parts.n_unique()


def _supply_times(
    rows: pl.DataFrame, runs: Mapping[str, Path | None], files: list[str]
) -> tuple[pl.DataFrame, list[str]]:
    """Rows without a time get that of their scan, or a problem; and warnings."""
    rows = rows.with_row_index("row")
    needy = rows.filter(pl.col("problem").is_null(), pl.col("rt_s").is_null())
    supplied: list[pl.DataFrame] = []
    faults: dict[int, str] = {}
    losses: Counter[tuple[bool, str]] = Counter()
    for (run,), group in needy.sort("run").group_by("run", maintain_order=True):
        path = runs.get(str(run))
        is_run = path and any(map(Path.is_file, files_of(path)))
        scans = read_scan_times(path).drop_nulls("rt_s") if path and is_run else None
        for (index,), part in group.sort("file").group_by("file", maintain_order=True):
            times = part["rt_s"] if scans is None else _scan_times(part, scans)
            supplied.append(part.select("row", rt_s=times))
            if not times.has_nulls():
                continue
            lost = part.filter(times.is_null()).select(pl.coalesce("scan", "native_id")).to_series()
            cause = f"{len(lost):,} of its {len(part):,} identifications without a time cite "
            cause += f"scans that are not MS2 spectra of the run '{run}': {some_of(lost, 3)}"
            if scans is None:
                cause = f"it gives scans without times, and '{run}' has no file to look them up in"
            faults.setdefault(index, cause)
            losses[scans is None, str(run)] += len(lost)
    if supplied:
        rows = rows.update(pl.concat(supplied), on="row").sort("row")
    for index, cause in faults.items():
        if rows.filter(pl.col("problem").is_null(), file=index)["rt_s"].is_null().all():
            remedy = "Give the spectrum files that were searched, or identifications with times"
            raise InputError(files[index], cause, remedy)
    rows = mark(rows.drop("row"), pl.col("rt_s").is_null(), _NO_SCAN)
    return rows, warnings_by_cause(
        Doubt(_NO_FILE if fileless else _NOT_MS2, f"{run} ({count:,})")
        for (fileless, run), count in losses.items()
    )


def _scan_times(part: pl.DataFrame, scans: pl.DataFrame) -> pl.Series:
    """By native id, else by scan number, else by position in the file."""
    cited = part.select(
        "native_id",
        "scan",
        index=pl.col("native_id").str.extract(r"^index=(\d{1,12})$").cast(pl.Int64),
    )
    # An .ms1 file holds MS1 spectra only, so a position in it counts those alone.
    if cited["index"].count() and part["named"].str.contains(_MS1_FILE).fill_null(False).all():
        surveys_s = scans.filter(ms_level=1)["rt_s"]
        return cited["index"].replace_strict(
            dict(enumerate(surveys_s)), default=None, return_dtype=pl.Float64
        )
    for key in ("native_id", "scan", "index"):
        spectra = scans.drop_nulls(key).unique(key, keep="none")
        spectra = spectra.select(key, pl.struct("rt_s", "ms_level").alias(f"by_{key}"))
        cited = cited.join(spectra, key, "left", maintain_order="left")
    spectrum = cited.select(pl.coalesce("by_native_id", "by_scan", "by_index")).to_series()
    level, times = spectrum.struct.field("ms_level"), spectrum.struct.field("rt_s")
    is_survey = (level == 1).fill_null(False)
    # Scans were numbered anew if many matches cite MS1 scans, and then the rest are wrong too.
    if is_survey.sum() > max(1, len(part) * _RENUMBERED_SHARE):
        return pl.repeat(None, len(part), dtype=pl.Float64, eager=True)
    surveys = scans.drop_nulls("scan").sort("scan")
    if len(surveys) and (surveys["ms_level"] == 1).all():
        # The MS2 spectra were removed, but their numbers still lie between the others.
        numbers = cited["scan"].cast(pl.Float64).to_numpy()
        between = np.interp(numbers, surveys["scan"], surveys["rt_s"], left=np.nan, right=np.nan)
        times = pl.Series(between).fill_nan(None)
    return pl.select(pl.when(~is_survey).then(times)).to_series()
