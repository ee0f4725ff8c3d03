"""The identifications' times, checked against the runs and supplied from scan numbers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from isotrace.chemistry.modifications import modification_mass
from isotrace.core.errors import InputError, some_of
from isotrace.formats.identifications.matches import SECONDS_IN, mark
from isotrace.formats.spectra.sources import files_of
from isotrace.formats.spectra.stream import read_scan_times
from isotrace.pipeline.identifications.filtering import Identifications

_RENUMBERED_SHARE = 0.02
_NO_SCAN = "it has no time, and its scan is not an MS2 spectrum of the run"

Spans = Mapping[str, tuple[float, float]]
RunFeatures = Mapping[tuple[object, ...], pl.DataFrame]

_MARGIN_S = 30.0  # by which a spectrum may lie outside its feature, or the run's MS1 scans
_TOLERANCE_PPM = 20.0
_JUDGED = 2000  # identifications per run that are looked for among its features
_FEWEST_ON_FEATURES = 3
_CLEARLY = 3.0  # times as much evidence
_WORTH_A_WARNING = 2.0
_BINS = 20
_BEYOND_CHANCE = 0.2  # share of identifications on a feature
_ENOUGH_TO_MISS = 20

_OUTSIDE = "its time lies outside the run"
_NO_SPECTRA = "its run gave no spectra"
_SET_UNIT = 'Set ids.time_unit to "seconds" or "minutes"'


def settle_times(
    loaded: Identifications,
    runs: Mapping[str, Path | None],
    spans_s: Spans,
    features: pl.DataFrame | None = None,
) -> Identifications:
    """Afterwards every row of `table` has a time in seconds, within its run.

    `spans_s` has each run's first and last MS1 time; a run that it lacks was set aside.
    `features` (run, mz, charge, rt_start_s, rt_end_s) tell seconds from minutes where both fit.
    """
    rows = mark(loaded.rows, ~pl.col("run").is_in(list(spans_s)), _NO_SPECTRA)
    usable = pl.col("problem").is_null()
    by_run = {} if features is None else features.partition_by("run", as_dict=True)
    sources, warnings = [], list(loaded.warnings)
    for index, source in enumerate(loaded.sources):
        timed = rows.filter(usable, file=index).drop_nulls("rt_s")
        if len(timed):
            unit, basis, notes = _choose_unit(source, timed, spans_s, by_run)
            factor = SECONDS_IN[unit] / SECONDS_IN[source["time_unit"]]
            scaled = pl.when(pl.col("file") == index).then(factor).otherwise(1.0)
            rows = rows.with_columns(pl.col("rt_s") * scaled)
            source = source | {"time_unit": unit, "time_unit_from": basis}
            warnings += notes
        sources.append(source)
    rows, notes = _supply_times(rows, runs, [source["file"] for source in sources])
    rows = mark(rows, ~_inside(spans_s, 1.0), _OUTSIDE)
    notes += _missing_alkylation(rows.filter(usable), by_run, spans_s)
    return Identifications(rows, tuple(sources), (*warnings, *notes))


def _choose_unit(
    source: dict[str, Any], timed: pl.DataFrame, spans_s: Spans, features: RunFeatures
) -> tuple[str, str, list[str]]:
    """The unit, what settled it, and warnings."""
    file, presumed, basis = source["file"], source["time_unit"], source["time_unit_from"]
    (other,) = SECONDS_IN.keys() - {presumed}
    factors = (1.0, SECONDS_IN[other] / SECONDS_IN[presumed])
    inside = [len(timed.filter(_inside(spans_s, factor))) for factor in factors]
    cover = [_cover(timed, spans_s, factor) for factor in factors]
    found, sought = zip(*(_on_features(timed, features, spans_s, f) for f in factors), strict=True)
    written = timed["rt_s"].to_numpy() / SECONDS_IN[presumed]
    run = timed["run"][0]
    facts = (
        f"its times, {written.min():g} to {written.max():g}",
        f"the run '{run}' lasts from {spans_s[run][0]:.0f} s to {spans_s[run][1]:.0f} s",
    )

    choice, reason = 0, basis
    if basis != "set":
        best = int(found[1] > found[0])
        needed = max(_FEWEST_ON_FEATURES, _CLEARLY * min(found), _BEYOND_CHANCE * sought[best])
        if found[best] >= needed:
            choice, reason = best, "features"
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

    unit, warnings = (presumed, other)[choice], []
    if choice and basis != "unknown":
        warnings.append(
            f"{file}: {facts[0]}, should be {presumed}, but fit the runs only as {other}, and "
            "were read so."
        )
    elif reason != "features" and cover[1 - choice] > _CLEARLY * cover[choice]:
        warnings.append(
            f"{file}: {facts[0]}, were read as {unit}, but look like {other}: {facts[1]}. "
            f"{_SET_UNIT}."
        )
    elif sought[choice] >= _ENOUGH_TO_MISS and found[choice] < _BEYOND_CHANCE * sought[choice]:
        warnings.append(
            f"{file}: only {found[choice]} of {sought[choice]:,} identifications lie on a feature. "
            "Check that they are of these runs, with the runs' own times."
        )
    elif inside[choice] < len(timed) / 2:
        warnings.append(
            f"{file}: {len(timed) - inside[choice]:,} of {len(timed):,} identifications lie "
            f"outside their runs and are left out: {facts[0]}, are {unit}, and {facts[1]}."
        )
    return unit, reason if choice or basis == "unknown" else basis, warnings


def _missing_alkylation(rows: pl.DataFrame, features: RunFeatures, spans_s: Spans) -> list[str]:
    """A table without masses cannot show that it omits a fixed modification, but features can."""
    bare = (
        pl.col("peptide")
        .str.replace_all(r"\[[^\]]*\]", "*")
        .str.replace_all("C*", "", literal=True)
    )
    cysteines = bare.str.count_matches("C", literal=True)
    free = rows.filter(pl.col("calculated_mass").is_null(), pl.col("measured_mass").is_null())
    free = free.filter(cysteines > 0)
    shift = cysteines * modification_mass("Carbamidomethyl") / pl.col("charge").abs()
    as_given, _ = _on_features(free, features, spans_s, 1.0)
    shifted, sought = _on_features(free.with_columns(pl.col("mz") + shift), features, spans_s, 1.0)
    if shifted < max(_FEWEST_ON_FEATURES, _WORTH_A_WARNING * as_given, _BEYOND_CHANCE * sought):
        return []
    return [
        f"Cysteines seem to lack their alkylation: {as_given} identifications with a free cysteine "
        f"lie on a feature, but {shifted} would with it. Write C[Carbamidomethyl], or add a column "
        "mz to the identifications."
    ]


def _limits(spans_s: Spans) -> tuple[pl.Expr, pl.Expr]:
    first, last = (
        pl.col("run").replace_strict(
            {run: float(span[end]) for run, span in spans_s.items()},
            default=None,
            return_dtype=pl.Float64,
        )
        for end in (0, 1)
    )
    return first - _MARGIN_S, last + _MARGIN_S


def _inside(spans_s: Spans, factor: float) -> pl.Expr:
    return (pl.col("rt_s") * factor).is_between(*_limits(spans_s))


def _cover(timed: pl.DataFrame, spans_s: Spans, factor: float) -> int:
    """Times within their run, times the parts of a run that hold any.

    Minutes read as seconds may all lie within a run, but only at its very start.
    """
    first, last = _limits(spans_s)
    part = ((pl.col("rt_s") * factor - first) / (last - first) * _BINS).floor()
    parts = timed.filter(_inside(spans_s, factor)).select(part).to_series()
    return len(parts) * parts.n_unique()


def _on_features(
    timed: pl.DataFrame, features: RunFeatures, spans_s: Spans, factor: float
) -> tuple[int, int]:
    """How many identifications lie on a feature, and how many could have."""
    found = sought = 0
    for key, group in timed.filter(~pl.col("decoy")).partition_by("run", as_dict=True).items():
        if key not in features:
            continue
        peaks = features[key].sort("mz")
        mz, charge, start, end = (
            peaks[name].to_numpy() for name in ("mz", "charge", "rt_start_s", "rt_end_s")
        )
        # The same rows are judged under either unit, or their counts could not be compared.
        judged = group.filter(pl.col("mz").is_between(mz[0] - 1, mz[-1] + 1))
        judged = judged.gather_every(1 + len(judged) // _JUDGED).filter(_inside(spans_s, factor))
        lows, highs = (
            np.searchsorted(mz, judged["mz"].to_numpy() * (1 + side * _TOLERANCE_PPM * 1e-6))
            for side in (-1, 1)
        )
        times, charges = judged["rt_s"].to_numpy() * factor, judged["charge"].abs().to_numpy()
        for low, high, time, z in zip(lows, highs, times, charges, strict=True):
            near = (start[low:high] - _MARGIN_S <= time) & (time <= end[low:high] + _MARGIN_S)
            found += bool((near & (charge[low:high] == z)).any())
        sought += len(judged)
    return found, sought


def _supply_times(
    rows: pl.DataFrame, runs: Mapping[str, Path | None], files: list[str]
) -> tuple[pl.DataFrame, list[str]]:
    """Rows without a time get that of their scan, or a problem; and warnings."""
    rows = rows.with_row_index("row")
    needy = rows.filter(pl.col("problem").is_null(), pl.col("rt_s").is_null())
    supplied: list[pl.DataFrame] = []
    warnings: list[tuple[int, str]] = []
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
            warnings.append((index, cause))
    if supplied:
        rows = rows.update(pl.concat(supplied), on="row").sort("row")
    for index, cause in warnings:
        if rows.filter(pl.col("problem").is_null(), file=index)["rt_s"].is_null().all():
            remedy = "Give the spectrum files that were searched, or identifications with times"
            raise InputError(files[index], cause, remedy)
    rows = mark(rows.drop("row"), pl.col("rt_s").is_null(), _NO_SCAN)
    return rows, [f"{files[index]}: {cause}." for index, cause in warnings]


def _scan_times(part: pl.DataFrame, scans: pl.DataFrame) -> pl.Series:
    """By native id, else by scan number, else by position in the file."""
    cited = part.select(
        "native_id",
        "scan",
        index=pl.col("native_id").str.extract(r"^index=(\d{1,12})$").cast(pl.Int64),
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
