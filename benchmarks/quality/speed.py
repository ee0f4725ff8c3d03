"""Quality control beside detection, and the yeast digest beside pyteomics.

The default size gives about 200,000 features.
"""

import argparse
import gzip
import tempfile
from pathlib import Path

from pyteomics import fasta, mass, parser

from benchmarks.common.data import YEAST, YEAST_PROTEOME, require_data
from benchmarks.common.derived_runs import tiled_run
from benchmarks.common.printing import table
from benchmarks.common.timing import calls_in_turns
from isotrace import Settings
from isotrace.chemistry.digestion import digest_masses
from isotrace.formats.fasta import read_fasta
from isotrace.pipeline.lcms.detection import detect_prepared, prepare_file
from isotrace.pipeline.mass_reference import digestion_protocol, load_reference
from isotrace.pipeline.quality import judge_run

ROUNDS = 3
SETTINGS = Settings()


def our_digest():
    return digest_masses(read_fasta(YEAST_PROTEOME).sequences, digestion_protocol(SETTINGS))


def pyteomics_digest():
    residues = mass.std_aa_mass | {"C": mass.std_aa_mass["C"] + 57.021464}
    with gzip.open(YEAST_PROTEOME, "rt") as handle:
        peptides = {
            peptide
            for _, protein in fasta.read(handle, use_index=False)
            for peptide in parser.cleave(protein, r"[KR](?!P)", 1, regex=True)
        }
    return sorted(mass.fast_mass(peptide, aa_mass=residues) for peptide in peptides)


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--points", type=float, default=8.3e6)
    options.add_argument("--workers", type=int)
    given = options.parse_args()
    require_data()

    def detect(path):
        ready = prepare_file(path, SETTINGS, given.workers)
        return detect_prepared(ready, SETTINGS, given.workers).features, ready

    def judge(features, ready):
        judge_run(features, ready, load_reference(None, SETTINGS), SETTINGS, given.workers)

    with tempfile.TemporaryDirectory() as scratch:
        large = tiled_run(Path(scratch), given.points)
        judge(*detect(YEAST))  # compiles, or loads what was compiled
        features, ready = detect(large)
        work = {
            f"Reading and detecting {len(features):,} features": lambda: detect(large),
            "Judging them": lambda: judge(features, ready),
            "The yeast digest, uncached": our_digest,
            "The same with pyteomics": pyteomics_digest,
        }
        costs = calls_in_turns(work, ROUNDS)
    rows = [(name, cost.wall_s, cost.cpu_s) for name, cost in costs.items()]
    table(f"Median of {ROUNDS} rounds", {"": "", "Seconds": ".3f", "CPU seconds": ".3f"}, rows)


if __name__ == "__main__":
    main()
