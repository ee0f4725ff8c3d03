import numpy as np
import polars as pl
import pytest

from isotrace.core.settings import TargetSettings
from isotrace.formats.design import plain_design
from isotrace.formats.exports.target_lists import in_layout
from isotrace.formats.tables.writer import write_table
from isotrace.stats.targets import Ions, choose_targets

PROTON, SODIUM = 1.007276, 21.981944
PLAIN = TargetSettings(margin_s=0.0)


def ion(mass, charge=2, rt_s=600.0, q=0.01, intensity=1e6, **more):
    row = {"mz": mass / charge + PROTON, "charge": charge, "rt_s": rt_s, "q_value": q}
    usual = {"peptide": None, "status": "tested", "n_test": 3, "n_control": 3}
    return row | usual | {"intensity": intensity, "log2_fold_change": 1.5} | more


def only_treated(mass, **more):
    absent = {"status": "only_in_test", "n_control": 0, "log2_fold_change": None}
    return ion(mass, q=None, **(absent | more))


def targets_of(ions, settings=PLAIN, **spots):
    """Run b is twice as strong as run a, and 100 s later."""
    faint = [ion(3000 + 7 * n, q=0.9, intensity=1e3) for n in range(10)]
    rows = pl.DataFrame([*ions, *faint], schema_overrides={"peptide": pl.String})
    rows = rows.with_columns(ion=pl.int_range(pl.len()))
    later = rows.with_columns(pl.col("rt_s") + 100, pl.col("intensity") * 2, run=pl.lit("b"))
    cells = pl.concat([rows.with_columns(run=pl.lit("a")), later]).select(
        *("ion", "run", "peptide", "mz", "charge", "rt_s", "intensity"),
        rt_start_s=pl.col("rt_s") - 15,
        rt_end_s=pl.col("rt_s") + 15,
        channel=pl.lit("positive"),
        **spots,
    )
    differential = rows.drop("peptide", "mz", "charge", "rt_s", "intensity").with_columns(
        id=pl.col("ion").cast(pl.String),
        contrast=pl.lit("treated vs control"),
        p_value="q_value",
        mean_log2_intensity=rows["intensity"].log(2),
    )
    known = Ions(
        rows.select("ion", "peptide", "charge", "mz", "rt_s"), cells, 8, plain_design(["a", "b"])
    )
    return choose_targets(differential, known, 0.05, settings)


def test_targets_are_ranked_and_timed_in_their_best_run():
    ions = [ion(1000, q=0.04), ion(1100, q=0.06), ion(1200, q=0.001), ion(1300, peptide="AK")]
    table = targets_of(ions, TargetSettings()).table
    assert table.select("rank", "ion", "run", "rt_start_s", "rt_end_s").rows() == [
        (1, 2, "b", 655, 745),
        (2, 0, "b", 655, 745),
    ]


def test_charge_states_and_adducts_take_one_place_and_the_plain_ion_stands_for_them():
    family = [
        ion(1500 + SODIUM, q=0.001, intensity=3e6),
        ion(1500, charge=1, intensity=2e6),
        ion(1500, charge=3, q=0.02),
    ]
    isomer = ion(1500, rt_s=620.0, q=0.03)
    table = targets_of([*family, isomer]).table
    assert table.select("ion", "q_value", "other_ions").rows() == [
        (2, 0.001, "0;1"),
        (3, 0.03, None),
    ]


def test_a_peptide_known_in_another_charge_state_is_no_target():
    found = targets_of([ion(1500), ion(1500, charge=3, q=0.5, peptide="AK")])
    assert (len(found.table), found.summary["already_identified"]) == (0, 1)


def test_nothing_changed_gives_an_empty_list():
    assert targets_of([ion(1500, q=0.5)], TargetSettings(max_concurrent=1)).table.is_empty()


def test_an_ion_of_one_condition_counts_if_strong_complete_and_no_split_row():
    ions = [
        only_treated(1000),
        only_treated(1100, intensity=1.5e3),
        only_treated(1200, n_test=2),
        only_treated(1300),
        ion(1300, rt_s=630.0, q=None, status="too_few_values", n_test=1),
        ion(1400, q=0.05),
        only_treated(900, charge=1),
    ]
    assert targets_of(ions).table.select("ion", "q_value").rows() == [(5, 0.05), (0, None)]
    assert len(targets_of(ions, TargetSettings(one_condition_only=False)).table) == 1


@pytest.mark.parametrize("seed", range(4))
def test_the_cap_holds_at_every_moment_and_leaves_out_nothing_that_fits(seed):
    rng = np.random.default_rng(seed)
    ions = [ion(800 + 9.1 * n, rt_s=rng.uniform(0, 300), q=0.0005 * (n + 1)) for n in range(60)]
    found = targets_of(ions, TargetSettings(max_concurrent=3, margin_s=0.0))
    kept, grid = set(found.table["ion"]), np.arange(0, 500, 0.01)
    load = np.zeros(len(grid))
    for number, one in enumerate(ions):
        window = abs(grid - one["rt_s"] - 100) <= 15
        assert (number in kept) == (load[window].max() < 3)
        load += window * (number in kept)
    assert f"{60 - len(kept)} of 60 targets" in found.warnings[0]


def test_maldi_targets_name_their_spot_and_are_capped_on_it():
    ions = [ion(1000, 1), ion(1100, 1, q=0.02), ion(1200, 1, rt_s=900.0, q=0.03)]
    spots = {
        "best_fraction": (pl.col("rt_s") // 10).cast(pl.Int64),
        "best_well": pl.lit("A1"),
        "best_spectrum": pl.lit("x"),
    }
    table = targets_of(ions, TargetSettings(max_concurrent=1), **spots).table
    assert table.select("ion", "fraction", "well").rows() == [(0, 70, "A1"), (2, 100, "A1")]


@pytest.mark.parametrize(
    ("layout", "line"),
    [
        ("thermo", "ion 0,,(no adduct),1251.06900,2,11.417,11.917"),
        ("exactive", "1251.06900,,,,2,Positive,11.417,11.917,,,,ion 0"),
        ("skyline", "isotrace targets,ion 0,1251.06900,2,11.667,0.5"),
    ],
)
def test_other_programs_get_minutes_and_the_whole_mass(layout, line, tmp_path):
    write_table(in_layout(targets_of([ion(2500.12345)]).table, layout), tmp_path / "list.csv")
    assert (tmp_path / "list.csv").read_text().splitlines()[1:] == [line]
