"""Workbooks as openpyxl writes them."""

import datetime
import io
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from isotrace.core.errors import InputError
from isotrace.formats import limits
from isotrace.formats.tables.reader import read_table
from isotrace.formats.tables.series import read_standards

openpyxl = pytest.importorskip("openpyxl")
SHEET = "xl/worksheets/sheet1.xml"


def book_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def saved(folder, book):
    book.save(folder / "book.XLSX")
    return folder / "book.XLSX"


def with_part(path, part, change):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name, content in parts.items():
            new.writestr(name, change(content) if name == part else content)
    return path


def test_cells_keep_their_kind_and_their_row(tmp_path):
    rows = [["Title"], [], [None, "Run", "m/z", "ok", "day"]]
    rows += [[None, '"a"\tb\nÜ', 0.1 + 0.2, True, datetime.date(2024, 3, 1)], [], [None, 7, 1.046]]
    table = read_table(saved(tmp_path, book_of(Sheet=rows)), ["run"])
    assert table.headings == ["Run", "m/z", "ok", "day"]
    assert table.texts("Run").to_list() == ['"a"\tb\nÜ', "7"]
    assert table.numbers("m/z").to_list() == pytest.approx([0.3, 1.046], rel=1e-15)
    assert table.flags("ok").to_list() == [True, False]
    with pytest.raises(InputError, match="line 4, day '2024-03-01' is not a number"):
        table.numbers("day")
    assert table.line(1) == 6


def test_a_merged_cell_holds_for_all_its_rows(tmp_path):
    book = book_of(Sheet=[["run", "condition"], ["a", "ctrl"], ["b"], ["c"]])
    book["Sheet"].merge_cells("B2:B3")
    assert read_table(saved(tmp_path, book)).texts("condition").to_list() == ["ctrl", "ctrl", None]


def test_the_sheet_is_chosen_by_its_headings_or_not_at_all(tmp_path):
    book = book_of(Notes=[["Read me"]], Old=[["mz", "z"], [1, 2]], New=[["mz", "z"], [3, 4]])
    with pytest.raises(InputError, match="sheets 'Old' and 'New' could each"):
        read_table(saved(tmp_path, book), ["mz"])
    book["Old"].sheet_state = "hidden"
    assert read_table(saved(tmp_path, book)).numbers("mz")[0] == 3


@pytest.mark.parametrize("rows", [[[1046.5418]], [["name,mz"], ["a,1046.5418"]]])
def test_standards_in_a_workbook(tmp_path, rows):
    assert read_standards(saved(tmp_path, book_of(Sheet=rows))) == (1046.5418,)


def test_a_formula_counts_by_its_stored_value(tmp_path):
    path = saved(tmp_path, book_of(Sheet=[["a"], ["=1+1"]]))
    with pytest.raises(InputError, match="cell A2 was never calculated"):
        read_table(path)
    with_part(path, SHEET, lambda xml: xml.replace(b"</f>", b"</f><v>2</v>"))
    assert read_table(path).numbers("a")[0] == 2


def test_the_limits_hold_within_a_workbook(tmp_path, monkeypatch):
    path = saved(tmp_path, book_of(Sheet=[["a"], [1]]))
    doctype = b'<!DOCTYPE worksheet [<!ENTITY x "1">]><worksheet'
    with pytest.raises(InputError, match="DOCTYPE"):
        read_table(with_part(path, SHEET, lambda xml: xml.replace(b"<worksheet", doctype)))
    monkeypatch.setattr(limits, "WHOLE_FILE_BYTES", 100_000)
    with pytest.raises(InputError, match="than the limit"):
        read_table(with_part(path, SHEET, lambda xml: xml + b" " * 100_000))


@pytest.fixture(scope="module")
def small_book(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("book"), book_of(Sheet=[["id", "mz"], ["a", 512.25]]))


@given(share=st.floats(0, 1, exclude_max=True), flip=st.integers(0, 255))
def test_a_damaged_workbook_gives_its_cells_or_an_error(small_book, share, flip):
    data = bytearray(small_book.read_bytes())
    at = int(share * (len(data) - 4)) + 4
    data[at] ^= flip
    path = small_book.with_name("damaged.xlsx")
    path.write_bytes(data if flip else data[:at])
    try:
        assert read_table(path).cells.rows() == [("a", "512.25")]
    except InputError as error:
        assert error.source == str(path)


def test_shared_texts_as_excel_writes_them(tmp_path):
    """With rich runs, phonetic guides, escapes, and cells that do not give their place."""
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    parts = {
        "xl/workbook.xml": f'<workbook xmlns:r="{kinds}"><sheet name="S" r:id="a"/></workbook>',
        "xl/_rels/workbook.xml.rels": f'<Relationships><Relationship Id="a" Target="s.xml" '
        f'Type="{kinds}/worksheet"/><Relationship Id="b" Target="/t.xml" '
        f'Type="{kinds}/sharedStrings"/></Relationships>',
        "t.xml": "<sst><si><r><t>r</t></r><r><t>un</t></r><rPh><t>x</t></rPh></si>"
        "<si><t>a_x000D_\nb_x005F_x0031_</t></si></sst>",
        "xl/s.xml": '<worksheet><row><c t="s"><v>0</v></c></row><row><c t="s"><v>1</v></c></row>'
        '<row><c t="e"><v>#N/A</v></c><c/></row></worksheet>',
    }
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w") as book:
        for name, content in parts.items():
            book.writestr(name, content)
    assert read_table(tmp_path / "b.xlsx").texts("run").to_list() == ["a\nb_x0031_", None]
