"""Writing result tables, as text for people and as Parquet for programs."""

import io
from collections.abc import Iterator, Mapping
from itertools import chain, takewhile
from os import PathLike
from pathlib import Path
from typing import BinaryIO

import polars as pl
from polars.io.plugins import register_io_source

from isotrace.core.tables.pieces import Pieces, Table, rows_per_piece
from isotrace.formats.atomic import write_whole

GUARDED_TEXT = r"'*(?:\s*[-=+@]|[\t\r\n]|#[ #]|#$)"
"""How text starts that a spreadsheet would run as a formula, or a reader take for a comment.

It is written behind an apostrophe. So is such text that has apostrophes before it already, which
lets the reader take exactly one away.
"""

# Text shows what the instrument can tell. Other numbers get the 7 digits of a 32-bit float.
_MASSES = (
    "mz",
    "mass",
    "mz_light",
    "mz_medium",
    "mz_heavy",
    "predicted_mz",
    "corrected_mz",
    "corrected_mass",
)
_DECIMALS = dict.fromkeys(_MASSES, 6) | {"rt_s": 3, "rt_start_s": 3, "rt_end_s": 3, "fwhm_s": 2}
_LEAST_FLOAT32 = 1e-37
_ROWS_PER_WRITE = 100_000


def write_table(
    table: Table,
    path: str | PathLike[str],
    *,
    decimals: Mapping[str, int] | None = None,
    missing: str = "",
) -> None:
    """Write Parquet or CSV if the name ends so, and otherwise tab-separated text.

    In text, the columns in `decimals` keep that many, and empty cells hold `missing`.
    """
    places = _DECIMALS | dict(decimals or {})
    suffix = Path(path).suffix.lower()
    with write_whole(path) as handle:
        if suffix == ".parquet":
            _write_parquet(_blocks(table), handle)
            return
        names = guarded(pl.Series(table.columns, dtype=pl.String)).to_list()
        for number, block in enumerate(_blocks(table)):
            _as_shown(block, names, places).write_csv(
                text := io.BytesIO(),
                separator="," if suffix == ".csv" else "\t",
                include_header=number == 0,
                null_value=missing,
            )
            # We do the writing: Polars would report a full disk without saying so.
            handle.write(text.getbuffer())


def guarded(texts: pl.Series) -> pl.Series:
    return texts.str.replace(f"^({GUARDED_TEXT})", "'$1")


def _blocks(table: Table) -> Iterator[pl.DataFrame]:
    """At least one. Their borders do not depend on the pieces, and so neither do a file's bytes."""
    columns = table.columns
    size = min(_ROWS_PER_WRITE, rows_per_piece(columns))
    held: list[pl.DataFrame] = []
    for piece in table.read(columns) if isinstance(table, Pieces) else [table]:
        while len(piece) > (room := size - sum(map(len, held))):
            yield pl.concat([*held, piece[:room]]).rechunk()
            held, piece = [], piece[room:]
        held.append(piece)
    yield pl.concat(held).rechunk()


def _write_parquet(blocks: Iterator[pl.DataFrame], handle: BinaryIO) -> None:
    first, second = next(blocks), next(blocks, None)
    if second is None:
        first.write_parquet(whole := io.BytesIO())
        handle.write(whole.getbuffer())
        return
    relay = _Relay(chain([first, second], blocks), handle)
    try:
        source = register_io_source(lambda *_: relay.blocks(), schema=first.schema)
        source.sink_parquet(relay, row_group_size=len(first))  # type: ignore[call-overload]
    finally:
        relay.finish()


class _Relay:
    """Feeds Polars and takes its bytes, in its threads. It would turn our errors into its own."""

    def __init__(self, blocks: Iterator[pl.DataFrame], handle: BinaryIO) -> None:
        self._blocks, self._handle = blocks, handle
        self._errors: list[BaseException] = []

    def blocks(self) -> Iterator[pl.DataFrame]:
        try:
            yield from takewhile(lambda _: not self._errors, self._blocks)
        except (Exception, KeyboardInterrupt) as error:
            self._errors.append(error)

    def write(self, data: bytes) -> int:
        try:
            self._handle.write(data)
        except Exception as error:
            self._errors.append(error)
        return len(data)

    def flush(self) -> None:
        """`write_whole` does it."""

    def finish(self) -> None:
        if self._errors:
            raise self._errors[0]


def _as_shown(block: pl.DataFrame, names: list[str], places: Mapping[str, int]) -> pl.DataFrame:
    # Under plain names, as Polars reads some names as patterns. One query serves all columns.
    plain = block.clone()
    plain.columns = [str(place) for place in range(block.width)]
    shown = []
    for name, column in zip(block.columns, plain, strict=True):
        cells = pl.col(column.name)
        if column.dtype in (pl.String, pl.Categorical, pl.Enum):
            cells = pl.lit(_guarded_cells(column.cast(pl.String)))
        elif column.dtype == pl.Float64 and name in places:
            cells = cells.round(places[name])
        elif column.dtype == pl.Float64 and not _has_tiny(column):
            cells = cells.cast(pl.Float32)
        shown.append(cells)
    plain = plain.select(shown)
    plain.columns = names
    return plain


def _has_tiny(column: pl.Series) -> bool:
    """Such as the smallest p-values, which would become 0 in 32 bits."""
    least = column.min()  # This is quick, and settles most columns.
    may_have = isinstance(least, float) and least < _LEAST_FLOAT32
    return may_have and column.is_between(0, _LEAST_FLOAT32, "none").any()


def _guarded_cells(texts: pl.Series) -> pl.Series:
    """Most columns hold a few words, over and over."""
    distinct = texts.unique()
    return texts if guarded(distinct).equals(distinct) else guarded(texts)
