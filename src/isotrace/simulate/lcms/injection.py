"""How the sources in one run differ from those in the next."""

from dataclasses import dataclass, replace

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.simulate.lcms.analysers import Analyser
from isotrace.simulate.lcms.settings import LcmsSimulation
from isotrace.simulate.lcms.sources import Sources

# How one run's clock and mass scale depart from the truth.


KNOTS = 201
HARMONICS = np.arange(1, 5)
# A run may compress a stretch of the gradient this far, but never reverse it.
SLOWEST_CLOCK = 0.3
# Shares of the mass drift that are constant, follow time, and follow m/z.
CONSTANT_SHARE, TIME_SHARE, MZ_SHARE = 0.5, 0.3, 0.2


@dataclass(frozen=True)
class Drift:
    """Smooth curves, held at knots across the gradient and at the two ends of the m/z range."""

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


def _smooth_curve(rng: np.random.Generator) -> Floats:
    """An offset and a few slow waves, scaled to reach 1 or -1."""
    phases = np.linspace(0, np.pi, KNOTS)[:, None] * HARMONICS
    waves = np.sin(phases + rng.uniform(0, 2 * np.pi, len(HARMONICS)))
    curve = rng.normal() + (waves * rng.normal(0, 1 / HARMONICS)).sum(axis=1)
    return np.asarray(curve / np.abs(curve).max())


WIDTH_LOG_SD = 0.05
ISOTOPE_RATIO_LOG_SD = 0.04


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
