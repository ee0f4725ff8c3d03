"""How the sources in one run differ from those in the next."""

from dataclasses import replace

import numpy as np

from isotrace.core.arrays import Floats, Ints
from isotrace.simulate.analysers import Analyser
from isotrace.simulate.drift import Drift
from isotrace.simulate.settings import LcmsSimulation
from isotrace.simulate.sources import Sources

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
