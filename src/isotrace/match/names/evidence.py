"""What speaks for and against a candidate, and what each trait is worth before any learning."""

from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import MAD_TO_SIGMA, Floats
from isotrace.match.align.scatter import RAREST_SHARE, TAIL_DEGREES

# The scatter of the errors, in their expected sigmas or in log2, is learned within these limits.
SCALE_LIMITS = (0.5, 1.5)
LOG2_RATIO_LIMITS = (0.7, 2.0)
CORE_SIGMAS = 3.0
FEWEST_FOR_SCALES = 30
MOST_INTENSITY_MISFIT = 3.0  # A change in abundance is what users look for: it must cost little.
UNKNOWN_INTENSITY_MISFIT = 1.0

Priors = dict[str, tuple[float, float]]
"""Each trait's weight in log odds, and how far the data may be expected to move it."""

_BOTH: Priors = {
    "time": (-1.0, 0.3),
    "mass": (-1.0, 0.3),
    "intensity": (-0.7, 0.3),
    "vagueness": (-0.7, 0.3),
    "run": (1.0, 0.1),
    "unseen_donor": (0.0, 2.0),
}
FEATURE_PRIORS: Priors = {
    "constant": (5.0, 2.0),
    **_BOTH,
    "rarity": (0.5, 0.4),
    "isotope_fit": (0.5, 0.7),
}
EXTRACTED_PRIORS: Priors = {
    "constant": (-1.0, 2.0),
    **_BOTH,
    "isotope_fit": (4.0, 2.0),
    "isotope_points": (1.0, 0.5),
    "prominence": (1.5, 1.0),
}


class Scales(NamedTuple):
    """The scatter that right transfers show."""

    time: float = 1.0
    mass: float = 1.0
    log2_ratio: float = 1.0


def learn_scales(candidates: pl.DataFrame) -> Scales:
    """From the features that lie close to a prediction, nearly all of which are right."""
    close = candidates.filter(pl.col("window") == 0, pl.col("feature").is_not_null()).select(
        time=(pl.col("error_s") / pl.col("sigma_s")).abs(),
        mass=(pl.col("error_ppm") / pl.col("sigma_ppm")).abs(),
        log2_ratio=pl.col("log2_ratio").fill_nan(None).abs(),
    )
    close = close.filter(pl.max_horizontal("time", "mass") <= CORE_SIGMAS).drop_nulls()
    if len(close) < FEWEST_FOR_SCALES:
        return Scales()
    time, mass, change = MAD_TO_SIGMA * np.median(close.to_numpy(), axis=0)
    return Scales(
        float(np.clip(time, *SCALE_LIMITS)),
        float(np.clip(mass, *SCALE_LIMITS)),
        float(np.clip(change, *LOG2_RATIO_LIMITS)),
    )


def misfit(sigmas: Floats) -> Floats:
    """How much less likely, in natural log, an error of this size is than none."""
    return (TAIL_DEGREES + 1) / 2 * np.log1p(sigmas**2 / TAIL_DEGREES)


def traits_of(candidates: pl.DataFrame, priors: Priors, scales: Scales) -> Floats:
    """A column for each of `priors`. That of the run is left at zero."""

    def column(name: str) -> Floats:
        return candidates[name].to_numpy()

    change = np.minimum(misfit(column("log2_ratio") / scales.log2_ratio), MOST_INTENSITY_MISFIT)
    area = np.log(column("sigma_s") * column("sigma_ppm"))
    traits = {
        "constant": np.ones(len(candidates)),
        "time": misfit(column("error_s") / (scales.time * column("sigma_s"))),
        "mass": misfit(column("error_ppm") / (scales.mass * column("sigma_ppm"))),
        "intensity": np.nan_to_num(change, nan=UNKNOWN_INTENSITY_MISFIT),
        "vagueness": area - np.median(area),
        "run": np.zeros(len(candidates)),
        # No donor has a feature: the ion may be faint, or may never have been there.
        "unseen_donor": np.isnan(change),
        "rarity": -np.log(np.maximum(1 - column("level"), RAREST_SHARE)),
        "isotope_fit": column("isotope_fit"),
        "isotope_points": np.log1p(column("isotope_points")),
        "prominence": column("prominence"),
    }
    return np.column_stack([traits[name] for name in priors])
