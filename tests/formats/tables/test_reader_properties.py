"""Generated tables, varied, cut and corrupted: the right cells or a clear error."""

import csv
import gzip
import io
import tracemalloc
from contextlib import suppress
from unittest import mock

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isotrace.core.errors import FormatError, InputError
from isotrace.formats import limits, text
from isotrace.formats.spectra import ascii
from isotrace.formats.tables import records
from isotrace.formats.tables.reader import read_table
from isotrace.formats.tables.writer import write_table

HEADER = ["id", "mz", "note", "charge"]
MANY = settings(max_examples=100)
notes = st.text("ab é\"',;|\n#=", max_size=6).map(lambda middle: f"x{middle}y")
rows = st.lists(
    st.tuples(st.integers(0, 10**8).map(lambda n: n / 10**4), notes, st.integers(-3, 9)),
    min_size=1,
    max_size=12,
).map(lambda rows: [(f"P{n}", *row) for n, row in enumerate(rows)])
styles = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from("\t,;"),
        "lineterminator": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    }
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("generated") / "table.txt"


def as_text(rows, style, mark=".", above=(), blank_after=None):
    """Python's csv module is the oracle. Also gives the line on which each row starts."""
    out, lines = io.StringIO(), []
    # It quotes only the line ends that it would write itself.
    writer = csv.writer(out, **style | {"lineterminator": "\n"})
    writer.writerows([*above, HEADER])
    for number, (name, mz, note, charge) in enumerate(rows):
        lines.append(out.getvalue().count("\n") + 1)
        writer.writerow([name, f"{mz:.4f}".replace(".", mark), note, charge])
        writer.writerows([[]] * (number == blank_after))
    return out.getvalue().replace("\n", style["lineterminator"]), lines


def values_of(table):
    name, mz, note, charge = map(table.need, HEADER)
    columns = table.texts(name), table.numbers(mz), table.texts(note), table.integers(charge)
    return list(zip(*columns, strict=True))


@MANY
@given(
    rows=rows,
    style=styles,
    mark=st.sampled_from(".,"),
    above=st.lists(st.sampled_from([[], ["My results"], ["# a=1"], ["Day", "2"]]), max_size=3),
    blank_after=st.integers(0, 12),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    expected=st.sampled_from([(), ("mz",)]),
)
def test_any_style_gives_the_same_values(
    path, rows, style, mark, above, blank_after, encoding, expected
):
    content, lines = as_text(rows, style, mark, above, blank_after)
    path.write_bytes(content.encode(encoding))
    table = read_table(path, expected)
    assert values_of(table) == rows
    assert [table.line(row) for row in range(len(rows))] == lines


@given(
    rows=rows,
    style=styles,
    block=st.integers(64, 200),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
)
def test_blocks_may_end_anywhere(path, rows, style, block, encoding):
    content, lines = as_text(rows * 3, style, blank_after=2)
    path.write_bytes(content.encode(encoding))
    with (
        mock.patch.object(text, "BLOCK_BYTES", block),
        mock.patch.object(records, "QUOTED_BYTES", 40),
    ):
        table = read_table(path, HEADER)
    assert values_of(table) == rows * 3
    assert list(table.origin.lines) == lines


@MANY
@given(rows=rows, style=styles, share=st.floats(0, 1), packed=st.booleans())
def test_a_cut_spoils_at_most_the_last_row(path, rows, style, share, packed):
    data = as_text(rows, style)[0].encode()
    data = gzip.compress(data) if packed else data
    path.write_bytes(data[: int(share * len(data))])
    with suppress(InputError):
        read = values_of(read_table(path, HEADER))
        # Plain text does not say where it ends.
        assert read == rows if packed else read[:-1] == rows[: max(len(read) - 1, 0)]


@MANY
@given(
    rows=rows, style=styles, share=st.floats(0, 1), junk=st.binary(max_size=3), packed=st.booleans()
)
def test_corruption_is_never_our_crash(path, rows, style, share, junk, packed):
    data = as_text(rows, style)[0].encode()
    data = gzip.compress(data) if packed else data
    at = int(share * len(data))
    path.write_bytes(data[:at] + junk + data[at + 1 :])
    with suppress(InputError):
        read = values_of(read_table(path, HEADER))
        assert not packed or read == rows


@MANY
@given(st.text("a1.,;\t \"'#|-=\n\n", max_size=30), st.sampled_from([(), ("a",)]))
def test_any_text_is_a_table_or_an_error(path, content, expected):
    path.write_bytes(content.encode())
    with suppress(InputError):
        table = read_table(path, expected)
        for heading in table.headings:
            table.numbers(heading)


risky = st.from_regex(r"'{0,2}[ \t]?[-=+@#'\"a][-=' \"a1\n]{0,3}[a1]", fullmatch=True).filter(
    # Padding is trimmed, and a cell with a tab and a line break cannot be told from stray quotes.
    lambda cell: (cell[0] != " " or cell[1] in "-=+@") and not {"\t", "\n"} <= {*cell}
)


@MANY
@given(st.lists(risky, min_size=1, max_size=4), risky, st.sampled_from(["t.tsv", "t.csv"]))
def test_what_we_write_stays_text_and_comes_back(path, cells, heading, name):
    table = pl.DataFrame({heading: cells, "mz": -1.5, "z": 2})
    write_table(table, path := path.with_name(name))
    with path.open(encoding="utf-8", newline="") as handle:
        shown = [row[0] for row in csv.reader(handle, delimiter="," if "csv" in name else "\t")]
    assert not any(cell.lstrip(" ").startswith(tuple("-=+@\t")) for cell in shown)
    read = read_table(path, ["mz"])
    assert (read.headings[0], read.texts(heading).to_list()) == (heading, cells)


@pytest.mark.parametrize(
    ("limit", "content", "message"),
    [
        ("LINE_BYTES", b"1", "lines is longer"),
        ("WHOLE_FILE_BYTES", b"1\t2" + b" " * 252 + b"\n", "holds more"),
        ("UNPACKED_GRACE_BYTES", b"\n", "10 times its size"),
    ],
)
@pytest.mark.parametrize("read", [read_table, text.read_text, ascii.read_ascii])
def test_past_a_limit_little_is_held(path, monkeypatch, read, limit, content, message):
    monkeypatch.setattr(limits, "UNPACKED_RATIO", 10)
    monkeypatch.setattr(limits, limit, 50 << 20 if content[-1:] == b"\n" else 1 << 16)
    piece = gzip.compress(content * ((1 << 21) // len(content)))
    path.write_bytes(piece * 100)
    tracemalloc.start()
    try:
        with pytest.raises((InputError, FormatError), match=message):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 40 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("columns", "message"), [(60_000, "more columns"), (5_000, "leave out more cells")]
)
def test_a_small_file_cannot_ask_for_a_huge_table(path, columns, message):
    path.write_text("\t".join(["mz", *(f"c{n}" for n in range(columns))]) + "\n" + "1\t2\n" * 5_000)
    with pytest.raises(InputError, match=message):
        read_table(path, ["mz"])
