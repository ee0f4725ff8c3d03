"""Processor time of the forgiving table reader, beside a bare Polars read of the same file."""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from isotrace.formats.table_reader import read_table

SAMPLES, EVIDENCE_COLUMNS, WANTED = 100, 60, 10


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def compare(name: str, path: Path, numeric: list[str], **dialect) -> None:
    def ours() -> object:
        table = read_table(path, ["id"], only=["id", *numeric])
        return [table.numbers(heading) for heading in numeric]

    own = seconds(ours)
    bare = seconds(lambda: pl.read_csv(path, columns=["id", *numeric], **dialect))
    print(f"{name}, {path.stat().st_size / 1e6:.0f} MB: {own:.2f} s, {own / bare:.1f} times Polars")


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
        path = Path(folder, "table.txt")
        for name, dialect, style in (
            ("matrix", {"separator": "\t"}, "necessary"),
            ("matrix from R", {"separator": ","}, "non_numeric"),
            ("matrix with decimal commas", {"separator": ";", "decimal_comma": True}, "necessary"),
        ):
            matrix.write_csv(path, quote_style=style, **dialect)
            compare(name, path, samples, **dialect)
        note = (
            pl.when(pl.int_range(rows) % 100 == 0).then(pl.lit('"5 end')).otherwise(pl.lit("a b"))
        )
        evidence = matrix.select("id", note, *samples[:EVIDENCE_COLUMNS])
        pl.concat([evidence] * 2).write_csv(path, separator="\t", quote_style="never")
        compare(
            "ten columns, stray quotes", path, samples[:WANTED], separator="\t", quote_char=None
        )


if __name__ == "__main__":
    main()
