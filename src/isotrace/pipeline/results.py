"""The result folder: which files it holds, and replacing them all or none.

New files are drafted in a subfolder, their manifest last. From then on they count as the result,
so a process that dies while moving them into place leaves only that move to be finished.
"""

import json
import shutil
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from isotrace.core.errors import InputError
from isotrace.core.settings import Settings
from isotrace.core.tables.pieces import Table
from isotrace.core.threads import map_in_threads
from isotrace.formats.atomic import write_whole
from isotrace.formats.paths import file_digest, prepare_folder, refuse_overwriting
from isotrace.formats.settings_file import load_settings, write_settings
from isotrace.formats.tables.writer import write_table

Writer = Callable[[Path], None]

FORMAT_VERSION = 1
TABLES = ("features", "quantities", "matrix")
SETTINGS, MANIFEST = "settings.toml", "manifest.json"
SERIES_TABLES = ("fractions", "fraction_peaks", "discarded")
# These get no text file. The user's own design.tsv may well lie in the same folder.
_FOR_PROGRAMS = ("design", "alignment", "overview")
_DRAFTS, _SPARED = ".isotrace-unfinished", "spared.json"


def files_of(tables: Iterable[str]) -> list[str]:
    return [f"{name}.{kind}" for name in tables for kind in _kinds(name)]


def _kinds(table: str) -> tuple[str, ...]:
    if table.startswith(_FOR_PROGRAMS):
        return ("parquet",)
    return "csv" if table == "targets" else "tsv", "parquet"


def prepare_results(folder: Path, inputs: Iterable[Path], names: Iterable[str] = ()) -> None:
    """Make sure, before any long work, that the usual files and `names` can be written."""
    names = [*files_of(TABLES), SETTINGS, MANIFEST, *names]
    refuse_overwriting((folder / name for name in names), inputs)
    prepare_folder(folder)
    _refuse_locked(folder, [*names, *listed_files(read_manifest(folder))])


def write_results(
    folder: Path,
    tables: Mapping[str, Table],
    settings: Settings,
    manifest: dict[str, Any],
    others: Mapping[str, Writer] | None = None,
    inputs: Iterable[Path] = (),
    workers: int | None = 1,
) -> dict[str, Any]:
    """Write the tables and the `others`, and return the manifest with their checksums.

    Files of earlier results that have no successor are removed, unless they are `inputs`.
    """
    writers: dict[str, Writer] = {
        name: partial(write_table, tables[Path(name).stem]) for name in files_of(tables)
    }
    writers |= others or {}
    drafts, inputs = folder / _DRAFTS, list(inputs)
    refuse_overwriting((folder / name for name in writers), inputs)
    finish_replacing(folder)
    prepare_folder(drafts)
    try:
        for name, write in writers.items():
            write(drafts / name)
        # The file may be the very one that the user gave, with their comments in it.
        if not _holds(folder / SETTINGS, settings):
            write_settings(settings, drafts / SETTINGS)
        digests = map_in_threads(file_digest, [drafts / name for name in writers], workers)
        manifest = manifest | {"files": dict(zip(writers, digests, strict=True))}
        sources, earlier = {path.resolve() for path in inputs}, listed_files(read_manifest(folder))
        spared = {name: "input" for name in earlier if (folder / name).resolve() in sources}
        _refuse_locked(folder, sorted({*writers, *earlier, SETTINGS, MANIFEST} - {*spared}))
        _write_json(spared, drafts / _SPARED)
        _write_json(manifest, drafts / MANIFEST)
    except InputError as error:
        if Path(error.source).parent != drafts:
            raise
        remedy = f"{error.remedy}. Earlier results here are untouched"
        raise InputError(folder / Path(error.source).name, error.cause, remedy) from error
    finally:
        finish_replacing(folder)
    return manifest


def finish_replacing(folder: Path) -> None:
    """Move complete drafts into place, and drop incomplete ones."""
    drafts = folder / _DRAFTS
    try:
        if manifest := _read_json(drafts / MANIFEST):
            # The old manifest goes last, since it alone tells which files have no successor.
            kept = {*listed_files(manifest), *_read_json(drafts / _SPARED)}
            stale = [
                name for name in listed_files(_read_json(folder / MANIFEST)) if name not in kept
            ]
            for name in [*stale, MANIFEST]:
                (folder / name).unlink(missing_ok=True)
            for name in [*listed_files(manifest), SETTINGS, MANIFEST]:
                with suppress(FileNotFoundError):
                    (drafts / name).replace(folder / name)
    except OSError as error:
        raise InputError(
            folder,
            f"its files cannot be replaced ({error.strerror})",
            "Close any that are open in another program, and give the command again",
        ) from error
    shutil.rmtree(drafts, ignore_errors=True)


def is_intact(folder: Path, manifest: Mapping[str, Any], settings: Settings) -> bool:
    """Whether every file is as the manifest describes it, beside just these settings."""
    with suppress(InputError, KeyError, TypeError):
        names, digests = listed_files(manifest), manifest["files"]
        whole = all(file_digest(folder / name) == digests[name] for name in names)
        return whole and _holds(folder / SETTINGS, settings)
    return False


def locate(folder: Path, name: str) -> Path:
    """Where a file of the result is, also if its move into place was cut short."""
    draft = folder / _DRAFTS / name
    return draft if draft.exists() and (draft.parent / MANIFEST).exists() else folder / name


def read_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of earlier results; empty if there is none that can be read."""
    return _read_json(locate(folder, MANIFEST))


def listed_files(manifest: Mapping[str, Any]) -> list[str]:
    """The files that belong to a result, less its settings and manifest."""
    if "format_version" not in manifest:
        return []
    if isinstance(manifest.get("files"), dict):
        return _plain_names(manifest["files"])
    # Folders of release 0.1 list none, and only those of MALDI have the key `tables`.
    return files_of([*TABLES, *(SERIES_TABLES if "tables" in manifest else ())])


def _plain_names(names: Iterable[str]) -> list[str]:
    """A manifest may come from anywhere, and must not lead out of its folder."""
    return [name for name in names if name.strip(".") and not set(name) & set("/\\:")]


def _read_json(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, RecursionError):
        content = json.loads(path.read_bytes())
        return content if isinstance(content, dict) else {}
    return {}


def _write_json(content: object, path: Path) -> None:
    with write_whole(path) as handle:
        handle.write(json.dumps(content, indent=2, allow_nan=False).encode() + b"\n")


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
