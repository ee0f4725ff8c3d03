"""The moderated t and F tests: plain as in limma, and the default that learns more of the noise."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from isotrace.core.arrays import Bools, Floats
from isotrace.core.compare_settings import CompareSettings
from isotrace.stats.contrasts import Contrast
from isotrace.stats.drift import drift_width
from isotrace.stats.false_discoveries import benjamini_hochberg
from isotrace.stats.fudging import best_fudge
from isotrace.stats.linear_model import Fit, Model, fit_rows, make_model
from isotrace.stats.replicate_weights import replicate_weights
from isotrace.stats.replicates import ReplicateLogs, Replicates
from isotrace.stats.unequal_variances import welch
from isotrace.stats.variance_prior import ROUNDING_VARIANCE, Prior, constant_prior, fitted_prior

_LOW_WEIGHT = 0.5
_NOTABLE_DRIFT = 1.2


class Outcome(NamedTuple):
    """What any test gives. The arrays are NaN in the rows that it did not test."""

    effect: Floats
    statistic: Floats
    p_value: Floats
    q_value: Floats
    summary: dict[str, Any]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Evidence:
    """A matrix, and what else may tell how precise its rows are."""

    logs: ReplicateLogs
    replicates: Replicates
    ratios: bool
    covariates: list[Floats]

    @cached_property
    def pooled(self) -> Fit:
        """The fit of all conditions, for its residuals."""
        every = tuple(range(len(self.replicates.conditions)))
        return fit_rows(self.logs, make_model(self.replicates, Contrast("", every), every))


def plain_test(
    evidence: Evidence, contrast: Contrast, model: Model, wanted: Bools, settings: CompareSettings
) -> Outcome:
    """One prior variance for all rows, and the residuals of all conditions."""
    whole = len(model.units) == len(evidence.replicates.names)
    if len(contrast.conditions) == 2 and whole and not model.blocked:
        # The other conditions add only their residuals, which are the same for each contrast.
        own = make_model(evidence.replicates, contrast, contrast.conditions)
        pooled = evidence.pooled
        fit = fit_rows(evidence.logs, own)._replace(squares=pooled.squares, df=pooled.df)
    else:
        fit = fit_rows(evidence.logs, model)
    prior = constant_prior(fit.squares, fit.df)
    return _test(evidence, model, fit, prior, *_moderate(fit, prior, wanted, settings))


def default_test(
    evidence: Evidence, contrast: Contrast, model: Model, wanted: Bools, settings: CompareSettings
) -> Outcome:
    """Noisy replicates count less, the expected variance is each row's own, and drift is met.

    Other conditions may be noisier or quieter, so they are not pooled with these. A row's
    variance in them only shifts what is expected here, by as much as the data bear out.
    """
    counts = evidence.logs.counts(model.units)
    weighted = replace(model, weights=replicate_weights(evidence.logs, model, counts))
    fit = fit_rows(evidence.logs, weighted)
    curves = [*([] if evidence.ratios else [fit.mean]), *evidence.covariates]
    lines = [counts / len(model.units)]
    if len(model.units) < len(evidence.replicates.names):
        lines += _variance_elsewhere(evidence, model, curves)
    prior = fitted_prior(fit.squares, fit.df, curves, lines)
    variance, df = _moderate(fit, prior, wanted, settings)
    if len(contrast.conditions) == len(np.unique(model.condition)) == 2:
        variance, df = welch(evidence.logs, weighted, variance, df)
    outcome = _test(evidence, weighted, fit, prior, variance, df)
    _report_weights(outcome, weighted, evidence.replicates)
    if not model.contrast.any():
        return outcome
    prior_share = prior.df * prior.variance / (prior.df + fit.df).clip(1) / variance
    return _recalibrate(outcome, contrast, df, prior_share, settings)


def _variance_elsewhere(evidence: Evidence, model: Model, curves: list[Floats]) -> list[Floats]:
    """The log of how much noisier than expected each row is in the replicates left out."""
    own = fit_rows(evidence.logs, model)
    squares = np.maximum(evidence.pooled.squares - own.squares, 0)
    df = np.maximum(evidence.pooled.df - own.df, 0)
    prior = fitted_prior(squares, df, curves, [])
    return [np.log(prior.posterior(squares, df) / prior.variance)] if prior.df else []


def _moderate(
    fit: Fit, prior: Prior, wanted: Bools, settings: CompareSettings
) -> tuple[Floats, Floats]:
    """The variance of each row that can be tested, and its degrees of freedom."""
    variance = prior.posterior(fit.squares, fit.df)
    # A row with no residual of its own is tested only if single values are asked for.
    tested = wanted & np.isfinite(fit.effect) & ((fit.df > 0) | (settings.min_values == 1))
    variance = np.where(tested & (variance > ROUNDING_VARIANCE), variance, np.nan)
    return variance, np.minimum(fit.df + prior.df, fit.df.sum())


def _test(
    evidence: Evidence, model: Model, fit: Fit, prior: Prior, variance: Floats, df: Floats
) -> Outcome:
    tested = np.isfinite(variance)
    if model.contrast.any():
        statistic = fit.effect / np.sqrt(variance * fit.unscaled)
        p_values = 2 * special.stdtr(df, -np.abs(statistic))
    else:
        reduced = fit_rows(evidence.logs, model.without_conditions())
        between = np.where(reduced.df > fit.df, reduced.df - fit.df, np.nan)
        statistic = np.maximum(reduced.squares - fit.squares, 0) / between / variance
        p_values = special.fdtrc(between, df, statistic)
    summary: dict[str, Any] = {
        "prior_df": prior.df if np.isfinite(prior.df) else None,
        "prior_sd": float(np.sqrt(np.median(prior.variance[tested]))) if tested.any() else None,
    }
    return Outcome(fit.effect, statistic, p_values, benjamini_hochberg(p_values), summary, [])


def _recalibrate(
    outcome: Outcome, contrast: Contrast, df: Floats, prior_share: Floats, settings: CompareSettings
) -> Outcome:
    rows = np.isfinite(outcome.p_value)
    t, df = outcome.statistic[rows], df[rows]
    width = drift_width(t, df) if settings.allow_for_drift else 1.0
    best = best_fudge(t / width, df, prior_share[rows])
    outcome.statistic[rows], outcome.p_value[rows] = best.statistic, best.p_value
    outcome.summary.update(drift=round(width, 2), fudge=best.fudge)
    q_values = benjamini_hochberg(outcome.p_value)
    before = after = int((q_values <= settings.q_value).sum())
    if round(width, 2) >= _NOTABLE_DRIFT:
        unadjusted = benjamini_hochberg(best_fudge(t, df, prior_share[rows]).p_value)
        before = int((unadjusted <= settings.q_value).sum())
    if after < before:
        outcome.warnings.append(
            f"{contrast.name}: even the bulk of the rows differs {width:.1f} times as much as "
            "the replicates explain, as happens when conditions are measured one after the other. "
            f"The test allows for this, and calls {after} rows instead of {before}. If the run "
            "order was random and slight changes are widespread, --set "
            "compare.allow_for_drift=false."
        )
    return outcome._replace(q_value=q_values)


def _report_weights(outcome: Outcome, model: Model, replicates: Replicates) -> None:
    shown: dict[str, float] = {}
    for unit, weight, condition in zip(model.units, model.weights, model.condition, strict=True):
        shown[replicates.names[unit]] = round(float(weight), 3)
        if weight < _LOW_WEIGHT * np.median(model.weights[model.condition == condition]):
            outcome.warnings.append(
                f"'{replicates.names[unit]}' scatters far more than the other replicates of its "
                "condition, and counts less in the tests. Check that it is sound and rightly "
                "labelled."
            )
    outcome.summary["weights"] = shown
