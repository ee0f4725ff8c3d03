"""What denoising removes and keeps on simulated TOF maps, and of identified ions on real runs."""

import numpy as np
import polars as pl

from benchmarks.common.data import IDENTIFIED_RUNS, identifications_of, require_data
from benchmarks.common.printing import note, slashed, table
from benchmarks.common.scoring import covered_ions
from benchmarks.denoising.maps import ION, PEAK_WIDTH_S, Peak, add_peaks, peak_area, streaky_map
from benchmarks.features.simulated import judge_features
from isotrace import (
    DenoiseSettings,
    DetectSettings,
    LcmsSimulation,
    Settings,
    denoise_run,
    read_run,
    simulate_lcms,
)
from isotrace.pipeline.lcms.detection import denoise_and_prepare, detect_prepared

METHODS = ("published", "default")
SEEDS = range(5)
CLEAR_HEIGHTS = (50, 2000)  # ions per scan
ISOTOPE_STEP = 1.00335
KINDS = {
    "TOF profile": {"instrument": "tof", "profile": True},
    "TOF profile, crowded": {"instrument": "tof", "profile": True, "peptides": 6000},
    "TOF profile, noisy": {"instrument": "tof", "profile": True, "noise": 8.0, "background": 8.0},
    "TOF centroids": {"instrument": "tof"},
    "FT profile": {"profile": True},
    "FT centroids": {},
}


def denoised(run, method, **changes):
    if method == "raw":
        return run
    return denoise_run(run, Settings(denoise=DenoiseSettings(method=method, **changes))).run


def detected(run, method, **detect):
    """The features that `isotrace detect` gives with this method of denoising."""
    denoise = DenoiseSettings(method="off" if method == "raw" else method)
    settings = Settings(denoise=denoise, detect=DetectSettings(**detect))
    return detect_prepared(denoise_and_prepare(run, settings), settings, None).features


def background_and_areas(seed, method, **options):
    """The share removed of the background away from all peaks, and each clear peak's error."""
    background, clock = streaky_map(seed, **options)
    rng = np.random.default_rng(seed)
    places = np.arange(background.mz.min() + 1, background.mz.max() - 1, 0.25)
    times = rng.uniform(background.rt_s[20], background.rt_s[-20], len(places))
    heights = np.exp(rng.uniform(*np.log(CLEAR_HEIGHTS), len(places)))
    widths = PEAK_WIDTH_S * rng.lognormal(0, 0.25, len(places))
    peaks = [Peak(*peak) for peak in zip(places, times, widths, heights, strict=True)]
    run, added = add_peaks(background, clock, peaks, rng)
    clean = denoised(run, method)
    errors = np.array([peak_area(clean, peak) for peak in peaks]) / added - 1

    def away_from_peaks(run):
        nearest = np.clip(np.rint((run.mz - places[0]) / 0.25).astype(int), 0, len(places) - 1)
        rt_s = np.repeat(run.rt_s, np.diff(run.offsets))
        near = abs(run.mz - places[nearest]) < 0.05
        near &= abs(rt_s - times[nearest]) < 2 * widths[nearest]
        return run.intensity[~near].sum(dtype=float)

    return 1 - away_from_peaks(clean) / away_from_peaks(run), errors


def on_streak(seed, peaks, streaks):
    """A map with these peaks, on steady streaks given as (m/z, height); and the peaks' areas."""
    background, clock = streaky_map(seed, scans=400, high=612.0, streaks=0)
    lasting = [Peak(mz, 300.0, 2000.0, height) for mz, height in streaks]
    # Peaks elsewhere in the map let the width be measured.
    others = [Peak(608.3 + 0.25 * n, 100.0 + 50 * n, PEAK_WIDTH_S, 300) for n in range(12)]
    rng = np.random.default_rng(seed)
    run, added = add_peaks(background, clock, [*peaks, *lasting, *others], rng)
    return run, added[: len(peaks)]


def small_beside_large(seed, method):
    """Figure 4: the share kept of two peaks that flank one fifty times as high, on a streak."""
    peaks = [Peak(603.55, rt_s, PEAK_WIDTH_S, 100) for rt_s in (345.0, 455.0)]
    run, added = on_streak(seed, [*peaks, Peak(603.55, 400.0, PEAK_WIDTH_S, 5000)], [(603.55, 20)])
    clean = denoised(run, method)
    return np.array([peak_area(clean, peak) for peak in peaks]) / added[:2]


def mimicked_monoisotope(seed):
    """Figure 7: a doubly charged peptide with a streak one isotope below it, and its m/z."""
    mz, step = 604.05, ISOTOPE_STEP / 2
    shares = (1.0, 0.66, 0.25, 0.07)
    peaks = [Peak(mz + n * step, 400.0, PEAK_WIDTH_S, 80 * y) for n, y in enumerate(shares)]
    return on_streak(seed, peaks, [(mz - step, 100)])[0], mz


def has_feature(features, mz, charge, rt_s, ppm):
    ion = pl.DataFrame({"peptide": "", "charge": charge, "mz": mz, "rt_s": rt_s})
    return bool(covered_ions(features, ion, ppm=ppm))


def streak_over_monoisotope(run, mz):
    """In the spectrum at the apex, the streak's height as a share of the monoisotope's."""
    positions, intensity = run.scan(np.searchsorted(run.rt_s, 400.0))
    streak, mono = (intensity[abs(positions - at) < 0.04].sum() for at in (mz - 0.5, mz))
    return streak / max(mono, ION)


def background_table():
    kinds = {
        "Streaks": {},
        "Uneven scans": {"uneven": 0.9},
        "Every tick filled": {"stray": 20.0, "high": 615.0},
    }
    rows = []
    for kind, options in kinds.items():
        figures = []
        for method in METHODS:
            removed, errors = zip(
                *(background_and_areas(seed, method, **options) for seed in SEEDS), strict=True
            )
            figures.append(
                (np.mean(removed), *np.quantile(abs(np.concatenate(errors)), [0.5, 0.9]))
            )
        rows.append((kind, *(slashed(own, ".1%") for own in zip(*figures, strict=True))))
    title = "Simulated peaks of {:,} to {:,} ions per scan, published/default"
    headings = ("Map", "Background removed", "Median area error", "90th percentile")
    table(title.format(*CLEAR_HEIGHTS), headings, rows)


def paper_figures_table():
    rows, cases = [], list(map(mimicked_monoisotope, SEEDS))
    for method in ("raw", *METHODS):
        kept = np.concatenate([small_beside_large(seed, method) for seed in SEEDS])
        share = np.mean([streak_over_monoisotope(denoised(run, method), mz) for run, mz in cases])
        right = sum(has_feature(detected(run, method), mz, 2, 400, 20) for run, mz in cases)
        rows.append((method, np.median(kept), share, right))
    columns = {
        "Method": "",
        "Area kept": ".0%",
        "Streak over monoisotope": ".2f",
        f"Right monoisotope, of {len(cases)}": "",
    }
    title = (
        "The paper's Figures 4 (small peaks beside a large one) and 7 (a streak one isotope below "
        "a peptide), simulated"
    )
    table(title, columns, rows)


def width_table():
    """Broad peaks are the price of removing streaks."""
    factors, kept = (1, 2, 3, 5, 8), {method: [] for method in METHODS}
    for factor in factors:
        peak = Peak(603.55, 400.0, factor * PEAK_WIDTH_S, 100)
        cases = [on_streak(seed, [peak], []) for seed in SEEDS]
        for method, own in kept.items():
            shares = [peak_area(denoised(run, method), peak) / added[0] for run, added in cases]
            own.append(np.median(shares))
    listed = ", ".join(f"{method} {slashed(own, '.0%')}" for method, own in kept.items())
    note(f"Area kept of a simulated peak of {slashed(factors)} usual widths: {listed}.")


def experiment_table():
    """Whole simulated digests: for which kinds of data does the default help the detector?"""
    rows = []
    small = {"conditions": ("a",), "replicates": 1, "min_mz": 500.0, "max_mz": 700.0}
    for kind, options in KINDS.items():
        experiment = simulate_lcms(LcmsSimulation(seed=1, gradient_s=400.0, **small, **options))
        truth, columns = experiment.truth.with_row_index("ion"), []
        judged = [
            judge_features(detected(experiment.runs[0], method), experiment, 20)
            .with_columns(wrong=~pl.col("verdict").is_in(["right", "background"]))
            .sort("score", descending=True)
            for method in ("raw", "default")
        ]
        rate = min(own["wrong"].mean() for own in judged)
        for own, other in zip(judged, judged[::-1], strict=True):
            rates = own["wrong"].cum_sum().to_numpy() / np.arange(1, len(own) + 1)
            best = own.head(1 + np.flatnonzero(rates <= rate + 1e-9).max(initial=-1))
            both = own.join(other, on="ion", how="semi").join(truth, on="ion")
            ratios = np.log(both["intensity"] / both["intensity_right"])
            scatter = np.ptp(np.quantile(ratios, [0.16, 0.84])) / 2
            found, equal = (part["ion"].drop_nulls().n_unique() for part in (own, best))
            columns.append((found, f"{own['wrong'].mean():.1%}", equal, f"{scatter:.1%}"))
        rows.append((kind, *map(slashed, zip(*columns, strict=True))))
    headings = ("Run", "Ions found", "Wrong features", "At equal error", "Scatter")
    table("Whole simulated digests, raw/default", headings, rows)


def identified_table():
    rows = []
    for name, path in IDENTIFIED_RUNS.items():
        run, ids = read_run(path), identifications_of(path)
        found = (covered_ions(detected(run, method), ids) for method in ("raw", "auto", *METHODS))
        rows.append((name, *map(len, found)))
    headings = ("Run", "Raw", "As `run` chooses", "Published", "Default")
    table("Identified ions found in the public FT centroid runs", headings, rows)


def main():
    require_data()
    background_table()
    paper_figures_table()
    width_table()
    experiment_table()
    identified_table()


if __name__ == "__main__":
    main()
