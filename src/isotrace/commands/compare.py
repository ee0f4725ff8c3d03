"""Statistics on a matrix from any source: merge runs, normalise, measure agreement, test."""

import json
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.outcome import Outcome
from isotrace.core.progress import SILENT, Reporter
from isotrace.core.settings import Settings
from isotrace.core.version import __version__
from isotrace.formats.atomic import write_bytes
from isotrace.formats.matrices import MatrixFile, read_matrix
from isotrace.formats.paths import prepare_table, refuse_overwriting
from isotrace.formats.results import REPORT, HeldResults
from isotrace.formats.tables.writer import write_table
from isotrace.pipeline.matrix_statistics import Rows, Statistics
from isotrace.pipeline.own_matrix import unknown_in_own
from isotrace.report.page import draw_report, judge_results
from isotrace.stats.agreement import Agreement
from isotrace.stats.design import find_contrasts, find_replicates
from isotrace.stats.design_checks import check_design, without_condition
from isotrace.stats.samples import Matrix, combine_runs, sample_names, with_samples

BESIDE = ("samples", "agreement", "overlap", "peptides", "proteins", "protein_quantities")
DEFAULTS = Settings()


@dataclass(frozen=True, eq=False)
class Comparison:
    differential: pl.DataFrame
    beside: dict[str, pl.DataFrame]  # those of `BESIDE` that the matrix allows
    design: pl.DataFrame
    values: Matrix  # normalised, one column per sample
    agreement: Agreement
    summary: dict[str, Any]
    settings: Settings = DEFAULTS

    @property
    def warnings(self) -> list[str]:
        """Every problem, the worst first."""
        return list(self.summary["warnings"])

    @property
    def verdict(self) -> dict[str, Any]:
        return dict(self.summary["verdict"])


def compare_file(
    matrix: str | PathLike[str],
    design: str | PathLike[str],
    settings: Settings = DEFAULTS,
    reporter: Reporter = SILENT,
    *,
    scale: str | None = None,
    quantity: str | None = None,
    ratios: bool = False,
    keep_contaminants: bool = False,
    proteins: bool = True,
) -> Comparison:
    """What `isotrace compare` computes. The keywords are its options."""
    given = read_matrix(
        matrix,
        design,
        scale=scale,
        quantity=quantity,
        ratios=ratios,
        keep_contaminants=keep_contaminants,
    )
    early = list(dict.fromkeys(given.warnings + _check(given, settings, design)))
    for note in given.notes:
        reporter.note(note)
    samples, ratios = sample_names(given.design), given.ratios
    values = combine_runs(given.values, given.design["run"].to_list(), given.design, ratios=ratios)
    statistics = Statistics(given.design, settings, ratios, reporter)
    unknown = unknown_in_own(Path(matrix), given, values)
    statistics.warnings += unknown.warnings
    rows = Rows("rows", given.ids, given.annotations, given.support, unknown.value)
    agreed, beside = statistics.normalise(rows, values)
    differential = statistics.test(rows, values)
    summary = {"ratios": ratios, "samples": beside["samples"].to_dicts()}
    levels, counts = statistics.combine(rows, values) if proteins else ({}, {})
    if counts.get("proteins"):
        summary["proteins"] = counts
        if not given.annotations["peptide"].drop_nulls().is_duplicated().any():
            del levels["peptides"]  # They are the rows.
        beside |= {name: statistics.test_level(name, level) for name, level in levels.items()}
        beside["protein_quantities"] = levels["proteins"].table(samples)
    summary |= {
        "agreement": agreed.conditions.to_dicts(),
        "tests": statistics.tests,
        "notes": given.notes,
        "warnings": list(dict.fromkeys(early + statistics.warnings)),
        "settings": settings.model_dump(mode="json", include={"compare", "proteins"}),
    }
    head = {"version": __version__, "matrix": Path(matrix).name, "design": Path(design).name}
    found = Comparison(differential, beside, given.design, values, agreed, head | summary, settings)
    found.summary.update(judge_results(_results(found)).verdict.summary)
    for warning in found.warnings:
        reporter.warn(warning)
    return found


def prepare_comparison(output: Path, inputs: list[Path]) -> None:
    prepare_table(output, inputs)
    tables = (_beside(output, name) for name in BESIDE)
    refuse_overwriting([_summary_path(output), report_path(output), *tables], inputs)


def write_comparison(
    comparison: Comparison, output: str | PathLike[str], reporter: Reporter = SILENT
) -> None:
    """`differential.tsv`, and beside it `differential_samples.tsv` and the others."""
    output = Path(output)
    earlier = _earlier_files(output)
    write_table(comparison.differential, output)
    for name in BESIDE:
        path = _beside(output, name)
        if name in comparison.beside:
            write_table(comparison.beside[name], path)
        elif path.name in earlier:
            with suppress(OSError):
                path.unlink()  # it would pass for a part of this result
    files = [output.name, *(_beside(output, name).name for name in comparison.beside)]
    report = _report(comparison)
    write_bytes(report.value, report_path(output))
    files.append(report_path(output).name)
    for warning in report.warnings:
        reporter.warn(warning)
    text = json.dumps(comparison.summary | {"files": files}, indent=2, allow_nan=False)
    write_bytes(text.encode() + b"\n", _summary_path(output))


def report_path(output: Path) -> Path:
    return output.with_name(f"{output.stem}_{REPORT}")


def _report(comparison: Comparison) -> Outcome[bytes]:
    return draw_report(_results(comparison))


def _results(comparison: Comparison) -> HeldResults:
    summary, design, beside = comparison.summary, comparison.design, comparison.beside
    ids = comparison.differential.select("id").head(len(comparison.values))
    tables = {
        "design": design,
        "samples": beside["samples"],
        "normalised": with_samples(ids, sample_names(design), comparison.values),
        "differential": comparison.differential,
        **{f"differential_{level}": beside[level] for level in list(summary["tests"])[1:]},
    }
    judged: dict[str, Any] = {
        key: summary[key] for key in ("warnings", "verdict") if key in summary
    }
    manifest = {"command": "compare", "comparison": summary, **judged}
    return HeldResults(manifest, tables, comparison.settings)


def _check(given: MatrixFile, settings: Settings, source: str | PathLike[str]) -> list[str]:
    """As for runs, except that the matrix may have more columns, and there must be a contrast."""
    listed = set(given.design["run"])
    runs = [run for run in given.runs if run in listed] if listed <= set(given.runs) else given.runs
    warnings = check_design(given.design, runs, settings.compare, source, ratios=given.ratios)
    conditions = find_replicates(given.design).conditions
    if not find_contrasts(conditions, settings.compare, ratios=given.ratios):
        raise InputError(
            source,
            f"the design has {'only one condition' if conditions else 'no conditions'}, so there "
            f"is nothing to compare.{without_condition(given.design)}".removesuffix("."),
            "Name two or more in a column `condition`; if the values are ratios, give --ratios",
        )
    return warnings


def _beside(output: Path, name: str) -> Path:
    return output.with_name(f"{output.stem}_{name}{output.suffix}")


def _summary_path(output: Path) -> Path:
    return output.with_name(f"{output.stem}_summary.json")


def _earlier_files(output: Path) -> list[str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return list(json.loads(_summary_path(output).read_bytes())["files"])
    return []
