"""Writing a result folder: by one process at a time, whose files replace the old all or none.

New files are drafted in a subfolder, their manifest last. From then on they count as the result,
so a process that dies while moving them into place leaves only that move to be finished.
"""

import json
import shutil
from codecs import BOM_UTF8
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from isotrace.core.errors import InputError
from isotrace.core.outcome import Outcome
from isotrace.core.settings import Settings
from isotrace.core.tables.pieces import Table
from isotrace.core.threads import available_cores, map_in_threads
from isotrace.formats.atomic import write_whole
from isotrace.formats.outputs import IsOurs, Writer, head_of, is_copy, refuse_foreign, refuse_locked
from isotrace.formats.paths import file_digest, prepare_folder, refuse_overwriting
from isotrace.formats.results import (
    DRAFTS,
    MANIFEST,
    REPORT,
    SETTINGS,
    STUDY,
    TABLES,
    files_of_tables,
    listed_files,
    read_json,
    read_manifest,
)
from isotrace.formats.settings_file import SETTINGS_MARK, load_settings, write_settings
from isotrace.formats.tables.writer import write_table
from isotrace.pipeline.store.cache import Cache
from isotrace.pipeline.store.file_states import CACHE

_SPARED, _LOCK, _WRITTEN = "spared.json", "lock", "written"


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Lock a result folder, and tidy what a process that died there left. Calls may nest.

    The lock is the operating system's, so it ends with its process however that ends.
    """
    prepare_folder(folder)
    prepare_folder(store := folder / CACHE)
    lock = _lock(store.resolve() / _LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            folder,
            "another isotrace process is writing results here",
            "Wait until it has finished, or choose another folder",
        ) from None
    except OSError as error:
        cause = f"it cannot be locked against other processes ({error.strerror})"
        raise InputError(folder, cause, "Choose a folder on another disk") from error
    except NotImplementedError as error:
        cause = "its file system has no locks against other processes"
        raise InputError(folder, cause, "Choose a folder on another disk") from error
    outermost = lock.lock_counter == 1
    try:
        finish_replacing(folder)
        _remove(store.glob(".*.part"))
        yield
    finally:
        # A command that failed at once leaves nothing behind. Once the lock is released, the files
        # here may be another process's.
        idle = outermost and not Cache(folder).holds_work()
        if idle:
            _remove(sorted(store.glob("*"), key=lambda path: path.name == _LOCK))
        lock.release()
        if idle:
            with suppress(OSError):
                store.rmdir()


def prepare_results(
    folder: Path, inputs: Iterable[Path], settings: Settings, tables: Iterable[str] = ()
) -> None:
    """Make sure, before any long work, that the usual files and these tables can be written."""
    names = [*files_of_tables([*TABLES, *tables]), SETTINGS, MANIFEST, STUDY, REPORT]
    paths = [folder / name for name in names]
    refuse_overwriting(paths, inputs)
    prepare_folder(folder)
    refuse_foreign(paths, _written_earlier(folder, settings))
    refuse_locked([*paths, *(folder / name for name in listed_files(read_manifest(folder)))])


def table_writers(tables: Mapping[str, Table]) -> dict[str, Writer]:
    return {name: partial(write_table, tables[Path(name).stem]) for name in files_of_tables(tables)}


@contextmanager
def writing_early(
    folder: Path, workers: int | None
) -> Iterator[Callable[[Mapping[str, Writer]], dict[str, Writer]]]:
    """Gives a function that begins files on a spare core, while later stages leave it idle.

    That returns writers which put them in their place. Use it only while holding the folder.
    """
    early, pool = folder / CACHE / "early", ThreadPoolExecutor(1)
    begun: dict[str, Future[None]] = {}

    def draft(name: str, write: Writer) -> None:
        early.mkdir(exist_ok=True)
        write(early / name)

    def finish(name: str, write: Writer, path: Path) -> None:
        # What failed early is tried again, so that the error names the file that the user knows.
        if name in begun and not begun[name].cancel():
            with suppress(InputError, OSError):
                begun[name].result()
                (early / name).replace(path)
                return
        write(path)

    def begin(writers: Mapping[str, Writer]) -> dict[str, Writer]:
        if (workers or available_cores()) > 1:
            begun.update(
                {n: pool.submit(draft, n, w) for n, w in writers.items() if n not in begun}
            )
        return {name: partial(finish, name, write) for name, write in writers.items()}

    shutil.rmtree(early, ignore_errors=True)
    patient = True
    try:
        yield begin
    except KeyboardInterrupt:
        patient = False
        raise
    finally:
        pool.shutdown(wait=patient, cancel_futures=True)
        shutil.rmtree(early, ignore_errors=True)


def write_results(
    folder: Path,
    writers: Mapping[str, Writer],
    settings: Settings,
    manifest: dict[str, Any],
    inputs: Iterable[Path] = (),
    workers: int | None = 1,
) -> dict[str, Any]:
    """Write the files, and return the manifest with their checksums.

    Files of earlier results that have no successor are removed, unless they are `inputs`.
    """
    drafts, inputs = folder / DRAFTS, list(inputs)
    refuse_overwriting((folder / name for name in writers), inputs)
    finish_replacing(folder)
    prepare_folder(drafts)
    try:
        # From the last, since a spare core may be at work on the first.
        for name in reversed(list(writers)):
            writers[name](drafts / name)
        # The file may be the very one that the user gave, with their comments in it.
        if not _holds(folder / SETTINGS, settings):
            write_settings(settings, drafts / SETTINGS)
        digests = map_in_threads(file_digest, [drafts / name for name in writers], workers)
        manifest = manifest | {"files": dict(zip(writers, digests, strict=True))}
        sources, earlier = {path.resolve() for path in inputs}, listed_files(read_manifest(folder))
        spared = {name: "input" for name in earlier if (folder / name).resolve() in sources}
        ours, paths = _written_earlier(folder, settings), [*writers, SETTINGS, MANIFEST]
        refuse_foreign(
            (folder / name for name in paths),
            lambda path: ours(path) or is_copy(path, drafts / path.name),
        )
        refuse_locked(folder / name for name in sorted({*paths, *earlier} - {*spared}))
        _write_json(spared, drafts / _SPARED)
        _write_json(manifest, drafts / MANIFEST)
    except InputError as error:
        if Path(error.source).parent != drafts:
            raise
        remedy = f"{error.remedy}. Earlier results here are untouched"
        raise InputError(folder / Path(error.source).name, error.cause, remedy) from error
    finally:
        finish_replacing(folder)
    if (store := Cache(folder)).holds_work():
        with suppress(InputError):  # The results are complete without it.
            store.store("", _WRITTEN, _WRITTEN, Outcome(None, manifest["files"]))
    return manifest


def finish_replacing(folder: Path) -> None:
    """Move complete drafts into place, and drop incomplete ones."""
    drafts = folder / DRAFTS
    try:
        if manifest := read_json(drafts / MANIFEST):
            # The old manifest goes last, since it alone tells which files have no successor.
            kept = {*listed_files(manifest), *read_json(drafts / _SPARED)}
            stale = [
                name for name in listed_files(read_json(folder / MANIFEST)) if name not in kept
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


def _written_earlier(folder: Path, settings: Settings) -> IsOurs:
    """The manifest tells. If that was lost, the cache still knows the files by their checksums."""
    manifest, kept = read_manifest(folder), Cache(folder).load("", _WRITTEN, _WRITTEN)
    names, digests = listed_files(manifest), kept.summary if kept else {}
    holds_results = any((folder / name).exists() for name in digests)
    has_manifest = "format_version" in manifest and "isotrace_version" in manifest

    def is_ours(path: Path) -> bool:
        if path.name == SETTINGS:  # One that holds these settings is left as it is.
            ours = head_of(path).removeprefix(BOM_UTF8).startswith(SETTINGS_MARK.encode())
            return (ours and (has_manifest or holds_results)) or _holds(path, settings)
        if path.name == MANIFEST:
            return has_manifest or (holds_results and not manifest)
        return (has_manifest and path.name in names) or file_digest(path) == digests.get(path.name)

    return is_ours


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


@cache
def _lock(path: Path) -> BaseFileLock:
    """The same object each time, which lets a thread that holds it take it again."""
    return FileLock(path)


def _write_json(content: object, path: Path) -> None:
    with write_whole(path) as handle:
        handle.write(json.dumps(content, indent=2, allow_nan=False).encode() + b"\n")


def _holds(path: Path, settings: Settings) -> bool:
    with suppress(InputError):
        return load_settings(path) == settings
    return False
