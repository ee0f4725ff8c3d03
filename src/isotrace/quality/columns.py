"""From what was found of each feature to the columns that people read."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from isotrace.chemistry.averagine import FIRST_STEP
from isotrace.chemistry.masses import PROTON
from isotrace.core.arrays import Floats, Ints
from isotrace.core.quality_settings import QualitySettings
from isotrace.quality import tables
from isotrace.quality.inspection import side_by_side
from isotrace.quality.mass import MassReference, mass_decimal, mass_deviance
from isotrace.quality.matching import feature_spans, same_ion
from isotrace.quality.probability import Suspicions, update_by_mass

DOUBT_EDGES = (-12.0, -7.0, -4.0, -2.0, 0.0)
# A sound partner at a label's distance is this much likelier for a right feature than a wrong one.
PARTNER_ODDS, PARTNER_SOUGHT_FROM = 30.0, 0.05

NO_CHARGE, NO_MZ, NO_TIME = "its charge is unknown", "its m/z is unknown", "its time is unknown"
OUTSIDE, ELSEWHERE = (
    "it lies outside the spectra",
    "the spectra do not hold this table's features",
)
NO_PEAK, PARTNER = "no peak lies at its m/z", "it has a labelled partner"
NOTES = (None, NO_CHARGE, NO_MZ, NO_TIME, OUTSIDE, ELSEWHERE, NO_PEAK, PARTNER)
_TEMPLATES = (None, "averagine", "empirical")
_CAUSES = (
    None,
    tables.UNLIKELY_MASS,
    tables.NOT_A_PEPTIDE,
    tables.WRONG_MONOISOTOPE,
    tables.WRONG_CHARGE,
)

Columns = dict[str, NDArray[Any]]


def quality_columns(
    claims: pl.DataFrame,
    found: Columns,
    reference: MassReference,
    settings: QualitySettings,
    workers: int | None,
) -> tuple[pl.DataFrame, float]:
    mz, charge = claims["mz"].to_numpy(), np.abs(claims["charge"].to_numpy())
    mass = (mz - found["polarity"] * PROTON) * charge
    jobs: list[Callable[[], Any]] = [partial(_metrics, found, mass, reference, settings)]
    if settings.method == "default":
        jobs.append(partial(_verdicts, claims, found, mass, reference, settings))
    columns, *verdicts = side_by_side(jobs, workers)
    more, error_ppm = verdicts[0] if verdicts else ({}, 0.0)
    columns |= more | {"qc_note": _texts(NOTES, found["note"])}
    table = pl.DataFrame(columns, nan_to_null=True)
    table = table.with_columns(pl.lit(None).alias(n) for n in tables.QUALITY if n not in columns)
    return table.select(tables.QUALITY.names()).cast(tables.QUALITY), error_ppm


def _metrics(
    found: Columns, mass: Floats, reference: MassReference, settings: QualitySettings
) -> dict[str, Any]:
    deviance = mass_deviance(mass, reference)
    inspected = (~np.isnan(found["distance"])).astype(np.int64)
    return {
        "mass_deviance": deviance,
        "isotope_deviance": found["distance"],
        "isotope_p": found["isotope_p"],
        "low_confidence": deviance > settings.mass_deviance_da,
        "mass_decimal": mass_decimal(mass),
        "isotope_template": _texts(_TEMPLATES, inspected + found["empirical"]),
        "judged_by": _texts((tables.BY_MASS, tables.BY_BOTH), inspected),
    }


def _verdicts(
    claims: pl.DataFrame,
    found: Columns,
    mass: Floats,
    reference: MassReference,
    settings: QualitySettings,
) -> tuple[dict[str, Any], float]:
    signed, inspected = claims["charge"].to_numpy(), ~np.isnan(found["distance"])
    rival = np.where(found["charge"] > 0, found["charge"], np.nan)
    rival_mz = claims["mz"].to_numpy() + found["shift"] * FIRST_STEP / rival
    rival_mass = (rival_mz - found["polarity"] * PROTON) * rival
    same_charge = rival == np.abs(signed)
    masses = mass, np.where(same_charge, np.nan, rival_mass)
    suspicions, error_ppm = _suspicions(claims, found, masses, reference, settings)
    wrong = np.minimum(suspicions.monoisotope + suspicions.charge + suspicions.no_peptide, 1.0)
    flagged = wrong > settings.p_wrong
    mendable = flagged & (suspicions.no_peptide < wrong / 2)
    offered = np.where(mendable, 1.0, np.nan)
    cause = np.select([~flagged, ~inspected, ~mendable, same_charge], [0, 1, 2, 3], 4)
    columns = {
        "low_confidence": flagged,
        "p_wrong": wrong,
        "likely_cause": _texts(_CAUSES, cause),
        "corrected_mz": offered * rival_mz,
        "corrected_charge": offered * rival * np.sign(signed),
        "corrected_mass": offered * rival_mass,
    }
    return columns, error_ppm


def _suspicions(
    claims: pl.DataFrame,
    found: Columns,
    masses: tuple[Floats, Floats],
    reference: MassReference,
    settings: QualitySettings,
) -> tuple[Suspicions, float]:
    misread = np.nan_to_num(found["misread"])
    misread = _trust_partners(claims, misread, found["note"], reference, settings)
    shifted, nothing = (np.nan_to_num(found[name]) for name in ("monoisotope", "no_envelope"))
    before = Suspicions(misread * shifted, misread * abs(1 - shifted - nothing), misread * nothing)
    group = np.digitize(found["doubt"], DOUBT_EDGES)
    if (unseen := np.isnan(found["doubt"])).any():
        group[unseen] = len(DOUBT_EDGES) + 1 + intensity_groups(claims["intensity"], 3)[unseen]
    return update_by_mass(before, *masses, np.abs(claims["charge"].to_numpy()), group, reference)


def intensity_groups(intensity: pl.Series, groups: int) -> Ints:
    """Groups of equal size, the weakest numbered 0. Unknown intensities are numbered `groups`."""
    values = intensity.to_numpy()
    known = ~np.isnan(values)
    ascending, group = np.sort(values[known]), np.zeros(len(values), np.int8)
    for edge in ascending[np.arange(1, groups) * len(ascending) // groups] if known.any() else ():
        group += values >= edge
    return np.where(known, group, groups).astype(np.int64)


def _trust_partners(
    claims: pl.DataFrame,
    misread: Floats,
    note: Ints,
    reference: MassReference,
    settings: QualitySettings,
) -> Floats:
    """A light envelope's tail may pass for the start of its heavy partner's, or bend it."""
    doubted = np.flatnonzero((misread > PARTNER_SOUGHT_FROM) & (note == 0))
    if not reference.label_shifts_da or not len(doubted):
        return misread
    spans = feature_spans(claims)
    own, sound = spans.take(doubted), spans.take(np.flatnonzero(misread < 0.5))
    shifts = np.outer([-1, 1], reference.label_shifts_da).ravel()
    moved = own.take(np.tile(np.arange(len(doubted)), len(shifts)))
    moved = moved._replace(mz=moved.mz + np.repeat(shifts, len(doubted)) / moved.charge)
    paired = doubted[np.unique(same_ion(moved, sound, settings.match_ppm, 0.0)[0] % len(doubted))]
    trusted = misread.copy()
    trusted[paired] /= misread[paired] + PARTNER_ODDS * (1 - misread[paired])
    note[paired] = NOTES.index(PARTNER)
    return trusted


def _texts(choices: Sequence[str | None], codes: Ints) -> pl.Series:
    return pl.Series(choices, dtype=pl.String).gather(codes.astype(np.uint32))
