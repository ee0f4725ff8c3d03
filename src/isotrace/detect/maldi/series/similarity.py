"""The peaks that neighbouring spectra share.

They show whether fractions are in their true order, and tell a spot that failed from a stretch of
the gradient in which nothing elutes.
"""

from itertools import groupby

import numpy as np
import polars as pl

from isotrace.core.arrays import Bools, Floats
from isotrace.core.grouping import nearest
from isotrace.core.settings import SeriesSettings

SAME_DA = 0.15
COMMON_SHARE = 0.5
FEWEST_FOR_BACKGROUND = 10

STRAY_PEAKS, STRAY_SHARE = 2, 0.1  # Noise alone may give a few peaks.
FEWEST_SHARED, LEAST_SHARED = 3, 0.2
FEWEST_STANDARDS, LONGEST_FAILURE = 2, 5


class Similarity:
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
        return int(np.count_nonzero(_among(self._mz[one], self._mz[other], SAME_DA)))


def failed_spots(spectra: list[Floats | None], settings: SeriesSettings) -> list[int]:
    """The nearly bare spots that lack every ion which the spots on both sides say they must hold.

    Each fraction has its ascending m/z, or None if it is known to be missing.
    """
    known = {place: mz for place, mz in enumerate(spectra) if mz is not None}
    if not known:
        return []
    few = max(STRAY_PEAKS, STRAY_SHARE * float(np.median([len(mz) for mz in known.values()])))
    standards, window_da = np.array(settings.standards_mz), settings.standard_window_da

    def is_bare(place: int) -> bool:
        return len(known[place]) <= few and not _among(standards, known[place], window_da).any()

    stretches = [(bare, list(places)) for bare, places in groupby(known, is_bare)]
    failed = []
    for number, (bare, places) in enumerate(stretches):
        if not bare or len(stretches) == 1:
            continue
        sides = [known[before[-1]] for _, before in stretches[max(number - 1, 0) : number]]
        sides += [known[after[0]] for _, after in stretches[number + 1 : number + 2]]
        spotted = np.all([_among(standards, side, SAME_DA) for side in sides], axis=0).sum()
        # Standards may be spotted with the gradient only, so blanks at its ends prove little.
        short, inside = len(places) <= LONGEST_FAILURE, len(sides) == 2
        if spotted >= FEWEST_STANDARDS and (short or inside):
            failed += places
        elif short and inside and len(shared := _clearly_shared(*sides)):
            failed += [one for one in places if not _among(shared, known[one], SAME_DA).any()]
    return failed


def _clearly_shared(one: Floats, other: Floats) -> Floats:
    """The ions of both spectra, unless they are so few that chance could explain them."""
    shared = one[_among(one, other, SAME_DA)]
    enough = max(FEWEST_SHARED, LEAST_SHARED * min(len(one), len(other)))
    return shared if len(shared) >= enough else shared[:0]


def _among(wanted: Floats, ascending: Floats, reach_da: float) -> Bools:
    if not len(ascending):
        return np.zeros(len(wanted), bool)
    return np.asarray(abs(ascending[nearest(wanted, ascending)] - wanted) < reach_da)
