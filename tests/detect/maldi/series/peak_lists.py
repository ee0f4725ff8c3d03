"""Peak lists drawn by hand, so that each test knows what a series holds."""

import numpy as np
import polars as pl

from isotrace.core.settings import PRESETS, PeakSettings, SeriesSettings, Settings
from isotrace.core.tables.maldi import PEAKS
from isotrace.detect.maldi.series.features import assemble_features, calibrate_fractions
from isotrace.detect.maldi.series.model import Timeline

STANDARDS = PRESETS["cofradic"]["standards_mz"]
TIC, NOISE, STEP_S = 1e6, 20.0, 7.5


def bell(mz, apex, height=5000.0, sigma=1.2):
    """Rows of (fraction from 0, m/z, count) down to the detection limit."""
    fractions = np.arange(max(int(apex - 6 * sigma), 0), int(apex + 6 * sigma) + 1)
    counts = height * np.exp(-0.5 * ((fractions - apex) / sigma) ** 2)
    return [(int(f), mz, c) for f, c in zip(fractions, counts, strict=True) if c > 4 * NOISE]


def profile(mz, first, counts):
    """A count of 0 is a fraction without the peak."""
    return [(first + n, mz, float(count)) for n, count in enumerate(counts) if count]


def crowd(fractions, peptides, seed=0):
    """Well separated masses that elute all along the series, with a few ppm of scatter."""
    rng = np.random.default_rng(seed)
    masses = (900 + 5 * rng.permutation(500)[:peptides]) * 1.0005
    apexes = rng.permutation(np.linspace(1, fractions - 2, peptides))
    rows = [row for mz, apex in zip(masses, apexes, strict=True) for row in bell(mz, apex)]
    return masses, [(f, mz * rng.normal(1, 3e-6), c) for f, mz, c in rows if f < fractions]


def standards_in(fractions, masses=STANDARDS, count=8000.0):
    return [(fraction, mz, count) for fraction in fractions for mz in masses]


def analyse(rows, fractions, *, method="default", unusable=(), tic=None, q_value=1e-4, **given):
    """`given` holds series settings, and may hold `density`, `rt_s`, `primary` and peak flags."""
    density, saturated = given.pop("density", None), given.pop("saturated", False)
    doubly_charged = given.pop("doubly_charged", False)
    rt_s = given.pop("rt_s", STEP_S * (np.arange(fractions) + 0.5))
    primary = given.pop("primary", np.zeros(fractions, np.int64))
    usable = ~np.isin(np.arange(fractions), unusable)
    tic = np.full(fractions, TIC) if tic is None else tic
    fraction, mz, count = np.array(rows, float).reshape(-1, 3).T
    fraction = fraction.astype(int)
    columns = (
        [f"f{n + 1}" for n in fraction],
        *(mz, count, count / tic[fraction], count / NOISE, 0 * mz, q_value + 0 * mz),
        np.zeros(len(mz), bool) | saturated,
        np.zeros(len(mz), bool) | doubly_charged,
    )
    peaks = pl.DataFrame(dict(zip(PEAKS, columns, strict=True)), schema=PEAKS)
    spectra = pl.DataFrame(
        {
            "spectrum": [f"f{n + 1}" for n in range(fractions)],
            "tic": tic,
            "peaks": np.bincount(fraction, minlength=fractions) * usable,
            "problem": pl.Series([None if ok else "it is empty" for ok in usable], dtype=pl.String),
        }
    ).with_columns(well=None, noise=NOISE, resolution=None)
    settings = Settings(peaks=PeakSettings(method=method), series=SeriesSettings(**given))
    timeline = Timeline(rt_s, primary, usable, timed=True)
    series = calibrate_fractions(
        "sample", peaks.filter(usable[fraction]), spectra, timeline, settings, density
    )
    return assemble_features(series, settings)


def at(table, mz, within=0.05):
    return table.filter((pl.col("mz") - mz).abs() < within)
