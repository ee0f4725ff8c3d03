"""mzTab 1.0.0, a quantification summary. Times are seconds.

An assay is a run, or one label in it. A study variable is a condition, or a sample that has none.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import polars as pl

from isotrace.chemistry.proforma import parse_proforma
from isotrace.core.arrays import Floats
from isotrace.formats.atomic import write_whole
from isotrace.formats.exports.by_label import split_by_label
from isotrace.formats.exports.experiment import MARKS, Experiment, accessions, signed_charge
from isotrace.formats.exports.mztab_metadata import metadata_lines, study_variables
from isotrace.formats.exports.notation import mztab_modifications
from isotrace.formats.tables import guarded
from isotrace.stats.samples import combine_runs, sample_names

Columns = dict[str, pl.Series | None]
"""None is a column that the format demands, and of which we know nothing."""


def write_mztab(experiment: Experiment, path: Path) -> None:
    if experiment.label and experiment.pair_ratios is not None:
        experiment = split_by_label(experiment, experiment.pair_ratios, experiment.label)
    proteins = experiment.proteins
    proteins = None if proteins is None or proteins.is_empty() else proteins
    with write_whole(path) as handle:
        handle.write("".join(metadata_lines(experiment, proteins is not None)).encode())
        if proteins is not None:
            handle.write(_section("PRH", "PRT", _proteins(experiment, proteins)))
        for block, (ions, cells) in enumerate(experiment.blocks()):
            columns = _peptides(experiment, ions, cells)
            handle.write(_section(None if block else "PEH", "PEP", columns))


def _section(header: str | None, prefix: str, columns: Columns) -> bytes:
    known = {name: _shown(column) for name, column in columns.items() if column is not None}
    rows = pl.DataFrame(known)
    nothing = pl.repeat(None, len(rows), dtype=pl.String, eager=True)
    prefixes = pl.repeat(prefix, len(rows), eager=True)
    rows = pl.DataFrame({prefix: prefixes} | {name: known.get(name, nothing) for name in columns})
    text = rows.write_csv(
        separator="\t", include_header=False, null_value="null", quote_style="never"
    )
    return (("\n" + "\t".join([header, *columns]) + "\n" if header else "") + text).encode()


def _shown(column: pl.Series) -> pl.Series:
    column = column.alias("")
    if column.dtype == pl.String:
        return guarded(column.str.replace_all(r"[\t\r\n]", " "))
    return column.cast(pl.Int8) if column.dtype == pl.Boolean else column


def _proteins(experiment: Experiment, proteins: pl.DataFrame) -> Columns:
    design, samples = experiment.design, sample_names(experiment.design)
    values = np.column_stack([proteins.get_column(name).cast(pl.Float64) for name in samples])
    groups = [accessions(group) for group in proteins["protein"]]
    columns: Columns = {
        "accession": pl.Series([group[0] for group in groups]),
        **dict.fromkeys(("description", "taxid", "species", "database", "database_version")),
        "search_engine": None,
        "best_search_engine_score[1]": None,
        "ambiguity_members": pl.Series([",".join(g[1:]) or None for g in groups], dtype=pl.String),
        "modifications": None,
        "protein_coverage": None,
    }
    # A protein has one value for each sample, which is an assay's only if the sample is one run.
    for number, sample in enumerate(design["sample"], 1):
        whole = (design["sample"] == sample).sum() == 1
        own = _abundance(values[:, samples.index(sample)])
        columns[f"protein_abundance_assay[{number}]"] = own if whole else None
    columns |= _by_study_variable("protein", design, values)
    for number, column in enumerate(values.T, 1):
        columns[f"opt_global_abundance_sample[{number}]"] = _abundance(column)
    return columns | {"opt_global_peptides": proteins["peptides"]}


def _peptides(experiment: Experiment, ions: pl.DataFrame, cells: pl.DataFrame) -> Columns:
    """The specification asks for a row for each protein of a peptide."""
    of_cells = cells.group_by("ion").agg(pl.col("id_q").min(), pl.col("channel").first())
    ions = ions.join(of_cells, on="ion", how="left", maintain_order="left")
    by_run = list(_by_run(ions, cells, len(experiment.runs)))
    values = np.column_stack([run["intensity"] for run in by_run])
    peptides = [parse_proforma(text) if text else None for text in ions["peptide"]]
    proteins = [accessions(listed) for listed in ions["protein"]]
    columns: Columns = {
        "sequence": pl.Series([one and one.sequence for one in peptides], dtype=pl.String),
        "accession": None,
        "unique": pl.Series([len(one) == 1 if one else None for one in proteins], dtype=pl.Boolean),
        **dict.fromkeys(("database", "database_version", "search_engine")),
        "best_search_engine_score[1]": ions["id_q"].cast(pl.Float32),
        "modifications": pl.Series(
            [one and mztab_modifications(one) for one in peptides], dtype=pl.String
        ),
        "retention_time": ions["rt_s"].round(3) if experiment.timed else None,
        "retention_time_window": None,
        "charge": pl.Series(map(signed_charge, ions["charge"], ions["channel"]), dtype=pl.Int64),
        "mass_to_charge": ions["mz"].round(6),
        "spectra_ref": None,
    }
    for number, column in enumerate(values.T, 1):
        columns[f"peptide_abundance_assay[{number}]"] = _abundance(column)
    samples = combine_runs(values, list(experiment.runs), experiment.design)
    columns |= _by_study_variable("peptide", experiment.design, np.asarray(samples, np.float64))
    columns |= {f"opt_global_{name}": ions[name] for name in ("ion", "channel")}
    columns["opt_global_proforma"] = ions["peptide"]
    for number, run in enumerate(by_run, 1):
        columns |= {f"opt_assay[{number}]_{mark}": run[mark] for mark in MARKS}
    rows = np.repeat(np.arange(len(ions)), [len(listed) or 1 for listed in proteins])
    columns = {name: None if one is None else one.gather(rows) for name, one in columns.items()}
    each = [name for listed in proteins for name in listed or [None]]  # type: ignore[list-item]
    return columns | {"accession": pl.Series(each, dtype=pl.String)}


def _by_run(ions: pl.DataFrame, cells: pl.DataFrame, runs: int) -> Iterator[pl.DataFrame]:
    """Each run's cells, one row for each ion."""
    cells = cells.select("ion", "map", "intensity", *MARKS).cast({"transfer_q": pl.Float32})
    parts = cells.partition_by("map", as_dict=True)
    for run in range(runs):
        own = parts.get((run,), cells.clear())
        yield ions.select("ion").join(own, on="ion", how="left", maintain_order="left")


def _by_study_variable(
    level: str, design: pl.DataFrame, samples: Floats
) -> Mapping[str, pl.Series]:
    """The mean of the samples that have a value, with their deviation and its standard error."""
    columns, names = {}, sample_names(design)
    for number, runs in enumerate(study_variables(design).values(), 1):
        own = samples[:, [names.index(name) for name in sample_names(design[runs])]]
        count = np.isfinite(own).sum(axis=1)
        mean = np.nansum(own, axis=1) / np.where(count, count, np.nan)
        squares = np.nansum((own - mean[:, None]) ** 2, axis=1)
        deviation = np.sqrt(squares / np.where(count > 1, count - 1, np.nan))
        error = deviation / np.sqrt(np.maximum(count, 1))
        for kind, values in (("", mean), ("stdev_", deviation), ("std_error_", error)):
            columns[f"{level}_abundance_{kind}study_variable[{number}]"] = _abundance(values)
    return columns


def _abundance(values: Floats) -> pl.Series:
    return pl.Series(values.astype(np.float32), nan_to_null=True)
