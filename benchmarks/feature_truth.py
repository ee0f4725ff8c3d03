"""Judging detected features against a simulated experiment's truth."""

import numpy as np
import polars as pl

ISOTOPE_STEP = 1.003
SLACK_S = 3.0
BACKGROUND_DRIFT_PPM = 5.0


def judge_features(features: pl.DataFrame, experiment, ppm: float) -> pl.DataFrame:
    """The features of one run, each with a `verdict`, and if right its `ion`: a row of the truth.

    right       m/z and charge of a peptide ion that elutes there
    background  the same for a contaminant with a real envelope
    misread     a real envelope, at the wrong monoisotope or a multiple or part of its charge
    chance      none of these
    """
    run = features["run"][0]
    ions = experiment.truth.with_row_index("ion").filter(pl.col("intensity") > 0, run=run)
    background = experiment.background.filter(run=run)
    real = pl.concat(
        [
            ions.select(
                pl.col("ion").cast(pl.Int64),
                "charge",
                "rt_s",
                mz=pl.col("mz") * (1 + 1e-6 * pl.col("mass_error_ppm")),
                start=pl.col("rt_start_s"),
                end=pl.max_horizontal("rt_end_s", "last_seen_s"),
                ppm=pl.lit(float(ppm)),
                enveloped=pl.col("envelope_scans") > 0,
            ),
            background.select(
                ion=pl.lit(-1, pl.Int64),
                charge="charge",
                rt_s="rt_start_s",
                mz="mz",
                start="rt_start_s",
                end="rt_end_s",
                ppm=pl.lit(ppm + BACKGROUND_DRIFT_PPM),
                enveloped=True,
            ),
        ],
        how="vertical_relaxed",
    )
    columns = {name: real[name].to_numpy() for name in real.columns}
    rows = features.select("mz", "charge", "rt_s", "rt_start_s", "rt_end_s").iter_rows()
    verdicts, matched = zip(*(_judge(columns, *row) for row in rows), strict=True)
    return features.with_columns(
        verdict=pl.Series(verdicts), ion=pl.Series(matched, dtype=pl.UInt32)
    )


def _judge(real, mz, charge, rt_s, start_s, end_s):
    steps = np.round((mz - real["mz"]) * real["charge"] / ISOTOPE_STEP)
    error = abs(mz - real["mz"] - steps * ISOTOPE_STEP / real["charge"]) / (1e-6 * mz * real["ppm"])
    there = (error < 1) & (real["start"] - SLACK_S < end_s) & (real["end"] + SLACK_S > start_s)
    exact = np.flatnonzero(there & (steps == 0) & (real["charge"] == charge))
    peptides = exact[real["ion"][exact] >= 0]
    if len(peptides):
        distance = abs(real["rt_s"][peptides] - rt_s) / 5 + 3 * error[peptides]
        return "right", int(real["ion"][peptides[np.argmin(distance)]])
    if len(exact):
        return "background", None
    related = (real["charge"] % charge == 0) | (charge % real["charge"] == 0)
    misread = there & related & real["enveloped"] & (steps >= -1) & (steps <= 4)
    return "misread" if misread.any() else "chance", None
