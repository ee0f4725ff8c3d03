"""The seven simulated ICAT samples: ratio error, the gain by transfer, and false transfers."""

import argparse

import numpy as np
import polars as pl

from benchmarks.common.printing import note
from benchmarks.common.transfer import extractor, transfer
from isotrace import simulate_identifications
from isotrace.chemistry.labels import parse_label
from isotrace.commands.demo import ICAT_SETTINGS, IDENTIFIED_SHARE, simulate_icat
from isotrace.match.pairs.find import find_pairs
from isotrace.match.pairs.ratios import tabulate_ratios
from isotrace.pipeline.lcms.detection import denoise_and_prepare, detect_prepared
from isotrace.simulate.truth import check_ratios, trace_pairs, true_pairs


def detect(experiment):
    ready = {run.name: denoise_and_prepare(run, ICAT_SETTINGS) for run in experiment.runs}
    return ready, {
        run: detect_prepared(own, ICAT_SETTINGS, None).features for run, own in ready.items()
    }


def tabulate(ready, features_of, identifications):
    runs, features = list(ready), pl.concat(features_of.values())
    pairings = [find_pairs(features_of[run], ready[run], ICAT_SETTINGS.pairs) for run in runs]
    confident = identifications.filter(pl.col("q_value") <= 0.01)
    shared = transfer(features, confident, runs, extract=extractor(ready, features))
    pairs, lone = (pl.concat(getattr(own, name) for own in pairings) for name in ("pairs", "lone"))
    label = parse_label(ICAT_SETTINGS.pairs.label)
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
    asked, rows = parser.parse_args(), []
    for seed in range(asked.seeds):
        experiment = simulate_icat(seed)
        identifications = simulate_identifications(experiment, share=asked.share, seed=seed)
        pair_ratios = tabulate(*detect(experiment), identifications).pair_ratios
        check = check_ratios(pair_ratios, experiment.truth)
        before, after = check.peptides_before, check.peptides_after
        transfers = (
            check.false_transfers / check.transfers,
            recovered(pair_ratios, experiment.truth),
        )
        rows.append((check.median_error, before, after, after / before - 1, *transfers))
    error, before, after, gain, false, made = np.mean(rows, axis=0)
    note(
        f"Simulated, with {asked.share:.0%} of ions identified, mean of {asked.seeds} seeds: the "
        f"median ratio error is {error:.1%}. Peptides per sample rise from {before:.0f} to "
        f"{after:.0f} ({gain:.0%}). Of the possible transfers {made:.0%} are made, and {false:.1%} "
        "of those made are false."
    )


if __name__ == "__main__":
    main()
