"""Experiments on tables, with known truth: a feature's number is that of its peptide."""

import numpy as np
import polars as pl
from match.feature_tables import measure, sample

from isotrace import Settings, share_between_runs
from isotrace.core.settings import TransferSettings


def name(feature):
    return pl.format("P{}", feature)


def cohort(runs="abc", size=1200, seed=0, span_s=1200.0, **how):
    """The analytes, and the features of runs that drift in time and mass."""
    analytes = sample(size, seed, span_s)
    parts = [
        measure(
            analytes,
            run,
            10 * seed + k,
            warp=lambda rt_s, k=k: rt_s * (1 + 0.02 * k) + 15 * np.sin(rt_s / 300 + k),
            drift=lambda mz, rt_s, k=k: 6.0 - 2 * k,
            **how,
        )
        for k, run in enumerate(runs)
    ]
    return analytes, pl.concat(parts)


def identify(analytes, features, share=0.4, seed=0, wrong=0.0, decoys=True):
    """Wrong names and decoys lie on true features, and have their mass and mostly a high q."""
    rng = np.random.default_rng([seed, 2])
    rows = features.drop("mz").join(analytes.select("feature", "mz"), on="feature")
    rows = rows.sort("run", "feature").filter(rng.random(len(rows)) < share)
    draw = rng.random(len(rows))
    false, decoy = draw < 2 * wrong, draw < wrong
    order = np.argsort(rng.normal(2.0 * false, 1))
    q_value = np.empty(len(rows))
    q_value[order] = np.cumsum(decoy[order]) / np.maximum(np.cumsum(~decoy[order]), 1)
    q_value[order] = np.minimum.accumulate(q_value[order][::-1])[::-1]
    wrong_name = pl.format("W{}", pl.int_range(pl.len()))
    ids = rows.select(
        "run",
        "charge",
        "mz",
        rt_s=pl.col("rt_s") + rng.normal(0, 3, len(rows)),
        peptide=pl.when(pl.Series(false)).then(wrong_name).otherwise(name("feature")),
        protein=pl.format("G{}", pl.col("feature") // 5),
        q_value=q_value,
        decoy=decoy,
    )
    return ids if decoys else ids.filter(~pl.col("decoy"))


def share(features, ids, runs=None, design=None, serve=None, workers=1, **settings):
    runs = runs or features["run"].unique().sort().to_list()
    settings = Settings(transfer=TransferSettings(**settings))
    return share_between_runs(features, ids, runs, settings, design, None, serve, workers).shared


def transferred(shared):
    cells = shared.quantities.filter(source="transferred")
    return cells.with_columns(right=pl.col("peptide") == name("feature"))
