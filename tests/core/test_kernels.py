"""The kernel cache, in a copy of the package whose source a test may edit."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import isotrace
from isotrace.core import kernels

PROBE = """
from isotrace.core.kernels import kernel
from isotrace.core.probe_value import VALUE

@kernel
def probe():
    return VALUE
"""
CALL = """
from isotrace.core.kernels import when_compiling
from isotrace.core.probe import probe
with when_compiling(lambda: print("compiling")):
    print(probe())
"""


@pytest.fixture
def call(tmp_path):
    core = shutil.copytree(Path(isotrace.__file__).parent, tmp_path / "isotrace") / "core"
    (core / "probe.py").write_text(PROBE)

    def call(value, cache):
        (core / "probe_value.py").write_text(f"VALUE = {value}")
        environment = os.environ | {"ISOTRACE_CACHE": str(tmp_path / cache)}
        command = [sys.executable, "-B", "-c", CALL]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return call


def test_a_kernel_is_cached_until_a_module_that_it_imports_changes(call):
    assert call(1, "cache") == ["compiling", "1"]
    assert call(1, "cache") == ["1"]
    assert call(2, "cache") == ["compiling", "2"]


def test_kernels_run_where_no_cache_can_be_written(call, tmp_path):
    (tmp_path / "file").touch()
    assert call(3, "file/cache") == ["compiling", "3"]


def test_only_kernels_that_were_long_unused_are_pruned(tmp_path, monkeypatch):
    monkeypatch.setenv("ISOTRACE_CACHE", str(tmp_path))
    folder_of = kernels._cache_folder.__wrapped__  # As a new process would ask.
    old, recent = (tmp_path / f"kernels-{digit * 16}" for digit in "01")
    used = folder_of("isotrace.signal.wavelets")
    for folder in (old, recent, used, tmp_path / "kernels-of-the-user"):
        (folder / "inner").mkdir(parents=True)
        os.utime(folder, None if folder == recent else (1e9, 1e9))
    assert folder_of("isotrace.signal.wavelets") == used
    kernels.prune_kernels()
    assert set(tmp_path.iterdir()) == {recent, used, tmp_path / "kernels-of-the-user"}
