"""Processor time of the forgiving table reader, beside a bare Polars read of the same file."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from figures import table
from timing import time_call

from isotrace.formats.tables.reader import read_table

SAMPLES, EVIDENCE_COLUMNS, WANTED = 100, 60, 10
COLUMNS = {"Table": "", "MB": ".0f", "isotrace": ".2f", "Polars": ".2f", "Over Polars": ".1f"}


def compare(name: str, path: Path, numeric: list[str], **dialect) -> tuple:
    def ours() -> object:
        read = read_table(path, ["id"], only=["id", *numeric])
        return [read.numbers(heading) for heading in numeric]

    own = time_call(ours)[0].cpu_s
    bare = time_call(pl.read_csv, path, columns=["id", *numeric], **dialect)[0].cpu_s
    return name, path.stat().st_size / 1e6, own, bare, own / bare


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000, help="of the matrix")
    rows = parser.parse_args().rows
    random = np.random.default_rng(1)
    values = random.lognormal(14, 2, (rows, SAMPLES)).astype(np.float32)
    values[random.random(values.shape) < 0.2] = np.nan
    matrix = pl.DataFrame(values, nan_to_null=True)
    samples, matrix = (
        matrix.columns,
        matrix.select(pl.format("P{}", pl.int_range(rows)).alias("id"), pl.all()),
    )
    with tempfile.TemporaryDirectory() as folder:
        path, results = Path(folder, "table.txt"), []
        for name, dialect, style in (
            ("Matrix", {"separator": "\t"}, "necessary"),
            ("Matrix from R", {"separator": ","}, "non_numeric"),
            ("Matrix with decimal commas", {"separator": ";", "decimal_comma": True}, "necessary"),
        ):
            matrix.write_csv(path, quote_style=style, **dialect)
            results.append(compare(name, path, samples, **dialect))
        note = (
            pl.when(pl.int_range(rows) % 100 == 0).then(pl.lit('"5 end')).otherwise(pl.lit("a b"))
        )
        evidence = matrix.select("id", note, *samples[:EVIDENCE_COLUMNS])
        pl.concat([evidence] * 2).write_csv(path, separator="\t", quote_style="never")
        name, dialect = "Ten columns of many, stray quotes", {"separator": "\t", "quote_char": None}
        results.append(compare(name, path, samples[:WANTED], **dialect))
    table("Processor seconds to read a simulated table", COLUMNS, results)


if __name__ == "__main__":
    main()
