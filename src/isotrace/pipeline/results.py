"""The result folder: which files it holds, and replacing them all or none."""

import json
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.settings import Settings
from isotrace.formats.atomic import write_whole
from isotrace.formats.settings_file import load_settings, write_settings
from isotrace.formats.tables import write_table
from isotrace.pipeline.inputs import prepare_folder, refuse_overwriting

FORMAT_VERSION = 1
TABLES = ("features", "quantities", "matrix")
SETTINGS, MANIFEST = "settings.toml", "manifest.json"
SERIES_TABLES = ("fractions", "fraction_peaks", "discarded")
_KINDS = ("tsv", "parquet")
FILES = (*(f"{name}.{kind}" for name in TABLES for kind in _KINDS), SETTINGS, MANIFEST)
SERIES_FILES = tuple(f"{name}.{kind}" for name in SERIES_TABLES for kind in _KINDS)
_DRAFTS = ".isotrace-unfinished"


def prepare_results(folder: Path, inputs: Iterable[Path], *, series: bool = False) -> None:
    names = [*FILES, *(SERIES_FILES if series else ())]
    refuse_overwriting((folder / name for name in names), inputs)
    prepare_folder(folder)
    _refuse_locked(folder, names)


def write_results(
    folder: Path, tables: Mapping[str, pl.DataFrame], settings: Settings, manifest: dict[str, Any]
) -> None:
    """Earlier results stay until all new files are complete. A manifest marks a whole folder."""
    drafts = folder / _DRAFTS
    prepare_folder(drafts)
    try:
        names = [f"{name}.{kind}" for name in tables for kind in _KINDS]
        for name in names:
            write_table(tables[Path(name).stem], drafts / name)
        # The file may be the very one that the user gave, with their comments in it.
        if not _holds(folder / SETTINGS, settings):
            write_settings(settings, drafts / SETTINGS)
            names.append(SETTINGS)
        with write_whole(drafts / MANIFEST) as handle:
            handle.write(json.dumps(manifest, indent=2, allow_nan=False).encode() + b"\n")
        # An earlier analysis of MALDI fractions leaves tables that would pass for part of this one.
        earlier = "tables" in read_manifest(folder)
        stale = [name for name in SERIES_FILES if earlier and name not in names]
        _refuse_locked(folder, [*FILES, *names, *stale])
        for name in [MANIFEST, *stale]:
            (folder / name).unlink(missing_ok=True)
        for name in [*names, MANIFEST]:
            (drafts / name).replace(folder / name)
    except OSError as error:
        raise InputError(
            folder, f"its files cannot be replaced ({error.strerror})", "Choose another folder"
        ) from error
    finally:
        shutil.rmtree(drafts, ignore_errors=True)


def read_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of earlier results; empty if there is none that can be read."""
    with suppress(OSError, ValueError):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        return manifest if isinstance(manifest, dict) else {}
    return {}


def _holds(path: Path, settings: Settings) -> bool:
    with suppress(InputError):
        return load_settings(path) == settings
    return False


def _refuse_locked(folder: Path, names: Iterable[str]) -> None:
    """Excel on Windows locks the file that it shows."""
    for name in names:
        try:
            (folder / name).open("r+b").close()
        except FileNotFoundError:
            continue
        except OSError as error:
            raise InputError(
                folder / name,
                f"it cannot be replaced ({error.strerror})",
                "Close it if it is open in Excel or another program, or choose another folder",
            ) from error
