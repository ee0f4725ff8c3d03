"""The true rate of false transfers against the stated one, in simulated LC-MS experiments.

A third of the peptides are absent from one condition, some identifications are wrong, and one run
is of an unrelated sample."""

import argparse
from dataclasses import dataclass, replace

import polars as pl

from benchmarks.common.printing import note, spanned, table
from benchmarks.common.transfer import extractor, transfer
from isotrace import (
    LcmsSimulation,
    Settings,
    simulate_identifications,
    simulate_lcms,
)
from isotrace.commands.share import Extract, Shared
from isotrace.detect.lcms.prepared import PreparedRun
from isotrace.pipeline.lcms.detection import denoise_and_prepare, detect_prepared
from isotrace.simulate.lcms.experiment import Experiment

CELL = ["run", "peptide", "charge"]
UNRELATED = "unrelated"
ABSENT_SHARE = 0.33
WRONG_SHARE = 0.03
RATES = (0.01, 0.05)
ID_SEEDS = 3  # Identifications are cheap to draw anew, and wrong ones are few.
COLUMNS = ("Runs", "Stated", "True", "In extracted cells", "Filled")


@dataclass(frozen=True)
class Detected:
    experiment: Experiment
    ready: dict[str, PreparedRun]
    features: pl.DataFrame

    @property
    def extract(self) -> Extract:
        return extractor(self.ready, self.features, 1)


def detected(seed: int, peptides: int, instrument: str) -> Detected:
    asked = {"peptides": peptides, "instrument": instrument}
    experiment = simulate_lcms(LcmsSimulation(seed=seed, absent_share=ABSENT_SHARE, **asked))
    other = simulate_lcms(
        LcmsSimulation(seed=seed + 1000, conditions=("x",), replicates=1, **asked)
    )
    experiment = replace(
        experiment,
        runs=(*experiment.runs, replace(other.runs[0], name=UNRELATED)),
        truth=pl.concat([experiment.truth, other.truth.with_columns(run=pl.lit(UNRELATED))]),
    )
    ready = {run.name: denoise_and_prepare(run, Settings(), 1) for run in experiment.runs}
    features = pl.concat(detect_prepared(own, Settings(), 1).features for own in ready.values())
    return Detected(experiment, ready, features)


def share(found: Detected, ids: pl.DataFrame) -> Shared:
    extract = found.extract
    return transfer(found.features, ids, list(found.ready), extract=extract, workers=1)


def judged(shared: Shared, truth: pl.DataFrame) -> pl.DataFrame:
    """The ranked targets. One is `right` if its peptide is present and has its apex there."""
    targets = shared.transfers.filter(kind="target").drop_nulls("transfer_q")
    truth = truth.select(*CELL, "fwhm_s", true_s="rt_s", true_intensity="intensity")
    blur_s = pl.col("fwhm_s") / 2
    there = pl.col("true_s").is_between(pl.col("rt_start_s") - blur_s, pl.col("rt_end_s") + blur_s)
    return targets.join(truth, on=CELL, how="left").with_columns(
        right=(there & (pl.col("true_intensity") > 0)).fill_null(False)
    )


def outcomes(instrument: str, seed: int, peptides: int) -> list[dict]:
    found = detected(seed, peptides, instrument)
    rows, truth = [], found.experiment.truth
    for draw in range(ID_SEEDS):
        ids = simulate_identifications(
            found.experiment, wrong_share=WRONG_SHARE, seed=seed * ID_SEEDS + draw
        )
        for cut, decoys in ((0.01, True), (0.01, False), (0.03, True), (0.03, False)):
            kept = ids.filter(pl.col("q_value") <= cut, ~pl.col("decoy") | decoys)
            targets = judged(share(found, kept), truth)
            named = kept.filter(~pl.col("decoy"), pl.col("run") != UNRELATED)
            due = truth.filter("detectable").join(named, on=CELL[1:], how="semi")
            due = due.join(named, on=CELL, how="anti")
            for rate in RATES:
                taken = targets.filter(pl.col("transfer_q") <= rate)
                rows.append(
                    {
                        "instrument": instrument.upper(),
                        "ids at": cut,
                        "decoy rows": "yes" if decoys else "no",
                        "stated": rate,
                        "transfers": len(taken),
                        "false": (~taken["right"]).sum(),
                        "extracted": taken["extracted"].sum(),
                        "false extracted": (taken["extracted"] & ~taken["right"]).sum(),
                        "to unrelated": (taken["run"] == UNRELATED).sum(),
                        "due": len(due),
                        "filled": len(due.join(taken.filter("right"), on=CELL, how="semi")),
                    }
                )
    return rows


def report(rows: list[dict]) -> None:
    case = ["instrument", "ids at", "decoy rows", "stated"]
    summed = pl.DataFrame(rows).group_by(case, maintain_order=True).sum()
    summed = summed.select(
        *case,
        "transfers",
        true=pl.col("false") / pl.col("transfers"),
        extracted=pl.col("false extracted") / pl.col("extracted"),
        filled=pl.col("filled") / pl.col("due"),
        unrelated="to unrelated",
    )
    ranges = [
        (
            *key,
            spanned(own["true"], ".1%"),
            spanned(own["extracted"], ".1%"),
            spanned(own["filled"], ".0%"),
        )
        for key, own in summed.group_by("instrument", "stated", maintain_order=True)
    ]
    title = (
        f"False shares of {spanned(summed['transfers'], ',')} transfers in simulated experiments"
    )
    table(title, dict.fromkeys(COLUMNS, ".0%"), ranges)
    note(f"Transfers to the unrelated run: {summed['unrelated'].sum()}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ft", type=int, default=1, help="the number of FT experiments")
    parser.add_argument("--tof", type=int, default=1, help="the number of TOF experiments")
    parser.add_argument("--peptides", type=int, default=3000)
    asked, rows = parser.parse_args(), []
    for instrument, count in (("ft", asked.ft), ("tof", asked.tof)):
        for seed in range(count):
            rows += outcomes(instrument, seed, asked.peptides)
    report(rows)


if __name__ == "__main__":
    main()
