"""An analysis as the writers of other formats see it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import PurePath, PurePosixPath, PureWindowsPath
from typing import NamedTuple

import polars as pl

from isotrace.chemistry.labels import Label
from isotrace.chemistry.proforma import parse_proforma
from isotrace.core.tables.ions import PROTEIN_SEPARATOR
from isotrace.core.tables.pairs import THREE_CHANNELS
from isotrace.formats.spectra.registry import kind_of_suffix
from isotrace.stats.proteins import assign_groups

MARKS = ("source", "extracted", "transfer_q")
"""How each quantity came about."""
PAIR_MARKS = ("label", "pair", "ratio")
WHOLE_INTENSITY = pl.when(~pl.col("cut")).then("intensity")
"""For tables that are made to be compared, which a peak cut by its run's end would mislead."""
BLOCK_CELLS = 1 << 20

_MEASURED = ("mz", "charge", "rt_s", "rt_start_s", "rt_end_s", "intensity", "channel")
_ANY_FORMAT = ("MS:1000560", "mass spectrometer file format")


class RunFile(NamedTuple):
    path: str
    """Absolute, on the computer that made the analysis."""
    sha256: str | None = None
    scans: int | None = None
    """The MS1 spectra that were analysed."""

    @property
    def pure(self) -> PurePath:
        windows = PureWindowsPath(self.path)
        return windows if windows.is_absolute() else PurePosixPath("/", self.path)

    @property
    def file_format(self) -> tuple[str, str]:
        """Its accession and name in the PSI-MS vocabulary."""
        kinds = (kind_of_suffix(suffix.lower()) for suffix in reversed(self.pure.suffixes))
        return next((kind.term for kind in kinds if kind and kind.term), _ANY_FORMAT)


@dataclass(frozen=True, eq=False)
class Experiment:
    runs: Mapping[str, RunFile]
    features: pl.DataFrame
    quantities: pl.DataFrame
    ions: pl.DataFrame
    """The leading columns of the matrix."""
    design: pl.DataFrame
    """One row for each of `runs`, in their order."""
    version: str
    finished: datetime
    maldi: bool = False
    timed: bool = True
    """False where `rt_s` counts MALDI fractions."""
    razor: bool = False
    label: Label | None = None
    pairs: pl.DataFrame | None = None
    pair_ratios: pl.DataFrame | None = None
    proteins: pl.DataFrame | None = None
    identifications: pl.DataFrame | None = None

    @cached_property
    def cells(self) -> pl.DataFrame:
        """The quantities by ion, with their run's number `map`, `protein`, and `id_q`.

        That is the q-value of the best spectrum match. Labelled cells have the PAIR_MARKS too.
        """
        number = {run: place for place, run in enumerate(self.runs)}
        cells = self.quantities.select("ion", "run", "feature", "peptide", *_MEASURED, *MARKS)
        cells = cells.with_columns(cut=self.quantities.get_column("cut", default=False))
        cells = cells.with_columns(map=pl.col("run").replace_strict(number, return_dtype=pl.Int64))
        cells = cells.join(self.ions.select("ion", "protein"), on="ion")
        matches = self.identifications
        if matches is not None and {"ion", "run", "q_value"} <= {*matches.columns}:
            best = matches.group_by("ion", "run").agg(id_q=pl.col("q_value").min())
            cells = cells.join(best, on=["ion", "run"], how="left")
        else:
            cells = cells.with_columns(id_q=pl.lit(None, pl.Float64))
        return self._with_pairs(cells).sort("ion", "map")

    @cached_property
    def group_of(self) -> Mapping[str, str]:
        """The protein group that each plain sequence counts for, as in the table of proteins."""
        proteins_of: defaultdict[str, set[str]] = defaultdict(set)
        for peptide, listed in self.ions.drop_nulls("peptide").select("peptide", "protein").rows():
            proteins_of[parse_proforma(peptide).sequence].update(accessions(listed))
        return assign_groups(proteins_of, razor=self.razor)

    def of_run(self, run: str) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Its features and its cells."""
        features, cells = (
            table[rows[run]] if run in rows else table.clear()
            for table, rows in zip((self.features, self.cells), self._rows_by_run, strict=True)
        )
        return features, cells

    def signals(self, run: str) -> pl.DataFrame:
        """A run's features with their cells' columns, and then its extracted cells."""
        features, cells = self.of_run(run)
        details = features.drop("run", *_MEASURED)
        details = details.drop(set(details.columns) & set(cells.columns) - {"feature"})
        unlinked = features.join(cells, on="feature", how="anti").select(
            "run", "feature", *_MEASURED
        )
        unlinked = self._with_pairs(unlinked).with_columns(
            source=pl.lit("unidentified"), extracted=False
        )
        both = pl.concat([cells, unlinked], how="diagonal_relaxed")
        return both.join(details, on="feature", how="left").sort("feature", "ion", nulls_last=True)

    def blocks(self) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """The ions in order, a few at a time, with their cells."""
        numbers = self.cells["ion"]
        for ions in self.ions.sort("ion").iter_slices(max(BLOCK_CELLS // len(self.runs), 1)):
            first = numbers.search_sorted(ions["ion"][0], "left")
            yield ions, self.cells[first : numbers.search_sorted(ions["ion"][-1], "right")]

    @cached_property
    def _rows_by_run(self) -> list[dict[str, pl.Series]]:
        """Found once, since a search for each run would be quadratic in a cohort."""
        tables = (table.select("run").with_row_index() for table in (self.features, self.cells))
        groups = (table.group_by("run").agg("index") for table in tables)
        return [dict(zip(one["run"], one["index"], strict=True)) for one in groups]

    def _with_pairs(self, table: pl.DataFrame) -> pl.DataFrame:
        if self.pairs is None:
            return table
        members = pl.concat(
            self.pairs.select(
                "run", "pair", "ratio", feature=f"feature_{label}", label=pl.lit(label)
            )
            for label in THREE_CHANNELS
            if f"feature_{label}" in self.pairs.columns
        ).unique(["run", "feature"], keep="first", maintain_order=True)
        return table.join(members, on=["run", "feature"], how="left")


def accessions(listed: str | None) -> list[str]:
    return [*filter(None, map(str.strip, (listed or "").split(PROTEIN_SEPARATOR)))]


def signed_charge(charge: int, channel: str | None) -> int:
    return -charge if channel and channel.startswith("negative") else charge


def faims_voltage(channel: str | None) -> float | None:
    found = re.search(r"FAIMS (\S+) V", channel or "")
    return float(found[1]) if found else None
