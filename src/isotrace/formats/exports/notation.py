"""Peptides in the notations of OpenMS and mzTab."""

from functools import cache, lru_cache
from importlib.resources import files
from itertools import groupby
from typing import NamedTuple

from isotrace.chemistry.modifications import C_TERMINUS, COMMON, N_TERMINUS
from isotrace.chemistry.proforma import Modification, Peptide, parse_proforma


class Term(NamedTuple):
    """A modification as mzTab's metadata declare it."""

    vocabulary: str
    accession: str
    name: str


@lru_cache(maxsize=1 << 16)
def openms_sequence(proforma: str) -> str:
    """`.(UniMod:1)AM(UniMod:35)K`. OpenMS takes one modification to a site, and none without.

    It also rejects a name on a site that it does not list. So all but the usual modifications
    are given by mass, and those of unknown position are put on the N-terminus.
    """
    peptide = parse_proforma(proforma)
    pieces = ["", *peptide.sequence, ""]
    for position, group in groupby(peptide.modifications, lambda each: each.position or 0):
        first, *others = here = list(group)
        mass, terminal = sum(each.mass for each in here), not pieces[position]
        if pieces[position] == "X":
            tag = f"[{mass:.6f}]"
        elif not others and site_of(peptide, first) in _usual_sites(first.name):
            tag = f"(UniMod:{_unimod_accessions()[first.name]})"
        else:
            tag = f"[{mass:+.6f}]"
        pieces[position] += "." * terminal + tag
    return "".join(pieces)


def mztab_modifications(peptide: Peptide) -> str | None:
    """`0-UNIMOD:1,2-UNIMOD:35`."""
    listed = (
        f"{'null' if each.position is None else each.position}-{term_of(each).accession}"
        for each in peptide.modifications
    )
    return ",".join(listed) or None


def term_of(modification: Modification) -> Term:
    if accession := _unimod_accessions().get(modification.name):
        return Term("UNIMOD", f"UNIMOD:{accession}", modification.name)
    return Term("CHEMMOD", f"CHEMMOD:{modification.mass:+.4f}", "unknown modification")


def site_of(peptide: Peptide, modification: Modification) -> str | None:
    """A residue or a terminus; None if it is not known."""
    if modification.position is None:
        return None
    return f"{N_TERMINUS}{peptide.sequence}{C_TERMINUS}"[modification.position]


def _usual_sites(name: str) -> set[str]:
    """Less those that Unimod allows only at a terminus, or only within a protein."""
    terminal = name in ("Gln->pyro-Glu", "Glu->pyro-Glu", "Ammonia-loss")
    return set() if terminal else set(COMMON.get(name, ""))


@cache
def _unimod_accessions() -> dict[str, str]:
    text = (files("isotrace.chemistry") / "data" / "modifications.tsv").read_text("utf-8")
    return {
        name: accession for accession, name, *_ in (row.split("\t") for row in text.splitlines())
    }
