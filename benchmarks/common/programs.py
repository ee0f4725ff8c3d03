"""Other processes and optional libraries: running them, and skipping without them."""

import shutil
import subprocess
import sys
from importlib.util import find_spec

from benchmarks.common.printing import skip

ISOTRACE = [sys.executable, "-m", "isotrace"]


def output_of(command: list[object], **options: object) -> str:
    words = list(map(str, command))
    done = subprocess.run(words, capture_output=True, text=True, check=False, **options)
    if done.returncode:
        raise SystemExit(f"{command} failed:\n{done.stderr}")
    return done.stdout


def require_modules(*names: str) -> None:
    for name in names:
        if not find_spec(name):
            skip(f"{name} is not installed. It comes with the extra `bench`.")


def r_version(package: str) -> str | None:
    if not shutil.which("Rscript"):
        return None
    command = ["Rscript", "-e", f"cat(format(packageVersion('{package}')))"]
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout or None


def require_r(*packages: str) -> None:
    for package in packages:
        if not r_version(package):
            skip(f"R with its package {package} is not installed.")
