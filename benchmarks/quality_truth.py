"""Corrupting features whose truth is known, and counting how quality control answers."""

from collections import Counter

import numpy as np
import polars as pl

from isotrace.chemistry.masses import CARBON_13_STEP

INTACT, CHARGE, MONOISOTOPE = "intact", "charge", "monoisotope"


def corrupted(features: pl.DataFrame, right: np.ndarray, seed: int, share=0.2) -> pl.DataFrame:
    """Of the `right` rows, a share gets a charge one off, and as many a monoisotope one off."""
    rng, count = np.random.default_rng(seed), len(features)
    kind = rng.choice([INTACT, CHARGE, MONOISOTOPE], count, p=[1 - 2 * share, share, share])
    kind, side = np.where(right, kind, ""), rng.choice([-1, 1], count)
    mz, charge = features["mz"].to_numpy(), features["charge"].to_numpy()
    return features.with_columns(
        kind=kind,
        true_mz=mz,
        true_charge=charge,
        mz=mz + (kind == MONOISOTOPE) * side * CARBON_13_STEP / charge,
        charge=charge + (kind == CHARGE) * np.where(charge > 1, side, 1),
    )


def tally(judged: pl.DataFrame) -> Counter:
    counts = Counter()
    for kind in (INTACT, CHARGE, MONOISOTOPE):
        flags = judged.filter(kind=kind)["low_confidence"]
        counts.update({kind: len(flags), f"{kind} flagged": flags.sum()})
    counts["estimated"] = judged.filter(pl.col("kind") != "")["p_wrong"].sum()
    proposed = judged.filter(pl.col("kind") != "").drop_nulls("corrected_mz")
    mended = proposed.filter(
        pl.col("corrected_charge") == pl.col("true_charge"),
        (pl.col("corrected_mz") / pl.col("true_mz") - 1).abs() < 10e-6,
    )
    counts.update({"proposed": len(proposed), "mended": len(mended)})
    return counts


def rates(counts: Counter) -> dict[str, float]:
    flagged = {k: counts[f"{k} flagged"] / counts[k] for k in (INTACT, CHARGE, MONOISOTOPE)}
    return flagged | {"corrections": counts["mended"] / max(counts["proposed"], 1)}
