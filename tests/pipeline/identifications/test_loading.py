import json

import numpy as np
import pytest
from formats.identifications import search_results as written
from formats.identifications.search_results import MATCHES, saved, tsv
from pydantic import ValidationError
from pyteomics.auxiliary import qvalues

from isotrace.core.errors import InputError
from isotrace.core.settings import IdSettings
from isotrace.pipeline.identifications.loading import load_identifications


def load(folder, rows, runs=("a",), name="ids.tsv", fasta=None, **settings):
    same = {"run": "a", "peptide": "AK", "charge": 2, "rt_s": 60}
    path = saved(folder, tsv([same | row for row in rows]), name)
    return load_identifications([path], dict.fromkeys(runs), IdSettings(**settings), fasta=fasta)


def searched(seed=1, true=600, false=600):
    """Scores, and whether each is a decoy or truly wrong."""
    rng = np.random.default_rng(seed)
    scores = np.r_[rng.normal(4, 1, true), rng.normal(0, 1, false)]
    wrong = np.arange(true + false) >= true
    return scores, wrong & (rng.random(true + false) < 0.5), wrong


@pytest.mark.parametrize(
    ("name", "transform"),
    [
        ("xcorr", float),
        ("e-value", lambda s: 10.0**-s),
        ("my score", float),
        ("score", np.negative),
    ],
)
def test_q_values_from_decoys_agree_with_pyteomics(name, transform, tmp_path):
    scores, decoy, _ = searched()
    rows = [
        {"scan": scan, name: transform(score), "protein": "rev_P1" if is_decoy else "P1"}
        for scan, (score, is_decoy) in enumerate(zip(scores, decoy, strict=True))
    ]
    table = load(tmp_path, rows).table.sort("scan")
    oracle = qvalues(scores, key=scores, is_decoy=decoy, reverse=True, correction=1, formula=1)
    lowest = oracle["score"][oracle["q"] <= 0.01].min()
    assert table["scan"].to_list() == np.flatnonzero(scores >= lowest).tolist()
    assert table["decoy"].sum() > 0


def test_a_separate_file_of_decoys_competes_with_the_targets(tmp_path):
    rng = np.random.default_rng(2)
    scores = {"P1": np.r_[rng.normal(5, 1, 500), rng.normal(0, 1, 500)]}
    scores["DECOY_P1"] = rng.normal(0, 1, 1000)
    for protein, values in scores.items():
        same = {"run": "a", "peptide": "AK", "charge": 2, "protein": protein}
        rows = [same | {"scan": scan, "xcorr": score} for scan, score in enumerate(values)]
        saved(tmp_path, tsv(rows), f"{protein}.tsv")
    loaded = load_identifications([tmp_path / "*.tsv"], None)
    assert loaded.summary["dropped"]["another peptide matches its spectrum better"] == 1000
    assert 490 < loaded.summary["kept"] < 515
    reordered = load_identifications(sorted(tmp_path.iterdir(), reverse=True), None)
    assert reordered.table.equals(loaded.table)


def test_a_peptides_q_value_serves_only_for_want_of_the_matchs(tmp_path):
    assert load(tmp_path, [{"peptide_q": 0.5, "protein_q": 0}]).table.is_empty()
    assert len(load(tmp_path, [{"peptide_q": 0.5, "PSM q-value": 0}]).table) == 1


def test_probabilities_give_the_expected_share_of_errors(tmp_path):
    loaded = load(tmp_path, [{"probability": p} for p in (0.5, 1, 1, 1, 0.97)])
    assert sorted(loaded.table["q_value"]) == pytest.approx([0, 0, 0, 0.0075])


@pytest.mark.parametrize("decoys", [True, False])
def test_an_unfiltered_maxquant_table_is_filtered(decoys, tmp_path):
    scores, decoy, wrong = searched()
    same = {"Sequence": "", "Modified sequence": "_AK_", "Raw file": "a", "Charge": 2}
    errors = 1 / (1 + 2 * np.exp(4 * scores - 8))
    rows = [
        same | {"Retention time": 9, "Scan number": n, "PEP": errors[n], "Reverse": "+" * int(mark)}
        for n, mark in enumerate(decoy)
        if decoys or not mark
    ]
    table = load_identifications([saved(tmp_path, tsv(rows))], None).table.filter(decoy=False)
    assert len(table) > 500
    assert wrong[table["scan"]].mean() < 0.025


def test_an_unknown_error_rate_and_a_short_list_are_warned_of(tmp_path):
    assert "unknown error rate" in load(tmp_path, [{"xcorr": 2}]).warnings[0]
    short = load(tmp_path, [{"xcorr": 3, "decoy": False}, {"xcorr": 1, "decoy": True}])
    assert short.table.is_empty()
    assert "fewer than 100" in short.warnings[0]
    assert load(tmp_path, [{}]).warnings == ()


def test_lower_ranks_are_left_out_unless_they_rank_the_whole_list(tmp_path):
    assert len(load(tmp_path, [{"rank": rank} for rank in (1, 2, 1)]).table) == 2
    assert len(load(tmp_path, [{"rank": rank} for rank in (1, 2, 3)]).table) == 3


def test_decoy_marks(tmp_path):
    proteins = {"REV__P1": True, "REV_HV1H2": False, "rev_P1;P2": False, "XXX_P": True, "##P": True}
    rows = [{"protein": name, "q_value": 0} for name in proteins]
    table = load(tmp_path, rows, decoy_prefix="##").table
    proteins["P2"] = proteins.pop("rev_P1;P2")
    assert dict(table.select("protein", "decoy").rows()) == proteins


def test_every_row_is_kept_or_has_a_reason(tmp_path):
    rows = [{"q_value": 0.01}, {"q_value": 0.011}, {"q_value": "NA"}, {"q_value": 0, "run": "z"}]
    loaded = load(tmp_path, rows)
    assert (len(loaded.table), loaded.dropped["reason"].n_unique()) == (1, 3)
    assert loaded.dropped["run"].to_list() == ["a", "a", "z"]
    assert "'z'" in loaded.warnings[0]
    assert json.loads(json.dumps(loaded.summary, allow_nan=False))["psms"] == 4


def test_a_q_value_in_percent_is_refused(tmp_path):
    with pytest.raises(InputError, match="q_value 5, outside 0 to 1"):
        load(tmp_path, [{"q_value": 5}])


@pytest.mark.parametrize(
    ("name", "run"),
    [
        ("D:\\raw data\\S_1.RAW", "S_1"),
        ("file:///data/s_10.mzML.gz", "S_10"),
        ("/data/S_1.d/", "S_1"),
        ("S_1_uncalibrated.mgf", "S_1"),
        ("x.1", "x.1"),
        ("^a.*$", "^a.*$"),
        ("E\u0301chantillon", "\u00c9chantillon"),
    ],
)
def test_run_names(name, run, tmp_path):
    runs = ("S_1", "S_10", "x.1", "x", "^a.*$", "\u00c9chantillon")
    assert load(tmp_path, [{"run": name}], runs).table["run"].item() == run


def test_names_that_match_no_run_are_shown(tmp_path):
    with pytest.raises(InputError, match=r"'S_100' match none of those given, 'S_1', 'S_10'"):
        load(tmp_path, [{"run": "S_100"}], ("S_1", "S_10"))
    with pytest.raises(InputError, match="'x', 'y'"):
        load(tmp_path, [{"run": "x"}, {"run": "y"}])
    with pytest.raises(InputError, match="could be any of 'AB', 'ab'"):
        load(tmp_path, [{"run": "Ab"}], ("ab", "AB"))


def test_a_single_run_takes_a_single_run_file_unless_another_is_its_own(tmp_path):
    loaded = load(tmp_path, [{"run": "other"}])
    assert loaded.table["run"].item() == "a"
    assert "'other'" in loaded.warnings[0]
    saved(tmp_path, written.plain(MATCHES[:1]), "own.tsv")
    both = load_identifications([tmp_path / "*.tsv"], {"a": None})
    assert both.table["peptide"].to_list() == [MATCHES[0].proforma]


def test_a_file_without_run_names_may_be_named_after_its_run(tmp_path):
    assert load(tmp_path, [{"run": ""}], ("a", "b"), "b.comet.txt").table["run"].item() == "b"
    with pytest.raises(InputError, match="does not name its run"):
        load(tmp_path, [{"run": ""}], ("a", "b"))


def runs_of(folder, files, runs):
    """`files` gives each file's name, and the run that it names."""
    row = {"peptide": "AK", "charge": 2}
    paths = [
        saved(folder, tsv([row | {"run": run, "rt_s": place}]), name)
        for place, (name, run) in enumerate(files.items(), 1)
    ]
    loaded = load_identifications(paths, dict.fromkeys(runs))
    return loaded.table.sort("rt_s")["run"].to_list(), loaded.warnings


def test_a_file_belongs_to_the_run_that_its_name_starts_with(tmp_path):
    files = dict.fromkeys(["A1_OMSSA.tsv", "a10-comet.tsv", "A1_b search.tsv", "A2xtandem.tsv"], "")
    runs = ["A1", "A10", "A1_b", "A2"]
    assert runs_of(tmp_path, files, runs) == (runs, ())
    with pytest.raises(InputError, match="does not name its run"):
        runs_of(tmp_path, {"A10_OMSSA.tsv": ""}, ["A1", "B"])


@pytest.mark.parametrize("sibling", [{"A1_2.tsv": ""}, {"A1_x.tsv": "B7"}, {"x.tsv": "A1_picked"}])
def test_what_may_be_another_run_is_taken_only_for_want_of_better(sibling, tmp_path):
    taken, (warning,) = runs_of(tmp_path, sibling | {"C.tsv": ""}, ["A1", "C"])
    assert taken == ["A1", "C"]
    assert "for 'A1'" in warning
    taken, (warning,) = runs_of(tmp_path, sibling | {"A1_y.tsv": "", "C.tsv": ""}, ["A1", "C"])
    assert taken == ["A1", "C"]
    assert "left out" in warning


@pytest.mark.parametrize("write", [written.sage, written.mzidentml, written.mztab])
@pytest.mark.parametrize(
    ("name", "run"), [("run%20B", "run B"), ("%C3%A9", "é"), ("5%FA", "5%FA"), ("5%20", "5%20")]
)
def test_names_may_be_encoded_as_in_a_url(write, name, run, tmp_path):
    path = saved(tmp_path, write([MATCHES[0]._replace(run=name)]))
    assert load_identifications([path], {run: None, "5%FB": None}).table["run"].item() == run


def test_one_cause_gives_one_warning_with_all_its_files(tmp_path):
    for run in "abc":
        rows = [
            {"run": run, "peptide": p, "charge": 2, "rt_s": 9, "xcorr": 2} for p in ("AK", "AXK")
        ]
        saved(tmp_path, tsv(rows), f"{run}.tsv")
    unrated, unusable = load_identifications([tmp_path / "*.tsv"], dict.fromkeys("abc")).warnings
    assert all(f"{run}.tsv" in text for run in "abc" for text in (unrated, unusable))
    assert "3 of 6" in unusable
    (mistyped,) = load(tmp_path, [{}, {"run": "bb"}], ("a", "b")).warnings
    assert "'bb' are left out" in mistyped
    assert "no identifications for 'b'" in mistyped
    (unsure,) = load(tmp_path, [{"q_value": 0}, {"run": "b", "q_value": 1}], ("a", "b")).warnings
    assert "passed the filters for 'b'" in unsure


def test_an_empty_file_draws_one_warning(tmp_path):
    saved(tmp_path, written.plain(MATCHES[:1]), "a.tsv")
    saved(tmp_path, "peptide\tcharge\trt_s\n", "b.tsv")
    for runs, words in (("a", "b.tsv"), ("ab", "'b'")):
        warnings = load_identifications([tmp_path / "*.tsv"], dict.fromkeys(runs)).warnings
        assert [words in text for text in warnings] == [True]


def test_a_few_odd_matches_are_only_noted(tmp_path):
    loaded = load(tmp_path, [{"peptide": "AXK"}, *[{}] * 200])
    assert loaded.warnings == ()
    assert "1 of 201" in loaded.notes[0]


def test_an_unknown_modification_is_shown_and_can_be_defined_or_skipped(tmp_path):
    rows = [{"peptide": "AK[Mine]"}, {"peptide": "AR"}]
    with pytest.raises(InputError, match=r"'Mine', as in AK\[Mine\]"):
        load(tmp_path, rows)
    defined = load(tmp_path, rows, modifications="mine = 123.4567")
    assert defined.table["peptide"].to_list() == ["AK[+123.4567]", "AR"]
    skipped = load(tmp_path, rows, skip_unknown_modifications=True)
    assert "'Mine' is unknown" in skipped.dropped["reason"].item()
    with pytest.raises(ValidationError):
        IdSettings(modifications="Mine: 12")


def test_a_measured_isotope_does_not_move_the_mz(tmp_path):
    match = MATCHES[0]
    table = load(tmp_path, [{"peptide": match.sequence, "mz": match.mz + 1.00335}]).table
    assert table["mz"].item() == pytest.approx(match.mz, abs=1e-6)


def test_a_fasta_file_supplies_only_absent_proteins(tmp_path):
    fasta = saved(tmp_path, ">B\nMKLVNEITEFAKWW\n>A\nLVNELTEFAK\n>C\nMPWHK\n", "db.fasta")
    given = {"LVNELTEFAK": "", "LVNELTEFAR": "", "M[Oxidation]PW": "", "WHK": "mine", "WWL": ""}
    loaded = load(tmp_path, [{"peptide": a, "protein": b} for a, b in given.items()], fasta=fasta)
    assert loaded.table["protein"].to_list() == ["A;B", None, "C", "mine", None]
    assert "2 of 4 peptides" in loaded.warnings[0]
