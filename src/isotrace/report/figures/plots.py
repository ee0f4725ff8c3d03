"""The pieces of figures, as the plain dictionaries that Plotly draws.

Plotly's own classes take longer to import and to check than the whole report does to write.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Ints
from isotrace.report.material import Material, evenly
from isotrace.report.style import BLUE, GREY, INK, PALETTE, VERMILION, as_text

Part = dict[str, Any]

MOST_POINTS, MOST_TICKS, LONGEST_LABEL = 4000, 24, 22
BOX_QUANTILES = {"lowerfence": 0.05, "q1": 0.25, "median": 0.5, "q3": 0.75, "upperfence": 0.95}
BOXES = "Boxes hold the middle half, and whiskers 90%."
FEW_POINTS = 200
_OUTLINE_CELLS = 100


class Figure(NamedTuple):
    title: str
    reading: str
    """How to read it."""
    views: dict[str, Part]
    """One plot, or several to choose from by label. Without any, the figure does not apply."""
    wide: bool = False

    @property
    def fills_the_row(self) -> bool:
        """Also if it has more bars or boxes than a narrow one can name."""
        layout = next(iter(self.views.values()))["layout"]
        across, up = (len(layout[name].get("categoryarray", ())) for name in ("xaxis", "yaxis"))
        return self.wide or (across > MOST_TICKS and not up)


def plot(traces: Iterable[Part], x: str | Part, y: str | Part, **layout: Any) -> Part:
    """An axis is given by its title, or in full."""
    axes = {
        "xaxis": axis(x) if isinstance(x, str) else x,
        "yaxis": axis(y) if isinstance(y, str) else y,
    }
    data = list(traces)
    legend = any(trace.get("name") and trace.get("showlegend", True) for trace in data)
    return {"data": data, "layout": {**axes, "showlegend": legend, **layout}}


def axis(title: str, **more: Any) -> Part:
    return {"title": {"text": title}, **more}


def log_axis(title: str, values: pl.Series) -> Part:
    """Ticks at 1, 2 and 5 over a short range, since Plotly would label them without the power."""
    low, high = np.log10(np.quantile(values.filter(values > 0).to_numpy(), [0, 1]))
    if high - low > 2:
        return axis(title, type="log", dtick=1)
    powers = range(int(np.floor(low)), int(high) + 2)
    return axis(title, type="log", tickvals=[step * 10.0**n for n in powers for step in (1, 2, 5)])


def name_axis(names: Sequence[str], title: str = "", most: int = MOST_TICKS) -> Part:
    """For `labels(names)`. Long names are cut short, and of many only some are shown."""
    step, full = -(-len(names) // most) or 1, labels(names)
    ticks = {"tickvals": full[::step], "ticktext": labels(shortened(names))[::step]}
    return axis(title, type="category", categoryarray=full, tickfont={"size": 11}, **ticks)


def labels(names: Iterable[object]) -> list[str]:
    return [as_text(name) for name in names]


def shortened(names: Sequence[str], longest: int = LONGEST_LABEL) -> list[str]:
    """Long names lose the words that all of them have, and then their middle."""
    if max(map(len, names), default=0) <= longest:
        return list(names)
    words = [re.split(r"[_\s]+", name) for name in names]
    shared = set.intersection(*map(set, words))
    telling = ["_".join(word for word in own if word not in shared) for own in words]
    if all(telling) and len(set(telling)) == len(names):
        names = telling
    half = longest // 2
    return [name if len(name) <= longest else f"{name[:half]}…{name[1 - half :]}" for name in names]


def side_by_side(left: Part, right: Part, titles: tuple[str, str]) -> Part:
    """Two plots with the axes of the first, which zoom together."""
    layout, domains = left["layout"], ([0, 0.485], [0.515, 1])
    headings = [
        {"text": f"<b>{title}</b>", "x": first, "y": 1, "xanchor": "left", "yanchor": "bottom"}
        | {"xref": "paper", "yref": "paper", "showarrow": False}
        for title, (first, _) in zip(titles, domains, strict=True)
    ]
    second = {"xaxis": "x2", "yaxis": "y2", "showlegend": False}
    return {
        "data": [*left["data"], *(trace | second for trace in right["data"])],
        "layout": layout
        | {
            "xaxis": layout["xaxis"] | {"domain": domains[0]},
            "xaxis2": layout["xaxis"] | {"domain": domains[1], "anchor": "y2", "matches": "x"},
            "yaxis2": layout["yaxis"]
            | {"anchor": "x2", "matches": "y", "showticklabels": False, "title": {"text": ""}},
            "annotations": headings,
            "legend": {"y": 1.08},
        },
    }


def points(x: Any, y: Any, colour: str, name: str = "", size: float = 4, among: int = 0) -> Part:
    """Few points are drawn larger, unless they lie `among` many others."""
    few = max(len(x), among) < FEW_POINTS
    marker = {"color": colour, "size": size + 2 * few, "opacity": 0.9 if few else 0.6}
    return _scatter(x, y, name, mode="markers", marker=marker)


def line(x: Any, y: Any, colour: str, name: str = "", width: float = 1.5, **more: Any) -> Part:
    return _scatter(x, y, name, mode="lines", line={"color": colour, "width": width}) | more


def _scatter(x: Any, y: Any, name: str, **more: Any) -> Part:
    named = {"name": name, "legendgroup": name, "showlegend": bool(name)}
    return {"type": "scatter", "x": np.asarray(x), "y": np.asarray(y), **named, **more}


def bars(x: Sequence[Any], y: Sequence[Any], colour: str, name: str = "") -> Part:
    marker = {"color": colour, "line": {"width": 0}}
    return {"type": "bar", "x": list(x), "y": list(y), "name": name, "marker": marker}


def stacked(
    names: Sequence[str], parts: Iterable[tuple[str, str, Sequence[Any]]], title: str
) -> Part:
    """One bar for each name. A part has a label, a colour and counts; empty ones are left out."""
    traces = [bars(labels(names), own, colour, label) for label, colour, own in parts if any(own)]
    x = name_axis(names) | _room_for(len(names))
    return plot(
        traces, x, axis(title, exponentformat="none", separatethousands=True), barmode="stack"
    )


def _room_for(count: int) -> Part:
    """The range of an axis of categories, such that a lone bar or box does not fill it."""
    spare = max(4 - count, 0) / 2 + 0.6
    return {"range": [-spare, count - 1 + spare]}


def boxes(
    table: pl.DataFrame,
    names: Sequence[str],
    y: str | Part,
    marked: Sequence[str] = (),
    **layout: Any,
) -> Part:
    """`table` has the names and then the values. Marked names are picked out."""
    key, value = table.columns
    values = pl.col(value).filter(pl.col(value).is_finite())
    shares = {name: values.quantile(share, "linear") for name, share in BOX_QUANTILES.items()}
    quantiles = table.group_by(key).agg(**shares).drop_nulls().sort(key)
    traces, picked = [], quantiles[:, 0].is_in(list(marked))
    for own, colour, name in (~picked, BLUE, ""), (picked, VERMILION, "needs a look"):
        if len(rows := quantiles.filter(own)):
            traces.append(
                {"type": "box", "x": labels(rows[:, 0]), "name": name, "showlegend": bool(name)}
                | {"line": {"color": colour, "width": 1.2 if len(names) < 60 else 0.6}}
                | {column: rows[column].to_numpy() for column in BOX_QUANTILES}
            )
    return plot(traces, name_axis(names) | _room_for(len(names)), y, **layout)


def level(y: float) -> Part:
    """A dashed line across the plot, for `shapes`."""
    ends = {"xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y}
    return {"type": "line", **ends, "line": {"color": INK, "width": 1, "dash": "dot"}}


def run_lines(material: Material, curves: Mapping[str, tuple[Floats, Floats]]) -> list[Part]:
    """Few runs get a colour each. Of many, those that need a look lie on top of the rest."""
    if len(curves) <= len(PALETTE):
        names = zip(labels(shortened(list(curves))), curves.values(), PALETTE, strict=False)
        return [line(*curve, colour, name) for name, curve, colour in names]
    traces, seen = [], set()
    for run in sorted(curves, key=lambda run: run in material.marked):
        name, colour = ("needs a look", VERMILION) if run in material.marked else ("others", GREY)
        hover = {"hovertemplate": f"{as_text(run)}<br>%{{x:.4g}}, %{{y:.4g}}<extra></extra>"}
        legend = {"showlegend": bool(material.marked) and name not in seen}
        shade = {"opacity": 1 if run in material.marked else 0.5}
        traces.append(line(*curves[run], colour, name, 1) | hover | legend | shade)
        seen.add(name)
    return traces


def thinned(table: pl.DataFrame, most: int = MOST_POINTS) -> pl.DataFrame:
    """An even sample of the rows, which keeps their density."""
    return table[evenly(len(table), most)] if len(table) > most else table


def outline(x: Floats, y: Floats, most: int = MOST_POINTS) -> Ints:
    """The places of a sample that keeps the shape of a cloud, and each point that lies alone."""
    if len(x) <= most:
        return np.arange(len(x))
    across, up = ((values - values.min()) / (np.ptp(values) or 1) for values in (x, y))
    side, kept = _OUTLINE_CELLS, np.arange(len(x))
    while len(kept) > most:  # One point for each cell of an ever coarser grid.
        cells = np.floor(across[kept] * side) * (side + 1) + np.floor(up[kept] * side)
        side, kept = side * 3 // 4, kept[np.unique(cells, return_index=True)[1]]
    return np.union1d(kept, evenly(len(x), most - len(kept)))


def span(values: Floats, tail: float = 0.005) -> list[float]:
    """A range about zero that stray values do not stretch."""
    reach = 1.3 * float(np.quantile(abs(values), 1 - tail)) or 1.0
    return [-reach, reach]


def colour_bar(title: str) -> Part:
    return {"title": {"text": title, "side": "right"}, "thickness": 12, "outlinewidth": 0}
