"""The look of every figure, in the report and in the viewer, and of numbers in sentences."""

from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK = "#E69F00", "#56B4E9", "#000000"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, BLACK)
INK, GREY, PALE, GRID = "#1F2933", "#8C959F", "#C9CED4", "#ECEFF2"

SOURCE_COLOURS = {"identified": BLUE, "transferred": ORANGE, "unidentified": GREY}
LABEL_COLOURS = {"light": BLUE, "medium": GREEN, "heavy": VERMILION}

# Darkness rises all the way, so this scale also reads in grey.
_BLUES = ("#F4F8FC", "#B9D6EA", "#56A0CE", "#0F62A5", "#0A2F66", "#050B24")
INTENSITY_SCALE = [[place / (len(_BLUES) - 1), colour] for place, colour in enumerate(_BLUES)]

FONT = "Arial, Helvetica, 'Liberation Sans', sans-serif"
_AXIS = {
    "automargin": True,
    "showline": True,
    "linecolor": INK,
    "ticks": "outside",
    "ticklen": 4,
    "tickcolor": INK,
    "showgrid": False,
    "gridcolor": GRID,
    "zeroline": False,
    "exponentformat": "power",
    "title": {"standoff": 8},
}
TEMPLATE: dict[str, Any] = {
    "layout": {
        "font": {"family": FONT, "size": 13, "color": INK},
        "colorway": list(PALETTE),
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 64, "r": 16, "t": 36, "b": 48},
        "hovermode": "closest",
        "hoverlabel": {"font": {"family": FONT}, "namelength": -1},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.02,
            "yanchor": "bottom",
            "itemsizing": "constant",
            "traceorder": "normal",
        },
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}
"""For `layout.template`."""

CONFIG: dict[str, Any] = {
    "responsive": True,
    "displaylogo": False,
    "showSendToCloud": False,
    "modeBarButtons": [["zoom2d", "pan2d", "resetScale2d"]],
}
"""For `Plotly.newPlot`. The buttons are listed, so that none that uploads a figure can appear."""


def counted(count: int, noun: str) -> str:
    """`1 run`, `1,200 runs`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def as_text(name: object) -> str:
    """A user's name for Plotly, which would read tags, entities and `%{...}` in it."""
    return escape(str(name), quote=False).replace("%{", "&#37;{").replace("$", "&#36;")


def plotly_script() -> Path:
    """The JavaScript in the installed package, found without importing it."""
    package = find_spec("plotly")
    assert package and package.origin
    return Path(package.origin).parent / "package_data" / "plotly.min.js"
