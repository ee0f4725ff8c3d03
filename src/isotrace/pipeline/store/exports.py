"""Which files were exported from which results, so that none outlives the numbers that it holds."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from isotrace.core.errors import InputError, some_of
from isotrace.core.progress import SILENT, Reporter
from isotrace.formats.atomic import write_whole
from isotrace.formats.paths import file_digest
from isotrace.formats.results import read_manifest

FOLDER = "exports"
_RECORD = ".isotrace-exports.json"


def record_exports(results: Path, written: Iterable[Path]) -> None:
    """Files outside the results' own `exports` are the user's to look after."""
    folder = (results / FOLDER).resolve()
    if own := {path.name: file_digest(path) for path in written if path.parent.resolve() == folder}:
        record = {"tables": _tables(results), "exports": _read(results)[1] | own}
        with suppress(InputError), write_whole(results / _RECORD) as handle:
            handle.write(json.dumps(record, indent=2).encode())


def remove_stale_exports(results: Path, reporter: Reporter = SILENT) -> None:
    """Remove what was exported from earlier results, unless somebody has changed it since."""
    tables, exports = _read(results)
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


def _read(results: Path) -> tuple[object, dict[str, str]]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((results / _RECORD).read_bytes())
        return record["tables"], dict(record["exports"])
    return None, {}
