"""What either method finds in one spectrum."""

from typing import NamedTuple

from isotrace.core.arrays import Bools, Floats, Floats32


class Found(NamedTuple):
    """The first seven are equally long, in m/z order. Intensities are in the profile's unit."""

    mz: Floats
    intensity: Floats
    signal_to_noise: Floats
    chi_square: Floats
    q_value: Floats
    """NaN where the method has none."""
    saturated: Bools
    doubly_charged: Bools
    corrected: Floats32
    """The profile above its baseline, which sums to the total ion count."""
    noise: float
    warnings: tuple[str, ...] = ()
