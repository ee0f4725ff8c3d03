import pytest
from hypothesis import given
from hypothesis import strategies as st

from isotrace.core.errors import InputError
from isotrace.formats.tables.series import read_densities, read_standards

MASSES = (1046.5418, 2465.1983)


def saved(folder, text, encoding="utf-8"):
    path = folder / "table.csv"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    "text",
    [
        "1046.5418\n2465.1983",
        "1046,5418\r\n2465,1983\r\n",
        "name,m/z\nIS2,1046.5418\n,\nIS4,2465.1983\n",
        "Standards, lot 7\n\nName;[M+H]+\nIS2;1046,5418\nIS4;2.465,1983\n",
        'sep=,\n"name"," MZ "\n"a,\nb","1,046.5418"\nc,2.4651983E+03,,\n',
        "\tname\tm/z\n\tIS2\t1\u00a0046,5418\n\tIS4\t2465,1983\n",
        "| name | mz |\n|---|---|\n| a | 1046.5418 |\n| b | 2465.1983 |\n",
        'mz\n="1046.5418"\n\'2465.1983\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    assert read_standards(saved(tmp_path, text, encoding)) == MASSES


def test_neutral_masses_gain_a_proton(tmp_path):
    path = saved(tmp_path, "neutral mass\n1045.5345\n")
    assert read_standards(path) == pytest.approx(MASSES[:1], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("mz\n", "no rows"),
        ("mass\n1045.53\n", "1 Da apart"),
        ("mz\n1,046\n", "line 2, mz '1,046' may be 1046 or 1.046"),
        ("name;mz\na;1.046\n", "may be 1.046 or 1046"),
        ("mz\n1046.54\n2465,2\n", "line 3, .* decimal comma"),
        ("name,mz\na,1046,54\n", "line 2 has more cells"),
        ("name,mz,\na,1046,54\n", "decimal comma"),
        ("mz\n1046.54 Da\n", "not a number"),
        ("mz\nnan\n", "not a number"),
        ("name,mz\na,\n", "mz is empty"),
        ("mz,m/z\n1,2\n", "two columns"),
        ("mz\n10.4654\n", "no peptide's m/z"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_standards(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fraction,od\n1,0\n", "erase"),
        ("fraction,od\n1,1\n1,2\n", "listed again"),
        ("od\n1\n", "which fraction"),
    ],
)
def test_faulty_densities_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_densities(saved(tmp_path, text), "sample")


@given(
    values=st.lists(st.integers(1, 10**8), min_size=1, max_size=5),
    separator=st.sampled_from("\t;,"),
    mark=st.sampled_from(".,"),
    decimals=st.integers(0, 4),
    grouped=st.booleans(),
)
def test_a_number_is_read_rightly_or_not_at_all(
    tmp_path_factory, values, separator, mark, decimals, grouped
):
    values = [value / 10**decimals for value in values]
    # A point that groups thousands is expected only with decimals, or beside semicolons.
    grouping = "," * (grouped and (mark == "." or decimals > 0 or separator == ";"))
    marks = str.maketrans(".,", mark + ".,".replace(mark, ""))
    cells = [f"{value:{grouping}.{decimals}f}".translate(marks) for value in values]
    lines = [f'{n}{separator}"{cell}"' for n, cell in enumerate(cells, 1)]
    path = saved(tmp_path_factory.mktemp("table"), "\n".join([f"fraction{separator}OD", *lines]))
    try:
        read = read_densities(path, "sample")
    except InputError as error:
        assert "may be" in error.cause and decimals in (0, 3)
    else:
        assert list(read.values.values()) == pytest.approx(values)
