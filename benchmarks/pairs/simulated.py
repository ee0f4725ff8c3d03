"""Pairs in simulated labelled runs: how many are found, their ratios, and the true error rate.

python benchmarks/pairs_simulated.py [--peptides N] [--seeds N]
"""

import argparse

import polars as pl

from benchmarks.common.printing import table
from isotrace.commands.demo.labelled import trace_pairs, true_pairs
from isotrace.core.progress import no_progress
from isotrace.core.settings import DetectSettings, PairSettings
from isotrace.detect.lcms.features import find_features
from isotrace.detect.lcms.prepared import prepare_run
from isotrace.match.pairs.find import find_pairs
from isotrace.simulate.lcms.experiment import simulate_lcms
from isotrace.simulate.lcms.settings import LcmsSimulation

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
COLUMNS = {
    "Label": "",
    "Instrument": "",
    "Pairs at 1%": "",
    "Found": ".0%",
    "False": ".1%",
    "False at 5%": ".1%",
    "Median ratio error": ".1%",
    "The same, extracted": ".0%",
    "Bounds": "",
    "Bounds that hold": ".0%",
}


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
    return figures.row(0)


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
        rows.append((f"`{label}`", instrument.upper(), *figures))
    table(f"{asked.seeds} simulated runs of each kind", COLUMNS, rows)


if __name__ == "__main__":
    main()
