"""Any tool's features, scored against MS2 identifications.

An ion is a peptide at one charge. A feature covers an identification if it has its charge, lies
within 10 ppm of it, and spans its time, give or take 5 s. Features need `mz`, `charge`,
`rt_start_s` and `rt_end_s`; identifications need `peptide`, `charge`, `mz` and `rt_s`.
"""

import polars as pl

ION = ["peptide", "charge"]
TOLERANCE_PPM = 10.0
MARGIN_S = 5.0  # An MS2 scan may fall just outside the borders of its peak.
ISOTOPE_DA = 1.003355
WITHIN_BORDERS = pl.col("rt_s").is_between(
    pl.col("rt_start_s") - MARGIN_S, pl.col("rt_end_s") + MARGIN_S
)


def covers(isotope: int = 0, ppm: float = TOLERANCE_PPM) -> pl.Expr:
    """On identifications joined with features: whether the feature starts at this isotope."""
    expected = pl.col("mz") + isotope * ISOTOPE_DA / pl.col("charge")
    return ((pl.col("feature_mz") - expected).abs() <= 1e-6 * ppm * pl.col("mz")) & WITHIN_BORDERS


def covered_ions(
    features: pl.DataFrame, ids: pl.DataFrame, isotope: int = 0, ppm: float = TOLERANCE_PPM
) -> set[tuple[str, int]]:
    """The ions of one run that have a covered identification."""
    peaks = features.select(pl.col("charge").cast(int), "rt_start_s", "rt_end_s", feature_mz="mz")
    pairs = ids.select(*ION, "mz", "rt_s").cast({"charge": int}).join(peaks, on="charge")
    return set(pairs.filter(covers(isotope, ppm)).select(ION).rows())


def found_and_misread(features: pl.DataFrame, ids: pl.DataFrame) -> tuple[int, int]:
    """How many ions of one run are found, and how many only one isotope above or below."""
    below, found, above = (covered_ions(features, ids, isotope) for isotope in (-1, 0, 1))
    return len(found), len((below | above) - found)


def twin_ratio(features: pl.DataFrame, twin_from_s: float) -> float:
    """The features that start in a run's scrambled twin, for each one in the run itself."""
    chance = (features["rt_start_s"] >= twin_from_s).sum()
    return chance / max(len(features) - chance, 1)


def linked_ions(quantities: pl.DataFrame, ids: pl.DataFrame) -> tuple[int, int]:
    """Of the ions identified in both of two runs: those that one row covers in both, and all."""
    shared = ids.filter(pl.col("run").n_unique().over(ION) == 2)
    cells = quantities.select("run", "ion", "charge", "rt_start_s", "rt_end_s", feature_mz="mz")
    hits = shared.join(cells, on=["run", "charge"]).filter(covers())
    linked = hits.filter(pl.col("run").n_unique().over(*ION, "ion") == 2)
    return linked.n_unique(ION), shared.n_unique(ION)
