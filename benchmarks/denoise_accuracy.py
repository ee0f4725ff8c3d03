"""What denoising removes and keeps on simulated TOF maps, and of identified ions on real runs.

usage: denoise_accuracy.py
"""

import numpy as np
import polars as pl
from denoise_maps import ION, PEAK_WIDTH_S, Peak, add_peaks, peak_area, streaky_map
from feature_truth import judge_features
from public_data import DATA, YEAST, require_data

from isotrace import (
    DenoiseSettings,
    DetectSettings,
    LcmsSimulation,
    Settings,
    read_run,
    simulate_lcms,
)
from isotrace.pipeline.denoising import denoise_run
from isotrace.pipeline.detection import denoise_and_detect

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
    return denoise_and_detect(run, settings).features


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
    hits = features.filter(
        (pl.col("mz") / mz - 1).abs() < 1e-6 * ppm,
        pl.col("rt_start_s") - 5 < rt_s,
        pl.col("rt_end_s") + 5 > rt_s,
        charge=charge,
    )
    return len(hits) > 0


def streak_over_monoisotope(run, mz):
    """In the spectrum at the apex, the streak's height as a share of the monoisotope's."""
    positions, intensity = run.scan(np.searchsorted(run.rt_s, 400.0))
    streak, mono = (intensity[abs(positions - at) < 0.04].sum() for at in (mz - 0.5, mz))
    return streak / max(mono, ION)


def simulated_tables():
    print("| Simulated map | Method | Background removed | Median area error | 90th percentile |")
    print("|---|---|---|---|---|")
    kinds = {
        "Streaks": {},
        "Uneven scans": {"uneven": 0.9},
        "Every tick filled": {"stray": 20.0, "high": 615.0},
    }
    for kind, options in kinds.items():
        for method in METHODS:
            removed, errors = zip(
                *(background_and_areas(seed, method, **options) for seed in SEEDS), strict=True
            )
            middle, high = np.quantile(abs(np.concatenate(errors)), [0.5, 0.9])
            print(f"| {kind} | {method} | {np.mean(removed):.1%} | {middle:.1%} | {high:.1%} |")
    print("\n| Method | Small peaks kept | Streak over monoisotope | Right monoisotope found |")
    print("|---|---|---|---|")
    for method in ("raw", *METHODS):
        kept = np.concatenate([small_beside_large(seed, method) for seed in SEEDS])
        cases = list(map(mimicked_monoisotope, SEEDS))
        share = np.mean([streak_over_monoisotope(denoised(run, method), mz) for run, mz in cases])
        right = sum(has_feature(detected(run, method), mz, 2, 400, 20) for run, mz in cases)
        print(f"| {method} | {np.median(kept):.0%} | {share:.2f} | {right} of {len(cases)} |")


def width_table():
    """Broad peaks are the price of removing streaks."""
    factors = (1, 2, 3, 5, 8)
    print(f"\n| Area kept at this many usual widths | {' | '.join(map(str, factors))} |")
    print("|---" * (1 + len(factors)) + "|")
    for method in METHODS:
        cells = []
        for factor in factors:
            peak = Peak(603.55, 400.0, factor * PEAK_WIDTH_S, 100)
            cases = [on_streak(seed, [peak], []) for seed in SEEDS]
            kept = [peak_area(denoised(run, method), peak) / added[0] for run, added in cases]
            cells.append(f"{np.median(kept):.0%}")
        print(f"| {method} | {' | '.join(cells)} |")


def experiment_table():
    """Whole simulated digests: for which kinds of data does the default help the detector?"""
    print("\n| Simulated run | Ions found | Wrong features | Found at equal error | Scatter |")
    print("|---|---|---|---|---|")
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
        rate = min(table["wrong"].mean() for table in judged)
        for table, other in zip(judged, judged[::-1], strict=True):
            rates = table["wrong"].cum_sum().to_numpy() / np.arange(1, len(table) + 1)
            best = table.head(1 + np.flatnonzero(rates <= rate + 1e-9).max(initial=-1))
            both = table.join(other, on="ion", how="semi").join(truth, on="ion")
            ratios = np.log(both["intensity"] / both["intensity_right"])
            scatter = np.ptp(np.quantile(ratios, [0.16, 0.84])) / 2
            found, equal = (part["ion"].drop_nulls().n_unique() for part in (table, best))
            columns.append((found, f"{table['wrong'].mean():.1%}", equal, f"{scatter:.1%}"))
        print(f"| {kind} |", *(f"{a} / {b} |" for a, b in zip(*columns, strict=True)), flush=True)


def identified_table():
    print("\n| Run | Identified ions | Found raw | Published | Default |")
    print("|---|---|---|---|---|")
    for path in [*sorted((DATA / "lcms" / "ft-two-runs").glob("*.mzML.gz")), YEAST]:
        run = read_run(path)
        ids = pl.read_csv(path.parent / "ids.tsv", separator="\t").filter(run=run.name)
        cells = [ids.n_unique(["peptide", "charge"])]
        for method in ("raw", *METHODS):
            features = detected(run, method)
            rows = ids.select("peptide", "mz", "charge", "rt_s").iter_rows()
            cells.append(len({row[::2] for row in rows if has_feature(features, *row[1:], 10)}))
        print(f"| {run.name} | {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    simulated_tables()
    width_table()
    experiment_table()
    require_data()
    identified_table()
