"""What each stage made of each run, kept beside the results so that a rerun can skip it.

An entry is one ZIP file, written whole. Its checksums show damage, and a damaged entry counts
as absent.
"""

import hashlib
import io
import json
import shutil
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
from pydantic import BaseModel

from isotrace.core.errors import InputError
from isotrace.formats.atomic import write_whole
from isotrace.pipeline.store.file_states import CACHE

DIGESTS, RECEIPT = "digests", "receipt"  # entries that are no stage of the work
KEPT_PER_STAGE = 3  # of one run, so that going back to earlier settings costs nothing
AGAIN = "The same command then goes on from the work that is done"
_RECORD = "record.json"
_LIBRARIES = ("numpy", "numba", "polars", "scipy")


class Stage(NamedTuple):
    """What one stage made of one run."""

    tables: Mapping[str, pl.DataFrame]
    summary: dict[str, Any]
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()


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


class _Stored(Mapping[str, pl.DataFrame]):
    """An entry's tables. They are read anew each time, since a cohort's would fill the memory."""

    def __init__(self, path: Path, names: list[str]) -> None:
        self._path, self._names = path, names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self._names:
            raise KeyError(name)
        try:
            with zipfile.ZipFile(self._path) as entry:
                return pl.read_parquet(entry.read(name))
        except Exception as error:
            cause = "it was removed or damaged during the analysis"
            raise InputError(self._path, cause, "Give the command again") from error

    def __reduce__(self) -> tuple[object, ...]:
        """A worker elsewhere gets the tables themselves."""
        return dict, (dict(self),)


class Cache:
    """Use it only while holding the folder's lock."""

    def __init__(self, results: Path) -> None:
        self._folder = results / CACHE

    def load(self, run: str, stage: str, key: str) -> Stage | None:
        path = self._path(run, stage, key)
        # Damage can surface as almost any error, in the ZIP, JSON or Parquet reader.
        with suppress(Exception), zipfile.ZipFile(path) as entry:
            record = json.loads(entry.read(_RECORD))
            if record["key"] == key:
                for name in record["tables"]:
                    pl.read_parquet_schema(entry.read(name))  # Reading tests the checksum.
                with suppress(OSError):
                    path.touch()  # The entries that were used last are the ones to keep.
                return _stage(path, record)
        return None

    def store(self, run: str, stage: str, key: str, made: Stage) -> Stage:
        """Returns what `load` will, so that a first run and a rerun go on from the same values."""
        text = json.dumps(made._asdict() | {"tables": list(made.tables), "key": key})
        path = self._path(run, stage, key)
        with zipfile.ZipFile(whole := io.BytesIO(), "w") as entry:
            entry.writestr(_RECORD, text)
            for name, table in made.tables.items():
                table.write_parquet(buffer := io.BytesIO(), compression="lz4")
                entry.writestr(name, buffer.getbuffer())
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        try:
            with write_whole(path) as handle:
                handle.write(whole.getbuffer())
        except InputError as error:
            raise InputError(
                self._folder.parent, error.cause, f"{error.remedy}. {AGAIN}"
            ) from error
        with suppress(OSError):
            others = set(self._folder.glob(self._path(run, stage, "*").name)) - {path}
            for old in sorted(others, key=lambda one: -one.stat().st_mtime)[KEPT_PER_STAGE - 1 :]:
                old.unlink()
        return _stage(path, json.loads(text))

    def holds_work(self) -> bool:
        return any(not path.name.startswith(DIGESTS) for path in self._folder.glob("*.zip"))

    def _path(self, run: str, stage: str, key: str) -> Path:
        # Short and plain, since Windows limits a path's length and ignores letter case.
        owner = hashlib.sha256(run.encode(errors="replace")).hexdigest()[:10]
        return self._folder / f"{stage}-{owner}-{key[:12]}.zip"


def _stage(path: Path, record: Mapping[str, Any]) -> Stage:
    tables = _Stored(path, record["tables"])
    return Stage(tables, record["summary"], record["warnings"], record["notes"])
