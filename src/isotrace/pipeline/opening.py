"""`isotrace.open`: the one way to load a result folder."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.progress import Progress, no_progress
from isotrace.core.settings import Settings
from isotrace.formats.results import (
    FORMAT_VERSION,
    MANIFEST,
    SETTINGS,
    STUDY,
    Results,
    StoredTables,
    locate,
    read_manifest,
)
from isotrace.formats.settings_file import load_settings
from isotrace.pipeline.store.locating import Locator

if TYPE_CHECKING:
    from isotrace.pipeline.study import Study


@dataclass(frozen=True, eq=False)
class ResultFolder(Results):
    """A finished analysis, as its folder holds it."""

    folder: Path
    manifest: dict[str, Any]
    tables: StoredTables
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
    def settings(self) -> Settings:  # type: ignore[override]
        return load_settings(locate(self.folder, SETTINGS))

    @property
    def holds_study(self) -> bool:
        return STUDY in self.manifest.get("files", ())

    @cached_property
    def study(self) -> "Study":
        """The scales, ions and assignments behind the tables."""
        return self.load_study(Locator(self.folder), no_progress)

    def load_study(self, locator: Locator, progress: Progress) -> "Study":
        """Of format 1, it is worked out again, for which `locator` finds any input tables."""
        # Tables alone can be read without the code of the analysis, which is slow to load.
        from isotrace.pipeline.store.format_1 import recover_study
        from isotrace.pipeline.store.study_file import read_study

        if self.holds_study:
            return read_study(self, self.tables)
        return recover_study(self, self.tables, locator, progress)


def open_results(folder: str | PathLike[str]) -> ResultFolder:
    """The tables, manifest, settings and study that a command left in a folder."""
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
    return ResultFolder(folder, manifest, StoredTables(folder, manifest))
