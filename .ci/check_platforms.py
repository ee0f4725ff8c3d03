"""Check that no compiler is needed on any computer in the README's table. Nothing is installed.

pip takes the newest version of a package even if it has no wheel. So the versions are chosen first
with no regard for wheels, and only then must each have one.
"""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PLATFORMS = {
    "Windows": "x86_64-pc-windows-msvc",
    "Windows on ARM": "aarch64-pc-windows-msvc",
    "Linux": "x86_64-manylinux_2_28",
    "Linux on ARM": "aarch64-manylinux_2_28",
    "Mac with Apple silicon": "aarch64-apple-darwin",
    "Intel Mac": "x86_64-apple-darwin",
}
EXTRAS = ("--extra=mzmlb", "--extra=anndata", "--extra=cluster")


def claims(readme: str) -> list[tuple[str, str]]:
    """Each computer with each version of Python."""
    rows = re.findall(r"^ *\| (.+) \| 3\.(\d+) to 3\.(\d+) \|$", readme, re.MULTILINE)
    return [
        (computer, f"3.{minor}")
        for computers, first, last in rows
        for computer in computers.split(", ")
        for minor in range(int(first), int(last) + 1)
    ]


def fault(computer: str, python: str) -> str:
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--no-header"]
    command += ["--python-platform", PLATFORMS[computer], "--python-version", python]
    how = {"capture_output": True, "text": True, "cwd": ROOT}
    done = subprocess.run([*command, *EXTRAS, "pyproject.toml"], **how)
    if not done.returncode:
        wheels = [*command, "--only-binary", ":all:", "--no-deps", "-"]
        done = subprocess.run(wheels, input=done.stdout, **how)
    return f"{computer}, Python {python}:\n{done.stderr}" if done.returncode else ""


def main() -> None:
    claimed = claims((ROOT / "README.md").read_text("utf-8"))
    if {computer for computer, _ in claimed} != set(PLATFORMS):
        raise SystemExit(f"The README's table must name these computers: {', '.join(PLATFORMS)}")
    with ThreadPoolExecutor(4) as pool:
        faults = "".join(pool.map(lambda claim: fault(*claim), claimed))
    if faults:
        raise SystemExit(faults)
    print(f"Wheels exist for all {len(claimed)} pairs of computer and Python in the README.")


if __name__ == "__main__":
    main()
