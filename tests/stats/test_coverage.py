"""Cut peaks and unknown ions, on tables of ions whose places are known."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from isotrace.core.run import Run
from isotrace.core.settings import Settings
from isotrace.core.tables.ions import MATRIX_LEADING, QUANTITIES
from isotrace.core.tables.pieces import conform, whole
from isotrace.core.tables.statistics import DESIGN, DIFFERENTIAL
from isotrace.match.align.curves import TimeMap
from isotrace.match.ions.linking import Matched
from isotrace.match.tabulate import Ions
from isotrace.pipeline.recorded import recorded_in_scans, recorded_in_series
from isotrace.pipeline.runner import advance
from isotrace.pipeline.study import SpectrumMatches, Study

COUNT, WIDTH_S = 300, 8.0
RT_S, MZ = np.linspace(30, 570, COUNT), np.linspace(410, 990, COUNT)[np.arange(COUNT) * 7 % COUNT]
AMOUNT = np.where(np.arange(COUNT) % 5, 1e8, 1e6)
CONTROL, TREATED = ("c1", "c2", "c3"), ("t1", "t2", "t3")


def ranges(times_s=((0, 600),), mz=(400, 1000), channels=("positive",), slack=(0, 0)):
    own = {"times_s": times_s, "mz": mz, "mz_slack": slack, "step_s": 1.0, "peak_width_s": WIDTH_S}
    return dict.fromkeys(channels, own)


class Shifted:
    def __init__(self, shift_s):
        self.time = TimeMap(np.zeros(1), np.array([-shift_s]))


def cells_of(run, recorded, shift_s, amounts, channels, rng):
    """What the run sees: all of a peak, the part within its times, or nothing."""
    rows = []
    for ion in np.flatnonzero(amounts):
        own, rt_s = recorded.get(channels[ion]), RT_S[ion] + shift_s
        for first_s, last_s in own["times_s"] if own else ():
            start_s, end_s = max(rt_s - 12, first_s), min(rt_s + 12, last_s)
            if end_s - start_s > 10 and own["mz"][0] < MZ[ion] < own["mz"][1] - 1:
                area = amounts[ion] * ((end_s - start_s) / 24) ** 3 * rng.lognormal(0, 0.05)
                apex_s = np.clip(rt_s, start_s, end_s)
                rows.append((ion, run, MZ[ion], apex_s, start_s, end_s, area, channels[ion]))
                break
    names = "ion", "run", "mz", "rt_s", "rt_start_s", "rt_end_s", "intensity", "channel"
    return pl.DataFrame(rows, list(names), orient="row")


def analyse(recorded=None, *, amounts=None, shifts=None, design=None, negative=(), **more):
    """Each of the first three has an entry for the runs that are unlike the others."""
    design = design or [(run, run, None) for run in (*CONTROL, *TREATED)]
    design = pl.DataFrame(design, ["run", "sample", "fraction"], orient="row")
    design = design.with_columns(condition=pl.col("sample").str.head(1), replicate="sample")
    design, runs, shifts = conform(design, DESIGN), design["run"].to_list(), shifts or {}
    records = {run: {"recorded": (recorded or {}).get(run, ranges())} for run in runs}
    channels = ["negative" if ion in negative else "positive" for ion in range(COUNT)]
    rng = np.random.default_rng(0)
    cells = pl.concat(
        cells_of(
            run,
            own["recorded"],
            shifts.get(run, 0),
            (amounts or {}).get(run, AMOUNT),
            channels,
            rng,
        )
        for run, own in records.items()
    )
    rows = pl.DataFrame({"ion": np.arange(COUNT), "charge": 2, "mz": MZ, "rt_s": RT_S})
    if proteins := more.get("proteins"):
        names = {"peptide": [f"PEP{ion}" for ion in range(COUNT)], "protein": proteins}
        rows = rows.hstack(pl.DataFrame(names))
    rows = conform(rows, MATRIX_LEADING)
    cells = cells.join(rows.select("ion", "peptide", "charge"), on="ion").sort("ion", "run")
    cells = conform(cells.with_columns(source=pl.lit("identified"), extracted=False), QUANTITIES)
    alignments = {run: Shifted(shift_s) for run, shift_s in shifts.items()}
    study = Study(
        Settings(compare=more.get("compare", {})),
        runs,
        design,
        planned=design,
        identifications=SpectrumMatches(pl.DataFrame()) if proteins else None,
        links=Matched(cells, rows, runs, {}, [], alignments, ["positive"]),
        ions=Ions(rows, cells, runs),
        summary={"runs": records if more.get("known", True) else {}},
    )
    study = advance(study, "cover", "targets")
    return replace(study, tables={name: whole(table) for name, table in study.tables.items()})


def statuses(study, rows=slice(None), table="differential"):
    return set(study.tables[table]["status"].to_numpy()[rows])


def untested_targets(study):
    return set(study.tables["targets"].filter(pl.col("status") != "tested")["ion"])


def without(rows):
    amounts = AMOUNT.copy()
    amounts[rows] = 0
    return amounts


@pytest.mark.parametrize(
    ("short", "beyond", "words"),
    [
        (ranges([(0, 400)]), RT_S > 390, "an early end in t1, t2, t3 (at 400 s; others at 600 s)"),
        (ranges([(150, 600)]), RT_S < 160, "a late start in t1, t2, t3 (at 150 s; others at 0 s)"),
        (ranges([(0, 200), (300, 600)]), abs(RT_S - 250) < 60, "(between 200 s and 300 s)"),
        (ranges(mz=(400, 800)), MZ > 800, "no m/z above 800 in t1, t2, t3 (others up to 1000)"),
        (ranges(mz=(600, 1000)), MZ < 600, "no m/z below 600 in t1, t2, t3 (others from 400)"),
    ],
)
def test_what_a_condition_did_not_record_is_unknown_and_no_target(short, beyond, words):
    study = analyse(dict.fromkeys(TREATED, short))
    assert statuses(study, beyond) == {"not_measured"}
    assert statuses(study) == {"not_measured", "tested"}
    assert not untested_targets(study)
    (warning,) = study.warnings
    assert words in warning
    counts = study.summary["comparison"]["tests"]["ions"]["contrasts"]["t vs c"]
    assert counts["only_in_control"] == 0 and 0 <= counts["not_measured"] - beyond.sum() < 6


def test_a_polarity_that_a_condition_lacks_is_unknown():
    both = ranges(channels=("positive", "negative"))
    study = analyse(dict.fromkeys(CONTROL, both), negative=range(100))
    assert statuses(study, slice(100)) == {"not_measured"}
    assert ["no usable negative scans in t1, t2, t3" in text for text in study.warnings] == [True]


def test_one_injection_for_each_polarity_lacks_nothing():
    design = [(run + sign, run, 1) for run in (*CONTROL, *TREATED) for sign in "+-"]
    recorded = {f"{run}-": ranges(channels=("negative",)) for run in (*CONTROL, *TREATED)}
    study = analyse(recorded, design=design, negative=range(100))
    assert statuses(study) == {"tested"} and not study.warnings


def test_equal_ranges_change_nothing():
    amounts = dict.fromkeys(TREATED, without([101, 202]))
    now, before = analyse(amounts=amounts), analyse(amounts=amounts, known=False)
    tests = now.tables["differential"]
    assert tests.columns[-2:] == ["n_test_unknown", "n_control_unknown"]
    assert tests.select(DIFFERENTIAL.names()).equals(before.tables["differential"][:, :10])
    assert now.tables["targets"].equals(before.tables["targets"])
    assert untested_targets(now) == {101, 202} and not now.warnings


def test_a_cut_peak_is_flagged_and_visible_but_not_compared():
    study = analyse(dict.fromkeys(TREATED, ranges([(0, 400)])))
    cut = study.tables["quantities"].filter("cut")
    assert cut.equals(
        study.tables["quantities"].filter(pl.col("run") > "t", pl.col("rt_end_s") > 399.5)
    )
    assert (cut["intensity"].to_numpy() / AMOUNT[cut["ion"]]).min() < 0.2
    assert study.tables["matrix"][cut["ion"]]["t1"].count() == 0
    assert study.tables["differential"]["log2_fold_change"].abs().max() < 0.3


def test_times_count_on_the_aligned_scale():
    late = analyse(shifts=dict.fromkeys(TREATED, 80.0))
    assert statuses(late, RT_S > 520) == {"not_measured"} and not untested_targets(late)
    recorded = dict.fromkeys(TREATED, ranges([(200, 800)]))
    same = analyse(recorded, shifts=dict.fromkeys(TREATED, 200.0))
    assert statuses(same) == {"tested"} and not same.warnings


def test_a_short_replicate_hides_no_ion_of_one_condition():
    short = dict.fromkeys(("c1", "t1"), ranges([(0, 400)]))
    study = analyse(short, amounts=dict.fromkeys(TREATED, without(281)))
    row = study.tables["differential"].row(281, named=True)
    assert (row["status"], row["n_control"], row["n_control_unknown"]) == ("only_in_control", 2, 1)
    assert untested_targets(study) == {281}


def test_totals_are_taken_over_what_all_samples_could_show():
    study = analyse(dict.fromkeys(TREATED, ranges([(0, 300)])), compare={"normalise": "tic"})
    assert study.tables["samples"]["factor"].to_numpy() == pytest.approx(1, abs=0.03)


def test_proteins_rest_on_the_ions_within_reach():
    proteins = [f"P{ion % 50}" for ion in range(COUNT)]
    proteins[291:294], proteins[-1] = ["LATE"] * 3, "GONE"
    proteins[11:14], proteins[10], proteins[281] = ["GONE"] * 3, "FAINT", "FAINT"
    amounts = dict.fromkeys(TREATED, without([10, 11, 12, 13]))
    study = analyse(dict.fromkeys(TREATED, ranges([(0, 400)])), amounts=amounts, proteins=proteins)
    tests = study.tables["differential_proteins"]
    others = dict(tests.filter(pl.col("status") != "tested").select("id", "status").rows())
    assert others == {"LATE": "not_measured", "FAINT": "not_measured", "GONE": "only_in_control"}
    assert tests["log2_fold_change"].abs().max() < 0.2
    peptides = study.tables["differential_peptides"].filter(status="only_in_control")
    assert set(peptides["id"]) == {"PEP10", "PEP11", "PEP12", "PEP13"}


def test_a_protein_seen_by_unlike_ions_is_in_neither_condition_alone():
    proteins = [f"P{ion % 50}" for ion in range(COUNT)]
    proteins[11] = proteins[280] = "APART"
    short, amounts = ranges([(0, 400)]), dict.fromkeys(CONTROL, without(11))
    study = analyse(dict.fromkeys(TREATED, short), amounts=amounts, proteins=proteins)
    assert study.tables["differential_proteins"].filter(id="APART")["status"][0] == "not_measured"


def test_one_whole_injection_is_enough():
    design = [(run + again, run, 1) for run in (*CONTROL, *TREATED) for again in "ab"]
    amounts = {run + again: without(281) for run in TREATED for again in "ab"}
    short = {f"{run}a": ranges([(0, 400)]) for run in TREATED}
    study = analyse(short, design=design, amounts=amounts)
    assert statuses(study) == {"tested", "only_in_control"}
    assert untested_targets(study) == {281}
    assert study.tables["differential"]["log2_fold_change"].abs().max() < 0.3


@pytest.mark.parametrize("lacking", [False, True])
def test_a_sum_needs_each_fraction_that_has_the_ion(lacking):
    """Of each three ions, one is in the first fraction, one in the second, and one in both."""
    kind, samples = np.arange(COUNT) % 3, (*CONTROL, *TREATED)
    design = [(f"{run}_{part}", run, part) for run in samples for part in (1, 2)]
    design = [row for row in design if not (lacking and row[1] in TREATED and row[2] == 2)]
    amounts = {run: without(kind == 2 - part) for run, _, part in design}
    short = {f"{run}_2": ranges([(0, 400)]) for run in TREATED}
    study = analyse(short, design=design, amounts=amounts)
    assert statuses(study, kind == 0) == {"tested"}
    assert statuses(study, (kind > 0) & ((RT_S > 390) | lacking)) == {"not_measured"}
    assert study.tables["differential"]["log2_fold_change"].abs().max() < 0.3


def test_fractions_may_have_methods_of_their_own():
    design = [(f"{run}_{part}", run, part) for run in (*CONTROL, *TREATED) for part in (1, 2)]
    second = [run for run, _, part in design if part == 2]
    amounts = dict.fromkeys(second, without(RT_S > 300))
    study = analyse(dict.fromkeys(second, ranges([(0, 400)])), design=design, amounts=amounts)
    assert statuses(study) == {"tested"} and not study.warnings


def test_an_envelope_without_its_first_isotope_is_no_new_ion():
    ion = int(np.argmin(abs(MZ - 600)))
    narrow = dict.fromkeys(TREATED, ranges(mz=(MZ[ion] - 0.2, 1000)))
    assert statuses(analyse(narrow), [ion]) == {"tested"}
    misread = analyse(narrow, amounts=dict.fromkeys(CONTROL, without(ion)))
    assert statuses(misread, [ion]) == {"not_measured"}


def test_sparse_spectra_do_not_end_where_their_last_ion_is_absent():
    gone = MZ > 980
    sparse = dict.fromkeys(TREATED, ranges(mz=(400, 981), slack=(0, 30)))
    study = analyse(sparse, amounts=dict.fromkeys(TREATED, without(gone)))
    assert statuses(study, gone) == {"only_in_control"} and not study.warnings


def test_a_gap_is_a_wait_far_longer_than_its_neighbours():
    times = np.concatenate([np.arange(0, 100, 0.2), np.arange(100, 200, 7), np.arange(300, 400)])
    scans = [(np.arange(400.5, 900), np.ones(500))] * len(times)
    found = recorded_in_scans(Run.from_scans("run", times, scans), WIDTH_S)
    assert found["times_s"] == [[0, 198], [300, 399]]
    assert (found["mz"], found["mz_slack"]) == ([400.5, 899.5], [0, 0])


def test_fractions_without_a_spectrum_were_not_recorded():
    problems = ["none" if place in (0, 4, 5, 9) else None for place in range(10)]
    fractions = pl.DataFrame({"rt_s": np.arange(5.0, 100, 10), "primary": 1, "problem": problems})
    features = pl.DataFrame({"fwhm_s": [12.0], "channel": "positive"})
    found = recorded_in_series(fractions, features, [800, 4000])
    assert found["positive"]["times_s"] == [[10, 40], [60, 90]]
