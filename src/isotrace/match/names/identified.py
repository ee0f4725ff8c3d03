"""Assigning identifications to features: one feature for an ion in a run, one ion for each."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.chemistry.masses import PROTON
from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.errors import listed
from isotrace.core.run import Channel
from isotrace.core.settings import TransferSettings
from isotrace.core.tables.ions import ASSIGNED, IDENTIFICATIONS, IDENTIFIED
from isotrace.core.tables.pieces import by_run, conform
from isotrace.match.align.points import DECOY_SHIFTS_DA, PPM, mass_key, near_in_mass
from isotrace.match.align.scatter import widest_ppm
from isotrace.match.names.calibration import MOST_FITTED, Calibration, fit_calibration
from isotrace.match.names.evidence import misfit

# Finding, within one run, the feature on which each spectrum match was made.


LARGEST_OFFSET_PPM = 250.0  # MALDI spectra without internal standards are this far off.
FEWEST_TO_LEARN = 6
LEAST_RATIO = 2  # Of assignments to those that wrong masses find, for a calibration to be believed.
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
    """What a run's identifications show of its masses, and how close a feature must lie."""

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


def assign_in_run(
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
    assigned = matches.with_columns(
        feature=pl.coalesce("feature", found),
        isotope_error=isotope,
        ion_mz=ions.mz,
        negative=ions.negative > 0,
    )
    return assigned, fit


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


DEFAULTS = TransferSettings()
WORRYING_ASSIGNED_SHARE = 0.5
FEWEST_TO_WORRY = 10
MOST_NAMED = 20

INCOMPLETE = "it has no usable m/z, charge or time"
OTHER_PEAK = "the peptide's quantity in this run comes from another elution peak"
TAKEN = "its feature was given to {}, which has more or better spectrum matches"

_GIVEN = pl.Schema({**IDENTIFICATIONS, "feature": pl.Int64()})
_CELL = ["run", "peptide", "z", "channel", "decoy"]


@dataclass(frozen=True, eq=False)
class Identified:
    """Identifications and their features. Both tables still hold the decoy peptides."""

    identifications: pl.DataFrame
    """One row for each spectrum match, in `ASSIGNED`."""
    cells: pl.DataFrame
    """One row for each ion and run, in `IDENTIFIED`."""
    fits: dict[str, RunFit]
    summary: dict[str, Any]
    warnings: list[str]

    @property
    def landmarks(self) -> pl.DataFrame:
        """The features to align on: `run`, `feature`, `peptide` and `charge`."""
        sure = self.cells.filter(~pl.col("decoy"), pl.col("isotope_error") == 0)
        return sure.select("run", "feature", "peptide", "charge")


def assign_identifications(
    features: pl.DataFrame, identifications: pl.DataFrame, settings: TransferSettings = DEFAULTS
) -> Identified:
    """Find each identification's feature. Where a `feature` column is filled, that is taken."""
    matches = _in_order(identifications, features)
    usable = matches.filter("usable")
    measured = features.select(
        "run", "feature", "channel", "charge", "mz", "rt_s", "rt_start_s", "rt_end_s", "intensity"
    )
    features_of, fits = by_run(measured), {}
    parts = [assign_in_run(measured.clear(), usable.clear(), settings)[0]]
    for run, own in by_run(usable).items():
        part, fits[run] = assign_in_run(features_of.get(run, measured.clear()), own, settings)
        parts.append(part)
    placed = _with_features(pl.concat(parts), measured)
    peaks = _choose_peaks(placed)
    cells = peaks.filter("chosen").sort(_CELL).with_row_index("cell")
    table = _explain(matches, placed, peaks, cells)
    summary = _summarise(table, fits)
    cells = conform(cells.rename({"z": "charge"}), IDENTIFIED)
    return Identified(table, cells, fits, summary, _warnings(summary))


def _in_order(identifications: pl.DataFrame, features: pl.DataFrame) -> pl.DataFrame:
    """The matches in an order that depends on their content alone."""
    matches = conform(identifications, _GIVEN).with_columns(
        pl.col("mz", "rt_s", "q_value").fill_nan(None), pl.col("decoy").fill_null(False)
    )
    if matches["feature"].count():
        own = features.select("run", "feature", own_mz="mz", own_s="rt_s")
        matches = matches.join(own, on=["run", "feature"], how="left")
        if matches["own_mz"].count() < matches["feature"].count():
            raise ValueError("some identifications name features that their run does not have")
        matches = matches.with_columns(
            mz=pl.coalesce("mz", "own_mz"), rt_s=pl.coalesce("rt_s", "own_s")
        ).select(_GIVEN.names())
    finite = pl.col("mz").is_finite() & pl.col("rt_s").is_finite()
    usable = finite & (pl.col("mz") > 0) & (pl.col("charge") != 0)
    return matches.sort(_GIVEN.names()).with_columns(
        row=pl.int_range(pl.len()), usable=usable.fill_null(False)
    )


def _with_features(matches: pl.DataFrame, features: pl.DataFrame) -> pl.DataFrame:
    """Adds what the feature measured, and gives a channel to the matches without one too."""
    own = features.select("run", "feature", "channel", "intensity", own_mz="mz", apex_s="rt_s")
    placed = matches.join(own, on=["run", "feature"], how="left", maintain_order="left")
    placed = placed.with_columns(z=pl.col("charge").abs())
    monoisotopic = pl.col("own_mz") - pl.col("isotope_error") * FIRST_STEP / pl.col("z")
    placed = placed.with_columns(error_ppm=(monoisotopic / pl.col("ion_mz")).log() / PPM)
    # A table may give a peptide to a row that holds another of its forms, such as the light one.
    apart = pl.col("error_ppm").abs() > 2 * LARGEST_OFFSET_PPM
    channels = features.group_by("run", "channel").len()
    channels = channels.with_columns(negative=is_negative(channels["channel"]))
    if channels["channel"].n_unique() > 1:
        known = placed.drop_nulls("channel")
        for keys in (["run", "peptide", "z", "negative"], ["peptide", "z", "negative"]):
            placed = _fill_channel(placed, known.group_by(*keys, "channel").len(), keys)
    polarity = pl.when("negative").then(pl.lit(Channel(-1).label))
    return _fill_channel(placed, channels, ["run", "negative"]).with_columns(
        channel=pl.coalesce("channel", polarity, pl.lit(Channel().label)),
        ion_mz=pl.when(apart).then("own_mz").otherwise("ion_mz"),
        error_ppm=pl.when(~apart).then("error_ppm"),
        isotope_error=pl.when(pl.col("feature").is_not_null()).then("isotope_error"),
    )


def _fill_channel(matches: pl.DataFrame, counts: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    ranked = counts.sort("len", "channel", descending=[True, False])
    usual = ranked.unique(keys, keep="first").select(*keys, usual="channel")
    joined = matches.join(usual, on=keys, how="left", maintain_order="left")
    return joined.with_columns(channel=pl.coalesce("channel", "usual")).drop("usual")


def _choose_peaks(placed: pl.DataFrame) -> pl.DataFrame:
    """One row for each ion and feature, with the feature's `owner` and whether it is `chosen`."""
    ranked = placed.with_columns(everywhere=pl.len().over("peptide", "decoy"))
    peaks = (
        ranked.sort("q_value", "row", nulls_last=True)
        .group_by(*_CELL, "feature", maintain_order=True)
        .agg(
            pl.first("q_value", "error_ppm", "isotope_error", "intensity", "everywhere"),
            mz=pl.first("ion_mz"),
            rt_s=pl.coalesce("apex_s", "rt_s").first(),
            matches=pl.len(),
        )
        .with_columns(misread=pl.col("isotope_error") != 0)
        .sort(
            "misread",
            -pl.col("matches").cast(pl.Int64),
            -pl.col("everywhere").cast(pl.Int64),
            "q_value",
            *_CELL,
            "feature",
            nulls_last=True,
        )
    )
    # A decoy must win a feature as a wrong peptide would, but it takes nothing from a target.
    on_feature = ["run", "feature"]
    first_of_kind = pl.struct(*on_feature, "decoy").is_first_distinct()
    wins = pl.when("decoy").then(pl.struct(on_feature).is_first_distinct()).otherwise(first_of_kind)
    peaks = peaks.with_columns(
        lost=pl.col("feature").is_not_null() & ~wins,
        owner=pl.first("peptide").over(*on_feature, "decoy"),
    )
    # The strongest peak is the one that other runs most likely choose too.
    peaks = peaks.sort(
        "lost", "misread", -pl.col("intensity"), "feature", nulls_last=True, maintain_order=True
    )
    return peaks.with_columns(chosen=pl.struct(_CELL).is_first_distinct() & ~pl.col("lost"))


def _explain(
    matches: pl.DataFrame, placed: pl.DataFrame, peaks: pl.DataFrame, cells: pl.DataFrame
) -> pl.DataFrame:
    keys = [*_CELL, "feature"]
    fates = (
        placed.select("row", "error_ppm", "isotope_error", *keys)
        .join(peaks.select(*keys, "lost", "owner"), on=keys, nulls_equal=True)
        .join(cells.select(*keys, "cell"), on=keys, how="left", nulls_equal=True)
        .drop(_CELL)
    )
    reason = (
        pl.when(~pl.col("usable"))
        .then(pl.lit(INCOMPLETE))
        .when("lost")
        .then(pl.format(TAKEN, "owner"))
        .when(pl.col("cell").is_null())
        .then(pl.lit(OTHER_PEAK))
    )
    table = matches.drop("feature").join(fates, on="row", how="left", maintain_order="left")
    return conform(table.with_columns(reason=reason), ASSIGNED)


def _summarise(table: pl.DataFrame, fits: dict[str, RunFit]) -> dict[str, Any]:
    summary = {}
    for run, own in by_run(table.filter(~pl.col("decoy"))).items():
        summary[run] = {"identifications": len(own), "on_features": own["feature"].count()}
        if fit := fits.get(run):
            errors = own["error_ppm"].drop_nulls().to_numpy()
            figures = {
                "mass_offset_ppm": np.median(errors) if len(errors) else 0,
                "mass_scatter_ppm": fit.calibration.sigma_ppm,
                "tolerance_ppm": fit.tolerance_ppm,
                "margin_s": fit.margin_s,
            }
            rounded: dict[str, Any] = {k: round(float(v), 3) + 0.0 for k, v in figures.items()}
            summary[run] |= rounded | {"learned": fit.learned}
    return summary


def _warnings(summary: dict[str, Any]) -> list[str]:
    return few_on_features(
        {
            run: (own["on_features"], own["identifications"])
            for run, own in summary.items()
            if own["identifications"] >= FEWEST_TO_WORRY
            and own["on_features"] < WORRYING_ASSIGNED_SHARE * own["identifications"]
        }
    )


def few_on_features(counts: dict[str, tuple[int, int]]) -> list[str]:
    """One warning for all these runs, from how many identifications fit a feature, of how many."""
    named = [f"{run} ({found:,} of {of:,})" for run, (found, of) in sorted(counts.items())]
    if not named:
        return []
    return [
        f"Few identifications match a detected peak in {listed(named, MOST_NAMED)}. Many peptides "
        "there have no quantity, and those that have one may be on a wrong peak. Check that the "
        "identifications belong to these runs, that their times and polarity are right, and that "
        "the peptides carry all their modifications, the fixed ones included."
    ]
