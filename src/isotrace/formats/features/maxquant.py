"""MaxQuant's evidence.txt as features. Its own transfers stay as features, without their names."""

from pathlib import Path

import polars as pl

from isotrace.chemistry.masses import PROTON
from isotrace.core.errors import InputError
from isotrace.core.fdr import expected_q_values
from isotrace.core.settings import IdSettings
from isotrace.formats.features.rows import MeasureTable, as_measures, positive, refuse
from isotrace.formats.identifications.fields import integers, numbers, texts
from isotrace.formats.identifications.reading import read_identifications
from isotrace.formats.tables.reader import Table, read_table

FORMAT = "MaxQuant evidence"
_MINUTE_S = 60.0

_MARKS = ("Raw file", "Modified sequence", "Retention time", "Type")
_START, _END = "Calibrated retention time start", "Calibrated retention time finish"
_READ = (
    *_MARKS, _START, _END, "Calibrated retention time", "Retention length", "Charge", "m/z", "Mass",
    "Mass error [ppm]", "Intensity", "Ratio H/L", "Ratio M/L", "Experiment", "Fraction", "id",
)  # fmt: skip


def is_evidence(headings: Table) -> bool:
    """Without MaxQuant's `Mass` or `m/z`, it is an extract that needs a mapping."""
    return all(map(headings.find, (*_MARKS, "Charge"))) and bool(headings.find("Mass", "m/z"))


def read_evidence(path: Path, settings: IdSettings) -> MeasureTable:
    table = read_table(path, _MARKS, only=_READ)
    if not (table.find("Intensity") and table.find("Retention length", _START)):
        cause = (
            "this table of MaxQuant's lacks Intensity or Retention length, so it has no features"
        )
        raise InputError(path, cause, "Give evidence.txt; msms.txt goes with --ids")

    named = read_identifications(path, settings.model_copy(update={"time_unit": "auto"})).matches
    charge = table.integers(table.need("Charge"), required=True)
    refuse(table, charge < 1, "the charge is not positive")
    # Both are the peptide's, in its light form. What was measured is given as an error.
    mass = numbers(table, "Mass")
    peptide_mz = table.numbers(table.need("m/z")) if mass is None else mass / charge + PROTON
    refuse(table, positive(peptide_mz).is_null(), "there is no mass")
    error_ppm = numbers(table, "Mass error [ppm]")
    rt_s = _MINUTE_S * table.numbers(table.need("Retention time"), required=True)
    start_s, end_s = _borders(table, rt_s)
    ratio, medium = numbers(table, "Ratio H/L"), numbers(table, "Ratio M/L")
    matched = table.texts(table.need("Type"), required=True).str.contains("MATCH")
    own_id = table.find("id")
    # MaxQuant has filtered them already, so these only tell the surer donors from the others.
    q_values = expected_q_values(named["error_probability"].set(matched, None).to_numpy())
    columns = {
        "run": table.texts(table.need("Raw file"), required=True),
        "feature": table.integers(own_id, required=True) if own_id else None,
        "mz": peptide_mz if error_ppm is None else peptide_mz * (1 + error_ppm.fill_null(0) / 1e6),
        "charge": charge,
        "rt_s": rt_s,
        "rt_start_s": start_s,
        "rt_end_s": end_s,
        "intensity": positive(table.numbers(table.need("Intensity"))),
        "ratio": None if ratio is None else positive(ratio),
        "ratio_medium": None if medium is None else positive(medium),
        "peptide": _peptides(named, matched),
        "protein": named["protein"],
        "peptide_mz": peptide_mz,
        "q_value": pl.Series(q_values, nan_to_null=True),
        "decoy": named["decoy"],
        "sample": texts(table, "Experiment"),
        "fraction": integers(table, "Fraction"),
    }
    return MeasureTable(path, FORMAT, _settled(as_measures(len(charge), columns), matched))


def _peptides(named: pl.DataFrame, matched: pl.Series) -> pl.Series:
    """Fixed modifications are added to identified rows only, so the others copy their spelling."""
    spelled = pl.coalesce("peptide", "written")
    identified = spelled.filter(~pl.col("matched")).min().over("written")
    peptide = pl.coalesce(pl.when("matched").then(identified), spelled)
    return named.with_columns(matched=matched).select(peptide).to_series()


def _borders(table: Table, rt_s: pl.Series) -> tuple[pl.Series, pl.Series]:
    """On the run's own scale: MaxQuant gives them only after its alignment."""
    start_s = end_s = rt_s
    if length := table.find("Retention length"):
        half_s = _MINUTE_S * table.numbers(length).fill_null(0) / 2
        start_s, end_s = rt_s - half_s, rt_s + half_s
    headings = [table.find(name) for name in (_START, "Calibrated retention time", _END)]
    if all(headings):
        start, apex, end = (_MINUTE_S * table.numbers(str(heading)) for heading in headings)
        start_s = (rt_s - (apex - start).clip(0)).fill_null(start_s)
        end_s = (rt_s + (end - apex).clip(0)).fill_null(end_s)
    return start_s, end_s


def _settled(rows: pl.DataFrame, matched: pl.Series) -> pl.DataFrame:
    """A peak that is listed under several peptides is one feature."""
    number = pl.coalesce("feature", pl.int_range(pl.len()))
    if rows["feature"].is_duplicated().any():  # Several searches were joined.
        number = pl.int_range(pl.len())
    same_peak = ("run", "charge", "rt_s", "intensity", pl.col("mz").round(2))
    rows = rows.with_columns(feature=number, matched=matched).with_columns(
        feature=pl.when(pl.col("intensity").is_not_null()).then(pl.min("feature").over(same_peak)),
        earlier_transfer=pl.when("matched", ~pl.col("decoy")).then("peptide"),
        peptide=pl.when(~pl.col("matched")).then("peptide"),
    )
    return rows.drop("matched").with_columns(pair="feature")
