"""One run: its own injection and drift, and what an analyser records of it, scan by scan."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.run import Run, tidy_scan
from isotrace.simulate.lcms.analysers import Analyser, absorbing_peaks
from isotrace.simulate.lcms.sample import Sources
from isotrace.simulate.lcms.settings import LcmsSimulation
from isotrace.simulate.peptides import Elution

KNOTS = 201
HARMONICS = np.arange(1, 5)
# A run may compress a stretch of the gradient this far, but never reverse it.
SLOWEST_CLOCK = 0.3
# Shares of the mass drift that are constant, follow time, and follow m/z.
CONSTANT_SHARE, TIME_SHARE, MZ_SHARE = 0.5, 0.3, 0.2

WIDTH_LOG_SD = 0.05
ISOTOPE_RATIO_LOG_SD = 0.04

PPM = 1e-6
# Isotopes expected to give fewer ions in a scan than this are not drawn.
FAINTEST_IONS = 0.1
# Cycle times vary with the number of fragment scans in between.
CYCLE_RANGE = (0.7, 1.3)
# Log standard deviations at `noise` 1: of a whole scan, and of one source within it.
SPRAY_FLICKER, SOURCE_FLICKER = 0.08, 0.06
NO_SOURCE = -1


@dataclass(frozen=True)
class Drift:
    """How one run's clock and mass scale depart from the truth.

    Smooth curves, held at knots across the gradient and at the two ends of the m/z range.
    """

    knots_s: Floats
    shift_s: Floats
    ppm_by_time: Floats
    ends_mz: Floats
    ppm_by_mz: Floats

    def run_time(self, rt_s: Floats) -> Floats:
        """When this run sees what an undisturbed one sees at `rt_s`."""
        return rt_s + np.interp(rt_s, self.knots_s, self.shift_s)

    def mass_error_ppm(self, mz: Floats, rt_s: float | Floats) -> Floats:
        """The systematic error at a time of the run's own."""
        by_time = np.interp(rt_s, self.knots_s, self.ppm_by_time)
        return np.asarray(by_time + np.interp(mz, self.ends_mz, self.ppm_by_mz))


@dataclass(frozen=True)
class Sightings:
    """Per source. An isotope is recorded when it is the strongest part of a stored centroid."""

    envelope_scans: Ints
    """Scans that recorded at least two of its isotopes."""
    first_s: Floats
    """The first scan that recorded any; NaN if none did."""
    last_s: Floats


class _Peaks(NamedTuple):
    mz: Floats
    signal: Floats
    source: Ints

    def take(self, rows: Ints | Bools) -> "_Peaks":
        return _Peaks(self.mz[rows], self.signal[rows], self.source[rows])


def acquire(
    name: str, sources: Sources, drift: Drift, analyser: Analyser, rng: np.random.Generator
) -> tuple[Run, Sightings]:
    """The run that an analyser records while these sources elute."""
    simulation = analyser.simulation
    # A stream of its own, so that profile and centroid runs of one seed hold the same ions.
    (profile_rng,) = rng.spawn(1)
    elution = Elution.from_apex(sources.apex_s, sources.fwhm_s, sources.tailing)
    start_s, end_s = elution.reach(sources.area, FAINTEST_IONS)
    seen = Sightings(np.zeros(len(sources), np.int64), *np.full((2, len(sources)), np.nan))
    times = _scan_times(simulation, rng)
    scans = []
    for rt_s in times:
        eluting = np.flatnonzero((start_s < rt_s) & (rt_s < end_s))
        flow = sources.area[eluting] * elution.density(rt_s, eluting)
        flow *= _flicker(SPRAY_FLICKER * simulation.noise, 1, rng)
        flow *= _flicker(SOURCE_FLICKER * simulation.noise, len(flow), rng)
        exposure = analyser.exposure(float(flow.sum()))
        peaks = _count_ions(sources, eluting, flow * exposure, analyser, rng)
        peaks = peaks._replace(mz=peaks.mz * (1 + PPM * drift.mass_error_ppm(peaks.mz, rt_s)))
        measured = _scatter(peaks, analyser, rng)
        centroids, stored = _centroid(measured, analyser)
        _note(seen, centroids.source, rt_s)
        mz, signal = centroids.mz, centroids.signal
        if simulation.profile:
            # Counted ions scatter by themselves as they fall on the grid.
            drawn = peaks if analyser.counts_ions else measured.take(stored)
            mz, signal = analyser.profile(drawn.mz, drawn.signal, profile_rng)
        scanned = (mz >= simulation.min_mz) & (mz <= simulation.max_mz)
        scans.append(tidy_scan(mz, scanned * signal * (analyser.intensity_per_ion / exposure)))
    return replace(Run.from_scans(name, times, scans), declared_profile=simulation.profile), seen


def draw_drift(simulation: LcmsSimulation, rng: np.random.Generator) -> Drift:
    """Drift no larger than `time_drift_s` and `mass_drift_ppm` anywhere."""
    knots_s = np.linspace(0, simulation.gradient_s, KNOTS)
    shift_s = simulation.time_drift_s * _smooth_curve(rng)
    steepest_fall = -np.diff(shift_s).min() / knots_s[1]
    if steepest_fall > 1 - SLOWEST_CLOCK:
        shift_s *= (1 - SLOWEST_CLOCK) / steepest_fall
    constant, slope = rng.uniform(-1, 1, 2)
    return Drift(
        knots_s,
        shift_s,
        simulation.mass_drift_ppm * (CONSTANT_SHARE * constant + TIME_SHARE * _smooth_curve(rng)),
        np.array([simulation.min_mz, simulation.max_mz]),
        simulation.mass_drift_ppm * MZ_SHARE * slope * np.array([-1.0, 1.0]),
    )


def inject(
    sources: Sources,
    molecule: Ints,
    drift: Drift,
    simulation: LcmsSimulation,
    rng: np.random.Generator,
) -> Sources:
    """Sources as one run meets them. Those of one molecule, its charge states, vary together."""
    count = molecule.max(initial=-1) + 1
    amount = 2 ** rng.normal(0, simulation.replicate_log2_sd, count)
    amount *= rng.random(count) >= simulation.absent_share
    jitter_s = rng.normal(0, simulation.time_jitter_s, count)
    return replace(
        sources,
        area=sources.area * amount[molecule],
        apex_s=drift.run_time(sources.apex_s) + jitter_s[molecule],
        fwhm_s=sources.fwhm_s * rng.lognormal(0, WIDTH_LOG_SD, count)[molecule],
    )


def scale(sources: Sources, log2_factor: float | Floats) -> Sources:
    """More or less of each source."""
    return replace(sources, area=sources.area * np.exp2(log2_factor))


def distort(sources: Sources, analyser: Analyser, rng: np.random.Generator) -> Sources:
    """Give each isotope trace an error in height and m/z that averaging does not remove."""
    shape = sources.share.shape
    share = sources.share * rng.lognormal(0, ISOTOPE_RATIO_LOG_SD, shape)
    return replace(
        sources,
        share=share / share.sum(axis=1, keepdims=True),
        mz=sources.mz * rng.normal(1, analyser.precision_ppm * 1e-6, shape),
    )


def _smooth_curve(rng: np.random.Generator) -> Floats:
    """An offset and a few slow waves, scaled to reach 1 or -1."""
    phases = np.linspace(0, np.pi, KNOTS)[:, None] * HARMONICS
    waves = np.sin(phases + rng.uniform(0, 2 * np.pi, len(HARMONICS)))
    curve = rng.normal() + (waves * rng.normal(0, 1 / HARMONICS)).sum(axis=1)
    return np.asarray(curve / np.abs(curve).max())


def _scan_times(simulation: LcmsSimulation, rng: np.random.Generator) -> Floats:
    most = int(simulation.gradient_s / simulation.scan_interval_s / CYCLE_RANGE[0]) + 1
    times = np.cumsum(simulation.scan_interval_s * rng.uniform(*CYCLE_RANGE, most))
    return times[times <= simulation.gradient_s]


def _flicker(log_sd: float, count: int, rng: np.random.Generator) -> Floats:
    """Factors with a mean of 1, so that true areas stay true."""
    return rng.lognormal(-(log_sd**2) / 2, log_sd, count)


def _count_ions(
    sources: Sources, eluting: Ints, flow: Floats, analyser: Analyser, rng: np.random.Generator
) -> _Peaks:
    expected = flow[:, None] * sources.share[eluting]
    row, isotope = np.nonzero(expected >= FAINTEST_IONS)
    signal = analyser.respond(expected[row, isotope], sources.charge[eluting[row]], rng)
    noise_mz, noise_signal = analyser.noise_peaks(rng)
    peaks = _Peaks(
        np.concatenate([sources.mz[eluting[row], isotope], noise_mz]),
        np.concatenate([signal, noise_signal]),
        np.concatenate([eluting[row], np.full(len(noise_mz), NO_SOURCE)]),
    )
    return peaks.take(peaks.signal > 0)


def _scatter(peaks: _Peaks, analyser: Analyser, rng: np.random.Generator) -> _Peaks:
    sd = np.hypot(
        analyser.scatter(peaks.signal) * analyser.fwhm(peaks.mz),
        analyser.precision_ppm * PPM * peaks.mz,
    )
    return peaks._replace(mz=peaks.mz + sd * rng.standard_normal(len(sd)))


def _centroid(peaks: _Peaks, analyser: Analyser) -> tuple[_Peaks, Ints]:
    """The stored centroids, each with its strongest source, and which peaks went into them."""
    order = np.argsort(peaks.mz)
    mz, signal, source = peaks.take(order)
    summit = absorbing_peaks(mz, signal, analyser.fwhm(mz))
    total = np.bincount(summit, signal, len(mz))
    scanned = (mz >= analyser.simulation.min_mz) & (mz <= analyser.simulation.max_mz)
    stored = scanned & (total >= analyser.threshold)
    centre = np.bincount(summit, signal * mz, len(mz))[stored] / total[stored]
    return _Peaks(centre, total[stored].astype(np.float64), source[stored]), order[stored[summit]]


def _note(seen: Sightings, source: Ints, rt_s: float) -> None:
    present, isotopes = np.unique(source[source != NO_SOURCE], return_counts=True)
    seen.envelope_scans[present[isotopes >= 2]] += 1
    seen.first_s[present] = np.fmin(seen.first_s[present], rt_s)
    seen.last_s[present] = rt_s
