"""The target list in the layouts that instruments and Skyline import. Their times are minutes."""

import polars as pl

from isotrace.core.settings import Layout


def in_layout(targets: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    name, empty = pl.format("ion {}", "ion"), pl.lit(None, pl.String)
    negative = pl.col("channel").str.starts_with("negative")
    # A decimal, since text tables round other headings than `mz` to 7 digits.
    mz, charge = pl.col("mz").round(5).cast(pl.Decimal(12, 5)), pl.col("charge")
    start, end = ((pl.col(border) / 60).round(3) for border in ("rt_start_s", "rt_end_s"))
    layouts = {
        "thermo": {
            "Compound": name,
            "Formula": empty,
            "Adduct": pl.lit("(no adduct)"),
            "m/z": mz,
            "z": charge,
            "t start (min)": start,
            "t stop (min)": end,
        },
        "exactive": {
            "Mass [m/z]": mz,
            **dict.fromkeys(("Formula [M]", "Formula type", "Species"), empty),
            "CS [z]": charge,
            "Polarity": pl.when(negative).then(pl.lit("Negative")).otherwise(pl.lit("Positive")),
            "Start [min]": start,
            "End [min]": end,
            **dict.fromkeys(("(N)CE", "(N)CE type", "MSX ID"), empty),
            "Comment": name,
        },
        "skyline": {
            "Molecule List Name": pl.lit("isotrace targets"),
            "Precursor Name": name,
            "Precursor m/z": mz,
            "Precursor Charge": pl.when(negative).then(-charge).otherwise(charge),
            "Explicit Retention Time": ((start + end) / 2).round(3),
            "Explicit Retention Time Window": (end - start).round(3),
        },
    }
    return targets if layout == "plain" else targets.select(**layouts[layout])
