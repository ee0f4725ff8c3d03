"""Names in a design: slips, slashes, `null`, and columns that mean nothing here."""

import pytest

from isotrace.core.errors import InputError
from isotrace.core.settings import CompareSettings
from isotrace.formats.design import load_design, match_names
from isotrace.stats.design_checks import check_design


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "d.csv").write_text(text.replace("|", "\n") + "\n", "utf-8")
        return load_design(tmp_path / "d.csv")

    return load


def of(conditions):
    return "run,condition|" + "|".join(
        f"r{at},{one}" for at, one in enumerate(conditions.split("|"))
    )


@pytest.mark.parametrize(
    "text",
    [
        of("WT|WT|wt|KO|KO|KO"),
        of("A|A|a|B|B|B"),
        of("WT.|WT|KO|KO"),
        of("wild type|wild_type|KO|KO"),
        of("knock-out|knockout|WT|WT"),
        of("10 uM|10uM|0|0"),
        "run,condition,replicate|a,x,M1|b,x,m1|c,y,M2",
        "run,condition,batch|a,x,1|b,x,01|c,y,1",
    ],
)
def test_two_spellings_are_refused(load, text):
    with pytest.raises(InputError, match="Spell them alike"):
        load(text)


@pytest.mark.parametrize(
    "names",
    ["AA|AA|Aa|Aa|aa|aa", "CD4+|CD4-", "day-1|day1", "1.5|15", "1_10|11_0", "A|null", "NULL|A"],
)
def test_different_names_are_kept(load, names):
    design, warnings = load(of(names))
    assert design["condition"].to_list() == names.split("|") and not warnings


def test_what_may_be_alleles_is_told(load):
    assert "'A', 'a' differ only in case" in load(of("A|A|a|a|B|B"))[1][0]


def test_null_is_empty_where_other_columns_show_it(load):
    design, _ = load("run,condition,batch|a,x,1|b,y,1|pool,NULL,NULL")
    assert design["condition"].to_list() == ["x", "y", None]


@pytest.mark.parametrize("names", ["x|x|NA|NA", "x|x|y|y|NA"])
def test_na_is_said_to_be_empty(load, names):
    design, _ = load(of(names))
    (warning,) = check_design(design, design["run"].to_list(), CompareSettings())
    assert "NA, N/A and NaN count as empty" in warning


@pytest.mark.parametrize(
    ("written", "known", "matched"),
    [
        ("WT/1 KO/1", "", "WT/1 KO/1"),
        ("wt/1 ko\\1", "WT/1 KO/1", "WT/1 KO/1"),
        ("WT/1 KO/1", "1", "WT/1 KO/1"),
        ("WT/1", "KO/1", "1"),
        ("data/a data/b.raw", "a b", "a b"),
        ("E:/new/a.raw", "D:\\old\\a.raw", "D:\\old\\a.raw"),
    ],
)
def test_a_slash_need_not_mark_a_folder(written, known, matched):
    assert match_names(written.split(), known.split()) == matched.split()


def test_unused_columns_are_named(load):
    (warning,) = load("run,condition,treatment,sex,empty|a,x,u,f,|b,y,v,m,")[1]
    assert "columns 'treatment', 'sex' are not used" in warning


def test_the_usual_columns_of_an_sdrf_are_not(load):
    head = "source name,characteristics[sex],assay name,comment[data file],factor value[genotype]"
    design, warnings = load(f"{head}|s,f,r1,a.raw,wt|t,m,r2,b.raw,null")
    assert design["condition"].to_list() == ["wt", "null"] and not warnings
    (warning,) = load(f"{head},Day|s,f,r1,a.raw,wt,1|t,m,r2,b.raw,ko,2")[1]
    assert "column 'Day' is" in warning and "comment[batch]" in warning
