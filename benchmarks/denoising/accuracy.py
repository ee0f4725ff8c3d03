"""What denoising removes and keeps on simulated TOF maps, and of identified ions on real runs.

usage: denoise_accuracy.py
"""

import numpy as np
import polars as pl

from benchmarks.common.data import DATA, YEAST, require_data
from benchmarks.common.printing import aim, table
from benchmarks.denoising.maps import ION, PEAK_WIDTH_S, Peak, add_peaks, peak_area, streaky_map
from benchmarks.features.simulated import judge_features
from isotrace import (
    DenoiseSettings,
    DetectSettings,
    LcmsSimulation,
    Settings,
    read_run,
    simulate_lcms,
)
from isotrace.pipeline.lcms.denoising import denoise_run
from isotrace.pipeline.lcms.detection import denoise_and_detect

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


def background_table():
    kinds = {
        "Streaks": {},
        "Uneven scans": {"uneven": 0.9},
        "Every tick filled": {"stray": 20.0, "high": 615.0},
    }
    rows = []
    for kind, options in kinds.items():
        for method in METHODS:
            removed, errors = zip(
                *(background_and_areas(seed, method, **options) for seed in SEEDS), strict=True
            )
            middle, high = np.quantile(abs(np.concatenate(errors)), [0.5, 0.9])
            rows.append((kind, method, np.mean(removed), middle, high))
    shares = dict.fromkeys(("Background removed", "Median area error", "90th percentile"), ".1%")
    title = "Simulated maps, with peaks of {:,} to {:,} ions per scan".format(*CLEAR_HEIGHTS)
    table(title, {"Map": "", "Method": ""} | shares, rows)
    for method in METHODS:
        removed, errors = np.array([row[2:4] for row in rows if row[1] == method]).T
        where = f"on the worst simulated map, {method} method"
        aim(f"Background removed {where}", removed.min(), ".1%", at_least=0.95)
        aim(f"Median area error {where}", errors.max(), ".1%", at_most=0.1)


def paper_figures_table():
    rows, cases = [], list(map(mimicked_monoisotope, SEEDS))
    for method in ("raw", *METHODS):
        kept = np.concatenate([small_beside_large(seed, method) for seed in SEEDS])
        share = np.mean([streak_over_monoisotope(denoised(run, method), mz) for run, mz in cases])
        right = sum(has_feature(detected(run, method), mz, 2, 400, 20) for run, mz in cases)
        rows.append((method, np.median(kept), share, right))
    columns = {
        "Method": "",
        "Area kept of the small peaks": ".0%",
        "Streak over monoisotope": ".2f",
        f"Right monoisotope, of {len(cases)}": "",
    }
    title = (
        "The paper's Figure 4, small peaks beside a large one on a streak, and Figure 7, a streak "
        "one isotope below a peptide (simulated)"
    )
    table(title, columns, rows)
    for method, *_, right in rows[1:]:
        aim(f"Right monoisotopes beside a streak, {method} method", right, at_least=len(cases))


def width_table():
    """Broad peaks are the price of removing streaks."""
    factors, rows = (1, 2, 3, 5, 8), {method: [method] for method in METHODS}
    for factor in factors:
        peak = Peak(603.55, 400.0, factor * PEAK_WIDTH_S, 100)
        cases = [on_streak(seed, [peak], []) for seed in SEEDS]
        for method, row in rows.items():
            kept = [peak_area(denoised(run, method), peak) / added[0] for run, added in cases]
            row.append(np.median(kept))
    columns = {"Method": ""} | dict.fromkeys(map(str, factors), ".0%")
    table("The area kept of a simulated peak of this many usual widths", columns, rows.values())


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
        rows.append((kind, *(f"{a} / {b}" for a, b in zip(*columns, strict=True))))
    headings = ("Simulated run", "Ions found", "Wrong features", "Found at equal error", "Scatter")
    table("Whole simulated digests, raw / default", dict.fromkeys(headings, ""), rows)


def identified_table():
    rows = []
    for path in [*sorted((DATA / "lcms" / "ft-two-runs").glob("*.mzML.gz")), YEAST]:
        run = read_run(path)
        ids = pl.read_csv(path.parent / "ids.tsv", separator="\t").filter(run=run.name)
        cells = ["Yeast slice" if path == YEAST else run.name, ids.n_unique(["peptide", "charge"])]
        for method in ("raw", "auto", *METHODS):
            features = detected(run, method)
            ions = ids.select("peptide", "mz", "charge", "rt_s").iter_rows()
            cells.append(len({ion[::2] for ion in ions if has_feature(features, *ion[1:], 10)}))
        rows.append(cells)
    headings = ("Run", "Identified ions", "Raw", "As `run` chooses", "Published", "Default")
    table("Ions found in the public FT centroid runs", dict.fromkeys(headings, ""), rows)
    lost = sum(max(raw - chosen, 0) for _, _, raw, chosen, *_ in rows)
    aim("Identified ions lost to denoising with the defaults of `run`", lost, at_most=0)


if __name__ == "__main__":
    require_data()
    background_table()
    paper_figures_table()
    width_table()
    experiment_table()
    identified_table()
