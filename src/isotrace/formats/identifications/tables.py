"""Identifications in tables: those that search engines and their pipelines write."""

import re

import polars as pl

from isotrace.chemistry.notations import respell
from isotrace.chemistry.proforma import place_tags, respell_maxquant
from isotrace.formats.chunks import first_bytes
from isotrace.formats.identifications.fields import (
    filled,
    flags,
    head_text,
    integers,
    numbers,
    score_columns,
    spectrum_columns,
    texts,
)
from isotrace.formats.identifications.matches import (
    AMBIGUOUS,
    RANDOM_TIME,
    SECONDS_IN,
    TRANSFERRED,
    Column,
    IdentificationFile,
    map_distinct,
    mass_from,
    matches_of,
)
from isotrace.formats.tables.reader import Table

_FRAGPIPE_MODIFICATION = re.compile(
    r"(?:(\d{1,4})([A-Z])|([nc])(?:-term)?)\((-?)(\d+(?:\.\d+)?)\)", re.IGNORECASE
)

_COMET_MODIFICATION = re.compile(r"(\d{1,4})_[A-Z]_(-?)(\d+(?:\.\d+)?)(?:_([ncNC]))?")
_COMET_TITLE = re.compile(r"^CometVersion[^\t\n]*\t([^\t\n]+)", re.MULTILINE)


def read_maxquant(table: Table) -> IdentificationFile:
    """evidence.txt and msms.txt."""
    written = table.texts(table.need("Modified sequence"))
    charge = table.integers(table.need("Charge"))
    kind = texts(table, "Type")
    error = numbers(table, "PEP")
    # `m/z` is calculated, and for the light form whichever was sequenced.
    calculated = mass_from(numbers(table, "m/z"), charge)
    state = integers(table, "Labeling state")
    sequenced = None if state is None else mass_from(numbers(table, "MS/MS m/z"), charge)
    matches = matches_of(
        written,
        peptide=map_distinct(written, respell_maxquant),
        run=table.texts(table.need("Raw file")),
        charge=charge,
        rt_s=table.numbers(table.need("Retention time")) * SECONDS_IN["minutes"],
        scan=integers(table, "MS/MS scan number", "Scan number"),
        protein=filled(table, "Proteins", "Leading proteins"),
        decoy=flags(table, "Reverse", "Decoy"),
        score=None if error is None else -error,
        score_name="PEP",
        oriented=True,
        error_probability=error,
        calculated_mass=numbers(table, "Mass") if calculated is None else calculated,
        label_state=state,
        measured_mass=None if state is None else pl.when(state > 0).then(sequenced),
        problem=None
        if kind is None
        else pl.when(kind.str.contains("MATCH")).then(pl.lit(TRANSFERRED)),
    )
    name = "MaxQuant msms" if table.find("Scan number") else "MaxQuant evidence"
    return IdentificationFile(table.path, name, matches, "minutes", "convention", filtered=True)


def read_sage(table: Table) -> IdentificationFile:
    """results.sage.tsv and results.sage.parquet."""
    written = table.texts(table.need("peptide"))
    scan, native_id = spectrum_columns(table.texts(table.need("scannr")))
    label = integers(table, "label")
    score = table.need("sage_discriminant_score", "discriminant_score", "hyperscore")
    matches = matches_of(
        written,
        peptide=map_distinct(written, respell),  # Early releases wrote round brackets.
        run=texts(table, "filename"),
        charge=table.integers(table.need("charge")),
        rt_s=table.numbers(table.need("rt")) * SECONDS_IN["minutes"],
        scan=scan,
        native_id=native_id,
        rank=integers(table, "rank"),
        protein=texts(table, "proteins"),
        decoy=flags(table, "is_decoy") if label is None else label < 0,
        q_value=numbers(table, "spectrum_q", "spectrum_fdr", "q_value"),
        score=table.numbers(score),
        score_name=score,
        oriented=True,
        calculated_mass=numbers(table, "calcmass"),
        measured_mass=numbers(table, "expmass"),
    )
    return IdentificationFile(table.path, "Sage", matches, "minutes", "convention")


def read_fragpipe(table: Table) -> IdentificationFile:
    """psm.tsv."""
    written = table.texts(table.need("Peptide"))
    # `Modified Peptide` has only nominal masses, and leaves the fixed modifications out.
    assigned = table.texts(table.need("Assigned Modifications")).fill_null("")
    spectrum = table.texts(table.need("Spectrum"))
    proteins = [texts(table, "Protein"), texts(table, "Mapped Proteins")]
    listed = [column.str.replace_all(r",\s*", ";") for column in proteins if column is not None]
    matches = matches_of(
        written,
        peptide=map_distinct(written + " " + assigned, _fragpipe_peptide),
        run=spectrum.str.replace(r"\.\d+\.\d+\.\d+$", ""),
        charge=table.integers(table.need("Charge")),
        rt_s=numbers(table, "Retention"),
        scan=spectrum_columns(spectrum)[0],
        protein=pl.concat_str(listed, separator=";", ignore_nulls=True) if listed else None,
        decoy=flags(table, "Is Decoy"),
        calculated_mass=numbers(table, "Calculated Peptide Mass", "Peptide Mass"),
        measured_mass=numbers(
            table, "Calibrated Observed Mass", "Observed Mass", "Experimental Mass"
        ),
        **score_columns(table),
    )
    return IdentificationFile(table.path, "FragPipe", matches, "seconds", "convention", True)


def _fragpipe_peptide(text: str) -> str:
    """From `SEDCK 4C(57.0214), N-term(42.0106)`. What cannot be read stays, to be reported."""
    sequence, _, assigned = text.partition(" ")
    tags = []
    for part in filter(None, map(str.strip, assigned.split(","))):
        if not (found := _FRAGPIPE_MODIFICATION.fullmatch(part)):
            return text
        position = int(found[1]) if found[1] else (len(sequence) + 1) * (found[3] in "cC")
        if found[1] and sequence[position - 1 : position] != found[2]:
            return text
        tags.append((position, (found[4] or "+") + found[5]))
    return place_tags(sequence, tags)


def read_comet(table: Table) -> IdentificationFile:
    """Comet's text output, under its own headings or those of Crux."""
    written = table.texts(table.need("plain_peptide", "sequence"))
    listed = texts(table, "modifications")
    if listed is None or written.str.contains("[", literal=True).any():
        modified = filled(table, "modified_peptide", "modified sequence", "peptide", "sequence")
        peptide = map_distinct(written if modified is None else modified, respell)
    else:  # only this list has the fixed modifications
        peptide = map_distinct(written + " " + listed.fill_null("-"), _comet_peptide)
    title = _COMET_TITLE.search(head_text(first_bytes(table.path)))  # It names the run.
    protein = texts(table, "protein", "protein id")
    kind = texts(table, "target/decoy")
    run = texts(table, "file")
    matches = matches_of(
        written,
        peptide=peptide,
        run=title[1] if title else run,
        charge=table.integers(table.need("charge")),
        rt_s=numbers(table, "retention_time_sec"),
        scan=table.integers(table.need("scan")),
        rank=integers(table, "num", "xcorr rank"),
        # Crux puts the peptide's position after each protein.
        protein=None if protein is None else protein.str.replace_all(r"(\(\d+\))?(,|$)", ";"),
        decoy=None if kind is None else kind == "decoy",
        calculated_mass=numbers(table, "calc_neutral_mass", "peptide mass"),
        measured_mass=numbers(table, "exp_neutral_mass", "spectrum neutral mass"),
        **score_columns(table),
    )
    matches = matches.with_columns(spectrum=pl.struct("run", "scan").rle_id().cast(pl.Int64))
    return IdentificationFile(table.path, "Comet", matches)


def _comet_peptide(text: str) -> str:
    """From `AMK 2_V_15.994900,1_V_42.010565_n`. What cannot be read stays, to be reported."""
    sequence, _, listed = text.partition(" ")
    tags = []
    for part in [] if listed == "-" else listed.split(","):
        if "_p_" in part:  # a substitution, which the sequence already has
            continue
        found = _COMET_MODIFICATION.fullmatch(part.strip())
        if not found or int(found[1]) > len(sequence):
            return text
        position = (len(sequence) + 1) * (found[4] in "cC") if found[4] else int(found[1])
        tags.append((position, (found[2] or "+") + found[3]))
    return place_tags(sequence, tags)


def read_metamorpheus(table: Table) -> IdentificationFile:
    """.psmtsv."""
    score = numbers(table, "Score")
    rates = [
        rate for name in ("QValue", "QValue Notch") if (rate := numbers(table, name)) is not None
    ]
    kind = texts(table, "Decoy/Contaminant/Target", "Decoy")
    matches = _metamorpheus_matches(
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
    """Its input and QuantifiedPeaks.tsv, which share the words of MetaMorpheus."""
    matches = _metamorpheus_matches(table, decoy=flags(table, "Decoy Peptide"))
    problem = pl.col("problem")
    if (kind := texts(table, "Peak Detection Type")) is not None:
        problem = pl.when(kind.str.contains("MBR")).then(pl.lit(TRANSFERRED)).otherwise(problem)
    if (random := flags(table, "Random RT")) is not None:
        problem = pl.when(random).then(pl.lit(RANDOM_TIME)).otherwise(problem)
    matches = matches.with_columns(problem=problem)
    return IdentificationFile(table.path, "FlashLFQ", matches, "minutes", "convention", True)


def _metamorpheus_matches(table: Table, **more: Column) -> pl.DataFrame:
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
