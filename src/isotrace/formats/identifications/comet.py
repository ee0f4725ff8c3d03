"""Comet's text output, under its own headings or those of Crux."""

import re

import polars as pl

from isotrace.chemistry.notations import respell
from isotrace.chemistry.proforma import place_tags
from isotrace.formats.identifications.columns import filled, integers, numbers, score_columns, texts
from isotrace.formats.identifications.matches import IdentificationFile, map_distinct, matches_of
from isotrace.formats.tables.reader import Table

_MODIFICATION = re.compile(r"(\d{1,4})_[A-Z]_(-?)(\d+(?:\.\d+)?)(?:_([ncNC]))?")
_TITLE = re.compile(r"^CometVersion[^\t\n]*\t([^\t\n]+)", re.MULTILINE)


def read_comet(table: Table, head: str) -> IdentificationFile:
    """`head` is the start of the file, where Comet names the run above the header."""
    written = table.texts(table.need("plain_peptide", "sequence"))
    listed = texts(table, "modifications")
    if listed is None or written.str.contains("[", literal=True).any():
        modified = filled(table, "modified_peptide", "modified sequence", "peptide", "sequence")
        peptide = map_distinct(written if modified is None else modified, respell)
    else:  # only this list has the fixed modifications
        peptide = map_distinct(written + " " + listed.fill_null("-"), _with_modifications)
    title = _TITLE.search(head)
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


def _with_modifications(text: str) -> str:
    """From `AMK 2_V_15.994900,1_V_42.010565_n`. What cannot be read stays, to be reported."""
    sequence, _, listed = text.partition(" ")
    tags = []
    for part in [] if listed == "-" else listed.split(","):
        if "_p_" in part:  # a substitution, which the sequence already has
            continue
        found = _MODIFICATION.fullmatch(part.strip())
        if not found or int(found[1]) > len(sequence):
            return text
        position = (len(sequence) + 1) * (found[4] in "cC") if found[4] else int(found[1])
        tags.append((position, (found[2] or "+") + found[3]))
    return place_tags(sequence, tags)
