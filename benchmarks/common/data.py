"""Where the public data, its scoring tools and the peers are. None is part of the project."""

import gzip
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from benchmarks.common.printing import skip

DATA = Path(os.environ.get("ISOTRACE_DATA", Path(__file__).parents[3] / "shared" / "data"))
YEAST = DATA / "lcms" / "yeast-slice" / "SmallCalibratible_Yeast.mzML.gz"
ISOTRACE = [sys.executable, "-m", "isotrace"]
FINDERS = {
    "biosaur2": "biosaur2",
    "openms-biosaur2": "OpenMS Biosaur2",
    "openms-picked": "OpenMS Picked",
    "openms-multiplex": "OpenMS Multiplex",
}


def require_data() -> None:
    if not DATA.is_dir():
        skip(f"No public data in {DATA}. Set ISOTRACE_DATA.")


def require_modules(*names: str) -> None:
    for name in names:
        if not find_spec(name):
            skip(f"{name} is not installed. It comes with the extra `bench`.")


def require_finders(finders: list[str]) -> None:
    for finder in finders:
        if finder != "biosaur2":
            require_modules("pyopenms")
        elif not shutil.which("biosaur2", path=Path(tool("", finder)[0]).parent):
            skip("biosaur2 is not installed. Set BIOSAUR2_PYTHON to the Python that has it.")


def r_version(package: str) -> str | None:
    if not shutil.which("Rscript"):
        return None
    command = ["Rscript", "-e", f"cat(format(packageVersion('{package}')))"]
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout or None


def require_r(*packages: str) -> None:
    for package in packages:
        if not r_version(package):
            skip(f"R with its package {package} is not installed.")


def tool(name: str, *arguments: object) -> list[str]:
    """The command line of a tool that lies beside the data."""
    # biosaur2 pins an old NumPy, so it needs an environment of its own.
    python = os.environ.get("BIOSAUR2_PYTHON") if "biosaur2" in arguments else None
    return [
        python or sys.executable,
        str(DATA.parent / "tools" / f"{name}.py"),
        *map(str, arguments),
    ]


def output_of(command: list[object], **options: object) -> str:
    words = list(map(str, command))
    done = subprocess.run(words, capture_output=True, text=True, check=False, **options)
    if done.returncode:
        raise SystemExit(f"{command} failed:\n{done.stderr}")
    return done.stdout


def unzip(source: Path, folder: Path) -> Path:
    target = folder / source.stem
    with gzip.open(source) as packed, target.open("wb") as plain:
        shutil.copyfileobj(packed, plain)
    return target


def tiled_run(folder: Path, points: float) -> Path:
    """The public yeast run, repeated along time until it has this many points."""
    require_modules("pyopenms")
    run = folder / f"tiled-{points:.0f}.mzML"
    output_of(tool("make_run", "tile", unzip(YEAST, folder), run, float(points)))
    return run
