"""The settings for finding the monoisotopic peaks of MALDI spectra."""

from typing import Literal

from pydantic import Field

from isotrace.core.section import Section


class PeakSettings(Section):
    """From `wavelet_levels` on, these are the constants of Valkenborg et al. 2009.

    Only the published method reads those. The default learns its own from each spectrum.
    """

    method: Literal["default", "published"] = "default"
    q_value: float = Field(default=0.01, gt=0, le=1)
    normalisation: Literal["tic", "partial_tic", "peptides"] = "tic"
    """What divides `intensity` into `intensity_tic`: the ion count of the whole spectrum, of the
    part above `partial_tic_from_mz`, or of the reported peaks."""
    partial_tic_from_mz: float = Field(default=1000.0, ge=0)

    wavelet_levels: int = Field(default=4, ge=1, le=10)
    wavelet_threshold: float = Field(default=3.0, ge=0)
    """In standard deviations of the finest details. Zero turns denoising off."""
    baseline: Literal["median", "minimum"] = "median"
    baseline_window_da: float = Field(default=10.0, gt=0, le=1000)
    reduction_window_da: float = Field(default=0.95, gt=0, le=1)
    isotope_spacing_da: float = Field(default=1.0015, ge=0.9, le=1.1)
    tolerance_ppm: float = Field(default=100.0, gt=0, le=1000)
    noise_window_da: float = Field(default=1.0, gt=0, le=100)
    min_signal_to_noise: float = Field(default=1.5, ge=0)
    max_chi_square: float = Field(default=0.15, gt=0)
    fourth_peak: Literal["required", "zero", "ignored"] = "required"
    """The three-peak variants: a missing fourth peak has height zero, or none is looked at."""
    max_sulphur: int = Field(default=2, ge=0, le=10)
