"""Recording a run, scan by scan, and the tables that say what it holds."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.run import Run, tidy_scan
from isotrace.simulate.elution import Elution
from isotrace.simulate.lcms.analysers import Analyser, absorbing_peaks
from isotrace.simulate.lcms.injection import Drift
from isotrace.simulate.lcms.settings import LcmsSimulation
from isotrace.simulate.lcms.sources import Sources

# Recording a run, scan by scan, and noting what it saw of each source.


PPM = 1e-6
# Isotopes expected to give fewer ions in a scan than this are not drawn.
FAINTEST_IONS = 0.1
# Cycle times vary with the number of fragment scans in between.
CYCLE_RANGE = (0.7, 1.3)
# Log standard deviations at `noise` 1: of a whole scan, and of one source within it.
SPRAY_FLICKER, SOURCE_FLICKER = 0.08, 0.06
NO_SOURCE = -1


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


# The tables that say what a simulated run holds.


# An ion is detectable when this many scans each recorded two or more of its isotopes.
DETECTABLE_SCANS = 3

TRUTH = pl.Schema(
    {
        "run": pl.String(),
        "peptide": pl.String(),
        "protein": pl.String(),
        "charge": pl.Int64(),
        "mz": pl.Float64(),
        "mass": pl.Float64(),
        "rt_s": pl.Float64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "intensity": pl.Float64(),
        "log2_fold_change": pl.Float64(),
        "detectable": pl.Boolean(),
        "envelope_scans": pl.Int64(),
        "first_seen_s": pl.Float64(),
        "last_seen_s": pl.Float64(),
        "fwhm_s": pl.Float64(),
        "mass_error_ppm": pl.Float64(),
    }
)

# These follow in a labelled experiment.
LABELLED = ("sequence", "label_channel", "labels")

BACKGROUND = pl.Schema(
    {
        "run": pl.String(),
        "mz": pl.Float64(),
        "charge": pl.Int64(),
        "rt_start_s": pl.Float64(),
        "rt_end_s": pl.Float64(),
        "detectable": pl.Boolean(),
    }
)


def sighting_table(run: str, seen: Sightings) -> pl.DataFrame:
    """What a run recorded, one row per source."""
    return pl.DataFrame(
        {
            "envelope_scans": seen.envelope_scans,
            "detectable": seen.envelope_scans >= DETECTABLE_SCANS,
            "first_seen_s": seen.first_s,
            "last_seen_s": seen.last_s,
        },
        nan_to_null=True,
    ).with_columns(run=pl.lit(run))


def truth_table(
    labelled: pl.DataFrame, ions: Sources, intensity: Floats, drift: Drift
) -> pl.DataFrame:
    """One row per peptide ion, given its labels, fold change and sightings."""
    start_s, end_s = Elution.from_apex(ions.apex_s, ions.fwhm_s, ions.tailing).borders()
    return labelled.with_columns(
        rt_s=ions.apex_s,
        rt_start_s=start_s,
        rt_end_s=end_s,
        intensity=intensity,
        fwhm_s=ions.fwhm_s,
        mass_error_ppm=drift.mass_error_ppm(ions.mz[:, 0], ions.apex_s),
    ).select(*TRUTH.names(), *(name for name in LABELLED if name in labelled.columns))


def background_table(sightings: pl.DataFrame, contaminants: Sources) -> pl.DataFrame:
    """One row per contaminant that left a centroid in the run."""
    return (
        sightings.with_columns(mz=contaminants.mz[:, 0], charge=contaminants.charge)
        .rename({"first_seen_s": "rt_start_s", "last_seen_s": "rt_end_s"})
        .drop_nulls("rt_start_s")
        .select(BACKGROUND.names())
    )
