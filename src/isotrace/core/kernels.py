"""How Numba kernels are compiled and cached.

Numba's own cache misses an edit to a function that a kernel calls from another file, and would
then run stale code. So the cache folder is named after the source of all kernels together.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels take constants from chemistry/ too, and Numba freezes those into the machine code.
KERNEL_PACKAGES = ("chemistry", "signal", "detect", "match")


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, and free of the GIL."""
    folder = _cache_folder()
    host_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        jit = numba.njit(cache=folder is not None, nogil=True, error_model="numpy")
        return cast(Function, jit(function))
    finally:
        numba.config.CACHE_DIR = host_folder


def inner(function: Function) -> Function:
    """Compile a step of a kernel. It may not allocate.

    In return it does no reference counting, which otherwise costs more than the arithmetic
    when small functions pass tuples of arrays around.
    """
    jit = numba.njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
    return cast(Function, jit(function))


@cache
def _cache_folder() -> Path | None:
    package = Path(__file__).parent.parent
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for name in KERNEL_PACKAGES:
        for source in sorted((package / name).glob("*.py")):
            digest.update(source.read_bytes())
    try:
        folder = _cache_root() / f"kernels-{digest.hexdigest()[:16]}"
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None  # No home folder, or a read-only one: compile each time.
    return folder


def _cache_root() -> Path:
    if chosen := os.environ.get("ISOTRACE_CACHE"):
        return Path(chosen)
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    return Path(os.environ.get(variable) or Path.home() / ".cache") / "isotrace"
