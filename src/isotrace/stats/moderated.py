"""The moderated t and F tests (Smyth 2004): plain as in limma, and the default.

The default also widens the null distribution for drift (Efron 2004), and may add a fudge factor.
The moderated t is the best test if changes are as large as each row's own noise. Often they are
not: a protein doubles however well it was measured. Then it pays, as in SAM, to give the expected
variance more weight in the denominator. For an unchanged row t is independent of the observed
variance, so the null distribution of the fudged statistic follows from the variances at hand.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from isotrace.core.arrays import Bools, Floats
from isotrace.core.fdr import benjamini_hochberg
from isotrace.core.settings import CompareSettings
from isotrace.stats.design import Contrast, ReplicateLogs, Replicates
from isotrace.stats.linear_model import Fit, Model, fit_rows, make_model
from isotrace.stats.variances import (
    ROUNDING_VARIANCE,
    Prior,
    constant_prior,
    fitted_prior,
    replicate_weights,
    welch,
)

# Drift. What lies beyond the widest of these is taken to be real.
_WIDTHS = np.linspace(1, 1.6, 16)
# Changed rows are modelled as shifted by at least 3 widths; smaller shifts look like drift.
_SHIFTS = np.append(0, np.outer((1, -1), 3 * 1.5 ** np.arange(7)))
_SPREADS = np.maximum(np.abs(_SHIFTS) / 4, 1)
_FEWEST_FOR_WIDTH = 100
_MOST_ROWS = 4000
_ROUNDS = 40
_LEAST_UNCHANGED_SHARE = 0.5
_LIKELIHOOD_MARGIN = 1.35  # a one-sided 95% bound

# The fudge factor.
_FUDGES = (1.0, 2.0, 4.0, 8.0)
_FEWEST_ROWS = 200
# Fixed, so that no q-value depends on the threshold that the user chose.
_JUDGED_AT_Q = 0.05
_LEAST_GAIN = 2
_STRATA = 200
_GRID = np.append(0, np.geomspace(0.02, 1000, 240))

# For warnings.
_LOW_WEIGHT = 0.5
_NOTABLE_DRIFT = 1.2


class TestResult(NamedTuple):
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


class _Fudged(NamedTuple):
    statistic: Floats
    p_value: Floats
    fudge: float


def default_test(
    evidence: Evidence, contrast: Contrast, model: Model, wanted: Bools, settings: CompareSettings
) -> TestResult:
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
    result = _test(evidence, weighted, fit, prior, variance, df)
    _report_weights(result, weighted, evidence.replicates)
    if not model.contrast.any():
        return result
    prior_share = prior.df * prior.variance / (prior.df + fit.df).clip(1) / variance
    return _recalibrate(result, contrast, df, prior_share, settings)


def plain_test(
    evidence: Evidence, contrast: Contrast, model: Model, wanted: Bools, settings: CompareSettings
) -> TestResult:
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
) -> TestResult:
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
    return TestResult(fit.effect, statistic, p_values, benjamini_hochberg(p_values), summary, [])


def _report_weights(result: TestResult, model: Model, replicates: Replicates) -> None:
    shown: dict[str, float] = {}
    for unit, weight, condition in zip(model.units, model.weights, model.condition, strict=True):
        shown[replicates.names[unit]] = round(float(weight), 3)
        if weight < _LOW_WEIGHT * np.median(model.weights[model.condition == condition]):
            result.warnings.append(
                f"'{replicates.names[unit]}' scatters far more than the other replicates of its "
                "condition, and counts less in the tests. Check that it is sound and rightly "
                "labelled."
            )
    result.summary["weights"] = shown


def _recalibrate(
    result: TestResult,
    contrast: Contrast,
    df: Floats,
    prior_share: Floats,
    settings: CompareSettings,
) -> TestResult:
    rows = np.isfinite(result.p_value)
    t, df = result.statistic[rows], df[rows]
    width = _drift_width(t, df) if settings.allow_for_drift else 1.0
    best = _best_fudge(t / width, df, prior_share[rows])
    result.statistic[rows], result.p_value[rows] = best.statistic, best.p_value
    result.summary.update(drift=round(width, 2), fudge=best.fudge)
    q_values = benjamini_hochberg(result.p_value)
    before = after = int((q_values <= settings.q_value).sum())
    if round(width, 2) >= _NOTABLE_DRIFT:
        unadjusted = benjamini_hochberg(_best_fudge(t, df, prior_share[rows]).p_value)
        before = int((unadjusted <= settings.q_value).sum())
    if after < before:
        result.warnings.append(
            f"{contrast.name}: even the bulk of the rows differs {width:.1f} times as much as "
            "the replicates explain, as happens when conditions are measured one after the other. "
            f"The test allows for this, and calls {after} rows instead of {before}. If the run "
            "order was random and slight changes are widespread, --set "
            "compare.allow_for_drift=false."
        )
    return result._replace(q_value=q_values)


def _drift_width(t: Floats, df: Floats) -> float:
    """How much wider than their t distribution unchanged rows lie: the least that fits, from 1 up.

    Replicates that were prepared or measured one after the other share errors, which their own
    scatter cannot show. Every row then differs a little. Real changes are fitted apart.
    """
    if len(t) < _FEWEST_FOR_WIDTH or np.median(special.stdtr(df, -np.abs(t))) >= 0.25:
        return 1.0
    rows = np.argsort(t, kind="stable")
    if len(rows) > _MOST_ROWS:
        rows = rows[np.linspace(0, len(rows) - 1, _MOST_ROWS).astype(np.int64)]
    likelihoods, unchanged = np.array([_mixture(t[rows], df[rows], width) for width in _WIDTHS]).T
    if unchanged[likelihoods.argmax()] < _LEAST_UNCHANGED_SHARE:
        return 1.0  # most rows change, so the middle says nothing of the unchanged
    return float(_WIDTHS[np.argmax(likelihoods >= likelihoods.max() - _LIKELIHOOD_MARGIN)])


def _mixture(t: Floats, df: Floats, width: float) -> tuple[float, float]:
    """The log likelihood, less a constant, and the share of unchanged rows at this width."""
    distances = (t / width - _SHIFTS[:, None]) / _SPREADS[:, None]
    logs = -(df + 1) / 2 * np.log1p(distances**2 / df) - np.log(width * _SPREADS[:, None])
    top = logs.max(axis=0)
    densities = np.exp(logs - top)
    shares = np.where(_SHIFTS == 0, 0.75, 0.25 / (len(_SHIFTS) - 1))
    for _ in range(_ROUNDS):
        mixed = np.einsum("s,sr->r", shares, densities)
        shares = shares * np.einsum("sr,r->s", densities, 1 / mixed) / len(t)
    return float((np.log(mixed) + top).sum()), float(shares[0])


def _best_fudge(t: Floats, df: Floats, prior_share: Floats) -> _Fudged:
    """No fudge, unless one adds more calls than chance and the allowed false ones could.

    `prior_share` is the part of each moderated variance that comes from the prior.
    """
    best = _Fudged(t, 2 * special.stdtr(df, -np.abs(t)), 0.0)
    most = _calls(best) * (1 + _JUDGED_AT_Q) + _LEAST_GAIN
    for fudge in _FUDGES if len(t) >= _FEWEST_ROWS else ():
        tried = fudged(t, df, prior_share, fudge)
        if (calls := _calls(tried)) > most:
            best, most = tried, calls
    return best


def fudged(t: Floats, df: Floats, prior_share: Floats, fudge: float) -> _Fudged:
    """The statistic with the prior counted `fudge` more times in its denominator."""
    stretch = np.sqrt(1 + fudge * prior_share)
    statistic = t / stretch
    order = np.lexsort((df, stretch))
    # The noisiest rows make the null's tails, so the strata are finest among them.
    borders = np.unique(np.rint(np.geomspace(1, len(t) + 1, _STRATA)).astype(np.int64)) - 1
    stands_for = order[(borders[:-1] + borders[1:] - 1) // 2]
    tails = special.stdtr(df[stands_for], -_GRID[:, None] * stretch[stands_for])
    p_values = 2 * (tails * np.diff(borders)).sum(axis=1) / len(t)
    logs = np.log(np.clip(p_values, np.finfo(float).tiny, 1))
    return _Fudged(statistic, np.exp(np.interp(np.abs(statistic), _GRID, logs)), fudge)


def _calls(result: _Fudged) -> int:
    return int((benjamini_hochberg(result.p_value) <= _JUDGED_AT_Q).sum())
