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
from feature_truth import KINDS, judge_features, simulate_run
from public_data import DATA, YEAST, output_of, require_data, tool, unzip
from quality_truth import CHARGE, INTACT, MONOISOTOPE, corrupted, rates, tally

from isotrace.core.detect_settings import DetectSettings
from isotrace.core.progress import no_progress
from isotrace.core.quality_settings import QualitySettings
from isotrace.core.settings import Settings
from isotrace.detect.features import find_features
from isotrace.detect.prepared import prepare_run
from isotrace.pipeline.detection import detect_prepared, prepare_file
from isotrace.pipeline.quality import combine_quality, judge_run, load_reference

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
        judged = combine_quality([judged], yeast, DEFAULT, ids).table
        right = (judged["ms2"] == "confirmed").fill_null(False).to_numpy()
        for seed in SEEDS:
            table = corrupted(features, right, seed)
            for name, settings in (("default", DEFAULT), ("published", PUBLISHED)):
                counts[name].update(tally(judge_run(table, ready, yeast, settings, 1).table))
        other = judge_run(features, ready, built_in, DEFAULT, 1).table
        paper = judge_run(features, ready, yeast, PUBLISHED, 1).table
        tables.append(
            judged.with_columns(
                right=right,
                published_p=paper["isotope_p"],
                same_mass_flag=(other["mass_deviance"] > 0.05) == paper["low_confidence"],
                same_flag=other["low_confidence"] == judged["low_confidence"],
            )
        )
    return counts, pl.concat(tables)


def row(*cells):
    print("|", " | ".join(f"{c:.1%}" if isinstance(c, float) else str(c) for c in cells), "|")


def heading(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def public_runs(finders, folder):
    yeast = load_reference(DATA / "fasta" / "yeast_UPS.fasta.gz", DEFAULT)
    built_in, results = load_reference(None, DEFAULT), {}
    for name, sources in SETS.items():
        runs = {source: prepare_file(source, DEFAULT, 1) for source in sources}
        results |= {(name, f): measure(f, runs, folder, yeast, built_in) for f in finders}

    heading(
        *("Runs", "Tool", "Confirmed", "Intact", "Wrong charge", "Wrong monoisotope"),
        *("Corrections right", "Published: intact, charge, monoisotope", "p < 0.05", "Published p"),
    )
    for key, (counts, table) in results.items():
        right = table.filter("right")
        paper = ", ".join(f"{rate:.0%}" for rate in list(rates(counts["published"]).values())[:3])
        low_p = [(right[name] < 0.05).mean() for name in ("isotope_p", "published_p")]
        row(*key, len(right), *rates(counts["default"]).values(), paper, *low_p)

    heading("Runs", "Tool", "Corrupted", "Estimated", "Contradicted by MS2", "Flagged")
    for key, (counts, table) in results.items():
        own, wrong = counts["default"], table.filter(ms2="contradicted")["low_confidence"]
        total = own[INTACT] + own[CHARGE] + own[MONOISOTOPE]
        row(*key, 1 - own[INTACT] / total, own["estimated"] / total, len(wrong), wrong.sum())

    heading(
        *(
            "Runs",
            "Tool",
            "Features",
            "Mass Deviance",
            "Isotope p",
            "Published p",
            "Median distance",
        ),
        *("Low confidence", "Error rate", "Same without FASTA: mass flag", "low confidence"),
    )
    for key, (_, table) in results.items():
        row(
            *key,
            f"{len(table):,}",
            (table["mass_deviance"] > 0.05).mean(),
            *((table[name] < 0.05).mean() for name in ("isotope_p", "published_p")),
            f"{table['isotope_deviance'].median():.2f}",
            *(
                table[n].mean()
                for n in ("low_confidence", "p_wrong", "same_mass_flag", "same_flag")
            ),
        )


def simulated_runs():
    reference, tables = load_reference(None, DEFAULT), []
    heading(
        "Simulated run", "Cut", "Features", "Wrong", "Estimated", "Right but flagged", "p < 0.05"
    )
    for kind in ("FT", "FT, crowded", "TOF", "TOF, crowded", "TOF, profile"):
        experiment = simulate_run(2, **KINDS[kind])
        ready = prepare_run(experiment.runs[0], DEFAULT.detect, 1)
        found = find_features(ready, DetectSettings(q_value=0.1), 1, no_progress).features
        found = judge_features(found, experiment, ppm=20 if "TOF" in kind else 6)
        for cut in (0.01, 0.1):
            kept = found.filter(pl.col("q_value") <= cut)
            table = judge_run(kept, ready, reference, DEFAULT, 1).table
            right = table.filter(verdict="right")
            row(
                *(kind, f"q ≤ {cut}", f"{len(table):,}", 1 - len(right) / len(table)),
                table["p_wrong"].mean(),
                right["low_confidence"].mean(),
                (right["isotope_p"] < 0.05).mean(),
            )
        tables.append(table)
    table = pl.concat(tables)
    heading("`p_wrong` up to", "Features", "Mean `p_wrong`", "Wrong")
    bins = np.digitize(table["p_wrong"], EDGES)
    for number, edge in enumerate((*EDGES, 1)):
        part = table.filter(bins == number)
        wrong = (part["verdict"] != "right").mean()
        row(str(edge), f"{len(part):,}", part["p_wrong"].mean(), wrong)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", nargs="*")
    parser.add_argument("--keep", type=Path)
    given = parser.parse_args()
    simulated_runs()
    require_data()
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        public_runs(["isotrace", *given.peers], folder)


if __name__ == "__main__":
    main()
