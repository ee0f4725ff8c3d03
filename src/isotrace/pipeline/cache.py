"""What each stage made of each run, kept beside the results so that a rerun can skip it.

An entry is one ZIP file, written whole. Its checksums show damage, and a damaged entry counts
as absent.
"""

import hashlib
import io
import json
import time
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
from pydantic import BaseModel

from isotrace.core.errors import InputError
from isotrace.formats.atomic import write_whole
from isotrace.pipeline.inputs import file_digest

CACHE = ".isotrace-cache"
KEPT_PER_STAGE = 3  # of one run, so that going back to earlier settings costs nothing
SETTLED_S = 3.0  # file times may be this coarse, so a younger file could change unnoticed
_RECORD, _DIGEST = "record.json", "digest"
_LIBRARIES = ("numpy", "numba", "polars", "scipy")


class Stage(NamedTuple):
    """What one stage made of one run."""

    tables: dict[str, pl.DataFrame]
    summary: dict[str, Any]
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()


@cache
def code_version() -> str:
    """Names the code that computes. The release number would miss installs from a repository."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    files = (path for path in package.rglob("*.*") if "__pycache__" not in path.parts)
    for path in sorted(filter(Path.is_file, files), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    digest.update(" ".join(map(version, _LIBRARIES)).encode())
    return digest.hexdigest()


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

    def load(self, run: str, stage: str, key: str) -> Stage | None:
        path = self._path(run, stage, key)
        # Damage can surface as almost any error, in the ZIP, JSON or Parquet reader.
        with suppress(Exception), zipfile.ZipFile(path) as entry:
            record = json.loads(entry.read(_RECORD))
            if record["key"] == key:
                tables = {name: pl.read_parquet(entry.read(name)) for name in record["tables"]}
                return Stage(tables, record["summary"], record["warnings"], record["notes"])
        return None

    def store(self, run: str, stage: str, key: str, made: Stage) -> Stage:
        """Returns what `load` will, so that a first run and a rerun go on from the same values."""
        text = json.dumps(made._asdict() | {"tables": list(made.tables), "key": key})
        path = self._path(run, stage, key)
        with write_whole(path) as handle, zipfile.ZipFile(handle, "w") as entry:
            entry.writestr(_RECORD, text)
            for name, table in made.tables.items():
                table.write_parquet(buffer := io.BytesIO(), compression="lz4")
                entry.writestr(name, buffer.getvalue())
        with suppress(OSError):
            others = set(self._folder.glob(self._path(run, stage, "*").name)) - {path}
            for old in sorted(others, key=lambda one: -one.stat().st_mtime)[KEPT_PER_STAGE - 1 :]:
                old.unlink()
        record = json.loads(text)
        return Stage(made.tables, record["summary"], record["warnings"], record["notes"])

    def digest(self, path: Path) -> str:
        """A file's SHA-256, computed anew unless its size, times and identity are as before."""
        before, name = signature(path), str(path.absolute())
        key = hashlib.sha256(repr(before).encode()).hexdigest()
        if known := self.load(name, _DIGEST, key):
            return str(known.summary["sha256"])
        settled = time.time() - max(before[1:3]) / 1e9 > SETTLED_S
        digest = file_digest(path)
        if settled and signature(path) == before:
            with suppress(InputError):
                self.store(name, _DIGEST, key, Stage({}, {"sha256": digest}))
        return digest

    def holds_work(self) -> bool:
        return any(not path.name.startswith(_DIGEST) for path in self._folder.glob("*.zip"))

    def _path(self, run: str, stage: str, key: str) -> Path:
        # Short and plain, since Windows limits a path's length and ignores letter case.
        owner = hashlib.sha256(run.encode(errors="replace")).hexdigest()[:10]
        return self._folder / f"{stage}-{owner}-{key[:12]}.zip"


def signature(path: Path) -> tuple[int, ...]:
    """Changes whenever the file does. Zeros for one that is not there."""
    try:
        status = path.stat()
    except OSError:
        return (0, 0, 0, 0)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
