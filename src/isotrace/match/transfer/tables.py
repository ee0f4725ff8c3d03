"""The schemas of the tables of identification and transfer. docs/transfer.md explains them."""

import polars as pl

from isotrace.core.tables import IDENTIFICATIONS, QUANTITIES

ION = ["peptide", "charge", "channel"]
CELL = ["run", *ION]

# `cell` is the row of IDENTIFIED that the spectrum match supports; without one it has a `reason`.
TIED = pl.Schema(
    {
        **IDENTIFICATIONS,
        "feature": pl.Int64(),
        "error_ppm": pl.Float64(),
        "isotope_error": pl.Int64(),
        "cell": pl.Int64(),
        "reason": pl.String(),
    }
)

# One row for each ion and run with an MS2 identification. `mz` is the peptide's. `rt_s` is the
# feature's apex or, without a feature, the time of the best spectrum match.
IDENTIFIED = pl.Schema(
    {
        "cell": pl.Int64(),
        "run": pl.String(),
        "peptide": pl.String(),
        "charge": pl.Int64(),
        "channel": pl.String(),
        "decoy": pl.Boolean(),
        "mz": pl.Float64(),
        "rt_s": pl.Float64(),
        "feature": pl.Int64(),
        "error_ppm": pl.Float64(),
        "isotope_error": pl.Int64(),
        "matches": pl.Int64(),
        "q_value": pl.Float64(),
    }
)

# What a feature or an extracted peak gives to a cell.
MEASURED = pl.Schema(
    {name: QUANTITIES[name] for name in ("mz", "rt_s", "rt_start_s", "rt_end_s", "intensity")}
)

NAMED_QUANTITIES = pl.Schema({**QUANTITIES, "donor_run": pl.String()})

ACCOUNTED = pl.Schema(
    {name: dtype for name, dtype in IDENTIFICATIONS.items() if name != "decoy"}
    | {
        "ion": pl.Int64(),
        "feature": pl.Int64(),
        "extracted": pl.Boolean(),
        "error_ppm": pl.Float64(),
        "isotope_error": pl.Int64(),
        "reason": pl.String(),
    }
)

TRANSFERS = pl.Schema(
    {
        "ion": pl.Int64(),
        "run": pl.String(),
        "peptide": pl.String(),
        "charge": pl.Int64(),
        "channel": pl.String(),
        "kind": pl.String(),
        "donor_run": pl.String(),
        "donors": pl.Int64(),
        "predicted_mz": pl.Float64(),
        "predicted_rt_s": pl.Float64(),
        "feature": pl.Int64(),
        "extracted": pl.Boolean(),
        **MEASURED,
        "error_ppm": pl.Float64(),
        "error_s": pl.Float64(),
        "log2_ratio": pl.Float64(),
        "isotope_fit": pl.Float64(),
        "peak_score": pl.Float64(),
        "donor_error": pl.Float64(),
        "score": pl.Float64(),
        "peak_errors": pl.Float64(),
        "transfer_q": pl.Float64(),
        "accepted": pl.Boolean(),
    }
)


def conform(table: pl.DataFrame, schema: pl.Schema) -> pl.DataFrame:
    """The schema's columns, in its order and types; those that the table lacks are empty."""
    return pl.DataFrame(
        table[name].cast(dtype)
        if name in table.columns
        else pl.Series(name, dtype=dtype).extend_constant(None, len(table))
        for name, dtype in schema.items()
    )


def by_run(table: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """The rows of each run, with the runs in order of name."""
    parts = table.partition_by("run", as_dict=True)
    return {str(run): parts[(run,)] for (run,) in sorted(parts)}
