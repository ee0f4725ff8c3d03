"""Declaring the columns of a result table with their meanings, from which the manual is made."""

from functools import partial
from typing import NamedTuple

import polars as pl


class Columns(NamedTuple):
    """One column, or several in a row that share a type and a description."""

    dtype: pl.DataType
    names: str
    """With spaces between them."""
    meaning: str


text = partial(Columns, pl.String())
integer = partial(Columns, pl.Int64())
real = partial(Columns, pl.Float64())
boolean = partial(Columns, pl.Boolean())


class Described(pl.Schema):
    """A schema that knows what its columns mean. `make docs` writes that into docs/results.md."""

    columns: tuple[Columns, ...]

    def pick(self, names: str) -> list[Columns]:
        """Some of the columns, for another table in which they mean the same."""
        by_name = {name: own for own in self.columns for name in own.names.split()}
        return [by_name[name]._replace(names=name) for name in names.split()]


def described(*columns: Columns) -> Described:
    schema = Described({name: own.dtype for own in columns for name in own.names.split()})
    schema.columns = columns
    return schema
