"""Pairs in simulated labelled runs: how many are found, their ratios, and the true error rate."""

import argparse

import polars as pl

from benchmarks.common.printing import slashed, table
from isotrace import DetectSettings, LcmsSimulation, PairSettings, simulate_lcms
from isotrace.core.progress import no_progress
from isotrace.detect.lcms.features import find_features
from isotrace.detect.lcms.prepared import prepare_run
from isotrace.match.pairs.find import find_pairs
from isotrace.simulate.truth import trace_pairs, true_pairs

CASES = [
    ("icat", "ft"),
    ("icat", "tof"),
    ("icat-d8", "tof"),
    ("silac", "ft"),
    ("silac3", "ft"),
    ("dimethyl", "ft"),
    ("dimethyl", "tof"),
    ("dimethyl3", "ft"),
]
PEPTIDES_PER_S = 6
COLUMNS = (
    "Label",
    "Pairs",
    "Found",
    "False at 1%/5%",
    "Ratio error, all/extracted",
    "Bounds/holding",
)


def detect(label, instrument, peptides, seed):
    simulation = LcmsSimulation(
        seed=seed,
        label=label,
        instrument=instrument,
        peptides=peptides,
        gradient_s=peptides / PEPTIDES_PER_S,
        conditions=("sample",),
        replicates=1,
    )
    experiment = simulate_lcms(simulation)
    ready = prepare_run(experiment.runs[0], DetectSettings())
    return (
        experiment.truth,
        ready,
        find_features(ready, DetectSettings(), None, no_progress).features,
    )


def describe(pairs, truth):
    """`pairs` reach a q-value of 5%, and have been traced to the true pairs."""
    false, strict = pl.col("true_ratio").is_null(), pairs.filter(pl.col("q_value") <= 0.01)
    error = (pl.col("ratio") / pl.col("true_ratio") - 1).abs()
    holds = pl.coalesce(
        pl.col("true_ratio") <= pl.col("ratio_below"), pl.col("true_ratio") >= pl.col("ratio_above")
    )
    both = truth.filter("both_detectable")
    found = both.join(strict, on=["seed", "true_pair"], how="semi")
    figures = strict.select(
        pairs=pl.len(),
        found=len(found) / len(both),
        false_at_1=false.mean(),
        false_at_5=pairs.select(false.mean()).item(),
        error=error.median(),
        extracted_error=error.filter("extracted").median(),
        bounds=holds.count(),
        bounds_hold=holds.mean(),
    )
    count, share, *paired = figures.row(0)
    errors, bounds = slashed(paired[2:4], ".1%", ".0%"), slashed(paired[4:], ",", ".0%")
    return count, f"{share:.0%}", slashed(paired[:2], ".1%"), errors, bounds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peptides", type=int, default=1500)
    parser.add_argument("--seeds", type=int, default=2)
    asked, rows = parser.parse_args(), []
    for label, instrument in CASES:
        traced, truths = [], []
        for seed in range(11, 11 + asked.seeds):
            ions, ready, features = detect(label, instrument, asked.peptides, seed)
            pairs = find_pairs(features, ready, PairSettings(label=label, q_value=0.05)).pairs
            truths.append(true_pairs(ions).with_columns(seed=seed))
            traced.append(trace_pairs(pairs, truths[-1]).with_columns(seed=seed))
        figures = describe(pl.concat(traced), pl.concat(truths))
        rows.append((f"`{label}` {instrument.upper()}", *figures))
    table(f"{asked.seeds} simulated runs of each kind, at q = 1%", COLUMNS, rows)


if __name__ == "__main__":
    main()
