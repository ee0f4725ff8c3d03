"""The addresses that the page asks for. Runs, tables and rows go by number, never by path.

An answer is 202 while it is being worked out, and has a `problem` if a file is at fault.
"""

from collections.abc import Iterable
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import psutil
from fastapi import APIRouter, Depends, FastAPI, Query, Request, Response
from fastapi.responses import FileResponse
from pydantic import FiniteFloat
from pydantic_core import to_json

from isotrace.core.errors import InputError
from isotrace.pipeline.opening import open_results
from isotrace.pipeline.store.locating import Locator
from isotrace.report.style import plotly_script
from isotrace.viewer.background import Background, Pending
from isotrace.viewer.evidence import evidence_of
from isotrace.viewer.folder import Folder, Unknown, pick
from isotrace.viewer.guard import Guard
from isotrace.viewer.maps import MapQuery, Maps, is_profile
from isotrace.viewer.outline import outline_of, outline_of_row
from isotrace.viewer.signal import SignalLibrary
from isotrace.viewer.species import Species, species_of
from isotrace.viewer.spots import Spots
from isotrace.viewer.tables import PageQuery, Sheet, sheets_of
from isotrace.viewer.traces import envelope, ready_traces
from isotrace.viewer.transfer import Choice, TransferPanel

Given = str | PathLike[str]

MEMORY_SHARE = 0.25
WORKING, NOT_FOUND = 202, 404
_STATIC = Path(__file__).with_name("static")
# Stated here, since the registry of Windows may give JavaScript a type that browsers refuse.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_CACHED_ROWS = 16


def make_app(results: Given, raw: Iterable[Given] = (), memory_gb: float | None = None) -> FastAPI:
    folder = Folder(open_results(results))
    limit = MEMORY_SHARE * psutil.virtual_memory().total if memory_gb is None else 1e9 * memory_gb
    locator, sheets = Locator(folder.folder, map(Path, raw)), sheets_of(folder)
    library = SignalLibrary(folder, locator, Background(limit))
    transfer, spots = TransferPanel(folder, locator), Spots(folder, library)

    api = APIRouter(prefix="/api", dependencies=[Depends(folder.require_unchanged)])
    api.get("/outline")(lambda: _json(outline_of(folder, sheets, library, transfer)))
    _add_tables(api, folder, sheets, library, spots)
    _add_signal(api, folder, Maps(folder, library), spots)
    _add_transfer(api, transfer)
    # FastAPI's pages of documentation load from the web, and it could be told to send traces there.
    app = FastAPI(openapi_url=None, redirect_slashes=False, telemetry={"auto_configure": False})
    app.include_router(api)
    _add_page(app)
    for kind in (InputError, Pending, Unknown):
        app.add_exception_handler(kind, _explain)
    app.add_middleware(Guard)
    return app


def _add_tables(
    api: APIRouter, folder: Folder, sheets: list[Sheet], library: SignalLibrary, spots: Spots
) -> None:
    @lru_cache(_CACHED_ROWS)
    def behind(sheet: int, row: int) -> list[Species]:
        return species_of(folder, pick(sheets, sheet, "table"), row)

    def chosen(sheet: int, row: int, species: int = 0) -> Species:
        return pick(behind(sheet, row), species, "charge state")

    @api.get("/tables/{sheet}")
    def page(sheet: int, query: Annotated[PageQuery, Query()]) -> Response:
        return _json(pick(sheets, sheet, "table").page(query))

    @api.get("/ions/{ion}")
    def place_of_ion(ion: int) -> Response:
        sheet = next((n for n, own in enumerate(sheets) if own.key == "ion"), -1)
        if (row := pick(sheets, sheet, "table").row_of(ion)) is None:
            raise Unknown(f"there is no ion {ion}")
        return _json({"sheet": sheet, "row": row})

    @api.get("/tables/{sheet}/{row}")
    def outline(sheet: int, row: int) -> Response:
        found = behind(sheet, row)
        return _json(outline_of_row(folder, sheets[sheet].row(row), found))

    @api.get("/tables/{sheet}/{row}/traces")
    def traces(
        species: Annotated[Species, Depends(chosen)], run: Annotated[list[int], Query()]
    ) -> Response:
        numbers = [pick(range(len(folder.runs)), number, "run") for number in run]
        return _json(ready_traces(folder, library, species, numbers))

    @api.get("/tables/{sheet}/{row}/evidence")
    def evidence(species: Annotated[Species, Depends(chosen)], run: int) -> Response:
        sections = evidence_of(folder, species, pick(folder.runs, run, "run"))
        return _json({"sections": [section._asdict() for section in sections]})

    @api.get("/tables/{sheet}/{row}/envelope")
    def isotopes(species: Annotated[Species, Depends(chosen)], run: int) -> Response:
        name = pick(folder.runs, run, "run")
        if folder.maldi:
            return _json(spots.envelope(species, name) | {"profile": True})
        found = envelope(library, species, name)
        return _json(found | {"profile": is_profile(folder, name, species.channel)})


def _add_signal(api: APIRouter, folder: Folder, maps: Maps, spots: Spots) -> None:
    @api.get("/map")
    def view(query: Annotated[MapQuery, Query()]) -> Response:
        return _json(maps.view(query))

    if not folder.maldi:
        return

    @api.get("/fractions")
    def fractions(run: int) -> Response:
        return _json({"fractions": folder.fractions(pick(folder.runs, run, "run")).to_dicts()})

    @api.get("/spectrum")
    def spectrum(
        run: int,
        fraction: Annotated[int, Query(ge=1, lt=2**31)],
        low_mz: FiniteFloat = 0.0,
        high_mz: FiniteFloat = 1e9,
    ) -> Response:
        return _json(spots.view(pick(folder.runs, run, "run"), fraction, low_mz, high_mz))


def _add_transfer(api: APIRouter, transfer: TransferPanel) -> None:
    @api.get("/transfer")
    def preview(choice: Annotated[Choice, Query()]) -> Response:
        return _json(transfer.preview(choice))

    @api.get("/transfer/export")
    def export(choice: Annotated[Choice, Query()]) -> Response:
        name, content = transfer.export(choice)
        saved = {"Content-Disposition": f'attachment; filename="{name}"'}
        return Response(content, media_type="application/zip", headers=saved)


def _add_page(app: FastAPI) -> None:
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
    files["plotly.js"] = plotly_script()

    @app.get("/static/{name}")
    def static(name: str) -> Response:
        if name not in files:
            raise Unknown("there is no such file")
        return FileResponse(files[name], media_type=_TYPES[files[name].suffix])

    app.get("/")(lambda: static("index.html"))


def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, Pending):
        return _json({"working": error.label, "share": error.share}, WORKING)
    # A moved file is an answer like any other, and no failure of the request.
    return _json({"problem": str(error)}, NOT_FOUND if isinstance(error, Unknown) else 200)


def _json(content: Any, status: int = 200) -> Response:
    text = to_json(content, inf_nan_mode="null", fallback=lambda array: np.asarray(array).tolist())
    return Response(text, status, media_type="application/json")
