from collections import Counter

import numpy as np
import polars as pl
import pytest
from match.feature_tables import PROTON, table
from polars.testing import assert_frame_equal

from isotrace.commands.share import share_between_runs
from isotrace.core.errors import InputError
from isotrace.formats.settings_file import load_settings
from isotrace.match.published.measures import without_label

TABLE_2 = {
    "VANPCVK": (11.87, 12.22),
    "WCALSHHER": (15.76, 16.21),
    "KPVDEYKDCHLAQVPSHTVVAR": (19.99, 20.42),
    "FSGQLNSHGCFYQQVK": (25.68, 26.32),
    "CLVEKGDVAFVK": (26.10, 27.06),
    "DYFMPCPGR": (28.37, 29.28),
    "GPSVFPLAPCSR": (32.01, 33.48),
    "KGDTFSCMVGHEALPLAFTQK": (38.43, 39.75),
    "DLYSGLIGPLIVCR": (50.59, 52.61),
    "EPCVESLVSQYFQTVTDYGKDLMEK": (67.07, 69.74),
}


def measure(run, mass, rt_s, peptide=None, **more):
    usual = {"rt_start_s": rt_s - 20.0, "rt_end_s": rt_s + 20.0, "charge": 2, "state": "light"}
    return {"run": run, "mass": float(mass), "rt_s": float(rt_s), "peptide": peptide} | usual | more


def share(rows, labelled=False, design=None, **settings):
    rows = pl.DataFrame(rows, infer_schema_length=None)
    if "feature" not in rows:
        rows = rows.with_row_index("feature")
    rows = rows.with_columns(mz=pl.col("mass") / pl.col("charge") + PROTON)
    named = rows.drop_nulls("peptide").select("run", "feature", "peptide", "charge")
    members = {
        f"feature_{state}": pl.when(state=state).then("feature").cast(pl.Int64)
        for state in ("light", "heavy")
    }
    pairs = None
    if labelled:
        pairs = rows.with_columns(**members).group_by(
            "run", "pair" if "pair" in rows else "feature"
        )
        pairs = pairs.agg(pl.max(*members))
    changes = {f"eipeptidi.{name}": value for name, value in settings.items()}
    settings = load_settings(None, {"transfer.method": "published"} | changes)
    runs = sorted(rows["run"].unique())
    return share_between_runs(table(rows), named, runs, settings, design, pairs, workers=1)


def transferred(result):
    rows = result.shared.quantities.filter(source="transferred")
    return dict(rows.select("feature", "peptide").iter_rows())


def table_2():
    return [
        measure(run, 900 + 101.3 * k, 60 * minutes[place], peptide)
        for k, (peptide, minutes) in enumerate(TABLE_2.items())
        for place, run in enumerate(("S1", "S2"))
    ]


def test_the_line_of_table_2():
    result = share(table_2())
    line = result.tables["time_lines"].row(1, named=True)
    assert (line["run"], line["reference"], line["landmarks"]) == ("S2", "S1", 10)
    # The paper prints 1.0445, -0.2829, 3.33%, 0.56% and 28.39; only 3.33% follows from its table.
    assert line["slope"] == pytest.approx(1.04443, abs=5e-6)
    assert line["intercept_s"] / 60 == pytest.approx(-0.2814, abs=5e-5)
    assert (line["percent_before"], line["percent_after"]) == pytest.approx((3.33, 0.46), abs=5e-3)
    landmark = result.tables["landmarks"].filter(run="S2", peptide="DYFMPCPGR")
    assert landmark["calibrated_rt_s"].item() / 60 == pytest.approx(28.30, abs=5e-3)
    assert result.shared.warnings == []


def test_calibration_brings_a_late_peptide_within_reach():
    rows = [*table_2(), measure("S1", 2500, 3600, "LATECK"), measure("S2", 2500, 3743)]
    assert transferred(share(rows)) == {21: "LATECK"}
    assert transferred(share(rows, calibrate=False)) == {}


@pytest.mark.parametrize(
    ("change", "matches"),
    [
        ({"mass": 1000.0299}, True),
        ({"mass": 1000.0301}, False),
        ({"mass": 999.9701}, True),
        ({"rt_start_s": 890.0, "rt_end_s": 1110.0}, True),
        ({"rt_start_s": 889.9}, False),
        ({"rt_end_s": 1110.1}, False),
        ({"state": "heavy"}, False),
        ({"charge": 3}, True),
    ],
)
def test_a_match_needs_mass_label_state_start_and_end(change, matches):
    rows = [measure("a", 1000, 1000, "PEPCK"), measure("b", 1000, 1000) | change]
    assert bool(transferred(share(rows, labelled=True, calibrate=False))) == matches


@pytest.mark.parametrize(("votes", "wins"), [(3, False), (4, True)])
def test_a_peptide_needs_more_than_three_quarters(votes, wins):
    rows = [measure("z", 1000, 1000), measure("y", 1000, 1000, "OTHER")]
    rows += [measure(f"r{k}", 1000, 1000, "PEPCK") for k in range(votes)]
    result = share(rows, calibrate=False)
    assert transferred(result) == ({0: "PEPCK"} if wins else {})
    kept = result.tables["ambiguous"].select("peptide", "votes", "matches").rows()
    assert kept == ([] if wins else [("PEPCK", 3, 4), ("OTHER", 1, 4)])


def test_transfers_do_not_become_donors():
    rows = [measure("a", 1000, 1000, "PEPCK"), measure("b", 1000, 1080), measure("c", 1000, 1160)]
    assert transferred(share(rows, calibrate=False)) == {1: "PEPCK"}


def test_a_cell_gets_one_feature_and_ms2_is_never_overruled():
    rows = [measure("a", 1000, 1000, "PEPCK"), measure("a", 1000, 1050)]
    rows += [measure("b", 1000, 940), measure("b", 1000, 1010)]
    result = share(rows, calibrate=False)
    assert transferred(result) == {3: "PEPCK"}
    assert result.tables["votes"]["outcome"].to_list() == [
        "identified on another feature",
        "another feature is nearer",
        "transferred",
    ]


def test_the_partner_of_an_identified_feature_gets_no_other_name():
    rows = [measure("a", 1009.03, 1000, "OTHER", state="heavy", pair=0)]
    rows += [measure("b", 1000, 1000, "PEPCK", pair=1)]
    rows += [measure("b", 1009.03, 1000, state="heavy", pair=1)]
    assert transferred(share(rows, labelled=True, calibrate=False)) == {}


def test_light_and_heavy_identifications_are_one_landmark():
    tags = {"S1": "C[ICAT-C]", "S2": "C[ICAT-C:13C(9)]"}
    rows = [row | {"peptide": row["peptide"].replace("C", tags[row["run"]])} for row in table_2()]
    assert share(rows).tables["time_lines"]["landmarks"].to_list() == [10, 10]


def crowded(seed):
    """Four samples and a foreign one, so crowded that votes are often split."""
    rng, rows = np.random.default_rng(seed), []
    for run in ("a", "b", "c", "d", "x"):
        if run in "ax":
            mass, rt_s = 1000 + rng.uniform(0, 1, 150), rng.uniform(600, 4000, 150)
        slope, shift_s = (1, 0) if run in "ax" else (rng.uniform(0.9, 1.1), rng.uniform(-99, 99))
        for k in range(150):
            own_s = slope * rt_s[k] + shift_s + rng.normal(0, 25)
            name = f"{'X' if run == 'x' else 'P'}{k}" if k < 20 or rng.random() < 0.4 else None
            rows.append(
                measure(run, mass[k] * (1 + rng.normal(0, 8e-6)), own_s, name, feature=len(rows))
                | {"rt_end_s": own_s + rng.uniform(10, 90), "state": ("light", "heavy")[k % 2]}
            )
    return rows


def paper_winners(rows, lines, ppm, seconds):
    """The pseudocode, loop by loop."""

    def times(row):
        slope, intercept_s = lines.get(row["run"], (1, 0))
        return np.array([row["rt_start_s"] - intercept_s, row["rt_end_s"] - intercept_s]) / slope

    found = [(row, times(row)) for row in rows if row["peptide"] and row["run"] != "x"]
    winners = {}
    for row in (row for row in rows if not row["peptide"]):
        own_s = times(row)
        votes = Counter(
            other["peptide"]
            for other, other_s in found
            if abs(row["mass"] - other["mass"]) < ppm * 1e-6 * row["mass"]
            and row["state"] == other["state"]
            and abs(own_s - other_s).max() <= seconds
        )
        for peptide, count in votes.items():
            if count > 0.75 * votes.total():
                winners[row["feature"]] = peptide
    return winners


@pytest.mark.parametrize("seed", range(2))
def test_votes_tolerances_and_grid_agree_with_plain_loops(seed):
    rows = crowded(seed)
    result = share(rows, labelled=True, foreign="x")
    lines = {}
    for (run,), own in result.tables["landmarks"].partition_by("run", as_dict=True).items():
        lines[run] = np.polyfit(own["reference_rt_s"], own["rt_s"], 1)
        assert len(own) == 10
        assert own["reference_rt_s"].diff().max() < 900
    winners = paper_winners(rows, lines, 30, 90)
    own = {feature: peptide for feature, peptide in winners.items() if rows[feature]["run"] != "x"}
    assert dict(result.shared.transfers.select("feature", "peptide").iter_rows()) == own
    assert transferred(result).items() <= own.items()
    assert len(result.tables["ambiguous"]) > 10

    known = {(row["run"], row["peptide"]): row for row in rows if row["peptide"]}
    grid = result.tables["tolerance_grid"]
    assert len(grid) == 16
    for seconds, ppm, *figures in grid[[0, 10, 15]].iter_rows():
        won = paper_winners(rows, lines, ppm, seconds).items()
        new = Counter(run for run, _ in {(rows[k]["run"], p) for k, p in won} - known.keys())
        gain = (new.total() - new["x"]) / 4
        assert figures == pytest.approx([gain, new["x"], new["x"] / gain])

    common = [p for run, p in known if run == "a" and all((r, p) in known for r in "bcd")]
    both = [(known[run, p], known["a", p], *lines[run]) for run in "bcd" for p in common]
    expected = [
        [abs(one["mass"] / first["mass"] - 1) * 1e6 for one, first, _, _ in both],
        [abs(one["rt_s"] - first["rt_s"]) for one, first, _, _ in both],
        [abs((one["rt_s"] - b) / a - first["rt_s"]) for one, first, a, b in both],
    ]
    for row, values in zip(result.tables["tolerances"].iter_rows(), expected, strict=True):
        figures = len(common), max(values), np.mean(values), np.std(values, ddof=1)
        assert row[2:6] == pytest.approx(figures)

    again = share(rows[::-1], labelled=True, foreign="x")
    for name, frame in result.tables.items():
        assert_frame_equal(again.tables[name], frame, check_exact=True)


def test_tolerances_can_be_estimated():
    result = share(crowded(0), foreign="x", estimate_tolerances=True)
    (used,) = result.shared.summary["sample_sets"]
    # Of the absolute difference of two normal errors, mean + 4 sd is 4.54 of their own sd.
    assert used["tolerance_ppm"] == pytest.approx(4.54 * 8, rel=0.2)
    assert used["tolerance_s"] == pytest.approx(4.54 * 25, rel=0.25)


def test_too_few_landmarks_are_said_plainly():
    few = share([*table_2()[:8], measure("S1", 2500, 900, "NEWCK"), measure("S2", 2500, 920)])
    assert (
        "asks for 10 that are identified in all of 'S1', 'S2', and there are 4"
        in (few.shared.warnings[0])
    )
    assert transferred(few) == {9: "NEWCK"}
    none = share(crowded(0))
    assert "nothing is transferred. Run x has the fewest" in none.shared.warnings[0]
    assert transferred(none) == {}


def test_the_only_run_with_identifications_is_not_blamed_for_the_lack_of_landmarks():
    rows = [measure("S1", 2500, 900, "NEWCK"), measure("S2", 2500, 920), measure("S3", 2500, 910)]
    (warning,) = share(rows).shared.warnings
    assert "No peptide is identified in 'S2', 'S3'." in warning
    assert "fewest" not in warning
    assert transferred(share(rows, calibrate=False)) == {1: "NEWCK", 2: "NEWCK"}


def test_a_stray_identification_is_not_taken_as_a_landmark():
    rows = [*table_2(), measure("S1", 2500, 300, "STRAY"), measure("S2", 2500, 4500, "STRAY")]
    assert share(rows).tables["time_lines"]["slope"][1] == pytest.approx(1.04443, abs=5e-6)


def test_match_groups_and_fractions_are_sets_of_their_own():
    rows = [measure("a", 1000, 1000, "PEPCK"), *(measure(run, 1000, 1000) for run in "bcd")]
    design = pl.DataFrame(
        {"run": list("abcd"), "match_group": list("xxxy"), "fraction": [1, 1, 2, 1]}
    )
    assert transferred(share(rows, design=design, calibrate=False)) == {1: "PEPCK"}


@pytest.mark.parametrize("settings", [{"foreign": "S3"}, {"reference": "S3"}])
def test_an_unknown_run_in_the_settings_is_shown(settings):
    with pytest.raises(InputError, match="'S3' is none of the runs"):
        share(table_2(), **settings)


def test_a_methylated_peptide_is_not_a_labelled_form_of_the_plain_one():
    bare = {
        "AK[Dimethyl][Label:13C(6)15N(2)]R[Label:13C(6)15N(4)]": "AK[Dimethyl]R",
        "[Dimethyl:2H(4)]-AK[Dimethyl:2H(4)]R": "AKR",
        "[Acetyl]-AK[Dimethyl]R": "[Acetyl]-AKR",
        "AK[Dimethyl:2H(4)]R": "AK[Dimethyl]R",
    }
    found = pl.DataFrame({"peptide": list(bare)}).select(without_label(pl.col("peptide")))
    assert found["peptide"].to_list() == list(bare.values())
