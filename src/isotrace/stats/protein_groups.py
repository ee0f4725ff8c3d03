"""Which protein group each peptide counts for."""

from collections import defaultdict
from collections.abc import Mapping

from isotrace.core.tables import PROTEIN_SEPARATOR


def assign_groups(proteins_of: Mapping[str, set[str]], *, razor: bool) -> dict[str, str]:
    """The group of each peptide that counts for one.

    Proteins with the same peptides form a group, and one whose peptides are all part of another's
    is dropped. A peptide that several groups still share counts for none, or with `razor` for
    the one with most peptides.
    """
    peptides_of: defaultdict[str, set[str]] = defaultdict(set)
    for peptide, proteins in proteins_of.items():
        for protein in proteins:
            peptides_of[protein].add(peptide)
    members: defaultdict[frozenset[str], list[str]] = defaultdict(list)
    for protein, peptides in sorted(peptides_of.items()):
        rivals = min((proteins_of[peptide] for peptide in peptides), key=len)
        if not any(peptides < peptides_of[rival] for rival in rivals):
            members[frozenset(peptides)].append(protein)
    claims: defaultdict[str, list[tuple[int, str]]] = defaultdict(list)
    for held, names in members.items():
        for peptide in held:
            claims[peptide].append((-len(held), PROTEIN_SEPARATOR.join(names)))
    return {
        peptide: min(groups)[1] for peptide, groups in claims.items() if razor or len(groups) == 1
    }
