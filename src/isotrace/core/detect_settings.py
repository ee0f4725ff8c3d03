"""The settings of LC-MS feature detection. None means: learn it from the data."""

from typing import Literal, Self

from pydantic import Field, model_validator

from isotrace.core.section import Section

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
