"""The cells that donate, and where they say that each ion is to be expected."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from scipy.optimize import brentq, isotonic_regression
from scipy.special import expit, logit

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.tables.ions import ION
from isotrace.core.tables.pieces import by_run, conform
from isotrace.match.align.points import APEX_BLUR
from isotrace.match.ions.linking import Matched
from isotrace.match.names.calibration import Calibration, RunScale, has_peptide_mass
from isotrace.match.names.identified import Identified

# The chance that an identification which donates is itself wrong.


LEAST_ERROR, MOST_ERROR = 1e-4, 0.9
UNKNOWN_ERROR = 0.01  # Ranks identifications that have no q-value; it is never counted.
# Wrong identifications repeat too, but far less often than right ones.
LOG_ODDS_SECOND_RUN = -2.3
LOG_ODDS_PER_LOG_RUN = -1.0
LOG_ODDS_PER_LOG_MATCH = -1.0
# The share of wrong identifications without a feature of just their mass depends on the search.
# It is learned, starting from this many made-up ones that fit ill, and that fit.
PRIOR_ILL, PRIOR_FITTING = 1.0, 2.0
MOST_LOG_ODDS_ILL = 3.0
FIT_ROUNDS = 10
LARGEST_SHIFT = 6.0


def local_errors(matches: pl.DataFrame) -> pl.DataFrame:
    """For each identified `cell`, the `error` of its best match and the sum over all, `errors`.

    The targets up to a q-value hold that share of wrong ones, so the slope of this number against
    their count is the chance that one with just that q-value is wrong. Without any q-value, the
    share of decoys stands for every match.
    """
    if not matches["q_value"].count() and matches["decoy"].any():
        decoys = int(matches["decoy"].sum())
        matches = matches.with_columns(q_value=decoys / max(len(matches) - decoys, decoys))
    q_values, counts = np.unique(
        matches.filter(~pl.col("decoy"))["q_value"].drop_nulls().to_numpy(), return_counts=True
    )
    placed = matches.drop_nulls(["cell", "q_value"])
    cell, error = placed["cell"].to_numpy(), np.zeros(len(placed))
    if len(q_values):
        slopes = np.diff(q_values * np.cumsum(counts), prepend=0) / counts
        error = np.interp(
            placed["q_value"], q_values, isotonic_regression(slopes, weights=counts).x
        )
    cells, number = np.unique(cell, return_inverse=True)
    least = np.ones(len(cells))
    np.minimum.at(least, number, error)
    total = np.bincount(number, error.clip(0, 1), len(cells)).astype(np.float64)
    return pl.DataFrame({"cell": cells, "error": least, "errors": total})


def donor_errors(donors: pl.DataFrame) -> Floats:
    """From `error`, `errors`, `support` (the runs that agree), `matches`, `fits` and `decoy`.

    The q-values say how many identifications are wrong. Those lie mostly among the peptides that
    one run alone names, which are also the ones that donate most, so the odds are moved there.
    """
    error = donors["error"].fill_null(UNKNOWN_ERROR).to_numpy().clip(LEAST_ERROR, MOST_ERROR)
    support, matches = donors["support"].to_numpy(), donors["matches"].to_numpy()
    log_odds = (
        logit(error)
        + LOG_ODDS_SECOND_RUN * (support > 1)
        + LOG_ODDS_PER_LOG_RUN * np.log(np.maximum(support - 1, 1))
        + LOG_ODDS_PER_LOG_MATCH * np.log(matches)
    )
    decoy, ill = donors["decoy"].to_numpy(), ~donors["fits"].to_numpy()
    known = ~decoy & donors["errors"].is_not_null().to_numpy()
    wrong = float(donors["errors"].to_numpy()[known].sum())
    # Agreement between runs never makes a peptide less certain than its best match is.
    most = np.where(support > 1, logit(error), np.inf)

    def shifted(log_odds: Floats) -> Floats:
        shift = _shift_for(wrong, log_odds[known], most[known], matches[known])
        return np.minimum(log_odds + shift, most)

    log_odds = log_odds + ill * _log_odds_of_ill(shifted(log_odds), ill, decoy)
    return np.asarray(expit(shifted(log_odds)), np.float64)


def _shift_for(wrong: float, log_odds: Floats, most: Floats, matches: Ints) -> float:
    """What must be added to all log odds for this many matches to be wrong, as far as can be."""

    def excess(shift: float) -> float:
        return float((expit(np.minimum(log_odds + shift, most)) * matches).sum() - wrong)

    if excess(LARGEST_SHIFT) < 0:
        return LARGEST_SHIFT
    if excess(-LARGEST_SHIFT) >= 0:
        return -LARGEST_SHIFT if len(matches) else 0.0
    return float(brentq(excess, -LARGEST_SHIFT, LARGEST_SHIFT))


def _log_odds_of_ill(log_odds: Floats, ill: Bools, decoy: Bools) -> float:
    """How much a poor fit speaks for a wrong identification, by expectation-maximisation.

    Where there are decoys, they alone show what wrong identifications are like.
    """
    ill_if_wrong, ill_if_right = (
        PRIOR_ILL / (PRIOR_ILL + PRIOR_FITTING),
        (ill.sum() + 1) / (len(ill) + 2),
    )
    for _ in range(FIT_ROUNDS):
        ratio = np.where(ill, ill_if_wrong / ill_if_right, (1 - ill_if_wrong) / (1 - ill_if_right))
        wrong = decoy * 1.0 if decoy.any() else expit(log_odds + np.log(ratio))
        ill_if_wrong = (wrong[ill].sum() + PRIOR_ILL) / (wrong.sum() + PRIOR_ILL + PRIOR_FITTING)
        ill_if_right = ((1 - wrong)[ill].sum() + 1) / ((1 - wrong).sum() + 2)
    return float(np.clip(logit(ill_if_wrong) - logit(ill_if_right), 0, MOST_LOG_ODDS_ILL))


AGREEING_SIGMAS = 4.0
FITTING_SIGMAS = 4.0
TRIGGER_BLUR = 0.7  # In peak widths: how far from its apex an ion is picked for MS2.
TINY_INTENSITY = float(np.finfo(np.float32).tiny)

# `key` numbers the ions. An unidentified one has no peptide, but its `ion` of the matched runs.
# `mz` is the true one; `rt_s`, its `variance` and `log_intensity` are on the common scales.
DONORS = pl.Schema(
    {
        "key": pl.Int64(),
        "ion": pl.Int64(),
        "run": pl.String(),
        "peptide": pl.String(),
        "charge": pl.Int64(),
        "channel": pl.String(),
        "decoy": pl.Boolean(),
        "mz": pl.Float64(),
        "rt_s": pl.Float64(),
        "variance": pl.Float64(),
        "log_intensity": pl.Float64(),
        "donor_error": pl.Float64(),
    }
)


def identified_donors(
    identified: Identified, matched: Matched, scales: Mapping[str, RunScale]
) -> pl.DataFrame:
    """The MS2 identifications of the aligned runs, decoy peptides included, in `DONORS`."""
    cells = identified.cells.filter(pl.col("run").is_in(list(scales)))
    if cells.is_empty():
        return pl.DataFrame(schema=DONORS)
    keys = cells.select(*ION, "decoy").unique().sort(*ION, "decoy").with_row_index("key")
    measured = matched.quantities.select("run", "feature", "intensity")
    cells = (
        cells.join(keys, on=[*ION, "decoy"])
        .join(measured, on=["run", "feature"], how="left")
        .join(local_errors(identified.identifications), on="cell", how="left")
        .with_columns(measured=pl.col("feature").is_not_null() & ~has_peptide_mass())
    )
    cells = pl.concat(
        own.with_columns(fits=_fits(own, identified.fits[run].calibration))
        for run, own in by_run(cells.sort("cell")).items()
    )
    donors = _on_common_scales(cells, matched, scales)
    # Runs support each other only where their times can be compared.
    reference = donors["run"].replace_strict({run: own.reference for run, own in scales.items()})
    group = donors["key"].cast(pl.Int64) * len(scales) + reference.rank("dense")
    merit = donors["error"].fill_null(0).to_numpy() + donors["feature"].is_null().to_numpy()
    number, agrees = _agreement(group.to_numpy(), donors, merit)
    cluster = np.where(agrees, number, len(donors) + np.arange(len(donors)))
    support = np.bincount(cluster)[cluster]
    donors = donors.with_columns(cluster=cluster, support=support)
    donors = donors.with_columns(
        error=pl.min("error").over("cluster"), fits=pl.col("fits").any().over("cluster")
    )
    return conform(donors.with_columns(donor_error=donor_errors(donors)), DONORS)


def _fits(cells: pl.DataFrame, calibration: Calibration) -> Bools:
    due_ppm = calibration.ppm(cells["mz"].to_numpy(), cells["rt_s"].to_numpy())
    close = (cells["error_ppm"] - due_ppm).abs() <= FITTING_SIGMAS * calibration.sigma_ppm
    return close.fill_null(cells["feature"].is_not_null()).to_numpy()


def unidentified_donors(
    identified: Identified, matched: Matched, scales: Mapping[str, RunScale], first_key: int
) -> pl.DataFrame:
    """The features of the ions that no run identified, and that two runs have (or one of two)."""
    named = identified.identifications.filter(~pl.col("decoy")).select("run", "feature")
    named = matched.quantities.join(named, on=["run", "feature"], how="semi")
    cells = matched.quantities.join(named, on="ion", how="anti", maintain_order="left").filter(
        pl.col("run").is_in(list(scales)), pl.len().over("ion") >= min(2, len(scales) - 1)
    )
    if cells.is_empty():
        return pl.DataFrame(schema=DONORS)
    cells = cells.with_columns(key=pl.col("ion") + first_key, decoy=False, measured=True)
    return conform(_on_common_scales(cells, matched, scales).with_columns(donor_error=0), DONORS)


def _on_common_scales(
    cells: pl.DataFrame, matched: Matched, scales: Mapping[str, RunScale]
) -> pl.DataFrame:
    parts = []
    for run, own in by_run(cells).items():
        scale, mz, rt_s = scales[run], own["mz"].to_numpy(), own["rt_s"].to_numpy()
        factor = scale.mass_factor(mz, rt_s, matched.scales.channel_numbers(own["channel"]))
        common_s = scale.alignment.time(rt_s)
        blur = np.where(own["feature"].is_null().to_numpy(), TRIGGER_BLUR, APEX_BLUR)
        intensity = own["intensity"].to_numpy().clip(TINY_INTENSITY)
        parts.append(
            own.with_columns(
                mz=np.where(own["measured"].to_numpy(), mz / factor, mz),
                rt_s=common_s,
                variance=scale.time_variance(common_s) + (blur * scale.peak_width_s) ** 2,
                log_intensity=np.log(intensity) - scale.alignment.log_ratio,
            )
        )
    return pl.concat(parts)


def expected_ions(donors: pl.DataFrame) -> pl.DataFrame:
    """One row for each `key`: the mean of the donors that agree, and the surest as `donor_run`."""
    error = donors["donor_error"].to_numpy()
    number, agrees = _agreement(donors["key"].to_numpy(), donors, error)
    donors, number, error = donors.filter(agrees), number[agrees], error[agrees]
    weight = 1 / donors["variance"].to_numpy()
    log_intensity = donors["log_intensity"].to_numpy()
    seen = np.isfinite(log_intensity)
    log_intensity = np.where(seen, log_intensity, 0)
    order = np.lexsort((-log_intensity, error, number))
    surest = order[np.unique(number[order], return_index=True)[1]]
    weights, measured = np.bincount(number, weight), np.bincount(number, seen)
    return (
        donors[surest]
        .rename({"run": "donor_run"})
        .with_columns(
            mz=np.bincount(number, weight * donors["mz"].to_numpy()) / weights,
            rt_s=np.bincount(number, weight * donors["rt_s"].to_numpy()) / weights,
            variance=1 / weights,
            log_intensity=np.bincount(number, log_intensity) / np.where(measured, measured, np.nan),
            donors=np.bincount(number),
        )
    )


def _agreement(group: Ints, donors: pl.DataFrame, error: Floats) -> tuple[Ints, Bools]:
    """Each donor's group, counted from 0, and whether it elutes with the group's middle donor.

    A mean of all would lie between two peaks, or be dragged by a wrong identification.
    """
    rt_s, variance = donors["rt_s"].to_numpy(), donors["variance"].to_numpy()
    order = np.lexsort((rt_s, group))
    _, number, counts = np.unique(group, return_inverse=True, return_counts=True)
    starts = np.cumsum(counts) - counts
    lower, upper = order[starts + (counts - 1) // 2], order[starts + counts // 2]
    middle = np.where(error[upper] < error[lower], upper, lower)[number]
    agrees = (rt_s - rt_s[middle]) ** 2 <= AGREEING_SIGMAS**2 * (variance + variance[middle])
    return number, agrees
