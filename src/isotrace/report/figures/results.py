"""Figures of the results: how replicates agree, and what differs."""

from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats
from isotrace.report import style
from isotrace.report.figures import plots
from isotrace.report.figures.plots import Figure, Part, axis, labels, name_axis, plot, points
from isotrace.report.listings import tested_levels
from isotrace.report.material import Material, evenly
from isotrace.report.similarity import principal_components
from isotrace.report.style import BLUE, GREY, PALETTE, VERMILION, as_text
from isotrace.stats.agreement import cv_values, ma_values

MOST_VIEWS, MOST_NAMED_POINTS, TEST_POINTS, PAIR_POINTS = 12, 800, 2500, 2000
MOST_CV_ROWS, MOST_LABELLED_SAMPLES, MOST_CORRELATED = 20_000, 12, 200
_LABEL_ROOM = (0.17, 0.07)  # of the width and height of the points
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "triangle-down")
_FOLD_CHANGE = "log<sub>2</sub> fold change"


def replicate_ma(material: Material) -> Figure:
    views, names = {}, material.samples
    short = plots.shortened(names, 2 * plots.LONGEST_LABEL)
    pairs = [pair for own in material.conditions.values() for pair in pairwise(own)]
    pairs.sort(key=lambda pair: not any(names[place] in material.marked for place in pair))
    for first, second in pairs[:MOST_VIEWS] if "samples" in material.tables else ():
        m, a = ma_values(material.values(first), material.values(second))
        if len(m):
            shown = evenly(len(m), PAIR_POINTS)
            what = "ratio" if material.has_ratios else "intensity"
            views[f"{short[first]} and {short[second]}"] = plot(
                [points(a[shown], m[shown], BLUE, size=3.5)],
                f"A: mean log<sub>10</sub> {what}",
                axis(f"M: difference in log<sub>10</sub> {what}", range=plots.span(m)),
                shapes=[plots.level(0)],
            )
    reading = (
        "Two samples after normalisation. Replicates give a level band about zero that narrows to "
        "the right. A tilt or a bend is a bias that one factor cannot remove."
    )
    return Figure("MA plot of replicates", reading, views)


def variation(material: Material) -> Figure:
    cvs = {}
    for condition, own in _replicated(material):
        rows = np.flatnonzero(material.presence(own) == len(own))
        if len(rows := rows[evenly(len(rows), MOST_CV_ROWS)]):
            cvs[condition] = 100 * cv_values(
                np.column_stack([material.values(s, rows) for s in own])
            )
    views, title = {}, "Coefficient of variation (%)"
    if len(cvs) > len(PALETTE):
        table = pl.concat(pl.DataFrame({"condition": name, "cv": own}) for name, own in cvs.items())
        views[""] = plots.boxes(table, list(cvs), axis(title, rangemode="tozero"))
    elif cvs:
        shares, names = np.linspace(0, 1, 201), labels(plots.shortened(list(cvs)))
        traces = [
            plots.line(
                np.quantile(own, shares), 100 * shares, colour, f"{name}: {np.median(own):.0f}%", 2
            )
            for own, colour, name in zip(cvs.values(), PALETTE, names, strict=False)
        ]
        reach = max(float(np.quantile(own, 0.98)) for own in cvs.values()) or 1.0
        y = axis(f"{material.rows_title} at or below (%)", range=[0, 101])
        legend = {"title": {"text": "Median"}}
        views[""] = plot(
            traces, axis(title, range=[0, reach]), y, shapes=[plots.level(50)], legend=legend
        )
    reading = (
        "The scatter between the samples of a condition, after normalisation, for rows that all of "
        "them have. Lower is better."
    )
    return Figure("CV distribution", reading, views)


def overlap(material: Material) -> Figure:
    views, groups = {}, dict(islice(_replicated(material), MOST_VIEWS))
    if len(material.conditions) > 1 and material.has_values:
        groups = {"All samples": list(range(len(material.samples)))} | groups
    for name, own in groups.items():
        counts = np.bincount(material.presence(own), minlength=len(own) + 1)[1:].tolist()
        trace = plots.bars(range(1, len(own) + 1), counts, BLUE)
        x = axis("Number of samples with a value", dtick=-(-len(own) // 12))
        if len(own) <= MOST_LABELLED_SAMPLES:
            shares = [f"{count / max(sum(counts), 1):.0%}" for count in counts]
            trace |= {"text": shares, "textposition": "outside", "cliponaxis": False}
        views[name] = plot(
            [trace], x, axis(material.rows_title, exponentformat="none", separatethousands=True)
        )
    reading = (
        "Rows in every sample are on the right. Those in one sample only, on the left, are mostly "
        "weak ions at the limit of detection."
    )
    return Figure("Overlap", reading, views)


def _replicated(material: Material) -> Iterator[tuple[str, list[int]]]:
    if material.has_values and "samples" in material.tables:
        yield from ((name, own) for name, own in material.conditions.items() if len(own) > 1)


def correlation(material: Material) -> Figure:
    views, similarity = {}, material.similarity
    order = np.array([place for own in material.conditions.values() for place in own], np.int64)
    order = order[evenly(len(order), MOST_CORRELATED)]
    if similarity and len(order) > 2 and np.isfinite(similarity.correlation).any():
        names = [material.samples[place] for place in order]
        trace: Part = {"type": "heatmap", "z": similarity.correlation[np.ix_(order, order)]}
        trace |= {"x": labels(names), "y": labels(names)}
        trace |= {"colorscale": [[0, "#DCEAF5"], [0.5, style.SKY], [1, "#0A2F66"]]}
        trace |= {"colorbar": plots.colour_bar("Pearson's <i>r</i>"), "hoverongaps": False}
        trace["hovertemplate"] = "%{x}<br>%{y}<br>r = %{z:.3f}<extra></extra>"
        y = name_axis(names, most=14) | {"autorange": "reversed"}
        views[""] = plot([trace], name_axis(names), y)
    reading = (
        "Of log values, on the rows that both samples have. Replicates form dark blocks along the "
        "diagonal. A pale cross is a poor sample, and a broken block a swapped one."
    )
    return Figure("Correlation between samples", reading, views)


def pca(material: Material) -> Figure:
    views, names = {}, material.samples
    if material.similarity and (found := principal_components(material.similarity.logs)):
        (scores, shares), traces = found, []
        short, labelled = labels(plots.shortened(names)), _labelled(material, scores)
        conditions = labels(plots.shortened(list(material.conditions)))
        for place, own in enumerate(material.conditions.values()):
            colour = PALETTE[place % len(PALETTE)]
            trace = points(scores[own, 0], scores[own, 1], colour, conditions[place], 8)
            trace["marker"]["symbol"] = _SYMBOLS[place % len(_SYMBOLS)]
            text = [short[one] * (one in labelled) for one in own]
            trace |= {"mode": "markers+text", "text": text, "textposition": "top center"}
            trace |= {"textfont": {"size": 11}, "cliponaxis": False, "hoverinfo": "text"}
            traces.append(trace | {"hovertext": labels(names[one] for one in own)})
        x, y = (
            axis(
                f"Component {place + 1} ({shares[place]:.0%} of variance)",
                range=_padded(scores[:, place]),
            )
            for place in (0, 1)
        )
        views[""] = plot(traces, x, y, showlegend=1 < len(traces) <= MOST_VIEWS)
    reading = (
        "Similar samples lie close together. Replicates should cluster; clusters that follow the "
        "day or the batch show a bias."
    )
    return Figure("Principal components", reading, views)


def _labelled(material: Material, scores: Floats) -> list[int]:
    """Those that need a look, and of few samples all whose label covers no other."""
    names, chosen = material.samples, list[int]()
    room = np.array(_LABEL_ROOM) * (np.nanmax(scores, axis=0) - np.nanmin(scores, axis=0))
    for place in sorted(range(len(names)), key=lambda one: names[one] not in material.marked):
        wanted = len(names) <= MOST_LABELLED_SAMPLES or names[place] in material.marked
        if wanted and not (abs(scores[chosen] - scores[place]) < room).all(axis=1).any():
            chosen.append(place)
    return chosen


def _padded(values: Floats) -> list[float]:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = 0.15 * (high - low) or 1.0
    return [low - margin, high + margin]


def volcano(material: Material) -> Figure:
    # A p-value can underflow to zero.
    height = -pl.col("p_value").clip(1e-300).log10()
    views = {
        label: plot(
            _calls(material, rows, pl.col("log2_fold_change"), height),
            axis(_FOLD_CHANGE, zeroline=True, zerolinecolor=style.PALE),
            axis("\N{MINUS SIGN}log<sub>10</sub> <i>p</i>", rangemode="tozero"),
        )
        for label, rows in _tests(material)
    }
    reading = (
        f"Coloured points pass the q-value of {material.settings.compare.q_value:g}. The higher, "
        "the surer; the further out, the larger the change. Crowded parts are thinned."
    )
    return Figure("Volcano plot", reading, views)


def contrast_ma(material: Material) -> Figure:
    views = {
        label: plot(
            _calls(material, rows, pl.col("mean_log2_intensity"), pl.col("log2_fold_change")),
            "Mean log<sub>2</sub> intensity",
            _FOLD_CHANGE,
            shapes=[plots.level(0)],
        )
        for label, rows in _tests(material)
        if rows["mean_log2_intensity"].count()
    }
    reading = (
        "Unchanged rows should lie about zero at every intensity. If they do not, the "
        "normalisation does not suit the data."
    )
    return Figure("MA plot of the contrast", reading, views)


def p_values(material: Material) -> Figure:
    views, edges = {}, np.linspace(0, 1, 21)
    for label, rows in _tests(material):
        counts = np.histogram(rows["p_value"].to_numpy(), edges)[0].tolist()
        trace = plots.bars(((edges[1:] + edges[:-1]) / 2).round(3).tolist(), counts, BLUE)
        views[label] = plot([trace], "<i>p</i>-value", "Tests", bargap=0.05)
    reading = (
        "A sound test gives a flat floor, with a peak on the left if anything differs. A slope or "
        "a hump points to a batch effect, or to an outlying sample."
    )
    return Figure("Distribution of p-values", reading, views)


def _tests(material: Material) -> Iterator[tuple[str, pl.DataFrame]]:
    def every() -> Iterator[tuple[str, pl.DataFrame]]:
        levels = tested_levels(material)
        for contrast in next(iter(material.entry("comparison", "tests").values()))["contrasts"]:
            for level, table in levels.items():
                tested = pl.col("p_value", "log2_fold_change").is_finite()
                if len(rows := table.filter(pl.all_horizontal(tested), contrast=contrast)):
                    yield f"{contrast} ({level})", rows

    return islice(every() if material.entry("comparison", "tests") else (), MOST_VIEWS)


def _calls(material: Material, rows: pl.DataFrame, x: pl.Expr, y: pl.Expr) -> list[Part]:
    names = [name for name in ("peptide", "id") if name in rows.columns]
    passes, change = (
        pl.col("q_value") <= material.settings.compare.q_value,
        pl.col("log2_fold_change"),
    )
    table = rows.select(
        x=x, y=y, name=pl.coalesce(names), side=(passes * change.sign()).fill_null(0)
    )
    table, traces = table.drop_nulls(), []
    for side, colour, label in (0, GREY, "no call"), (-1, BLUE, "down"), (1, VERMILION, "up"):
        own = table.filter(side=side)
        most = MOST_NAMED_POINTS if side else TEST_POINTS
        shown = own[plots.outline(own["x"].to_numpy(), own["y"].to_numpy(), most)]
        trace = points(
            shown["x"],
            shown["y"],
            colour,
            f"{label} ({len(own):,})",
            4.5 if side else 3.5,
            len(table),
        )
        if side:
            trace["hovertext"] = [as_text(name[:40]) for name in shown["name"]]
        traces += [trace] * bool(len(own))
    return traces
