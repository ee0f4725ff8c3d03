"""The spectra are measured with plain code of their own and held against the truth table."""

from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyteomics import mass, parser

from isotrace.simulate.lcms.experiment import simulate_lcms
from isotrace.simulate.lcms.settings import LcmsSimulation

SMALL = {"peptides": 200, "gradient_s": 150, "peak_width_s": 6, "replicates": 1}
ONE_RUN = {"conditions": ("only",)}
PEPTIDES_ALONE = {"noise": 0, "background": 0, "singletons": 0}
NEUTRON_STEP = 1.003


@cache
def simulate(**changes):
    return simulate_lcms(LcmsSimulation(**SMALL | changes))


def trace(run, mz, ppm):
    """Per scan, the intensity within a window."""
    inside = np.flatnonzero(np.abs(run.mz - mz) < mz * ppm * 1e-6)
    scan = np.searchsorted(run.offsets, inside, side="right") - 1
    return np.bincount(scan, run.intensity[inside], run.scan_count)


def isotope_traces(run, ion, ppm, isotopes=8):
    mono = ion["mz"] * (1 + 1e-6 * ion["mass_error_ppm"])
    during = (run.rt_s > ion["rt_start_s"]) & (run.rt_s < ion["rt_end_s"])
    steps = NEUTRON_STEP * np.arange(isotopes) / ion["charge"]
    return during * np.array([trace(run, mono + step, ppm) for step in steps])


def strongest(experiment, run, count=12):
    ions = experiment.truth.filter(pl.col("run") == run.name, pl.col("rt_end_s") < run.rt_s[-1])
    return ions.sort("intensity").tail(count).rows(named=True)


def composition(peptide):
    plain = peptide.replace("[Carbamidomethyl]", "")
    return mass.Composition(sequence=plain) + mass.Composition(formula="C2H3NO") * plain.count("C")


def same_spectra(one, other):
    names = ("mz", "intensity", "offsets", "rt_s")
    return all(getattr(one, name).tobytes() == getattr(other, name).tobytes() for name in names)


def test_design_and_truth_name_every_run():
    experiment = simulate(replicates=2)
    names = ["control_1", "control_2", "treated_1", "treated_2"]
    assert [run.name for run in experiment.runs] == names
    assert experiment.design.rows() == [(name, name, name[:-2]) for name in names]
    runs = experiment.truth.group_by("peptide", "charge").agg("run")["run"]
    assert all(ion == names for ion in runs.to_list())


def test_the_seed_fixes_every_byte_and_more_replicates_change_no_run():
    first, again = simulate(**ONE_RUN), simulate_lcms(LcmsSimulation(**SMALL, **ONE_RUN))
    assert same_spectra(first.runs[0], again.runs[0])
    assert first.truth.equals(again.truth)
    assert first.background.equals(again.background)
    assert same_spectra(simulate().runs[1], simulate(replicates=2).runs[2])
    assert not same_spectra(first.runs[0], simulate(seed=1, **ONE_RUN).runs[0])


def test_ions_are_tryptic_and_have_the_masses_of_pyteomics():
    truth = simulate(**ONE_RUN).truth
    for ion in truth.rows(named=True):
        atoms = composition(ion["peptide"])
        assert ion["mass"] == pytest.approx(mass.calculate_mass(composition=atoms), abs=1e-5)
        expected = mass.calculate_mass(composition=atoms, charge=ion["charge"])
        assert ion["mz"] == pytest.approx(expected, abs=1e-5)
    plain = truth["peptide"].str.replace_all("[Carbamidomethyl]", "", literal=True)
    assert plain.str.contains("[KR]$").mean() > 0.9
    assert np.mean([parser.num_sites(peptide, "trypsin") <= 1 for peptide in plain]) > 0.9
    assert truth["charge"].is_in([2, 3]).mean() > 0.6
    assert {1, 2, 3, 4, 5} <= set(truth["charge"])


@pytest.mark.parametrize(
    ("instrument", "profile", "ppm"),
    [("ft", False, 10), ("ft", True, 40), ("tof", False, 25), ("tof", True, 70)],
)
def test_spectra_hold_the_area_apex_and_isotopes_of_the_truth(instrument, profile, ppm):
    experiment = simulate(instrument=instrument, profile=profile, **ONE_RUN)
    (run,) = experiment.runs
    areas, delays, ratios = [], [], []
    for ion in strongest(experiment, run):
        traces = isotope_traces(run, ion, ppm)
        areas.append(traces.sum(axis=0) @ np.gradient(run.rt_s) / ion["intensity"])
        delays.append(run.rt_s[traces.sum(axis=0).argmax()] - ion["rt_s"])
        atoms = composition(ion["peptide"])
        second = sum(
            count * mass.nist_mass[element][light + 1][1] / mass.nist_mass[element][light][1]
            for element, light in {"C": 12, "H": 1, "N": 14, "O": 16, "S": 32}.items()
            if (count := atoms[element])
        )
        ratios.append(traces[1].sum() / traces[0].sum() / second)
    assert run.declared_profile is profile
    assert np.median(areas) == pytest.approx(1, abs=0.04)
    assert np.median(np.abs(delays)) < 1
    assert np.median(ratios) == pytest.approx(1, abs=0.05)


def test_mass_error_follows_the_stated_drift_and_weak_peaks_scatter_more():
    experiment = simulate(mass_drift_ppm=20, **ONE_RUN, **PEPTIDES_ALONE)
    (run,) = experiment.runs
    rows = []
    for ion in experiment.truth.filter("detectable").rows(named=True):
        mz, intensity = run.scan(np.abs(run.rt_s - ion["rt_s"]).argmin())
        nearest = np.abs(mz - ion["mz"]).argmin()
        rows.append(
            ((mz[nearest] / ion["mz"] - 1) * 1e6, ion["mass_error_ppm"], intensity[nearest])
        )
    measured, stated, intensity = np.array(rows).T
    residual = np.abs(measured - stated)[intensity.argsort()]
    assert np.median(np.abs(stated)) > 2
    assert np.median(residual[-40:]) < 0.5
    assert np.median(residual[:40]) > 2 * np.median(residual[-40:])


def test_detectable_means_two_isotopes_in_three_scans():
    experiment = simulate(peptides=80, **ONE_RUN, **PEPTIDES_ALONE)
    (run,) = experiment.runs
    truth = experiment.truth
    scans = [
        ((isotope_traces(run, ion, 15) > 0).sum(axis=0) >= 2).sum() for ion in truth.to_dicts()
    ]
    assert np.mean((np.array(scans) >= 3) == truth["detectable"].to_numpy()) > 0.96
    assert 0.3 < truth["detectable"].mean() < 0.8


def test_fold_changes_and_absences_reach_the_spectra():
    experiment = simulate(changed_share=0.5, absent_share=0.2, loading_log2_sd=0, **PEPTIDES_ALONE)
    control, treated = (experiment.truth.filter(run=run.name) for run in experiment.runs)
    assert (control["log2_fold_change"] == 0).all()
    assert (treated["log2_fold_change"] != 0).mean() == pytest.approx(0.5, abs=0.1)
    assert (treated["intensity"] == 0).mean() == pytest.approx(0.2, abs=0.08)
    assert treated.filter(intensity=0)["first_seen_s"].is_null().all()

    measured = {-2: [], 0: [], 2: []}
    for pair in zip(control.to_dicts(), treated.to_dicts(), strict=True):
        if min(ion["intensity"] for ion in pair) > 1e6:
            before, after = (
                isotope_traces(run, ion, 10, isotopes=1)[0] @ np.gradient(run.rt_s)
                for run, ion in zip(experiment.runs, pair, strict=True)
            )
            measured[pair[1]["log2_fold_change"]].append(np.log2(after / before))
    for stated, changes in measured.items():
        assert np.median(changes) == pytest.approx(stated, abs=0.3)


def test_time_drift_is_smooth_but_no_straight_line():
    truth = simulate(replicates=2).truth
    one, other = (truth.filter(run=name)["rt_s"].to_numpy() for name in ("control_1", "treated_2"))
    line, curve = (np.std(np.polynomial.Chebyshev.fit(one, other, n)(one) - other) for n in (1, 9))
    assert line > 1.5 * curve
    assert 0.5 < curve < 1.5


def test_listed_background_ions_have_isotopes_in_the_spectra():
    experiment = simulate(peptides=0, **ONE_RUN)
    (run,) = experiment.runs
    ions = experiment.background.filter("detectable").to_dicts()
    assert len(ions) > 30
    for ion in ions:
        both = [trace(run, ion["mz"] + k * NEUTRON_STEP / ion["charge"], 20) for k in (0, 1)]
        times = run.rt_s[np.minimum(*both) > 0]
        assert ((times >= ion["rt_start_s"]) & (times <= ion["rt_end_s"])).sum() >= 2


def test_a_lone_trace_has_no_isotopes():
    (run,) = simulate(peptides=0, **ONE_RUN, **PEPTIDES_ALONE | {"singletons": 20}).runs
    mz = np.sort(run.mz)
    assert 12 <= 1 + (np.diff(mz) > 0.1).sum() <= 20
    assert len(mz) > 100


def test_the_ft_threshold_rises_with_the_load():
    (run,) = simulate(peptides=1500, singletons=0, **ONE_RUN).runs
    floor = np.minimum.reduceat(run.intensity, run.offsets[:-1])
    assert np.corrcoef(floor, np.add.reduceat(run.intensity, run.offsets[:-1]))[0, 1] > 0.9
    assert floor.max() > 2 * floor.min()


def test_a_tof_profile_counts_ions_on_clock_ticks_and_its_noise_is_humped():
    experiment = simulate(instrument="tof", profile=True, **ONE_RUN)
    (run,) = experiment.runs
    ticks = np.unique(np.sqrt(run.mz))
    steps = np.diff(ticks) / np.diff(ticks).min()
    assert np.abs(steps - np.rint(steps)).max() < 1e-3
    assert (run.intensity % run.intensity.min() == 0).all()
    single = run.mz[run.intensity == run.intensity.min()] / 1.0005
    assert np.mean(np.abs(single - np.rint(single)) < 0.2) > 0.65
    assert experiment.truth.equals(simulate(instrument="tof", profile=False, **ONE_RUN).truth)


@settings(max_examples=25)
@given(
    st.builds(
        LcmsSimulation,
        seed=st.integers(0, 99),
        peptides=st.sampled_from([0, 1, 20]),
        conditions=st.just(("only",)),
        replicates=st.just(1),
        gradient_s=st.floats(10, 20),
        peak_width_s=st.floats(0.1, 100),
        instrument=st.sampled_from(["ft", "tof"]),
        profile=st.booleans(),
        resolution=st.sampled_from([None, 2_000, 500_000]),
        max_mz=st.sampled_from([360, 900]),
        absent_share=st.sampled_from([0, 1]),
        noise=st.sampled_from([0, 2]),
        background=st.sampled_from([0, 2]),
    )
)
def test_any_settings_give_a_valid_run(simulation):
    experiment = simulate_lcms(simulation)
    (run,) = experiment.runs
    assert (np.diff(run.rt_s) > 0).all()
    assert all((np.diff(run.scan(scan)[0]) > 0).all() for scan in range(run.scan_count))
    assert ((run.mz >= simulation.min_mz) & (run.mz <= simulation.max_mz)).all()
    assert experiment.truth.schema == simulate(**ONE_RUN).truth.schema
    assert experiment.background.schema == simulate(**ONE_RUN).background.schema
