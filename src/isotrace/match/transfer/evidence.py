"""What speaks for and against a candidate, and what each trait is worth before any learning."""

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats
from isotrace.match.scatter import RAREST_SHARE, TAIL_DEGREES

INTENSITY_SIGMA_LOG2 = 1.0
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


def misfit(sigmas: Floats) -> Floats:
    """How much less likely, in natural log, an error of this size is than none."""
    return (TAIL_DEGREES + 1) / 2 * np.log1p(sigmas**2 / TAIL_DEGREES)


def traits_of(candidates: pl.DataFrame, priors: Priors) -> Floats:
    """A column for each of `priors`. That of the run is left at zero."""

    def column(name: str) -> Floats:
        return candidates[name].to_numpy()

    change = np.minimum(misfit(column("log2_ratio") / INTENSITY_SIGMA_LOG2), MOST_INTENSITY_MISFIT)
    area = np.log(column("sigma_s") * column("sigma_ppm"))
    traits = {
        "constant": np.ones(len(candidates)),
        "time": misfit(column("error_s") / column("sigma_s")),
        "mass": misfit(column("error_ppm") / column("sigma_ppm")),
        "intensity": np.nan_to_num(change, nan=UNKNOWN_INTENSITY_MISFIT),
        "vagueness": area - np.median(area),
        "run": np.zeros(len(candidates)),
        "rarity": -np.log(np.maximum(1 - column("level"), RAREST_SHARE)),
        "isotope_fit": column("isotope_fit"),
        "isotope_points": np.log1p(column("isotope_points")),
        "prominence": column("prominence"),
    }
    return np.column_stack([traits[name] for name in priors])
