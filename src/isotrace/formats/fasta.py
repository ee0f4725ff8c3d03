"""Protein sequences from FASTA files, as databases and people write them."""

import re
import string
from os import PathLike
from typing import NamedTuple

from isotrace.core.errors import InputError
from isotrace.formats.text import plain_signs, read_text

_NUCLEOTIDE_SHARE = 0.95
_SAMPLED_RESIDUES = 100_000
_FEWEST_BASES = 20
_GET_PROTEINS = "Give protein sequences in FASTA format, for example a proteome from UniProt"

_DECOY = re.compile(
    r"(?:^|\|)(?:(?:decoy|reversed?|shuffled?|random)[-_:|0-9]|(?:rev|xxx|rnd)[-_:]|##)"
    r"|[-_](?:decoy|reversed)$",
    re.IGNORECASE,
)
# The protein Rev of retroviruses, under its UniProt entry name.
_REV_PROTEIN = re.compile(r"^(?:sp|tr)\|\w+\|REV_[A-Z0-9]{3,5}$")
_COMMENT = re.compile(r"^[;#].*$", re.MULTILINE)
_LAYOUT = (string.whitespace + string.digits + "-.").encode()
_RESIDUES = (string.ascii_uppercase + "*").encode()


class Proteins(NamedTuple):
    accessions: list[str]
    """The first word of each header, such as `sp|P02768|ALBU_HUMAN`."""
    sequences: list[str]
    """In capitals. They may hold ambiguous residues, and `*` for a stop codon within."""
    decoys: int = 0
    """How many entries were left out as decoys."""


def read_fasta(path: str | PathLike[str]) -> Proteins:
    """The target proteins of a FASTA file, gzipped or not, in the file's order."""
    before, *entries = re.split(r"\n[ \t]*>", "\n" + plain_signs(read_text(path)))
    if not entries:
        cause = "no line starts with >, so it is no FASTA file" if before.strip() else "it is empty"
        raise InputError(path, cause, _GET_PROTEINS)
    accessions, sequences, decoys = [], [], 0
    for number, entry in enumerate(entries, 1):
        header, _, body = entry.partition("\n")
        accession = (header.split(maxsplit=1) or [f"entry_{number}"])[0]
        if _DECOY.search(accession) and not _REV_PROTEIN.match(accession):
            decoys += 1
        elif sequence := _sequence(body, accession, path):
            accessions.append(accession)
            sequences.append(sequence)
    if not sequences:
        cause = "all its entries are decoys" if decoys else "its entries have no sequences"
        raise InputError(path, cause, _GET_PROTEINS)
    if _are_nucleotides(sequences):
        raise InputError(
            path, "it holds nucleotide sequences (DNA or RNA), not proteins", _GET_PROTEINS
        )
    return Proteins(accessions, sequences, decoys)


def _sequence(body: str, accession: str, path: str | PathLike[str]) -> str:
    if ";" in body or "#" in body:
        body = _COMMENT.sub("", body)
    residues = body.encode().upper().translate(None, _LAYOUT)
    if strange := residues.translate(None, _RESIDUES):
        raise InputError(
            path,
            f"the sequence of {accession} holds '{strange.decode()[0]}', which is no amino acid",
            "Correct it; each header must start with > on a line of its own",
        )
    return residues.decode().strip("*")


def _are_nucleotides(sequences: list[str]) -> bool:
    sample = "".join(sequences[:: 1 + len(sequences) // 200])[:_SAMPLED_RESIDUES]
    bases = sum(map(sample.count, "ACGTUN"))
    return len(sample) >= _FEWEST_BASES and bases >= _NUCLEOTIDE_SHARE * len(sample)
