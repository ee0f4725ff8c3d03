"""Tables with one row per ion, peptide or protein and one column of quantities per run."""

from dataclasses import dataclass
from hashlib import sha256
from os import PathLike

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Floats32
from isotrace.core.errors import InputError, some_of
from isotrace.formats import matrix_kinds
from isotrace.formats import matrix_kinds as maxquant_matrix
from isotrace.formats.design import match_names, read_design
from isotrace.formats.matrix_kinds import to_linear
from isotrace.formats.tables.reader import Table, read_table

_ANNOTATIONS = {
    "peptide": ("peptide", "modified sequence", "sequence", "peptide sequence"),
    "protein": ("protein", "proteins", "protein ids", "protein group"),
    "gene": ("gene", "genes", "gene names"),
    "charge": ("charge",),
    "mz": ("mz",),
    "rt_s": ("rt_s",),
}
_SUPPORT = ("razor + unique peptides", "peptides", "ions")
_FEWEST_TO_BE_A_COPY = 20  # different values
_MOST_CELLS_IN_DOUBLE_PRECISION = 50_000_000
_ALIKE_WITHIN = {True: 7.0, False: 100.0}  # a difference of logarithms, or else a factor


@dataclass(frozen=True, eq=False)
class MatrixFile:
    ids: pl.Series
    annotations: pl.DataFrame  # those of `_ANNOTATIONS` that the table has, as text
    support: Floats | None  # peptides or ions behind each row
    runs: list[str]  # all that the table offers
    design: pl.DataFrame  # in terms of `runs`
    values: Floats | Floats32  # linear, one column per run of the design that is in `runs`
    ratios: bool
    notes: list[str]
    warnings: list[str]


def read_matrix(
    path: str | PathLike[str],
    design_path: str | PathLike[str],
    *,
    scale: str | None = None,
    quantity: str | None = None,
    ratios: bool = False,
    keep_contaminants: bool = False,
) -> MatrixFile:
    """The columns that a design names, by run or by sample. The first column is the id.

    With no `scale`, values must look linear. `quantity` chooses among MaxQuant's columns.
    """
    written = read_design(design_path)
    table = read_table(path, [*written["run"], *written["sample"], *maxquant_matrix.ID_HEADINGS])
    first, *others = table.headings
    written = read_design(design_path, table.headings)
    if first in match_names(written["run"].to_list(), table.headings):
        cause = f"its first column, '{first}', is a run of the design, but must name the rows"
        raise InputError(path, cause, "Put a column of ids first")
    whole = {name: name for name in others}
    offers, notes, warnings = [whole, *matrix_kinds.by_bare_names(others)], [], []
    if from_maxquant := maxquant_matrix.is_maxquant(table):
        offers = maxquant_matrix.offers(table, quantity) + ([] if quantity else offers)
    elif quantity:
        cause = (
            "it is not MaxQuant's peptides.txt or proteinGroups.txt, so has no choice of quantity"
        )
        raise InputError(path, cause, "Leave out --quantity")
    headings, design = _best_offer(offers, written, design_path)
    used = [headings[run] for run in design["run"] if run in headings]
    if not used:
        raise InputError(
            design_path,
            f"the design names unknown runs: none of {some_of(written['run'], 3)} is a column of "
            f"{table.path.name}",
            f"Use the names of its columns: {some_of(offers[0], 12) or 'it has only one'}",
        )
    if count := matrix_kinds.head_rows(table, used):
        table = matrix_kinds.without_head_rows(table, count)
        rows = "row" if count == 1 else f"{count} rows"
        notes.append(f"Taken as part of the header, having no quantities: the first {rows}.")
    keep = pl.repeat(True, len(table.cells), eager=True)
    if from_maxquant:
        keep, dropped = maxquant_matrix.rows_to_keep(table, keep_contaminants)
        notes += dropped
    if not keep.any():
        raise InputError(path, "it has no rows to compare", "Check that it is the right file")
    ratios |= matrix_kinds.holds_own_ratios(table)
    ratios |= from_maxquant and maxquant_matrix.is_ratio(used[0])
    notes.append(
        f"{table.path.name}: {keep.sum():,} rows of {'ratios' if ratios else 'intensities'}, in "
        f"the columns {some_of(used, 2)}."
    )
    small = len(keep) * len(used) <= _MOST_CELLS_IN_DOUBLE_PRECISION
    values = np.empty((int(keep.sum()), len(used)), np.float64 if small else np.float32, order="F")
    for column, heading in enumerate(used):
        values[:, column] = table.numbers(heading).filter(keep).to_numpy()
    spare = [name for name in headings.values() if name not in {*used, *matrix_kinds.OWN_COLUMNS}]
    if headings is whole:
        spare = _like_samples(table, spare, values, logs=scale not in (None, "linear"))
    if spare:
        warnings.append(
            f"The design omits {some_of(spare)}: left out of the normalisation and the tests."
        )
    scale = scale or ("linear" if matrix_kinds.is_own(table) else None)
    warnings += to_linear(values, scale, path, ratios) + _copies(values, used)
    ids = _ids(table, keep, warnings)
    found = {name: table.find(*aliases) for name, aliases in _ANNOTATIONS.items()}
    annotations = {
        name: table.texts(heading).filter(keep)
        for name, heading in found.items()
        if heading and heading not in used
    }
    support = table.find(*_SUPPORT)
    return MatrixFile(
        ids,
        pl.DataFrame(annotations),
        _counts(table.texts(support).filter(keep)) if support and support not in used else None,
        list(headings),
        design,
        values,
        ratios,
        notes,
        warnings,
    )


def _best_offer(
    offers: list[dict[str, str]], written: pl.DataFrame, design_path: str | PathLike[str]
) -> tuple[dict[str, str], pl.DataFrame]:
    """The first set of columns that has most of the design's runs, or else of its samples."""

    def share(offer: dict[str, str], column: str) -> float:
        names = match_names(written[column].unique().to_list(), list(offer))
        return sum(name in offer for name in names) / len(names)

    choices = [(offer, column) for offer in offers for column in ("run", "sample")]
    offer, column = max(choices, key=lambda choice: share(*choice))
    design = read_design(design_path, list(offer))
    if column == "sample":
        design = _design_of_samples(design)
        design = design.with_columns(
            run=pl.Series(match_names(design["run"].to_list(), list(offer)))
        )
    return offer, design


def _design_of_samples(design: pl.DataFrame) -> pl.DataFrame:
    """For a matrix whose runs are merged. A sample lies in the batch of most of its runs."""
    in_batch = pl.len().over("sample", "batch")
    usual = design.filter(in_batch == in_batch.max().over("sample"))
    order = design.select("sample").unique(maintain_order=True)
    samples = order.join(usual.unique("sample", keep="first"), "sample", maintain_order="left")
    return samples.with_columns(run="sample", fraction=pl.lit(None, pl.Int64)).select(
        design.columns
    )


def _like_samples(
    table: Table, headings: list[str], values: Floats | Floats32, *, logs: bool
) -> list[str]:
    """The columns whose numbers are of the size of the samples', and so no mere annotation."""

    def typical(column: Floats | Floats32) -> float:
        present = column[np.isfinite(column) & (column != 0)]
        return float(np.median(present)) if len(present) else np.nan

    usual, limit = typical(np.array([typical(column) for column in values.T])), _ALIKE_WITHIN[logs]
    low, high = (usual - limit, usual + limit) if logs else (usual / limit, usual * limit)
    alike = []
    for heading in headings:
        try:
            numbers = table.numbers(heading).to_numpy()
        except InputError:
            continue
        if low <= typical(numbers) <= high:
            alike.append(heading)
    return alike


def _copies(values: Floats | Floats32, headings: list[str]) -> list[str]:
    """A column that was pasted twice would pass for a perfect replicate."""
    first_with: dict[bytes, str] = {}
    return [
        f"The column '{heading}' has the very values of '{original}'. A copy is no replicate, and "
        "makes the q-values too low."
        for heading, column in zip(headings, values.T, strict=True)
        if (original := first_with.setdefault(sha256(column.tobytes()).digest(), heading))
        != heading
        and len(np.unique(column)) >= _FEWEST_TO_BE_A_COPY
    ]


def _ids(table: Table, keep: pl.Series, warnings: list[str]) -> pl.Series:
    numbered = "row " + pl.int_range(1, len(keep) + 1, eager=True).cast(pl.String)
    ids = table.texts(table.headings[0]).alias("id").fill_null(numbered).filter(keep)
    repeated = ids.filter(ids.is_duplicated()).unique(maintain_order=True)
    if len(repeated):
        warnings.append(
            f"The first column repeats the id {some_of(repeated, 3)}. Each row is tested by "
            "itself, and the results keep the order of the rows."
        )
    return ids


def _counts(cells: pl.Series) -> Floats | None:
    counts = cells.cast(pl.Float64, strict=False)
    return None if counts.null_count() > cells.null_count() else counts.to_numpy()
