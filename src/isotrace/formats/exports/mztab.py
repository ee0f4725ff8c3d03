"""mzTab 1.0.0, a quantification summary. Times are seconds.

An assay is a run, or one label in it. A study variable is a condition, or a sample that has none.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from isotrace.chemistry import labels
from isotrace.chemistry.labels import Label
from isotrace.chemistry.modifications import C_TERMINUS, N_TERMINUS
from isotrace.chemistry.proforma import Modification, parse_proforma
from isotrace.core.arrays import Floats
from isotrace.formats.atomic import write_whole
from isotrace.formats.exports.experiment import MARKS, Experiment, accessions, signed_charge
from isotrace.formats.exports.notation import Term, mztab_modifications, site_of, term_of
from isotrace.formats.tables.writer import guarded
from isotrace.stats.samples import combine_runs, sample_names

_ION = ["id", "charge", "labels", "channel"]

Entries = Iterator[tuple[str, str]]

_TERMINI = {N_TERMINUS: "N-term", C_TERMINUS: "C-term"}
_LABEL_FREE = ("MS:1001834", "LC-MS label-free quantitation analysis")
_LABELLED = ("MS:1002018", "MS1 label-based analysis")
_REAGENTS = {
    "silac light": ("MS:1002614", "SILAC light reagent"),
    "silac medium": ("MS:1002613", "SILAC medium reagent"),
    "silac heavy": ("MS:1002612", "SILAC heavy reagent"),
    "icat light": ("MS:1002605", "ICAT light reagent"),
    "icat heavy": ("MS:1002604", "ICAT heavy reagent"),
}
_COMMENTS = (
    "Peptide abundances are not normalised. Protein abundances are those of proteins.tsv.",
    "opt_assay[n]_source tells identified, transferred and unidentified quantities apart.",
    "The search settings are not known here, so every modification that occurs is called variable.",
)

Columns = dict[str, pl.Series | None]
"""None is a column that the format demands, and of which we know nothing."""


def write_mztab(experiment: Experiment, path: Path) -> None:
    if experiment.label and experiment.pair_ratios is not None:
        experiment = _split_by_label(experiment, experiment.pair_ratios, experiment.label)
    proteins = experiment.proteins
    proteins = None if proteins is None or proteins.is_empty() else proteins
    with write_whole(path) as handle:
        handle.write("".join(_metadata_lines(experiment, proteins is not None)).encode())
        if proteins is not None:
            handle.write(_section("PRH", "PRT", _proteins(experiment, proteins)))
        for block, (ions, cells) in enumerate(experiment.blocks()):
            columns = _peptides(experiment, ions, cells)
            handle.write(_section(None if block else "PEH", "PEP", columns))


def _split_by_label(experiment: Experiment, pair_ratios: pl.DataFrame, label: Label) -> Experiment:
    """Each label of each run as an assay of its own.

    Ions are the pairs that were linked across runs, and the design gains the column `label`. Where
    a run has an ion twice, the stronger pair stands for it. Proteins are left out, as they have
    ratios and no amount for each label.
    """
    strength = pl.sum_horizontal(f"intensity_{name}" for name in label.channels)
    pairs = pair_ratios.sort(strength, descending=True, maintain_order=True)
    pairs = pairs.unique([*_ION, "run"], keep="first", maintain_order=True)
    pairs = pairs.sort(_ION, maintain_order=True).with_columns(ion=pl.struct(_ION).rle_id() + 1)
    pairs = pairs.cast({"ion": pl.Int64})
    ions = pairs.group_by("ion", maintain_order=True).agg(
        pl.col("peptide", "protein", "charge").first(),
        mz=pl.col("mz_light").median(),
        rt_s=pl.col("rt_s").median(),
    )
    cells = pl.concat(
        pairs.select(
            *("ion", "peptide", "charge", "channel", "rt_s", "rt_start_s", "rt_end_s", *MARKS),
            run=pl.col("run") + f" {name}",
            feature=f"feature_{name}",
            mz=f"mz_{name}",
            intensity=f"intensity_{name}",
        ).with_columns(extracted=pl.col("feature").is_null())
        for name in label.channels
    )
    labels = pl.DataFrame({"label": label.channels})
    design = experiment.design.join(labels, how="cross", maintain_order="left_right")
    files = [experiment.runs[run] for run in design["run"]]
    design = design.with_columns(pl.col("run", "sample", "condition") + " " + pl.col("label"))
    return replace(
        experiment,
        runs=dict(zip(design["run"], files, strict=True)),
        quantities=cells.filter(pl.col("intensity") > 0),
        ions=ions,
        design=design,
        pairs=None,
        proteins=None,
        identifications=None,
    )


def _metadata_lines(experiment: Experiment, with_proteins: bool) -> Iterator[str]:
    yield from (f"COM\t{comment}\n" for comment in _COMMENTS)
    for key, value in _entries(experiment, with_proteins):
        one_line = pl.Series([re.sub(r"[\t\r\n]", " ", value)])
        yield f"MTD\t{key}\t{guarded(one_line)[0]}\n"


def _study_variables(design: pl.DataFrame) -> dict[str, list[int]]:
    """The rows of the design for each condition, and for each sample that has none."""
    conditions, rows = set(design["condition"]), dict[str, list[int]]()
    for row, (condition, sample) in enumerate(design.select("condition", "sample").iter_rows()):
        own = f"sample {sample}" if sample in conditions else sample
        rows.setdefault(condition or own, []).append(row)
    return rows


def _entries(experiment: Experiment, with_proteins: bool) -> Entries:
    yield "mzTab-version", "1.0.0"
    yield "mzTab-mode", "Summary"
    yield "mzTab-type", "Quantification"
    yield "description", "MS1 quantities of peptide ions, from isotrace"
    software = f"isotrace {experiment.version}"
    yield "software[1]", _term("MS", "MS:1000799", "custom unreleased software tool", software)
    if with_proteins:
        unnamed = _term("MS", "MS:1001153", "search engine specific score")
        yield "protein_search_engine_score[1]", unnamed
    yield "peptide_search_engine_score[1]", _term("MS", "MS:1002354", "PSM-level q-value")
    yield from _modifications(experiment)
    yield "quantification_method", _term("MS", *(_LABELLED if experiment.label else _LABEL_FREE))
    if with_proteins:
        relative = _term("PRIDE", "PRIDE:0000393", "Relative quantification unit")
        yield "protein-quantification_unit", relative
    yield "peptide-quantification_unit", _term("MS", "MS:1001844", "MS1 feature area")
    yield from _design(experiment)


def _modifications(experiment: Experiment) -> Entries:
    yield "fixed_mod[1]", _term("MS", "MS:1002453", "No fixed modifications searched")
    peptides = map(parse_proforma, experiment.ions["peptide"].drop_nulls().unique())
    seen = {
        (term_of(each), site_of(peptide, each) or "")
        for peptide in peptides
        for each in peptide.modifications
    }
    if not seen:
        yield "variable_mod[1]", _term("MS", "MS:1002454", "No variable modifications searched")
    for number, (term, site) in enumerate(sorted(seen), 1):
        yield from _modification(f"variable_mod[{number}]", term, site)


def _modification(key: str, term: Term, site: str) -> Entries:
    yield key, _term(*term)
    if site:
        yield f"{key}-site", _TERMINI.get(site, site)
        yield f"{key}-position", f"Any {_TERMINI[site]}" if site in _TERMINI else "Anywhere"


def _label(assay: str, label: Label, channel: str) -> Entries:
    known = _REAGENTS.get(f"{label.name.partition('-')[0]} {channel}")
    reagent = _term("MS", *known) if known else _term("", "", f"{label.name} {channel}")
    yield f"{assay}-quantification_reagent", reagent
    tags = [
        (tag, N_TERMINUS if residue == labels.N_TERMINUS else residue)
        for site in label.sites
        if (tag := site.tags[label.channels.index(channel)]).name
        for residue in list(site.residues) or [""]
    ]
    for number, (tag, residue) in enumerate(tags, 1):
        term = term_of(Modification(None, tag.name, tag.mass))
        yield from _modification(f"{assay}-quantification_mod[{number}]", term, residue)


def _design(experiment: Experiment) -> Entries:
    design, samples = experiment.design, sample_names(experiment.design)
    files = list(dict.fromkeys(experiment.runs.values()))
    for number, file in enumerate(files, 1):
        yield f"ms_run[{number}]-location", file.pure.as_uri()
    for number, sample in enumerate(samples, 1):
        yield f"sample[{number}]-description", sample
    for number, row in enumerate(design.iter_rows(named=True), 1):
        assay, file = f"assay[{number}]", experiment.runs[row["run"]]
        if experiment.label:
            yield from _label(assay, experiment.label, row["label"])
        else:
            yield f"{assay}-quantification_reagent", _term("MS", "MS:1002038", "label free sample")
        yield f"{assay}-sample_ref", f"sample[{samples.index(row['sample']) + 1}]"
        yield f"{assay}-ms_run_ref", f"ms_run[{files.index(file) + 1}]"
    for number, (name, rows) in enumerate(_study_variables(design).items(), 1):
        yield f"study_variable[{number}]-assay_refs", ",".join(f"assay[{row + 1}]" for row in rows)
        yield f"study_variable[{number}]-description", name


def _term(vocabulary: str, accession: str, name: str, value: str = "") -> str:
    name = f'"{name}"' if "," in name else name
    return f"[{vocabulary}, {accession}, {name}, {value}]"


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
    for number, runs in enumerate(_study_variables(design).values(), 1):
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
