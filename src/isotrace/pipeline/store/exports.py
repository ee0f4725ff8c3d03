"""Which files were exported from which results, so that none outlives the numbers that it holds."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from isotrace.core.errors import InputError, some_of
from isotrace.core.progress import SILENT, Reporter
from isotrace.formats.atomic import write_bytes
from isotrace.formats.outputs import IsOurs, head_of
from isotrace.formats.paths import file_digest
from isotrace.formats.results import read_manifest

FOLDER = "exports"
_RECORD, _RECORD_ELSEWHERE = ".isotrace-exports.json", ".isotrace-exported.json"
_WRITER = re.compile(rb'"isotrace"|software\[1\]\t.*isotrace')


def record_exports(results: Path, folder: Path, written: Iterable[Path]) -> None:
    if (path := _record_of(results, folder)).name == _RECORD_ELSEWHERE:
        written = [one for one in written if not _WRITER.search(head_of(one))]
    if own := {one.name: file_digest(one) for one in written}:
        record = {"tables": _tables(results), "exports": _read(path)[1] | own}
        with suppress(InputError):
            write_bytes(json.dumps(record, indent=2).encode(), path)


def was_exported(results: Path, folder: Path) -> IsOurs:
    """What is not on record may still name isotrace as its writer."""
    recorded = _read(_record_of(results, folder))[1]
    return lambda path: path.name in recorded or bool(_WRITER.search(head_of(path)))


def remove_stale_exports(results: Path, reporter: Reporter = SILENT) -> None:
    """Remove what was exported from earlier results, unless somebody has changed it since."""
    tables, exports = _read(results / _RECORD)
    if not exports or tables == _tables(results):
        return
    removed: list[str] = []
    left: list[str] = []
    for path in sorted(path for path in (results / FOLDER).glob("*") if path.name in exports):
        with suppress(OSError, InputError):
            if file_digest(path) == exports[path.name]:
                path.unlink()
        (left if path.exists() else removed).append(path.name)
    with suppress(OSError):
        (results / _RECORD).unlink()
        (results / FOLDER).rmdir()
    if removed:
        reporter.note(f"Removed the exports of the earlier results: {some_of(removed, 3)}.")
    if left:
        reporter.warn(
            f"{results / FOLDER} still holds {some_of(left)}, made from the earlier results."
        )


def _tables(results: Path) -> dict[str, str]:
    files = read_manifest(results).get("files", {})
    return {name: digest for name, digest in files.items() if name.endswith(".parquet")}


def _record_of(results: Path, folder: Path) -> Path:
    """Any other folder than the results' own `exports` keeps its own, and is never tidied."""
    is_own = folder.resolve() == (results / FOLDER).resolve()
    return results / _RECORD if is_own else folder / _RECORD_ELSEWHERE


def _read(path: Path) -> tuple[object, dict[str, str]]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads(path.read_bytes())
        return record["tables"], dict(record["exports"])
    return None, {}
