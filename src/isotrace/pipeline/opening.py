"""Reading a result folder back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.settings import Settings
from isotrace.formats.paths import file_digest
from isotrace.formats.settings_file import load_settings
from isotrace.pipeline.results import (
    FORMAT_VERSION,
    MANIFEST,
    SETTINGS,
    listed_files,
    locate,
    read_manifest,
)

_AGAIN = "Open the folder again, or repeat the analysis to restore it"


class StoredTables(Mapping[str, pl.DataFrame]):
    """The tables of a folder by name. Each is read when it is first asked for."""

    def __init__(self, folder: Path, manifest: Mapping[str, Any]) -> None:
        self._folder, self._digests = folder, manifest.get("files", {})
        files = map(Path, listed_files(manifest))
        self._names = [file.stem for file in files if file.suffix == ".parquet"]
        self._read: dict[str, pl.DataFrame] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self._names:
            raise KeyError(f"these results have no table '{name}', only {', '.join(self._names)}")
        if name not in self._read:
            self._read[name] = self._load(f"{name}.parquet")
        return self._read[name]

    def _load(self, name: str) -> pl.DataFrame:
        path = locate(self._folder, name)
        if not path.is_file():
            raise InputError(path, "this part of the results is missing", _AGAIN)
        if name in self._digests and file_digest(path) != self._digests[name]:
            raise InputError(path, f"it is not the file that {MANIFEST} describes", _AGAIN)
        try:
            return pl.read_parquet(path, glob=False)
        except (OSError, pl.exceptions.PolarsError) as error:
            raise InputError(path, "this file is damaged", _AGAIN) from error


@dataclass(frozen=True, eq=False)
class Results:
    """A finished analysis, as its folder holds it."""

    folder: Path
    manifest: dict[str, Any]
    tables: Mapping[str, pl.DataFrame]
    """Every table, by the name of its file less the suffix."""

    @property
    def features(self) -> pl.DataFrame:
        return self.tables["features"]

    @property
    def quantities(self) -> pl.DataFrame:
        return self.tables["quantities"]

    @property
    def matrix(self) -> pl.DataFrame:
        return self.tables["matrix"]

    @cached_property
    def settings(self) -> Settings:
        return load_settings(locate(self.folder, SETTINGS))


def open_results(folder: str | PathLike[str]) -> Results:
    """The tables, manifest and settings that `isotrace run` left in a folder."""
    folder = Path(folder)
    manifest = read_manifest(folder)
    version = manifest.get("format_version")
    if not isinstance(version, int):
        cause = f"it holds no readable {MANIFEST} of isotrace"
        raise InputError(
            folder,
            cause if folder.is_dir() else "there is no such folder",
            "Give the folder that followed -o in isotrace run, once that has finished",
        )
    if version > FORMAT_VERSION:
        raise InputError(
            folder,
            f"its format is version {version}, and this isotrace reads up to {FORMAT_VERSION}",
            f"Install isotrace {manifest.get('isotrace_version', '')} or later",
        )
    return Results(folder, manifest, StoredTables(folder, manifest))
