"""A result folder as a format: the names of its files, its manifest, and reading its tables."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.settings import Settings
from isotrace.core.tables.pieces import Pieces, Table, whole
from isotrace.formats.design import plain_design
from isotrace.formats.paths import file_digest, natural_key

FORMAT_VERSION = 2
SETTINGS, MANIFEST, REPORT = "settings.toml", "manifest.json", "report.html"
STUDY = "isotrace-study.zip"
DRAFTS = ".isotrace-unfinished"
TABLES = ("features", "quantities", "matrix")
SERIES_TABLES = ("fractions", "fraction_peaks", "discarded")
# These get no text file. The user's own design.tsv may well lie in the same folder.
_FOR_PROGRAMS = ("design", "alignment", "overview")
_AGAIN = "Open the folder again, or repeat the analysis to restore it"


class Judged:
    """The verdict that a manifest holds."""

    manifest: Mapping[str, Any]

    @property
    def warnings(self) -> list[str]:
        """Every problem, the worst first."""
        return list(self.manifest.get("warnings", ()))

    @property
    def verdict(self) -> dict[str, Any]:
        """Empty for the folders of earlier releases."""
        return dict(self.manifest.get("verdict", {}))


class Results(Judged):
    """What a command found, as the report, the viewer and the exports read it."""

    tables: Mapping[str, Table]
    settings: Settings

    @property
    def command(self) -> str:
        return str(self.manifest.get("command", "run"))

    @property
    def records(self) -> dict[str, dict[str, Any]]:
        """The manifest's account of each run's spectra. Results made from tables have none."""
        records: dict[str, dict[str, Any]] = self.manifest.get("runs") or {}
        return records

    @cached_property
    def runs(self) -> list[str]:
        of_tables = self.manifest.get("transfer", {}).get("runs", ())
        return list(self.records) or sorted(of_tables, key=natural_key)

    @cached_property
    def design(self) -> pl.DataFrame:
        """Without one, each run is a sample."""
        return whole(self.tables["design"]) if "design" in self.tables else plain_design(self.runs)

    @cached_property
    def maldi(self) -> bool:
        return any("timed" in record for record in self.records.values())

    @cached_property
    def timed(self) -> bool:
        """MALDI fractions may have no times, and then `rt_s` holds their numbers."""
        return all(record.get("timed", True) for record in self.records.values())


@dataclass(frozen=True, eq=False)
class HeldResults(Results):
    """Those that are not written yet."""

    manifest: Mapping[str, Any]
    tables: Mapping[str, Table]
    settings: Settings


class StoredTables(Mapping[str, pl.DataFrame]):
    """The tables of a folder by name. Each is read when it is first asked for."""

    def __init__(self, folder: Path, manifest: Mapping[str, Any]) -> None:
        self._folder, self._digests = folder, manifest.get("files", {})
        files = map(Path, listed_files(manifest))
        self._names = [file.stem for file in files if file.suffix == ".parquet"]
        self._read: dict[str, pl.DataFrame] = {}
        self._checked: set[tuple[Path, int, int]] = set()

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self._read:
            with self._opened(name) as table:
                self._read[name] = table.collect()
        return self._read[name]

    def scan(self, name: str) -> pl.LazyFrame:
        """For a few rows or columns of a table that may be too large to hold."""
        with self._opened(name) as table:
            table.collect_schema()
            return table

    @contextmanager
    def _opened(self, name: str) -> Iterator[pl.LazyFrame]:
        if name not in self._names:
            raise KeyError(f"these results have no table '{name}', only {', '.join(self._names)}")
        path = self.file(f"{name}.parquet")
        try:
            yield pl.scan_parquet(path, glob=False, hive_partitioning=False)
        except (OSError, pl.exceptions.PolarsError) as error:
            raise InputError(path, "this file is damaged", _AGAIN) from error

    def file(self, name: str) -> Path:
        """Raises InputError unless it is the file that the manifest describes."""
        path, digest = locate(self._folder, name), self._digests.get(name)
        if not path.is_file():
            raise InputError(path, "this part of the results is missing", _AGAIN)
        status = path.stat()
        if (state := (path, status.st_size, status.st_mtime_ns)) not in self._checked:
            if digest and file_digest(path) != digest:
                raise InputError(path, f"it is not the file that {MANIFEST} describes", _AGAIN)
            self._checked.add(state)
        return path


@dataclass(frozen=True, eq=False)
class OnDisk(Pieces):
    """One of these tables, of which only the columns that are asked for are read."""

    tables: StoredTables
    name: str

    @property
    def columns(self) -> list[str]:
        return self.tables.scan(self.name).collect_schema().names()

    def __len__(self) -> int:
        return int(self.tables.scan(self.name).select(pl.len()).collect().item())

    def read(self, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
        yield (
            self.tables.scan(self.name)
            .select(pl.nth(list(map(self.columns.index, columns))))
            .collect()
        )


def files_of_tables(tables: Iterable[str]) -> list[str]:
    return [f"{name}.{kind}" for name in tables for kind in _kinds(name)]


def _kinds(table: str) -> tuple[str, ...]:
    if table.startswith(_FOR_PROGRAMS):
        return ("parquet",)
    if table.startswith("targets_"):  # in the layout of an instrument
        return ("csv",)
    return "csv" if table == "targets" else "tsv", "parquet"


def locate(folder: Path, name: str) -> Path:
    """Where a file of the result is, also if its move into place was cut short."""
    draft = folder / DRAFTS / name
    return draft if draft.exists() and (draft.parent / MANIFEST).exists() else folder / name


def read_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of earlier results; empty if there is none that can be read."""
    return read_json(locate(folder, MANIFEST))


def listed_files(manifest: Mapping[str, Any]) -> list[str]:
    """The files that belong to a result, less its settings and manifest."""
    if "format_version" not in manifest:
        return []
    if isinstance(manifest.get("files"), dict):
        # A manifest may come from anywhere, and must not lead out of its folder.
        return [
            name for name in manifest["files"] if name.strip(".") and not set(name) & set("/\\:")
        ]
    # Folders of release 0.1 list none, and only those of MALDI have the key `tables`.
    return files_of_tables([*TABLES, *(SERIES_TABLES if "tables" in manifest else ())])


def read_json(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, RecursionError):
        content = json.loads(path.read_bytes())
        return content if isinstance(content, dict) else {}
    return {}
