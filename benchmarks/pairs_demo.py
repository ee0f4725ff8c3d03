"""The seven simulated ICAT samples: ratio error, the gain by transfer, and false transfers.

python benchmarks/pairs_demo.py [--seeds N] [--share S]
"""

import argparse

import polars as pl

from isotrace.chemistry.labels import parse_label
from isotrace.detect.requested import extract_requested
from isotrace.match.ions import match_runs
from isotrace.match.pairs.find import find_pairs
from isotrace.match.pairs.ratios import tabulate_ratios
from isotrace.match.transfer.sharing import share_identifications
from isotrace.match.transfer.tying import tie_identifications
from isotrace.pipeline.detection import denoise_and_prepare, detect_prepared
from isotrace.pipeline.icat_demo import (
    IDENTIFIED_SHARE,
    SETTINGS,
    check_ratios,
    simulate_icat,
    trace_pairs,
    true_pairs,
)
from isotrace.simulate.identifications import simulate_identifications


def detect(experiment):
    ready = {run.name: denoise_and_prepare(run, SETTINGS) for run in experiment.runs}
    return ready, {run: detect_prepared(own, SETTINGS, None).features for run, own in ready.items()}


def tabulate(ready, features_of, identifications):
    runs, features = list(ready), pl.concat(features_of.values())
    pairings = [find_pairs(features_of[run], ready[run], SETTINGS.pairs) for run in runs]
    tied = tie_identifications(features, identifications.filter(pl.col("q_value") <= 0.01))
    matched = match_runs(features, runs, landmarks=tied.landmarks)

    def extract(requests):
        return {
            run: extract_requested(ready[run], wanted, features_of[run], None)
            for run, wanted in requests.items()
        }

    shared = share_identifications(features, tied, matched, runs, extract=extract)
    pairs, lone = (pl.concat(getattr(own, name) for own in pairings) for name in ("pairs", "lone"))
    label = parse_label(SETTINGS.pairs.label)
    return tabulate_ratios(pairs, shared.quantities, shared.matrix, label, runs, lone)


def recovered(pair_ratios, truth):
    """Of the pairs whose peptide was identified in other runs only, the share that got its name."""
    traced = trace_pairs(pair_ratios.drop_nulls("ratio"), true_pairs(truth))
    right = pl.col("peptide").eq_missing(pl.col("true_sequence"))
    identified = right & (pl.col("source") == "identified")
    cells = traced.drop_nulls("true_sequence").group_by("run", "true_sequence")
    cells = cells.agg(own=identified.any(), named=right.any())
    return cells.filter(pl.col("own").any().over("true_sequence"), ~pl.col("own"))["named"].mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--share", type=float, default=IDENTIFIED_SHARE, help="of ions identified")
    asked = parser.parse_args()
    for seed in range(asked.seeds):
        experiment = simulate_icat(seed)
        identifications = simulate_identifications(experiment, share=asked.share, seed=seed)
        pair_ratios = tabulate(*detect(experiment), identifications).pair_ratios
        check = check_ratios(pair_ratios, experiment.truth)
        print(
            f"Seed {seed}: median error {check.median_error:.1%}; peptides per sample "
            f"{check.peptides_before:.0f} to {check.peptides_after:.0f} "
            f"({check.peptides_after / check.peptides_before - 1:+.0%}); false transfers "
            f"{check.false_transfers} of {check.transfers} "
            f"({check.false_transfers / check.transfers:.1%}); "
            f"{recovered(pair_ratios, experiment.truth):.0%} of the possible transfers made"
        )


if __name__ == "__main__":
    main()
