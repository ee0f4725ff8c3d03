"""How measured m/z departs from that of the identified peptides, in each aligned run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from isotrace.core.arrays import MAD_TO_SIGMA, Floats, Ints
from isotrace.core.tables.pieces import by_run
from isotrace.match.align.alignment import Alignment
from isotrace.match.align.curves import FEWEST_FOR_CURVE, FOLDS, Curve, fit_curve
from isotrace.match.align.points import NARROWEST_PEAK_S, PPM
from isotrace.match.ions.linking import Matched
from isotrace.match.ions.neighbours import Place, places_of

LEAST_SIGMA_PPM = 0.4
PRIOR_SIGMA_PPM = 3.0
PRIOR_ERRORS = 3  # The weight of the prior scatter, which matters only when errors are few.
SIGMAS_IN_HALF = 1.349  # The width of the middle half of a normal distribution.
CORE_SIGMAS = 6.0
MOST_FITTED = 3000


@dataclass(frozen=True, eq=False)
class Calibration:
    by_time: Curve
    by_mz: Curve
    sigma_ppm: float

    @classmethod
    def constant(cls, offset_ppm: float, sigma_ppm: float) -> "Calibration":
        return cls(Curve.constant(offset_ppm), Curve.constant(0), sigma_ppm)

    def ppm(self, mz: Floats, rt_s: Floats) -> Floats:
        """By how much a measured m/z is expected to exceed the true one."""
        return self.by_time(rt_s) + self.by_mz(mz)


def fit_calibration(ppm: Floats, mz: Floats, rt_s: Floats, true: int) -> Calibration:
    """From errors of which about `true` belong to right pairs, while the rest spread widely."""
    if not len(ppm):
        return Calibration.constant(0, PRIOR_SIGMA_PPM)
    ranked, half = np.sort(ppm), min(true // 2, len(ppm) - 1)
    widths = ranked[half:] - ranked[: len(ranked) - half]
    first = int(np.argmin(widths))
    centre = float(np.median(ranked[first : first + half + 1]))
    sigma = _tempered(float(widths[first]) / SIGMAS_IN_HALF, true)
    core = np.flatnonzero(abs(ppm - centre) <= CORE_SIGMAS * sigma)
    core = core[:: len(core) // MOST_FITTED + 1]
    ppm, mz, rt_s = ppm[core], mz[core], rt_s[core]
    centre = float(np.median(ppm))
    by_time, by_mz, left = Curve.constant(centre), Curve.constant(0), ppm - centre
    if len(ppm) >= FEWEST_FOR_CURVE:
        # Repeated matches of one ion share their error, so they are held out together.
        fold, scatter = mz.astype(np.int64) % FOLDS, np.full(len(ppm), sigma)
        by_time, _, left = fit_curve(rt_s, ppm, np.full(len(ppm), centre), scatter, fold)
        by_mz, _, left = fit_curve(mz, left, np.zeros(len(ppm)), scatter, fold)
    sigma = _tempered(MAD_TO_SIGMA * float(np.median(abs(left))), len(left))
    return Calibration(by_time, by_mz, sigma)


def _tempered(sigma_ppm: float, errors: int) -> float:
    """A handful of errors can agree by luck."""
    variance = (errors * sigma_ppm**2 + PRIOR_ERRORS * PRIOR_SIGMA_PPM**2) / (errors + PRIOR_ERRORS)
    return max(sigma_ppm, float(np.sqrt(variance)), LEAST_SIGMA_PPM)


UNCALIBRATED = Calibration.constant(0, 0)


@dataclass(frozen=True, eq=False)
class RunScale:
    alignment: Alignment
    reference: str
    """Runs with the same reference have the same common scales."""
    place: Place
    first_s: float
    last_s: float
    peak_width_s: float
    calibration: Calibration = UNCALIBRATED
    """Of the common m/z against that of the peptides, by common time."""

    def mass_factor(self, mz: Floats, rt_s: Floats, channel: Ints) -> Floats:
        """Measured m/z over true m/z, at times of this run."""
        drift_ppm = self.alignment.drift.ppm(mz, rt_s, channel)
        return np.exp(PPM * (drift_ppm + self.calibration.ppm(mz, self.alignment.time(rt_s))))

    def time_variance(self, common_s: Floats) -> Floats:
        """This run's part of the scatter between runs."""
        scatter = self.alignment.scatter
        return scatter.time_s(common_s) ** 2 / (1 + scatter.averaging)

    def sigma_ppm(self, level: Floats) -> Floats:
        return np.maximum(self.alignment.scatter.mass_ppm(level), self.calibration.sigma_ppm)


def run_scales(
    features_of: Mapping[str, pl.DataFrame],
    cells: pl.DataFrame,
    matched: Matched,
    design: pl.DataFrame | None,
) -> dict[str, RunScale]:
    """The scales of the runs that are aligned. `cells` are the identified ones."""
    places, scales = places_of(matched.alignments, design), {}
    for run, alignment in sorted(matched.alignments.items()):
        own = features_of[run]
        start_s, end_s, fwhm_s = (own[n].to_numpy() for n in ("rt_start_s", "rt_end_s", "fwhm_s"))
        width_s = float(np.median(np.where(fwhm_s > 0, fwhm_s, (end_s - start_s) / 2)))
        scales[run] = RunScale(
            alignment,
            matched.summary["runs"][run]["reference"],
            places[run],
            float(start_s.min()),
            float(end_s.max()),
            max(width_s, NARROWEST_PEAK_S),
        )
    errors: dict[str, list[Floats]] = {}
    for run, own in by_run(cells.filter(~pl.col("decoy"), has_peptide_mass())).items():
        if scale := scales.get(run):
            mz, rt_s, ppm = (own[name].to_numpy() for name in ("mz", "rt_s", "error_ppm"))
            ppm = ppm - scale.alignment.drift.ppm(
                mz, rt_s, matched.scales.channel_numbers(own["channel"])
            )
            errors.setdefault(scale.reference, []).append(
                np.stack([ppm, mz, scale.alignment.time(rt_s)])
            )
    calibrations = {}
    for reference, parts in errors.items():
        ppm, mz, rt_s = np.concatenate(parts, axis=1)
        calibrations[reference] = fit_calibration(ppm, mz, rt_s, len(ppm))
    return {
        run: replace(scale, calibration=calibrations.get(scale.reference, UNCALIBRATED))
        for run, scale in scales.items()
    }


def has_peptide_mass() -> pl.Expr:
    """Whether a cell has a feature, and an m/z that is more than a copy of the feature's."""
    return (pl.col("error_ppm") != 0).fill_null(False)
