"""Telling whether files have changed, without reading them."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

CACHE = ".isotrace-cache"
"""The subfolder by which a result folder is known."""

# A file that is younger than the step of its clock could change again and keep its times.
FINE_STEP_S, COARSE_STEP_S = 0.1, 3.0


class Signature(NamedTuple):
    """Changes whenever the file does. Zeros for one that is not there."""

    size: int = 0
    modified_ns: int = 0
    changed_ns: int = 0
    """On Windows, when it was created."""
    identity: int = 0

    @property
    def age_s(self) -> float:
        return time.time() - max(self.modified_ns, self.changed_ns) / 1e9

    @property
    def telling(self) -> bool:
        """Whether any change from now on would show."""
        times_ns = self.modified_ns, self.changed_ns
        step_s = FINE_STEP_S if all(ns % 10**9 for ns in times_ns) else COARSE_STEP_S
        return all(abs(time.time() - ns / 1e9) > step_s for ns in times_ns)


def signature(path: Path) -> Signature:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return Signature()
    return Signature(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)


def holds_results(folder: Path) -> bool:
    return os.path.isdir(folder / CACHE)  # noqa: PTH112 (Path.is_dir may raise)


def walk(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[tuple[Path, list[Path]]]:
    """Each folder of a tree with its files, less hidden ones and folders of results.

    Raises OSError if the tree cannot be read, unless that is for a subfolder's permissions.
    """
    if (real := folder.resolve()) in above:
        return  # A link that leads back up.
    with os.scandir(folder) as listing:
        entries = sorted((one.name, one.is_dir()) for one in listing if one.name[0] != ".")
    yield folder, [folder / name for name, is_folder in entries if not is_folder]
    for inside in (folder / name for name, is_folder in entries if is_folder):
        if not holds_results(inside):
            with suppress(PermissionError):
                yield from walk(inside, (*above, real))
