import os
from functools import partial

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isotrace.core.errors import InputError
from isotrace.formats.atomic import write_bytes
from isotrace.formats.outputs import is_table_of, replace_all
from isotrace.formats.tables.writer import write_table


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@given(st.sets(st.sampled_from("abcd")), st.integers(0, 12))
def test_a_failure_at_any_move_leaves_all_old_files_or_all_new(tmp_path_factory, old, moves):
    folder, real, left = tmp_path_factory.mktemp("all"), os.replace, iter(range(moves, -99, -1))
    for name in old:
        (folder / name).write_text("old")
    before = contents(folder)

    def failing(source, target):
        if next(left) == 0:
            raise PermissionError(13, "Permission denied")
        real(source, target)

    writers = {folder / name: partial(write_bytes, b"new") for name in "abc"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", failing)
        try:
            replace_all(writers, lambda _: True, [folder / "d"])
        except InputError as error:
            assert contents(folder) == before and ".isotrace" not in str(error)
        else:
            assert contents(folder) == dict.fromkeys("abc", b"new")


def test_a_foreign_file_is_replaced_only_if_nothing_is_lost(tmp_path):
    writers = {tmp_path / name: partial(write_bytes, b"new") for name in "abc"}
    for name, content in zip("abc", (b"", b"new", b"mine"), strict=True):
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=r"c: this command did not write this file"):
        replace_all(writers, lambda _: False)
    assert contents(tmp_path) == {"a": b"", "b": b"new", "c": b"mine"}
    replace_all(writers, lambda path: path.name == "c")
    assert contents(tmp_path) == dict.fromkeys("abc", b"new")


@pytest.mark.parametrize("suffix", [".tsv", ".csv", ".parquet"])
def test_a_table_with_a_users_column_is_no_longer_ours(tmp_path, suffix):
    ours, path = pl.DataFrame({"run": ["a"], "mz": 1.0, "charge": 2}), tmp_path / f"t{suffix}"
    for table in (ours, ours.with_columns(checked=True), ours[:, 1:], ours[:, :1]):
        write_table(table, path)
        assert is_table_of(path, ours.columns) == (table is ours)
