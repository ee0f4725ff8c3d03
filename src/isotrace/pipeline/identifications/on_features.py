"""What the runs' features show of the identifications: whether they fit, and their polarity."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from isotrace.chemistry.masses import PROTON
from isotrace.chemistry.modifications import modification_mass
from isotrace.match.names.identified import is_negative

Spans = Mapping[str, tuple[float, float]]
RunFeatures = Mapping[tuple[object, ...], pl.DataFrame]

BEYOND_CHANCE = 0.2  # share of identifications on a feature
FEWEST_ON_FEATURES = 3

_MARGIN_S = 30.0  # by which a spectrum may lie outside its feature, or the run's MS1 scans
_TOLERANCE_PPM = 20.0
_JUDGED = 2000  # identifications per run that are looked for among its features
_WORTH_A_WARNING = 2.0


def limits(spans_s: Spans) -> tuple[pl.Expr, pl.Expr]:
    first, last = (
        pl.col("run").replace_strict(
            {run: float(span[end]) for run, span in spans_s.items()},
            default=None,
            return_dtype=pl.Float64,
        )
        for end in (0, 1)
    )
    return first - _MARGIN_S, last + _MARGIN_S


def within_runs(spans_s: Spans, factor: float) -> pl.Expr:
    return (pl.col("rt_s") * factor).is_between(*limits(spans_s))


def count_on_features(
    timed: pl.DataFrame, features: RunFeatures, spans_s: Spans, factor: float
) -> tuple[int, int]:
    """How many identifications lie on a feature, and how many could have."""
    found = sought = 0
    for key, group in timed.filter(~pl.col("decoy")).partition_by("run", as_dict=True).items():
        if key not in features:
            continue
        peaks = features[key].sort("mz")
        mz, charge, start, end = (
            peaks[name].to_numpy() for name in ("mz", "charge", "rt_start_s", "rt_end_s")
        )
        # The same rows are judged under either unit, or their counts could not be compared.
        judged = group.filter(pl.col("mz").is_between(mz[0] - 1, mz[-1] + 1))
        judged = judged.gather_every(1 + len(judged) // _JUDGED).filter(
            within_runs(spans_s, factor)
        )
        lows, highs = (
            np.searchsorted(mz, judged["mz"].to_numpy() * (1 + side * _TOLERANCE_PPM * 1e-6))
            for side in (-1, 1)
        )
        times, charges = judged["rt_s"].to_numpy() * factor, judged["charge"].abs().to_numpy()
        for low, high, time, z in zip(lows, highs, times, charges, strict=True):
            near = (start[low:high] - _MARGIN_S <= time) & (time <= end[low:high] + _MARGIN_S)
            found += bool((near & (abs(charge[low:high]) == z)).any())
        sought += len(judged)
    return found, sought


def with_signs(rows: pl.DataFrame, features: RunFeatures) -> pl.DataFrame:
    """In a run of negative ions only, a charge without a sign is a negative one."""
    runs = [key[0] for key, own in features.items() if _negative(own).all()]
    unsigned = pl.col("run").is_in(runs) & (pl.col("charge") > 0)
    return rows.with_columns(
        mz=pl.when(unsigned).then(pl.col("mz") - 2 * PROTON).otherwise("mz"),
        charge=pl.when(unsigned).then(-pl.col("charge")).otherwise("charge"),
    )


def without_unknown_signs(
    rows: pl.DataFrame, features: RunFeatures, spans_s: Spans
) -> pl.DataFrame:
    """A run that does not state its polarity passes for positive, so its identifications must too.

    They keep their m/z. Where that fits no features the run is truly positive, and they stay apart.
    """
    negative, runs = rows.filter(pl.col("problem").is_null(), pl.col("charge") < 0), []
    for key, own in negative.partition_by("run", as_dict=True).items():
        if key in features and not _negative(features[key]).any():
            found, sought = count_on_features(own, features, spans_s, 1.0)
            runs += [key[0]] * (found > BEYOND_CHANCE * sought)
    charge = pl.col("charge")
    return rows.with_columns(
        charge=pl.when(pl.col("run").is_in(runs)).then(charge.abs()).otherwise(charge)
    )


def _negative(features: pl.DataFrame) -> pl.Series:
    signed = features["charge"] < 0
    return (
        signed | is_negative(features["channel"]).fill_null(False)
        if "channel" in features
        else signed
    )


def missing_alkylation(rows: pl.DataFrame, features: RunFeatures, spans_s: Spans) -> list[str]:
    """A table without masses cannot show that it omits a fixed modification, but features can."""
    bare = (
        pl.col("peptide")
        .str.replace_all(r"\[[^\]]*\]", "*")
        .str.replace_all("C*", "", literal=True)
    )
    cysteines = bare.str.count_matches("C", literal=True)
    free = rows.filter(pl.col("calculated_mass").is_null(), pl.col("measured_mass").is_null())
    free = free.filter(cysteines > 0)
    shift = cysteines * modification_mass("Carbamidomethyl") / pl.col("charge").abs()
    as_given, _ = count_on_features(free, features, spans_s, 1.0)
    shifted, sought = count_on_features(
        free.with_columns(pl.col("mz") + shift), features, spans_s, 1.0
    )
    if shifted < max(FEWEST_ON_FEATURES, _WORTH_A_WARNING * as_given, BEYOND_CHANCE * sought):
        return []
    return [
        f"The identifications seem to leave out the alkylation of cysteine: {as_given} with an "
        f"unmodified cysteine match a peak in the spectra, but {shifted} would with it. Those "
        "peptides get no quantity, or a wrong one. Write C[Carbamidomethyl], or add a column mz "
        "with the precursors' m/z."
    ]
