"""MetaMorpheus's .psmtsv; and FlashLFQ's input and QuantifiedPeaks.tsv, which share its words."""

import re

import polars as pl

from isotrace.chemistry.notations import respell
from isotrace.formats.identifications.columns import flags, integers, numbers, texts
from isotrace.formats.identifications.matches import (
    AMBIGUOUS,
    RANDOM_TIME,
    SECONDS_IN,
    TRANSFERRED,
    Column,
    IdentificationFile,
    map_distinct,
    matches_of,
)
from isotrace.formats.tables.reader import Table


def read_metamorpheus(table: Table) -> IdentificationFile:
    score = numbers(table, "Score")
    rates = [
        rate for name in ("QValue", "QValue Notch") if (rate := numbers(table, name)) is not None
    ]
    kind = texts(table, "Decoy/Contaminant/Target", "Decoy")
    matches = _matches(
        table,
        scan=integers(table, "Scan Number"),
        decoy=None if kind is None else kind.str.contains("[DY]"),
        # A q-value of 2 stands for none; within a notch it can be higher than over all.
        q_value=pl.max_horizontal(rates).clip(upper_bound=1) if rates else None,
        score=score,
        score_name="Score",
        oriented=True,
        measured_mass=numbers(table, "Precursor Mass"),
    )
    return IdentificationFile(table.path, "MetaMorpheus", matches, "minutes", "convention")


def read_flashlfq(table: Table) -> IdentificationFile:
    matches = _matches(table, decoy=flags(table, "Decoy Peptide"))
    problem = pl.col("problem")
    if (kind := texts(table, "Peak Detection Type")) is not None:
        problem = pl.when(kind.str.contains("MBR")).then(pl.lit(TRANSFERRED)).otherwise(problem)
    if (random := flags(table, "Random RT")) is not None:
        problem = pl.when(random).then(pl.lit(RANDOM_TIME)).otherwise(problem)
    matches = matches.with_columns(problem=problem)
    return IdentificationFile(table.path, "FlashLFQ", matches, "minutes", "convention", True)


def _matches(table: Table, **more: Column) -> pl.DataFrame:
    written = table.texts(table.need("Full Sequence"))
    time = table.numbers(table.need("Scan Retention Time", "MS2 Retention Time"))
    protein = texts(table, "Protein Accession", "Accession", "Protein Group")
    mass = texts(table, "Peptide Monoisotopic Mass", "Monoisotopic Mass")
    if mass is not None and not mass.str.contains("|", literal=True).any():
        more["calculated_mass"] = numbers(table, mass.name)
    elif mass is not None:  # the alternatives of an ambiguous match
        more["calculated_mass"] = mass.str.replace(",", ".").cast(pl.Float64, strict=False)
    ambiguous = written.str.replace_all(r"\[[^\]]*\]", "").str.contains("|", literal=True)
    return matches_of(
        written,
        peptide=map_distinct(written, respell),
        run=table.texts(table.need("File Name")),
        charge=table.integers(table.need("Precursor Charge")),
        rt_s=time * SECONDS_IN["minutes"],
        protein=None if protein is None else map_distinct(protein, _accessions),
        problem=pl.when(ambiguous).then(pl.lit(AMBIGUOUS)),
        **more,
    )


def _accessions(text: str) -> str:
    """Bars part the proteins, except within `sp|P02768|ALBU_HUMAN`."""
    return ";".join(re.findall(r"(?:[^|;]*_)?(?:sp|tr)\|[^|;]+(?:\|[^|;]+_[^|;]+)?|[^|;]+", text))
