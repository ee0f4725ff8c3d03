import json

import numpy as np
import polars as pl
import pytest
from match.feature_tables import measure, sample
from match.names.cohorts import cohort, identify, name, share, transferred
from polars.testing import assert_frame_equal

from isotrace.core.tables.ions import QUANTITIES
from isotrace.core.tables.pieces import conform
from isotrace.match.ions.linking import match_runs
from isotrace.match.names.donors import local_errors
from isotrace.match.names.error_rates import _limit
from isotrace.match.names.identified import assign_identifications
from isotrace.match.names.transfer import ASSIGNMENTS, Assignments
from isotrace.match.tabulate import tabulate_named


@pytest.fixture(scope="module")
def usual():
    analytes, features = cohort()
    ids = identify(analytes, features, wrong=0.003)
    return features, ids, share(features, ids)


def test_most_empty_cells_are_filled_rightly(usual):
    features, ids, shared = usual
    due = features.with_columns(peptide=name("feature")).join(ids, on="peptide", how="semi")
    due = due.join(ids, on=["run", "peptide"], how="anti")
    cells = transferred(shared)
    assert cells["right"].sum() > 0.9 * len(due)
    assert cells["transfer_q"].max() <= 0.01
    own = shared.summary["runs"]["a"]
    assert own["peptides_after"] - own["peptides_before"] == len(cells.filter(run="a"))
    json.dumps(shared.summary, allow_nan=False)


def test_the_tables_agree_with_each_other(usual):
    features, ids, shared = usual
    cells = shared.quantities
    assert cells.columns[: len(QUANTITIES)] == QUANTITIES.names()
    assert_frame_equal(
        *(table.select("run", "feature", "intensity") for table in (cells, features)),
        check_row_order=False,
    )
    assert cells.select("ion", "run").is_unique().all()
    assert (cells.group_by("ion").agg(pl.n_unique("peptide"))["peptide"] == 1).all()
    assert (cells["peptide"].is_null() == (cells["source"] == "unidentified")).all()
    long = shared.matrix.unpivot([*"abc"], index=["ion", "peptide"], variable_name="run")
    assert_frame_equal(
        long.drop_nulls("value"),
        cells.select("ion", "peptide", "run", value="intensity"),
        check_row_order=False,
    )
    assert shared.matrix["mz"].is_sorted()
    assert shared.matrix.drop_nulls("peptide")["protein"].null_count() == 0
    moved = transferred(shared)
    assert moved.join(ids, on=["run", "peptide"]).is_empty()
    donors = moved.select("peptide", run="donor_run")
    assert donors.join(ids, on=["run", "peptide"], how="anti").is_empty()
    assert cells.join(ids.filter("decoy"), on="peptide").is_empty()
    accepted = shared.transfers.filter("accepted").select("ion", "run", "feature", "transfer_q")
    assert_frame_equal(accepted, moved.select(accepted.columns), check_row_order=False)


def test_the_transfer_table_can_be_cut_again(usual):
    features, ids, shared = usual
    limit = transferred(shared)["transfer_q"].min() * 1.01
    again = share(features, ids, q_value=limit).transfers.filter("accepted")
    assert 0 < len(again) < len(transferred(shared))
    cut = shared.transfers.filter(pl.col("transfer_q") <= limit, kind="target")
    assert_frame_equal(cut.drop("accepted", "ion"), again.drop("accepted", "ion"))


def test_order_and_workers_change_nothing(usual):
    features, ids, shared = usual
    shuffled = (table.sample(fraction=1, shuffle=True, seed=1) for table in (features, ids))
    other = share(*shuffled, runs=[*"cab"], workers=3)
    for table in ("quantities", "identifications", "transfers"):
        assert getattr(other, table).equals(getattr(shared, table))
    assert other.matrix.select(shared.matrix.columns).equals(shared.matrix)
    assert other.summary == shared.summary


def test_off_names_identified_cells_only(usual):
    features, ids, shared = usual
    off = share(features, ids, method="off")
    named = off.quantities.drop_nulls("peptide").drop("ion")
    identified = shared.quantities.filter(source="identified").drop("ion")
    assert_frame_equal(named, identified, check_row_order=False)
    assert off.transfers.is_empty()
    assert not off.warnings


def test_without_identifications_nothing_changes(usual):
    features, ids, _ = usual
    shared, matched = share(features, ids.clear()), match_runs(features, [*"abc"])
    assert shared.matrix.equals(matched.matrix)
    assert shared.quantities.select(QUANTITIES.names()).equals(matched.quantities)


@pytest.mark.parametrize("decoys", [True, False])
def test_the_true_rate_is_near_the_stated_one(decoys):
    """Crowded runs with loose times, half the peptides absent, and 4% wrong donors."""
    targets = []
    for seed in range(2):
        analytes, features = cohort("abcd", 6000, seed, 400.0, share=0.55, ppm=2.0, jitter_s=6.0)
        shared = share(features, identify(analytes, features, 0.35, seed, 0.04, decoys))
        bases = {own["wrong_donors_from"] for own in shared.summary["runs"].values()}
        assert bases == {"decoys" if decoys else "q_values"}
        assert not shared.warnings
        targets.append(shared.transfers.filter(kind="target").drop_nulls("transfer_q"))
    targets = pl.concat(targets).with_columns(wrong=pl.col("peptide") != name("feature"))
    assert targets["wrong"].mean() > 0.08
    for rate, least in ((0.01, 4000), (0.05, 6000)):
        wrong = targets.filter(pl.col("transfer_q") <= rate)["wrong"]
        assert len(wrong) > least
        assert wrong.mean() <= 1.5 * rate


def test_an_unrelated_run_is_named_and_receives_nothing(usual):
    features, ids, _ = usual
    shared = share(pl.concat([features, measure(sample(1200, 5, 1200.0), "x", 5)]), ids)
    assert transferred(shared).filter(run="x").is_empty()
    assert not shared.warnings  # The alignment has said so.


def test_a_poor_run_cannot_hide_behind_good_ones():
    """Contaminants align it, but it has none of the peptides."""
    analytes, features = cohort("abcd", 4000, span_s=600.0)
    common = analytes.head(400)
    poor = measure(pl.concat([common, sample(6000, 5, 600.0)]), "x", 5)
    ids = identify(analytes.slice(400), features)
    shared = share(pl.concat([features, poor]), ids, q_value=0.05)
    assert shared.summary["runs"]["x"]["candidates"] > 100
    assert shared.summary["runs"]["x"]["transferred"] <= 3
    assert shared.summary["runs"]["a"]["transferred"] > 1000


def test_identifications_that_nothing_bears_out_do_not_drown_the_sound_ones():
    analytes, features = cohort("ab", 3000, jitter_s=6.0)
    ids = identify(analytes, features.filter(run="a"), 0.1)
    foreign = sample(2000, 7, 1200.0).select(
        "mz", "charge", "rt_s", run=pl.lit("a"), peptide=pl.format("F{}", "feature"), q_value=0.0
    )
    alone = transferred(share(features, ids))
    mixed = share(features, pl.concat([ids, foreign], how="diagonal"))
    assert mixed.summary["scoring"]["features"]["weights"]["unseen_donor"] < -1
    assert transferred(mixed)["right"].sum() > 0.9 * alone["right"].sum()


def test_a_short_list_goes_on_while_it_should_hold_less_than_one_error():
    q_values = np.array([0.015] * 20 + [0.03] * 10 + [0.04] * 10)
    assert _limit(q_values, q_values, 0.01) == 0.03
    assert _limit(q_values, q_values, 0.02) == 0.02
    assert _limit(np.repeat(q_values, 10), np.repeat(q_values, 10), 0.01) == 0.015


def test_decoys_give_the_chance_of_error_where_there_are_no_q_values():
    matches = pl.DataFrame({"cell": np.arange(103), "decoy": np.arange(103) < 3})
    errors = local_errors(matches.with_columns(q_value=pl.lit(None, pl.Float64)))["error"]
    assert errors.to_list() == pytest.approx([0.03] * 103)


def test_few_transfers_are_kept_at_the_rate_that_they_can_show():
    analytes, features = cohort("ab", 400, share=1.0)
    ids = identify(analytes.head(10), features.filter(run="a"), 1.0).drop("q_value")
    shared = share(features, ids)
    assert transferred(shared)["right"].to_list() == [True] * 10
    assert 0.01 < shared.summary["accepted_q_value"] == transferred(shared)["transfer_q"].max()
    assert ["to show an error rate of 1%" in warning for warning in shared.warnings] == [True]


def test_peptides_that_many_runs_name_are_not_blamed_for_the_wrong_ones():
    analytes, features = cohort("abcde", 500, share=1.0)
    ids = identify(analytes, features.filter(pl.col("run") != "e"), 1.0)
    ids = ids.with_columns(q_value=pl.when(run="d").then(0.05).otherwise(0.0))
    assert len(transferred(share(features, ids))) > 480


def test_a_peak_that_two_isomers_could_be_goes_to_neither():
    analytes, features = cohort(share=1.0)
    ids = identify(analytes, features.filter(pl.col("run") != "c"), 1.0)
    twin = pl.when(pl.col("run") == "b").then(pl.lit("{}")).otherwise(pl.lit("PEPTIDE"))
    for other, expected in (("PEPTDIE", 0), ("PEPTLDE", 1)):
        renamed = pl.when(peptide="P0").then(twin.replace("{}", other)).otherwise("peptide")
        cells = transferred(share(features, ids.with_columns(peptide=renamed)))
        assert len(cells.filter(run="c", feature=0)) == expected


def test_transfers_keep_to_match_groups_and_neighbouring_fractions():
    analytes, features = cohort("abcde", 500)
    ids = identify(analytes, features.filter(run="a"), 0.8)
    design = pl.DataFrame(
        {"run": [*"abcde"], "fraction": [1, 1, 2, 3, 1], "match_group": [*"xxxxy"]}
    )
    assert set(transferred(share(features, ids, design=design))["run"]) == {*"bc"}
    assert set(transferred(share(features, ids, design=design, fraction_reach=2))["run"]) == {
        *"bcd"
    }


def test_the_tables_refuse_a_transfer_onto_an_identified_cell(usual):
    features, ids, shared = usual
    cell = shared.quantities.filter(source="identified", run="a").head(1)
    free = shared.quantities.filter(source="unidentified", run="a")["feature"][0]
    tied, matched = assign_identifications(features, ids), match_runs(features, [*"abc"])
    wrong = Assignments(
        "default", conform(cell.with_columns(feature=free, accepted=True), ASSIGNMENTS)
    )
    with pytest.raises(ValueError, match="already taken"):
        tabulate_named(tied, matched, wrong, [*"abc"])


def test_q_values_give_back_the_errors_that_they_were_made_from():
    errors = np.linspace(0, 0.3, 200) ** 2
    q_values = np.cumsum(errors) / np.arange(1, 201)
    matches = pl.DataFrame({"cell": np.arange(200), "q_value": q_values, "decoy": False})
    assert local_errors(matches)["error"].to_numpy() == pytest.approx(errors)
