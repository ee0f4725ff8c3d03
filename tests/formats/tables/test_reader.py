"""A table gives the same cells however it was saved, or an error that names the line."""

import bz2
import gzip
import math

import polars as pl
import pytest

from isotrace.core.errors import InputError
from isotrace.formats import text as code_pages
from isotrace.formats.tables.reader import read_headings, read_table

CLEAN = "id\tmz\tcharge\nP1\t512.25\t2\nP2\t\t3\nP3\t1046.5418\t1\n"
VALUES = [("P1", 512.25, 2), ("P2", None, 3), ("P3", 1046.5418, 1)]
COMMAS = CLEAN.replace("\t", ",")
GERMAN = CLEAN.replace("\t", ";").replace(".", ",")
SPACES = CLEAN.replace("\t\t", "\tNA\t").replace("\t", " ")
FORMS = {
    "clean": CLEAN,
    "commas": COMMAS,
    "semicolons": GERMAN,
    "tabs and decimal commas": CLEAN.replace(".", ","),
    "spaces": SPACES,
    "aligned": SPACES.replace(" ", "    ").replace("P", "  P"),
    "spaces and decimal commas": SPACES.replace(".", ","),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "title": f"Results, day 2; all of them\n\n{COMMAS}",
    "title over spaces": f"All results of the second day\n{SPACES}",
    "title over semicolons": f"Results, day 2\n{GERMAN}",
    "padded title": f"Results,,\n,,\n{COMMAS},,\n,,\n",
    "export details": f"Exported by,me\nVersion,3\n\n{COMMAS}",
    "groups": f",measured,\n{COMMAS}",
    "comments": "# a=b\n" * 300 + CLEAN.replace("P2", "# checked\tby\tme\n#ok\nP2"),
    "header as comment": f"# made today\n# {SPACES}",
    "blank rows": CLEAN.replace("\n", "\n\n \n"),
    "case and padding": COMMAS.replace("id,mz,charge", " ID , M/Z ,Charge").replace(",", ", "),
    "quoted": '"id","mz","charge"\n"P1","512.25","2"\n"P2","","3"\n"P3","1,046.5418","1"\n',
    "declared": f"sep=;\n{GERMAN}",
    "empty columns": "".join(f",{line},\n" for line in COMMAS.splitlines()),
    "ragged": CLEAN.replace("\t2\n", "\t2\t\t\n").replace("\t1\n", "\t1\t\n"),
    "joined files": CLEAN.replace("P3", "id\tmz\tcharge\nP3"),
    "markdown": "```\n| id | mz | charge |\n|---|--:|---|\n| P1 | 512.25 | 2 |\n| P2 | | 3 |\n"
    "| P3 | 1046.5418 | 1 |\n```\n",
    "pasted": CLEAN.replace("P1", "\u200bP1\u00a0").replace("\t2", "\t\uff12") + "\x1a",
    "whole floats": CLEAN.replace("\t2\n", "\t2.0\n"),
    **{word: CLEAN.replace("\t\t", f"\t{word}\t") for word in ("NA", "NaN", "#N/A", "-", "n.d.")},
}


@pytest.fixture
def read(tmp_path):
    def read(content, *expected, **options):
        path = tmp_path / "a [1] таблица.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, expected, **options)

    return read


def values_of(table):
    name, mz, charge = map(table.need, ("id", "mz", "charge"))
    return list(zip(table.texts(name), table.numbers(mz), table.integers(charge), strict=True))


@pytest.mark.parametrize("expected", [(), ("mz", "charge")], ids=["by shape", "by headings"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_values(read, form, expected):
    table = read(FORMS[form], *expected)
    assert values_of(table) == VALUES
    assert len(table.headings) == 3


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_archives(read, encoding, pack):
    table = read(pack(CLEAN.replace("P1", "Größe 5 µl").encode(encoding)))
    assert values_of(table) == [("Größe 5 µl", 512.25, 2), *VALUES[1:]]


@pytest.mark.parametrize(
    ("name", "page"), [("Проба мыши", "cp1251"), ("对照样品", "gbk"), ("サンプル対照", "cp932")]
)
def test_code_pages_are_told_by_their_letters(read, name, page):
    assert read(CLEAN.replace("P1", name).encode(page)).texts("id")[0] == name


def test_an_unknown_code_page_matters_only_where_it_is_read(read, monkeypatch):
    monkeypatch.setattr(code_pages.locale, "getencoding", lambda: "UTF-8")
    data = CLEAN.replace("P3", "대조군").encode("cp949")
    assert read(data).numbers("mz")[0] == 512.25
    with pytest.raises(InputError, match=r"line 4, id has letters of an unknown code page.*UTF-8"):
        read(data).texts("id")
    monkeypatch.setattr(code_pages.locale, "getencoding", lambda: "cp949")
    assert read(data).texts("id")[2] == "대조군"


def test_one_western_byte_does_not_spoil_utf8(read):
    assert read("id\nÄé\nb".encode() + b"\xe4r\n").texts("id").to_list() == ["Äé", "bär"]


def test_line_numbers_are_those_of_the_file(read):
    table = read('Title\n\nid,mz\n"a\nb",1\n\n# note\n,\nc,x\n', "mz")
    assert table.texts("id").to_list() == ["a\nb", "c"]
    with pytest.raises(InputError, match="on line 9, mz 'x' is not a number"):
        table.numbers("mz")


def test_stray_quotes_swallow_no_row(read):
    rows = [["a", '"5 end', "1"], ["b", "x", "2"], ["c", "3' end\"", "3"], ["d", '"x" y', None]]
    lines = ["\t".join(filter(None, row)) for row in [["id", "name", "n"], *rows]]
    assert read("\n".join(lines) + "\n").cells.rows() == [*map(tuple, rows)]


@pytest.mark.parametrize(
    "text",
    [
        "a\tb\nP1\t1.5\t2\nP2\t3\tNA\n",
        '"a" "b"\n"P1" 1.5 2\n"P2" 3 NA\n',
        '"","a","b"\n"P1",1.5,2\n"P2",3,NA\n',
        '"a","b"\n"P1",1.5,2\n"P2",3,NA\n',
        "Title;;\n;a;b\nP1;1,5;2\nP2;3;\n",
    ],
)
def test_row_names_as_r_writes_them(read, text):
    table = read(text)
    assert table.headings == ["column 1", "a", "b"]
    assert table.numbers("a").to_list() == [1.5, 3]


@pytest.mark.parametrize("above", ["", "Title\n", "# note\n"])
def test_samples_may_be_named_by_numbers(read, above):
    assert read(f"{above}id\t1\t2\t3\nP1\t4\t5\t6\nP2\t7\t8\t9\n").headings == ["id", "1", "2", "3"]


def test_a_row_that_looks_like_a_heading_stays_a_row(read):
    table = read("gene\ta\tb\nP1\t1\t2\nprotein\t3\t4\n", "protein")
    assert table.texts("gene").to_list() == ["P1", "protein"]


def test_lists_of_proteins_do_not_pass_for_cells(read):
    assert read("id,a\nP1;P2;P3,1.5\nP4;P5;P6,2\n").headings == ["id", "a"]


def test_columns_under_one_heading_matter_only_if_read(read):
    table = read("id,x,x,y,y,M/Z,m/z\na,1,2,3,3,5,6\n")
    assert table.headings[:5] == ["id", "x", "x (2)", "y", "y (2)"]
    assert table.numbers("y")[0] == 3
    for use in (lambda: table.numbers("x"), lambda: table.find("mz")):
        with pytest.raises(InputError, match="two columns"):
            use()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a\tb\n1,046\t12,5\n", 1.046),
        ("a;b\n1.046;12,55\n", 1046),
        ("a;b\n1.046;12.5\n", 1.046),
        ('a,b\n"1,046",12.55\n', 1046),
        ("a\tb\n1.046\tx\n", 1.046),
        ("a\n1 046,5\n", 1046.5),
        ("a\n1'046.5\n", 1046.5),
        ("a\n\u22121,5E-3\n", -0.0015),
        ("a\n-Inf\n", -math.inf),
    ],
)
def test_the_table_settles_what_a_cell_cannot(read, text, value):
    assert read(text, "a").numbers("a")[0] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("a\tb\n1,046\t2\n", "line 2, a '1,046' may be 1046 or 1.046"),
        ("a\tb\n1.046\t1,2\n", "may be 1.046 or 1046"),
        ("a\tb\n1,046\t1.2\n", "may be"),
        ("a\n1.5\n2,5\n", "line 3, .* other lines have a point"),
        ("a\n1 2\n", "not a number"),
        ("a\ninf\n", "not a number"),
        ("a\tb\nNA\t1\n", "line 2, a 'NA'"),
        ("b,a\nx,1,5\ny,2,5\n", "line 2 has more cells"),
        ('b,a\n"x",1,5\n"y",2,5\n', "row names, or a decimal comma"),
        ("a b c\n1 2 3\n4 5 6\n7 8\n", "line 4 .* spaces"),
        ('a,b,c\n1,"x,2\n3,y",4\n', "line 2, a quote"),
        ("a,b\n" + "1,2\n" * 6 + "1", "cut off within line 8"),
        ("id,a\nx,1.5\ny,2\nTotal,3.5\n", "line 4, the rows above are added up"),
        ("b\n1\n", "no column a, only b"),
        (b"\x89PNG\0\0\1\2", "not a text file"),
        (b"\xd0\xcf\x11\xe0\0", r"\.xls"),
        (b"PAR1\0\0", "Parquet file is damaged"),
    ],
)
def test_what_is_ambiguous_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        table = read(text, "a")
        table.numbers(table.need("a"), required=True)


def test_whole_numbers_and_flags_are_not_bent(read):
    table = read("n,f,g\n2,+,maybe\n2.5,,no\n1,FALSE,no\n")
    assert table.flags("f").to_list() == [True, False, False]
    with pytest.raises(InputError, match=r"line 3, n '2\.5' is not a whole number"):
        table.integers("n")
    with pytest.raises(InputError, match="line 2, g 'maybe' is neither"):
        table.flags("g")


@pytest.mark.parametrize(
    ("heading", "seconds"),
    [("RT (min)", 90), ("rt_s", 1.5), ("Retention time [sec]", 1.5), ("Time in minutes", 90)],
)
def test_times_take_their_unit_from_the_heading(read, heading, seconds):
    assert read(f"z\t{heading}\n2\t1.5\n", "rt_s").seconds()[0] == seconds


def test_times_without_a_unit_are_not_guessed(read):
    table = read("z Retention time\n2 1.5\n", "rt_s", "charge")
    assert table.find_usual("charge") == "z"
    assert table.seconds(unit_s=60)[0] == 90
    assert table.seconds(["rt start"]) is None
    with pytest.raises(InputError, match="seconds or minutes"):
        table.seconds()


def test_only_some_columns(read):
    table = read(CLEAN, only=["M/Z", "id", "absent"])
    assert table.cells.to_dict(as_series=False).keys() == {"id", "mz"}
    assert read(CLEAN, only=lambda heading: heading[0] == "c").headings == ["charge"]
    assert read_headings(table.path).cells.shape == (0, 3)


def test_surplus_cells_may_spill_into_the_last_column(read):
    table = read("id\tproteins\na\tP1\tP2\nb\tP3\n", "id", spill=True)
    assert table.texts("proteins").to_list() == ["P1;P2", "P3"]


def test_parquet(tmp_path):
    stored = {"id": ["NA", ""], "^m.*$": [0.1 + 0.2, math.nan], "*": [["a", "b"], []], "f": True}
    pl.DataFrame(stored).write_parquet(tmp_path / "t.parquet")
    table = read_table((tmp_path / "t.parquet").rename(tmp_path / "[t].PARQUET"))
    assert table.texts("id").to_list() == ["NA", None]
    assert table.numbers("^m.*$").to_list() == [0.1 + 0.2, None]
    assert table.texts("*").to_list() == ["a;b", None]
    assert table.flags("f").all()


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "absent.tsv", tmp_path):
        with pytest.raises(InputError, match=r"no such file|cannot be read|denied"):
            read_table(path)
