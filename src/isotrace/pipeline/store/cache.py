"""What each stage made of each run, kept beside the results so that a rerun can skip it.

A damaged entry counts as absent.
"""

import hashlib
import json
import shutil
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import polars as pl
from pydantic import BaseModel

from isotrace.core.errors import InputError
from isotrace.core.outcome import Outcome
from isotrace.pipeline.store.archive import Archive, write_archive
from isotrace.pipeline.store.file_states import CACHE

DIGESTS, RECEIPT = "digests", "receipt"  # entries that are no stage of the work
KEPT_PER_STAGE = 3  # of one run, so that going back to earlier settings costs nothing
AGAIN = "The same command then goes on from the work that is done"
_LIBRARIES = ("numpy", "numba", "polars", "scipy")


@cache
def code_version() -> str:
    """Names the code that computes. The release number would miss installs from a repository."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    files = (path for path in package.rglob("*.*") if "__pycache__" not in path.parts)
    for path in sorted(filter(_is_code, files), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    digest.update(" ".join(map(version, _LIBRARIES)).encode())
    return digest.hexdigest()


def _is_code(path: Path) -> bool:
    """Editors and file managers leave files of their own."""
    return path.is_file() and not path.name.startswith(".") and not path.name.endswith("~")


def key_of(*parts: object) -> str:
    """A name for whatever follows from these settings, texts and numbers under this code."""
    text = json.dumps([code_version(), *parts], default=BaseModel.model_dump, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def table_digest(table: pl.DataFrame) -> str:
    return hashlib.sha256(table.write_csv().encode()).hexdigest()


class Cache:
    """Use it only while holding the folder's lock."""

    def __init__(self, results: Path) -> None:
        self._folder = results / CACHE

    def load(self, run: str, stage: str, key: str) -> Outcome[None] | None:
        path = self._path(run, stage, key)
        # Damage can surface as almost any error, in the ZIP, JSON or Parquet reader.
        with suppress(Exception):
            if (entry := Archive(path)).record["key"] == key:
                entry.check()
                with suppress(OSError):
                    path.touch()  # The entries that were used last are the ones to keep.
                return _outcome(entry)
        return None

    def store(self, run: str, stage: str, key: str, made: Outcome[None]) -> Outcome[None]:
        """Returns what `load` will, so that a first run and a rerun go on from the same values."""
        record = {"summary": made.summary, "warnings": made.warnings, "notes": made.notes}
        path = self._path(run, stage, key)
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        try:
            write_archive(path, record | {"key": key}, made.tables, "lz4")
        except InputError as error:
            raise InputError(
                self._folder.parent, error.cause, f"{error.remedy}. {AGAIN}"
            ) from error
        with suppress(OSError):
            others = set(self._folder.glob(self._path(run, stage, "*").name)) - {path}
            for old in sorted(others, key=lambda one: -one.stat().st_mtime)[KEPT_PER_STAGE - 1 :]:
                old.unlink()
        return _outcome(Archive(path))

    def holds_work(self) -> bool:
        return any(not path.name.startswith(DIGESTS) for path in self._folder.glob("*.zip"))

    def _path(self, run: str, stage: str, key: str) -> Path:
        # Short and plain, since Windows limits a path's length and ignores letter case.
        owner = hashlib.sha256(run.encode(errors="replace")).hexdigest()[:10]
        return self._folder / f"{stage}-{owner}-{key[:12]}.zip"


def _outcome(entry: Archive) -> Outcome[None]:
    record = entry.record
    return Outcome(None, record["summary"], record["warnings"], entry, record["notes"])
