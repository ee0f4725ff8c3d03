"""What to sequence next: the differential ions that have no identification, one per peptide.

The ions of one peptide are a family: its charge states, adducts and misread isotopes. Of each
family that differs, the member that is easiest to sequence is the target.
"""

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.chemistry.masses import neutral_mass
from isotrace.core.arrays import Ints
from isotrace.core.grouping import pairs_within
from isotrace.core.settings import TargetSettings
from isotrace.core.tables.statistics import TARGETS
from isotrace.detect.maldi.series.clusters import SHIFTS_DA
from isotrace.stats.differential import ONLY_IN_CONTROL, ONLY_IN_TEST

AMMONIA = 17.026549
# What a form weighs more than the plain peptide. An oxidised form is another molecule.
FORMS_DA = (SHIFTS_DA["sodium"], SHIFTS_DA["potassium"], AMMONIA, FIRST_STEP)
SAME_APEX = 0.15  # of the time between the borders, which is about three widths at half height
_SHIFTS = np.array([0.0, *FORMS_DA, *(-shift for shift in FORMS_DA)])

SPOTS = {"best_fraction": "fraction", "best_well": "well", "best_spectrum": "spectrum"}

# Near the limit of detection, ions come and go by chance.
LIMIT_QUANTILE, LOG2_ABOVE_LIMIT = 0.1, 2.0
SPLIT_ROW_S = 60.0
WEAK_SHARE = 0.2


class Targets(NamedTuple):
    table: pl.DataFrame
    summary: dict[str, Any]
    warnings: list[str]


class Ions(NamedTuple):
    """What is known of the ions of an experiment."""

    rows: pl.DataFrame
    """`ion`, `peptide`, `charge`, `mz` and `rt_s`, as in the matrix."""
    cells: pl.DataFrame
    """The quantities; for MALDI also with the `SPOTS` columns of their features."""
    tolerance_ppm: float
    """How well two masses of one run agree."""
    design: pl.DataFrame

    @property
    def maldi(self) -> bool:
        return SPOTS.keys() <= set(self.cells.columns)

    @property
    def cut(self) -> pl.Expr:
        """Of the cells."""
        return pl.col("cut") if "cut" in self.cells.columns else pl.repeat(False, pl.len())

    @property
    def cut_ions(self) -> pl.Series:
        return self.cells.select(pl.col("ion").filter(self.cut)).to_series()


def choose_targets(
    differential: pl.DataFrame, ions: Ions, q_value: float, settings: TargetSettings
) -> Targets:
    """`differential` also names each row's `ion`; a row of ratios comes once for each member."""
    changed = _changed(differential, ions, q_value, settings)
    members = _members(changed, ions)
    known = members.filter(pl.col("peptide").is_not_null())["family"]
    unknown = members.filter(~pl.col("family").is_in(known.implode()))
    maldi = ions.maldi
    ranked = _one_per_family(unknown, changed, maldi)
    if not maldi:
        ranked = ranked.with_columns(
            rt_start_s=(pl.col("rt_start_s") - settings.margin_s).clip(0),
            rt_end_s=pl.col("rt_end_s") + settings.margin_s,
        )
    kept = _within_cap(ranked, ions.design, maldi, settings.max_concurrent)
    table = kept.with_columns(rank=pl.int_range(1, pl.len() + 1))
    table = table.select(*TARGETS, **{new: old for old, new in SPOTS.items() if maldi})
    summary = {
        "differential_ions": changed["ion"].n_unique(),
        "peptides": members["family"].n_unique(),
        "already_identified": known.n_unique(),
        "over_the_cap": len(ranked) - len(kept),
        "targets": len(table),
        "without_q_value": table["q_value"].null_count(),
    }
    warnings = []
    if len(kept) < len(ranked):
        warnings.append(
            f"{len(ranked) - len(kept):,} of {len(ranked):,} targets were left out, to keep to "
            f"{settings.max_concurrent} at a time. The best ranked were kept."
        )
    return Targets(table.cast(TARGETS), summary, warnings)


def _changed(
    differential: pl.DataFrame, ions: Ions, q_value: float, settings: TargetSettings
) -> pl.DataFrame:
    """The rows worth sequencing, best first."""
    size = pl.col("log2_fold_change").abs()
    large = (size >= np.log2(settings.min_fold_change)).fill_null(True)
    parts = [differential.filter(pl.col("q_value") <= q_value, large)]
    if settings.one_condition_only:
        for contrast in differential.partition_by("contrast"):
            parts += [
                _only_in(contrast, ions, ONLY_IN_TEST, "n_test", "n_control"),
                _only_in(contrast, ions, ONLY_IN_CONTROL, "n_control", "n_test"),
            ]
    order = "q_value", "p_value", -size, -pl.col("mean_log2_intensity"), "ion", "contrast"
    return pl.concat(parts).sort(order, nulls_last=True).with_row_index("place")


def _only_in(contrast: pl.DataFrame, ions: Ions, status: str, own: str, other: str) -> pl.DataFrame:
    """Strong wherever one side could show it, with no like ion on the other that failed to link."""
    level = pl.col("mean_log2_intensity")
    unknown = pl.col(f"{own}_unknown") if f"{own}_unknown" in contrast.columns else 0
    alone = contrast.filter(
        pl.col("status") == status,
        pl.col(own) >= 2,
        pl.col(own) + unknown >= pl.col(own).max(),
        level >= level.quantile(LIMIT_QUANTILE) + LOG2_ABOVE_LIMIT,
    )
    seeds = ions.rows.join(alone, on="ion", how="semi")
    # In electrospray, singly charged ions that come and go are mostly background.
    seeds = seeds.filter((pl.col("charge") > 1) | ions.maldi)
    alone = alone.join(seeds, on="ion", how="semi")
    # A row of nothing but cut peaks has no values, and may be the other side's part of this one.
    uncounted = (pl.col(own) == 0) & pl.col("ion").is_in(ions.cut_ions.implode())
    rivals = contrast.filter((pl.col(other) > 0) | uncounted)
    rivals = ions.rows.join(rivals, on="ion", how="semi").sort("mz")
    mz = seeds["mz"].to_numpy()
    left, right = pairs_within(mz, mz * ions.tolerance_ppm * 1e-6, rivals["mz"].to_numpy())
    seeds, rivals = seeds[left], rivals[right]
    near = (seeds["rt_s"] - rivals["rt_s"]).abs() <= SPLIT_ROW_S
    split = seeds.filter(near & (seeds["charge"] == rivals["charge"]))
    return alone.join(split, on="ion", how="anti")


def _members(changed: pl.DataFrame, ions: Ions) -> pl.DataFrame:
    """The changed ions and their relatives, each in its best run and with its `family`."""

    def best_cells(wanted: pl.DataFrame) -> pl.DataFrame:
        cells = ions.cells.join(wanted.select("ion"), on="ion", how="semi")
        return cells.sort(ions.cut, -pl.col("intensity"), "run").unique("ion", keep="first")

    relatives = _find_relatives(best_cells(changed), ions.cells, ions.tolerance_ppm)
    of_one_row = changed.select("ion", relative=pl.col("ion").min().over("id"))
    links = pl.concat([relatives.select("ion", "relative"), of_one_row])
    families = _number_families(links["ion"].to_numpy(), links["relative"].to_numpy())
    heavier = relatives.select(
        ion=pl.when(pl.col("shift") > 0).then("relative").when(pl.col("shift") < 0).then("ion")
    )
    return (
        best_cells(families)
        .drop("peptide")
        .join(ions.rows.select("ion", "peptide"), on="ion")
        .join(families, on="ion")
        .with_columns(adduct=pl.col("ion").is_in(heavier["ion"].drop_nulls().implode()))
    )


def _find_relatives(seeds: pl.DataFrame, cells: pl.DataFrame, tolerance_ppm: float) -> pl.DataFrame:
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


def _number_families(first: Ints, second: Ints) -> pl.DataFrame:
    """The `family` of each `ion` that these links name."""
    ions, places = np.unique([first, second], return_inverse=True)
    links = coo_array((np.ones(len(first)), tuple(places.reshape(2, -1))), (len(ions),) * 2)
    families = connected_components(links, directed=False)[1]
    return pl.DataFrame({"ion": ions, "family": families.astype(np.int64)})


def _one_per_family(members: pl.DataFrame, changed: pl.DataFrame, maldi: bool) -> pl.DataFrame:
    """The ion that is easiest to sequence, with the evidence of the family's best row."""
    shown = "contrast", "log2_fold_change", "q_value", "status"
    evidence = changed.join(members.select("ion", "family"), on="ion").sort("place")
    evidence = evidence.unique("family", keep="first").select("family", "place", *shown)
    members = members.with_columns(changed=pl.col("ion").is_in(changed["ion"].implode()))
    # Adducts fragment badly, and so do singly charged electrospray ions. A lighter ion that is
    # far weaker is rather a loss or a misreading, so it does not displace the strong one.
    weak = pl.col("intensity") < WEAK_SHARE * pl.col("intensity").max().over("family")
    single = (pl.col("charge") == 1) & (not maldi)
    members = members.sort(weak, "adduct", single, ~pl.col("changed"), -pl.col("intensity"), "ion")
    others = pl.col("ion").slice(1).sort().cast(pl.String).str.join(";").replace("", None)
    chosen = members.group_by("family").agg(pl.all().first(), other_ions=others)
    return chosen.join(evidence, on="family").sort("place")


def _within_cap(ranked: pl.DataFrame, design: pl.DataFrame, maldi: bool, cap: int) -> pl.DataFrame:
    """In order of rank, those that fit: on their spot, or at every moment of their fraction."""
    if not cap:
        return ranked
    if maldi:
        return ranked.filter(pl.int_range(pl.len()).over("run", "best_fraction") < cap)
    fraction_of = dict(design.select("run", "fraction").iter_rows())
    # The count can rise only where a window opens, so it is kept for those moments.
    moments = np.unique(ranked["rt_start_s"].to_numpy())
    open_at = {fraction: np.zeros(len(moments), np.int64) for fraction in fraction_of.values()}
    kept = []
    for run, start_s, end_s in ranked.select("run", "rt_start_s", "rt_end_s").iter_rows():
        window = slice(moments.searchsorted(start_s), moments.searchsorted(end_s, "right"))
        counts = open_at[fraction_of[run]][window]
        kept.append(bool(counts.max() < cap))
        counts += kept[-1]
    return ranked.filter(pl.Series(kept, dtype=pl.Boolean))
