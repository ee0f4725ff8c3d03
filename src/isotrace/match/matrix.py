"""The ion-by-run matrix.

It is dense, and most ions of a cohort are seen once, so it can far outweigh the quantities.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl


def matrix_table(ions: pl.DataFrame, quantities: pl.DataFrame, runs: Sequence[str]) -> pl.DataFrame:
    """`ions`, ascending in `ion`, with the intensity in each run. Other ions are left out."""
    cells = quantities.select("run", "ion", "intensity").partition_by("run", as_dict=True)
    numbers, columns = ions["ion"].to_numpy(), []
    for run in runs:
        values = np.full(len(ions), np.nan)
        if len(ions) and (own := cells.pop((run,), None)) is not None:
            ion = own["ion"].to_numpy()
            row = np.searchsorted(numbers, ion).clip(max=len(ions) - 1)
            listed = numbers[row] == ion
            values[row[listed]] = own["intensity"].to_numpy()[listed]
        columns.append(pl.Series(run, values, nan_to_null=True))
    return ions.hstack(columns)
