"""Run the benchmarks, and put their figures into docs/benchmarks.md.

Name benchmarks or groups to run only those. A benchmark that lacks its data or its peer keeps its
earlier figures. So does one that fails, which makes the exit status 1.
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

from benchmarks.common.data import FINDERS, r_version
from benchmarks.common.printing import ABSENT, AIM_LINE, MISSED, markdown
from isotrace.core.threads import available_cores

SCRIPTS = Path(__file__).parent
PAGE = SCRIPTS.parent / "docs" / "benchmarks.md"
_PEERS = " ".join(FINDERS)
# The name of each place on the page, and the command that fills it.
GROUPS = {
    "accuracy": {
        "features": f"features.public {_PEERS}",
        "feature-q": "features.simulated",
        "alignment": "matching.alignment",
        "simulator": "features.realism",
        "maldi-peaks": "maldi.peaks",
        "maldi-calibration": "maldi.calibration",
        "maldi-series": "maldi.series",
        "denoise-maps": "denoising.accuracy",
        "denoise-dilution": "denoising.dilution",
        "spike-ins": "stats.spike_ins",
        "limma-samr": "stats.agreement",
        "test-faults": "stats.faults",
        "quality": f"quality.accuracy {_PEERS}",
        "pairs-public": "pairs.public",
        "pairs-simulated": "pairs.simulated",
        "pairs-demo": "pairs.icat",
        "transfer-hidden": "matching.public",
        "transfer-q": "matching.simulated",
        "targets": "stats.targets",
        "verdict": "report.verdict",
        "viewer-estimates": "viewer.estimates",
    },
    "speed": {
        "detect-speed": "features.speed openms-multiplex",
        "reading-speed": "reading.spectra",
        "maldi-speed": "maldi.speed",
        "denoise-speed": "denoising.speed",
        "quality-speed": "quality.speed",
        "transfer-speed": "matching.speed",
        "sam-speed": "stats.speed",
        "table-speed": "reading.tables",
        "resume": "scale.reruns --rounds 3",
        "cohort": "scale.cohort",
        "report": "report.size",
        "viewer": "viewer.zoom",
    },
}
COMMANDS = {name: command for group in GROUPS.values() for name, command in group.items()}
LIBRARIES = ("isotrace", "numpy", "scipy", "numba", "polars", "pyopenms", "pyteomics", "PyWavelets")
R_LIBRARIES = ("MALDIquant", "limma", "samr")
_BLOCK = re.compile(r"^<!-- figures: (\S+) -->\n((?:(?!<!--).*\n)*)<!-- end -->$", re.MULTILINE)
_HEADING = re.compile(r"^#+ (.+)$", re.MULTILINE)


def blocks(page: str) -> dict[str, re.Match]:
    return {block[1]: block for block in _BLOCK.finditer(page)}


def put(page: str, name: str, text: str) -> str:
    """The page with new text between one pair of markers."""
    if name not in blocks(page):
        raise SystemExit(f"The page has no '<!-- figures: {name} -->' with its '<!-- end -->'.")
    start, end = blocks(page)[name].span(2)
    tidy = re.sub(r"\n{3,}", "\n\n", text.strip())
    return f"{page[:start]}\n{tidy}\n\n{page[end:]}"


def anchor(heading: str) -> str:
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def list_of_aims(page: str) -> str:
    """Every aim that the page's figures state, the missed ones first."""
    rows, unmeasured = [], []
    for name, block in blocks(page).items():
        if name in COMMANDS:
            heading = _HEADING.findall(page, 0, block.start())[-1]
            link = f"[{heading}](#{anchor(heading)})"
            rows += [
                (aim["verdict"], link, aim["what"], aim["wanted"], aim["measured"])
                for aim in AIM_LINE.finditer(block[2])
            ]
            if not block[2].strip():
                unmeasured.append(link)
    rows.sort(key=lambda row: row[0] != MISSED)
    missed = sum(row[0] == MISSED for row in rows)
    text = f"Of {len(rows)} measured aims, {len(rows) - missed} are met and **{missed} missed**."
    if unmeasured:
        text += f" Not measured yet: {', '.join(dict.fromkeys(unmeasured))}."
    columns = dict.fromkeys(("Result", "Section", "What", "Aim", "Measured"), "")
    return f"{text}\n\n{markdown(columns, rows)}"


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


def run(name: str) -> subprocess.CompletedProcess:
    script, *arguments = COMMANDS[name].split()
    return subprocess.run(
        [sys.executable, "-m", f"benchmarks.{script}", *arguments],
        cwd=SCRIPTS.parent,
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
    draft.write_text(put(page, "aims", list_of_aims(page)), "utf-8", newline="\n")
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
            source = f"*`python -m benchmarks.{COMMANDS[name]}`, {date.today()}, {processor()}.*"
            save(path, {name: f"{done.stdout}\n{source}", "machine": described})
            print(f"{time.perf_counter() - start:.0f} s")
            for aim in AIM_LINE.finditer(done.stdout):
                print(f"  {aim[0]}")
    return failed


def chosen(words: list[str]) -> list[str]:
    names = [name for word in words or GROUPS for name in GROUPS.get(word, [word])]
    if unknown := [name for name in names if name not in COMMANDS]:
        raise SystemExit(f"No benchmark is called {unknown[0]}. There are:\n{_names()}")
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
