"""The moderated t and F tests (Smyth 2004): plain as in limma, and the default.

The default learns more of the noise, which makes it sharper, and so also quicker to take a flaw
of the experiment for a change. Against that it discounts hidden factors, and widens the null
distribution for drift (Efron 2004). `benchmarks/stats/battery.py` must pass after any change here.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.fdr import benjamini_hochberg
from isotrace.core.settings import CompareSettings
from isotrace.stats.concerns import DRIFT, HIDDEN, NOISY, Concern
from isotrace.stats.design import Contrast, ReplicateLogs, Replicates
from isotrace.stats.hidden import PAID_FOR, Hidden, discounted, find_hidden, gap_inflation
from isotrace.stats.linear_model import Fit, Model, fit_rows, make_model
from isotrace.stats.variances import (
    ROUNDING_VARIANCE,
    Prior,
    Weights,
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
_HOPELESS_MARGIN = 5.0

# How much more than the usual row one may scatter in all conditions than in the contrast's own.
_MOST_ELSEWHERE = 3.0

# For warnings.
_NOTABLE_EXCESS = 2.0
_NOTABLE_DRIFT = 1.2
_NOTABLE_LOSS, _FEWEST_LOST = 0.2, 5


class TestResult(NamedTuple):
    """What any test gives. The arrays are NaN in the rows that it did not test."""

    effect: Floats
    statistic: Floats
    p_value: Floats
    q_value: Floats
    summary: dict[str, Any]
    concerns: list[Concern]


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


def default_test(
    evidence: Evidence, contrast: Contrast, model: Model, wanted: Bools, settings: CompareSettings
) -> TestResult:
    """Noisy replicates count less, the expected variance is each row's own, and drift is met.

    Other conditions may be noisier or quieter, so they are not pooled with these. A row's
    variance in them only shifts what is expected here, by as much as the data bear out.
    """
    counts = evidence.logs.counts(model.units)
    weights = replicate_weights(evidence.logs, model, counts)
    weighted = replace(model, weights=weights.used)
    fit = fit_rows(evidence.logs, weighted)
    curves = [*([] if evidence.ratios else [fit.mean]), *evidence.covariates]
    lines = [counts / len(model.units)]
    if len(model.units) < len(evidence.replicates.names):
        lines += _variance_elsewhere(evidence, model, curves)
    prior = fitted_prior(fit.squares, fit.df, curves, lines)
    variance, df = _moderate(fit, prior, wanted, settings)
    if len(contrast.conditions) == len(np.unique(model.condition)) == 2:
        variance, df = welch(evidence.logs, weighted, fit, variance, df)
    if model.contrast.any():
        variance = variance * gap_inflation(evidence.logs, weighted, counts, np.isfinite(variance))
    result = _test(evidence, weighted, fit, prior, variance, df)
    names = [evidence.replicates.names[unit] for unit in model.units]
    result.summary["weights"] = dict(zip(names, weights.used.round(3).tolist(), strict=True))
    result.concerns.extend(_outlying(weights, model, names))
    if model.contrast.any():
        # A noisy replicate that counts less no longer hides a factor, so none of that is forgiven.
        paid_for = 0.0 if weights.lowered.any() else PAID_FOR
        return _recalibrate_t(result, evidence, weighted, prior, variance, df, settings, paid_for)
    return _recalibrate_f(result, evidence, weighted, fit, prior, variance, df, settings)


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
        explained, between = _between(evidence, model, fit)
        statistic = explained / between / variance
        p_values = special.fdtrc(between, df, statistic)
    summary: dict[str, Any] = {
        "prior_df": prior.df if np.isfinite(prior.df) else None,
        "prior_sd": float(np.sqrt(np.median(prior.variance[tested]))) if tested.any() else None,
    }
    return TestResult(fit.effect, statistic, p_values, benjamini_hochberg(p_values), summary, [])


def _between(evidence: Evidence, model: Model, fit: Fit) -> tuple[Floats, Floats]:
    """The squares that the conditions explain, and their degrees of freedom."""
    reduced = fit_rows(evidence.logs, model.without_conditions())
    between = np.where(reduced.df > fit.df, reduced.df - fit.df, np.nan)
    return np.maximum(reduced.squares - fit.squares, 0), between


def _outlying(weights: Weights, model: Model, names: list[str]) -> list[Concern]:
    far, lowered = weights.excess > _NOTABLE_EXCESS, weights.lowered
    # Of a pair, either may be the one that is off.
    in_pair = model.blocked & (np.bincount(model.block)[model.block] == 2)
    lowered = lowered | (in_pair & np.isin(model.block, model.block[lowered]))
    concerns = []
    for words, which in ((NOISY, far & lowered), (HIDDEN, far & ~lowered)):
        if which.any():
            concerns.append(Concern(words, tuple(names[at] for at in np.flatnonzero(which))))
    return concerns


def _hidden(evidence: Evidence, model: Model, t: Floats, prior: Prior, variance: Floats) -> Hidden:
    own = find_hidden(evidence.logs, model, t, prior.variance)
    replicates = evidence.replicates
    if len(model.units) == len(replicates.names) or np.isnan(t).all():
        return own
    # A factor may be constant within each of these conditions, and show only in the others.
    others = tuple(at for at in range(len(replicates.conditions)) if at not in model.condition)
    elsewhere = make_model(replicates, Contrast("", others), others)
    rest = find_hidden(evidence.logs, elsewhere, t - own.part, prior.variance)
    # In its rows, the scatter in these conditions alone is no measure of the noise.
    ratios = evidence.pooled.squares / evidence.pooled.df.clip(1) / variance
    usual = np.median(ratios[np.isfinite(t)])
    shown = (rest.part * np.sign(t) > PAID_FOR) | (ratios > _MOST_ELSEWHERE * usual)
    overrated = np.where(shown, t - t / np.sqrt(np.maximum(ratios, 1)), 0)
    return Hidden(own.part + rest.part + overrated, own.units if len(own.units) else rest.units)


def _recalibrate_t(
    result: TestResult,
    evidence: Evidence,
    model: Model,
    prior: Prior,
    variance: Floats,
    df: Floats,
    settings: CompareSettings,
    paid_for: float,
) -> TestResult:
    def judged(t: Floats) -> TestResult:
        p_values = 2 * special.stdtr(df, -np.abs(t))
        return result._replace(statistic=t, p_value=p_values, q_value=benjamini_hochberg(p_values))

    t, rows = result.statistic, np.isfinite(result.statistic)
    hidden = _hidden(evidence, model, t, prior, variance)
    width = _drift_width((t - hidden.part)[rows], df[rows]) if settings.allow_for_drift else 1.0
    result.summary["drift"] = round(width, 2)
    t = discounted(t, hidden.part, paid_for)
    undrifted, final = judged(t), judged(t / width)
    if len(hidden.units) and _loses_calls(result, undrifted, settings):
        result.concerns.append(_set_apart(hidden.units, evidence))
    if round(width, 2) >= _NOTABLE_DRIFT and _loses_calls(undrifted, final, settings):
        result.concerns.append(Concern(DRIFT))
    return final


def _recalibrate_f(
    result: TestResult,
    evidence: Evidence,
    model: Model,
    fit: Fit,
    prior: Prior,
    variance: Floats,
    df: Floats,
    settings: CompareSettings,
) -> TestResult:
    """F falls by as much as the squared t of each condition against the first do."""
    before, after = np.zeros((2, len(df)))
    units, terms = model.units[:0], np.eye(len(model.contrast))
    for term in terms[1 : len(np.unique(model.condition))]:
        pair = fit_rows(evidence.logs, replace(model, contrast=term - terms[0]))
        t = pair.effect / np.sqrt(variance * pair.unscaled)
        hidden = find_hidden(evidence.logs, model, t, prior.variance)
        before += np.nan_to_num(t) ** 2
        after += np.nan_to_num(discounted(t, hidden.part)) ** 2
        units = np.union1d(units, hidden.units)
    if not len(units):
        return result
    f = result.statistic * np.divide(after, before, out=np.ones(len(df)), where=before > 0)
    p_values = special.fdtrc(_between(evidence, model, fit)[1], df, f)
    final = result._replace(statistic=f, p_value=p_values, q_value=benjamini_hochberg(p_values))
    if _loses_calls(result, final, settings):
        result.concerns.append(_set_apart(units, evidence))
    return final


def _set_apart(units: Ints, evidence: Evidence) -> Concern:
    return Concern(HIDDEN, tuple(evidence.replicates.names[unit] for unit in units))


def _loses_calls(before: TestResult, after: TestResult, settings: CompareSettings) -> bool:
    had, has = (int((one.q_value <= settings.q_value).sum()) for one in (before, after))
    return had - has >= max(_NOTABLE_LOSS * had, _FEWEST_LOST)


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
    fits: list[tuple[float, float]] = []
    for width in _WIDTHS:
        fits.append(_mixture(t[rows], df[rows], width))
        if fits[-1][0] < max(fits)[0] - _HOPELESS_MARGIN:
            break
    likelihoods, unchanged = np.array(fits).T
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
