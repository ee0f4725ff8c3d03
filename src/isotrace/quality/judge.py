"""The quality columns of one run's features."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from isotrace.chemistry.masses import PROTON
from isotrace.core.arrays import Bools, Ints
from isotrace.core.quality_settings import QualitySettings
from isotrace.quality import tables
from isotrace.quality.columns import (
    ELSEWHERE,
    NO_CHARGE,
    NO_MZ,
    NO_PEAK,
    NO_TIME,
    NOTES,
    OUTSIDE,
    Columns,
    quality_columns,
)
from isotrace.quality.inspection import FEWEST_TO_TELL, inspect
from isotrace.quality.mass import MassReference
from isotrace.quality.p_values import FEWEST_FEATURES
from isotrace.quality.spectra import Places
from isotrace.quality.views import MzError, View, anchor, locate

HIGHEST_CHARGE, HIGHEST_MZ = 200, 1e6
SCANS_PER_BLOCK = 16
SUSPICIOUS_SHARE = 0.25
NOTABLE_ERROR_PPM = 50.0  # Less may come from composition, as in a stretch of polar peptides.

_MEASURES = ("distance", "isotope_p", "misread", "doubt", "monoisotope", "no_envelope")


class Judgement(NamedTuple):
    columns: pl.DataFrame
    """`tables.QUALITY`, one row for each feature."""
    learned: dict[str, Any]
    """For each channel whose spectra were used."""
    warnings: list[str]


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
    found: Columns = {
        **{name: np.full(count, np.nan) for name in _MEASURES},
        **{name: np.zeros(count, np.int64) for name in ("note", "charge", "shift", "empirical")},
        "polarity": np.where(states_negative(own), -1, 1),
    }
    learned = _consult(views, own, found, reference, settings, workers)
    columns, error_ppm = quality_columns(own, found, reference, settings, workers)

    if count < len(claims):
        notes = pl.Series([NO_MZ, NO_CHARGE]).gather(has_mz.astype(np.int64))
        rows = pl.Series([None] * len(claims), dtype=pl.Int64).scatter(usable, np.arange(count))
        columns = columns.select(pl.all().gather(rows)).with_columns(
            pl.col("judged_by").fill_null(tables.NOT_JUDGED),
            qc_note=pl.when(rows.is_null()).then(notes).otherwise("qc_note"),
        )
    warnings = _warnings(columns, learned)
    if abs(error_ppm) >= NOTABLE_ERROR_PPM:
        side = "above" if error_ppm > 0 else "below"
        warnings.append(
            f"The masses lie about {abs(error_ppm):.0f} ppm {side} "
            "those of the digest, as with a poor calibration, or a label or modification that it "
            "lacks. p_wrong allows for this, but mass_deviance does not."
        )
    return Judgement(columns, learned, warnings)


def states_negative(claims: pl.DataFrame) -> Bools:
    negative = (claims["charge"] < 0) | claims["channel"].str.starts_with("negative")
    return negative.fill_null(False).to_numpy()


def _consult(
    views: Sequence[View],
    claims: pl.DataFrame,
    found: Columns,
    reference: MassReference,
    settings: QualitySettings,
    workers: int | None,
) -> dict[str, Any]:
    """Fill in what the spectra say, or why they say nothing."""
    if not views:
        return {}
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
        rows = rows[_lookup_order(places.take(rows))]
        seen = inspect(view, places.take(rows), reference, settings, workers)
        if seen is None:
            found["note"][rows] = NOTES.index(ELSEWHERE)
            continue
        values: Columns = {name: getattr(seen, name) for name in seen._fields[:4]}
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
    unnamed, negative = claims["channel"].is_null().to_numpy(), states_negative(claims)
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


def _warnings(columns: pl.DataFrame, learned: dict[str, Any]) -> list[str]:
    counts = {note: int((columns["qc_note"] == note).sum()) for note in NOTES[1:]}
    by_mass = "were judged by their mass alone"
    messages = {
        NO_CHARGE: "have no known charge, and were not judged.",
        NO_MZ: "have no m/z, and were not judged.",
        NO_TIME: f"have no time, and {by_mass}.",
        OUTSIDE: f"lie outside the times, m/z or channels of the spectra, and {by_mass}.",
        ELSEWHERE: f"{by_mass}, as most have no peak in the spectra. Check that table and spectra "
        "are of the same run, and that the table's times were not aligned to another.",
    }
    warnings = [
        f"{counts[note]:,} of {len(columns):,} features {text}"
        for note, text in messages.items()
        if counts[note]
    ]
    if counts[NO_PEAK] > max(SUSPICIOUS_SHARE * len(columns), FEWEST_TO_TELL):
        warnings.append(
            f"{counts[NO_PEAK]:,} of {len(columns):,} features have no peak at their m/z. Before "
            "trusting the flags, check that table and spectra are of the same run."
        )
    if any(channel["isotope_null"] == "assumed" for channel in learned.values()):
        warnings.append(
            f"With fewer than {FEWEST_FEATURES} features, isotope_p and p_wrong rest on what is "
            "usual in other runs, and are rough."
        )
    return warnings
