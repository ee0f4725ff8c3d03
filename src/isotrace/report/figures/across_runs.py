"""Figures of the runs together: alignment, missing values, transfer and ratios."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Ints
from isotrace.report import style
from isotrace.report.figures import plots
from isotrace.report.figures.plots import Figure, Part, axis, labels, line, name_axis, plot
from isotrace.report.material import Material
from isotrace.report.style import BLUE, GREY, PALETTE, PURPLE, SOURCE_COLOURS, VERMILION
from isotrace.stats.samples import is_present, log2_of

CURVE_POINTS, RESIDUAL_POINTS, MATRIX_BANDS, HISTOGRAM_BINS = 100, 2000, 200, 40
MOST_HISTOGRAMS = 3


def alignment(material: Material) -> Figure:
    curves = {}
    for run, curve in material.curves.items():
        rt_s, common_s = plots.thinned(curve, CURVE_POINTS).select("rt_s", "common_rt_s")
        curves[run] = material.on_time_axis(rt_s), (rt_s - common_s).to_numpy()
    y = f"Delay against the reference ({material.lag_unit})"
    view = plot(plots.run_lines(material, curves), material.time_title, y)
    reading = (
        "How much later each run elutes than the reference run, which is the flat line. Smooth "
        "curves are ordinary drift, and are corrected."
    )
    return Figure("Alignment curves", reading, {"": view} if len(curves) > 1 else {})


def residuals(material: Material) -> Figure:
    views, found = {}, _residuals(material)
    y = f"Time left after alignment ({material.lag_unit})"
    if found:
        table = pl.concat(own.select(pl.lit(run), "residual") for run, own in found.items())
        views["All runs"] = plots.boxes(table, material.runs, y, material.marked)
    for run in material.choose(list(found)):
        x, left = material.on_time_axis(found[run]["rt_s"]), found[run]["residual"].to_numpy()
        traces = [plots.points(x, left, BLUE, size=3.5)]
        views[f"Run {run}"] = plot(traces, material.time_title, axis(y, range=plots.span(left)))
    for view in views.values():
        view["layout"]["shapes"] = [plots.level(0)]
    reading = (
        "The aligned time of each shared ion, less its mean over the runs. It should centre on "
        f"zero, and be small beside the peak width. {plots.BOXES}"
    )
    return Figure("Alignment residuals", reading, views)


def _residuals(material: Material) -> dict[str, pl.DataFrame]:
    curves = {run: curve for run, curve in material.curves.items() if run in material.cells}
    if len(curves) < 2:
        return {}

    def aligned(run: str) -> tuple[Ints, Floats, Floats]:
        own = material.cells[run].filter(pl.col("rt_s").is_not_null(), ~pl.col("extracted"))
        rt_s, known_s = own["rt_s"].to_numpy(), curves[run]["rt_s"].to_numpy()
        delay_s = np.interp(rt_s, known_s, known_s - curves[run]["common_rt_s"].to_numpy())
        return own["ion"].to_numpy(), rt_s, rt_s - delay_s

    runs, sums_s = np.zeros((2, len(material.runs_with_ion)))
    for ion, _, common_s in map(aligned, curves):
        runs[ion] += 1
        sums_s[ion] += common_s
    found = {}
    for run in curves:
        ion, rt_s, common_s = aligned(run)
        table = pl.DataFrame({"rt_s": rt_s, "residual": common_s - sums_s[ion] / runs[ion]})
        if len(shared := table.filter(runs[ion] > 1)):
            found[run] = plots.thinned(shared, RESIDUAL_POINTS)
    return found


def missing_values(material: Material) -> Figure:
    views = {}
    if len(material.runs) > 1 and material.cells:
        named, own = (
            {run: cells.filter(kept)["ion"].to_numpy() for run, cells in material.cells.items()}
            for kept in ("named", "identified")
        )
        if any(map(len, named.values())):
            rank, runs = _ranks(named), material.runs
            before, after = (_presence(ions, rank, runs, "Named ions") for ions in (own, named))
            titles = "Identified by MS/MS", "After transfer"
            views["Named ions"] = plots.side_by_side(before, after, titles)
        every = {run: cells["ion"].to_numpy() for run, cells in material.cells.items()}
        views["All ions"] = _presence(every, _ranks(every), material.runs, "Ions")
    elif not material.runs and material.has_values:
        rows = {
            sample: np.flatnonzero(is_present(material.values(place)))
            for place, sample in enumerate(material.samples)
        }
        if any(map(len, rows.values())):
            views[""] = _presence(rows, _ranks(rows), material.samples, "Rows")
    reading = (
        "Dark cells have a value and pale ones none; the most complete rows are on top. A pale "
        "column lacks what the others have."
    )
    return Figure("Missing values", reading, views, wide=True)


def _ranks(rows_of: Mapping[str, Ints]) -> Ints:
    """Each row's place by completeness, with like patterns together; -1 for rows in no column."""
    size = max(int(rows.max(initial=0)) for rows in rows_of.values()) + 1
    counts, pattern = np.zeros((2, size))
    for place, rows in enumerate(rows_of.values()):
        counts[rows] += 1
        pattern[rows] += 0.5**place
    rank = np.empty(size, np.int64)
    rank[np.lexsort((-pattern, -counts))] = np.arange(size)
    return np.where(counts > 0, rank, -1)


def _presence(rows_of: Mapping[str, Ints], rank: Ints, names: list[str], title: str) -> Part:
    count = int(rank.max()) + 1
    bands = min(count, MATRIX_BANDS)
    band = rank * bands // count
    sizes, shares = np.bincount(band[rank >= 0]), np.zeros((bands, len(names)), np.uint8)
    for place, name in enumerate(names):
        if name in rows_of:
            shares[:, place] = np.round(
                100 * np.bincount(band[rows_of[name]], minlength=bands) / sizes
            )
    trace: Part = {"type": "heatmap", "z": shares, "x": labels(names), "coloraxis": "coloraxis"}
    trace |= {"y0": count / bands / 2, "dy": count / bands, "xgap": 2 * (len(names) < 40)}
    trace["hovertemplate"] = "%{x}<br>%{z}% have a value<extra></extra>"
    colours = {"colorscale": [[0, style.GRID], [1, BLUE]], "cmin": 0, "cmax": 100}
    colours["colorbar"] = plots.colour_bar("With a value (%)")
    y = axis(title, autorange="reversed", exponentformat="none")
    return plot([trace], name_axis(names), y, coloraxis=colours)


def peptides_per_sample(material: Material) -> Figure:
    views = {}
    if material.has_names:
        cells = material.table("quantities").select("run", "peptide", "source")
        what = "Peptides"
        if "pair_ratios" in material.tables:
            cells = material.table("pair_ratios").drop_nulls("ratio").select(cells.columns)
            what = "Peptides with a ratio"
        cells = cells.drop_nulls("peptide").join(material.design.select("run", "sample"), on="run")
        by_ms2 = pl.col("peptide").filter(pl.col("source") == "identified")
        table = cells.group_by("sample").agg(own=by_ms2.n_unique(), every=pl.n_unique("peptide"))
        tally = {sample: (own, every - own) for sample, own, every in table.iter_rows()}
        own, gained = zip(*(tally.get(name, (0, 0)) for name in material.samples), strict=True)
        parts = [
            ("identified by MS/MS", SOURCE_COLOURS["identified"], own),
            ("gained by transfer", SOURCE_COLOURS["transferred"], gained),
        ]
        if tally:
            views[""] = plots.stacked(material.samples, parts, what)
    reading = (
        "The lower part is before transfer, and the whole bar after. Transfer should even out "
        "the samples."
    )
    return Figure("Peptides per sample", reading, views)


def transfer_scores(material: Material) -> Figure:
    views, table = {}, material.table("transfers")
    if len(table):
        weight = pl.when(kind="decoy peak").then("peak_errors").otherwise(1.0)
        table = table.select("kind", "score", "accepted", "peptide", "transfer_q", weight=weight)
        table = table.drop_nulls().filter(pl.col("score").is_finite())
    if len(table):
        low, high = np.quantile(table["score"].to_numpy(), [0.01, 1.0])
        edges = np.linspace(low, max(high, low + 1), HISTOGRAM_BINS + 1)
        kinds = {"target": BLUE, "decoy peak": VERMILION, "decoy donor": PURPLE}
        traces = []
        for kind, colour in kinds.items():
            if len(own := table.filter(kind=kind)):
                heights = np.histogram(own["score"], edges, weights=own["weight"].to_numpy())[0]
                traces.append(_histogram(heights, edges, colour, f"{kind}s"))
        cuts = [
            {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "x0": cut, "x1": cut}
            | {"line": plots.level(0)["line"]}
            for cut in table.filter("accepted")["score"].bottom_k(1)
        ]
        views[""] = plot(traces, "Score", "Candidates", shapes=cuts)
    reading = (
        "Decoy peaks are sought at wrong times, and weighted as in the q-value. Decoy donors are "
        "peptides that do not exist. Few should lie right of the lowest accepted score (the line)."
    )
    return Figure("Target and decoy scores of transfers", reading, views)


def ratios(material: Material) -> Figure:
    views, samples = {}, material.samples
    tables = {"Heavy/light": "ratios", "Medium/light": "ratios_medium"}
    if material.has_ratios and "ratios" not in material.tables:
        tables = {"Normalised": "normalised"}
    for label, name in tables.items():
        columns = material.table(name).get_columns()[-len(samples) :]
        logs = {s: log2_of(c.to_numpy()) for s, c in zip(samples, columns, strict=False)}
        logs = {sample: own[np.isfinite(own)] for sample, own in logs.items()}
        if any(map(len, logs.values())):
            views[label] = _distributions(material, logs, f"log<sub>2</sub> ratio, {label.lower()}")
    reading = (
        "Where most peptides do not change, the ratios centre on zero. A shift of the whole "
        "distribution means unequal mixing or incomplete labelling."
    )
    return Figure("Ratio distributions", reading, views)


def _distributions(material: Material, logs: Mapping[str, Floats], title: str) -> Part:
    if len(logs) > MOST_HISTOGRAMS:
        table = pl.concat(
            pl.DataFrame({"sample": name, "y": own}) for name, own in logs.items() if len(own)
        )
        return plots.boxes(table, list(logs), title, material.marked, shapes=[plots.level(0)])
    bins = int(np.clip(np.sqrt(max(map(len, logs.values()))), 9, 2 * HISTOGRAM_BINS)) | 1
    low, high = plots.span(np.concatenate(list(logs.values())))
    edges = np.linspace(low, high, bins + 1)
    names = labels(plots.shortened(list(logs)))
    traces = [
        _histogram(np.histogram(own, edges)[0], edges, colour, name)
        for own, colour, name in zip(logs.values(), PALETTE, names, strict=False)
    ]
    x = axis(title, zeroline=True, zerolinecolor=GREY)
    return plot(traces, x, axis("Peptides or pairs", rangemode="tozero"))


def _histogram(heights: Floats, edges: Floats, colour: str, name: str) -> Part:
    steps = np.repeat(edges, 2), np.r_[0, np.repeat(heights, 2), 0]
    return line(*steps, colour, name, fill="tozeroy", fillcolor=f"{colour}40")
