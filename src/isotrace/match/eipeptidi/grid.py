"""Gains, and false positives in foreign runs, at sixteen pairs of tolerances (Tables 4 to 6)."""

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats
from isotrace.match.eipeptidi.tables import TOLERANCE_GRID
from isotrace.match.eipeptidi.vote import Donors, Tolerance, count_votes, within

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
