"""The figures of the report as Plotly objects, and saving them as SVG."""

import asyncio
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from os import PathLike
from pathlib import Path
from typing import Any

import plotly.graph_objects as go

from isotrace.core.errors import InputError
from isotrace.formats.atomic import write_whole
from isotrace.pipeline.opening import open_results
from isotrace.report import style
from isotrace.report.page import compose

_OFFLINE = ("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND")


class Figures(Mapping[str, go.Figure]):
    """Each look-up gives a new figure, which is free to be changed."""

    def __init__(self, views: dict[str, dict[str, Any]], failures: list[str]) -> None:
        self._views, self._failures = views, failures

    def __iter__(self) -> Iterator[str]:
        return iter(self._views)

    def __len__(self) -> int:
        return len(self._views)

    def __repr__(self) -> str:
        return f"Figures({', '.join(self._views)})"

    def __getitem__(self, name: str) -> go.Figure:
        if name not in self._views:
            failed = "".join(f"; could not make {failure}" for failure in self._failures)
            raise KeyError(f"these results have no figure '{name}', only {', '.join(self)}{failed}")
        view = self._views[name]
        return go.Figure(view["data"], view["layout"] | {"template": style.TEMPLATE})


def figures(folder: str | PathLike[str]) -> Figures:
    """The figures of the report that `run` or `transfer` left in a folder, by name.

    Of a figure with several views, the name gives the first, and `name: view` each of them.
    """
    contents = compose(open_results(folder))
    views = {}
    for section in contents.sections.values():
        for name, figure in section.items():
            views[name] = next(iter(figure.views.values()))
            if len(figure.views) > 1:
                views |= {f"{name}: {label}": view for label, view in figure.views.items()}
    return Figures(views, contents.failures)


def save_svg(
    figure: go.Figure, path: str | PathLike[str], width: int = 640, height: int = 400
) -> None:
    """Draws it in the Chrome, Edge or Chromium of this computer, off the network."""
    from kaleido.errors import ChromeNotFoundError

    options = {"format": "svg", "width": width, "height": height}
    # A notebook's own thread has an event loop running already.
    with ThreadPoolExecutor(1) as thread:
        try:
            image = thread.submit(asyncio.run, _draw(figure, options)).result()
        except ChromeNotFoundError:
            raise InputError(
                path,
                "saving a figure needs Chrome, Edge or Chromium, and none was found",
                "Install one, or name it in the variable BROWSER_PATH. Or open report.html in any "
                "browser, and press the figure's SVG button",
            ) from None
    with write_whole(Path(path)) as handle:
        handle.write(image)


async def _draw(figure: go.Figure, options: dict[str, Any]) -> bytes:
    from choreographer.browsers import Chromium
    from kaleido import Kaleido

    class Offline(Chromium):
        def get_cli(self) -> list[str]:
            return [*super().get_cli(), *_OFFLINE]

    # Left alone, Kaleido would fetch MathJax.
    async with Kaleido(
        plotlyjs=style.plotly_script(), mathjax=False, browser_cls=Offline
    ) as kaleido:
        return bytes(await kaleido.calc_fig(figure, opts=options))
