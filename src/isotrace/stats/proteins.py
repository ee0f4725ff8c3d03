"""From identified ions, or heavy/light ratios, to peptides and proteins."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats
from isotrace.core.protein_settings import ProteinSettings
from isotrace.core.tables import PROTEIN_SEPARATOR
from isotrace.stats.maxlfq import max_lfq, nan_medians
from isotrace.stats.protein_groups import assign_groups
from isotrace.stats.samples import Matrix, with_samples

PEPTIDES_LEADING = pl.Schema(
    {"peptide": pl.String(), "protein": pl.String(), "group": pl.String(), "ions": pl.Int64()}
)
PROTEINS_LEADING = pl.Schema({"protein": pl.String(), "peptides": pl.Int64(), "ions": pl.Int64()})
DEFAULTS = ProteinSettings()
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
    settings: ProteinSettings = DEFAULTS,
    *,
    ratios: bool = False,
) -> Combined:
    """`values` is ion by sample: normalised, linear, and NaN where missing.

    Each ion has a peptide and its proteins, or None. Intensities are combined by MaxLFQ, and
    `ratios` by their median.
    """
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
    return Combined(of_peptides, of_proteins, summary)


def _sequence(peptide: str) -> str:
    return _MODIFICATION.sub("", peptide)


def _median_ratio(ratios: Floats, least: int) -> Floats:
    enough = (~np.isnan(ratios)).sum(axis=0) >= least
    return np.where(enough, np.exp(nan_medians(np.log(ratios.T))), np.nan)
