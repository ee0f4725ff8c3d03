"""Feature tables with known truth. A feature's number is that of its analyte."""

import numpy as np
import polars as pl

from isotrace.core.tables.features import FEATURES

PROTON = 1.007276
# Residues as counts of C, H, N and O, so that isomers occur as they do among real peptides.
RESIDUES = np.array(
    [
        (2, 3, 1, 1), (3, 5, 1, 1), (3, 5, 1, 2), (5, 7, 1, 1), (5, 9, 1, 1), (4, 7, 1, 2),
        (6, 11, 1, 1), (6, 11, 1, 1), (4, 6, 2, 2), (4, 5, 1, 3), (5, 8, 2, 2), (6, 12, 2, 1),
        (5, 7, 1, 3), (6, 7, 3, 1), (9, 9, 1, 1), (6, 12, 4, 1), (9, 9, 1, 2),
    ]
) @ np.array([12, 1.007825032, 14.003074005, 15.994914620])  # fmt: skip


def sample(size, seed=0, span_s=3600.0):
    """Analytes: columns `feature`, `mz`, `charge`, `rt_s` and `intensity`."""
    rng = np.random.default_rng(seed)
    length = rng.integers(7, 22, size)
    mass = rng.multinomial(length, np.full(len(RESIDUES), 1 / len(RESIDUES))) @ RESIDUES + 18.010565
    charge = np.where(rng.random(size) < (length - 7) / 20, 3, 2)
    # Long peptides elute late, which puts chance pairs near the diagonal too.
    place = 0.35 * (length - 7) / 14 + 0.65 * rng.random(size)
    return pl.DataFrame(
        {
            "feature": np.arange(size) + seed * 10**7,
            "mz": mass / charge + PROTON,
            "charge": charge,
            "rt_s": 300 + span_s * place,
            "intensity": rng.lognormal(14, 1.5, size),
        }
    )


def measure(
    analytes, run, seed, *, warp=None, drift=None, share=0.8, ppm=1.0, jitter_s=3.0, fwhm_s=12.0
):
    """One run. `warp(rt_s)` gives its times, and `drift(mz, rt_s)` its mass error in ppm."""
    rng = np.random.default_rng([seed, 1])
    seen = analytes.filter(rng.random(len(analytes)) < share)
    size, mz, rt_s = len(seen), seen["mz"].to_numpy(), seen["rt_s"].to_numpy()
    error_ppm = rng.normal(0, ppm, size) + (drift(mz, rt_s) if drift else 0)
    rt_s = (warp(rt_s) if warp else rt_s) + jitter_s * rng.standard_t(4, size)
    return table(
        seen.with_columns(
            run=pl.lit(run),
            mz=mz * (1 + error_ppm / 1e6),
            rt_s=rt_s,
            intensity=pl.col("intensity") * rng.lognormal(0, 0.3, size),
        ),
        fwhm_s,
    )


def table(columns, fwhm_s=12.0):
    """A whole feature table from at least `run`, `feature`, `mz` and `rt_s`."""
    frame = pl.DataFrame(columns)
    defaults = {
        "charge": 2,
        "mass": 0.0,
        "rt_start_s": pl.col("rt_s") - fwhm_s,
        "rt_end_s": pl.col("rt_s") + 1.5 * fwhm_s,
        "intensity": 1e6,
        "q_value": 0.0,
        "score": 1.0,
        "isotopes": 3,
        "scans": 10,
        "fwhm_s": fwhm_s,
        "channel": pl.lit("positive"),
    }
    absent = {name: value for name, value in defaults.items() if name not in frame.columns}
    return frame.with_columns(**absent).select(FEATURES.names()).cast(FEATURES)


def link_rates(matched, runs=None):
    """The share of true pairs of features that are linked, and of linked pairs that are wrong."""
    rows = matched.quantities
    rows = rows if runs is None else rows.filter(pl.col("run").is_in(runs))

    def pairs(*keys):
        sizes = rows.group_by(keys).len()["len"].cast(pl.Int64)
        return (sizes * (sizes - 1) // 2).sum()

    right = pairs("ion", "feature")
    return right / max(pairs("feature"), 1), 1 - right / pairs("ion") if pairs("ion") else 0.0
