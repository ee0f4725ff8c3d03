"""Each aligned run's way to and from the common scales of time, mass and intensity."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Ints
from isotrace.match.alignment import Alignment
from isotrace.match.candidates import PPM
from isotrace.match.ions import Matched
from isotrace.match.neighbours import Place, places_of
from isotrace.match.points import NARROWEST_PEAK_S
from isotrace.match.transfer.calibration import Calibration, fit_calibration
from isotrace.match.transfer.tables import by_run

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


def channel_numbers(channels: pl.Series, matched: Matched) -> Ints:
    """As a mass drift numbers them. A channel without any feature borrows the first one's drift."""
    numbers = channels.cast(pl.Enum(matched.channels), strict=False).to_physical()
    return numbers.cast(pl.Int64).fill_null(0).to_numpy()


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
                mz, rt_s, channel_numbers(own["channel"], matched)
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
