"""Finding ions by mass and time at once.

By mass alone, each feature would meet the stray ions of every run before it, and a cohort would
take quadratic time.
"""

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.match.candidates import PPM, spans

KEY_BITS = 44  # Hold a mass key in whole ppm, for two thousand channels.
MOST_SLICES = 1000
SHORTEST_SLICE_S = 1.0


class Lookup:
    """Ions in slices of time, and by key within a slice."""

    def __init__(self, ions: Ints, key: Floats, rt_s: Floats, slice_s: float) -> None:
        self._first_s, last_s = (float(rt_s.min()), float(rt_s.max())) if len(ions) else (0.0, 0.0)
        self._slice_s = max(slice_s, (last_s - self._first_s) / MOST_SLICES, SHORTEST_SLICE_S)
        self._last = int((last_s - self._first_s) / self._slice_s)
        codes = (self._slice(rt_s) << KEY_BITS) + _whole_ppm(key)
        order = np.argsort(codes)
        self._codes, self._ions = codes[order], ions[order]
        self._key, self._rt_s = key[order], rt_s[order]

    def near(
        self, key: Floats, rt_s: Floats, reach_ppm: Floats, reach_s: Floats
    ) -> tuple[Ints, Ints]:
        """Each point and ion within reach of each other, in no particular order."""
        first = self._slice(rt_s - reach_s)
        point, slices = spans(first, self._slice(rt_s + reach_s) + 1)
        # Searches in ascending order stay in the processor's cache.
        order = np.argsort(slices.astype(np.int16), kind="stable")
        point, start = point[order], slices[order] << KEY_BITS
        lowest, highest = (key - reach_ppm * PPM)[point], (key + reach_ppm * PPM)[point]
        search, place = spans(
            np.searchsorted(self._codes, start + _whole_ppm(lowest), "left"),
            np.searchsorted(self._codes, start + _whole_ppm(highest), "right"),
        )
        near = abs(rt_s[point][search] - self._rt_s[place]) <= reach_s[point][search]
        search, place = search[near], place[near]
        near = (lowest[search] <= self._key[place]) & (self._key[place] <= highest[search])
        return point[search[near]], self._ions[place[near]]

    def _slice(self, rt_s: Floats) -> Ints:
        return ((rt_s - self._first_s) / self._slice_s).clip(0, self._last).astype(np.int64)


def _whole_ppm(key: Floats) -> Ints:
    return (key / PPM).astype(np.int64)
