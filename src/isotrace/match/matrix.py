"""The ion-by-run matrix, whole or in blocks of rows.

It is dense, and most ions of a cohort are seen once, so it can far outweigh the quantities.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

BLOCK_CELLS = 2**23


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


def matrix_blocks(
    ions: pl.DataFrame, quantities: pl.DataFrame, runs: Sequence[str], cells: int = BLOCK_CELLS
) -> Iterator[pl.DataFrame]:
    """The rows of `matrix_table`, about `cells` at a time. Both tables ascend in `ion`."""
    if ions.is_empty():
        yield matrix_table(ions, quantities.clear(), runs)
    numbers = quantities["ion"].to_numpy()
    for block in ions.iter_slices(max(cells // max(len(runs), 1), 1)):
        first, stop = np.searchsorted(numbers, [block["ion"][0], block["ion"][-1] + 1])
        yield matrix_table(block, quantities[first:stop], runs)
