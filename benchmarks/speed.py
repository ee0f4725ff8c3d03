"""`isotrace detect` as a whole process, side by side with bare decoding and with a peer.

usage: speed.py [PEER...]     for example: speed.py openms-multiplex
Peak memory comes from wait4, so this needs Linux or macOS.
"""

import base64
import os
import re
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path
from statistics import median

from public_data import ISOTRACE, YEAST, output_of, require_data, tool, unzip

REPEATS = 5


def measure(command: list[object], **environment: str) -> tuple[float, float]:
    """Seconds, and peak memory in GB."""
    start = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | environment,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, usage.ru_maxrss * unit / 1e9


def decoding_time(path: Path) -> float:
    """Base64 and zlib alone, on one thread, of text that is already in memory."""
    arrays = re.findall(rb"<binary>([^<]+)", path.read_bytes())
    start = time.perf_counter()
    for text in arrays:
        zlib.decompress(base64.b64decode(text))
    return time.perf_counter() - start


def main() -> None:
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        source, small, large = unzip(YEAST, folder), folder / "2.mzML", folder / "20.mzML"
        output_of(tool("make_run", "tile", source, small, 2e6))
        output_of(tool("make_run", "tile", source, large, 20e6))

        def detect(run: Path) -> tuple[float, float]:
            command = [*ISOTRACE, "detect", run, "-o", folder / "features.tsv"]
            return measure(command, ISOTRACE_CACHE=str(folder / "cache"))

        print(f"First run, compiling: {detect(source)[0]:.1f} s")
        print(f"--help: {median(measure([*ISOTRACE, '--help'])[0] for _ in range(REPEATS)):.2f} s")
        # In turns, so that a slow spell of the machine strikes all alike. The floor runs in a
        # process of its own, as a child's peak memory starts from its parent's.
        floor_command = [sys.executable, __file__, "--floor", large]
        rounds = [
            (float(output_of(floor_command)), detect(small)[0], *detect(large))
            for _ in range(REPEATS)
        ]
        floor, short, long, memory = map(median, zip(*rounds, strict=True))
        print(f"Decoding 20 M points: {floor:.2f} s")
        print(f"detect, 2 M points: {short:.2f} s")
        print(f"detect, 20 M points: {long:.2f} s, {memory:.2f} GB")
        print(f"  {long / floor:.1f} times decoding, {long / short:.1f} times 2 M points")
        for peer in sys.argv[1:]:
            seconds, memory = measure(tool("peer_features", peer, large, folder / "peer.tsv"))
            print(f"{peer}: {seconds:.0f} s, {memory:.1f} GB, {seconds / long:.1f} times isotrace")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--floor"]:
        print(decoding_time(Path(sys.argv[2])))
    else:
        main()
