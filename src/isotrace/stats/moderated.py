"""The moderated t and F tests: plain as in limma, and the default that learns more of the noise."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from isotrace.core.arrays import Bools, Floats
from isotrace.stats.contrasts import Contrast
from isotrace.stats.linear_model import Fit, Model, fit_rows, make_model
from isotrace.stats.replicate_weights import replicate_weights
from isotrace.stats.replicates import ReplicateLogs, Replicates
from isotrace.stats.variance_prior import Prior, constant_prior, fitted_prior

_LOW_WEIGHT = 0.25
_ROUNDING_VARIANCE = 1e-20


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
    evidence: Evidence, contrast: Contrast, model: Model, wanted: Bools, least_df: int
) -> Outcome:
    if len(contrast.conditions) == 2 and not model.blocked and evidence.replicates.pair is None:
        # The other conditions add only their residuals, which are the same for each contrast.
        own = fit_rows(
            evidence.logs, make_model(evidence.replicates, contrast, contrast.conditions)
        )
        whole = len(model.units) == len(evidence.replicates.names)
        fit = own._replace(squares=evidence.pooled.squares, df=evidence.pooled.df) if whole else own
    else:
        fit = fit_rows(evidence.logs, model)
    prior = constant_prior(fit.squares, fit.df)
    return _outcome(evidence, model, fit, prior, wanted & (fit.df >= least_df))


def default_test(
    evidence: Evidence, contrast: Contrast, model: Model, wanted: Bools, least_df: int
) -> Outcome:
    """Noisy replicates count less, and the expected variance is each row's own.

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
    outcome = _outcome(evidence, weighted, fit, prior, wanted & (fit.df >= least_df))
    names = [evidence.replicates.names[unit] for unit in model.units]
    outcome.summary["weights"] = dict(zip(names, weighted.weights.round(3).tolist(), strict=True))
    for name, weight, condition in zip(names, weighted.weights, model.condition, strict=True):
        share = weight / np.median(weighted.weights[model.condition == condition])
        if share < _LOW_WEIGHT:
            outcome.warnings.append(
                f"'{name}' scatters far more than the other replicates of its condition, and "
                "counts less in the tests. Check that it is sound and rightly labelled."
            )
    return outcome


def benjamini_hochberg(p_values: Floats) -> Floats:
    """The q-values of those p-values that are not NaN."""
    tested = np.flatnonzero(np.isfinite(p_values))
    order = tested[np.argsort(p_values[tested], kind="stable")]
    rates = p_values[order] * len(order) / np.arange(1, len(order) + 1)
    q_values = np.full(len(p_values), np.nan)
    q_values[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return q_values


def _variance_elsewhere(evidence: Evidence, model: Model, curves: list[Floats]) -> list[Floats]:
    """The log of how much noisier than expected each row is in the replicates left out."""
    own = fit_rows(evidence.logs, model)
    squares = np.maximum(evidence.pooled.squares - own.squares, 0)
    df = np.maximum(evidence.pooled.df - own.df, 0)
    prior = fitted_prior(squares, df, curves, [])
    return [np.log(prior.posterior(squares, df) / prior.variance)] if prior.df else []


def _outcome(evidence: Evidence, model: Model, fit: Fit, prior: Prior, tested: Bools) -> Outcome:
    variance = prior.posterior(fit.squares, fit.df)
    variance = np.where(tested & (variance > _ROUNDING_VARIANCE), variance, np.nan)
    df = np.minimum(fit.df + prior.df, fit.df.sum())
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
