"""The quality columns of one run's features, from what spectra and masses say of them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.chemistry.masses import PROTON
from isotrace.core.arrays import Bools, Floats, Ints, take
from isotrace.core.settings import QualitySettings
from isotrace.core.tables import features as tables
from isotrace.core.tables.pieces import conform
from isotrace.quality.inspection import (
    FEWEST_TO_TELL,
    MzError,
    View,
    anchor,
    inspect,
    locate,
    side_by_side,
)
from isotrace.quality.mass import (
    BAND_STEP_DA,
    USUAL_STRAYS,
    ErrorProbabilities,
    MassReference,
    mass_decimal,
    mass_deviance,
    peptide_density,
    update_by_mass,
)
from isotrace.quality.matching import feature_spans, same_ion
from isotrace.quality.spectra import Places

HIGHEST_CHARGE, HIGHEST_MZ = 200, 1e6
SCANS_PER_BLOCK = 16
WARNING_SHARE = 0.25
NOTABLE_ERROR_PPM = 50.0  # Less may come from composition, as in a stretch of polar peptides.
LEAST_FIT, GOLDEN_RATIO = 0.85, 0.6180339887

_MEASURES = ("distance", "isotope_p", "misread", "error_score", "monoisotope", "no_envelope")

SCORE_EDGES = (-12.0, -7.0, -4.0, -2.0, 0.0)
# A sound partner at a label's distance is this much likelier for a right feature than a wrong one.
PARTNER_ODDS, PARTNER_SOUGHT_FROM = 30.0, 0.05

NO_CHARGE, NO_MZ, NO_TIME = "its charge is unknown", "its m/z is unknown", "its time is unknown"
OUTSIDE = "it lies outside the spectra"
ELSEWHERE = "the spectra do not hold this table's features"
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

_Found = dict[str, NDArray[Any]]


class Judgement(NamedTuple):
    columns: pl.DataFrame
    """`tables.QUALITY`, one row for each feature."""
    learned: dict[str, Any]
    """For each channel whose spectra were used."""
    warnings: list[str]


class _Case(NamedTuple):
    """The features that can be judged, and what the spectra were found to say of each."""

    claims: pl.DataFrame
    found: _Found
    reference: MassReference
    settings: QualitySettings


def judge(
    claims: pl.DataFrame,
    views: Sequence[View],
    reference: MassReference,
    settings: QualitySettings,
    workers: int | None = None,
) -> Judgement:
    """`claims` has the columns of `tables.CLAIMS`. Without `views`, only masses are judged."""
    has_mz = claims["mz"].is_between(PROTON, HIGHEST_MZ).fill_null(False).to_numpy()
    charged = claims["charge"].abs().is_between(1, HIGHEST_CHARGE).fill_null(False).to_numpy()
    usable = np.flatnonzero(has_mz & charged)
    own = claims.select(tables.CLAIMS.names())[usable]
    count = len(own)
    found: _Found = {
        **{name: np.full(count, np.nan) for name in _MEASURES},
        **{name: np.zeros(count, np.int64) for name in ("note", "charge", "shift", "empirical")},
        "polarity": np.where(_states_negative(own), -1, 1),
    }
    case = _Case(own, found, reference, settings)
    learned = _consult(views, case, workers)
    columns, error_ppm = _quality_columns(case, workers)

    if count < len(claims):
        notes = pl.Series([NO_MZ, NO_CHARGE]).gather(has_mz.astype(np.int64))
        rows = pl.Series([None] * len(claims), dtype=pl.Int64).scatter(usable, np.arange(count))
        columns = columns.select(pl.all().gather(rows)).with_columns(
            pl.col("judged_by").fill_null(tables.NOT_JUDGED),
            qc_note=pl.when(rows.is_null()).then(notes).otherwise("qc_note"),
        )
    warnings = _warnings(columns)
    if abs(error_ppm) >= NOTABLE_ERROR_PPM and _fit_once_moved(case, error_ppm) > LEAST_FIT:
        side = "above" if error_ppm > 0 else "below"
        warnings.append(
            f"Its masses lie about {abs(error_ppm):.0f} ppm {side} those usual for peptides. If "
            "the calibration is at fault, every mass in the tables is off by as much: check it on "
            "a known peptide. Otherwise name the sample's label (--label) or modifications "
            "(quality.variable_modifications)."
        )
    return Judgement(columns, learned, warnings)


def _fit_once_moved(case: _Case, error_ppm: float) -> float:
    """How well the corrected masses keep to the band of peptides, where peptides themselves give 1.

    A poor calibration moves the band and leaves it as narrow. The fragments, adducts and background
    of a simple sample also lie to one side, but are spread out.
    """
    charge = np.abs(case.claims["charge"].to_numpy())
    mass = (case.claims["mz"].to_numpy() - case.found["polarity"] * PROTON) * charge
    mass = np.sort(mass[charge > 1]) * (1 - 1e-6 * error_ppm)
    known = case.reference.masses
    # The digest's peptides of like mass, taken evenly so that they keep their own spread.
    low, high = np.searchsorted(known, [mass - BAND_STEP_DA, mass + BAND_STEP_DA])
    spread = np.arange(len(mass)) * GOLDEN_RATIO % 1
    alike = known[np.minimum(low + (spread * (high - low)).astype(np.int64), len(known) - 1)]
    own, usual = (
        np.log(peptide_density(one, case.reference) + USUAL_STRAYS).mean() for one in (mass, alike)
    )
    return float(own / usual)


def intensity_groups(intensity: pl.Series, groups: int) -> Ints:
    """Groups of equal size, the weakest numbered 0. Unknown intensities are numbered `groups`."""
    values = intensity.to_numpy()
    known = ~np.isnan(values)
    ascending, group = np.sort(values[known]), np.zeros(len(values), np.int8)
    for edge in ascending[np.arange(1, groups) * len(ascending) // groups] if known.any() else ():
        group += values >= edge
    return np.where(known, group, groups).astype(np.int64)


def _states_negative(claims: pl.DataFrame) -> Bools:
    negative = (claims["charge"] < 0) | claims["channel"].str.starts_with("negative")
    return negative.fill_null(False).to_numpy()


def _consult(views: Sequence[View], case: _Case, workers: int | None) -> dict[str, Any]:
    """Fill in what the spectra say, or why they say nothing."""
    if not views:
        return {}
    claims, found, reference, settings = case
    timed = claims.select(pl.coalesce("rt_s", pl.col("rt_start_s") + pl.col("rt_end_s")))
    found["note"][:] = np.where(
        timed.to_series().is_null(), NOTES.index(NO_TIME), NOTES.index(OUTSIDE)
    )
    learned = {}
    for view, members in zip(views, _share_out(views, claims), strict=True):
        places, covered = locate(view, claims)
        found["polarity"][members] = view.channel.polarity
        rows = np.flatnonzero(members & covered)
        if not len(rows):
            continue
        rows = rows[_lookup_order(take(places, rows))]
        seen = inspect(view, take(places, rows), reference, settings, workers)
        if seen is None:
            found["note"][rows] = NOTES.index(ELSEWHERE)
            continue
        values: _Found = {name: getattr(seen, name) for name in seen._fields[:4]}
        values["note"] = np.where(seen.seen, 0, NOTES.index(NO_PEAK))
        if seen.verdicts:
            values |= seen.verdicts._asdict()
        for name, column in values.items():
            found[name][rows] = column
        learned[view.channel.label] = seen.summary
    return learned


def _lookup_order(places: Places) -> Ints:
    """By block of scans, m/z and charge, packed into one number since that sorts much faster."""
    micro_mz = (1e6 * places.mz).astype(np.int64)
    return np.argsort((places.first // SCANS_PER_BLOCK) << 48 | micro_mz << 8 | places.charge)


def _share_out(views: Sequence[View], claims: pl.DataFrame) -> list[Bools]:
    """For each view, its features. Those that name no channel go where their signal is."""
    unnamed, negative = claims["channel"].is_null().to_numpy(), _states_negative(claims)
    fits = np.full((len(views), len(claims)), -1.0)
    for view, fit in zip(views, fits, strict=True):
        fit[(claims["channel"] == view.channel.label).fill_null(False).to_numpy()] = 0.0
        rows = np.flatnonzero(unnamed & ~(negative & (view.channel.polarity > 0)))
        fit[rows] = 0.0
        if len(views) > 1 and len(rows):
            places, covered = locate(view, claims[rows])
            seen = anchor(view, places, MzError())
            fit[rows] = covered * seen.strength * view.spectra.floors[seen.apex]
    return [(fits.argmax(axis=0) == index) & (fit >= 0) for index, fit in enumerate(fits)]


def _quality_columns(case: _Case, workers: int | None) -> tuple[pl.DataFrame, float]:
    claims, found, _, settings = case
    mass = (claims["mz"].to_numpy() - found["polarity"] * PROTON) * abs(claims["charge"].to_numpy())
    jobs: list[Callable[[], Any]] = [partial(_metrics, case, mass)]
    if settings.method == "default":
        jobs.append(partial(_verdicts, case, mass))
    columns, *verdicts = side_by_side(jobs, workers)
    more, error_ppm = verdicts[0] if verdicts else ({}, 0.0)
    columns |= more | {"qc_note": _texts(NOTES, found["note"])}
    return conform(pl.DataFrame(columns, nan_to_null=True), tables.QUALITY), error_ppm


def _metrics(case: _Case, mass: Floats) -> dict[str, Any]:
    _, found, reference, settings = case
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


def _verdicts(case: _Case, mass: Floats) -> tuple[dict[str, Any], float]:
    claims, found, _, settings = case
    signed, inspected = claims["charge"].to_numpy(), ~np.isnan(found["distance"])
    rival = np.where(found["charge"] > 0, found["charge"], np.nan)
    rival_mz = claims["mz"].to_numpy() + found["shift"] * FIRST_STEP / rival
    rival_mass = (rival_mz - found["polarity"] * PROTON) * rival
    same_charge = rival == np.abs(signed)
    errors, error_ppm = _error_probabilities(case, mass, np.where(same_charge, np.nan, rival_mass))
    wrong = np.minimum(errors.monoisotope + errors.charge + errors.no_peptide, 1.0)
    flagged = wrong > settings.p_wrong
    mendable = flagged & (errors.no_peptide < wrong / 2)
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


def _error_probabilities(
    case: _Case, mass: Floats, rival_mass: Floats
) -> tuple[ErrorProbabilities, float]:
    claims, found, reference, _ = case
    misread = _trust_partners(case, np.nan_to_num(found["misread"]))
    shifted, nothing = (np.nan_to_num(found[name]) for name in ("monoisotope", "no_envelope"))
    before = ErrorProbabilities(
        misread * shifted, misread * abs(1 - shifted - nothing), misread * nothing
    )
    group = np.digitize(found["error_score"], SCORE_EDGES)
    if (unseen := np.isnan(found["error_score"])).any():
        group[unseen] = len(SCORE_EDGES) + 1 + intensity_groups(claims["intensity"], 3)[unseen]
    charge = np.abs(claims["charge"].to_numpy())
    return update_by_mass(before, mass, rival_mass, charge, group, reference)


def _trust_partners(case: _Case, misread: Floats) -> Floats:
    """A light envelope's tail may pass for the start of its heavy partner's, or bend it."""
    claims, found, reference, settings = case
    unsure = np.flatnonzero((misread > PARTNER_SOUGHT_FROM) & (found["note"] == 0))
    if not reference.label_shifts_da or not len(unsure):
        return misread
    spans = feature_spans(claims)
    own, sound = take(spans, unsure), take(spans, np.flatnonzero(misread < 0.5))
    shifts = np.outer([-1, 1], reference.label_shifts_da).ravel()
    moved = take(own, np.tile(np.arange(len(unsure)), len(shifts)))
    moved = moved._replace(mz=moved.mz + np.repeat(shifts, len(unsure)) / moved.charge)
    paired = unsure[np.unique(same_ion(moved, sound, settings.match_ppm, 0.0)[0] % len(unsure))]
    trusted = misread.copy()
    trusted[paired] /= misread[paired] + PARTNER_ODDS * (1 - misread[paired])
    found["note"][paired] = NOTES.index(PARTNER)
    return trusted


def _texts(choices: Sequence[str | None], codes: Ints) -> pl.Series:
    return pl.Series(choices, dtype=pl.String).gather(codes.astype(np.uint32))


def _warnings(columns: pl.DataFrame) -> list[str]:
    counts = {note: int((columns["qc_note"] == note).sum()) for note in NOTES[1:]}
    by_mass = "were judged by their mass alone, which misses wrong isotopes"
    messages = {
        NO_CHARGE: "have no known charge, and were not judged. Export the table with charges.",
        NO_MZ: "have no m/z, and were not judged. Check that column of the table.",
        NO_TIME: f"have no time, and {by_mass}. Export the table with times.",
        OUTSIDE: f"lie outside the times, m/z or channels of the spectra, and {by_mass}. "
        "Check that table and spectra are of the same run.",
        ELSEWHERE: "were judged by their mass alone, as most have no peak in the spectra. Check "
        "that table and spectra are of the same run, and that the table's times were not aligned "
        "to another.",
    }
    warnings = [
        f"{counts[note]:,} of {len(columns):,} features {text}"
        for note, text in messages.items()
        if counts[note]
    ]
    if counts[NO_PEAK] > max(WARNING_SHARE * len(columns), FEWEST_TO_TELL):
        warnings.append(
            f"{counts[NO_PEAK]:,} of {len(columns):,} features have no peak at their m/z, and so "
            "count as doubtful. Check that table and spectra are of the same run."
        )
    return warnings
