"""Tryptic peptides of random proteins."""

import re
from collections.abc import Iterator

import numpy as np

from isotrace.chemistry.digestion import RESIDUE_PERCENT

PROTEIN_LENGTHS = (80, 400)
SHORTEST_PEPTIDE, LONGEST_PEPTIDE = 7, 40
MISSED_CLEAVAGE_CHANCE = 0.15
CARRY_OVER_CHANCE = 0.03

_TRYPSIN_SITE = re.compile(r"[KR](?=[^P])")


def draw_peptides(count: int, rng: np.random.Generator, captured_by: str = "") -> dict[str, int]:
    """`count` distinct sequences, each with the number of its protein, counted from 0.

    With `captured_by`, they are purified by a tag on those residues, so that few lack one.
    """
    residues = sorted(RESIDUE_PERCENT)
    percents = [RESIDUE_PERCENT[residue] for residue in residues]
    chances = np.array(percents) / sum(percents)
    peptides: dict[str, int] = {}
    protein = 0
    while len(peptides) < count:
        sequence = "".join(rng.choice(residues, rng.integers(*PROTEIN_LENGTHS), p=chances))
        for peptide in _cleave(sequence, rng):
            untagged = captured_by and set(captured_by).isdisjoint(peptide)
            if untagged and rng.random() >= CARRY_OVER_CHANCE:
                continue
            if SHORTEST_PEPTIDE <= len(peptide) <= LONGEST_PEPTIDE and len(peptides) < count:
                peptides.setdefault(peptide, protein)
        protein += 1
    return peptides


def _cleave(protein: str, rng: np.random.Generator) -> Iterator[str]:
    start = 0
    for site in _TRYPSIN_SITE.finditer(protein):
        if rng.random() >= MISSED_CLEAVAGE_CHANCE:
            yield protein[start : site.end()]
            start = site.end()
    yield protein[start:]
