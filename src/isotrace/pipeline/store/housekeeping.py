"""Removing the compiled kernels of earlier versions from the user's cache folder."""

import os
import re
import shutil
import sys
import time
from contextlib import suppress

from isotrace.core.kernels import _cache_folder, cache_root, kernel

UNUSED_S = 30 * 86_400  # Another installation may share the folder, and be used now and then.
_KERNELS = re.compile(r"kernels-[0-9a-f]{16}")


def mark_kernels_in_use() -> None:
    for name, module in list(sys.modules.items()):
        has_kernels = name.startswith("isotrace.") and vars(module).get("kernel") is kernel
        if has_kernels and name != __name__ and (folder := _cache_folder(name)):
            with suppress(OSError):
                os.utime(folder)


def prune_kernels() -> None:
    with suppress(OSError, RuntimeError):
        for folder in cache_root().iterdir():
            if _KERNELS.fullmatch(folder.name) and time.time() - folder.stat().st_mtime > UNUSED_S:
                shutil.rmtree(folder, ignore_errors=True)
