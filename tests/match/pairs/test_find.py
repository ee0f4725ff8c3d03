"""Pairs in runs drawn by hand, and the command."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
import pytest
from drawn_runs import PEPTIDES, Ion, draw_run, some_ions

from isotrace import write_mzml
from isotrace.chemistry.labels import parse_label
from isotrace.core.progress import no_progress
from isotrace.core.run import Channel
from isotrace.core.settings import DetectSettings, PairSettings
from isotrace.detect.lcms.features import find_features
from isotrace.detect.lcms.prepared import prepare_run
from isotrace.match.pairs.find import find_pairs
from isotrace.match.pairs.ratios import lone_bounds

NOISE = {"noise": 0.03, "ppm": 0.7}
LONG = "KVPQVSTPTLVEVSRLGEYGFQNALIVR"


def partner(ion, shift, ratio, lead_s=0.0):
    return ion._replace(
        at_mz=ion.mz + shift / ion.charge, area=ion.area * ratio, rt_s=ion.rt_s - lead_s
    )


def detect(run):
    ready = prepare_run(run, DetectSettings(), 1)
    return find_features(ready, DetectSettings(), 1, no_progress).features, ready


def pair_up(ions, label, **settings):
    return find_pairs(*detect(draw_run(ions, **NOISE)), PairSettings(label=label, **settings), 1)


@pytest.mark.parametrize("label", ["icat", "9.03"])
def test_the_three_pairs_of_the_paper(label):
    """Cannataro 2007, Figure 1, at the m/z values printed, which are up to 11 ppm off."""
    printed = [(459.25, 463.76, 2, 0.5), (550.53, 555.05, 2, 1.0), (739.86, 748.89, 1, 2.0)]
    ions = []
    for (light, heavy, charge, ratio), peptide in zip(
        printed, ["YLYEIAR", "LVNELTEFA", "YLYEI"], strict=True
    ):
        ions += [
            Ion(peptide, charge, at_mz=light),
            Ion(peptide, charge, 60, 1e8 * ratio, at_mz=heavy),
        ]
    pairs = pair_up(ions, label).pairs
    found = pairs.select("mz_light", "mz_heavy", "charge", "ratio").to_numpy()
    assert found[:, :3] == pytest.approx(np.array(printed)[:, :3], abs=0.002)
    assert found[:, 3] == pytest.approx([0.5, 1, 2], rel=0.03)
    assert pairs["labels"].to_list() == [1, 1, 1]


def test_several_labels_and_both_residues():
    shifts = [8.0142, 10.0083, 18.0225, 24.0426]
    lights = some_ions()[:4]
    heavies = [partner(ion, shift, 3) for ion, shift in zip(lights, shifts, strict=True)]
    pairs = pair_up(lights + heavies, "silac").pairs.sort("rt_s")
    assert pairs["labels"].to_list() == [1, 1, 2, 3]
    assert pairs["mass_shift"].to_list() == pytest.approx(shifts, abs=1e-3)
    assert pairs["ratio"].to_list() == pytest.approx([3] * 4, rel=0.03)
    assert len(pair_up(lights + heavies, "silac", max_labels=1).pairs) == 2


def test_deuterium_may_shift_a_partner_by_half_a_peak():
    lights = some_ions()
    pairing = pair_up(lights + [partner(ion, 8.05021, 0.25, 5) for ion in lights], "icat-d8")
    assert pairing.pairs["ratio"].to_list() == pytest.approx([0.25] * 7, rel=0.05)
    assert pairing.pairs["rt_shift_s"].to_list() == pytest.approx([-5] * 7, abs=0.5)


def test_ions_at_the_offset_but_at_other_times_are_no_pair():
    lights = some_ions()
    pairing = pair_up(lights + [partner(ion, 9.03019, 1, 14) for ion in lights], "icat")
    assert pairing.pairs.is_empty()
    assert "No pairs" in pairing.warnings[0]


@pytest.mark.parametrize("ratio", [0.3, 1, 4])
def test_the_tail_of_the_light_envelope_is_not_counted_as_heavy(ratio):
    light = Ion(LONG, 4)  # its fifth isotope is 60% of its first
    pairs = pair_up([light, partner(light, 4.0134, ratio), *some_ions()], "4.0134").pairs
    assert pairs["ratio"].to_list() == pytest.approx([ratio], rel=0.1)


def test_the_tail_of_an_envelope_is_no_partner():
    ions = [Ion(LONG, 3), Ion("MCMCMAEFVEVTKLVNELTEFAK", 2, 40), *some_ions()]
    assert pair_up(ions, "4.0085").pairs.is_empty()


def test_three_channels():
    lights = some_ions()[:3]
    ions = [*lights, *(partner(ion, 4.02511, 0.5, 1) for ion in lights)]
    pairs = pair_up(ions + [partner(ion, 8.04437, 2, 1.5) for ion in lights], "dimethyl3").pairs
    assert pairs["ratio_medium"].to_list() == pytest.approx([0.5] * 3, rel=0.06)
    assert pairs["ratio"].to_list() == pytest.approx([2] * 3, rel=0.06)


def test_a_missing_third_channel_gives_a_bound_and_no_ratio():
    lights = some_ions()
    ions = lights + [partner(ion, 6.02013, 1) for ion in lights]
    pairs = pair_up(ions + [partner(ion, 10.00827, 1) for ion in lights[1:]], "silac-r6-r10").pairs
    first = pairs.sort("rt_s").row(0, named=True)
    assert len(pairs) == 7
    assert first["ratio"] is None
    assert first["ratio_below"] < 0.01
    assert first["ratio_medium"] == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("weak", ["light", "heavy"])
def test_a_partner_that_is_no_feature_is_extracted(weak):
    ratio, lights = (0.1 if weak == "heavy" else 10), some_ions()
    heavies = [partner(ion, 9.03019, ratio) for ion in lights]
    features, ready = detect(draw_run(lights + heavies, **NOISE))
    hidden = (heavies if weak == "heavy" else lights)[2]
    features = features.filter((pl.col("mz") - hidden.mz).abs() > 0.01)
    pairs = find_pairs(features, ready, PairSettings(label="icat"), 1).pairs
    (extracted,) = pairs.filter("extracted").iter_rows(named=True)
    assert extracted[f"feature_{weak}"] is None
    assert extracted["ratio"] == pytest.approx(ratio, rel=0.05)
    assert len(find_pairs(features, ready, PairSettings(label="icat", extract=False), 1).pairs) == 6


def test_a_lone_feature_has_bounds_that_hold():
    light, edge = Ion("HLVDEPQNLIK", area=1e6), Ion("DAFLGSFLYEYSR", 1, area=1e6)
    ions = [light, partner(light, 9.03019, 0.01), edge, Ion("AEFVEVTK", rt_s=30)]
    bounds = lone_bounds(pair_up(ions, "icat").lone, parse_label("icat")).sort("mz")
    assert 0.01 < bounds["ratio_below_if_light"][1] < 0.1
    assert bounds["ratio_above_if_heavy"][1] > 10
    assert bounds["ratio_below_if_light"][2] is None  # the heavy one would lie beyond the spectra


def test_no_feature_serves_two_pairs():
    lights = some_ions()
    ions = [*lights, *(partner(ion, 9.03019, 1) for ion in lights)]
    ions += [partner(lights[0], step * 9.03019, 1) for step in (2, 3)]
    pairs = pair_up(ions, "icat").pairs
    used = pl.concat([pairs["feature_light"], pairs["feature_heavy"]])
    assert len(pairs) >= 6
    assert used.null_count() == 0
    assert used.is_unique().all()


def test_polarities_do_not_mix():
    lights = some_ions()
    one, other = (
        draw_run(ions, **NOISE) for ions in (lights, [partner(i, 9.03019, 1) for i in lights])
    )
    scans = [run.scan(k) for k in range(one.scan_count) for run in (one, other)]
    both = type(one).from_scans("both", np.arange(len(scans)) / 2, scans)
    both = replace(both, channels=(Channel(1), Channel(-1)), scan_channel=np.arange(len(scans)) % 2)
    features, ready = detect(both)
    assert len(features) == 14
    assert find_pairs(features, ready, PairSettings(label="icat"), 1).pairs.is_empty()


def test_a_run_without_features_says_so():
    features, ready = detect(draw_run(some_ions()))
    pairing = find_pairs(features.clear(), ready, PairSettings(label="icat"), 1)
    assert pairing.pairs.is_empty()
    assert pairing.warnings == ("No pairs, since there are no features.",)


@pytest.fixture
def pair(command, tmp_path):
    lights = some_ions()
    heavies = [partner(ion, 9.03019, 2) for ion in lights[1:]]
    write_mzml(draw_run(lights + heavies, **NOISE), tmp_path / "run.mzML")
    return partial(command, "pairs", "run.mzML")


def test_the_command_writes_pairs_and_lone_features(pair):
    status, _, told = pair("--label", "icat", "-o", "pairs.tsv", "--lone", "lone.tsv")
    pairs = pl.read_csv("pairs.tsv", separator="\t")
    assert status == 0
    assert "Too few pairs to show an error rate of 1%" in told
    assert pairs.columns[:8] == [
        "run",
        "mz_light",
        "mz_heavy",
        "charge",
        "labels",
        "rt_s",
        "ratio",
        "q_value",
    ]
    assert pairs["ratio"].to_list() == pytest.approx([2] * (len(PEPTIDES) - 1), rel=0.03)
    assert len(pl.read_csv("lone.tsv", separator="\t")) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "pairs.tsv"], "--label: it is missing"),
        (["-o", "pairs.tsv", "--label", "itraq"], "silac-k8r10"),
        (["-o", "pairs.tsv", "--label", "icat", "--lone", "pairs.tsv"], "both tables"),
        (["-o", "run.mzML", "--label", "icat"], "run.mzML"),
    ],
)
def test_the_command_refuses_bad_use(pair, tmp_path, arguments, message):
    status, _, told = pair(*arguments)
    assert status == 2
    assert message in told
    assert [path.name for path in tmp_path.iterdir()] == ["run.mzML"]
