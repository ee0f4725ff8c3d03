"""SAM beside samr on one simulated matrix, and then alone at full size."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common.printing import table
from benchmarks.common.programs import ISOTRACE, require_r
from benchmarks.common.timing import COST_COLUMNS, Cost, time_command
from benchmarks.stats.matrices import Case, in_r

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


def time_compare(logs: np.ndarray, design: pl.DataFrame, permutations: int) -> Cost:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        matrix = pl.DataFrame(np.exp2(logs).round(), design["run"].to_list()).with_row_index("id")
        matrix.write_csv(folder / "matrix.tsv", separator="\t")
        design.select("run", "condition").write_csv(folder / "design.csv")
        options = f"--design design.csv -o out.tsv -q --method sam --permutations {permutations}"
        return time_command([*ISOTRACE, "compare", "matrix.tsv", *options.split()], folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000)
    parser.add_argument("--full-rows", type=int, default=100_000)
    parser.add_argument("--permutations", type=int, default=1000)
    args = parser.parse_args()
    require_r("samr")
    time_compare(*CASE.draw(100, 0)[:2], 10)  # compiles
    logs, design, _ = CASE.draw(args.rows, 0)
    theirs = Cost(*in_r(SAMR % args.permutations, logs, design).row(0))
    small = time_compare(logs, design, args.permutations)
    full = time_compare(*CASE.draw(args.full_rows, 0)[:2], args.permutations)
    table(
        f"SAM on {len(design)} simulated samples, with {args.permutations:,} permutations",
        {"": "", "Rows": ""} | COST_COLUMNS,
        [
            ("samr", args.rows, *theirs),
            ("`isotrace compare`", args.rows, *small),
            ("`isotrace compare`", args.full_rows, *full),
        ],
    )


if __name__ == "__main__":
    main()
