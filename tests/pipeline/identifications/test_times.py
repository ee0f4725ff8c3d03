import numpy as np
import polars as pl
import pytest
from formats.identifications import search_results as written
from formats.identifications.search_results import PROTON, saved, tsv
from pyteomics.mass import fast_mass

from isotrace.core.errors import InputError
from isotrace.core.settings import IdSettings
from isotrace.match.names.identified import assign_identifications
from isotrace.pipeline.identifications.loading import load_identifications
from isotrace.pipeline.identifications.times import settle_times

RNG = np.random.default_rng(3)
PEPTIDES = ["".join(RNG.choice(list("ADEFGLPSTVY"), 9)) + "CK" for _ in range(200)]
TIMES_S = np.sort(RNG.uniform(300, 5400, 200)).round(1)
WHOLE, CROP = (0.0, 5500.0), (1200.0, 1800.0)


def features(span, shift=0.0):
    mz = [(fast_mass(peptide) + shift) / 2 + PROTON for peptide in PEPTIDES]
    frame = pl.DataFrame({"run": "a", "mz": mz, "charge": 2, "rt_s": TIMES_S})
    frame = frame.with_columns(rt_start_s=pl.col("rt_s") - 9, rt_end_s=pl.col("rt_s") + 9)
    return frame.filter(pl.col("rt_s").is_between(*span))


def settle(folder, heading, values, span, found=None, run=None, **settings):
    rows = [
        {"run": "a", "peptide": peptide, "charge": 2, heading: value}
        for peptide, value in zip(PEPTIDES, values, strict=False)
    ]
    loaded = load_identifications([saved(folder, tsv(rows))], {"a": run}, IdSettings(**settings))
    return settle_times(loaded, {"a": run}, {"a": span}, found)


@pytest.mark.parametrize("with_features", [False, True])
@pytest.mark.parametrize("span", [WHOLE, CROP])
@pytest.mark.parametrize("seconds_per_unit", [1, 60])
def test_an_unstated_unit_is_found(seconds_per_unit, span, with_features, tmp_path):
    found = features(span) if with_features else None
    settled = settle(tmp_path, "RT", TIMES_S / seconds_per_unit, span, found)
    inside = TIMES_S[(span[0] - 30 <= TIMES_S) & (span[1] + 30 >= TIMES_S)]
    assert settled.table["rt_s"].to_list() == pytest.approx(inside)
    assert len(settled.dropped) == 200 - len(inside)
    assert bool(settled.warnings) == (span == CROP)


def test_only_features_overrule_a_stated_unit_that_fits(tmp_path):
    warned = settle(tmp_path, "rt_s", TIMES_S / 60, WHOLE)
    assert warned.table["rt_s"].max() < 91
    assert "look like minutes" in warned.warnings[0]
    mended = settle(tmp_path, "rt_s", TIMES_S / 60, WHOLE, features(WHOLE))
    assert mended.table["rt_s"].to_list() == pytest.approx(TIMES_S)
    assert "only as minutes" in mended.warnings[0]


def test_seconds_under_a_heading_of_minutes(tmp_path):
    settled = settle(tmp_path, "rt_min", TIMES_S, WHOLE)
    assert settled.table["rt_s"].to_list() == pytest.approx(TIMES_S)
    assert "only as seconds" in settled.warnings[0]


def settle_runs(folder, heading, units_s, start_s, **settings):
    """`units_s` gives the seconds in each run's unit."""
    rows = [
        {"run": run, "peptide": peptide, "charge": 2, heading: time / unit_s}
        for run, unit_s in units_s.items()
        for peptide, time in zip(PEPTIDES, TIMES_S, strict=True)
    ]
    runs = dict.fromkeys(units_s)
    found = pl.concat(features(WHOLE).with_columns(run=pl.lit(run)) for run in runs)
    loaded = load_identifications([saved(folder, tsv(rows))], runs, IdSettings(**settings))
    return settle_times(loaded, runs, dict.fromkeys(runs, (start_s, WHOLE[1])), found)


@pytest.mark.parametrize("start_s", [0, 250])
@pytest.mark.parametrize(
    ("heading", "units_s", "odd"),
    [
        ("rt_s", {"a": 1, "b": 60, "c": 1}, "b"),
        ("rt_s", {"a": 60, "b": 60, "c": 1}, "a, b"),
        ("rt_min", {"a": 1, "b": 60}, "a"),
        ("RT", {"a": 1, "b": 60}, "b"),
        ("RT", {"a": 60, "b": 60, "c": 1}, "c"),
    ],
)
def test_a_run_may_have_another_unit_than_its_file(heading, units_s, odd, start_s, tmp_path):
    settled = settle_runs(tmp_path, heading, units_s, start_s)
    assert settled.table["rt_s"].to_list() == pytest.approx([*TIMES_S] * len(units_s))
    assert [f"of {odd} have their times" in text for text in settled.warnings] == [True]


@pytest.mark.parametrize("start_s", [0, 250])
def test_a_run_that_loses_its_identifications_is_named(start_s, tmp_path):
    settled = settle_runs(tmp_path, "rt", {"a": 1, "b": 60, "c": 1}, start_s, time_unit="seconds")
    (warning,) = settled.warnings
    assert " b (" in warning
    assert " a (" not in warning


@pytest.mark.parametrize("with_mz", [False, True])
@pytest.mark.parametrize(
    ("charge", "channel"), [(-2, "negative"), (2, "negative"), ("2-", "negative"), (-2, "positive")]
)
def test_negative_ions_find_their_features(charge, channel, with_mz, tmp_path):
    """A run that does not state its polarity is in the positive channel."""
    found = features(WHOLE).with_columns(
        pl.col("mz") - 2 * PROTON, channel=pl.lit(channel), feature=pl.int_range(200), intensity=1.0
    )
    rows = [
        {
            "run": "a",
            "peptide": peptide,
            "charge": charge,
            "rt_s": time,
            "mz": mz if with_mz else "",
        }
        for peptide, time, mz in zip(PEPTIDES, TIMES_S, found["mz"], strict=True)
    ]
    loaded = load_identifications([saved(tmp_path, tsv(rows))], {"a": None})
    settled = settle_times(loaded, {"a": None}, {"a": WHOLE}, found)
    tied = assign_identifications(found, settled.table)
    assert not settled.warnings
    assert dict(tied.cells.select("feature", "peptide").rows()) == dict(enumerate(PEPTIDES))
    assert tied.cells["error_ppm"].abs().max() < 0.1


def test_negative_identifications_name_nothing_in_a_positive_run(tmp_path):
    rows = [
        {"run": "a", "peptide": p, "charge": -2, "rt_s": t}
        for p, t in zip(PEPTIDES, TIMES_S, strict=True)
    ]
    loaded = load_identifications([saved(tmp_path, tsv(rows))], {"a": None})
    settled = settle_times(loaded, {"a": None}, {"a": WHOLE}, features(WHOLE))
    assert (settled.table["charge"] == -2).all()
    assert "polarity" in settled.warnings[0]


def test_real_ambiguity_is_named_and_can_be_settled(tmp_path):
    with pytest.raises(InputError, match="50 to 51, could be seconds or minutes"):
        settle(tmp_path, "RT", [50, 51], WHOLE)
    settled = settle(tmp_path, "RT", [50, 51], WHOLE, time_unit="minutes")
    assert settled.table["rt_s"].to_list() == [3000, 3060]


def test_times_that_fit_no_unit_are_shown(tmp_path):
    with pytest.raises(InputError, match=r"70000 to 80000, fit neither .* 1200 s to 1800 s"):
        settle(tmp_path, "rt_s", [70_000, 80_000], CROP)


def test_times_of_another_run_are_warned_of(tmp_path):
    settled = settle(tmp_path, "rt_s", np.roll(TIMES_S, 70), WHOLE, features(WHOLE))
    assert "Few identifications match a detected peak in a (" in settled.warnings[0]


def test_features_show_an_alkylation_that_the_table_omits(tmp_path):
    settled = settle(tmp_path, "rt_s", TIMES_S, WHOLE, features(WHOLE, 57.021464))
    assert "C[Carbamidomethyl]" in settled.warnings[-1]


def run_of(folder, levels):
    """Scan n is at 10 n seconds."""
    scans = "".join(
        f'<scan num="{n}" msLevel="{level}" peaksCount="0" retentionTime="PT{10 * n}S">'
        '<peaks precision="32" byteOrder="network" pairOrder="m/z-int"/></scan>'
        for n, level in levels.items()
    )
    return saved(folder, f"<mzXML><msRun>{scans}</msRun></mzXML>", "a.mzXML")


@pytest.mark.parametrize("levels", [{5: 1, 6: 2, 7: 2, 8: 1}, {5: 1, 8: 1}])
def test_scan_numbers_supply_times_even_if_ms2_was_removed(levels, tmp_path):
    settled = settle(tmp_path, "scan", [6, 7, 99], (50, 80), run=run_of(tmp_path, levels))
    assert settled.table["rt_s"].to_list() == pytest.approx([60, 70])
    assert "not an MS2 spectrum" in settled.dropped["reason"].item()
    assert "a (1) are left out" in settled.warnings[0]


@pytest.mark.parametrize(("cited", "time_s"), [("a.mzMLb", 60), ("a.mzML.bz2", 60), ("a.ms1", 80)])
def test_a_position_counts_the_spectra_of_the_file_that_is_cited(cited, time_s, tmp_path):
    text = written.mzidentml(written.MATCHES[:1]).replace("scan=11", "index=1")
    path = saved(tmp_path, text.replace("MS:1000016", "other").replace("a.mzML", cited))
    runs = {"a": run_of(tmp_path, {5: 1, 6: 2, 7: 2, 8: 1})}
    settled = settle_times(load_identifications([path], runs), runs, {"a": (50, 80)})
    assert settled.table["rt_s"].item() == time_s


def test_scans_that_were_numbered_anew_are_refused(tmp_path):
    run = run_of(tmp_path, {1: 1, 2: 2, 3: 1, 4: 2, 5: 1})
    with pytest.raises(InputError, match="not MS2 spectra of the run 'a'"):
        settle(tmp_path, "scan", [1, 2, 3, 4], (10, 50), run=run)
    with pytest.raises(InputError, match="no file to look them up in"):
        settle(tmp_path, "scan", [2], (10, 50))


def test_scans_give_the_times_that_metamorpheus_found(shared_data, tmp_path):
    folder = shared_data / "lcms" / "yeast-slice"
    runs = {"SmallCalibratible_Yeast": folder / "SmallCalibratible_Yeast.mzML.gz"}
    theirs = load_identifications([folder / "Yeast_AllPSMs.psmtsv.gz"], runs).table
    theirs.drop("rt_s").write_csv(tmp_path / "ids.csv")
    loaded = load_identifications([tmp_path / "ids.csv"], runs)
    ours = settle_times(loaded, runs, dict.fromkeys(runs, (1442.6, 1497.8))).table
    assert ours["rt_s"].to_list() == pytest.approx(theirs["rt_s"].to_list(), abs=0.001)
