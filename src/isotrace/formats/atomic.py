"""Files are written whole or not at all."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from isotrace.core.errors import InputError


@contextmanager
def write_whole(path: str | PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only if the block ends without an error."""
    # Following a link updates the file that it points to, as an ordinary write would.
    target = Path(os.path.realpath(path))
    # A short name of its own, since the target's may already be as long as Windows allows.
    draft = target.parent / f".{os.urandom(6).hex()}.part"
    try:
        if target.is_dir():
            raise InputError(path, "this is a folder", "Give the name of a file to write")
        if target.exists() and not target.is_file():
            raise InputError(path, "this is not an ordinary file", "Give another name to write to")
        # Not tempfile: its files are private to their owner, and results are shared.
        with draft.open("xb") as handle:
            yield handle
            handle.flush()
            os.fsync(handle.fileno())
        draft.replace(target)
    except OSError as error:
        raise _explain(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_bytes(content: bytes | memoryview, path: str | PathLike[str]) -> None:
    with write_whole(path) as handle:
        handle.write(content)


def _explain(path: str | PathLike[str], error: OSError) -> InputError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return InputError(path, "the disk is full", "Free some space, or write to another disk")
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return InputError(path, "its folder does not exist", "Create the folder, or choose another")
    if isinstance(error, PermissionError):
        return InputError(
            path,
            "permission to write it was denied",
            "Close the file if it is open in Excel or another program, or choose another folder",
        )
    return InputError(
        path, f"it cannot be written ({error.strerror or error})", "Choose another name or folder"
    )
