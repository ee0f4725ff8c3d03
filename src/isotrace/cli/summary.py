"""The last lines of `isotrace run`: what was found, and where it is."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from isotrace.cli.compare import describe_tests
from isotrace.cli.console import Console


def sum_up(manifest: Mapping[str, Any], folder: Path, console: Console) -> None:
    for line in _counts(manifest):
        console.note(line)
    table = "ratios.tsv" if _count_pairs(manifest) else "matrix.tsv"
    console.note(f"Done: {_size(manifest)}. The table is {folder / table}")
    if manifest["set_aside"]:
        console.note(f"Not in these results: {', '.join(manifest['set_aside'])}.")
    if count := _unusable_spectra(manifest):
        console.note(f"{count} of the spectra could not be used. See {folder / 'fractions.tsv'}")
    point_to_report(manifest, folder, console)


def point_to_report(manifest: Mapping[str, Any], folder: Path, console: Console) -> None:
    console.tell_verdict(manifest)
    if "report.html" in manifest["files"]:
        console.note(f"For the figures, open {folder / 'report.html'}")


def is_partial(manifest: Mapping[str, Any]) -> bool:
    return bool(manifest["set_aside"] or _unusable_spectra(manifest))


def _unusable_spectra(manifest: Mapping[str, Any]) -> int:
    records = manifest["runs"].values()
    return sum(record.get("spectra", {}).get("unusable_spectra", 0) for record in records)


def _counts(manifest: Mapping[str, Any]) -> Iterator[str]:
    if manifest["inputs"]["ids"]:
        peptides, cells = (manifest["transfer"][key] for key in ("peptides", "transferred"))
        if "ratios" not in manifest:
            yield f"{peptides:,} peptides are named; {cells:,} cells by transfer"
        elif with_ratio := manifest["ratios"]["peptides"]:
            yield f"{with_ratio:,} peptides have a ratio; {cells:,} peaks are named by transfer"
        else:
            yield "No identified peptide has a ratio. The reasons are in no_ratio.tsv"
    for key, channel in (("comparison", ""), ("comparison_medium", "Medium channel: ")):
        for level, tests in manifest.get(key, {}).get("tests", {}).items():
            yield from (channel + line for line in describe_tests(tests, level))
    if "targets" in manifest:
        count = manifest["targets"]["targets"]
        yield (
            f"Targets to sequence: {count:,}, in targets.csv" if count else "No targets to sequence"
        )


def _size(manifest: Mapping[str, Any]) -> str:
    runs, matching = len(manifest["runs"]), manifest["matching"]
    if "ratios" in manifest:
        pairs = _count_pairs(manifest)
        return f"{pairs:,} pair{'s' * (pairs != 1)}" + (f" in {runs} runs" if runs > 1 else "")
    everywhere = "both runs" if runs == 2 else f"all {runs} runs"
    complete = f", {matching['complete_ions']:,} of them in {everywhere}" if runs > 1 else ""
    return f"{matching['ions']:,} ions{complete}"


def _count_pairs(manifest: Mapping[str, Any]) -> int:
    """The count in `ratios` includes lone peptides that have only a bound."""
    records = manifest["runs"].values()
    return sum(own["pairs"] for record in records for own in record.get("pairs", {}).values())
