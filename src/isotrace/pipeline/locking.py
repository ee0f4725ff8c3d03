"""One process at a time writes a result folder."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from isotrace.core.errors import InputError
from isotrace.pipeline.cache import CACHE, Cache
from isotrace.pipeline.inputs import prepare_folder
from isotrace.pipeline.results import finish_replacing


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Lock a result folder, and tidy what a process that died there left. Calls may nest.

    The lock is the operating system's, so it ends with its process however that ends.
    """
    prepare_folder(folder)
    prepare_folder(store := folder / CACHE)
    lock = _lock(store.resolve() / "lock")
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
    try:
        if lock.lock_counter == 1:
            finish_replacing(folder)
            for unfinished in store.glob(".*.part"):
                unfinished.unlink()
        yield
    finally:
        lock.release()
        # A command that failed at once leaves nothing behind.
        if not lock.is_locked and not Cache(folder).holds_work():
            with suppress(OSError):
                for leftover in store.iterdir():
                    leftover.unlink()
                store.rmdir()


@cache
def _lock(path: Path) -> BaseFileLock:
    """The same object each time, which lets a thread that holds it take it again."""
    return FileLock(path)
