"""`isotrace detect` as a whole process, side by side with bare decoding and with peers."""

import argparse
import base64
import re
import tempfile
import zlib
from functools import partial
from pathlib import Path

from benchmarks.common.data import (
    FINDERS,
    ISOTRACE,
    YEAST,
    require_data,
    require_finders,
    tiled_run,
    tool,
)
from benchmarks.common.printing import aim, table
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
        f"Base64 and zlib decoding alone, {size}": partial(time_decoding, large),
        f"`isotrace detect`, {points / 1e7:g} M points": partial(detect, small),
        f"`isotrace detect`, {size}": partial(detect, large),
    }
    costs = in_turns(jobs, rounds)
    helping, floor, short, long = costs.values()
    theirs = {
        f"{FINDERS[peer]}, {size}": time_command(tool("peer_features", peer, large, folder / "p"))
        for peer in peers
    }
    rows = {"The first `detect`, which compiles": first} | costs | theirs
    title = f"The median of {rounds} rounds; the first `detect` and each peer once"
    table(title, {"": ""} | COST_COLUMNS, [(name, *cost) for name, cost in rows.items()])
    aim(f"`detect` on {size}, over decoding alone", long.wall_s / floor.wall_s, ".1f", at_most=10)
    if theirs:
        faster = min(cost.wall_s for cost in theirs.values()) / long.wall_s
        aim(f"`detect` on {size}, times as fast as the fastest peer", faster, ".1f", at_least=15)
    aim(f"`detect` on {size}, GB", long.peak_gb, ".2f", at_most=1)
    aim("Ten times the points, times as long", long.wall_s / short.wall_s, ".1f", at_most=11)
    aim("`isotrace --help`, seconds", helping.wall_s, ".2f", at_most=0.3)
    aim("The first `detect`, which compiles, seconds", first.wall_s, ".0f", below=45)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", nargs="*", help=f"of {', '.join(FINDERS)}")
    parser.add_argument("--points", type=float, default=20e6)
    parser.add_argument("--rounds", type=int, default=3)
    asked = parser.parse_args()
    require_data()
    require_finders(asked.peers)
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), asked.points, asked.rounds, asked.peers)


if __name__ == "__main__":
    main()
