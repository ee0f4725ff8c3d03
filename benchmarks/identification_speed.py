"""Reading a large search result, beside pyteomics, which only parses it. Simulated matches."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from figures import table
from pyteomics import mzid, pepxml
from timing import time_call

from isotrace.pipeline.identifications.loading import load_identifications

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from formats.identifications import search_results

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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matches", type=int, default=30_000)
    matches, rows = simulated_matches(parser.parse_args().matches), []
    with tempfile.TemporaryDirectory() as folder:
        for name, (write, peer, parse) in FORMATS.items():
            path = search_results.saved(Path(folder), write(matches))
            rows.append(
                (name, time_call(load, path)[0].cpu_s, peer, time_call(parse, path)[0].cpu_s)
            )
    columns = {"Format": "", "isotrace": ".2f", "Peer": "", "Its parsing alone": ".2f"}
    table(f"Processor seconds to read {len(matches):,} simulated matches", columns, rows)


if __name__ == "__main__":
    main()
