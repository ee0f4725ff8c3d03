"""How often the report's verdict finds a planted fault, and how often it blames a sound run.

Faults are planted in simulated spectra, in simulated matrices, and in two public matrices.
"""

import argparse
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common.data import DATA, require_data
from benchmarks.common.printing import table
from benchmarks.stats.matrices import Case
from isotrace import LcmsSimulation, Run, Settings, run_analysis, simulate_lcms, write_experiment
from isotrace.core.progress import SILENT
from isotrace.formats.design import plain_design
from isotrace.pipeline.matrix_statistics import Rows, Statistics
from isotrace.report.material import Material
from isotrace.report.measures import measure_runs, measure_samples
from isotrace.report.outliers import flag_outliers
from isotrace.stats.samples import with_samples

SIMULATION = LcmsSimulation(
    peptides=250, gradient_s=150, time_drift_s=5, replicates=6, changed_share=0.3, singletons=200
)
SWAPPED = "It resembles the samples of"
# By run: the fault, and words of the reason that the verdict should give.
FAULTS = {
    "control_1": ("a fifth of the signal", "times the usual"),
    "control_2": ("masses 25 ppm off", "ppm from the usual"),
    "control_3": ("a dropout over a fifth of the gradient", "From about"),
    "treated_1": ("peaks twice as wide", "wide"),
    "treated_2": ("an unrelated sample", "could not be aligned"),
    "control_4": ("a swap, one half", SWAPPED),
    "treated_4": ("a swap, the other half", SWAPPED),
}
SOUND_MATRICES = {
    "3 and 3": Case(),
    "2 and 2": Case(sizes=(2, 2)),
    "20 and 20": Case(sizes=(20, 20)),
    "four conditions, with gaps": Case(sizes=(3, 3, 3, 3), missing=True),
    "nothing changes, one side twice as noisy": Case(sizes=(4, 4), changed=0, noise=(1, 2)),
    "outlying values": Case(outliers=0.02, wild_rows=0.02),
    "batches": Case(sizes=(6, 6), batches=True),
    "paired": Case(sizes=(4, 4), paired=True),
}


def with_faults(simulation: LcmsSimulation):
    """The experiment, with `FAULTS` planted."""
    experiment = simulate_lcms(simulation)
    runs = {run.name: run for run in experiment.runs}
    weak, shifted, cut = (runs[f"control_{number}"] for number in (1, 2, 3))
    times_s = np.repeat(cut.rt_s, np.diff(cut.offsets)) / simulation.gradient_s

    def other(**changes) -> Run:
        return simulate_lcms(simulation.model_copy(update={"replicates": 1, **changes})).runs[1]

    runs |= {
        "control_1": _only(
            replace(weak, intensity=weak.intensity / 5), weak.intensity > 5 * weak.intensity.min()
        ),
        "control_2": replace(shifted, mz=shifted.mz * (1 + 25e-6)),
        "control_3": _only(cut, abs(times_s - 0.5) > 0.1),
        "treated_1": other(peak_width_s=2 * simulation.peak_width_s),
        "treated_2": other(seed=simulation.seed + 1000),
        "control_4": runs["treated_4"],
        "treated_4": runs["control_4"],
    }
    return replace(experiment, runs=tuple(replace(run, name=name) for name, run in runs.items()))


def _only(run: Run, kept: np.ndarray) -> Run:
    offsets = np.searchsorted(np.flatnonzero(kept), run.offsets)
    return replace(run, mz=run.mz[kept], intensity=run.intensity[kept], offsets=offsets)


def reasons_of(tables, manifest) -> dict[str, str]:
    material = Material(manifest, tables, Settings())
    flagged = flag_outliers(material, measure_runs(material), measure_samples(material))
    return {one.name: " ".join(one.reasons) for one in flagged}


def judge_experiment(experiment, folder: Path) -> dict[str, str]:
    paths = write_experiment(experiment, folder / "in")
    analysis = run_analysis(paths, folder / "out", design=folder / "in" / "design.tsv", workers=1)
    return reasons_of(analysis.tables, analysis.manifest)


def judge_matrix(logs: np.ndarray, design: pl.DataFrame) -> dict[str, str]:
    values, ids = np.exp2(logs), pl.Series("id", range(len(logs)))
    statistics = Statistics(design, Settings(), False, SILENT)
    _, tables = statistics.normalise(Rows("rows", ids, pl.DataFrame()), values)
    normalised = with_samples(ids.to_frame(), design["sample"].to_list(), values)
    return reasons_of(tables | {"design": design, "normalised": normalised}, {"command": "compare"})


def swapped(logs: np.ndarray, one: int, other: int) -> np.ndarray:
    logs = logs.copy()
    logs[:, [one, other]] = logs[:, [other, one]]
    return logs


def spectra(experiments: int) -> list[tuple]:
    found, blamed, sound = Counter(), 0, 0
    for seed in range(1, experiments + 1):
        simulation = SIMULATION.model_copy(update={"seed": seed})
        with tempfile.TemporaryDirectory() as folder:
            reasons = judge_experiment(with_faults(simulation), Path(folder))
        found.update(
            fault for run, (fault, words) in FAULTS.items() if words in reasons.get(run, "")
        )
        wrongly = {run: text for run, text in reasons.items() if run not in FAULTS}
        sound += 2 * simulation.replicates - len(FAULTS)
        for instrument in ("ft", "tof"):
            clean = simulation.model_copy(update={"replicates": 3, "instrument": instrument})
            with tempfile.TemporaryDirectory() as folder:
                reasons = judge_experiment(simulate_lcms(clean), Path(folder))
            wrongly |= {f"{instrument} {run}": text for run, text in reasons.items()}
            sound += 6
        blamed += len(wrongly)
    missed = [
        (f"Among these, {fault}", f"{found[fault]} of {experiments}", "")
        for fault, _ in FAULTS.values()
        if found[fault] < experiments
    ]
    named = f"{found.total()} of {experiments * len(FAULTS)}"
    return [("Simulated spectra", named, f"{blamed} of {sound}"), *missed]


def matrices(count: int) -> list[tuple]:
    cases = SOUND_MATRICES.values()
    blamed = sum(
        len(judge_matrix(*case.draw(2000, seed)[:2])) for case in cases for seed in range(count)
    )
    sound, noisy, swaps = count * sum(sum(case.sizes) for case in cases), 0, 0
    for seed in range(count):
        logs, design, _ = Case(bad_sample=3).draw(2000, seed)
        noisy += list(judge_matrix(logs, design)) == [design["sample"][0]]
        logs, design, _ = Case().draw(2000, seed)
        swaps += set(judge_matrix(swapped(logs, 0, 3), design)) == set(design["sample"][[0, 3]])
    return [
        ("Simulated matrices, thrice the noise", f"{noisy} of {count}", ""),
        ("Simulated matrices, a swap", f"{swaps} of {count}", ""),
        (f"Simulated matrices, {len(cases)} sound designs", "", f"{blamed} of {sound:,}"),
    ]


def public(folder: Path) -> list[tuple]:
    rows, titles = [], {"ionstar": "IonStar", "ups-in-yeast": "UPS1 in yeast"}
    sets = {
        "ionstar": ("peptides.txt.gz", "Intensity ", lambda name: name.split("_")[5]),
        "ups-in-yeast": ("proteinGroups.txt.gz", "LFQ intensity ", lambda name: name.split("_")[0]),
    }
    for name, (file, prefix, condition_of) in sets.items():
        read = pl.read_csv(
            folder / name / file, separator="\t", infer_schema=False, quote_char=None
        )
        runs = [column.removeprefix(prefix) for column in read.columns if column.startswith(prefix)]
        values = read.select(prefix + run for run in runs).cast(pl.Float64).to_numpy()
        logs = np.log2(np.where(values > 0, values, np.nan))
        conditions = list(map(condition_of, runs))
        design = plain_design(runs).with_columns(condition=pl.Series(conditions))
        given = judge_matrix(logs, design)
        rows.append((f"{titles[name]}, as it is", "", f"{len(given)} of {len(runs)}"))
        firsts = [conditions.index(condition) for condition in sorted(set(conditions))]
        pairs = [(one, other) for one in firsts for other in firsts if one < other]
        told = wrongly = 0
        for pair in pairs:
            reasons = judge_matrix(swapped(logs, *pair), design)
            named = {run for run, text in reasons.items() if SWAPPED in text}
            told += bool(named & {runs[place] for place in pair})
            wrongly += len(named - {runs[place] for place in pair})
        what = f"{titles[name]}, swaps between levels"
        rows.append((what, f"{told} of {len(pairs)}", f"{wrongly} called swapped"))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--experiments", type=int, default=3)
    parser.add_argument("--matrices", type=int, default=20)
    given = parser.parse_args()
    require_data()
    rows = [*spectra(given.experiments), *matrices(given.matrices), *public(DATA / "tables")]
    columns = dict.fromkeys(("Data and fault", "Named", "Sound ones blamed"), "")
    table("Faults named, and false alarms", columns, rows)


if __name__ == "__main__":
    main()
