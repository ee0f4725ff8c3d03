"""Processor time to read tables and search results, beside peers that only parse them."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from pyteomics import mzid, pepxml

from benchmarks.common.printing import table
from benchmarks.common.timing import time_call
from isotrace import load_identifications
from isotrace.formats.tables.reader import read_table

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from formats.identifications import search_results

SAMPLES, EVIDENCE_COLUMNS, WANTED = 100, 60, 10
COLUMNS = {"Table": "", "MB": ".0f", "isotrace": ".2f", "Polars": ".2f"}
MATCHES_PER_PEPTIDE = 5


def compare(name: str, path: Path, numeric: list[str], **dialect) -> tuple:
    def ours() -> object:
        read = read_table(path, ["id"], only=["id", *numeric])
        return [read.numbers(heading) for heading in numeric]

    own = time_call(ours)[0].cpu_s
    bare = time_call(pl.read_csv, path, columns=["id", *numeric], **dialect)[0].cpu_s
    return name, path.stat().st_size / 1e6, own, bare


def simulated_matches(count):
    rng = np.random.default_rng(1)
    letters = rng.choice(list("ACDEFGHILMNPQSTVWY"), (count // MATCHES_PER_PEPTIDE, 11))
    peptides = ["".join(row) + "K" for row in letters]
    names = {"C": "Carbamidomethyl", "M": "Oxidation"}
    sites = [{n: names[r] for n, r in enumerate(text, 1) if r in names} for text in peptides]
    return [
        search_results.Match("a", peptides[n], sites[n], 2, scan, 60 + scan / 100, f"P{n // 9}", "")
        for scan, n in enumerate(rng.integers(len(peptides), size=count).tolist(), 1)
    ]


def parse_table(path):
    return pl.read_csv(path, separator="\t", infer_schema=False)


def parse_pepxml(path):
    return sum(1 for _ in pepxml.PepXML(str(path), use_index=False))


def parse_mzidentml(path):
    return sum(1 for _ in mzid.MzIdentML(str(path), retrieve_refs=False, use_index=False))


# How each is written, and the peer that parses it.
FORMATS = {
    "Plain table": (search_results.plain, "Polars", parse_table),
    "MaxQuant": (search_results.maxquant, "Polars", parse_table),
    "pepXML": (search_results.pepxml, "pyteomics", parse_pepxml),
    "mzIdentML": (search_results.mzidentml, "pyteomics", parse_mzidentml),
}


def load(path):
    return load_identifications([path], None).summary


def search_results_table(count):
    matches, rows = simulated_matches(count), []
    with tempfile.TemporaryDirectory() as folder:
        for name, (write, peer, parse) in FORMATS.items():
            path = search_results.saved(Path(folder), write(matches))
            rows.append(
                (name, time_call(load, path)[0].cpu_s, peer, time_call(parse, path)[0].cpu_s)
            )
    columns = {"Format": "", "isotrace": ".2f", "Peer": "", "Its parsing": ".2f"}
    table(f"CPU seconds to read {len(matches):,} simulated matches", columns, rows)


def matrix_table(rows):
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
    table("CPU seconds to read a simulated table", COLUMNS, results)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000, help="of the matrix")
    parser.add_argument("--matches", type=int, default=30_000, help="of the search result")
    asked = parser.parse_args()
    matrix_table(asked.rows)
    search_results_table(asked.matches)


if __name__ == "__main__":
    main()
