"""SAM beside samr on one simulated matrix, and then alone at full size. The first needs R.

python benchmarks/compare_speed.py [--rows 20000] [--full-rows 100000] [--permutations 1000]
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from compare_cases import HAVE_R, Case, in_r
from public_data import ISOTRACE

CASE = Case((50, 50), change=0.3)
# Only samr's own work is timed; ours includes starting up, reading and writing.
SAMR = """
suppressMessages(library(samr))
data <- list(x = y, y = as.integer(design$condition), logged2 = TRUE)
spent <- system.time({
  fit <- samr(data, "Two class unpaired", nperms = %d, random.seed = 1)
  samr.compute.delta.table(fit)
})
result <- data.frame(wall = spent[["elapsed"]], cpu = spent[[1]] + spent[[2]])
"""


def time_command(logs: np.ndarray, design: pl.DataFrame, permutations: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        matrix = pl.DataFrame(np.exp2(logs).round(), design["run"].to_list()).with_row_index("id")
        matrix.write_csv(folder / "matrix.tsv", separator="\t")
        design.select("run", "condition").write_csv(folder / "design.csv")
        options = f"--design design.csv -o out.tsv -q --method sam --permutations {permutations}"
        # Through a small parent, since a child's peak memory starts at its parent's size.
        command = [*ISOTRACE, "compare", "matrix.tsv", *options.split()]
        start = time.perf_counter()
        report = subprocess.run(
            [ISOTRACE[0], "-c", MEASURE, *command], cwd=folder, check=True, stdout=subprocess.PIPE
        )
        wall = time.perf_counter() - start
    cpu, peak_kb = map(float, report.stdout.split())
    print(
        f"isotrace, {len(logs):,} rows: {wall:.1f} s, {cpu:.1f} s of processor time, "
        f"{peak_kb / 1e6:.2f} GB"
    )
    return wall, cpu


MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000)
    parser.add_argument("--full-rows", type=int, default=100_000)
    parser.add_argument("--permutations", type=int, default=1000)
    args = parser.parse_args()
    print(f"100 samples, {args.permutations} permutations, {os.cpu_count()} cores")
    if HAVE_R and args.rows:
        logs, design, _ = CASE.draw(args.rows, 0)
        wall, cpu = time_command(logs, design, args.permutations)
        their_wall, their_cpu = in_r(SAMR % args.permutations, logs, design).row(0)
        print(f"samr: {their_wall:.1f} s, {their_cpu:.1f} s of processor time")
        print(f"Times as fast: {their_wall / wall:.1f}; by processor time {their_cpu / cpu:.1f}")
    if args.full_rows:
        time_command(*CASE.draw(args.full_rows, 0)[:2], args.permutations)


if __name__ == "__main__":
    main()
