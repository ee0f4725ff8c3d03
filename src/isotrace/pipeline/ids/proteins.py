"""Proteins from a FASTA file, for peptides that come without any."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import polars as pl

from isotrace.chemistry.proforma import parse_proforma
from isotrace.core.arrays import Ints
from isotrace.core.listing import some_of
from isotrace.core.tables import PROTEIN_SEPARATOR
from isotrace.formats.fasta import Proteins, read_fasta
from isotrace.formats.identifications.matches import map_distinct

_KEY_RESIDUES = 7  # one byte each, in a 64-bit number


def with_proteins(rows: pl.DataFrame, fasta: Path) -> tuple[pl.DataFrame, list[str]]:
    needy = pl.col("protein").is_null() & pl.col("problem").is_null() & ~pl.col("decoy")
    peptides = rows.filter(needy)["peptide"].unique().sort()
    if peptides.is_empty():
        return rows, []
    # A spectrum does not tell isoleucine from leucine.
    folded = {text: parse_proforma(text).sequence.replace("I", "L") for text in peptides}
    found = _proteins_of(set(folded.values()), read_fasta(fasta))
    proteins = map_distinct(rows["peptide"], lambda text: found.get(folded.get(text, "")))
    rows = rows.with_columns(protein=pl.when(needy).then(proteins).otherwise("protein"))
    absent = [text for text in peptides if folded[text] not in found]
    warning = f"{len(absent):,} of {len(peptides):,} peptides are in no protein of {fasta}"
    return rows, [f"{warning}: {some_of(absent, 3)}."] if absent else []


def _proteins_of(sequences: Iterable[str], proteins: Proteins) -> dict[str, str]:
    """Each sequence is looked up by its first residues, among all such words of the proteome."""
    text = "\n".join(proteins.sequences).replace("I", "L").encode()
    ends = np.cumsum([len(sequence) + 1 for sequence in proteins.sequences])
    words = _words(text)
    order = np.argsort(words)
    words = words[order]
    holders: dict[str, set[int]] = defaultdict(set)
    for sequence in sequences:
        start = sequence.encode()[:_KEY_RESIDUES]
        limits = [int.from_bytes(start.ljust(_KEY_RESIDUES, fill)) for fill in (b"\0", b"\xff")]
        first, last = np.searchsorted(words, [limits[0], limits[1] + 1])
        for place in order[first:last].tolist():
            if text.startswith(sequence.encode(), place):
                holders[sequence].add(int(np.searchsorted(ends, place, side="right")))
    return {
        sequence: PROTEIN_SEPARATOR.join(sorted({proteins.accessions[index] for index in found}))
        for sequence, found in holders.items()
    }


def _words(text: bytes) -> Ints:
    letters = np.frombuffer(text + bytes(_KEY_RESIDUES), np.uint8)
    words = np.zeros(len(text), np.int64)
    for offset in range(_KEY_RESIDUES):
        words = words << 8 | letters[offset : offset + len(text)]
    return words
