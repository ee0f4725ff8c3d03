"""Statistics on a matrix from any source: merge runs, normalise, measure agreement, test."""

import json
import re
from dataclasses import dataclass
from functools import partial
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
from isotrace.formats.outputs import Writer, refuse_foreign, replace_all
from isotrace.formats.paths import prepare_table, refuse_overwriting
from isotrace.formats.results import REPORT, HeldResults, read_json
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
    always = [output, _summary_path(output), report_path(output)]
    refuse_overwriting([*always, *(_beside(output, name) for name in BESIDE)], inputs)
    refuse_foreign(always, lambda path: path.name in _earlier_files(output))


def write_comparison(
    comparison: Comparison, output: str | PathLike[str], reporter: Reporter = SILENT
) -> None:
    """`differential.tsv`, and beside it `differential_samples.tsv` and the others; all or none."""
    output, report = Path(output), _report(comparison)
    tables = {_beside(output, name): table for name, table in comparison.beside.items()}
    writers: dict[Path, Writer] = {
        path: partial(write_table, table)
        for path, table in ({output: comparison.differential} | tables).items()
    }
    writers[report_path(output)] = partial(write_bytes, report.value)
    earlier = _earlier_files(output)
    # What has no successor would pass for a part of this result, unless it is in another format.
    left = sorted({output.with_name(name) for name in earlier} - {*writers, _summary_path(output)})
    obsolete = [path for path in left if path.suffix == output.suffix]
    summary = comparison.summary | {"files": [path.name for path in writers]}
    if others := [path.name for path in left if path not in obsolete and path.exists()]:
        summary["earlier_files"] = others
    text = json.dumps(summary, indent=2, allow_nan=False) + "\n"
    writers[_summary_path(output)] = partial(write_bytes, text.encode())
    replace_all(writers, lambda path: path.name in earlier, obsolete)
    for warning in report.warnings:
        reporter.warn(warning)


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
    """The files of the comparisons that were written under this name."""
    summary = read_json(path := _summary_path(output))
    lists = [summary.get(key) for key in ("files", "earlier_files")]
    if not {"version", "matrix", "tests"} <= summary.keys():
        return []
    names = [str(name) for one in lists if isinstance(one, list) for name in one]
    ours = rf"{re.escape(output.stem)}(_({'|'.join(BESIDE)}|report))?(\.\w+)?"
    return [path.name, *(name for name in names if re.fullmatch(ours, name))]
