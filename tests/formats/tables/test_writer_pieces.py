"""Tables in pieces are written as if they were whole."""

import errno
import io
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from isotrace.core.errors import InputError
from isotrace.core.tables.pieces import Pieces, named_columns
from isotrace.formats.atomic import write_whole
from isotrace.formats.tables import writer
from isotrace.formats.tables.writer import write_table

ROWS = 1000
TABLE = pl.DataFrame(
    {
        "mz": np.random.default_rng(0).uniform(300, 1500, ROWS),
        "^p.*$": [1e-300 if row == 420 else row / 7 for row in range(ROWS)],
        "*": ["=1+1" if row == 777 else None if row % 3 else "plain" for row in range(ROWS)],
    }
)


class Cut(Pieces):
    def __init__(self, borders, failure=None):
        self._borders, self._failure = [0, *borders, ROWS], failure

    @property
    def columns(self):
        return TABLE.columns

    def __len__(self):
        return ROWS

    def read(self, columns):
        for first, stop in pairwise(self._borders):
            if self._failure and stop == ROWS:
                raise self._failure
            yield named_columns(TABLE[first:stop], columns)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(writer, "_ROWS_PER_WRITE", 100)


@pytest.mark.parametrize("name", ["t.tsv", "t.parquet"])
def test_the_bytes_do_not_depend_on_the_pieces(name, tmp_path):
    write_table(TABLE, path := tmp_path / name)
    expected = path.read_bytes()
    for seed in range(4):
        borders = np.random.default_rng(seed).integers(0, 21, 3**seed) * 50
        write_table(Cut(sorted(borders)), path)
        assert path.read_bytes() == expected


def test_every_row_is_written_once(tmp_path):
    write_table(Cut([1, 250]), tmp_path / "t.parquet")
    assert pl.read_parquet(tmp_path / "t.parquet").rows() == TABLE.rows()
    write_table(Cut([1, 250]), tmp_path / "t.tsv")
    heading, *rows = (line.split("\t") for line in (tmp_path / "t.tsv").read_text().splitlines())
    assert heading == TABLE.columns
    assert (float(rows[420][1]), rows[777][2]) == (1e-300, "'=1+1")
    masses = pl.DataFrame({"mz": [float(row[0]) for row in rows]})
    assert_frame_equal(masses, TABLE.select(pl.col("mz").round(6)))


@pytest.mark.parametrize("name", ["t.tsv", "t.parquet"])
@pytest.mark.parametrize(
    "failure", [InputError("cache", "it is gone", "Again"), KeyboardInterrupt()]
)
def test_a_piece_that_fails_leaves_no_file(name, failure, tmp_path):
    with pytest.raises(type(failure)) as raised:
        write_table(Cut([900], failure), tmp_path / name)
    assert raised.value is failure
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["t.tsv", "t.parquet"])
@pytest.mark.parametrize("rows", [10, ROWS])
def test_a_full_disk_is_told(name, rows, tmp_path, monkeypatch):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    @contextmanager
    def on_full_disk(path):
        with write_whole(path):
            yield Full()

    monkeypatch.setattr(writer, "write_whole", on_full_disk)
    with pytest.raises(InputError, match="the disk is full"):
        write_table(TABLE[:rows], tmp_path / name)
    assert not list(tmp_path.iterdir())
