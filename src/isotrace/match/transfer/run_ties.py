"""Finding, within one run, the feature on which each spectrum match was made."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.chemistry.averagine import FIRST_STEP
from isotrace.chemistry.masses import PROTON
from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.transfer_settings import TransferSettings
from isotrace.match.candidates import DECOY_SHIFTS_DA, PPM, near_in_mass
from isotrace.match.points import mass_key
from isotrace.match.tolerance import widest_ppm
from isotrace.match.transfer.calibration import MOST_FITTED, Calibration, fit_calibration
from isotrace.match.transfer.evidence import misfit

LARGEST_OFFSET_PPM = 250.0  # MALDI spectra without internal standards are this far off.
FEWEST_TO_LEARN = 6
LEAST_RATIO = 2  # Of ties to those that wrong masses find, for a calibration to be believed.
ASSUMED = Calibration.constant(0, 4.0)
LEAST_TOLERANCE_PPM = 10.0  # A neighbour in the spectrum pulls a peak further than noise does.
LEAST_MARGIN_S = 1.0
MARGIN_SIGMAS = 3.0
ISOTOPE_ERRORS = (1, -1)
ISOTOPE_SIGMAS = 5.0
STRENGTH_WEIGHT = 0.5  # An instrument picks the stronger of two ions more often.
NO_FEATURE = -1


@dataclass(frozen=True, eq=False)
class RunFit:
    """What a run's identifications show of its masses, and how close a tie must be."""

    calibration: Calibration
    learned: bool
    tolerance_ppm: float
    margin_s: float
    """How far outside a feature's borders a match may lie."""


class _Ions(NamedTuple):
    mz: Floats
    charge: Ints
    negative: Ints
    rt_s: Floats

    def take(self, which: Ints | Bools) -> "_Ions":
        return _Ions(*(values[which] for values in self))  # type: ignore[arg-type]

    def moved(self, shift_da: float) -> "_Ions":
        return self._replace(mz=np.maximum(self.mz + shift_da / self.charge, self.mz / 2))


class _Features:
    def __init__(self, table: pl.DataFrame) -> None:
        negative = is_negative(table["channel"]).cast(pl.Int64).to_numpy()
        key = mass_key(table["mz"].to_numpy(), table["charge"].to_numpy(), negative)
        order = np.lexsort((table["feature"].to_numpy(), key))
        self.table, self.key = table[order], key[order]
        self.start_s, self.end_s = (self.table[n].to_numpy() for n in ("rt_start_s", "rt_end_s"))

    def near(self, ions: _Ions, ppm: float, margin_s: float) -> tuple[Ints, Ints, Floats, Floats]:
        """Each pair's ion and feature, its error in ppm, and how far outside the borders it is."""
        key = mass_key(ions.mz, ions.charge, ions.negative)
        ion, feature = near_in_mass(key, self.key, ppm)
        rt_s = ions.rt_s[ion]
        outside_s = np.maximum(self.start_s[feature] - rt_s, rt_s - self.end_s[feature]).clip(0)
        close = outside_s <= margin_s
        ion, feature = ion[close], feature[close]
        return ion, feature, (self.key[feature] - key[ion]) / PPM, outside_s[close]


def is_negative(channels: pl.Series) -> pl.Series:
    return channels.str.starts_with("negative")


def tie_run(
    features: pl.DataFrame, matches: pl.DataFrame, settings: TransferSettings
) -> tuple[pl.DataFrame, RunFit]:
    """The matches with `feature` where one fits, `isotope_error`, and the `ion_mz` to look for.

    A match that names its feature already keeps it.
    """
    known, signed = _Features(features), matches["charge"].to_numpy()
    # Many tables drop the sign of a charge, and their m/z is then computed for added protons.
    unsigned = (signed > 0) & bool(len(features) and is_negative(features["channel"]).all())
    ions = _Ions(
        matches["mz"].to_numpy() - 2 * PROTON * unsigned,
        abs(signed),
        ((signed < 0) | unsigned).astype(np.int64),
        matches["rt_s"].to_numpy(),
    )
    decoy = matches["decoy"].to_numpy()
    fit = _fit_run(known, ions.take(~decoy), settings)
    expected = ions._replace(mz=ions.mz * np.exp(PPM * fit.calibration.ppm(ions.mz, ions.rt_s)))
    place, isotope = np.full(len(matches), NO_FEATURE), np.zeros(len(matches), np.int64)
    for error in (0, *ISOTOPE_ERRORS):
        rows = np.flatnonzero((place == NO_FEATURE) & matches["feature"].is_null().to_numpy())
        ion, feature = _best_features(known, expected.take(rows), error, fit)
        # A feature that a peptide explains as it stands was not misread.
        free = ~np.isin(feature, place[~decoy])
        place[rows[ion[free]]], isotope[rows[ion[free]]] = feature[free], error
    found = known.table["feature"].gather(pl.Series(place).replace(NO_FEATURE, None))
    tied = matches.with_columns(
        feature=pl.coalesce("feature", found),
        isotope_error=isotope,
        ion_mz=ions.mz,
        negative=ions.negative > 0,
    )
    return tied, fit


def _fit_run(features: _Features, ions: _Ions, settings: TransferSettings) -> RunFit:
    margin_s = _usual_margin_s(features) if settings.tie_margin_s is None else settings.tie_margin_s
    ions = ions.take(np.arange(0, len(ions.mz), len(ions.mz) // MOST_FITTED + 1))
    ion, _, ppm, _ = features.near(ions, LARGEST_OFFSET_PPM, margin_s)
    calibration = fit_calibration(ppm, ions.mz[ion], ions.rt_s[ion], len(np.unique(ion)))
    expected = ions._replace(mz=ions.mz * np.exp(PPM * calibration.ppm(ions.mz, ions.rt_s)))
    reach_ppm = _tolerance_ppm(calibration)
    right, *wrong = (
        len(np.unique(features.near(expected.moved(shift), reach_ppm, margin_s)[1]))
        for shift in (0, *DECOY_SHIFTS_DA)
    )
    learned = bool(right >= FEWEST_TO_LEARN + LEAST_RATIO * np.mean(wrong))
    calibration = calibration if learned else ASSUMED
    tolerance_ppm = settings.tie_tolerance_ppm or _tolerance_ppm(calibration)
    return RunFit(calibration, learned, tolerance_ppm, margin_s)


def _usual_margin_s(features: _Features) -> float:
    """Half the usual length of a feature, or the step between fractions where that is more."""
    steps_s = np.diff(np.unique(features.start_s))
    lengths = (steps_s, (features.end_s - features.start_s) / 2)
    return max([LEAST_MARGIN_S, *(float(np.median(values)) for values in lengths if len(values))])


def _tolerance_ppm(calibration: Calibration) -> float:
    return max(float(widest_ppm(calibration.sigma_ppm)), LEAST_TOLERANCE_PPM)


def _best_features(
    features: _Features, ions: _Ions, isotope_error: int, fit: RunFit
) -> tuple[Ints, Ints]:
    """The ions that have a feature, and the likeliest of each. A wrong isotope must fit closely."""
    sigma_ppm, reach_ppm, margin_s = fit.calibration.sigma_ppm, fit.tolerance_ppm, fit.margin_s
    if isotope_error:
        reach_ppm, margin_s = min(reach_ppm, ISOTOPE_SIGMAS * sigma_ppm), 0
    moved = ions.moved(isotope_error * FIRST_STEP)
    ion, feature, ppm, outside_s = features.near(moved, reach_ppm, margin_s)
    cost = (
        misfit(ppm / sigma_ppm)
        + misfit(MARGIN_SIGMAS * outside_s / max(fit.margin_s, LEAST_MARGIN_S))
        - STRENGTH_WEIGHT * np.log1p(features.table["intensity"].to_numpy()[feature].clip(0))
    )
    order = np.lexsort((cost, ion))
    best = order[np.unique(ion[order], return_index=True)[1]]
    return ion[best], feature[best]
