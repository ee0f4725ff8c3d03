"""Points that cannot be measurements: not numbers, or far beyond all the others.

Intensities have no fixed unit, so they are judged against their own file. Real values leave no wide
gap below their top, since every strong peak has flanks and isotopes. Values are counted by octave,
which shows such a gap in constant memory.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Bools, Ints
from isotrace.core.errors import FormatError
from isotrace.core.run import Run
from isotrace.formats.spectra.scans import Numbers

Warn = Callable[[str], None]

# Octave n holds the values from 2^(n - 1) up to 2^n. Those beyond these ends count with them.
_LOWEST, _HIGHEST = -160, 140
_FEW = 0.01  # A larger share beyond a gap is a second population, not damage.
_INTENSITY_GAP = 10  # octaves: a thousandfold
_INTENSITY_RANGE = 40  # No detector spans a trillionfold above its usual point,
_USUAL_TOP = 60  # but computed spectra may, so that rule starts at 1e18.
_TOP_INTENSITY = 100  # 1e30: sums of such values overflow.
_MZ_GAP = 2
_USUAL_TOP_MZ, _TOP_MZ = 12, 22  # 4,096 and four million
_LOW_MZ = 3  # An axis that really starts at zero has points from 1 to 8.

_SAMPLE_POINTS, _BLOCK_POINTS = 50_000, 1 << 20
_HARMLESS_SHARE = 0.001


class Faults(NamedTuple):
    """Numbers of points."""

    not_finite: int = 0
    stray_mz: int = 0
    huge_intensity: int = 0

    def in_words(self, points: int) -> str:
        """Such as `3 of its 80,000 points are damaged (an impossible m/z)`."""
        kinds = ("a value that is no number", "an impossible m/z", "an impossibly high intensity")
        found = [(count, kind) for count, kind in zip(self, kinds, strict=True) if count]
        causes = ", ".join(f"{n:,} with {kind}" if len(found) > 1 else kind for n, kind in found)
        damaged = min(sum(self), points)
        share = f"{damaged / points:.0%}; " if damaged >= _FEW * points else ""
        verb = "is" if damaged == 1 else "are"
        return f"{damaged:,} of its {points:,} points {verb} damaged ({share}{causes})"


class Bounds(NamedTuple):
    """What lies outside them is damage."""

    low_mz: float
    high_mz: float
    high_intensity: float

    def stray(self, mz: Numbers) -> Bools:
        return (mz < np.float64(self.low_mz)) | (mz >= np.float64(self.high_mz))

    def huge(self, intensity: Numbers) -> Bools:
        return np.asarray(np.abs(intensity) >= np.float64(self.high_intensity))


class Census:
    """The sizes of the values seen so far."""

    def __init__(self) -> None:
        self._not_finite = 0
        self._mz, self._intensity = np.zeros((2, _HIGHEST - _LOWEST + 1), np.int64)

    def add(self, mz: Numbers, intensity: Numbers, *, with_zeros: bool = False) -> None:
        """Points without intensity are padding, unless `with_zeros` makes them part of an axis."""
        finite, filled = np.isfinite(mz) & np.isfinite(intensity), intensity != 0
        counted = filled | with_zeros
        self._not_finite += int(np.count_nonzero(counted & ~finite))
        self._mz += _octaves(np.maximum(mz[finite & counted], 0))  # Zero counts as just under 1.
        self._intensity += _octaves(intensity[finite & filled])

    def bounds(self, few: float = _FEW) -> Bounds:
        low, high_mz, high_intensity = self._limits(few)
        return Bounds(1.0 if low else -np.inf, 2.0**high_mz, 2.0**high_intensity)

    def faults(self) -> Faults:
        low, high_mz, high_intensity = self._limits(_FEW)
        stray = _above(self._mz, high_mz) + low * int(self._mz[: 1 - _LOWEST].sum())
        return Faults(self._not_finite, stray, _above(self._intensity, high_intensity))

    def _limits(self, few: float) -> tuple[bool, int, int]:
        """Whether m/z below 1 is stray, and the highest sound octaves of m/z and intensity."""
        low = _above(self._mz, 0) == _above(self._mz, _LOW_MZ) > 0
        high_mz = _last_before_gap(self._mz, _TOP_MZ, _MZ_GAP, few)
        sound = np.cumsum(self._intensity[: _TOP_INTENSITY + 1 - _LOWEST])
        usual = int(np.searchsorted(sound, sound[-1] / 2)) + _LOWEST
        top = min(max(usual + _INTENSITY_RANGE, _USUAL_TOP), _TOP_INTENSITY)
        high_intensity = _last_before_gap(self._intensity, top, _INTENSITY_GAP, few)
        return low, max(high_mz, _USUAL_TOP_MZ), high_intensity


def without_faults(run: Run, dropped: Faults) -> Run:
    """The run less its absurd points, with a warning that also counts those `dropped` already."""
    points, faults = len(run.mz) + sum(dropped), dropped
    if bounds := _bounds_if_exceeded(run):
        stray = bounds.stray(run.mz)
        huge = bounds.huge(run.intensity) & ~stray
        faults = Faults(dropped.not_finite, dropped.stray_mz + int(stray.sum()), int(huge.sum()))
        bad = stray | huge
        offsets = run.offsets - np.searchsorted(np.flatnonzero(bad), run.offsets)
        run = replace(run, mz=run.mz[~bad], intensity=run.intensity[~bad], offsets=offsets)
    if not any(faults):
        return run
    effect = "They are left out, so ions may be missing, split or too low. Convert"
    if sum(faults) <= _HARMLESS_SHARE * points:
        effect = (
            "Such points are left out, and so few hardly change the results. To be safe, convert"
        )
    warning = f"{faults.in_words(points)}. {effect} the original file again."
    return replace(run, warnings=(*run.warnings, warning))


def mended_profile(mz: Numbers, intensity: Numbers, warn: Warn) -> tuple[Numbers, Numbers]:
    """A MALDI spectrum with its few damaged points filled in, since a hole would count as zero."""
    if not len(mz):
        return mz, intensity
    census = Census()
    census.add(mz, intensity, with_zeros=True)
    bounds = census.bounds()
    # Flight times before the start of the calibration give an m/z of zero or less.
    lost = ~np.isfinite(mz) | (mz >= np.float64(bounds.high_mz))
    not_finite = ~(np.isfinite(mz) & np.isfinite(intensity))
    bad = lost | not_finite | bounds.huge(intensity)
    if not bad.any():
        return mz, intensity
    counts = not_finite, lost & ~not_finite, bad & ~lost & ~not_finite
    words = Faults(*(int(which.sum()) for which in counts)).in_words(len(mz))
    if bad.mean() > _FEW:
        raise FormatError(words, "Export it again")
    warn(
        f"{words}. Such points are filled in from their neighbours, so a peak there may be too "
        "low. To be safe, export the spectrum again"
    )
    places, sound = np.arange(len(mz)), np.flatnonzero(~bad)
    mz = np.interp(places, places[~lost], mz[~lost])
    intensity = np.interp(places, sound, intensity[sound])
    return mz[sound[0] : sound[-1] + 1], intensity[sound[0] : sound[-1] + 1]


def _bounds_if_exceeded(run: Run) -> Bounds | None:
    if not len(run.mz):
        return None
    ends = np.array([run.mz.min(), run.mz.max()]), np.full(2, run.intensity.max())

    def exceeded(bounds: Bounds) -> bool:
        return bool(bounds.stray(ends[0]).any() or bounds.huge(ends[1]).any())

    # A gap among all points is also one in a sample, which spares sound runs the full count.
    sample, step = Census(), len(run.mz) // _SAMPLE_POINTS + 1
    sample.add(run.mz[::step], run.intensity[::step])
    sample.add(*ends)
    if not exceeded(sample.bounds(few=0.5)):
        return None
    census = Census()
    for start in range(0, len(run.mz), _BLOCK_POINTS):
        block = slice(start, start + _BLOCK_POINTS)
        census.add(run.mz[block], run.intensity[block])
    return census.bounds() if exceeded(census.bounds()) else None


def _octaves(values: Numbers) -> Ints:
    octaves = np.frexp(values)[1].clip(_LOWEST, _HIGHEST)
    return np.bincount(octaves - _LOWEST, minlength=_HIGHEST - _LOWEST + 1)


def _above(counts: Ints, octave: int) -> int:
    return int(counts[octave + 1 - _LOWEST :].sum())


def _last_before_gap(counts: Ints, top: int, gap: int, few: float) -> int:
    """The octave that ends the lowest `gap` with only a `few` values beyond it, or else `top`."""
    counts = counts[: top + 1 - _LOWEST]
    filled = np.flatnonzero(counts)
    beyond = counts.sum() - np.cumsum(counts[filled])[:-1]
    gaps = np.flatnonzero((np.diff(filled) > gap) & (beyond <= few * counts.sum()))
    return int(filled[gaps[0]]) + gap + _LOWEST if len(gaps) else top
