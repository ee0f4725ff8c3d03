"""The chemical forms of peptides: one each if label-free, otherwise one per channel."""

from typing import NamedTuple

import numpy as np

from isotrace.chemistry.isotopes import ELEMENTS, monoisotopic_mass
from isotrace.chemistry.labels import N_TERMINUS, Label, Tag
from isotrace.chemistry.peptides import CARBAMIDOMETHYL, peptide_composition
from isotrace.core.arrays import Floats, Ints


class Forms(NamedTuple):
    """One row per form. A peptide's forms are consecutive, the lightest first."""

    peptide: Ints
    channel: Ints
    labels: Ints
    deuterium: Ints
    """Beyond that of the light form."""
    composition: Ints
    """The atoms of natural isotope abundance."""
    mass: Floats
    names: list[str]
    """ProForma."""


def forms_of(sequences: list[str], label: Label | None) -> Forms:
    """Cysteines that take no tag are carbamidomethylated. A peptide with no site has one form."""
    numbers, compositions, masses, names = [], [], [], []
    alkylated = not (label and label.site_at("C") and not label.metabolic)
    for peptide, sequence in enumerate(sequences):
        sites = [label.site_at(residue) if label else None for residue in N_TERMINUS + sequence]
        own = tuple(site for site in sites if site)
        bare = peptide_composition(sequence)
        bare += np.array(CARBAMIDOMETHYL) * sequence.count("C") * alkylated
        for channel in range(len(own[0].tags) if own else 1):
            tags = [site.tags[channel] for site in own]
            deuterium = label.shift_of(own).deuterium[channel] if label else 0
            numbers.append((peptide, channel, len(own), deuterium))
            compositions.append(bare + sum(np.array(tag.atoms) for tag in tags))
            masses.append(float(monoisotopic_mass(bare)) + sum(tag.mass for tag in tags))
            placed = [site.tags[channel] if site else None for site in sites]
            names.append(_name(sequence, placed, alkylated))
    peptides, channels, labels, deuteriums = np.array(numbers, np.int64).reshape(-1, 4).T
    atoms = np.array(compositions, np.int64).reshape(-1, len(ELEMENTS))
    return Forms(peptides, channels, labels, deuteriums, atoms, np.array(masses), names)


def _name(sequence: str, tags: list[Tag | None], alkylated: bool) -> str:
    terminus, *marks = (f"[{tag.name}]" if tag and tag.name else "" for tag in tags)
    residues = (
        residue + ("[Carbamidomethyl]" if residue == "C" and alkylated else "") + mark
        for residue, mark in zip(sequence, marks, strict=True)
    )
    return (f"{terminus}-" if terminus else "") + "".join(residues)
