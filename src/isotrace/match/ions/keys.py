"""Keys by which an ion is known again in a later analysis, where it has another number.

Each cell of an ion has a key: `run#feature@mz`, or `peptide/charge/channel` if it was extracted.
The ion's key is that of its feature in the run that joined the study first, so neither more runs
nor new names change it. Where more runs join two ions into one, both keys still find that one.
The m/z keeps a key from finding another ion once features were detected, and numbered, anew.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

_KEYS = (
    pl.format("{}#{}@{}", "run", "feature", pl.col("mz").round(4)),
    pl.format("{}/{}/{}", "peptide", "charge", "channel"),
    # Peptides may have taken every feature of an unnamed ion, and left only extracted peaks.
    pl.format("{}@{}/{}", "run", pl.col("mz").round(4), pl.col("rt_s").round(1)),
)
_PARTS = ("run", "feature", "mz", "rt_s", "peptide", "charge", "channel")


def ion_keys(quantities: pl.DataFrame, seniority: Sequence[str]) -> pl.Series:
    """By number of the ion. `seniority` lists the runs as they joined the study."""
    runs, ion = len(seniority), quantities["ion"].to_numpy()
    rank = quantities["run"].cast(pl.Enum(seniority)).to_physical().cast(pl.Int64).to_numpy()
    rank = rank + runs * quantities["feature"].is_null().to_numpy()
    best = np.full(ion.max(initial=-1) + 1, 2 * runs)
    np.minimum.at(best, ion, rank)
    leading = quantities.select(_PARTS).filter(rank == best[ion])  # They are in order of ion.
    needed = _KEYS if leading["feature"].has_nulls() else _KEYS[:1]
    return leading.select(key=pl.coalesce(needed)).to_series()


def find_ions(quantities: pl.DataFrame, keys: Iterable[str]) -> list[int | None]:
    """The ion that each key stands for, whichever analysis of these runs gave the key."""
    wanted = pl.Series(list(keys), dtype=pl.String)
    found: dict[str, int] = {}
    for key in _KEYS:
        cells = quantities.lazy().select(key.alias("key"), "ion")
        known = cells.filter(pl.col("key").is_in(wanted.implode())).unique()
        found |= dict(known.filter(pl.col("key").is_unique()).collect().iter_rows())
    return [found.get(key) for key in wanted]
