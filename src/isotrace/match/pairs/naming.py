"""Giving pairs their peptides, from the cells that were identified or transferred."""

import polars as pl

from isotrace.chemistry.labels import Label
from isotrace.detect.series.grouping import pairs_within
from isotrace.match.pairs.sequences import label_states

SAME_PPM = 25.0
# Da per label. A lysine's 8.014 and an arginine's 10.008 differ by far more.
SAME_SHIFT = 0.06
IDENTIFIED, TRANSFERRED, UNIDENTIFIED = "identified", "transferred", "unidentified"

MISFIT = "its pair has another count of labels, or has it in another channel, than its sequence"
CONFLICT = "the other member of its pair was identified as another peptide"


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


def judge_claims(members: pl.DataFrame, label: Label) -> pl.DataFrame:
    """The named members, each with the `reason` why it does not name its pair, or null.

    An MS2 identification silences the transfers to its pair, even if it does not fit itself.
    """
    shift_error = (pl.col("mass_shift") - pl.col("pair_shift")).abs()
    fits = (pl.col("role") == pl.col("place")).fill_null(True) & (
        shift_error <= SAME_SHIFT * pl.col("pair_labels")
    ).fill_null(True)
    identified = pl.col("source") == IDENTIFIED
    claims = (
        members.drop_nulls("peptide")
        .filter(identified | ~identified.any().over("row"))
        .with_columns(reason=pl.coalesce("problem", pl.when(~fits).then(pl.lit(MISFIT))))
    )
    # The tags of a typed label may be unknown, and then stay in the name.
    name = pl.col("sequence" if label.rounding else "bare").str.replace_all("I", "L")
    stands = pl.col("reason").is_null()
    differ = name.filter(stands).n_unique().over("row") > 1
    return claims.with_columns(reason=pl.coalesce("reason", pl.when(differ).then(pl.lit(CONFLICT))))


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
