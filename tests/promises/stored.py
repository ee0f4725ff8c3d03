"""Stored results: unpacking them, asking the viewer about them, and comparing its answers."""

import csv
import io
import json
import math
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx

import isotrace
from benchmarks.same_results import PATIENCE_S, ask, content_of

ARCHIVES = Path(__file__).with_name("format_1")
# Another processor may round differently in the last places.
TOLERANCE = 1e-5
_PROSE = {"style", "title", "notes", "warnings", "problem"}
_NUMBER = re.compile(r"-?\d+(?:\.(\d+))?(?:e([-+]?\d+))?")


def unpack(kind: str, folder: Path) -> Path:
    """The archive has the `results`, the small `inputs`, and what the release made of them."""
    with zipfile.ZipFile(ARCHIVES / f"{kind}.zip") as archive:
        archive.extractall(folder)
    return folder / "results"


def expected(results: Path) -> dict[str, Any]:
    return json.loads(results.with_name("expected.json").read_bytes())


@contextmanager
def viewing(results: Path) -> Iterator[Callable[[str], Any]]:
    """Gives the content of an address. That of a ZIP file is its members, by name."""
    with (
        isotrace.serving(results) as at,
        httpx.Client(base_url=f"{at}api/", timeout=PATIENCE_S, trust_env=False) as client,
    ):

        def get(address: str) -> Any:
            answer = ask(client, address)
            if answer.headers.get("content-type") != "application/zip":
                return content_of(answer)
            archive = zipfile.ZipFile(io.BytesIO(answer.content))
            return {name: _member(name, archive.read(name).decode()) for name in archive.namelist()}

        yield get


def _member(name: str, text: str) -> Any:
    if name.endswith(".tsv"):
        return _columns_of(text, "\t")
    return json.loads(text) if name.endswith(".json") else None


def content_of_export(path: Path) -> Any:
    """The other formats name places and dates."""
    separator = {".tsv": "\t", ".csv": ","}.get(path.suffix)
    return _columns_of(path.read_text("utf-8"), separator) if separator else path.stat().st_size > 0


def _columns_of(text: str, separator: str) -> dict[str, Any]:
    """The cells stay text, so that it is known how they were rounded."""
    lines = csv.reader(io.StringIO(text), delimiter=separator)
    return {name: cells for name, *cells in zip(*lines, strict=True)}


def departures(then: Any, now: Any, where: str = "") -> Iterator[str]:
    """Where an answer lacks something of the release's. It may say more, or use other words."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key not in now:
                yield f"{where} {key}: is gone"
            elif key == "sections":
                lost = _numbers_in(value) - _numbers_in(now[key])
                yield from (f"{where}: {number} is gone" for number in lost)
            elif key not in _PROSE:
                yield from departures(value, now[key], f"{where} {key}")
        if "problem" in now and "problem" not in then:
            yield f"{where}: {now['problem']}"
    elif isinstance(then, list) and isinstance(now, list):
        if len(then) != len(now):
            yield f"{where}: had {len(then)} entries, has {len(now)}"
        elif then != now:
            for place, pair in enumerate(zip(then, now, strict=True)):
                yield from departures(*pair, f"{where} {place}")
    elif not _close(then, now):
        yield f"{where}: was {then!r}, is {now!r}"


def _numbers_in(content: Any) -> Counter[str]:
    return Counter(own[0] for own in _NUMBER.finditer(json.dumps(content, ensure_ascii=False)))


def _close(then: Any, now: Any) -> bool:
    if isinstance(then, float) and isinstance(now, float):
        return math.isclose(then, now, rel_tol=TOLERANCE, abs_tol=1e-9)
    if isinstance(then, str) and isinstance(now, str) and _NUMBER.fullmatch(now):
        written = _NUMBER.fullmatch(then)
        if written and written[1]:
            last_place = 10.0 ** (int(written[2] or 0) - len(written[1]))
            return abs(float(then) - float(now)) < 1.5 * last_place
    return then == now
