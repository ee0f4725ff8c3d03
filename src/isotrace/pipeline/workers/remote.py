"""The worker's side of a cluster: making sure of the code and the files, then doing the task."""

import hashlib
import os
import pickle
import socket
from collections.abc import Mapping
from pathlib import Path

from isotrace.core.errors import InputError
from isotrace.pipeline.store.cache import key_of

SAME_INSTALLATION = (
    "Start the workers anew from the environment in which you run isotrace, so that both have "
    "the same isotrace, NumPy, Numba, Polars and SciPy"
)
_GLIMPSE_BYTES = 1 << 14


def perform(version: str, glimpses: Mapping[str, str], call: bytes) -> bytes:
    """The pickled outcome of a pickled call, which is not unpacked by other code than its own."""
    worker = f"the worker on {socket.gethostname()}"
    if key_of() != version:
        raise InputError("--scheduler", f"{worker} has another version", SAME_INSTALLATION)
    for path, expected in glimpses.items():
        if (seen := glimpse(Path(path))) != expected:
            raise InputError(
                path,
                f"{worker} sees another file there" if seen else f"{worker} cannot read it",
                "Keep the inputs on a disk that all computers share, under the same path",
            )
    return pickle.dumps(pickle.loads(call)(), pickle.HIGHEST_PROTOCOL)


def glimpse(path: Path) -> str:
    """A file's size and both its ends, which every computer sees alike. Empty if unreadable."""
    try:
        with path.open("rb") as handle:
            head, size = handle.read(_GLIMPSE_BYTES), handle.seek(0, os.SEEK_END)
            handle.seek(max(size - _GLIMPSE_BYTES, 0))
            return f"{size} {hashlib.sha256(head + handle.read()).hexdigest()}"
    except OSError:
        return ""
