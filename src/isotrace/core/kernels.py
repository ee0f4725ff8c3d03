"""How Numba kernels are compiled and cached.

Numba's own cache misses an edit to a function that a kernel calls from another file, and would
then run stale code. So the cache folder is named after the source of the kernel's module and
of every module of ours that it imports, however indirectly.
"""

import hashlib
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

UNUSED_S = 30 * 86_400  # Another installation may share the cache, and be used now and then.

_OWN_IMPORT = re.compile(rb"^from (isotrace[\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, and free of the GIL."""
    folder = _cache_folder(function.__module__)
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
    jit = numba.njit(
        error_model="numpy",
        _nrt=False,
        no_cfunc_wrapper=True,
        no_cpython_wrapper=True,
        forceinline=True,
    )
    return cast(Function, jit(function))


@contextmanager
def when_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` whenever a kernel is not in the cache and has to be compiled."""
    listener = type(
        "Listener",
        (event.Listener,),
        {"on_start": lambda self, event: notify(), "on_end": lambda self, event: None},
    )
    with event.install_listener("numba:compile", listener()):
        yield


def cache_root() -> Path:
    if chosen := os.environ.get("ISOTRACE_CACHE"):
        return Path(chosen)
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    return Path(os.environ.get(variable) or Path.home() / ".cache") / "isotrace"


def prune_kernels() -> None:
    """Remove the kernels that no program has loaded for long, as those of earlier versions."""
    with suppress(OSError, RuntimeError):
        for folder in cache_root().glob("kernels-" + "[0-9a-f]" * 16):
            if time.time() - folder.stat().st_mtime > UNUSED_S:
                shutil.rmtree(folder, ignore_errors=True)


@cache
def _source(module: str) -> bytes:
    path = Path(__file__).parents[2].joinpath(*module.split("."))
    files = sorted(path.glob("*.py")) if path.is_dir() else [path.with_suffix(".py")]
    return b"".join(file.read_bytes() for file in files)


@cache
def _cache_folder(module: str) -> Path | None:
    modules, digest = [module], hashlib.sha256()
    for name in modules:  # grows as imports are found
        digest.update(_source(name))
        imported = dict.fromkeys(found.decode() for found in _OWN_IMPORT.findall(_source(name)))
        modules += [other for other in imported if other not in modules]
    try:
        folder = cache_root() / f"kernels-{digest.hexdigest()[:16]}"
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None  # No home folder, or a read-only one: compile each time.
    with suppress(OSError):
        os.utime(folder)  # In use, so not to be pruned.
    return folder
