"""Giving pairs their peptides, from the cells that were identified or transferred.

A peptide's sequence and modifications tell its label state: the channel, the count of labels and
the offset. A cell names the pair that it is a member of only if that state fits the pair.
"""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from isotrace.chemistry.labels import LABELS, N_TERMINUS, Label, Site
from isotrace.chemistry.proforma import Modification, Peptide, parse_proforma, write_proforma
from isotrace.core.grouping import pairs_within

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

SAME_PPM = 25.0
# Da per label. A lysine's 8.014 and an arginine's 10.008 differ by far more.
SAME_SHIFT = 0.06
IDENTIFIED, UNIDENTIFIED = "identified", "unidentified"

MISFIT = "its pair has another count of labels, or has it in another channel, than its sequence"
CONFLICT = "the other member of its pair was identified as another peptide"


class _LabelState(NamedTuple):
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


def read_cells(quantities: pl.DataFrame, label: Label) -> pl.DataFrame:
    """The cells that hold signal, numbered as `cell`, with the label state of the named ones."""
    named = pl.col("source") != UNIDENTIFIED
    cells = quantities.filter(pl.col("intensity") > 0).with_columns(
        peptide=pl.when(named).then("peptide")
    )
    states = label_states(cells["peptide"].drop_nulls().unique().sort().to_list(), label)
    cells = cells.join(states, on="peptide", how="left", maintain_order="left")
    return cells.with_row_index("cell")


def member_cells(pairs: pl.DataFrame, cells: pl.DataFrame, label: Label) -> pl.DataFrame:
    """The cells that are members of pairs, with the pair's `row` and their `place` in it."""
    extracted = cells.filter(pl.col("feature").is_null()).sort("mz")
    parts = []
    for place, name in enumerate(label.channels):
        members = pairs.select(
            "row",
            "run",
            pair_charge="charge",
            pair_channel="channel",
            pair_mz=f"mz_{name}",
            pair_start_s="rt_start_s",
            pair_end_s="rt_end_s",
            pair_labels="labels",
            pair_shift="mass_shift",
            place=pl.lit(place, pl.Int64),
            feature=f"feature_{name}",
        )
        parts.append(members.join(cells, on=["run", "feature"], maintain_order="left"))
        loose = members.filter(pl.col("feature").is_null())
        parts += [own.select(parts[0].columns) for own in _at_same_place(loose, extracted)]
    return pl.concat(parts).sort("row", "place", "cell")


def judge_claims(members: pl.DataFrame, label: Label) -> pl.DataFrame:
    """The named members, each with the `reason` why it does not name its pair, or null.

    An MS2 identification silences the transfers to its pair, even if it does not fit itself.
    """
    shift_error = (pl.col("mass_shift") - pl.col("pair_shift")).abs()
    fits = (pl.col("role") == pl.col("place")).fill_null(True) & (
        shift_error <= SAME_SHIFT * pl.col("pair_labels")
    ).fill_null(True)
    claims = strongest_claims(members.drop_nulls("peptide"))
    claims = claims.with_columns(reason=pl.coalesce("problem", pl.when(~fits).then(pl.lit(MISFIT))))
    # The tags of a typed label may be unknown, and then stay in the name.
    name = pl.col("sequence" if label.rounding else "bare").str.replace_all("I", "L")
    stands = pl.col("reason").is_null()
    differ = name.filter(stands).n_unique().over("row") > 1
    return claims.with_columns(reason=pl.coalesce("reason", pl.when(differ).then(pl.lit(CONFLICT))))


def strongest_claims(members: pl.DataFrame) -> pl.DataFrame:
    """The members that name their row: the identified ones, if it has any."""
    identified = pl.col("source") == IDENTIFIED
    return members.filter(identified | ~identified.any().over("row"))


def name_rows(
    rows: pl.DataFrame, members: pl.DataFrame, claims: pl.DataFrame, label: Label
) -> pl.DataFrame:
    """Add `peptide`, `source`, `transfer_q` and the ions. `claims` are those that stand."""
    names = claims.sort("row", "place").group_by("row", maintain_order=True)
    rows = rows.join(
        names.agg(
            pl.col("source").first(),
            pl.col("transfer_q").min(),
            peptide=pl.col("bare").first(),
            naming_ion=pl.col("ion").first(),
        ),
        on="row",
        how="left",
        maintain_order="left",
    ).with_columns(pl.col("source").fill_null(UNIDENTIFIED))
    for place, name in enumerate(label.channels):
        own = members.filter(place=place).unique("row", keep="first", maintain_order=True)
        ions = own.select("row", pl.col("ion").alias(f"ion_{name}"))
        rows = rows.join(ions, on="row", how="left", maintain_order="left")
    return rows


def label_states(peptides: Sequence[str], label: Label) -> pl.DataFrame:
    """One row of STATES for each peptide."""
    parsed = [parse_proforma(text) for text in peptides]
    label = _by_name(label, parsed)
    rows = [
        (text, own.mass, *_read_label(own, label))
        for text, own in zip(peptides, parsed, strict=True)
    ]
    return pl.DataFrame(rows, schema=STATES, orient="row")


def _read_label(peptide: Peptide, label: Label) -> _LabelState:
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
    state = _LabelState(write_proforma(Peptide(peptide.sequence, tuple(others))), peptide.sequence)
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


def _untagged(state: _LabelState, label: Label, modified: bool) -> _LabelState:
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


def _at_same_place(members: pl.DataFrame, extracted: pl.DataFrame) -> list[pl.DataFrame]:
    """Extracted members and extracted cells have no feature number to join on."""
    by_run, found = extracted.partition_by("run", as_dict=True), []
    for run, own in members.partition_by("run", as_dict=True).items():
        if run in by_run:
            mz = own["pair_mz"].to_numpy()
            left, right = pairs_within(mz, mz * SAME_PPM * 1e-6, by_run[run]["mz"].to_numpy())
            both = own[left].drop("run", "feature").hstack(by_run[run][right])
            found.append(
                both.filter(
                    pl.col("charge") == pl.col("pair_charge"),
                    pl.col("channel") == pl.col("pair_channel"),
                    pl.col("rt_s").is_between("pair_start_s", "pair_end_s"),
                )
            )
    return found
