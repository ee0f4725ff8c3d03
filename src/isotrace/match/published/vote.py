"""The paper's Peptides_Discovery, in which every identified measure that matches casts one vote."""

from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats
from isotrace.core.tables.published import TOLERANCE_GRID
from isotrace.match.align.points import KEY_STRIDE, PPM, Lookup

ROUNDING_S = 1e-6  # A difference of exactly the tolerance counts, whatever unit it came in.
KEY_MARGIN = 1.01  # A ratio of masses is not quite the difference of their logarithms.
MEASURES_PER_BLOCK = 10_000
_KIND = ["channel", "label_state"]

TRANSFERRED, AMBIGUOUS, OUTVOTED = "transferred", "ambiguous", "outvoted"
IDENTIFIED, FARTHER = "identified on another feature", "another feature is nearer"


class Tolerance(NamedTuple):
    ppm: float
    seconds: float


class Donors:
    """The identified measures. `start_s` and `end_s` are calibrated times, here as elsewhere."""

    def __init__(self, found: pl.DataFrame, slice_s: float) -> None:
        self.found = found
        self._kinds = found.select(_KIND).unique().sort(_KIND).with_row_index("kind")
        start_s = found["start_s"].to_numpy()
        self._lookup = Lookup(np.arange(len(found)), self._key(found), start_s, slice_s)
        self._peptide = found["peptide"].rank("dense").to_numpy()

    def matches(self, measures: pl.DataFrame, tolerance: Tolerance) -> pl.DataFrame:
        """Each pair of a `measure` and a `donor` within tolerance, by their rows."""
        parts = [
            self._block(measures[first : first + MEASURES_PER_BLOCK], first, tolerance)
            for first in range(0, max(len(measures), 1), MEASURES_PER_BLOCK)
        ]
        return pl.concat(parts)

    def _block(self, measures: pl.DataFrame, first: int, tolerance: Tolerance) -> pl.DataFrame:
        reach = np.ones(len(measures))
        left, right = self._lookup.near(
            self._key(measures),
            measures["start_s"].to_numpy(),
            reach * KEY_MARGIN * tolerance.ppm,
            reach * (tolerance.seconds + ROUNDING_S),
        )
        mass, start_s, end_s = (
            measures[name].to_numpy()[left] - self.found[name].to_numpy()[right]
            for name in ("mass", "start_s", "end_s")
        )
        pairs = {
            "measure": left + first,
            "donor": right,
            "candidate": self._peptide[right],
            "error_ppm": mass / measures["mass"].to_numpy()[left] / PPM,
            "error_s": np.where(abs(start_s) >= abs(end_s), start_s, end_s),
        }
        return within(pl.DataFrame(pairs), tolerance)

    def _key(self, measures: pl.DataFrame) -> Floats:
        """Log mass, with each channel and label state on a stretch of the axis of its own."""
        kinds = measures.select(_KIND).join(
            self._kinds, on=_KIND, how="left", nulls_equal=True, maintain_order="left"
        )
        kind = kinds["kind"].fill_null(len(self._kinds)).to_numpy()
        return np.asarray(KEY_STRIDE * kind + np.log(measures["mass"].to_numpy()))


def within(matches: pl.DataFrame, tolerance: Tolerance) -> pl.DataFrame:
    return matches.filter(
        pl.col("error_ppm").abs() < tolerance.ppm,
        pl.col("error_s").abs() <= tolerance.seconds + ROUNDING_S,
    )


def count_votes(matches: pl.DataFrame, support: float) -> pl.DataFrame:
    """One row for each measure and peptide, with its nearest donor and whether it `won`."""
    nearest_first = matches.sort(pl.col("error_s").abs(), "donor")
    votes = nearest_first.group_by("measure", "candidate").agg(
        pl.first("donor", "error_ppm", "error_s"), votes=pl.len()
    )
    votes = votes.with_columns(matches=pl.sum("votes").over("measure"))
    share = pl.col("votes") / pl.col("matches")
    return votes.with_columns(support=share, won=share > support)


def outcomes(
    votes: pl.DataFrame, measures: pl.DataFrame, donors: Donors, taken: pl.DataFrame
) -> pl.DataFrame:
    """The votes of one run with their measures. `taken` are the ions that MS2 found in it.

    The paper lets a peptide win any number of measures, but a cell holds one quantity.
    """
    given = donors.found.select("peptide", donor_run="run")[votes["donor"]]
    table = votes.hstack(measures[votes["measure"]]).hstack(given)
    table = table.join(taken.with_columns(taken=True), on=taken.columns, how="left")
    table = table.sort(pl.col("error_s").abs(), pl.col("error_ppm").abs(), "feature", "peptide")
    outcome = (
        pl.when(~pl.col("won").any().over("measure"))
        .then(pl.lit(AMBIGUOUS))
        .when(~pl.col("won"))
        .then(pl.lit(OUTVOTED))
        .when("taken")
        .then(pl.lit(IDENTIFIED))
        .when(pl.struct(*taken.columns, "won").is_first_distinct())
        .then(pl.lit(TRANSFERRED))
        .otherwise(pl.lit(FARTHER))
    )
    return table.with_columns(outcome=outcome).sort("feature", -pl.col("support"), "peptide")


# Gains, and false positives in foreign runs, at sixteen pairs of tolerances (Tables 4 to 6).


GRID = [Tolerance(ppm, s) for s in (300.0, 180.0, 90.0, 45.0) for ppm in (100.0, 50.0, 30.0, 15.0)]


def new_peptides(
    measures: pl.DataFrame,
    donors: Donors,
    known: pl.Series,
    tolerances: list[Tolerance],
    support: float,
) -> Floats:
    """At each tolerance, how many peptides one run would gain beyond those `known` in it."""
    widest = Tolerance(*map(max, zip(*tolerances, strict=True)))
    matches, counts = donors.matches(measures, widest), []
    for tolerance in tolerances:
        winners = count_votes(within(matches, tolerance), support).filter("won")["donor"]
        peptides = donors.found["unlabelled"].gather(winners).unique()
        counts.append((~peptides.is_in(known.implode())).sum())
    return np.array(counts, np.float64)


def grid_table(gains: list[Floats], false_positives: list[Floats]) -> pl.DataFrame:
    """From the counts of each run, at the tolerances of `GRID`."""
    gained, false = np.mean(gains, axis=0), np.mean(false_positives, axis=0)
    rows = [
        (tolerance.seconds, tolerance.ppm, new, wrong, wrong / new if new else None)
        for tolerance, new, wrong in zip(GRID, gained, false, strict=False)
    ]
    return pl.DataFrame(rows, TOLERANCE_GRID, orient="row")
