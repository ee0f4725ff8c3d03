"""The last lines of `isotrace run`: what was found, and where it is."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from isotrace.cli.compare import describe_tests
from isotrace.cli.console import Console


def sum_up(manifest: Mapping[str, Any], folder: Path, console: Console) -> None:
    runs, matching = len(manifest["runs"]), manifest["matching"]
    if manifest["inputs"]["ids"]:
        peptides = manifest.get("ratios", manifest["transfer"])["peptides"]
        transferred = manifest["transfer"]["transferred"]
        console.note(f"{peptides:,} peptides are named; {transferred:,} cells by transfer")
    for level, tests in manifest.get("comparison", {}).get("tests", {}).items():
        for line in describe_tests(tests, level):
            console.note(line)
    if "targets" in manifest:
        console.note(f"{manifest['targets']['targets']:,} targets to sequence are in targets.csv")
    complete = f", {matching['complete_ions']:,} of them in all {runs} runs" if runs > 1 else ""
    table = "ratios.tsv" if "ratios" in manifest else "matrix.tsv"
    console.note(f"Done: {matching['ions']:,} ions{complete}. See {folder / table}")
    if manifest["set_aside"]:
        console.warn(f"Not in these results: {', '.join(manifest['set_aside'])}.")
    if count := unusable_spectra(manifest):
        console.warn(f"{count} of the spectra could not be used. See {folder / 'fractions.tsv'}")


def is_partial(manifest: Mapping[str, Any]) -> bool:
    return bool(manifest["set_aside"] or unusable_spectra(manifest))


def unusable_spectra(manifest: Mapping[str, Any]) -> int:
    records = manifest["runs"].values()
    return sum(record.get("spectra", {}).get("unusable_spectra", 0) for record in records)
