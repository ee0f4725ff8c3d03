"""One factor per sample, which undoes differences in the amount loaded or mixed."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from isotrace.core.arrays import Bools, Floats
from isotrace.core.compare_settings import CompareSettings
from isotrace.core.errors import InputError
from isotrace.core.listing import some_of
from isotrace.stats.offsets import ratio_offset, sample_offsets
from isotrace.stats.samples import AnyMatrix, Matrix, log2_of, present_cells, take_cells

FACTORS = pl.Schema({"sample": pl.String(), "factor": pl.Float64(), "values": pl.Int64()})

# Below 2, so that a twofold dilution is told whatever the noise.
LARGE_FACTOR = 1.8
_FEW_ROWS = 20
_BULK = (0.05, 0.95)


@dataclass(frozen=True, eq=False)
class Normalisation:
    factors: Floats  # by which each column is to be multiplied
    table: pl.DataFrame
    warnings: list[str]


def normalise(
    values: AnyMatrix,
    samples: Sequence[str],
    settings: CompareSettings,
    proteins: pl.Series | None = None,
    *,
    ratios: bool = False,
) -> Normalisation:
    """The factors of a matrix, which is left as it is: `values * factors` is normalised.

    `proteins` names each row's proteins, for normalising to references. Intensities keep the
    level of the median sample; `ratios` are centred on 1.
    """
    method, warnings = settings.normalise, []
    if ratios and method == "tic":
        method = "robust"
        warnings.append("Ratios have no total ion current; they are normalised the robust way.")
    if method == "reference":
        rows = np.flatnonzero(_reference_rows(proteins, settings.reference_proteins, warnings))
        values = take_cells(values, rows, range(len(samples)))

    def columns() -> Iterator[Matrix]:
        return (present_cells(values, column)[1] for column in range(len(samples)))

    used = np.array(list(map(len, columns())), dtype=np.int64)
    offsets = np.zeros(len(samples))
    if method == "tic":
        totals = [column.sum(dtype=np.float64) for column in columns()]
        offsets = log2_of(np.array(totals))
    elif method != "none" and ratios:
        offsets = np.array([ratio_offset(log2_of(one), method == "robust") for one in columns()])
    elif method != "none" and len(samples) > 1:
        offsets, used = sample_offsets(values, robust=method == "robust")
    known = np.isfinite(offsets)
    if not ratios and known.any():
        offsets -= np.median(offsets[known])
    factors = np.exp2(-np.where(known, offsets, 0.0))
    if method != "none" and (ratios or len(samples) > 1):
        names = np.array(samples, dtype=object)
        few = known & (used < _FEW_ROWS) & (method != "reference")
        warnings += _doubts(list(names[~known]), list(names[few]), method)
        warnings += _large_factors(factors[known], list(names[known]), ratios)
    table = pl.DataFrame([list(samples), factors, used], schema=FACTORS, orient="col")
    return Normalisation(factors, table, warnings)


def _reference_rows(
    proteins: pl.Series | None, wanted: Sequence[str], warnings: list[str]
) -> Bools:
    """A reference is a whole name, or a part of one between bars: `sp|P02769|ALBU_BOVIN`."""
    names = pl.Series("name", [] if proteins is None else proteins).cast(pl.String).fill_null("")
    found = {
        name: names.str.contains(rf"(?i)(^|[;|])\s*{_escaped(name)}\s*($|[;|])").to_numpy()
        for name in wanted
    }
    absent = [name for name, rows in found.items() if not rows.any()]
    if len(absent) == len(found):
        examples = some_of(names.filter(names != "").unique(maintain_order=True).head(3))
        raise InputError(
            "compare.reference_proteins",
            f"no row belongs to {some_of(absent)}",
            f"Use names like {examples}" if examples else "Give identifications with proteins",
        )
    if absent:
        warnings.append(f"No row belongs to the reference {some_of(absent)}; the others are used.")
    return np.asarray(np.any(list(found.values()), axis=0))


def _escaped(name: str) -> str:
    return re.sub(r"[\\.+*?()|\[\]{}^$]", r"\\\g<0>", name.strip())


def _doubts(unknown: list[str], few: list[str], method: str) -> list[str]:
    warnings = []
    if unknown:
        what = "reference value" if method == "reference" else "value"
        warnings.append(
            f"Not normalised, having no {what} to set against the others: {some_of(unknown)}."
        )
    if few:
        warnings.append(
            f"The normalisation of {some_of(few)} rests on fewer than {_FEW_ROWS} values and "
            "presumes that most of them do not change. Consider reference proteins, or none."
        )
    return warnings


def _large_factors(factors: Floats, samples: list[str], ratios: bool) -> list[str]:
    advice = "normalise to reference proteins, or not at all (--normalise none)."
    if ratios:
        large = np.abs(np.log(factors)) >= np.log(LARGE_FACTOR)
        if not large.any():
            return []
        worst = np.abs(np.log(factors)).argmax()
        return [
            f"Normalisation moved the typical ratio of {some_of(np.array(samples)[large])} to 1, "
            f"from as far as {1 / factors[worst]:.2g}. If the labels were mixed unequally on "
            f"purpose, {advice}"
        ]
    if not len(factors):
        return []
    # Among many samples the two extremes lie far apart by chance.
    least, most = np.quantile(factors, _BULK, method="nearest")
    if max(most / least, factors.max(), 1 / factors.min()) < LARGE_FACTOR:
        return []
    high, low = factors.argmax(), factors.argmin()
    return [
        f"Large normalisation factors: '{samples[high]}' is multiplied by {factors[high]:.2g} and "
        f"'{samples[low]}' by {factors[low]:.2g}. If the samples are meant to differ as a whole, "
        f"as in a dilution series or a pull-down, that difference is now gone: {advice}"
    ]
