"""Run the benchmarks, and put their figures into docs/benchmarks.md.

Name benchmarks, subjects or groups to run only those. A benchmark that lacks its data or its peer
keeps its earlier figures. So does one that fails, which makes the exit status 1.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import time
from datetime import date
from importlib import metadata
from pathlib import Path

import psutil

from benchmarks.common.printing import ABSENT
from benchmarks.common.programs import r_version
from isotrace.core.threads import available_cores

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"
# Each is a module of this package, and a place on the page.
GROUPS = {
    "accuracy": [
        "features.public",
        "features.simulated",
        "features.realism",
        "maldi.peaks",
        "maldi.calibration",
        "maldi.series",
        "denoising.dilution",
        "denoising.accuracy",
        "quality.accuracy",
        "pairs.public",
        "pairs.simulated",
        "pairs.icat",
        "matching.alignment",
        "matching.public",
        "matching.simulated",
        "stats.spike_ins",
        "stats.agreement",
        "stats.faults",
        "stats.battery",
        "stats.targets",
        "report.verdict",
        "viewer.estimates",
    ],
    "speed": [
        "features.speed",
        "reading.spectra",
        "reading.tables",
        "maldi.speed",
        "denoising.speed",
        "quality.speed",
        "matching.speed",
        "stats.speed",
        "scale.reruns",
        "scale.cohort",
        "report.size",
        "viewer.zoom",
    ],
}
NAMES = [name for group in GROUPS.values() for name in group]
LIBRARIES = ("isotrace", "numpy", "scipy", "numba", "polars", "pyopenms", "pyteomics", "PyWavelets")
R_LIBRARIES = ("MALDIquant", "limma", "samr")
_BLOCK = re.compile(r"^<!-- (?!end )(\S+) -->\n((?:(?!<!--).*\n)*)<!-- end -->$", re.MULTILINE)


def blocks(page: str) -> dict[str, re.Match]:
    return {block[1]: block for block in _BLOCK.finditer(page)}


def put(page: str, name: str, text: str) -> str:
    """The page with new text between one pair of markers."""
    if name not in blocks(page):
        raise SystemExit(f"The page has no '<!-- {name} -->' with its '<!-- end -->'.")
    start, end = blocks(page)[name].span(2)
    tidy = re.sub(r"\n{3,}", "\n\n", text.strip())
    return f"{page[:start]}\n{tidy}\n\n{page[end:]}"


def processor() -> str:
    listing = Path("/proc/cpuinfo")
    named = listing.exists() and re.search(r"model name\s*: (.+)", listing.read_text("utf-8"))
    model = named[1] if named else platform.processor() or platform.machine()
    return f"{available_cores()} cores of {model}"


def machine() -> str:
    installed = {found.name: found.version for found in metadata.distributions()}
    versions = {"Python": platform.python_version()} | {n: installed.get(n) for n in LIBRARIES}
    versions |= {name: r_version(name) for name in R_LIBRARIES}
    listed = ", ".join(f"{name} {version}" for name, version in versions.items() if version)
    memory_gb = psutil.virtual_memory().total / 1e9
    return f"{processor()}, {memory_gb:.0f} GB of memory, {platform.system()}. {listed}."


def provenance(name: str) -> str:
    hardware = f", {processor()}" if name in GROUPS["speed"] else ""
    return f"*`{name}`, {date.today()}{hardware}.*"


def run(name: str) -> subprocess.CompletedProcess:
    return subprocess.run(
        [sys.executable, "-m", f"benchmarks.{name}"],
        cwd=ROOT,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        check=False,
    )


def save(path: Path, texts: dict[str, str]) -> None:
    page = path.read_text("utf-8")  # only now, as its prose may have been edited meanwhile
    for name, text in texts.items():
        page = put(page, name, text)
    draft = path.with_suffix(".part")
    draft.write_text(page, "utf-8", newline="\n")
    draft.replace(path)


def update(path: Path, names: list[str]) -> list[str]:
    """Save after each benchmark, and return the names of those that failed."""
    failed, described = [], machine()
    for name in names:
        print(f"{name}: ", end="", flush=True)
        start, done = time.perf_counter(), run(name)
        if done.returncode == ABSENT:
            print(f"skipped, and the earlier figures stay. {done.stderr.strip()}")
        elif done.returncode or not done.stdout.strip():
            print(f"FAILED, and the earlier figures stay.\n{done.stderr}")
            failed.append(name)
        else:
            save(path, {name: f"{done.stdout}\n{provenance(name)}", "machine": described})
            print(f"{time.perf_counter() - start:.0f} s")
    return failed


def chosen(words: list[str]) -> list[str]:
    names = []
    for word in words or GROUPS:
        meant = GROUPS.get(word) or [name for name in NAMES if word in (name, name.split(".")[0])]
        if not meant:
            raise SystemExit(f"No benchmark is called {word}. There are:\n{_names()}")
        names += meant
    return list(dict.fromkeys(names))


def _names() -> str:
    return "\n".join(f"{group}: {' '.join(names)}" for group, names in GROUPS.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog=_names())
    parser.add_argument("names", nargs="*", help="by default all")
    if failed := update(PAGE, chosen(parser.parse_args().names)):
        raise SystemExit(f"Failed: {' '.join(failed)}")


if __name__ == "__main__":
    main()
