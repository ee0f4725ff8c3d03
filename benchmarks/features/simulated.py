"""Features judged against the truth of simulated runs: q-values beside the true error rate."""

import numpy as np
import polars as pl

from benchmarks.common.printing import slashed, table
from isotrace import DetectSettings, LcmsSimulation, detect_features, simulate_lcms

ISOTOPE_STEP = 1.003
SLACK_S = 3.0
BACKGROUND_DRIFT_PPM = 5.0

_CROWDED = {"peptides": 5000, "min_mz": 400.0, "max_mz": 600.0, "peak_width_s": 12.0}
_PROFILE = {"profile": True, "min_mz": 500.0, "max_mz": 750.0, "gradient_s": 300.0}
KINDS = {
    "FT": {},
    "FT, crowded": _CROWDED,
    "FT, profile": _PROFILE,
    "TOF": {"instrument": "tof"},
    "TOF, crowded": {"instrument": "tof", **_CROWDED},
    "TOF, profile": {"instrument": "tof", **_PROFILE},
}
SEEDS = range(100, 105)
RATES = (0.01, 0.05)
COLUMNS = {
    "Features": ",",
    "Chance": ".1%",
    "Misread": ".1%",
    "Found": ".0%",
    "Intensity error": ".0%",
}


def simulate_run(seed: int, **settings):
    return simulate_lcms(LcmsSimulation(seed=seed, conditions=("a",), replicates=1, **settings))


def judge_simulated(kind: str, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The judged features of one simulated run up to q = 5%, and its detectable ions."""
    experiment = simulate_run(seed, **KINDS[kind])
    features = detect_features(experiment.runs[0], DetectSettings(q_value=0.05)).features
    judged = judge_features(features, experiment, ppm=20 if "TOF" in kind else 6)
    return judged, experiment.truth.with_row_index("ion").filter("detectable")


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


def figures_at(rate: float, runs: list[tuple[pl.DataFrame, pl.DataFrame]]) -> tuple:
    kept = [judged.filter(pl.col("q_value") <= rate) for judged, _ in runs]
    pairs = pl.concat(
        truth.join(found, on="ion").unique("ion", keep="first")
        for found, (_, truth) in zip(kept, runs, strict=True)
    )
    verdicts = pl.concat(kept)["verdict"]
    return (
        len(verdicts),
        (verdicts == "chance").mean(),
        (verdicts == "misread").mean(),
        len(pairs) / sum(len(truth) for _, truth in runs),
        (pairs["intensity_right"] / pairs["intensity"] - 1).abs().median(),
    )


def main() -> None:
    rows = []
    for kind in KINDS:
        runs = [judge_simulated(kind, seed) for seed in SEEDS]
        figures = zip(*(figures_at(rate, runs) for rate in RATES), strict=True)
        rows.append((kind, *map(slashed, figures, COLUMNS.values())))
    title = f"{len(SEEDS)} simulated runs of each kind, at q = {slashed(RATES, '.0%')}"
    table(title, ["Runs", *COLUMNS], rows)


if __name__ == "__main__":
    main()
