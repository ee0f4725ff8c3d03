"""The errors and warnings of a design, such as confounding. None of them needs the data."""

from collections.abc import Sequence
from difflib import get_close_matches
from os import PathLike

import numpy as np
import polars as pl

from isotrace.core.errors import InputError, some_of
from isotrace.core.settings import CompareSettings
from isotrace.stats.design import Contrast, Replicates, find_contrasts, find_replicates
from isotrace.stats.linear_model import Model, choose_model, fit_complete

Source = str | PathLike[str]

_COSTLY_INFLATION = 2.0
_NO_NAMES = "NA, N/A and NaN count as empty cells, so spell out a condition of that name"


def check_design(
    design: pl.DataFrame,
    runs: Sequence[str],
    settings: CompareSettings,
    source: Source = "design",
    *,
    ratios: bool = False,
) -> list[str]:
    """Raise `InputError` if the design cannot be used with these runs, and return warnings.

    `ratios` says that heavy/light ratios will be tested.
    """
    _check_runs(design["run"].to_list(), runs, source)
    warnings = _merging_warnings(design)
    replicates = find_replicates(design)
    contrasts = find_contrasts(replicates.conditions, settings, ratios=ratios)
    if (
        not ratios
        and len(find_contrasts(replicates.conditions, settings, ratios=True)) > len(contrasts)
        and settings.contrasts
    ):
        cause = "a contrast against a ratio of 1 needs heavy/light ratios"
        raise InputError("compare.contrasts", cause, "Name two conditions")
    if not contrasts:
        if replicates.conditions:
            warnings.append(
                f"The design has only the condition '{replicates.conditions[0]}', so nothing "
                f"is compared.{without_condition(design)}"
            )
        return warnings
    warnings += _check_blanks(design, source)
    _check_pairs(replicates, source)
    untested = []
    for contrast in contrasts:
        model = model_of(replicates, contrast, settings, source)
        if fit_complete(model).df[0] == 0:
            untested.append(contrast.name)
        else:
            warnings += _weakness(replicates, contrast, model)
    if untested:
        merged = design["condition"].drop_nulls().len() > len(replicates.names)
        why = " Runs of one sample or replicate count as one." if merged else ""
        if any(len(replicates.of((at,))) > 1 for at in range(len(replicates.conditions))):
            why += " Each batch and pair uses one up."
        warnings.append(
            f"The design has no replicates to test {some_of(untested)}: fold changes are given, "
            f"but no p- or q-values. A test needs two biological replicates of a condition.{why}"
        )
    return list(dict.fromkeys(warnings))


def without_condition(design: pl.DataFrame) -> str:
    """A sentence to add to a message, if some runs have no condition."""
    runs = design.filter(pl.col("condition").is_null())["run"]
    return f" No condition is given for {some_of(runs)} ({_NO_NAMES})." if len(runs) else ""


def model_of(
    replicates: Replicates, contrast: Contrast, settings: CompareSettings, source: Source = "design"
) -> Model:
    """The model by which a contrast is tested. Confounding is an error."""
    pooled = settings.method == "moderated-t" and len(contrast.conditions) > 1
    if model := choose_model(replicates, contrast, pooled=pooled):
        return model
    raise InputError(
        source,
        f"batch is confounded with condition in '{contrast.name}': no batch links these "
        "conditions, so their difference cannot be told from that between the batches",
        "Measure some samples of each condition in one batch; or remove the column `batch`, if "
        "you accept that the result includes the batch effect",
    )


def _check_runs(listed: list[str], runs: Sequence[str], source: Source) -> None:
    known, named = set(runs), set(listed)
    unknown = [run for run in listed if run not in known]
    omitted = [run for run in runs if run not in named]
    if unknown:
        close = get_close_matches(unknown[0], omitted, 1)
        remedy = f"Correct or remove it; the runs are {some_of(runs)}"
        if close:
            remedy = f"Perhaps '{unknown[0]}' stands for '{close[0]}', which it omits"
        raise InputError(source, f"the design names an unknown run: {some_of(unknown)}", remedy)
    if omitted:
        raise InputError(
            source,
            f"the design omits the run {some_of(omitted)}",
            "Add a line for each; with an empty condition it stays out of the tests",
        )


def _merging_warnings(design: pl.DataFrame) -> list[str]:
    warnings = []
    samples = design.group_by("sample", maintain_order=True).agg(
        runs=pl.len(), fractions=pl.col("fraction").drop_nulls().n_unique()
    )
    repeated = samples.filter((pl.col("runs") > 1) & (pl.col("fractions") == 0))["sample"]
    if len(repeated):
        warnings.append(
            f"The runs of the sample {some_of(repeated)} are taken as repeated injections, and "
            "averaged. If they are fractions, number them in a column `fraction` (all 1 says that "
            "they are not); if they are biological replicates, give each its own sample name."
        )
    most = design["fraction"].drop_nulls().n_unique()
    short = samples.filter(pl.col("fractions").is_between(1, most - 1))["sample"]
    if most > 1 and len(short):
        warnings.append(
            f"The sample {some_of(short)} lacks some of the {most} fractions. Ions of those "
            "fractions count as unknown in it, but in a table from another program seem lower."
        )
    return warnings


def _check_blanks(design: pl.DataFrame, source: Source) -> list[str]:
    warnings = []
    tested = design.filter(pl.col("condition").is_not_null())
    if len(tested) < len(design):
        runs = design.filter(pl.col("condition").is_null())["run"]
        warnings.append(
            f"Left out of the tests for want of a condition: {some_of(runs)}. That is right for "
            f"blanks and pools; {_NO_NAMES}."
        )
    if 0 < tested["batch"].null_count() < len(tested):
        runs = tested.filter(pl.col("batch").is_null())["run"]
        raise InputError(source, f"the run {some_of(runs)} has no batch", "Give each run its batch")
    return warnings


def _check_pairs(replicates: Replicates, source: Source) -> None:
    if replicates.pair is None or len(replicates.conditions) < 2:
        return
    if len(set(zip(replicates.pair, replicates.condition, strict=True))) == len(
        set(replicates.pair)
    ):
        raise InputError(
            source,
            "pair is confounded with condition: no pair has samples of two conditions",
            "Give the samples of one subject the same pair, or remove the column",
        )


def _weakness(replicates: Replicates, contrast: Contrast, model: Model) -> list[str]:
    warnings = []
    sides = [replicates.of((side,)) for side in contrast.conditions]
    for side, units in zip(contrast.conditions, sides, strict=True):
        if len(units) == 1:
            name = replicates.conditions[side]
            close = get_close_matches(name, sorted({*replicates.conditions} - {name}), 1, 0.8)
            warnings.append(
                f"'{name}' has no replicates, so the test presumes that it varies no more than the "
                "other conditions."
                + "".join(f" If it is a slip for '{one}', correct the design." for one in close)
            )
    if len(sides) != 2:
        return warnings
    inflation = fit_complete(model).unscaled[0] / sum(1 / len(units) for units in sides)
    if inflation >= _COSTLY_INFLATION:
        warnings.append(
            f"{contrast.name}: batches or pairs are partly confounded with condition, which "
            f"makes fold changes {inflation**0.5:.1f} times as uncertain as in a balanced design."
        )
    if replicates.pair is not None:
        test, control = (replicates.pair[units] for units in sides)
        alone = [*sides[0][~np.isin(test, control)], *sides[1][~np.isin(control, test)]]
        if 0 < len(alone) < len(test) + len(control):
            names = some_of(replicates.names[unit] for unit in alone)
            warnings.append(f"{contrast.name}: {names} has no partner, and adds little or nothing.")
    return warnings
