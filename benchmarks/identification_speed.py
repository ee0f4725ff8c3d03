"""Reading a large search result, beside pyteomics, which only parses it. Simulated matches."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from pyteomics import mzid, pepxml

from isotrace.pipeline.identifications import load_identifications

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from identifications import search_results

MATCHES_PER_PEPTIDE = 5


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


def processor_seconds(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def parse_table(path):
    return pl.read_csv(path, separator="\t", infer_schema=False)


PEERS = {
    search_results.plain: ("Polars", parse_table),
    search_results.maxquant: ("Polars", parse_table),
    search_results.pepxml: (
        "pyteomics",
        lambda path: sum(1 for _ in pepxml.PepXML(str(path), use_index=False)),
    ),
    search_results.mzidentml: (
        "pyteomics",
        lambda path: sum(
            1 for _ in mzid.MzIdentML(str(path), retrieve_refs=False, use_index=False)
        ),
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matches", type=int, default=100_000)
    matches = simulated_matches(parser.parse_args().matches)
    with tempfile.TemporaryDirectory() as folder:
        for write, (peer, parse) in PEERS.items():
            path = search_results.saved(Path(folder), write(matches))
            ours = processor_seconds(lambda path: load_identifications([path], None).summary, path)
            theirs = processor_seconds(parse, path)
            print(f"{write.__name__:<10} {ours:6.2f} s; {peer} parses it in {theirs:.2f} s")
