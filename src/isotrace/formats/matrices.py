"""Tables with one row per ion, peptide or protein and one column of quantities per run.

Who wrote a table, how it heads its runs and whether it holds logarithms are told from the table.
"""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from os import PathLike
from pathlib import Path

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats, Floats32
from isotrace.core.errors import InputError, listed, some_of
from isotrace.core.tables.ions import MATRIX_LEADING
from isotrace.formats.design import load_design, match_names
from isotrace.formats.matrix_values import Cells, make_linear
from isotrace.formats.tables.header import heading_key
from isotrace.formats.tables.numbers import NO_NUMBER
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

_PEPTIDES = ["peptide", "protein", "group", "ions"]
_PROTEINS = ["protein", "peptides", "ions"]
_RATIOS = ["id", *MATRIX_LEADING.names()[1:]]
_OWN_COLUMNS = frozenset({*MATRIX_LEADING, *_PEPTIDES, *_PROTEINS, *_RATIOS})
_NAMED_RATIOS = re.compile(r"(^|[_-])ratios(_medium)?\.", re.IGNORECASE)

# Those of FragPipe, FlashLFQ and MetaMorpheus, and of extracts of MaxQuant's tables.
_AROUND_RUNS = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(.+)[ ._]MaxLFQ[ ._]Intensity",
        r"LFQ[ ._]intensity[ ._](.+)",
        r"(.+)[ ._]Intensity",
        r"Intensity[ ._](.+)",
    )
)
_MOST_HEAD_ROWS = 10
_CLASS_ROWS = ("label", "class", "group", "condition")

_MAXQUANT_IDS = ("Sequence", "Protein IDs")
_NO_RATIOS = "normalized|variability|count|iso.count|type|localized|nmods|unmod|significance"
_MAXQUANT_PREFIXES = {
    "ratio": rf"Ratio H/L (?!(?:{_NO_RATIOS})\b)",
    "lfq": r"LFQ intensity ",
    "intensity": r"Intensity ",
    "ibaq": r"iBAQ (?!peptides$)",
}
_MAXQUANT_MARKS = {
    "reverse": ("Reverse", "Decoy"),
    "contaminant": ("Potential contaminant", "Contaminant"),
    "identified only by site": ("Only identified by site",),
}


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
    first_heading: str = ""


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
    written, _ = load_design(design_path, as_written=True)
    names = [*written["run"], *written["sample"]]
    table = read_table(path, [*names, *match_names(names, ()), *_MAXQUANT_IDS])
    first, *others = table.headings
    written, _ = load_design(design_path, table.headings, as_written=True)
    if first in match_names(written["run"].to_list(), table.headings):
        cause = f"its first column, '{first}', is a run of the design, but must name the rows"
        raise InputError(path, cause, "Put a column of ids first")
    whole = {name: name for name in others}
    offers, notes = [whole, *_by_bare_names(others)], []
    if from_maxquant := _is_maxquant(table):
        offers = _maxquant_offers(table, quantity) + ([] if quantity else offers)
    elif quantity:
        cause = (
            "it is not MaxQuant's peptides.txt or proteinGroups.txt, so has no choice of quantity"
        )
        raise InputError(path, cause, "Leave out --quantity")
    headings, design, warnings = _best_offer(offers, written, design_path)
    used = [headings[run] for run in design["run"] if run in headings]
    if not used:
        raise InputError(
            design_path,
            f"the design names unknown runs: none of {some_of(written['run'], 3)} is a column of "
            f"{table.path.name}",
            f"Use the names of its columns: {some_of(offers[0], 12) or 'it has only one'}",
        )
    if count := _head_rows(table, used):
        table = _without_head_rows(table, count)
        rows = "row" if count == 1 else f"{count} rows"
        notes.append(f"Taken as part of the header, having no quantities: the first {rows}.")
    keep = pl.repeat(True, len(table.cells), eager=True)
    if from_maxquant:
        keep, dropped = rows_to_keep(table, keep_contaminants)
        notes += dropped
    if remarks := table.origin.remarks:
        warnings.append(
            f"Rows of {table.path.name} that start with # count as comments, and are left out "
            f"though they hold numbers: {len(remarks):,} (line {listed([*map(str, remarks)])}). "
            "To have them tested, remove the #."
        )
    if not keep.any():
        remedy = "Remove the # that makes them comments" if remarks else None
        raise InputError(
            path, "it has no rows to compare", remedy or "Check that it is the right file"
        )
    ratios |= _holds_own_ratios(table)
    ratios |= from_maxquant and _is_ratio(used[0])
    notes.append(
        f"{table.path.name}: {keep.sum():,} rows of {'ratios' if ratios else 'intensities'}, in "
        f"the columns {some_of(used, 2)}."
    )
    small = len(keep) * len(used) <= _MOST_CELLS_IN_DOUBLE_PRECISION
    values = np.empty((int(keep.sum()), len(used)), np.float64 if small else np.float32, order="F")
    for column, heading in enumerate(used):
        with np.errstate(over="ignore"):  # What 32 bits cannot hold is reported as infinite.
            values[:, column] = table.numbers(heading).filter(keep).to_numpy()
    spare = [name for name in headings.values() if name not in {*used, *_OWN_COLUMNS}]
    if headings is whole:
        spare = _like_samples(table, spare, values, logs=scale not in (None, "linear"))
    if spare:
        warnings.append(
            f"The design omits {some_of(spare)}: left out of the normalisation and the tests."
        )
    scale = scale or ("linear" if _is_own(table) else None)
    ids = _ids(table, keep, warnings)
    warnings += make_linear(Cells(path, values, used, ids.item), scale, ratios)
    warnings += _copies(values, used)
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
        first,
    )


def _best_offer(
    offers: list[dict[str, str]], written: pl.DataFrame, design_path: str | PathLike[str]
) -> tuple[dict[str, str], pl.DataFrame, list[str]]:
    """The first set of columns that has most of the design's runs, or else of its samples."""

    def share(offer: dict[str, str], column: str) -> float:
        names = match_names(written[column].unique().to_list(), list(offer))
        return sum(name in offer for name in names) / len(names)

    choices = [(offer, column) for offer in offers for column in ("run", "sample")]
    offer, column = max(choices, key=lambda choice: share(*choice))
    design, warnings = load_design(design_path, list(offer))
    if column == "sample":
        design = _design_of_samples(design)
        design = design.with_columns(
            run=pl.Series(match_names(design["run"].to_list(), list(offer)))
        )
    return offer, design, warnings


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
        return float(np.quantile(present, 0.5, method="lower")) if len(present) else np.nan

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


def _is_own(table: Table) -> bool:
    """The tables that isotrace writes are never logarithms."""
    layouts = (MATRIX_LEADING.names(), _RATIOS, _PEPTIDES, _PROTEINS)
    return any(table.headings[: len(names)] == names for names in layouts)


def _holds_own_ratios(table: Table) -> bool:
    """Peptides and proteins look alike with and without a label, but their folder tells."""
    first = table.headings[0]
    if table.headings[: len(_RATIOS)] == _RATIOS:
        return True
    if first in MATRIX_LEADING and _NAMED_RATIOS.search(table.path.name):
        return True
    return _is_own(table) and first != "ion" and _is_of_labelled_run(table.path)


def _is_of_labelled_run(path: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        files = json.loads(path.with_name("manifest.json").read_bytes())["files"]
        return path.name in files and "pair_ratios.parquet" in files
    return False


def _by_bare_names(headings: list[str]) -> list[dict[str, str]]:
    """Sets of columns such as `Intensity_a` or `a Intensity` under the name `a`, the best first."""
    offers = (
        {found[1]: heading for heading in headings if (found := pattern.fullmatch(heading))}
        for pattern in _AROUND_RUNS
    )
    return [offer for offer in offers if offer]


def _head_rows(table: Table, used: list[str]) -> int:
    """How many of the first rows continue the header, with units or the samples' classes."""
    ids = table.cells.to_series(0).head(_MOST_HEAD_ROWS)
    columns = [table.cells.get_column(name).head(_MOST_HEAD_ROWS) for name in used]
    for row, (name, *cells) in enumerate(zip(ids, *columns, strict=True)):
        written = [cell for cell in cells if cell and cell.casefold() not in NO_NUMBER]
        # A lone word is rather a slip among missing values, and is left to be reported.
        words = len(written) == len(cells) and not any(map(_starts_as_number, written))
        key = heading_key(name or "")
        if not (words or (key in _CLASS_ROWS and row == 0) or (not key and not written)):
            return row
    return 0


def _without_head_rows(table: Table, count: int) -> Table:
    """The rows keep the numbers of their lines, for messages."""
    lines = table.origin.lines
    lines = pl.int_range(2, len(table.cells) + 2, eager=True) if lines is None else lines
    return Table(table.path, table.cells[count:], table.origin._replace(lines=lines[count:]))


def _starts_as_number(cell: str) -> bool:
    return re.match(r"['\s]*[-+\u2212]?([.,]?\d|inf|\u221e)", cell, re.IGNORECASE) is not None


def _is_maxquant(table: Table) -> bool:
    """Its tables of peptides, protein groups or sites, even with columns cut down or moved."""
    has_id = table.find(*_MAXQUANT_IDS) == table.headings[0]
    marked = table.find("Reverse", "Potential contaminant", "Only identified by site")
    return bool(has_id or marked) and any(
        _maxquant_columns(table, quantity) for quantity in _MAXQUANT_PREFIXES
    )


def _is_ratio(heading: str) -> bool:
    return heading.casefold().startswith(("ratio ", "ratio."))


def _maxquant_offers(table: Table, quantity: str | None) -> list[dict[str, str]]:
    """Sets of columns, the best first: each by experiment, and then by its full headings."""
    order = list(_MAXQUANT_PREFIXES)
    if table.find("Sequence"):
        order.remove("lfq")
        order.append("lfq")  # LFQ is a method for proteins
    found = {name: columns for name in order if (columns := _maxquant_columns(table, name))}
    if quantity and quantity not in found:
        cause = f"it has no columns of the quantity '{quantity}'"
        raise InputError(table.path, cause, f"Choose {' or '.join(found)}")
    chosen = [found[quantity]] if quantity else list(found.values())
    return [chosen[0], *({name: name for name in columns.values()} for columns in chosen)]


def rows_to_keep(table: Table, keep_contaminants: bool) -> tuple[pl.Series, list[str]]:
    """A mask, and a note on what it drops."""
    keep, counts = pl.repeat(True, len(table.cells), eager=True), []
    for kind, names in _MAXQUANT_MARKS.items():
        heading = table.find(*names)
        if heading and not (keep_contaminants and kind == "contaminant"):
            marked = table.flags(heading) & keep
            counts += [f"{marked.sum()} {kind}"] if marked.any() else []
            keep &= ~marked
    return keep, [f"Rows left out: {', '.join(counts)}."] if counts else []


def _maxquant_columns(table: Table, quantity: str) -> dict[str, str]:
    # R turns spaces and slashes into points. `___2` is a site's share in doubly modified peptides.
    prefix = re.sub("[ /]", r"[ ./]", _MAXQUANT_PREFIXES[quantity])
    pattern = re.compile(rf"{prefix}(.+)(?<!___\d)", re.IGNORECASE)
    return {found[1]: name for name in table.headings if (found := pattern.fullmatch(name))}
