import numpy as np
import pytest

from isotrace.core.errors import InputError
from isotrace.core.settings import CompareSettings
from isotrace.core.tables.statistics import DESIGN
from isotrace.formats.design import read_design
from isotrace.stats.design import find_contrasts, find_replicates
from isotrace.stats.design_checks import check_design
from isotrace.stats.samples import combine_runs

NAN = np.nan


@pytest.fixture
def design(tmp_path):
    def read(text, runs=()):
        """Lines are divided by `|`."""
        (tmp_path / "design.tsv").write_text(text.replace(",", "\t").replace("|", "\n"), "utf-8")
        return read_design(tmp_path / "design.tsv", runs)

    return read


def checked(design, **settings):
    return " ".join(check_design(design, design["run"].to_list(), CompareSettings(**settings)))


def sizes(design):
    return np.bincount(find_replicates(design).condition).tolist()


def test_runs_are_found_by_path_suffix_and_case(design):
    runs = ["a.1", "B2", "c.raw", "007"]
    read = design(r"Raw file,Group|C:\data\a.1.mzML.gz,x|/d/b2.RAW,x|c.raw,y|7,y", runs)
    assert read.schema == DESIGN
    assert read["run"].to_list() == read["sample"].to_list() == runs
    assert checked(read) == ""


def test_names_that_differ_in_case_stay_apart(design):
    assert design("run|a|A", ["A", "a"])["run"].to_list() == ["a", "A"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("run,condition,replicate|a,x,1|b,x,2|c,y,1|d,y,2", [2, 2]),
        ("run,condition,replicate|a,x,1|b,x,1|c,y,1|d,y,2", [1, 2]),
        ("run,condition,sample|a,x,s|b,x,s|c,y,t|d,y,u", [1, 2]),
        ("run,condition,patient|a,x,p|b,x,p|c,y,q|d,y,r", [1, 2]),
        ("run,condition,bioreplicate,fraction|a,x,1,1|b,x,1,2|c,y,1,F1|d,y,1,F2", [1, 1]),
    ],
)
def test_only_biological_replicates_count(design, text, expected):
    assert sizes(design(text)) == expected


def test_a_subject_in_two_conditions_is_a_pair(design):
    assert design("run,condition,subject|a,x,p|b,y,p")["pair"].to_list() == ["p", "p"]
    assert design("run,condition,subject|a,x,p|b,y,q")["pair"].count() == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("run,condition|a,x|a.raw,y", "'a' comes a second time"),
        ("run,conditon|a,x|b,y", "'conditon' but none named 'condition'"),
        ("run,condition|a,Control|b,control", "only in case"),
        ("run,sample,condition|a,1,x|b,1,y", "'1' has more than one condition"),
        ("run,fraction|a,1|b,2", "a fraction, but of no sample"),
        ("run,sample,fraction|a,s,1|b,s,1.5", "not a whole number"),
        ("run,sample,fraction|a,s,1|b,s,", "only some runs"),
        ("run,sample|a,mz", "a column of matrix.tsv"),
        ("run,condition,technical replicate|a,x,1|b,x,2", "which runs belong together"),
        ("run,condition,batch|a,x,1|b,x,1|c,y,2|d,y,2", "batch is confounded with condition"),
        ("run,condition,pair|a,x,1|b,x,2|c,y,3|d,y,4", "pair is confounded with condition"),
        ("run,condition,batch|a,x,1|b,x,|c,y,1", "'b' has no batch"),
    ],
)
def test_faults_are_named(design, text, message):
    with pytest.raises(InputError, match=message):
        checked(design(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("run,condition|a,x|b,y", "no replicates to test 'y vs x'"),
        ("run,condition|a,x|b,x|c,y", "'y' has no replicates"),
        ("run,sample|a,s|b,s", "taken as repeated injections"),
        ("run,sample,fraction|a,s,1|b,s,2|c,t,1", "'t' lacks some"),
        ("run,condition|a,x|b,x|c,y|d,y|e,", "want of a condition: 'e'"),
        ("run,condition,pair|a,x,1|b,y,1|c,x,2|d,y,2|e,y,3", "'e' has no partner"),
        ("run,condition,batch|a,x,1|b,x,1|c,x,2|d,y,2|e,y,3|f,y,3", "partly confounded"),
    ],
)
def test_weak_designs_draw_warnings(design, text, message):
    assert message in checked(design(text))


def test_unknown_and_omitted_runs(design):
    read = design("run|ctrl_1|ctlr_2")
    with pytest.raises(InputError, match=r"unknown run: 'ctlr_2'.*'ctrl_2'"):
        check_design(read, ["ctrl_1", "ctrl_2"], CompareSettings())
    with pytest.raises(InputError, match="omits the run 'blank'"):
        check_design(read, ["ctrl_1", "ctlr_2", "blank"], CompareSettings())
    assert checked(read) == ""


def test_a_reference_condition_links_batches(design):
    read = design("run,condition,batch|a,x,1|b,x,1|c,pool,1|d,pool,2|e,y,2|f,y,2")
    assert "partly confounded" in checked(read, contrasts=("y vs x",))


def test_contrasts():
    def names(conditions, ratios=False, **settings):
        found = find_contrasts(conditions, CompareSettings(**settings), ratios=ratios)
        return [contrast.name for contrast in found]

    assert names(["a", "b", "c"]) == ["b vs a", "c vs a"]
    assert names(["a", "b", "c"], control="c") == ["a vs c", "b vs c"]
    assert names(["a", "b", "c"], method="sam")[-1] == "all conditions"
    assert names(["a"], ratios=True) == ["a vs ratio 1"]
    assert names(["wt", "ko-1/2"], contrasts=("ko-1/2-wt", "wt VS ko-1/2")) == [
        "ko-1/2 vs wt",
        "wt vs ko-1/2",
    ]
    with pytest.raises(InputError, match=r"'a vs z' does not name.*'a', 'b'"):
        names(["a", "b"], contrasts=("a vs z",))
    with pytest.raises(InputError, match="two ways"):
        names(["a", "a-b", "b-c", "c"], contrasts=("a-b-c",))


def test_injections_are_averaged_and_fractions_summed(design):
    read = design("run,sample,fraction|a,s,1|b,s,1|c,s,2|d,t,1|gone,u,1")
    values = np.array([[7, 10, 4, 1], [0, NAN, 5, NAN], [NAN] * 4])  # d, c, b, a
    combined = combine_runs(values, list("dcba"), read)
    np.testing.assert_allclose(combined, [[12, 7, NAN], [5, NAN, NAN], [NAN] * 3])
    ratios = combine_runs(values, list("dcba"), read, ratios=True)
    assert ratios[0, 0] == pytest.approx(20**0.5)


def test_a_gap_in_the_weaker_injection_does_not_raise_the_sample(design):
    values = np.tile([1.0, 4.0], (30, 1))
    values[0, 0] = NAN
    np.testing.assert_allclose(combine_runs(values, ["a", "b"], design("run,sample|a,s|b,s")), 2)


SDRF = (
    "source name,assay name,comment[label],comment[technical replicate],"
    "comment[fraction identifier],comment[data file],factor value[disease]"
)


def test_sdrf_with_fractions_and_injections(design):
    lines = [
        f"{source},run,label free sample,{again},{part},{source}{again}{part}.raw,{disease}"
        for source, disease in (("m", "NT=normal;AC=PATO:1"), ("n", "NT=flu;AC=EFO:2"))
        for again in (1, 2)
        for part in (1, 2)
    ]
    read = design("|".join([SDRF, *lines]))
    assert read.row(3) == ("m22", "m_2", "normal", 2, None, None, "m", None)
    assert sizes(read) == [1, 1]


def test_sdrf_with_labels(design):
    read = design(f"{SDRF}|m,r,SILAC light,1,1,a.raw,well|n,r,SILAC heavy,1,1,a.raw,ill")
    assert read.select("run", "condition").rows() == [("a", "ill over well")]
    with pytest.raises(InputError, match="isobaric"):
        design(f"{SDRF}|m,r,TMT126,1,1,a.raw,well")


def test_public_sdrf(shared_data):
    read = read_design(shared_data / "formats/other/sdrf_PXD001819.sdrf.tsv")
    assert read.select("run", "condition").row(0) == ("UPS1_12500amol_R1", "12500 amol")
    assert (len(read), sizes(read)) == (27, [1] * 9)
