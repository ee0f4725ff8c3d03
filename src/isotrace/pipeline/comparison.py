"""Statistics on a matrix from any source: merge runs, normalise, measure agreement, test."""

import json
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from isotrace.core.errors import InputError
from isotrace.core.settings import Settings
from isotrace.core.tables import PROTEIN_SEPARATOR
from isotrace.core.version import __version__
from isotrace.formats.atomic import write_whole
from isotrace.formats.matrices import MatrixFile, read_matrix
from isotrace.formats.tables import write_table
from isotrace.pipeline.inputs import prepare_table, refuse_overwriting
from isotrace.pipeline.reporter import SILENT, Reporter
from isotrace.stats.agreement import Agreement, agreement
from isotrace.stats.contrasts import find_contrasts
from isotrace.stats.design_checks import check_design
from isotrace.stats.differential import compare_matrix
from isotrace.stats.normalisation import normalise
from isotrace.stats.proteins import combine_ions
from isotrace.stats.replicates import find_replicates
from isotrace.stats.samples import Matrix, combine_runs, sample_names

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
    warnings: list[str] = []

    def warn(messages: list[str]) -> None:
        for message in (message for message in messages if message not in warnings):
            warnings.append(message)
            reporter.warn(message)

    doubts = _check(given, settings, design)
    for note in given.notes:
        reporter.note(note)
    warn(given.warnings + doubts)
    samples, ratios = sample_names(given.design), given.ratios
    values = combine_runs(given.values, given.design["run"].to_list(), given.design, ratios=ratios)
    with reporter.step("Normalising"):
        names = _protein_names(given) if settings.compare.reference_proteins else None
        scaling = normalise(values, samples, settings.compare, names, ratios=ratios)
        values *= scaling.factors
        agreed = agreement(values, given.design)
    warn(scaling.warnings)
    tests: dict[str, Any] = {}

    def test(level: str, ids: pl.Series, values: Matrix, support: Any) -> pl.DataFrame:
        with reporter.step(f"Testing {level}") as progress:
            found = compare_matrix(
                ids,
                values,
                given.design,
                settings.compare,
                ratios=ratios,
                support=support,
                progress=progress,
            )
        warn(
            [
                text if level == "rows" else f"For {level}, {text}"
                for text in found.warnings
                if text not in warnings
            ]
        )
        tests[level] = found.summary
        return found.table

    differential = _annotated(test("rows", given.ids, values, given.support), given.annotations)
    beside = {
        "samples": agreed.samples.with_columns(scaling.table["factor"]),
        "agreement": agreed.conditions,
        "overlap": agreed.pairs,
    }
    summary = {"ratios": ratios, "samples": beside["samples"].to_dicts()}
    if proteins and _has_peptides(given.annotations):
        with reporter.step("Combining peptides into proteins"):
            forms, groups = (given.annotations[name].to_list() for name in ("peptide", "protein"))
            combined = combine_ions(forms, groups, values, settings.proteins, ratios=ratios)
        summary["proteins"] = combined.summary
        levels = {"proteins": combined.proteins}
        if given.annotations["peptide"].drop_nulls().is_duplicated().any():
            levels = {"peptides": combined.peptides} | levels
        for name, level in levels.items():
            found = test(name, level.rows[:, 0], level.values, level.rows["ions"].to_numpy())
            beside[name] = _annotated(found, level.rows[:, 1:])
        taken = combined.proteins.rows.columns
        headings = [f"{name} (sample)" if name in taken else name for name in samples]
        beside["protein_quantities"] = combined.proteins.table(headings)
    summary |= {
        "agreement": agreed.conditions.to_dicts(),
        "tests": tests,
        "notes": given.notes,
        "warnings": warnings,
        "settings": settings.model_dump(mode="json", include={"compare", "proteins"}),
    }
    head = {"version": __version__, "matrix": Path(matrix).name, "design": Path(design).name}
    return Comparison(differential, beside, given.design, values, agreed, head | summary)


def prepare_comparison(output: Path, inputs: list[Path]) -> None:
    prepare_table(output, inputs)
    refuse_overwriting([_summary_path(output), *(_beside(output, name) for name in BESIDE)], inputs)


def write_comparison(comparison: Comparison, output: str | PathLike[str]) -> None:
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
    with write_whole(_summary_path(output)) as handle:
        text = json.dumps(comparison.summary | {"files": files}, indent=2, allow_nan=False)
        handle.write(text.encode() + b"\n")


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
            "is nothing to compare",
            "Name two or more in a column `condition`; if the values are ratios, give --ratios",
        )
    return warnings


def _protein_names(given: MatrixFile) -> pl.Series:
    """Everything by which a user may know a row's protein."""
    names = given.ids
    for column in ("protein", "gene"):
        if column in given.annotations.columns:
            names = given.annotations[column].fill_null("") + PROTEIN_SEPARATOR + names
    return names


def _has_peptides(annotations: pl.DataFrame) -> bool:
    if not {"peptide", "protein"} <= set(annotations.columns):
        return False
    return bool(annotations.select("peptide", "protein").drop_nulls().height)


def _annotated(table: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """The table of results, with what is known of each row unless that is just its id."""
    ids = table["id"].head(len(rows))
    telling = [one for one in rows if one.count() and not one.equals(ids, check_dtypes=False)]
    return table.hstack([one.gather(np.arange(len(table)) % len(rows)) for one in telling])


def _beside(output: Path, name: str) -> Path:
    return output.with_name(f"{output.stem}_{name}{output.suffix}")


def _summary_path(output: Path) -> Path:
    return output.with_name(f"{output.stem}_summary.json")


def _earlier_files(output: Path) -> list[str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return list(json.loads(_summary_path(output).read_bytes())["files"])
    return []
