"""From identified ions, or heavy/light ratios, to peptides and proteins, by MaxLFQ.

MaxLFQ (Cox et al. 2014) makes one profile over the samples from several ions with gaps. Two samples
are compared by the median log ratio of the ions that both have. The profile is the least-squares
solution of those comparisons, scaled to the ions' summed intensity.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.sparse.csgraph import connected_components

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.settings import ProteinSettings
from isotrace.core.tables.ions import PROTEIN_SEPARATOR
from isotrace.core.tables.statistics import PEPTIDES_LEADING, PROTEINS_LEADING
from isotrace.stats.samples import Matrix, nan_medians, with_samples

# All pairs would cost the square of a cohort's size. Beyond this many samples, each is compared
# with the best covered ones only.
ALL_PAIRS_UP_TO = 64
HUBS = 32
_CELLS_PER_BLOCK = 4_000_000

_DEFAULTS = ProteinSettings()
_MODIFICATION = re.compile(r"-?\[(?:[^\[\]]|\[[^\]]*\])*\][-?]?")


class Level(NamedTuple):
    """Peptides or proteins."""

    rows: pl.DataFrame
    """What each row is. The first column is its name."""
    values: Floats
    """Row by sample, linear, with NaN where there is none."""

    def table(self, samples: Sequence[str]) -> pl.DataFrame:
        return with_samples(self.rows, samples, self.values)


class Combined(NamedTuple):
    peptides: Level
    proteins: Level
    summary: dict[str, Any]


def combine_ions(
    peptides: Sequence[str | None],
    proteins: Sequence[str | None],
    values: Matrix,
    settings: ProteinSettings = _DEFAULTS,
    *,
    ratios: bool = False,
) -> Combined:
    """`values` is ion by sample: normalised, linear, and NaN where missing.

    Each ion has a peptide and its proteins, or None. Intensities are combined by MaxLFQ, and
    `ratios` by their median.
    """
    return combine_with_members(peptides, proteins, values, settings, ratios)[0]


def combine_with_members(
    peptides: Sequence[str | None],
    proteins: Sequence[str | None],
    values: Matrix,
    settings: ProteinSettings,
    ratios: bool,
) -> tuple[Combined, dict[str, list[int]]]:
    """Also gives, for each level, the ions of its rows one after the other."""
    rows_of: defaultdict[str, list[int]] = defaultdict(list)
    proteins_of: defaultdict[str, set[str]] = defaultdict(set)
    for row, (peptide, listed) in enumerate(zip(peptides, proteins, strict=True)):
        if peptide:
            rows_of[peptide].append(row)
            names = (name.strip() for name in (listed or "").split(PROTEIN_SEPARATOR))
            proteins_of[_sequence(peptide)].update(filter(None, names))
    group_of = assign_groups(proteins_of, razor=settings.shared_peptides == "razor")
    forms_of: defaultdict[str, list[str]] = defaultdict(list)
    peptide_rows = []
    for peptide, rows in sorted(rows_of.items()):
        sequence = _sequence(peptide)
        if group := group_of.get(sequence):
            forms_of[group].append(peptide)
        all_proteins = PROTEIN_SEPARATOR.join(sorted(proteins_of[sequence])) or None
        peptide_rows.append((peptide, all_proteins, group, len(rows)))
    ions_of = {
        group: [row for form in forms for row in rows_of[form]]
        for group, forms in sorted(forms_of.items())
    }
    protein_rows = [
        (group, len(set(map(_sequence, forms_of[group]))), len(rows))
        for group, rows in ions_of.items()
    ]

    def level(
        labels: Sequence[Any], schema: pl.Schema, members: dict[str, list[int]], least: int
    ) -> Level:
        combine: Callable[[Floats, int], Floats] = _median_ratio if ratios else max_lfq
        combined = np.empty((len(labels), values.shape[1]))
        for place, (name, *_) in enumerate(labels):
            combined[place] = combine(values[members[name]].astype(np.float64), least)
        return Level(pl.DataFrame(labels, schema, orient="row"), combined)

    of_peptides = level(peptide_rows, PEPTIDES_LEADING, rows_of, 1)
    of_proteins = level(protein_rows, PROTEINS_LEADING, ions_of, settings.min_ratios)
    measured = sum(int((~np.isnan(values[rows])).any(axis=0).sum()) for rows in ions_of.values())
    summary = {
        "peptides": len(peptide_rows),
        "peptides_without_protein": sum(row[1] is None for row in peptide_rows),
        "shared_peptides_omitted": sum(bool(row[1]) and not row[2] for row in peptide_rows),
        "proteins": len(protein_rows),
        "protein_cells_not_comparable": measured - int((~np.isnan(of_proteins.values)).sum()),
    }
    members = {
        "peptides": [ion for name, *_ in peptide_rows for ion in rows_of[name]],
        "proteins": [ion for name, *_ in protein_rows for ion in ions_of[name]],
    }
    return Combined(of_peptides, of_proteins, summary), members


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


def max_lfq(intensities: Floats, min_ratios: int = 1) -> Floats:
    """The profile of an ion-by-sample matrix, with NaN for a missing value in both.

    Samples that no chain of shared ions joins cannot be compared, so only the largest joined set
    gets values.
    """
    profile = np.full(intensities.shape[1], np.nan)
    seen = ~np.isnan(intensities)
    samples = np.flatnonzero(seen.sum(axis=0) >= min_ratios)
    if len(intensities) == 1 or len(samples) < 2:
        profile[samples] = np.nansum(intensities[:, samples], axis=0)
        return profile
    totals = np.nansum(intensities, axis=0)
    samples = samples[np.lexsort((-totals[samples], -seen[:, samples].sum(axis=0)))]
    present = seen[:, samples].astype(np.float32)
    comparable = present.T @ present >= min_ratios
    joined = _largest_set(comparable, totals[samples])
    samples, comparable = samples[joined], comparable[np.ix_(joined, joined)]
    hubs = _hub_count(comparable)
    ratios = _median_ratios(np.log(intensities[:, samples]), hubs)
    levels = np.exp(_solve(comparable[:hubs], ratios))
    profile[samples] = levels * (totals[samples].sum() / levels.sum())
    return profile


def _largest_set(comparable: Bools, totals: Floats) -> Bools:
    if comparable[0].all():
        return np.ones(len(totals), np.bool_)
    sets: Ints = connected_components(comparable, directed=False)[1]
    largest: Bools = sets == np.lexsort((np.bincount(sets, totals), np.bincount(sets)))[-1]
    return largest


def _hub_count(comparable: Bools) -> int:
    """How many of the leading samples it takes to keep all of them joined."""
    hubs = len(comparable) if len(comparable) <= ALL_PAIRS_UP_TO else HUBS
    while hubs < len(comparable) and not comparable[0].all():
        kept = comparable.copy()
        kept[hubs:] = False
        if connected_components(kept, directed=False)[0] == 1:
            break
        hubs *= 2
    return min(hubs, len(comparable))


def _median_ratios(logs: Floats, hubs: int) -> Floats:
    """Hub by sample: the median of the hub's log intensity less the sample's."""
    medians, by_sample = np.empty((hubs, logs.shape[1])), np.ascontiguousarray(logs.T)
    step = max(_CELLS_PER_BLOCK // logs.size, 1)
    for first in range(0, hubs, step):
        block = slice(first, min(first + step, hubs))
        medians[block] = nan_medians(by_sample[block, None, :] - by_sample)
    return medians


def _solve(compared: Bools, ratios: Floats) -> Floats:
    """The log levels, with a mean of 0 over the hubs, that best explain the ratios."""
    hubs = len(compared)
    ratios = np.where(compared, ratios, 0.0)
    inner, outer = compared[:, :hubs].astype(np.float64), compared[:, hubs:].astype(np.float64)
    # Any other sample is the mean of what its hubs say, which leaves a system of the hubs alone.
    share, pull = outer / outer.sum(axis=0), ratios[:, hubs:].sum(axis=0)
    system = np.diag(compared.sum(axis=1)) - inner - np.einsum("ik,jk->ij", share, outer)
    levels = np.linalg.solve(system + 1, ratios.sum(axis=1) - (share * pull).sum(axis=1))
    others = (share * levels[:, None]).sum(axis=0) - pull / outer.sum(axis=0)
    return np.concatenate([levels, others])


def _sequence(peptide: str) -> str:
    return _MODIFICATION.sub("", peptide)


def _median_ratio(ratios: Floats, least: int) -> Floats:
    enough = (~np.isnan(ratios)).sum(axis=0) >= least
    return np.where(enough, np.exp(nan_medians(np.log(ratios.T))), np.nan)
