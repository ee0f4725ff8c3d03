"""What a peptide's sequence and modifications say about its label: channel, count and offset."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from isotrace.chemistry.labels import LABELS, N_TERMINUS, Label, Site
from isotrace.chemistry.proforma import Modification, Peptide, parse_proforma, write_proforma

SAME_TAG = 0.004  # Da; the closest two tags of one label differ by more than 1
NO_SITE = "the peptide has no site that carries the label"
MIXED = "the peptide carries labels of different channels"

STATES = pl.Schema(
    {
        "peptide": pl.String(),
        "mass": pl.Float64(),
        "bare": pl.String(),
        "sequence": pl.String(),
        "role": pl.Int64(),
        "labels": pl.Int64(),
        "mass_shift": pl.Float64(),
        "problem": pl.String(),
    }
)


class LabelState(NamedTuple):
    """None stands for what a label that is known only by its mass leaves open."""

    bare: str
    """ProForma without the label, and with every other modification."""
    sequence: str
    role: int | None = None
    """The channel, counted from the light one."""
    labels: int | None = None
    mass_shift: float | None = None
    """From the light form to the heavy one."""
    problem: str | None = None


def label_states(peptides: Sequence[str], label: Label) -> pl.DataFrame:
    """One row of STATES for each peptide."""
    parsed = [parse_proforma(text) for text in peptides]
    label = _by_name(label, parsed)
    rows = [
        (text, own.mass, *read_label(own, label))
        for text, own in zip(peptides, parsed, strict=True)
    ]
    return pl.DataFrame(rows, schema=STATES, orient="row")


def read_label(peptide: Peptide, label: Label) -> LabelState:
    """A built-in label sits on every one of its residues, modified or not.

    A chemical tag counts only where the peptide shows it, since an acetylated lysine or an
    alkylated cysteine cannot take one.
    """
    tagged, others = [], []
    for modification in peptide.modifications:
        if tag := _as_tag(modification, peptide.sequence, label):
            tagged.append(tag)
        else:
            others.append(modification)
    state = LabelState(write_proforma(Peptide(peptide.sequence, tuple(others))), peptide.sequence)
    sites, roles = tuple(site for site, _ in tagged), {role for _, role in tagged}
    if label.metabolic:
        sites = tuple(filter(None, map(label.site_at, peptide.sequence)))
        roles |= {0} if len(tagged) < len(sites) else set()
    elif label.rounding and not tagged:
        return _untagged(state, label, bool(others))
    if not sites:
        return state._replace(problem=NO_SITE)
    if len(roles) > 1:
        return state._replace(problem=MIXED)
    shift = label.shift_of(sites)
    return state._replace(role=roles.pop(), labels=shift.labels, mass_shift=shift.masses[-1])


def _untagged(state: LabelState, label: Label, modified: bool) -> LabelState:
    """Under a typed label, any unknown modification may be a tag, or may block a site."""
    (site,) = label.sites
    count = sum(residue in site.residues for residue in N_TERMINUS + state.sequence)
    if site.residues and not count:
        return state._replace(problem=NO_SITE)
    if modified:
        return state
    if not site.residues:
        return state._replace(role=0)
    return state._replace(role=0, labels=count, mass_shift=count * site.tags[-1].mass)


def _as_tag(modification: Modification, sequence: str, label: Label) -> tuple[Site, int] | None:
    """The site and channel of a modification that is one of the label's tags."""
    position = modification.position
    if position is None:
        residues = N_TERMINUS + sequence
    else:  # Engines put a tag of the terminus on the first residue, or the other way round.
        residues = (N_TERMINUS + sequence)[(position if position > 1 else 0) : max(position, 1) + 1]
    for site in label.sites:
        if not site.residues or not set(site.residues).isdisjoint(residues):
            for role, tag in enumerate(site.tags):
                if tag.name and abs(modification.mass - tag.mass) <= _tolerance(label):
                    return site, role
    return None


def _tolerance(label: Label) -> float:
    return SAME_TAG + 2 * label.rounding if label.rounding < 0.5 else 0.1


def _by_name(label: Label, peptides: list[Peptide]) -> Label:
    """For a typed mass difference, the chemical label of that difference on these peptides."""
    names = {own.name for peptide in peptides for own in peptide.modifications}
    for known in LABELS.values() if label.rounding else ():
        tags = known.sites[0].tags
        if not known.metabolic and known.channels == label.channels and tags[-1].name in names:
            typed, own = (each.shifts(1)[0].masses for each in (label, known))
            if all(abs(a - b) <= _tolerance(label) for a, b in zip(typed, own, strict=True)):
                return known
    return label
