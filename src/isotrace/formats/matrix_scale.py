"""Whether a matrix holds intensities or their logarithms, and what its zeros mean."""

from os import PathLike

import numpy as np

from isotrace.core.arrays import Floats, Floats32
from isotrace.core.errors import InputError

_BASES = {"log2": 2.0, "log10": 10.0, "ln": np.e}
_LARGEST_LOG2 = 64.0
_GAP_ABOVE_ZERO_LOG2 = 3.0
_CLEAR_OF_ZERO_QUANTILE = 0.01
_NEGATIVE_SHARE_OF_LOGS = 0.01


def to_linear(
    values: Floats | Floats32, scale: str | None, source: str | PathLike[str], ratios: bool
) -> list[str]:
    """Make the values linear where they are, with NaN for the missing, and return warnings."""
    for column in values.T:
        column[np.isinf(column)] = np.nan
    if not any(np.nan_to_num(column).any() for column in values.T):
        raise InputError(source, "the design's columns hold no values", "Check the file")
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if scale in (None, "linear"):
        negative = sum(int((column < 0).sum()) for column in values.T)
        if scale is None and _look_like_logs(values, high, negative, ratios):
            raise InputError(
                source,
                f"its values lie between {low:.3g} and {high:.3g}, and look like logarithms",
                "Give --scale log2, log10 or ln; or, if they are not, --scale linear or --ratios",
            )
        for column in values.T:
            column[column <= 0] = np.nan
        return [f"{negative:,} negative values are taken as missing."] if negative else []
    if scale not in _BASES:
        raise InputError("scale", f"'{scale}' is not known", f"Use linear, {', '.join(_BASES)}")
    in_log2 = np.log2(_BASES[scale])
    if max(high, -low) * in_log2 > _LARGEST_LOG2:
        cause = (
            f"its values reach {max(high, low, key=abs):.3g}, which cannot be a {scale} intensity"
        )
        raise InputError(source, cause, "Give --scale linear, or the right base")
    # A logarithm of 0 among ones near 20 stands for a value that is missing.
    lowest = min(map(_lowest_besides_zero, values.T)) * in_log2
    zeros = 0
    for column in values.T:
        if not ratios and lowest > _GAP_ABOVE_ZERO_LOG2:
            zeros += int((column == 0).sum())
            column[column == 0] = np.nan
        column[:] = np.exp2(column * in_log2)
    return [f"{zeros:,} zeros among the logarithms are taken as missing."] if zeros else []


def _look_like_logs(values: Floats | Floats32, high: float, negative: int, ratios: bool) -> bool:
    if high > _LARGEST_LOG2:
        return False
    if negative > _NEGATIVE_SHARE_OF_LOGS * np.isfinite(values).sum():
        return True
    # Shares of a total stay below 1, and counts are whole.
    return not ratios and high > 1 and any((column % 1 > 0).any() for column in values.T)


def _lowest_besides_zero(column: Floats | Floats32) -> float:
    others = column[np.isfinite(column) & (column != 0)]
    return float(np.quantile(others, _CLEAR_OF_ZERO_QUANTILE)) if len(others) else np.inf
