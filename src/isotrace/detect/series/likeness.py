"""How alike two spectra are, which tells whether fractions are in their true order."""

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats
from isotrace.detect.series.grouping import nearest

SAME_DA = 0.15
COMMON_SHARE = 0.5
FEWEST_FOR_BACKGROUND = 10


class Likeness:
    def __init__(self, peaks: pl.DataFrame) -> None:
        """Ions that most spectra hold say nothing about order, and are left out."""
        mz, spectra = np.sort(peaks["mz"].to_numpy()), peaks["spectrum"].n_unique()
        crowd = np.searchsorted(mz, mz + SAME_DA) - np.searchsorted(mz, mz - SAME_DA)
        telling = (crowd <= COMMON_SHARE * spectra) | (spectra < FEWEST_FOR_BACKGROUND)
        groups = peaks.select("spectrum", "mz").sort("mz").filter(telling).group_by("spectrum")
        self._mz: dict[str, Floats] = {
            name: np.array(masses) for name, masses in groups.agg("mz").iter_rows()
        }

    def shared(self, one: str, other: str) -> int:
        """The number of peaks that two spectra have in common."""
        if one not in self._mz or other not in self._mz:
            return 0
        ours, theirs = self._mz[one], self._mz[other]
        return int(np.count_nonzero(abs(theirs[nearest(ours, theirs)] - ours) < SAME_DA))
