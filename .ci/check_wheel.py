"""Install isotrace in a clean environment, and run the commands of the guides there.

The commands run in another folder, with the network closed and the installation read-only. They
include the three demos.
"""

import argparse
import glob
import os
import re
import shlex
import stat
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BIN = "Scripts" if os.name == "nt" else "bin"
# A guide that goes on from another runs after it, in the same folder.
SEQUELS = {"guide-targets.md": "guide-label-free.md"}
# Python runs this as it starts. No `except` in a library can hide the exit.
CLOSED_NETWORK = """
import os, sys

def refuse(event, details):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto"):
        print("isotrace reached for the network:", details, file=sys.stderr, flush=True)
        os._exit(99)

sys.addaudithook(refuse)
"""


def call(*command: object, **how: object) -> None:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **how)
    if done.returncode:
        raise SystemExit(f"{command} gave {done.returncode}:\n{done.stdout}{done.stderr}")


def install(environment: Path, source: str | None) -> None:
    call(sys.executable, "-m", "venv", environment)
    pip = environment / BIN / "python", "-m", "pip"
    if source is None:
        call(*pip, "wheel", "--no-deps", "--wheel-dir", environment, ROOT)
        source = str(next(environment.glob("isotrace-*.whl")))
    # Users have no compiler.
    call(*pip, "install", "--only-binary", ":all:", "--no-binary", "isotrace", source)


def follow(guide: Path, scratch: Path, environment: Path) -> None:
    folder = scratch / f"données {guide.stem}"
    folder.mkdir()
    variables = os.environ | {"PYTHONPATH": str(scratch / "closed")}
    pages = [guide, *(guide.with_name(name) for name in SEQUELS if SEQUELS[name] == guide.name)]
    text = "".join(page.read_text("utf-8") for page in pages)
    blocks = re.findall(r"```console\n(.*?)```", text, re.DOTALL)
    for line in "".join(blocks).splitlines():
        print(line, flush=True)
        program, *words = shlex.split(line)
        found = (sorted(glob.glob(word, root_dir=folder)) or [word] for word in words)  # noqa: PTH207
        arguments = [match for matches in found for match in matches]
        call(environment / BIN / program, *arguments, cwd=folder, env=variables)
    if not any(folder.glob("*/report.html")):
        raise SystemExit(f"The commands of {guide.name} wrote no report")


@contextmanager
def read_only(folder: Path) -> Iterator[None]:
    def times() -> dict[Path, int]:
        return {path: path.lstat().st_mtime_ns for path in folder.rglob("*")}

    before = times()
    modes = {path: path.stat().st_mode for path in before if not path.is_symlink()}
    for path, mode in modes.items():
        path.chmod(mode & ~stat.S_IWUSR)
    try:
        yield
    finally:
        for path, mode in modes.items():
            path.chmod(mode)
    # Permissions do not bind an administrator.
    if changed := times().items() ^ before.items():
        raise SystemExit(f"The installation was written to: {sorted(changed)[:5]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", nargs="?", help="what to install; by default a wheel built here")
    parser.add_argument("--keep", type=Path, help="a new folder in which the environment stays")
    given = parser.parse_args()
    # MALDI and LC-MS compile different kernels, so those two start together.
    guides = sorted((ROOT / "docs").glob("guide-*.md"), key=lambda path: "labelled" in path.name)
    firsts = [guide for guide in guides if guide.name not in SEQUELS]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        environment = (given.keep or scratch / "environment").absolute()
        environment.mkdir(parents=True)
        install(environment, given.source)
        (scratch / "closed").mkdir()
        (scratch / "closed" / "sitecustomize.py").write_text(CLOSED_NETWORK)
        with read_only(environment), ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda guide: follow(guide, scratch, environment), firsts))
    print(f"The commands of {len(guides)} guides work on Python {sys.version.split()[0]}.")


if __name__ == "__main__":
    main()
