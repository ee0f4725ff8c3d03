import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from match.feature_tables import PROTON, measure, sample, table
from match.names.cohorts import identify, name, share

from isotrace.core.settings import TransferSettings
from isotrace.match.names.identified import assign_identifications


def features(*rows, **columns):
    """Rows of m/z and time, numbered from 1."""
    mz, rt_s = np.array(rows, np.float64).reshape(-1, 2).T
    frame = pl.DataFrame({"feature": np.arange(1, len(mz) + 1), "mz": mz, "rt_s": rt_s} | columns)
    return table(frame.with_columns(run=pl.lit("a")))


def matches(*rows, **columns):
    """Rows of peptide, m/z and time."""
    frame = pl.DataFrame(rows, {"peptide": str, "mz": float, "rt_s": float}, orient="row")
    given = {key: pl.Series(values) for key, values in columns.items()}
    return frame.with_columns(run=pl.lit("a"), charge=2).with_columns(**given)


def owners(tied):
    return dict(tied.cells.filter(~pl.col("decoy")).select("peptide", "feature").iter_rows())


def test_a_large_and_drifting_mass_offset_is_learned():
    analytes = sample(1500)
    found = measure(analytes, "a", 0, drift=lambda mz, rt_s: 90 + (rt_s - 2000) / 100)
    tied = assign_identifications(found, identify(analytes, found))
    assert tied.cells.select(pl.col("peptide").eq_missing(name("feature")).mean()).item() > 0.98
    assert tied.summary["a"]["mass_offset_ppm"] == pytest.approx(90, abs=4)
    assert tied.summary["a"]["mass_scatter_ppm"] == pytest.approx(1, abs=0.25)
    assert not tied.warnings


def test_identifications_of_another_run_teach_no_offset_and_are_warned_of():
    other = sample(1500, 1)
    ids = identify(other, measure(other, "a", 1))
    tied = assign_identifications(measure(sample(5000), "a", 0), ids)
    assert not tied.summary["a"]["learned"]
    assert tied.summary["a"]["on_features"] < 0.1 * len(ids)
    assert "belong to these runs" in tied.warnings[0]


def test_every_identification_has_an_ion_or_a_reason():
    found = features((500, 100), (500, 300), (600, 100), intensity=[1e5, 1e6, 1e6])
    ids = matches(
        ("TWICE", 500, 101),
        ("TWICE", 500, 299),
        ("OFTEN", 600, 98),
        ("OFTEN", 600, 104),
        ("ONCE", 600, 100),
        ("UNSEEN", 700, 100),
        ("UNTIMED", 500, None),
        ("ELSEWHERE", 500, 100),
        run=[*"aaaaaaa", "lost"],
    )
    shared = share(found, ids)
    rows = shared.identifications
    assert len(rows) == len(ids)
    assert (rows["ion"].is_null() == rows["reason"].is_not_null()).all()
    reasons = dict(rows.drop_nulls("reason").select("peptide", "reason").iter_rows())
    for peptide, words in {
        "TWICE": "another elution peak",
        "ONCE": "given to OFTEN",
        "UNSEEN": "no feature",
        "UNTIMED": "no usable",
        "ELSEWHERE": "its run",
    }.items():
        assert words in reasons[peptide]
    assert shared.quantities.sort("feature")["peptide"].to_list() == [None, "TWICE", "OFTEN"]


def test_a_decoy_takes_no_feature_from_a_target_and_appears_in_no_result():
    ids = matches(
        ("DECOY", 500, 99), ("DECOY", 500, 101), ("REAL", 500, 100), decoy=[True, True, False]
    )
    shared = share(features((500, 100)), ids)
    assert shared.matrix["peptide"].to_list() == ["REAL"]
    assert shared.identifications["peptide"].to_list() == ["REAL"]


def test_a_feature_read_from_the_wrong_isotope_is_tied_only_if_no_peptide_explains_it():
    found = features((500.5015, 100), (600.5015, 100))
    ids = matches(("MISREAD", 500, 100), ("LIGHTER", 600, 100), ("OWNER", 600.5015, 100))
    tied = assign_identifications(found, ids)
    assert owners(tied) == {"MISREAD": 1, "LIGHTER": None, "OWNER": 2}
    assert tied.cells.filter(peptide="MISREAD")["isotope_error"].item() == 1
    assert tied.landmarks["peptide"].to_list() == ["OWNER"]


def test_polarities_do_not_mix():
    found = features((500, 100), (500, 100), channel=["positive", "negative"])
    ids = matches(("PLUS", 500, 100), ("MINUS", 500, 100), charge=[2, -2])
    assert owners(assign_identifications(found, ids)) == {"PLUS": 1, "MINUS": 2}
    unsigned = matches(("MINUS", 500 + 2 * PROTON, 100))
    assert owners(assign_identifications(found.filter(channel="negative"), unsigned)) == {
        "MINUS": 2
    }


def test_each_faims_voltage_has_its_own_row():
    voltages = ["positive FAIMS -45 V", "positive FAIMS -60 V"]
    found = features((500, 100), (500, 200), channel=voltages)
    cells = share(found, matches(("P", 500, 100), ("P", 500, 200))).quantities
    assert cells["peptide"].to_list() == ["P", "P"]
    assert cells["ion"].n_unique() == 2


def test_fractions_set_the_margin():
    rt_s = 30.0 * np.arange(20)
    spots = {"charge": 1, "rt_start_s": rt_s, "rt_end_s": rt_s, "fwhm_s": 0.0}
    found = features(*zip(1000 + 7 * rt_s, rt_s, strict=True), **spots)
    ids = matches(("NEXT", 1210, 60), ("FAR", 1420, 150), charge=[1, 1])
    assert owners(assign_identifications(found, ids)) == {"NEXT": 2, "FAR": None}


def test_given_tolerances_and_features_overrule():
    found, ids = features((500.02, 100), (700, 300)), matches(("P", 500, 160))
    assert owners(assign_identifications(found, ids)) == {"P": None}
    wide = TransferSettings(tie_tolerance_ppm=50, tie_margin_s=60)
    assert owners(assign_identifications(found, ids, wide)) == {"P": 1}
    assert owners(assign_identifications(found, ids.with_columns(feature=2), wide)) == {"P": 2}
    with pytest.raises(ValueError, match="does not have"):
        assign_identifications(found, ids.with_columns(feature=9))


places = st.tuples(st.sampled_from([500, 500.002, 500.5015, 600]), st.sampled_from([90, 100, 300]))


@settings(max_examples=25)
@given(
    st.lists(places, max_size=6),
    st.lists(st.tuples(st.sampled_from("ABC"), places, st.booleans()), max_size=8),
)
def test_any_muddle_leaves_each_feature_in_one_row(found, named):
    rows = [(peptide, *place) for peptide, place, _ in named]
    ids = matches(*rows).with_columns(decoy=pl.Series([row[2] for row in named], dtype=bool))
    shared = share(features(*found), ids, ["a"])
    cells, accounted = shared.quantities, shared.identifications
    assert sorted(cells["feature"]) == list(range(1, len(found) + 1))
    assert cells["ion"].is_unique().all()
    assert cells["peptide"].drop_nulls().is_unique().all()
    assert (accounted["ion"].is_null() == accounted["reason"].is_not_null()).all()
    assert set(accounted["ion"].drop_nulls()) == set(cells.drop_nulls("peptide")["ion"])
