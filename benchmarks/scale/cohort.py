"""The time and memory that a cohort takes from cached features to statistics, tables and report.

The cache of a result folder is filled with simulated runs of two conditions, and then the real
`isotrace run --design` is timed in a process of its own. The input files are placeholders, so with
`--identified` nothing is extracted from spectra. 500 runs need about 12 GB of disk.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common.printing import table
from benchmarks.common.programs import ISOTRACE
from benchmarks.common.timing import COST_COLUMNS, Cost, time_command
from isotrace import Settings
from isotrace.core.outcome import Outcome
from isotrace.core.progress import SILENT
from isotrace.core.tables.features import BY_BOTH, QUALITY, WRONG_MONOISOTOPE
from isotrace.pipeline.batch import Batch
from isotrace.pipeline.lcms.detection import MAP_MASSES, MAP_TIMES, MAPS, TIC, TIC_POINTS, Overview
from isotrace.pipeline.request import study_of_spectra
from isotrace.pipeline.runner import advancing
from isotrace.pipeline.store.cache import Cache
from isotrace.pipeline.store.file_states import CACHE
from isotrace.pipeline.study import Work
from isotrace.quality.summary import summarise

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from match.feature_tables import PROTON, measure, sample

SEEN_SHARE, OWN_SHARE = 0.8, 0.1
CHANGED_EVERY, PEPTIDES_PER_PROTEIN = 20, 8
SPAN_S = 4200.0
CHANNEL = {
    "spectra": "centroid",
    "first_rt_s": 0.0,
    "last_rt_s": SPAN_S,
    "tolerance_ppm": 5.0,
    "denoising": {"method": "off"},
}
RESIDUES = np.array(list("GASPVTLNDQKEHFRY"))


class Cohort:
    """Stands in for the executor: it makes up each run's stages, as heavy as real ones."""

    def __init__(self, features: int, identified: float) -> None:
        self._own = round(features * OWN_SHARE / SEEN_SHARE)
        self._common = sample(round(features * (1 - OWN_SHARE) / SEEN_SHARE))
        self._identified, self.identifications = identified, []
        if identified:
            self._common = as_peptides(self._common)

    def map(self, work, tasks, *_):
        for name, task in tasks.items():
            number = int(name.removeprefix("run"))
            rng = np.random.default_rng(number)
            features = self._features(name, number, rng)
            verdicts = verdicts_of(features, rng)
            record = {"features": len(features), "channels": {"positive": CHANNEL}}
            how = task.needed["reference"], task.settings.quality
            judged = {"quality": summarise(features.hstack(verdicts), *how)}
            detected = Outcome(None, record, (), {"features": features, **overview_of(name, rng)})
            quality = Outcome(None, judged, (), {"verdicts": verdicts})
            yield name, {"detect": detected, "quality": quality}

    def _features(self, name: str, number: int, rng: np.random.Generator) -> pl.DataFrame:
        fold = pl.when(pl.col("feature") % CHANGED_EVERY == 0).then(2.0 ** (number % 2))
        analytes = [
            self._common.with_columns(pl.col("intensity") * fold.otherwise(1.0)),
            sample(self._own, seed=number + 1),
        ]
        seen = measure(
            pl.concat(analytes, how="diagonal"),
            name,
            number,
            warp=lambda rt_s: rt_s + 30 * np.sin(rt_s / 600 + number),
            share=SEEN_SHARE,
            ppm=1.5,
        )
        if self._identified:
            named = seen.select("run", "feature", "rt_s").filter(
                rng.random(len(seen)) < self._identified
            )
            known = self._common.select("feature", "peptide", "charge", "protein")
            named = named.join(known, on="feature", maintain_order="left").drop("feature")
            self.identifications.append(named.with_columns(q_value=0.001))
        size = len(seen)
        return seen.sort("mz").with_columns(
            feature=np.arange(1, size + 1),
            mass=(pl.col("mz") - PROTON) * pl.col("charge"),
            q_value=rng.uniform(0, 0.01, size),
            score=rng.exponential(10, size),
            isotopes=rng.integers(2, 7, size),
            scans=rng.integers(5, 60, size),
            fwhm_s=12 * rng.lognormal(0, 0.1, size),
        )


def as_peptides(analytes: pl.DataFrame) -> pl.DataFrame:
    """Each gets a sequence, with a modification that makes up its mass."""
    from pyteomics.mass import fast_mass

    rng, peptides = np.random.default_rng(0), []
    for mz, charge in analytes.select("mz", "charge").iter_rows():
        mass = (mz - PROTON) * charge
        sequence = "".join(rng.choice(RESIDUES, max(int(mass / 120), 5)))
        peptides.append(f"{sequence}[{mass - fast_mass(sequence):+.5f}]")
    protein = pl.format("P{}", pl.col("feature") // PEPTIDES_PER_PROTEIN)
    return analytes.with_columns(peptide=pl.Series(peptides), protein=protein)


def verdicts_of(features: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    size, wrong = len(features), pl.col("p_wrong") > 0.5
    verdicts = features.with_columns(
        mass_deviance=rng.exponential(0.005, size),
        isotope_deviance=rng.exponential(0.1, size),
        isotope_p=rng.random(size),
        p_wrong=rng.random(size) ** 20,
    ).with_columns(
        low_confidence=wrong,
        likely_cause=pl.when(wrong).then(pl.lit(WRONG_MONOISOTOPE)),
        corrected_mz=pl.when(wrong).then(pl.col("mz") - 1 / pl.col("charge")),
        corrected_charge=pl.when(wrong).then("charge"),
        corrected_mass=pl.when(wrong).then(pl.col("mass") - 1),
        mass_decimal=pl.col("mass") % 1,
        isotope_template=pl.lit("averagine"),
        judged_by=pl.lit(BY_BOTH),
        qc_note=None,
    )
    return verdicts.select(QUALITY.names()).cast(QUALITY)


def overview_of(name: str, rng: np.random.Generator) -> dict[str, pl.DataFrame]:
    own = {"run": name, "channel": "positive"}
    tic = {"rt_s": np.linspace(0, SPAN_S, TIC_POINTS), "tic": rng.lognormal(20, 0.1, TIC_POINTS)}
    tables = {TIC: pl.DataFrame(own | tic)}
    empty = Overview(name).tables
    levels = [rng.bytes(MAP_TIMES * MAP_MASSES)]
    ranges = {"low_mz": 300.0, "high_mz": 1500.0, "low_log10": 3.0, "high_log10": 9.0}
    times = {"rt_s": [np.linspace(0, SPAN_S, MAP_TIMES).tolist()]}
    maps = own | times | ranges | {"levels_before": levels, "levels_after": levels}
    tables[MAPS] = pl.DataFrame(maps)
    return {kind: rows.cast(empty[kind].schema) for kind, rows in tables.items()}


def prepare(folder: Path, runs: int, features: int, identified: float) -> None:
    """Placeholders for the inputs, their design, and a result folder that has them cached."""
    (folder / "results" / CACHE).mkdir(parents=True, exist_ok=True)
    paths = {f"run{number:04}": folder / f"run{number:04}.mzML" for number in range(runs)}
    for name, path in paths.items():
        path.write_text(name, "ascii")
    conditions = [("control", "treated")[number % 2] for number in range(runs)]
    design = pl.DataFrame({"run": list(paths), "condition": conditions})
    design.write_csv(folder / "design.tsv", separator="\t")
    cohort, results = Cohort(features, identified), folder / "results"
    study = study_of_spectra(paths.values(), results, Settings())
    batch = Batch(study, Cache(results), cohort, SILENT)
    batch.take_checksums({"fasta": []}, 1)
    list(advancing(study, None, "quality", Work(), batch))
    if cohort.identifications:
        pl.concat(cohort.identifications).write_csv(folder / "ids.tsv", separator="\t")
    (folder / "results" / "manifest.json").unlink(missing_ok=True)


def time_analysis(folder: Path, identified: bool, workers: int | None) -> Cost:
    command = [*ISOTRACE, "run", "run*.mzML", "-o", "results", "--quiet"]
    command += ["--design", "design.tsv", *(["--workers", str(workers)] if workers else [])]
    command += ["--ids", "ids.tsv", "--set", "transfer.extract=false"] * identified
    return time_command(command, folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, nargs="+", default=[50, 500])
    parser.add_argument("--features", type=int, default=20_000)
    parser.add_argument("--identified", type=float, default=0.0, help="share of the features")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--keep", type=Path, help="a folder in which the results are left")
    asked, costs = parser.parse_args(), {}
    for runs in sorted(asked.runs):
        with tempfile.TemporaryDirectory() as scratch:
            folder = (asked.keep or Path(scratch)) / f"runs-{runs}"
            prepare(folder, runs, asked.features, asked.identified)
            costs[runs] = time_analysis(folder, asked.identified > 0, asked.workers)
    title = f"Simulated runs of {asked.features:,} features, {asked.identified:.0%} identified"
    table(title, {"Runs": ""} | COST_COLUMNS, [(runs, *cost) for runs, cost in costs.items()])


if __name__ == "__main__":
    main()
