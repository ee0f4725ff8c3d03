"""Quality control of corrupted features in public runs, and of the features of simulated runs."""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common.data import (
    FT_RUNS,
    YEAST,
    YEAST_PROTEOME,
    identifications_of,
    require_data,
    unzip,
)
from benchmarks.common.finders import FINDERS, add_finders, finder_command, require_finders
from benchmarks.common.printing import note, slashed, spanned, table
from benchmarks.common.programs import output_of
from benchmarks.features.simulated import KINDS, judge_features, simulate_run
from isotrace import DetectSettings, QualitySettings, Settings
from isotrace.chemistry.masses import CARBON_13_STEP
from isotrace.core.progress import no_progress
from isotrace.detect.lcms.features import find_features
from isotrace.detect.lcms.prepared import prepare_run
from isotrace.pipeline.lcms.detection import detect_prepared, prepare_file
from isotrace.pipeline.mass_reference import load_reference
from isotrace.pipeline.quality import judge_run, ms2_verdicts

INTACT, CHARGE, MONOISOTOPE = "intact", "charge", "monoisotope"
SETS = {"FT": FT_RUNS.values(), "Yeast": [YEAST]}
DEFAULT, PUBLISHED = Settings(), Settings(quality=QualitySettings(method="published"))
SEEDS = (11, 12, 13)
CUTS = (0.01, 0.1)
EDGES = (0.02, 0.1, 0.5, 0.9)


def corrupted(features: pl.DataFrame, right: np.ndarray, seed: int, share=0.2) -> pl.DataFrame:
    """Of the `right` rows, a share gets a charge one off, and as many a monoisotope one off."""
    rng, count = np.random.default_rng(seed), len(features)
    kind = rng.choice([INTACT, CHARGE, MONOISOTOPE], count, p=[1 - 2 * share, share, share])
    kind, side = np.where(right, kind, ""), rng.choice([-1, 1], count)
    mz, charge = features["mz"].to_numpy(), features["charge"].to_numpy()
    return features.with_columns(
        kind=kind,
        true_mz=mz,
        true_charge=charge,
        mz=mz + (kind == MONOISOTOPE) * side * CARBON_13_STEP / charge,
        charge=charge + (kind == CHARGE) * np.where(charge > 1, side, 1),
    )


def tally(judged: pl.DataFrame) -> Counter:
    counts = Counter()
    for kind in (INTACT, CHARGE, MONOISOTOPE):
        flags = judged.filter(kind=kind)["low_confidence"]
        counts.update({kind: len(flags), f"{kind} flagged": flags.sum()})
    counts["estimated"] = judged.filter(pl.col("kind") != "")["p_wrong"].sum()
    proposed = judged.filter(pl.col("kind") != "").drop_nulls("corrected_mz")
    mended = proposed.filter(
        pl.col("corrected_charge") == pl.col("true_charge"),
        (pl.col("corrected_mz") / pl.col("true_mz") - 1).abs() < 10e-6,
    )
    counts.update({"proposed": len(proposed), "mended": len(mended)})
    return counts


def rates(counts: Counter) -> dict[str, float]:
    flagged = {k: counts[f"{k} flagged"] / counts[k] for k in (INTACT, CHARGE, MONOISOTOPE)}
    return flagged | {"corrections": counts["mended"] / max(counts["proposed"], 1)}


def features_of(finder, source, ready, folder):
    if finder == "isotrace":
        return detect_prepared(ready, DEFAULT, 1).features
    path = folder / f"{ready.name}.{finder}.tsv"
    if not path.exists():
        output_of(finder_command(finder, unzip(source, folder), path))
    return pl.read_csv(path, separator="\t").with_columns(run=pl.lit(ready.name))


def measure(finder, runs, folder, yeast, built_in):
    """The counts of each method on corrupted tables, and the untouched tables as judged."""
    counts, tables = {"default": Counter(), "published": Counter()}, []
    for source, ready in runs.items():
        features = features_of(finder, source, ready, folder)
        ids = identifications_of(source).with_columns(decoy=False)
        judged = judge_run(features, ready, yeast, DEFAULT, 1).table
        judged = judged.with_columns(ms2_verdicts(judged, ids, DEFAULT))
        right = (judged["ms2"] == "confirmed").fill_null(False).to_numpy()
        for seed in SEEDS:
            spoiled = corrupted(features, right, seed)
            for name, settings in (("default", DEFAULT), ("published", PUBLISHED)):
                counts[name].update(tally(judge_run(spoiled, ready, yeast, settings, 1).table))
        other = judge_run(features, ready, built_in, DEFAULT, 1).table
        paper = judge_run(features, ready, yeast, PUBLISHED, 1).table
        tables.append(
            judged.with_columns(
                right=right,
                published_p=paper["isotope_p"],
                same_mass_flag=(other["mass_deviance"] > 0.05) == paper["low_confidence"],
            )
        )
    return counts, pl.concat(tables)


def shares(*headings):
    return dict.fromkeys(headings, ".1%")


def own_tables(results):
    rows, tables = [], [judged for _, judged in results.values()]
    for name, judged in zip(results, tables, strict=True):
        flags = judged["mass_deviance"] > 0.05, judged["low_confidence"], judged["p_wrong"]
        wrong = judged.filter(ms2="contradicted")["low_confidence"]
        rows.append((name, *(own.mean() for own in flags), slashed((len(wrong), wrong.sum()))))
    columns = {"Table": ""} | shares("Mass Deviance > 0.05", "`low_confidence`", "Mean `p_wrong`")
    table("Each tool's own table", columns | {"Contradicted by MS2/flagged": ""}, rows)
    same = spanned((judged["same_mass_flag"].mean() for judged in tables), ".1%")
    default, published = (
        spanned(((judged.filter("right")[name] < 0.05).mean() for judged in tables), ".1%")
        for name in ("isotope_p", "published_p")
    )
    note(
        f"Without a FASTA file {same} keep their mass flag. Of confirmed features, {default} have "
        f"an isotope p below 0.05 (published: {published})."
    )


def corrupted_tables(results):
    rows = []
    for name, (counts, judged) in results.items():
        own = counts["default"]
        *flagged, mended = rates(own).values()
        *published, _ = rates(counts["published"]).values()
        total = own[INTACT] + own[CHARGE] + own[MONOISOTOPE]
        wrong = slashed((1 - own[INTACT] / total, own["estimated"] / total), ".1%")
        cells = slashed(flagged, ".1%"), slashed(published, ".0%"), mended, wrong
        rows.append((name, judged["right"].sum(), *cells))
    columns = shares("Default", "Published", "Corrections right", "Corrupted/estimated")
    title = "Flagged among intact features/wrong charges/wrong monoisotopes"
    table(title, {"Table": "", "Confirmed": ""} | columns, rows)


def public_runs(finders, folder):
    yeast = load_reference(YEAST_PROTEOME, DEFAULT)
    built_in, results = load_reference(None, DEFAULT), {}
    for name, sources in SETS.items():
        runs = {source: prepare_file(source, DEFAULT, 1) for source in sources}
        for finder in finders:
            key = f"{name}, {FINDERS.get(finder, finder)}"
            results[key] = measure(finder, runs, folder, yeast, built_in)
    own_tables(results)
    corrupted_tables(results)


def simulated_runs():
    reference, lenient, rows = load_reference(None, DEFAULT), [], []
    for kind in ("FT", "FT, crowded", "TOF", "TOF, crowded", "TOF, profile"):
        experiment = simulate_run(2, **KINDS[kind])
        ready = prepare_run(experiment.runs[0], DEFAULT.detect, 1)
        found = find_features(ready, DetectSettings(q_value=0.1), 1, no_progress).features
        found = judge_features(found, experiment, ppm=20 if "TOF" in kind else 6)
        figures = []
        for cut in CUTS:
            kept = found.filter(pl.col("q_value") <= cut)
            judged = judge_run(kept, ready, reference, DEFAULT, 1).table
            right = judged.filter(verdict="right")
            wrong = 1 - len(right) / len(judged), judged["p_wrong"].mean()
            flagged = right["low_confidence"].mean(), (right["isotope_p"] < 0.05).mean()
            figures.append((*wrong, *flagged))
        rows.append((kind, *(slashed(own, ".1%") for own in zip(*figures, strict=True))))
        lenient.append(judged)
    headings = ("Run", "Wrong", "Estimated", "Right, flagged", "Right, isotope p < 0.05")
    table(f"Simulated runs, cut at q = {slashed(CUTS, '.0%')}", headings, rows)
    probability_table(pl.concat(lenient))


def probability_table(judged):
    bins, rows = np.digitize(judged["p_wrong"], EDGES), []
    for number, edge in enumerate((*EDGES, 1)):
        part = judged.filter(bins == number)
        rows.append((edge, len(part), part["p_wrong"].mean(), (part["verdict"] != "right").mean()))
    columns = {"`p_wrong` up to": "", "Features": ""} | shares("Mean", "Wrong")
    table("Calibration at the lenient cut", columns, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_finders(parser)
    parser.add_argument("--keep", type=Path, help="a folder of the peers' tables, used again")
    given = parser.parse_args()
    require_data()
    require_finders(given.peers)
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        public_runs(["isotrace", *given.peers], folder)
    simulated_runs()


if __name__ == "__main__":
    main()
