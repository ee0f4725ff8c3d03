"""From a matrix of samples to the table of what differs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from isotrace.core.arrays import Bools, Floats, Ints
from isotrace.core.progress import Progress, no_progress
from isotrace.core.settings import CompareSettings
from isotrace.core.tables.statistics import DIFFERENTIAL
from isotrace.stats.concerns import MOST_DIFFER, NO_SCATTER, NO_VALUES, Concern, worded
from isotrace.stats.design import Contrast, ReplicateLogs, find_contrasts, find_replicates
from isotrace.stats.design_checks import model_of
from isotrace.stats.linear_model import fit_complete
from isotrace.stats.moderated import Evidence, TestResult, default_test, plain_test
from isotrace.stats.sam import sam_test
from isotrace.stats.samples import AnyMatrix, log2_of, sample_names

# A row gets the first that applies.
STATUSES = (
    TESTED := "tested",
    ABSENT := "absent",
    ONLY_IN_TEST := "only_in_test",
    ONLY_IN_CONTROL := "only_in_control",
    ONLY_IN_ONE := "only_in_one",
    CONFOUNDED := "confounded",
    NO_REPLICATES := "no_replicates",
    TOO_FEW_VALUES := "too_few_values",
    NO_VARIANCE := "no_variance",
)
_MOST_CHANGED_SHARE = 0.5
_ROWS_FOR_A_SHARE = 50


@dataclass(frozen=True, eq=False)
class Differential:
    table: pl.DataFrame  # for each contrast in turn, every row of the matrix in its order
    summary: dict[str, Any]
    warnings: list[str]


def compare_matrix(
    ids: Sequence[object] | pl.Series,
    values: AnyMatrix,
    design: pl.DataFrame,
    settings: CompareSettings,
    *,
    ratios: bool = False,
    intensity: Floats | None = None,
    support: Floats | Ints | None = None,
    progress: Progress = no_progress,
) -> Differential:
    """Test each contrast. `values` are linear and normalised, in the order of `sample_names`.

    `ratios` are also tested against 1, and may come with each row's `intensity`. `support` is
    the number of peptides or ions behind each row. Both only help to predict the variance.
    What `check_design` warns of is not repeated.
    """
    if values.shape != (len(ids), len(sample_names(design))):
        raise ValueError("values must have one row per id and one column per sample of the design")
    replicates = find_replicates(design)
    given = [
        log2_of(np.asarray(one, dtype=float)) for one in (intensity, support) if one is not None
    ]
    evidence = Evidence(ReplicateLogs(values, replicates), replicates, ratios, given)
    names = pl.Series("id", ids).cast(pl.String)
    contrasts = find_contrasts(replicates.conditions, settings, ratios=ratios)
    tables, summaries, concerns = [DIFFERENTIAL.to_frame()], {}, []
    for done, contrast in enumerate(contrasts):

        def part_done(share: float, done: int = done) -> None:
            progress((done + share) / len(contrasts))

        result, columns = _compare(evidence, contrast, settings, part_done)
        if ratios:
            columns["mean_log2_intensity"] = given[0] if intensity is not None else None
        table = pl.DataFrame({"id": names, **columns}).with_columns(contrast=pl.lit(contrast.name))
        tables.append(table.select(DIFFERENTIAL.names()).cast(DIFFERENTIAL).fill_nan(None))
        summary = _count(tables[-1], contrast, settings) | result.summary
        summaries[contrast.name] = summary
        own = result.concerns + _concerns(contrast, summary, settings)
        concerns += [(contrast.name, concern) for concern in own]
        part_done(1.0)
    sizes = np.bincount(replicates.condition).tolist()
    summary = {
        "method": settings.method,
        "q_value": settings.q_value,
        "replicates": dict(zip(replicates.conditions, sizes, strict=True)),
        "contrasts": summaries,
    }
    return Differential(pl.concat(tables), summary, worded(concerns))


def _compare(
    evidence: Evidence, contrast: Contrast, settings: CompareSettings, progress: Progress
) -> tuple[TestResult, dict[str, Any]]:
    model = model_of(evidence.replicates, contrast, settings)
    sides = [evidence.replicates.of((side,)) for side in contrast.conditions]
    counts = np.array([evidence.logs.counts(units) for units in sides])
    needed = np.array([min(settings.min_values, len(units)) for units in sides])
    enough = (counts >= needed[:, None]).sum(axis=0) >= min(len(sides), 2)
    replicated = fit_complete(model).df[0] > 0
    if settings.permutes:
        result = sam_test(evidence, contrast, model, enough, settings, progress)
    else:
        test = default_test if settings.method == "default" else plain_test
        result = test(evidence, contrast, model, enough, settings)
    status = _status(result, counts, enough & (not model.blocked), replicated)
    return result, {
        "log2_fold_change": np.where(
            (counts > 0).sum(axis=0) >= min(len(sides), 2), result.effect, np.nan
        ),
        "statistic": result.statistic,
        "p_value": result.p_value,
        "q_value": result.q_value,
        "status": pl.Series(STATUSES).gather(status),
        "n_test": counts[0] if len(sides) == 2 else counts.sum(axis=0),
        "n_control": counts[1] if len(sides) == 2 else None,
        "mean_log2_intensity": evidence.logs.means(np.concatenate(sides)),
    }


def _status(result: TestResult, counts: Ints, enough: Bools, replicated: bool) -> Ints:
    """Indices into `STATUSES`."""
    present = counts > 0
    alone = (present.sum(axis=0) == 1) & (len(counts) > 1)
    applies = {
        TESTED: np.isfinite(result.p_value),
        ABSENT: ~present.any(axis=0),
        ONLY_IN_TEST: alone & present[0] & (len(counts) == 2),
        ONLY_IN_CONTROL: alone & (len(counts) == 2),
        ONLY_IN_ONE: alone,
        CONFOUNDED: np.isnan(result.effect),
        NO_REPLICATES: np.full(len(alone), not replicated),
        TOO_FEW_VALUES: ~enough | (counts.max(axis=0) < 2),
        NO_VARIANCE: np.full(len(alone), True),
    }
    return np.asarray(np.argmax([applies[status] for status in STATUSES], axis=0))


def _count(table: pl.DataFrame, contrast: Contrast, settings: CompareSettings) -> dict[str, Any]:
    changes = table.filter(pl.col("q_value") <= settings.q_value)["log2_fold_change"]
    directed = len(contrast.conditions) <= 2
    statuses = dict(table["status"].value_counts().iter_rows())
    return {
        "differential": len(changes),
        "up": int((changes > 0).sum()) if directed else None,
        "down": int((changes < 0).sum()) if directed else None,
        **{status: statuses.get(status, 0) for status in STATUSES},
    }


def _concerns(
    contrast: Contrast, summary: dict[str, Any], settings: CompareSettings
) -> list[Concern]:
    tested, changed = summary[TESTED], summary["differential"]
    if not tested and summary[NO_VARIANCE]:
        return [Concern(NO_SCATTER)]
    if not tested and not summary[NO_REPLICATES]:
        return [Concern(NO_VALUES)]
    presumes = settings.normalise not in ("none", "reference") and len(contrast.conditions) <= 2
    if presumes and tested >= _ROWS_FOR_A_SHARE and changed > _MOST_CHANGED_SHARE * tested:
        return [Concern(MOST_DIFFER)]
    return []
