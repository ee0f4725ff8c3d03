"""The long table that MSstats's `dataProcess` takes: one row for each ion and run."""

from pathlib import Path

import polars as pl

from isotrace.chemistry.proforma import parse_proforma
from isotrace.formats.exports.experiment import MARKS, WHOLE_INTENSITY, Experiment
from isotrace.formats.tables.writer import write_table


def write_msstats(experiment: Experiment, path: Path) -> list[str]:
    """Returns warnings of what was left out or had to be made up."""
    (ions, ion_warnings), (runs, run_warnings) = _ions(experiment), _runs(experiment.design)
    cells = experiment.cells.select("ion", WHOLE_INTENSITY, *MARKS, Run="run")
    # An ion is not missing from the fractions in which it never elutes.
    seen = cells.join(runs, on="Run").select("ion", "Fraction").unique()
    rows = ions.join(seen, on="ion").join(runs.with_row_index("order"), on="Fraction")
    table = rows.join(cells, on=["ion", "Run"], how="left").sort("ProteinName", "ion", "order")
    table = table.select(
        "ProteinName",
        "PeptideSequence",
        "PrecursorCharge",
        "FragmentIon",
        pl.lit(None, pl.Int64).alias("ProductCharge"),
        pl.lit("L").alias("IsotopeLabelType"),
        "Condition",
        "BioReplicate",
        "Run",
        pl.col("intensity").alias("Intensity"),
        "Fraction",
        "ion",
        "source",
        pl.col("extracted").cast(pl.String).str.to_uppercase(),
        "transfer_q",
        *(name for name in runs.columns if name == "TechReplicate"),
    )
    write_table(table, path, missing="NA")
    return ion_warnings + run_warnings


def _ions(experiment: Experiment) -> tuple[pl.DataFrame, list[str]]:
    ions, warnings = experiment.ions.drop_nulls("peptide"), []
    by_number = pl.format("ion{}", "ion")
    if ions.is_empty():
        ions = experiment.ions.with_columns(group=by_number, peptide=by_number)
        warnings.append("No ion is identified, so each stands as a protein of its own.")
    else:
        sequences = [parse_proforma(peptide).sequence for peptide in ions["peptide"]]
        groups = [
            experiment.group_of.get(sequence) if protein else sequence
            for sequence, protein in zip(sequences, ions["protein"], strict=True)
        ]
        ions = ions.with_columns(group=pl.Series(groups, dtype=pl.String)).drop_nulls("group")
        if shared := groups.count(None):
            warnings.append(f"{shared:,} ions that several protein groups share are left out.")
    # MSstats would merge the ions of one peptide and charge, such as those of two FAIMS voltages.
    alike = pl.struct("peptide", "charge").is_duplicated()
    return ions.select(
        "ion",
        ProteinName="group",
        PeptideSequence="peptide",
        PrecursorCharge="charge",
        FragmentIon=pl.when(alike).then(by_number),
    ), warnings


def _runs(design: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    runs, warnings = design.drop_nulls("condition"), []
    if runs.is_empty():
        runs = design.with_columns(condition="sample")
        warnings.append("No conditions were given, so each sample is its own. Edit Condition.")
    elif left := len(design) - len(runs):
        warnings.append(f"{left:,} runs without a condition are left out.")
    # MSstats takes one name in two conditions for one subject, which only `pair` means here.
    reused = pl.col("condition").n_unique().over("replicate") > 1
    taken = pl.col("replicate").is_in(runs["pair"].drop_nulls().to_list())
    own = pl.when(reused | taken).then(pl.format("{}_{}", "condition", "replicate"))
    listed = runs.select(
        Condition="condition",
        BioReplicate=pl.coalesce("pair", own, "replicate"),
        Run="run",
        Fraction=pl.col("fraction").fill_null(1),
    )
    repeated = listed.drop("Run").is_duplicated().any()
    if repeated and listed["Fraction"].n_unique() > 1:
        listed = listed.with_columns(_injections(listed, runs["sample"]))
    return listed, warnings


def _injections(runs: pl.DataFrame, samples: pl.Series) -> pl.Series:
    """MSstats joins one run of each fraction, and this number tells it which belong together."""
    turn = pl.int_range(pl.len()).over("sample", "Fraction")
    table = runs.with_columns(sample=samples).with_columns(turn=turn).with_row_index()
    table = table.with_columns(first=pl.min("index").over("sample", "turn"))
    number = pl.col("first").rank("dense").over("Condition", "BioReplicate")
    return table.select(TechReplicate=number).to_series()
