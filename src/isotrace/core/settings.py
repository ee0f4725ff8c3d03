"""Every setting, with its default and limits. None means: learn it from the data."""

from typing import Literal, Self

from pydantic import Field, model_validator

from isotrace.core.denoise_settings import DenoiseSettings
from isotrace.core.peak_settings import PeakSettings
from isotrace.core.section import Section
from isotrace.core.series_settings import SeriesSettings

HIGHEST_CHARGE = 30


class DetectSettings(Section):
    """Finding the features of one run."""

    min_charge: int = Field(default=1, ge=1, le=HIGHEST_CHARGE)
    max_charge: int = Field(default=8, ge=1, le=HIGHEST_CHARGE)
    q_value: float = Field(default=0.01, gt=0, le=1)
    spectra: Literal["auto", "profile", "centroid"] = "auto"
    tolerance_ppm: float | None = Field(default=None, gt=0, le=500)
    peak_width_s: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _charges_in_order(self) -> Self:
        if self.min_charge > self.max_charge:
            raise ValueError("min_charge must not exceed max_charge")
        return self


class MatchSettings(Section):
    """Aligning runs and linking their features into ions."""

    align: bool = True
    tolerance_ppm: float | None = Field(default=None, gt=0, le=500)
    tolerance_s: float | None = Field(default=None, gt=0)


class Settings(Section):
    """The settings of a whole analysis, as `settings.toml` holds them."""

    denoise: DenoiseSettings = DenoiseSettings()
    detect: DetectSettings = DetectSettings()
    peaks: PeakSettings = PeakSettings()
    series: SeriesSettings = SeriesSettings()
    match: MatchSettings = MatchSettings()
