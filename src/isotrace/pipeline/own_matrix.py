"""What is unknown in a table of an earlier analysis, for `isotrace compare`.

An empty cell does not say whether its ion was absent or out of reach. The table's folder does.
"""

from pathlib import Path

import numpy as np
import polars as pl

from isotrace.core.outcome import Outcome
from isotrace.core.tables.ions import MATRIX_LEADING
from isotrace.formats.design import plain_design
from isotrace.formats.matrices import MatrixFile
from isotrace.formats.results import StoredTables, listed_files, read_manifest
from isotrace.stats.coverage import Coverage
from isotrace.stats.samples import Matrix, Unknown, sample_names
from isotrace.stats.unequal_ranges import describe_ranges, infer_ranges
from isotrace.stats.unknown import pair_members, unknown_groups

_CELLS = ("ion", "run", "channel", "rt_start_s", "rt_end_s", "cut")
_SAME_S = 0.01


def unknown_in_own(path: Path, given: MatrixFile, values: Matrix) -> Outcome[Unknown | None]:
    """`values` has a column for each sample. Its sums that lack a fraction are emptied."""
    manifest = read_manifest(path.parent)
    tables = StoredTables(path.parent, manifest)
    if "coverage" in tables and (design := _design(tables, manifest, given.design)) is not None:
        members = _members(tables, given, path.name in listed_files(manifest))
        if members is not None:
            ions = tables.scan("matrix").select(MATRIX_LEADING.names()).collect()
            cells = tables.scan("quantities").select(_CELLS).collect()
            coverage = Coverage(tables["coverage"], ions, cells, design)
            ion, row = members["ion"].to_numpy(), members["row"].to_numpy()
            if coverage.fractionated and given.first_heading == "ion":
                for sample in range(values.shape[1]):
                    values[row[coverage.unknown(sample)[ion]], sample] = np.nan
            timed = all(record.get("timed", True) for record in manifest["runs"].values())
            warnings = describe_ranges(coverage, ions, design, timed=timed)[1]
            return Outcome(unknown_groups(coverage.unknown, ion, row, values), warnings=warnings)
    if given.first_heading in ("ion", "id") and {"mz", "rt_s"} <= {*given.annotations.columns}:
        places = given.annotations.select("mz", "rt_s").cast(pl.Float64, strict=False)
        unknown, warnings = infer_ranges(places, values, sample_names(given.design))
        return Outcome(unknown, warnings=warnings)
    return Outcome(None)


def _design(
    tables: StoredTables, manifest: dict[str, dict[str, object]], given: pl.DataFrame
) -> pl.DataFrame | None:
    """The folder's runs in the design `given`, whose own runs are the folder's samples."""
    own = tables["design"] if "design" in tables else plain_design(list(manifest["runs"]))
    if not set(given["run"]) <= set(own["sample"]):
        return None
    runs = own.select(column="sample", run="run", part="fraction")
    joined = given.rename({"run": "column"}).join(runs, "column", maintain_order="left_right")
    return joined.with_columns(fraction=pl.coalesce("part", "fraction"))


def _members(tables: StoredTables, given: MatrixFile, listed: bool) -> pl.DataFrame | None:
    """Each `row` of the table with each `ion` behind it; None if it is of another analysis."""
    key, labelled = given.first_heading, "pair_ratios" in tables
    rows = given.ids.alias("name").to_frame().with_row_index("row")
    if labelled and key != "ion":
        pairs = tables["pair_ratios"]
        ions = pair_members(pairs).join(pairs.select("id", "peptide").unique(), on="id")
    else:
        ions = tables.scan("matrix").select("ion", "peptide").collect()
    if key in ("ion", "id") and key in ions.columns and "rt_s" in given.annotations.columns:
        # Rows may have been sorted or filtered, but the numbers hold for one analysis only.
        stored = tables.scan("matrix" if key == "ion" else "ratios").select(key, "rt_s").collect()
        stored = stored.select(name=pl.col(key).cast(pl.String), stored_s="rt_s")
        times = rows.with_columns(given.annotations["rt_s"].cast(pl.Float64, strict=False))
        apart = times.join(stored, "name", "left").select(pl.col("rt_s") - pl.col("stored_s"))
        if not (apart.to_series().abs() <= _SAME_S).all(ignore_nulls=False):
            return None
    elif not (listed and key in ("peptide", "protein") and "peptides" in tables):
        return None
    elif key == "protein":
        groups = tables.scan("peptides").select("peptide", protein="group").collect()
        ions = ions.join(groups, on="peptide")
    return rows.join(ions.select("ion", name=pl.col(key).cast(pl.String)), on="name")
