import numpy as np
import polars as pl
import pytest
from formats.identifications.search_results import PROTON, saved, tsv
from pyteomics.mass import fast_mass

from isotrace.core.errors import InputError
from isotrace.core.settings import IdSettings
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
    assert "of 200 identifications lie on a feature" in settled.warnings[0]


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
    assert "'99'" in settled.warnings[0]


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
