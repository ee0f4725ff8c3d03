"""How the flags fare on features that identifications confirm or contradict (Figures 7 and 8)."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from isotrace.chemistry.masses import CARBON_13_STEP, neutral_mass
from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.quality.mass import MassReference, mass_deviance

# Which features lie at the same m/z and time as others.


SLACK_S = 5.0
ASSUMED_HALF_WIDTH_S = 30.0
_ROWS_PER_BATCH = 20_000


class Spans(NamedTuple):
    mz: Floats
    charge: Ints
    start_s: Floats
    end_s: Floats

    def take(self, rows: Ints) -> "Spans":
        return Spans._make(column[rows] for column in self)


def feature_spans(claims: pl.DataFrame) -> Spans:
    """Without any time, a feature spans the whole run. An unknown charge is 0."""
    apex = pl.col("rt_s")
    columns = claims.select(
        "mz",
        pl.col("charge").abs().fill_null(0),
        start=pl.coalesce("rt_start_s", apex - ASSUMED_HALF_WIDTH_S, -np.inf),
        end=pl.coalesce("rt_end_s", apex + ASSUMED_HALF_WIDTH_S, np.inf),
    )
    return Spans._make(column.to_numpy() for column in columns)


def coinciding(
    these: Spans, those: Spans, ppm: float, slack_s: float = SLACK_S
) -> tuple[Ints, Ints]:
    """The rows of each pair that agrees in m/z and overlaps in time, whatever the charges."""
    order = np.argsort(those.mz)
    ranked, pairs = those.mz[order], [np.empty((2, 0), np.int64)]
    known = np.flatnonzero(np.isfinite(these.mz))
    for at in range(0, len(known), _ROWS_PER_BATCH):
        rows = known[at : at + _ROWS_PER_BATCH]
        first = np.searchsorted(ranked, these.mz[rows] * (1 - 1e-6 * ppm))
        counts = np.searchsorted(ranked, these.mz[rows] * (1 + 1e-6 * ppm), "right") - first
        one = np.repeat(rows, counts)
        other = order[np.arange(len(one)) + np.repeat(first - np.cumsum(counts) + counts, counts)]
        overlap = these.start_s[one] - slack_s <= those.end_s[other]
        overlap &= those.start_s[other] <= these.end_s[one] + slack_s
        pairs.append(np.array([one[overlap], other[overlap]]))
    one, other = np.concatenate(pairs, axis=1)
    return one, other


def same_ion(these: Spans, those: Spans, ppm: float, slack_s: float = SLACK_S) -> tuple[Ints, Ints]:
    """As `coinciding`, for equal charges."""
    one, other = coinciding(these, those, ppm, slack_s)
    same = these.charge[one] == those.charge[other]
    return one[same], other[same]


CUTOFFS_DA = (0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4)
CUTOFFS = {
    "mass_deviance": (0.0, 0.001, 0.002, *CUTOFFS_DA, 0.5),
    "isotope_p": (1.0, 0.9, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.001),
    "p_wrong": (0.0, 0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99),
}
CONFIRMED, CONTRADICTED = "confirmed", "contradicted"


def compare_with_ids(claims: pl.DataFrame, ids: pl.DataFrame, ppm: float) -> pl.Series:
    """For each feature: confirmed, contradicted or null.

    An identification that no feature matches contradicts those that have its m/z at another charge,
    or lie one or two isotopes from it.
    """
    verdict = pl.Series("ms2", [None] * len(claims), pl.String)
    targets = ids.filter(~pl.col("decoy").fill_null(False)).drop_nulls(["mz", "charge", "rt_s"])
    spans = feature_spans(claims)
    for (run,), own in targets.partition_by("run", as_dict=True).items():
        rows = (claims["run"] == run).arg_true().to_numpy().astype(np.int64)
        features = spans.take(rows)
        ions = Spans(*(own[name].abs().to_numpy() for name in ("mz", "charge", "rt_s", "rt_s")))
        right, matched = same_ion(features, ions, ppm)
        missed = ions.take(np.setdiff1d(np.arange(len(own)), matched))
        wrong = [coinciding(features, missed, ppm)[0]]
        for steps in (-1, 1, 2):
            moved = missed._replace(mz=missed.mz + steps * CARBON_13_STEP / missed.charge)
            wrong.append(same_ion(features, moved, ppm)[0])
        verdict = verdict.scatter(rows[np.unique(np.concatenate(wrong))], CONTRADICTED)
        verdict = verdict.scatter(rows[np.unique(right)], CONFIRMED)
    return verdict


def identified_summary(table: pl.DataFrame, reference: MassReference) -> dict[str, Any]:
    """`table` has the judged features, with the column `ms2`."""
    right, wrong = (table.filter(ms2=verdict) for verdict in (CONFIRMED, CONTRADICTED))
    everything, confirmed = (part["mass_deviance"].to_numpy() for part in (table, right))
    curve = []
    for cutoff in CUTOFFS_DA:
        flagged, falsely = (int((values > cutoff).sum()) for values in (everything, confirmed))
        curve.append(
            {
                "cutoff_da": cutoff,
                "flagged": flagged,
                "confirmed_flagged": falsely,
                "false_flag_rate": ratio(falsely, flagged),
                "share_of_confirmed": ratio(falsely, len(right)),
            }
        )
    roc = {name: _roc(name, right[name].to_numpy(), wrong[name].to_numpy()) for name in CUTOFFS}
    # Few features are contradicted, so one curve takes its wrong features from arithmetic.
    mz, charge = right["mz"].to_numpy(), np.abs(right["charge"].to_numpy())
    raised = mass_deviance(neutral_mass(mz, charge + 1), reference)
    roc["mass_deviance_charge_raised"] = _roc("mass_deviance", confirmed, raised)
    return {
        "confirmed": len(right),
        "contradicted": len(wrong),
        "confirmed_low_confidence_share": share_true(right["low_confidence"]),
        "contradicted_low_confidence_share": share_true(wrong["low_confidence"]),
        "false_flag_rate": curve,
        "roc": roc,
    }


def ratio(part: float, whole: float) -> float | None:
    return round(part / whole, 5) if whole else None


def share_true(flags: pl.Series) -> float | None:
    return ratio(int(flags.sum()), flags.count())


def _roc(name: str, right: Floats, wrong: Floats) -> dict[str, Any] | None:
    sign = -1 if name == "isotope_p" else 1
    right, wrong = (np.sort(sign * values[~np.isnan(values)]) for values in (right, wrong))
    if not len(right) or not len(wrong):
        return None

    def share(flags: Bools) -> float:
        return round(float(flags.mean()), 5)

    beaten = np.searchsorted(right, wrong, "left") + np.searchsorted(right, wrong, "right")
    return {
        "area": ratio(int(beaten.sum()), 2 * len(right) * len(wrong)),
        "points": [
            {
                "cutoff": cutoff,
                "sensitivity": share(wrong > sign * cutoff),
                "specificity": share(right <= sign * cutoff),
            }
            for cutoff in CUTOFFS[name]
        ],
    }
