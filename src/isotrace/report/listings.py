"""The searchable tables of the page."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import polars as pl

from isotrace.report.material import Material
from isotrace.report.measures import Measures
from isotrace.report.style import counted

MOST_ROWS, LONGEST_TEXT = 5000, 100
TEXT, WHOLE, SHARE, SMALL = "text", "whole", "share", "small"


class Column(NamedTuple):
    heading: str
    kind: str | int
    """One of the four above, or a number of decimals."""


class Listing(NamedTuple):
    title: str
    note: str
    columns: list[Column]
    rows: list[tuple[Any, ...]]


_OF_RUNS = {
    "scans": Column("Scans", WHOLE),
    "points": Column("Points searched", WHOLE),
    "elution_peaks": Column("Elution peaks", WHOLE),
    "features": Column("Features", WHOLE),
    "low_confidence": Column("Low confidence", SHARE),
    "pairs": Column("Pairs", WHOLE),
    "identified": Column("Peptides by MS/MS", WHOLE),
    "named": Column("With transfer", WHOLE),
    "tic": Column("Mean ion current", SMALL),
    "resolution": Column("Resolution", WHOLE),
    "peak_width": Column("Peak width ({unit})", 1),
    "mass_error": Column("Mass error (ppm)", 1),
    "mass_drift": Column("Mass drift (ppm)", 1),
    "time_shift": Column("Time shift ({unit})", 1),
    "time_scatter": Column("Time scatter ({unit})", 1),
    "missing": Column("Common ions missing", SHARE),
}
_OF_SAMPLES = {
    "condition": Column("Condition", TEXT),
    "values": Column("Values", WHOLE),
    "factor": Column("Normalisation factor", 2),
    "correlation": Column("Correlation with the nearest", 3),
    "scatter": Column("Scatter against it (log2)", 2),
}
_OF_TOOLS = {
    "format": Column("Format", TEXT),
    "features": Column("Features", WHOLE),
    "mass_flagged_share": Column("Flagged by mass", SHARE),
    "isotope_flagged_share": Column("Flagged by isotopes", SHARE),
    "low_confidence_share": Column("Low confidence", SHARE),
    "estimated_error_rate": Column("Estimated error rate", SHARE),
}
_OF_ROWS = {
    "rank": Column("Rank", WHOLE),
    "id": Column("ID", TEXT),
    "peptide": Column("Peptide", TEXT),
    "protein": Column("Protein", TEXT),
    "gene": Column("Gene", TEXT),
    "mz": Column("m/z", 4),
    "charge": Column("Charge", WHOLE),
    "rt_s": Column("Time ({unit})", 1),
    "run": Column("Best run", TEXT),
    "best_spectrum": Column("Spot", TEXT),
    "contrast": Column("Contrast", TEXT),
    "log2_fold_change": Column("log2 fold change", 2),
    "p_value": Column("p-value", SMALL),
    "q_value": Column("q-value", SMALL),
    "status": Column("Status", TEXT),
}


def tested_levels(material: Material) -> dict[str, pl.DataFrame]:
    """The table of tests of each level, such as `ions` and `proteins`."""
    return {
        level: material.table(f"differential_{level}" if place else "differential")
        for place, level in enumerate(material.entry("comparison", "tests"))
    }


def measure_listings(material: Material, runs: Measures, samples: Measures) -> Iterator[Listing]:
    if runs:
        yield _measured(material, "Runs", "Medians and counts of each run.", runs, _OF_RUNS)
    if len(samples) > 1 and any(samples.values()):
        conditions = zip(samples.items(), material.sample_design["condition"], strict=True)
        named = {name: own | {"condition": condition} for (name, own), condition in conditions}
        note = "The nearest sample is the one that differs least, whatever its condition."
        yield _measured(material, "Samples", note, named, _OF_SAMPLES)
    if tools := material.entry("quality", "tables"):
        yield _measured(material, "Tables", "Every feature is in qc.tsv.", tools, _OF_TOOLS)


def result_listings(material: Material) -> Iterator[Listing]:
    for level, table in tested_levels(material).items():
        tested = table.filter(pl.col("status") != "absent")
        best = tested.sort("q_value", "p_value", nulls_last=True, maintain_order=True)
        note = f"Those with a q-value of at most {material.settings.compare.q_value:g} differ."
        yield _listed(material, f"Differential {level}", note, best)
    if "targets" in material.tables:
        note = "Ions that differ and have no name yet. The instrument's list is targets.csv."
        yield _listed(material, "Targets", note, material.table("targets"))


def _measured(
    material: Material, title: str, note: str, measures: Measures, known: dict[str, Column]
) -> Listing:
    keys = [key for key in known if any(own.get(key) is not None for own in measures.values())]
    rows = [
        (name, "needs a look" * (name in material.marked), *map(own.get, keys))
        for name, own in measures.items()
    ]
    columns = [Column(title[:-1], TEXT), Column("Verdict", TEXT), *(known[key] for key in keys)]
    if not any(row[1] for row in rows):
        rows, columns = [(row[0], *row[2:]) for row in rows], [columns[0], *columns[2:]]
    return Listing(title, note, _with_unit(columns, material), rows)


def _listed(material: Material, title: str, note: str, table: pl.DataFrame) -> Listing:
    if len(table) > MOST_ROWS:
        note += f" Only the best {MOST_ROWS:,} of {counted(len(table), 'row')} are here."
    table = table.head(MOST_ROWS)
    names = [name for name in _OF_ROWS if name in table.columns and table[name].count()]
    cells = table.select(_cell(name, table.schema[name]) for name in names)
    columns = [
        _OF_ROWS[n] if cells[n].dtype.is_numeric() else Column(_OF_ROWS[n].heading, TEXT)
        for n in names
    ]
    return Listing(title, note, _with_unit(columns, material), cells.rows())


def _cell(name: str, dtype: pl.DataType) -> pl.Expr:
    column, kind = pl.col(name), _OF_ROWS[name].kind
    if kind == TEXT or not dtype.is_numeric():
        text = column.cast(pl.String)
        text = text.str.replace_all("_", " ") if name == "status" else text
        cut = text.str.head(LONGEST_TEXT - 1) + "…"
        return pl.when(text.str.len_chars() > LONGEST_TEXT).then(cut).otherwise(text)
    if not dtype.is_float():
        return column
    column = pl.when(column.is_finite()).then(column.cast(pl.Float64))
    return column.round(kind) if isinstance(kind, int) else column.round_sig_figs(4).fill_nan(0)


def _with_unit(columns: list[Column], material: Material) -> list[Column]:
    return [one._replace(heading=one.heading.format(unit=material.lag_unit)) for one in columns]
