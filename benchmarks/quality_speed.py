"""Quality control beside detection, and the yeast digest beside pyteomics.

usage: quality_speed.py [--points N] [--workers N] [--processor-time]
The default size gives about 200,000 features.
"""

import argparse
import gzip
import tempfile
import time
from pathlib import Path
from statistics import median

from public_data import DATA, YEAST, output_of, require_data, tool, unzip
from pyteomics import fasta, mass, parser

from isotrace.chemistry.digestion import digest_masses
from isotrace.core.settings import Settings
from isotrace.formats.fasta import read_fasta
from isotrace.pipeline.detection import detect_prepared, prepare_file
from isotrace.pipeline.mass_reference import digestion_protocol
from isotrace.pipeline.quality import judge_run, load_reference

PROTEOME = DATA / "fasta" / "yeast_UPS.fasta.gz"
REPEATS = 3
SETTINGS = Settings()


def our_digest():
    return digest_masses(read_fasta(PROTEOME).sequences, digestion_protocol(SETTINGS))


def pyteomics_digest():
    residues = mass.std_aa_mass | {"C": mass.std_aa_mass["C"] + 57.021464}
    with gzip.open(PROTEOME, "rt") as handle:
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
    options.add_argument("--processor-time", action="store_true")
    given = options.parse_args()
    clock = time.process_time if given.processor_time else time.perf_counter
    require_data()

    def timed(work, *arguments):
        start = clock()
        return work(*arguments), clock() - start

    rounds = [(timed(our_digest)[1], timed(pyteomics_digest)[1]) for _ in range(REPEATS)]
    ours, theirs = map(median, zip(*rounds, strict=True))
    print(
        f"Digest, uncached: {ours:.3f} s; pyteomics {theirs:.2f} s, {theirs / ours:.1f} times that"
    )

    def detect(path):
        ready = prepare_file(path, SETTINGS, given.workers)
        return detect_prepared(ready, SETTINGS, given.workers).features, ready

    def judge(features, ready):
        judge_run(features, ready, load_reference(None, SETTINGS), SETTINGS, given.workers)

    with tempfile.TemporaryDirectory() as scratch:
        source, large = unzip(YEAST, Path(scratch)), Path(scratch, "large.mzML")
        output_of(tool("make_run", "tile", source, large, given.points))
        judge(*detect(source))  # compiles, or loads what was compiled
        rounds = []
        for _ in range(REPEATS):
            found, detecting = timed(detect, large)
            rounds.append((detecting, timed(judge, *found)[1]))
    detecting, judging = map(median, zip(*rounds, strict=True))
    print(
        f"{len(found[0]):,} features: detection {detecting:.2f} s, quality {judging:.2f} s, "
        f"{judging / detecting:.0%} of it"
    )


if __name__ == "__main__":
    main()
