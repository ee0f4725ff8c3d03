"""MALDI fraction series with known truth. docs/benchmarks.md describes the model.

A spectrum follows equation 1 of Valkenborg et al. 2009: peptide and matrix peaks stand on a
baseline, with periodic chemical noise and random noise. Spectra are drawn on request, since a full
series would fill gigabytes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import FWHM_PER_SIGMA, Bools, Floats, Floats32, Ints
from isotrace.simulate.maldi.mixture import (
    FRACTION_S,
    GRADIENT_START_S,
    PRIMARY_S,
    SECONDARIES,
    SPOTS_PER_PLATE,
    MaldiSimulation,
    Mixture,
    draw_mixture,
)
from isotrace.simulate.peptides import Elution, draw_shapes, stream

BASELINE_FLOOR, BASELINE_HEIGHT, BASELINE_DECAY_MZ = 25.0, 260.0, 450.0
CHEMICAL_HEIGHT, CHEMICAL_DECAY_MZ, CHEMICAL_LOG_SD = 45.0, 600.0, 0.3
CHEMICAL_PERIOD = 1.0005
DECAY_FROM_MZ = 500.0
ELECTRONIC_VARIANCE, VARIANCE_PER_COUNT = 9.0, 1.0
NEIGHBOUR_SHARE = 0.5  # The digitiser is slow: this much of a point's noise is in the next.
SATURATION = 65_000.0
BEST_RESOLVED_MZ, FOCUS_LOG_WIDTH = 2000.0, 1.5  # Delayed extraction focuses one mass best.
TAIL_WIDENING = 1.15
SIGMAS_DRAWN = 5

_MIXTURE_STREAM, _SAMPLE_STREAM, _SPOT_STREAM = range(3)

REPLICATE_LOG_SD, ION_LOG_SD = 0.1, 0.08
TIME_JITTER_S, PRIMARY_JITTER_S = 1.5, 2.0
FAINTEST_DRAWN = 1.0
SUPPRESSING_AMOUNT = 500_000.0  # This much peptide on a spot halves the signal of every ion.
WANDER_PPM, SPOT_PPM, ION_PPM = 15.0, 8.0, 3.0
FAILED_SCATTER = 0.15  # Of the failure's size, from spot to spot.
DIM_SPOTS, DIM_GAIN = 6, 0.4  # Where calibration fails, crystals are poor and standards are lost.
VISIBLE_SIGMAS = 4.0


class AxisError(NamedTuple):
    """A wrong calibration: the three terms of the flight-time law, each off a little."""

    constant_da: float = 0.0
    root_da: float = 0.0
    """This term and the next are given at the top of the recorded range."""
    linear_da: float = 0.0


class Spectrometer:
    """The m/z axis that the files show, and what stands on it."""

    def __init__(self, simulation: MaldiSimulation) -> None:
        self._simulation = simulation
        ends = np.sqrt([simulation.min_mz, simulation.max_mz])
        self._first_root, self._root_step = ends[0], (ends[1] - ends[0]) / (simulation.points - 1)
        self.mz: Floats = (ends[0] + self._root_step * np.arange(simulation.points)) ** 2
        self._baseline = _baseline(self.mz).astype(np.float32)
        self._chemical = _chemical(self.mz).astype(np.float32)

    def shown_mz(self, mz: Floats, error: AxisError) -> Floats:
        """Where ions of this true m/z appear."""
        part = mz / self._simulation.max_mz
        return mz + error.constant_da + error.root_da * np.sqrt(part) + error.linear_da * part

    def noise(self, mz: Floats, gain: Floats) -> Floats:
        """The standard deviation about the baseline, chemical noise included."""
        counted = VARIANCE_PER_COUNT * gain * (_baseline(mz) + _chemical(mz) / 2)
        return np.sqrt(ELECTRONIC_VARIANCE + counted + (gain * _chemical(mz)) ** 2 / 8)

    def record(
        self, mz: Floats, height: Floats, gain: float, error: AxisError, rng: np.random.Generator
    ) -> Floats32:
        """Whole counts for peaks of this true m/z and height. `gain` scales the background."""
        # The error is small and smooth, so taking it off again finds each point's true m/z.
        cycles = (2 * self.mz - self.shown_mz(self.mz, error)) / CHEMICAL_PERIOD
        nominal = np.rint(cycles).astype(np.int64)
        humps = rng.lognormal(0, CHEMICAL_LOG_SD, nominal[-1] + 1).astype(np.float32)[nominal]
        humps *= np.cos(np.float32(np.pi) * (cycles - nominal).astype(np.float32)) ** 2
        signal = np.float32(gain) * (self._baseline + self._chemical * humps)
        signal += self._peaks(self.shown_mz(mz, error), height)

        white = rng.standard_normal(len(signal) + 1, np.float32)
        noise = (white[1:] + NEIGHBOUR_SHARE * white[:-1]) / float(np.hypot(1, NEIGHBOUR_SHARE))
        signal += noise * np.sqrt(ELECTRONIC_VARIANCE + VARIANCE_PER_COUNT * signal)
        return np.asarray(np.rint(signal).clip(0, SATURATION), np.float32)

    def _peaks(self, mz: Floats, height: Floats) -> Floats32:
        points = self._simulation.points
        defocus = np.hypot(1, np.log(mz / BEST_RESOLVED_MZ) / FOCUS_LOG_WIDTH)
        resolution = self._simulation.resolution / defocus
        centre = (np.sqrt(mz) - self._first_root) / self._root_step
        sigma = np.sqrt(mz) / (2 * self._root_step * resolution * FWHM_PER_SIGMA)
        reach = int(SIGMAS_DRAWN * TAIL_WIDENING * sigma.max(initial=0)) + 1
        ticks = np.rint(centre).astype(np.int64)[:, None] + np.arange(-reach, reach + 1)
        away = (ticks - centre[:, None]) / sigma[:, None]
        away = np.where(away > 0, away / TAIL_WIDENING, away * TAIL_WIDENING)
        inside = (ticks >= 0) & (ticks < points)
        values = height[:, None] * np.exp(-0.5 * np.minimum(away**2, 80))
        return np.bincount(ticks[inside], values[inside], points).astype(np.float32)


class Deposits(NamedTuple):
    """How much of which ion is on which spot, in order of spot."""

    spot: Ints
    ion: Ints
    amount: Floats


@dataclass(frozen=True, eq=False)
class MaldiSample:
    """One fraction series. Spots are counted from 0."""

    name: str
    spots: pl.DataFrame
    """`spectrum`, `rt_s`, `gain`, `suppression`, `failed`, `dim` and the terms of `AxisError`."""
    deposits: Deposits
    mixture: Mixture
    spectrometer: Spectrometer
    seed: tuple[int, int]

    def spectrum(self, spot: int) -> tuple[Floats, Floats32]:
        """The m/z axis and the counts. The same spot always gives the same spectrum."""
        rng = stream(self.seed[0], _SPOT_STREAM, self.seed[1], spot)
        here = slice(*np.searchsorted(self.deposits.spot, [spot, spot + 1]))
        ions, state = self.deposits.ion[here], self.spots.row(spot, named=True)
        mz = self.mixture.isotope_mz[ions] * rng.normal(1, ION_PPM * 1e-6, (len(ions), 1))
        height = self.deposits.amount[here, None] * self.mixture.isotope_share[ions]
        error = AxisError(*(state[term] for term in AxisError._fields))
        counts = self.spectrometer.record(mz.ravel(), height.ravel(), state["gain"], error, rng)
        return self.spectrometer.mz, counts


@dataclass(frozen=True, eq=False)
class MaldiExperiment:
    """Simulated samples, and what is in them."""

    samples: tuple[MaldiSample, ...]
    truth: pl.DataFrame
    """Per ion and sample: `run`, `ion`, `peptide`, `kind`, `mz`, `rt_s` (null for an ion on every
    spot), `amount` (before spots vary it), `visible_spots` and `detectable`."""


def simulate_maldi(simulation: MaldiSimulation | None = None) -> MaldiExperiment:
    """Simulate technical replicates of one mixture. The same settings give the same spectra."""
    simulation = simulation or MaldiSimulation()
    rng = stream(simulation.seed, _MIXTURE_STREAM)
    mixture, spectrometer = draw_mixture(simulation, rng), Spectrometer(simulation)
    count = int(mixture.peptide.max(initial=0)) + 1
    apex_s = GRADIENT_START_S + rng.uniform(0, PRIMARY_S * simulation.primaries, count)
    shapes = draw_shapes(count, simulation.peak_width_s, rng)
    samples, truths = [], []
    for replicate in range(simulation.replicates):
        rng = stream(simulation.seed, _SAMPLE_STREAM, replicate)
        times_s = _drifted(apex_s, simulation, rng)
        amount = mixture.amount * rng.lognormal(0, REPLICATE_LOG_SD, count)[mixture.peptide]
        eluted = _elute(mixture, amount, Elution.from_apex(times_s, *shapes), simulation, rng)
        failure_spot = (simulation.failure_spot or 0) if replicate == 0 else 0
        spots = _draw_spots(eluted, simulation, failure_spot, rng)
        sample = MaldiSample(
            f"replicate_{replicate + 1}",
            spots,
            _ionise(eluted, spots, mixture, rng),
            mixture,
            spectrometer,
            (simulation.seed, replicate),
        )
        samples.append(sample)
        rt_s = np.where(mixture.peptide < 0, np.nan, times_s[mixture.peptide])
        truths.append(_truth(sample, rt_s, amount))
    return MaldiExperiment(tuple(samples), pl.concat(truths))


def _drifted(apex_s: Floats, simulation: MaldiSimulation, rng: np.random.Generator) -> Floats:
    along = (apex_s - GRADIENT_START_S) / (PRIMARY_S * simulation.primaries)
    shift, bow = rng.uniform(-1, 1, 2) * simulation.time_drift_s
    jitter_s = rng.normal(0, TIME_JITTER_S, len(apex_s))
    return np.asarray(apex_s + shift + bow * np.sin(np.pi * along) + jitter_s)


def _elute(
    mixture: Mixture,
    amount: Floats,
    elution: Elution,
    simulation: MaldiSimulation,
    rng: np.random.Generator,
) -> Deposits:
    """A peptide on the border of two primary fractions is shared between their reruns."""
    times_s = simulation.spot_times_s()
    constant, eluting = np.flatnonzero(mixture.peptide < 0), np.flatnonzero(mixture.peptide >= 0)
    start_s, end_s = (border[mixture.peptide[eluting]] for border in elution.borders())
    parts = []
    for primary in range(simulation.primaries):
        first_s = GRADIENT_START_S + primary * PRIMARY_S
        ions = eluting[(end_s > first_s) & (start_s < first_s + PRIMARY_S)]
        peptides = mixture.peptide[ions]
        collected_s = first_s + np.arange(0.5, PRIMARY_S, 1.0)
        share = np.sum([elution.density(rt_s, peptides) for rt_s in collected_s], axis=0)
        rerun_shift_s = rng.normal(0, PRIMARY_JITTER_S)
        for spot in range(primary * SECONDARIES, (primary + 1) * SECONDARIES):
            density = elution.density(times_s[spot] + rerun_shift_s, peptides)
            here = np.concatenate([amount[ions] * share * density * FRACTION_S, amount[constant]])
            drawn = here > FAINTEST_DRAWN
            found = np.concatenate([ions, constant])[drawn]
            parts.append((np.full(len(found), spot), found, here[drawn]))
    return Deposits(*map(np.concatenate, zip(*parts, strict=True)))


def _draw_spots(
    eluted: Deposits, simulation: MaldiSimulation, failure_spot: int, rng: np.random.Generator
) -> pl.DataFrame:
    """`failure_spot` counts from 1; with 0, calibration holds throughout."""
    count = simulation.spots
    spot, first = np.arange(count), failure_spot - 1
    failed = (spot >= first) & (spot // SPOTS_PER_PLATE == first // SPOTS_PER_PLATE)
    dim = failed & (spot < first + DIM_SPOTS)
    wander = np.sin(spot / SECONDARIES + rng.uniform(0, 2 * np.pi))
    ppm = WANDER_PPM * wander + rng.normal(0, SPOT_PPM, count)
    # One lasting error, shared among the three terms, which each spot varies.
    scatter = rng.uniform(-2 * FAILED_SCATTER, 0, (count, 3))
    lost = rng.choice([-1, 1]) * simulation.failure_da * rng.dirichlet([2, 2, 2]) * (1 + scatter)
    error = lost * failed[:, None]
    error[:, 2] += ppm * 1e-6 * simulation.max_mz
    load = np.bincount(eluted.spot, eluted.amount, count)
    return pl.DataFrame(
        {
            "spectrum": [f"fraction_{number + 1}" for number in spot],
            "rt_s": simulation.spot_times_s(),
            "gain": rng.lognormal(0, simulation.spot_log_sd, count) * np.where(dim, DIM_GAIN, 1),
            "suppression": 1 / (1 + load / SUPPRESSING_AMOUNT),
            "failed": failed,
            "dim": dim,
        }
        | dict(zip(AxisError._fields, error.T, strict=True))
    )


def _ionise(
    eluted: Deposits, spots: pl.DataFrame, mixture: Mixture, rng: np.random.Generator
) -> Deposits:
    response = (spots["gain"] * spots["suppression"]).to_numpy()[eluted.spot]
    amount = eluted.amount * response * rng.lognormal(0, ION_LOG_SD, len(response))
    standard = (mixture.labels["kind"] == "standard").to_numpy()
    kept = ~(standard[eluted.ion] & spots["dim"].to_numpy()[eluted.spot])
    return Deposits(eluted.spot[kept], eluted.ion[kept], amount[kept])


def _truth(sample: MaldiSample, rt_s: Floats, amount: Floats) -> pl.DataFrame:
    """An ion is detectable if its first two isotopes stand out on two spots in a row."""
    mixture, (spot, ion, deposited) = sample.mixture, sample.deposits
    noise = sample.spectrometer.noise(
        mixture.isotope_mz[ion, 0], sample.spots["gain"].to_numpy()[spot]
    )
    visible = deposited * mixture.isotope_share[ion, :2].min(axis=1) > VISIBLE_SIGMAS * noise
    order = np.lexsort((spot[visible], ion[visible]))
    spot, ion = spot[visible][order], ion[visible][order]
    in_a_row: Bools = (np.diff(ion) == 0) & (np.diff(spot) == 1)
    return mixture.labels.select(
        pl.lit(sample.name).alias("run"),
        pl.int_range(pl.len()).alias("ion"),
        pl.all(),
        rt_s=pl.Series(rt_s, nan_to_null=True),
        amount=pl.Series(amount),
        visible_spots=pl.Series(np.bincount(ion, minlength=len(amount))),
        detectable=pl.Series(np.isin(np.arange(len(amount)), ion[1:][in_a_row])),
    )


def _baseline(mz: Floats) -> Floats:
    return BASELINE_FLOOR + BASELINE_HEIGHT * np.exp((DECAY_FROM_MZ - mz) / BASELINE_DECAY_MZ)


def _chemical(mz: Floats) -> Floats:
    return np.asarray(CHEMICAL_HEIGHT * np.exp((DECAY_FROM_MZ - mz) / CHEMICAL_DECAY_MZ))
