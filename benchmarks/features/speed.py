"""`isotrace detect` as a whole process, side by side with bare decoding and with peers."""

import argparse
import base64
import re
import tempfile
import zlib
from functools import partial
from pathlib import Path

from benchmarks.common.data import YEAST, require_data
from benchmarks.common.derived_runs import tiled_run
from benchmarks.common.finders import FINDERS, add_finders, finder_command, require_finders
from benchmarks.common.printing import table
from benchmarks.common.programs import ISOTRACE
from benchmarks.common.timing import COST_COLUMNS, Cost, in_turns, time_call, time_command


def time_decoding(path: Path) -> Cost:
    """Base64 and zlib alone, on one thread, of text that is already in memory."""
    arrays = re.findall(rb"<binary>([^<]+)", path.read_bytes())
    return time_call(lambda: sum(len(zlib.decompress(base64.b64decode(one))) for one in arrays))[0]


def measure(folder: Path, points: float, rounds: int, peers: list[str]) -> None:
    def detect(run: Path) -> Cost:
        command = [*ISOTRACE, "detect", run, "-o", folder / "features.tsv"]
        return time_command(command, ISOTRACE_CACHE=str(folder / "cache"))

    small, large = tiled_run(folder, points / 10), tiled_run(folder, points)
    size, first = f"{points / 1e6:g} M points", detect(YEAST)
    jobs = {
        "`isotrace --help`": partial(time_command, [*ISOTRACE, "--help"]),
        f"Base64 and zlib alone, {size}": partial(time_decoding, large),
        f"`detect`, {points / 1e7:g} M points": partial(detect, small),
        f"`detect`, {size}": partial(detect, large),
    }
    costs = in_turns(jobs, rounds)
    theirs = {
        f"{FINDERS[peer]}, {size}": time_command(finder_command(peer, large, folder / "p"))
        for peer in peers
    }
    rows = {"First `detect`, compiling": first} | costs | theirs
    title = f"Median of {rounds} rounds; the first `detect` and each peer once"
    table(title, {"": ""} | COST_COLUMNS, [(name, *cost) for name, cost in rows.items()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_finders(parser, ["openms-multiplex"])  # the fastest
    parser.add_argument("--points", type=float, default=20e6)
    parser.add_argument("--rounds", type=int, default=3)
    asked = parser.parse_args()
    require_data()
    require_finders(asked.peers)
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), asked.points, asked.rounds, asked.peers)


if __name__ == "__main__":
    main()
