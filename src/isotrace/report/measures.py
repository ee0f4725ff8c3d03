"""One row of figures for each run and for each sample, by which they are compared."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.report.material import Material, evenly
from isotrace.stats.samples import log2_of, nan_medians, row_means

COMMON_IN_SHARE = 0.6  # of the runs, for an ion to be expected in all
IONS_PER_STRETCH, MOST_STRETCHES = 25, 40
WARP_POINTS = 50
GAP_MISSING, GAP_EDGE_MISSING, SOUND_MISSING = 0.75, 0.5, 0.35
DIP_FOLD, FEWEST_IN_STRETCH, FEWEST_STRETCHES = 3.0, 6, 4
MOST_CELLS = 2_000_000

Measures = dict[str, dict[str, Any]]
"""By name, then by measure. What is unknown is absent."""


class Gap(NamedTuple):
    """A stretch of time in which a run lacks the ions of the others."""

    start_s: float
    end_s: float
    missing: float


class Dip(NamedTuple):
    """A stretch of time in which a run's intensities fall, beside its own at other times."""

    start_s: float
    end_s: float
    fold: float


def peer_groups(design: pl.DataFrame, name: str) -> list[list[str]]:
    """The runs or samples that should be alike: of one match group and, for runs, one fraction."""
    keys = ["match_group", *["fraction"] * (name == "run")]
    groups: dict[tuple[object, ...], list[str]] = {}
    for member, *key in design.select(name, *keys).iter_rows():
        groups.setdefault(tuple(key), []).append(member)
    return list(groups.values())


def measure_runs(material: Material) -> Measures:
    measures = {run: _from_manifest(material, run) for run in material.runs}
    if len(features := material.table("features", "run", "fwhm_s")):
        _add(measures, features.group_by("run").agg(peak_width=pl.median("fwhm_s")))
    if len(named := material.table("identifications")):
        _add(measures, named.group_by("run").agg(mass_error=pl.median("error_ppm")))
    for name in ("overview_tic", "fractions"):
        if len(currents := material.table(name)):
            totals = currents.drop_nulls("tic").group_by("run").agg("tic")
            for run, tic in totals.iter_rows():
                measures[run]["tic"] = float(np.mean(tic))
    for group in peer_groups(material.design, "run"):
        for run, found in (*_missing(material, group).items(), *_warps(material, group).items()):
            measures[run] |= found
    return _known(measures)


def measure_samples(material: Material) -> Measures:
    measures: Measures = {sample: {} for sample in material.samples}
    if len(samples := material.table("samples")):
        for sample, values, factor in samples.select("sample", "values", "factor").iter_rows():
            measures[sample] = {"values": values, "factor": factor if values else None}
    if similarity := material.similarity:
        spreads = np.sqrt(similarity.to_nearest(similarity.variance))
        correlations = similarity.to_nearest(similarity.correlation)
        for own, spread, correlation in zip(measures.values(), spreads, correlations, strict=True):
            own |= {"scatter": float(spread), "correlation": float(correlation)}
    return _known(measures)


def _from_manifest(material: Material, run: str) -> dict[str, Any]:
    record, matched = material.entry("runs", run), material.entry("matching", "runs", run)
    quality, channels = record.get("quality", {}), record.get("channels", {})
    named = material.entry("transfer", "runs", run)
    singly = sum(own["judged"] for own in quality.get("by_charge", ()) if abs(own["charge"]) == 1)
    judged = quality.get("judged") if channels else None
    measures = {
        "features": record.get("features", matched.get("features")),
        **{name: total(channels, name) for name in ("scans", "points", "elution_peaks")},
        "pairs": total(record.get("pairs", {}), "pairs"),
        "low_confidence": quality.get("low_confidence_share"),
        "singly_charged": singly / judged if judged else None,
        "resolution": record.get("spectra", {}).get("median_resolution"),
        "identified": named.get("peptides_before"),
        "named": named.get("peptides_after"),
    }
    if matched.get("aligned"):
        measures |= {
            "time_shift": matched.get("time_shift_s"),
            "time_scatter": matched.get("time_scatter_s"),
            "mass_drift": matched.get("mass_drift_ppm"),
            "mass_scatter": matched.get("mass_scatter_ppm"),
        }
    return measures


def total(channels: Mapping[str, Mapping[str, Any]], name: str) -> int | None:
    counts = [own[name] for own in channels.values() if name in own]
    return sum(counts) if counts else None


def _missing(material: Material, group: list[str]) -> Measures:
    """The share of the common ions that each run lacks, and where in time if in one place."""
    cells = {run: material.cells[run] for run in group if run in material.cells}
    if len(cells) < 3:
        return {}
    runs, sums_s = np.zeros((2, len(material.runs_with_ion)))
    for own in cells.values():
        runs[own["ion"].to_numpy()] += 1
        sums_s[own["ion"].to_numpy()] += own["rt_s"].fill_null(0).to_numpy()
    common = np.flatnonzero(runs >= COMMON_IN_SHARE * len(cells))
    if len(common) < IONS_PER_STRETCH:
        return {}
    rt_s = sums_s[common] / runs[common]
    common, rt_s = common[np.argsort(rt_s, kind="stable")], np.sort(rt_s)
    measures: Measures = {}
    for run, own in cells.items():
        lacks = np.ones(len(runs), bool)
        lacks[own["ion"].to_numpy()] = False
        measures[run] = {"missing": float(lacks[common].mean()), "gap": _gap(lacks[common], rt_s)}
    for run, dip in zip(cells, _dips(list(cells.values()), common, rt_s, len(runs)), strict=False):
        measures[run]["dip"] = dip
    return measures


def _dips(cells: list[pl.DataFrame], common: Ints, rt_s: Floats, ions: int) -> Iterator[Dip | None]:
    """A failing spray keeps the strong ions, too low, and one factor per run cannot mend that."""
    count = min(len(common) // IONS_PER_STRETCH, MOST_STRETCHES)
    if count < FEWEST_STRETCHES:
        return
    kept = evenly(len(common), MOST_CELLS // len(cells))
    logs, rt_s = np.empty((len(kept), len(cells))), rt_s[kept]
    for place, own in enumerate(cells):
        values = np.full(ions, np.nan)
        values[own["ion"].to_numpy()] = own["intensity"].to_numpy()
        logs[:, place] = log2_of(values[common[kept]])
    logs -= np.nan_to_num(nan_medians((logs - row_means(logs)[:, None]).T))
    logs -= nan_medians(logs)[:, None]
    stretches = np.array_split(np.arange(len(kept)), count)
    levels = np.array([nan_medians(logs[rows].T) for rows in stretches])
    levels[
        np.array([np.isfinite(logs[rows]).sum(axis=0) for rows in stretches]) < FEWEST_IN_STRETCH
    ] = np.nan
    levels -= nan_medians(levels)[:, None]
    for own in levels.T:
        known = np.isfinite(own)
        falls = np.quantile(own[known], 0.75) - own if known.any() else own
        low = falls > np.log2(DIP_FOLD)
        # One stretch alone may hold the few peptides of a protein that differs.
        if len(pairs := np.flatnonzero(low[:-1] & low[1:])):
            first, last = stretches[pairs[0]][0], stretches[pairs[-1] + 1][-1]
            yield Dip(rt_s[first], rt_s[last], float(2 ** np.median(falls[low])))
        else:
            yield None


def _warps(material: Material, group: list[str]) -> Measures:
    """How far each run's times stray from the median run's, which a mean shift can hide."""
    curves = {run: material.curves[run] for run in group if run in material.curves}
    if len(curves) < 3:
        return {}
    ends = np.array([own["common_rt_s"][[0, -1]] for own in curves.values()])
    first_s, last_s = ends[:, 0].max(), ends[:, 1].min()
    if first_s >= last_s:
        return {}
    common_s = np.linspace(first_s, last_s, WARP_POINTS)
    own_s = np.array(
        [np.interp(common_s, own["common_rt_s"], own["rt_s"]) for own in curves.values()]
    )
    strays_s = np.quantile(abs(own_s - np.median(own_s, axis=0)), 0.9, axis=1)
    return {
        run: {"time_warp": float(stray_s), "span": float(last_s - first_s)}
        for run, stray_s in zip(curves, strays_s, strict=True)
    }


def _gap(lacks: Bools, rt_s: Floats) -> Gap | None:
    """The worst stretch of ions in order of time, and as far on as most are missing."""
    width, sums = max(IONS_PER_STRETCH, len(lacks) // MOST_STRETCHES), np.r_[0, np.cumsum(lacks)]
    shares = (sums[width:] - sums[:-width]) / width
    if shares.max() < GAP_MISSING or np.quantile(shares, 0.25) > SOUND_MISSING:
        return None
    sound = np.flatnonzero(np.r_[True, shares < GAP_EDGE_MISSING, True])
    after = np.searchsorted(sound, shares.argmax() + 1)
    first, last = sound[after - 1] + width // 2, sound[after] - 2 + width // 2
    return Gap(rt_s[first], rt_s[last], float(lacks[first : last + 1].mean()))


def _add(measures: Measures, table: pl.DataFrame) -> None:
    for run, value in table.iter_rows():
        if run in measures:
            measures[run][table.columns[1]] = value


def _known(measures: Measures) -> Measures:
    return {
        name: {key: value for key, value in own.items() if value is not None and value == value}
        for name, own in measures.items()
    }
