"""One process at a time writes a result folder."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from isotrace.core.errors import InputError
from isotrace.formats.paths import prepare_folder
from isotrace.pipeline.store.cache import Cache
from isotrace.pipeline.store.file_states import CACHE
from isotrace.pipeline.store.folder import finish_replacing

_LOCK = "lock"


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


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


@cache
def _lock(path: Path) -> BaseFileLock:
    """The same object each time, which lets a thread that holds it take it again."""
    return FileLock(path)
