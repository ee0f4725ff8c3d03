"""One spectrum's monoisotopic peaks, by either method, with their normalised ion counts."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.core.settings import PeakSettings
from isotrace.detect.maldi.spectrum.default import default_peaks
from isotrace.detect.maldi.spectrum.profile import as_profile
from isotrace.detect.maldi.spectrum.published import published_peaks
from isotrace.detect.maldi.spectrum.shape import learn_shape

SATURATED = (
    "some peaks saturate the detector, so their intensities are too low. They are marked in the "
    "column saturated; to compare them, measure again with less laser power or sample"
)


class SpectrumPeaks(NamedTuple):
    columns: dict[str, NDArray[Any]]
    """Those of `core.tables.maldi.PEAKS`, less `spectrum`. NaN stands for no value."""
    tic: float
    noise: float
    resolution: float | None
    first_mz: float
    last_mz: float
    warnings: tuple[str, ...]


def find_peaks(mz: NDArray[Any], intensity: NDArray[Any], settings: PeakSettings) -> SpectrumPeaks:
    """Raises UnusableSpectrumError if the spectrum cannot show peaks."""
    profile = as_profile(mz, intensity)
    shape = learn_shape(profile)
    method = published_peaks if settings.method == "published" else default_peaks
    found = method(profile, shape, settings)
    warnings = list(found.warnings)
    if (shape.merged_mz > shape.resolved_up_to).any():
        warnings.append(
            f"isotopes are unresolved above about m/z {round(shape.resolved_up_to, -2):.0f}, so "
            "peptides there are missed. Reflector mode resolves them"
        )
    if found.saturated.any():
        warnings.append(SATURATED)
    tic = float(found.corrected.sum(dtype=np.float64))
    if settings.normalisation == "partial_tic":
        first = np.searchsorted(profile.mz, settings.partial_tic_from_mz)
        divisor = float(found.corrected[first:].sum(dtype=np.float64))
    else:
        divisor = tic if settings.normalisation == "tic" else float(found.intensity.sum())
    if not divisor and len(found.mz):
        warnings.append(
            "there is no signal to normalise by, so intensity_tic is left empty. Lower "
            "peaks.partial_tic_from_mz"
        )
    columns: dict[str, NDArray[Any]] = {
        "mz": found.mz,
        "intensity": found.intensity * profile.unit,
        "intensity_tic": found.intensity / (divisor or np.nan),
        "signal_to_noise": found.signal_to_noise,
        "chi_square": found.chi_square,
        "q_value": found.q_value,
        "saturated": found.saturated,
        "doubly_charged": found.doubly_charged,
    }
    return SpectrumPeaks(
        columns=columns,
        tic=tic * profile.unit,
        noise=found.noise * profile.unit,
        resolution=shape.resolution,
        first_mz=float(profile.mz[0]),
        last_mz=float(profile.mz[-1]),
        warnings=tuple(warnings),
    )
