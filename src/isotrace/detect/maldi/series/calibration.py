"""What the standards say of each fraction: its mass calibration, and its weight in equation 5.

Valkenborg et al. 2009 recalibrate only spectra whose standards are beyond a limit. The default
corrects all: by the standards, by the peptides shared with calibrated neighbours, or else by steady
background ions.
"""

from collections import deque
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.grouping import best_rows, nearest, split_at_gaps
from isotrace.core.settings import SeriesSettings
from isotrace.detect.maldi.series.model import FRACTION_STRIDE, Peaks, Timeline
from isotrace.signal.calibration import (
    AxisFit,
    axis_error,
    find_references,
    median_error,
    recalibrate_tof,
)

# Log odds against chance. Standards that show in most spectra need less proof in each.
USUAL_EVIDENCE, LONE_EVIDENCE, NEIGHBOUR_EVIDENCE = 3.0, 14.0, 10.0
FEWEST_FOR_LAW, FEWEST_TO_CONFIRM = 3, 2
ENOUGH_TO_CHECK = 4  # Any three masses fit some flight-time law; a fourth tests it.
SURE_PPM, SURE_FACTOR = 20.0, 1.5
MASS_QUANTILES = (0.05, 0.5, 0.95)
NEIGHBOUR_PEAKS, NEIGHBOUR_REACH = 30, 3
FARTHEST_CARRY, CARRIED_FROM = 10, 3
SAME_ION_DA = 0.5
FEWEST_FOR_USUAL = 5
FEWEST_SPECTRA_TO_LOCK, MOST_LOCK_MASSES, LOCK_SHARE = 5, 12, 0.5
LOCK_GAP, LOCK_SCATTER = 30e-6, 100e-6
LOCK_STEADINESS = 4.0  # Upper over lower quartile. Peptides that elute in turn vary far more.
SAME_PEAK_PPM, FEWEST_WITNESSES, CLEAR_GAIN = 50.0, 10, 3.0

LEAST_SPOTTED = 0.25
LEAST_PRESENCE = 0.5  # A standard that is often lost shows only its good spots.


@dataclass(eq=False)
class Calibration:
    """`mz` has an entry for each peak; the other arrays have one for each fraction."""

    mz: Floats
    source: list[str]
    """`standards`, `background`, `neighbours`, `carried`, or `file` if nothing was changed."""
    standards: Ints
    """How many were found."""
    error_ppm: Floats
    """The largest error of the file's axis; NaN if it is unknown."""
    residual_ppm: Floats
    """The largest error left on the masses that served to find it."""
    lock_mz: Floats = field(default_factory=lambda: np.empty(0))
    """The background ions that stood in for standards."""
    standard_ppm: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """The file's error at each ascending standard (NaN if lost), for each spot that shows any."""

    def record(self, fraction: int, raw: Floats, corrected: Floats, true: Floats) -> None:
        self.error_ppm[fraction] = _largest_ppm(raw, true)
        self.residual_ppm[fraction] = _largest_ppm(corrected, true)


class _Series:
    def __init__(self, peaks: Peaks, timeline: Timeline, settings: SeriesSettings) -> None:
        self.peaks, self.settings = peaks, settings
        self._first = np.searchsorted(peaks.fraction, np.arange(len(timeline) + 1))
        self.filled: list[int] = np.flatnonzero(np.diff(self._first)).tolist()
        self._usual_error: Floats | None = None

    def rows(self, fraction: int) -> slice:
        return slice(self._first[fraction], self._first[fraction + 1])

    def fit(self, fraction: int, references: Floats) -> AxisFit:
        rows, window_da = self.rows(fraction), self.settings.standard_window_da
        mz, count = self.peaks.mz[rows], self.peaks.count[rows]
        return find_references(mz, count, references, window_da, self._usual_error)

    def matched(self, fraction: int, fit: AxisFit, references: Floats) -> tuple[Floats, Floats]:
        """The m/z of the references that were found: on the file's axis, and in truth."""
        found = fit.peak >= 0
        return self.peaks.mz[self.rows(fraction)][fit.peak[found]], references[found]

    def find(self, references: Floats) -> dict[int, AxisFit]:
        """The fits of those fractions in which the references are surely found."""
        if not len(references):
            return {}
        fits = {}
        for fraction in self.filled:
            fit = self.fit(fraction, references)
            if fit.evidence > USUAL_EVIDENCE and self._has_enough(fraction, fit, references):
                fits[fraction] = fit
        if 2 * len(fits) > len(self.filled):
            return fits
        return {fraction: fit for fraction, fit in fits.items() if fit.evidence > LONE_EVIDENCE}

    def refined(self, fits: dict[int, AxisFit], references: Floats) -> dict[int, AxisFit]:
        """An instrument's own curve is the same on every spot.

        Knowing it, most spots need only a shift and a stretch, which few standards give surely.
        """
        if len(fits) < FEWEST_FOR_USUAL:
            return fits
        terms = np.array([fit.terms for fit in fits.values()])
        self._usual_error = median_error(terms, self.peaks.mz)
        return fits | self.find(references)

    def _has_enough(self, fraction: int, fit: AxisFit, references: Floats) -> bool:
        """It takes more to overturn the instrument's calibration than to confirm it."""
        if fit.found >= min(FEWEST_FOR_LAW, len(references)):
            return True
        return fit.found >= FEWEST_TO_CONFIRM and (
            _largest_ppm(*self.matched(fraction, fit, references))
            <= self.settings.ill_calibrated_ppm
        )


def calibrate_series(
    peaks: Peaks, timeline: Timeline, settings: SeriesSettings, published: bool
) -> Calibration:
    """Peaks must be in order of fraction, then of m/z."""
    series, count = _Series(peaks, timeline, settings), len(timeline)
    result = Calibration(
        peaks.mz.copy(), ["file"] * count, np.zeros(count, np.int64), *np.full((2, count), np.nan)
    )
    references = np.sort(settings.standards_mz)
    fits = series.find(references)
    if not published:
        fits = series.refined(fits, references)
    result.standard_ppm = np.full((len(fits), len(references)), np.nan)
    for row, (fraction, fit) in enumerate(fits.items()):
        raw, true = series.matched(fraction, fit, references)
        result.standard_ppm[row, fit.peak >= 0] = (raw / true - 1) * 1e6
        result.standards[fraction] = fit.found
        result.record(fraction, raw, raw, true)
    if not settings.calibrate:
        return result
    if published:
        _correct_beyond_limit(series, fits, references, result)
    elif fits:
        _correct_all(series, fits, references, "standards", result)
    elif fits := series.find(lock_mz := _lock_masses(peaks, timeline)):
        return _lock_if_it_helps(series, series.refined(fits, lock_mz), lock_mz, result)
    return result


def which_standard(peaks: Peaks, standards_mz: Floats, tolerance_ppm: float, spots: int) -> Ints:
    """For each peak, the position of its standard among the ascending ones, or -1.

    `spots` is the number that show standards. A listed mass that few of them have is a peptide.
    """
    if not spots:
        return np.full(len(peaks), -1)
    which = nearest(peaks.mz, standards_mz)
    near = abs(peaks.mz / standards_mz[which] - 1) <= tolerance_ppm * 1e-6
    spotted = np.bincount(which[near], minlength=len(standards_mz)) >= LEAST_SPOTTED * spots
    return np.where(near & spotted[which], which, -1)


def standard_levels(
    peaks: Peaks, values: Floats, standard: Ints, fractions: int
) -> tuple[Floats, Bools] | None:
    """Each fraction's standards against their usual `values`, and whether it had any.

    One that had none takes its level from its neighbours. Without any standard there is no level.
    """
    rows = (standard >= 0) & ~peaks.saturated
    if not rows.any():
        return None
    logs = np.full((standard.max() + 1, fractions), np.nan)
    np.fmax.at(logs, (standard[rows], peaks.fraction[rows]), np.log(values[rows]))
    presence = np.isfinite(logs).sum(axis=1)
    logs = logs[presence >= LEAST_PRESENCE * presence.max()]
    measured = np.isfinite(logs).any(axis=0)
    level = np.nanmedian(logs[:, measured] - np.nanmedian(logs, axis=1, keepdims=True), axis=0)
    return np.exp(np.interp(np.arange(fractions), np.flatnonzero(measured), level)), measured


def scaled_weights(weights: Floats, published: bool) -> Floats:
    """Equation 5 makes them sum to 1. The default makes them average 1.

    Then a sample with fewer fractions does not seem to hold more of every peptide.
    """
    return np.asarray(weights / (weights.sum() if published else weights.mean()))


def _correct_beyond_limit(
    series: _Series, fits: dict[int, AxisFit], standards: Floats, result: Calibration
) -> None:
    for fraction, fit in fits.items():
        beyond = result.error_ppm[fraction] > series.settings.ill_calibrated_ppm
        if beyond and fit.found >= FEWEST_FOR_LAW:
            rows, (raw, true) = series.rows(fraction), series.matched(fraction, fit, standards)
            result.mz[rows] = recalibrate_tof(series.peaks.mz[rows], raw, true)
            result.source[fraction] = "standards"
            result.record(fraction, raw, recalibrate_tof(raw, raw, true), true)


def _correct_all(
    series: _Series, fits: dict[int, AxisFit], references: Floats, source: str, result: Calibration
) -> None:
    """Sure fractions first. Their neighbours then follow, by the peptides that they share."""
    terms: dict[int, Floats] = {}

    def apply(fraction: int, fit: AxisFit, known: Floats, how: str) -> None:
        rows, (raw, true) = series.rows(fraction), series.matched(fraction, fit, known)
        terms[fraction], result.source[fraction] = fit.terms, how
        result.mz[rows] -= axis_error(series.peaks.mz[rows], fit.terms)
        result.record(fraction, raw, raw - axis_error(raw, fit.terms), true)

    def spread_from(fractions: list[int]) -> None:
        waiting = deque((fraction, 1) for fraction in fractions)
        while waiting:
            donor, distance = waiting.popleft()
            for fraction in (donor - distance, donor + distance):
                if fraction in open_fractions and fraction not in terms:
                    known = _known_masses(series, donor, references, result.mz)
                    fit = series.fit(fraction, known)
                    if fit.evidence > NEIGHBOUR_EVIDENCE and fit.found >= ENOUGH_TO_CHECK:
                        apply(fraction, fit, known, "neighbours")
                        waiting.append((fraction, 1))
            if distance < NEIGHBOUR_REACH:
                waiting.append((donor, distance + 1))

    open_fractions, typical_mz = set(series.filled), np.quantile(series.peaks.mz, MASS_QUANTILES)
    for chosen in (_sure(fits, typical_mz), list(fits)):
        fresh = [fraction for fraction in chosen if fraction not in terms]
        for fraction in fresh:
            apply(fraction, fits[fraction], references, source)
        spread_from(fresh)

    donors = np.array(sorted(terms))
    for fraction in sorted(open_fractions - terms.keys()):
        near = donors[np.argsort(abs(donors - fraction), kind="stable")[:CARRIED_FROM]]
        near = near[abs(near - fraction) <= FARTHEST_CARRY]
        if len(near):
            rows, borrowed = series.rows(fraction), np.median([terms[one] for one in near], axis=0)
            result.mz[rows] -= axis_error(series.peaks.mz[rows], borrowed)
            result.source[fraction] = "carried"
            result.error_ppm[fraction] = _largest_ppm(series.peaks.mz[rows], result.mz[rows])


def _lock_if_it_helps(
    series: _Series, fits: dict[int, AxisFit], lock_mz: Floats, untouched: Calibration
) -> Calibration:
    """Correct every spot, only the ill calibrated or none: whichever the other peaks bear out."""
    peaks, every = series.peaks, deepcopy(untouched)
    every.lock_mz = lock_mz
    _correct_all(series, fits, lock_mz, "background", every)
    worst, fine = deepcopy(every), ~(every.error_ppm > series.settings.ill_calibrated_ppm)
    worst.mz = np.where(fine[peaks.fraction], peaks.mz, every.mz)
    worst.source = np.where(fine, "file", every.source).tolist()
    worst.residual_ppm = np.where(fine, every.error_ppm, every.residual_ppm)

    ascending = np.sort(lock_mz)
    witness = abs(every.mz - ascending[nearest(every.mz, ascending)]) > SAME_ION_DA
    best = untouched
    for candidate in (worst, every):
        if _agree_better(peaks.fraction[witness], best.mz[witness], candidate.mz[witness]):
            best = candidate
    return best


def _agree_better(fraction: Ints, before: Floats, after: Floats) -> bool:
    """Whether peaks come clearly closer to their like in the next fraction that has any."""
    if len(fraction) < FEWEST_WITNESSES:
        return False
    offset = np.unique(fraction, return_inverse=True)[1] * FRACTION_STRIDE

    def distance_ppm(mz: Floats) -> Floats:
        wanted, ascending = offset + mz + FRACTION_STRIDE, np.sort(offset + mz)
        apart = abs(ascending[nearest(wanted, ascending)] - wanted) / mz * 1e6
        return np.asarray(np.minimum(apart, SAME_PEAK_PPM))

    gain = distance_ppm(before) - distance_ppm(after)
    gain = gain[gain != 0]
    if len(gain) < FEWEST_WITNESSES:
        return False
    return bool(gain.mean() > CLEAR_GAIN * gain.std() / np.sqrt(len(gain)))


def _sure(fits: dict[int, AxisFit], typical_mz: Floats) -> list[int]:
    """The fractions whose references fix the whole axis about as well as is usual."""
    found = np.array([fit.found for fit in fits.values()])
    error_ppm = np.array([fit.standard_error_ppm(typical_mz).max() for fit in fits.values()])
    sure: Bools = (found >= min(ENOUGH_TO_CHECK, np.median(found))) & (
        error_ppm <= max(SURE_PPM, SURE_FACTOR * float(np.median(error_ppm)))
    )
    return [fraction for fraction, chosen in zip(fits, sure, strict=True) if chosen]


def _known_masses(series: _Series, donor: int, references: Floats, mz: Floats) -> Floats:
    """The references, then the strongest other peaks of a calibrated fraction."""
    rows = series.rows(donor)
    strongest = mz[rows][np.argsort(-series.peaks.count[rows], kind="stable")]
    other = abs(strongest[:, None] - references).min(axis=1) > SAME_ION_DA
    return np.concatenate([references, strongest[other][:NEIGHBOUR_PEAKS]])


def _lock_masses(peaks: Peaks, timeline: Timeline) -> Floats:
    """The median m/z of steady ions that are in most spectra, spread over the mass range."""
    spectra = int(timeline.usable.sum())
    if spectra < FEWEST_SPECTRA_TO_LOCK or not len(peaks):
        return np.empty(0)
    label = split_at_gaps(np.zeros(len(peaks), np.int64), np.log(peaks.mz), LOCK_GAP)
    masses, strengths = [], []
    for common in np.flatnonzero(np.bincount(label) > LOCK_SHARE * spectra):
        ion = peaks.take(label == common)
        centre = float(np.median(ion.mz))
        near = abs(ion.mz / centre - 1) < LOCK_SCATTER
        if len(np.unique(ion.fraction[near])) <= LOCK_SHARE * spectra:
            continue
        low, high = np.quantile(ion.count[near], (0.25, 0.75))
        if high <= LOCK_STEADINESS * low:
            masses.append(float(np.median(ion.mz[near])))
            strengths.append(float(np.median(ion.signal_to_noise[near])))
    if len(masses) < FEWEST_FOR_LAW:
        return np.empty(0)
    stretch = np.arange(len(masses)) * min(MOST_LOCK_MASSES, len(masses)) // len(masses)
    return np.array(masses)[best_rows(stretch, np.array(strengths))]


def _largest_ppm(mz: Floats, true: Floats) -> float:
    return float(abs(mz / true - 1).max() * 1e6)
