"""Figures of each run by itself."""

import numpy as np
import polars as pl

from isotrace.report import style
from isotrace.report.figures import plots
from isotrace.report.figures.plots import Figure, Part, axis, plot, stacked
from isotrace.report.material import Material
from isotrace.report.measures import total
from isotrace.report.style import BLUE, GREY, ORANGE, PALE, PALETTE

TIC_POINTS_IN_ALL, FEWEST_TIC_POINTS = 60_000, 100
HIGHEST_CHARGE_SHOWN = 5
MAP_LEVELS = 255


def ion_current(material: Material) -> Figure:
    views, table = {}, material.table("overview_tic")
    most = max(TIC_POINTS_IN_ALL // max(len(material.runs), 1), FEWEST_TIC_POINTS)
    y = axis("Total ion current (counts)", rangemode="tozero")
    for channel in table["channel"].unique(maintain_order=True) if len(table) else ():
        curves = {}
        for (run,), own in table.filter(channel=channel).group_by("run", maintain_order=True):
            starts = np.arange(0, len(own), -(-len(own) // most))
            sizes = np.diff(starts, append=len(own))
            rt_s, tic = (
                np.add.reduceat(own[n].to_numpy(), starts) / sizes for n in ("rt_s", "tic")
            )
            curves[run] = material.on_time_axis(rt_s), tic
        views[channel] = plot(plots.run_lines(material, curves), material.time_title, y)
    if material.maldi:
        parts = material.table("fractions").group_by("run", maintain_order=True)
        curves = {run: (own["fraction"].to_numpy(), own["tic"].to_numpy()) for (run,), own in parts}
        views[""] = plot(plots.run_lines(material, curves), "Fraction", y)
    reading = (
        "The summed signal of each spectrum, as it was read. Replicates should have the same "
        "shape; a sudden fall to nothing means that the signal dropped out."
    )
    return Figure("Total ion current", reading, views, wide=True)


def counts(material: Material) -> Figure:
    runs, views = material.runs, {}
    records = [material.entry("runs", run) for run in runs]
    if "features" in material.tables:
        low = [record.get("quality", {}).get("low_confidence", 0) for record in records]
        kept = [record["features"] - n for record, n in zip(records, low, strict=True)]
        parts = [("kept", BLUE, kept), ("kept, of low confidence", ORANGE, low)]
        if material.maldi:
            parts += _reasons([record["series"]["discarded"] for record in records])
        else:
            found = [total(record["channels"], "target_envelopes") or 0 for record in records]
            lost = [
                max(n - record["features"], 0) for n, record in zip(found, records, strict=True)
            ]
            parts.append(("dropped: q-value", PALE, lost))
        views["Features"] = stacked(runs, parts, "Clusters" if material.maldi else "Envelopes")
    if "pairs" in material.tables:
        whole, bare, features, paired = (
            np.array([total(record["pairs"], name) or 0 for record in records])
            for name in ("pairs", "without_ratio", "features", "paired_features")
        )
        parts = [
            ("pairs with a ratio", BLUE, (whole - bare).tolist()),
            ("pairs with a bound", ORANGE, bare.tolist()),
            ("features in no pair", PALE, (features - paired).tolist()),
        ]
        views["Pairs"] = stacked(runs, parts, "Count")
    if material.has_names:
        views["Identifications"] = stacked(runs, _fates(material), "Spectrum matches")
    transfers = [material.entry("transfer", "runs", run) for run in runs]
    if any(own.get("candidates") for own in transfers):
        accepted = [own["accepted"] for own in transfers]
        refused = [max(own["candidates"] - own["accepted"], 0) for own in transfers]
        parts = [("accepted", BLUE, accepted), ("dropped: q-value", PALE, refused)]
        views["Transfers"] = stacked(runs, parts, "Candidates for transfer")
    reading = (
        "What each stage kept and dropped. A run with a short bar, or other shares than its "
        "replicates, deserves a look."
    )
    return Figure("Kept and dropped", reading, {k: v for k, v in views.items() if v["data"]})


def _reasons(tallies: list[dict[str, int]]) -> list[tuple[str, str, list[int]]]:
    colours = PALE, GREY, style.PURPLE, style.SKY, style.GREEN
    reasons = sorted({reason for tally in tallies for reason in tally})
    return [
        (
            f"dropped: {reason.replace('_', '-')}",
            colours[place % len(colours)],
            [tally.get(reason, 0) for tally in tallies],
        )
        for place, reason in enumerate(reasons)
    ]


def _fates(material: Material) -> list[tuple[str, str, list[int]]]:
    table = material.table("identifications").group_by("run").agg(pl.len(), pl.count("ion"))
    tally = {run: (kept, count - kept) for run, count, kept in table.iter_rows()}
    kept, lost = zip(*(tally.get(run, (0, 0)) for run in material.runs), strict=True)
    return [
        ("with a quantity", BLUE, list(kept)),
        ("filtered out, or on no peak", PALE, list(lost)),
    ]


def charges(material: Material) -> Figure:
    views, features = {}, material.table("features", "run", "charge")
    if len(features) and not material.maldi:
        charge = pl.col("charge").abs().clip(upper_bound=HIGHEST_CHARGE_SHOWN)
        every = range(1, HIGHEST_CHARGE_SHOWN + 1)
        tallies = [dict(features.filter(charge == z)["run"].value_counts().rows()) for z in every]
        table = np.array([[tally.get(run, 0) for run in material.runs] for tally in tallies])
        shares = (100 * table / table.sum(axis=0).clip(1)).round(1).tolist()
        names = [*map(str, every[:-1]), f"{every[-1]} or more"]
        views[""] = stacked(
            material.runs, zip(names, PALETTE, shares, strict=False), "Features (%)"
        )
        views[""]["layout"]["legend"] = {"title": {"text": "Charge"}}
    reading = (
        "Tryptic peptides mostly carry two or three charges. Many singly charged features point to "
        "contaminants, and many high charges to incomplete digestion."
    )
    return Figure("Charge", reading, views)


def peak_widths(material: Material) -> Figure:
    views, features = {}, material.table("features", "run", "fwhm_s")
    if len(features) and features["fwhm_s"].count():
        y = axis(f"Width at half height ({material.lag_unit})", rangemode="tozero")
        views[""] = plots.boxes(features, material.runs, y, material.marked)
    reading = f"{plots.BOXES} Peaks that widen from run to run point to an ageing column or a leak."
    return Figure("Peak width", reading, views)


def mass_errors(material: Material) -> Figure:
    views, named = {}, material.table("identifications")
    errors = {}
    if len(named) and named["error_ppm"].count():
        errors["Against identified peptides"] = named.select("run", "error_ppm")
    if "matrix" in material.tables and material.cells and material.runs_with_ion.max() > 1:
        ions = material.table("matrix", "ion", "mz").select("ion", common_mz="mz")
        shared = [
            plots.thinned(own.filter(material.runs_with_ion[own["ion"].to_numpy()] > 1)).select(
                "ion", "mz", run=pl.lit(run)
            )
            for run, own in material.cells.items()
        ]
        error = 1e6 * (pl.col("mz") / pl.col("common_mz") - 1)
        errors["Against all runs"] = pl.concat(shared).join(ions, on="ion").select("run", error)
    for label, table in errors.items():
        y = f"Mass error (ppm)<br>{label.lower()}"
        views[label] = plots.boxes(
            table, material.runs, y, material.marked, shapes=[plots.level(0)]
        )
    reading = (
        f"{plots.BOXES} An offset is a calibration error, which linking allows for. A tall box "
        "means imprecise masses."
    )
    return Figure("Mass error", reading, views)


def feature_map(material: Material) -> Figure:
    views, features = {}, material.table("features", "run", "rt_s", "mz", "intensity")
    for run in material.shown_runs if len(features) and not material.maldi else ():
        own = features.filter(pl.col("intensity") > 0, run=run)
        if len(own := plots.thinned(own).sort("intensity", maintain_order=True)):
            trace = plots.points(material.on_time_axis(own["rt_s"]), own["mz"], BLUE)
            trace["marker"] |= {
                "color": own["intensity"].log10().to_numpy(),
                "coloraxis": "coloraxis",
            }
            colours = _intensity_colours([[0, "#9CC7E4"], [0.5, BLUE], [1, "#050B24"]])
            views[run] = plot([trace], material.time_title, "<i>m/z</i>", coloraxis=colours)
    reading = (
        f"Each dot is a feature, of at most {plots.MOST_POINTS:,} shown. Peptides form a cloud "
        "that rises with time. Rows of dots are contaminants, and regular ladders are polymers."
    )
    return Figure("Feature map", reading, views)


def denoising(material: Material) -> Figure:
    views, maps = {}, material.table("overview_maps")
    runs = maps["run"].unique(maintain_order=True).to_list() if len(maps) else []
    for run in material.choose(runs):
        row = maps.filter(run=run).row(0, named=True)
        before, after = (_map(material, row, name) for name in ("levels_before", "levels_after"))
        label = run if len(maps) == len(runs) else f"{run}, {row['channel']}"
        views[label] = plots.side_by_side(before, after, ("Before", "After"))
    reading = (
        "The strongest signal in each cell, on one scale. Horizontal streaks are chemical noise "
        "and should fade; short spots are peptides and should stay."
    )
    return Figure("The map before and after denoising", reading, views, wide=True)


def _map(material: Material, row: Part, name: str) -> Part:
    def levels(name: str) -> np.ndarray:
        return np.frombuffer(row[name], np.uint8).reshape(len(row["rt_s"]), -1).T

    cells, raw = levels(name), levels("levels_before")
    step = (row["high_mz"] - row["low_mz"]) / len(cells)
    trace = {"type": "heatmap", "z": cells, "x": material.on_time_axis(np.array(row["rt_s"]))}
    trace |= {
        "y0": row["low_mz"] + step / 2,
        "dy": step,
        "coloraxis": "coloraxis",
        "hoverinfo": "x+y",
    }
    per_decade = MAP_LEVELS / (row["high_log10"] - row["low_log10"])
    decades = np.arange(np.ceil(row["low_log10"]), row["high_log10"])
    colours = _intensity_colours(style.INTENSITY_SCALE)
    colours |= {"cmin": max(int(raw[raw > 0].min()) - per_decade / 4, 0), "cmax": MAP_LEVELS}
    colours["colorbar"] |= {
        "tickvals": ((decades - row["low_log10"]) * per_decade).tolist(),
        "ticktext": [f"{decade + 0:.0f}" for decade in decades],
    }
    return plot([trace], material.time_title, "<i>m/z</i>", coloraxis=colours)


def _intensity_colours(scale: list[list[object]]) -> Part:
    return {"colorscale": scale, "colorbar": plots.colour_bar("log<sub>10</sub> intensity")}
