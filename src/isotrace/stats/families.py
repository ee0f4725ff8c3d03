"""The ions that are one peptide: its charge states, adducts and misread isotopes."""

import numpy as np
import polars as pl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from isotrace.chemistry.averagine import FIRST_STEP
from isotrace.chemistry.masses import neutral_mass
from isotrace.core.arrays import Ints
from isotrace.detect.series.grouping import pairs_within
from isotrace.detect.series.satellites import SHIFTS_DA

AMMONIA = 17.026549
# What a form weighs more than the plain peptide. An oxidised form is another molecule.
FORMS_DA = (SHIFTS_DA["sodium"], SHIFTS_DA["potassium"], AMMONIA, FIRST_STEP)
SAME_APEX = 0.15  # of the time between the borders, which is about three widths at half height
_SHIFTS = np.array([0.0, *FORMS_DA, *(-shift for shift in FORMS_DA)])


def find_relatives(seeds: pl.DataFrame, cells: pl.DataFrame, tolerance_ppm: float) -> pl.DataFrame:
    """Each seed `ion` with every `relative` that elutes with it in the seed's run, itself too.

    Both tables are rows of `quantities`. `shift` is the relative's mass less the seed's.
    """
    found = [pl.DataFrame(schema={"ion": pl.Int64, "relative": pl.Int64, "shift": pl.Float64})]
    # Filtering all cells for each run would take the square of a cohort's size.
    groups = cells.select("run", "channel").with_row_index().group_by("run", "channel").agg("index")
    rows_of = dict(zip(groups.drop("index").rows(), groups["index"], strict=True))
    cells = cells.select("ion", "mz", "charge", "rt_s", "rt_start_s", "rt_end_s").rechunk()
    for (run, channel), own in seeds.partition_by("run", "channel", as_dict=True).items():
        polarity = -1 if str(channel).startswith("negative") else 1
        others = cells[rows_of[run, channel]]
        mass, other_mass = (
            neutral_mass(one["mz"].to_numpy(), one["charge"].to_numpy(), polarity)
            for one in (own, others)
        )
        order = np.argsort(other_mass, kind="stable")
        wanted = (mass + _SHIFTS[:, None]).ravel()
        asked, hit = pairs_within(wanted, wanted * tolerance_ppm * 1e-6, other_mass[order])
        shift, seed = np.divmod(asked, len(own))
        one, other = own[seed], others[order[hit]]
        own_s, other_s = (side["rt_end_s"] - side["rt_start_s"] for side in (one, other))
        together = (one["rt_s"] - other["rt_s"]).abs() <= SAME_APEX * np.maximum(own_s, other_s)
        pairs = {"ion": one["ion"], "relative": other["ion"], "shift": _SHIFTS[shift]}
        found.append(pl.DataFrame(pairs).filter(together))
    return pl.concat(found)


def number_families(first: Ints, second: Ints) -> pl.DataFrame:
    """The `family` of each `ion` that these links name."""
    ions, places = np.unique([first, second], return_inverse=True)
    links = coo_array((np.ones(len(first)), tuple(places.reshape(2, -1))), (len(ions),) * 2)
    families = connected_components(links, directed=False)[1]
    return pl.DataFrame({"ion": ions, "family": families.astype(np.int64)})
