"""Where the public data and its scoring tools are. Neither is part of the project."""

import gzip
import os
import shutil
import subprocess
import sys
from pathlib import Path

DATA = Path(os.environ.get("ISOTRACE_DATA", Path(__file__).parents[2] / "shared" / "data"))
YEAST = DATA / "lcms" / "yeast-slice" / "SmallCalibratible_Yeast.mzML.gz"
ISOTRACE = [sys.executable, "-m", "isotrace"]


def require_data() -> None:
    if not DATA.is_dir():
        print(f"Skipped: no public data in {DATA}. Set ISOTRACE_DATA.")
        raise SystemExit


def tool(name: str, *arguments: object) -> list[str]:
    """The command line of a tool that lies beside the data."""
    # biosaur2 pins an old NumPy, so it needs an environment of its own.
    python = os.environ.get("BIOSAUR2_PYTHON") if "biosaur2" in arguments else None
    return [
        python or sys.executable,
        str(DATA.parent / "tools" / f"{name}.py"),
        *map(str, arguments),
    ]


def output_of(command: list[object]) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"{command} failed:\n{done.stderr}")
    return done.stdout


def unzip(source: Path, folder: Path) -> Path:
    target = folder / source.stem
    with gzip.open(source) as packed, target.open("wb") as plain:
        shutil.copyfileobj(packed, plain)
    return target
