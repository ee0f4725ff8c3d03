"""Quality control on public runs with corrupted features, and on simulated runs with known truth.

usage: quality_accuracy.py [PEER...] [--keep FOLDER]
Feature tables in FOLDER are used again, which spares running the peers twice.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common.data import (
    DATA,
    FINDERS,
    YEAST,
    output_of,
    require_data,
    require_finders,
    tool,
    unzip,
)
from benchmarks.common.printing import aim, table
from benchmarks.features.simulated import KINDS, judge_features, simulate_run
from isotrace.chemistry.masses import CARBON_13_STEP
from isotrace.core.progress import no_progress
from isotrace.core.settings import DetectSettings, QualitySettings, Settings
from isotrace.detect.lcms.features import find_features
from isotrace.detect.lcms.prepared import prepare_run
from isotrace.pipeline.lcms.detection import detect_prepared, prepare_file
from isotrace.pipeline.mass_reference import load_reference
from isotrace.pipeline.quality import judge_run, ms2_verdicts

INTACT, CHARGE, MONOISOTOPE = "intact", "charge", "monoisotope"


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


SETS = {
    "FT": [DATA / "lcms" / "ft-two-runs" / f"{name}.mzML.gz" for name in ("S_1", "S_10")],
    "Yeast": [YEAST],
}
DEFAULT, PUBLISHED = Settings(), Settings(quality=QualitySettings(method="published"))
SEEDS = (11, 12, 13)
EDGES = (0.02, 0.1, 0.5, 0.9)


def features_of(finder, source, ready, folder):
    if finder == "isotrace":
        return detect_prepared(ready, DEFAULT, 1).features
    path = folder / f"{ready.name}.{finder}.tsv"
    if not path.exists():
        output_of(tool("peer_features", finder, unzip(source, folder), path))
    return pl.read_csv(path, separator="\t").with_columns(run=pl.lit(ready.name))


def measure(finder, runs, folder, yeast, built_in):
    """The counts of each method on corrupted tables, and the untouched tables as judged."""
    counts, tables = {"default": Counter(), "published": Counter()}, []
    for source, ready in runs.items():
        features = features_of(finder, source, ready, folder)
        ids = pl.read_csv(source.parent / "ids.tsv", separator="\t").with_columns(decoy=False)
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
    rows = [
        (
            *key,
            len(judged),
            (judged["mass_deviance"] > 0.05).mean(),
            *((judged[name] < 0.05).mean() for name in ("isotope_p", "published_p")),
            judged["isotope_deviance"].median(),
            *(judged[name].mean() for name in ("low_confidence", "p_wrong", "same_mass_flag")),
        )
        for key, (_, judged) in results.items()
    ]
    columns = {"Runs": "", "Tool": "", "Features": ""}
    columns |= shares("Mass Deviance > 0.05", "Isotope p < 0.05", "Published p < 0.05")
    columns |= {"Median Isotope Deviance": ".2f"}
    columns |= shares("`low_confidence`", "Estimated error rate", "Same mass flag without FASTA")
    table("Each tool's own table", columns, rows)
    what = "The same mass flag without a FASTA file, in the worst table"
    aim(what, min(row[-1] for row in rows), ".1%", at_least=0.98)


def corrupted_tables(results):
    rows = []
    for key, (counts, judged) in results.items():
        right = judged.filter("right")
        paper = " / ".join(f"{rate:.0%}" for rate in list(rates(counts["published"]).values())[:3])
        low_p = [(right[name] < 0.05).mean() for name in ("isotope_p", "published_p")]
        rows.append((*key, len(right), *rates(counts["default"]).values(), paper, *low_p))
    columns = {"Runs": "", "Tool": "", "Confirmed": ""}
    columns |= shares("Intact", "Wrong charge", "Wrong monoisotope", "Corrections right")
    columns |= shares("Published: intact / charge / monoisotope", "Isotope p < 0.05", "Published p")
    title = "The shares of confirmed features flagged; the p-values are of the untouched table"
    table(title, columns, rows)
    ft = pl.DataFrame(rows, list(columns), orient="row").filter(Runs="FT")
    for what, worst, limit in (
        ("intact features flagged", ft["Intact"].max(), {"at_most": 0.03}),
        ("wrong charges flagged", ft["Wrong charge"].min(), {"at_least": 0.9}),
        ("wrong monoisotopes flagged", ft["Wrong monoisotope"].min(), {"at_least": 0.85}),
        ("corrections that are right", ft["Corrections right"].min(), {"at_least": 0.8}),
        ("confirmed at isotope p < 0.05, lowest", ft["Isotope p < 0.05"].min(), {"at_least": 0.03}),
        ("confirmed at isotope p < 0.05, highest", ft["Isotope p < 0.05"].max(), {"at_most": 0.08}),
    ):
        aim(f"FT runs, the worst tool's table, {what}", worst, ".1%", **limit)


def estimates_table(results):
    rows = []
    for key, (counts, judged) in results.items():
        own, wrong = counts["default"], judged.filter(ms2="contradicted")["low_confidence"]
        total = own[INTACT] + own[CHARGE] + own[MONOISOTOPE]
        rows.append(
            (*key, 1 - own[INTACT] / total, own["estimated"] / total, len(wrong), wrong.sum())
        )
    columns = {"Runs": "", "Tool": ""} | shares("Corrupted", "Mean `p_wrong`")
    columns |= {"Contradicted by MS2": "", "Of those, flagged": ""}
    table("The estimate for the confirmed features, and the tools' own mistakes", columns, rows)


def public_runs(finders, folder):
    yeast = load_reference(DATA / "fasta" / "yeast_UPS.fasta.gz", DEFAULT)
    built_in, results = load_reference(None, DEFAULT), {}
    for name, sources in SETS.items():
        runs = {source: prepare_file(source, DEFAULT, 1) for source in sources}
        for finder in finders:
            key = name, FINDERS.get(finder, finder)
            results[key] = measure(finder, runs, folder, yeast, built_in)
    own_tables(results)
    corrupted_tables(results)
    estimates_table(results)


def simulated_runs():
    reference, lenient, rows = load_reference(None, DEFAULT), [], []
    for kind in ("FT", "FT, crowded", "TOF", "TOF, crowded", "TOF, profile"):
        experiment = simulate_run(2, **KINDS[kind])
        ready = prepare_run(experiment.runs[0], DEFAULT.detect, 1)
        found = find_features(ready, DetectSettings(q_value=0.1), 1, no_progress).features
        found = judge_features(found, experiment, ppm=20 if "TOF" in kind else 6)
        for cut in (0.01, 0.1):
            kept = found.filter(pl.col("q_value") <= cut)
            judged = judge_run(kept, ready, reference, DEFAULT, 1).table
            right = judged.filter(verdict="right")
            wrong = 1 - len(right) / len(judged), judged["p_wrong"].mean()
            flagged = right["low_confidence"].mean(), (right["isotope_p"] < 0.05).mean()
            rows.append((kind, cut, len(judged), *wrong, *flagged))
        lenient.append(judged)
    columns = {"Simulated run": "", "Highest q-value": "", "Features": ""}
    columns |= shares("Wrong", "Estimated", "Right but flagged", "Right, at isotope p < 0.05")
    table("The true error rate beside the estimated one", columns, rows)
    probability_table(pl.concat(lenient))


def probability_table(judged):
    bins, rows = np.digitize(judged["p_wrong"], EDGES), []
    for number, edge in enumerate((*EDGES, 1)):
        part = judged.filter(bins == number)
        rows.append((edge, len(part), part["p_wrong"].mean(), (part["verdict"] != "right").mean()))
    columns = {"`p_wrong` up to": "", "Features": ""} | shares("Mean `p_wrong`", "Wrong")
    table("The calibration of `p_wrong` in the lenient simulated tables", columns, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", nargs="*")
    parser.add_argument("--keep", type=Path)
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
