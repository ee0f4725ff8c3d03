"""Every setting, with its default and limits. None means: learn it from the data."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

HIGHEST_CHARGE = 30


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


class DetectSettings(_Section):
    """Finding the features of one run."""

    min_charge: int = Field(1, ge=1, le=HIGHEST_CHARGE)
    max_charge: int = Field(8, ge=1, le=HIGHEST_CHARGE)
    q_value: float = Field(0.01, gt=0, le=1)
    spectra: Literal["auto", "profile", "centroid"] = "auto"
    tolerance_ppm: float | None = Field(None, gt=0, le=500)
    peak_width_s: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _charges_in_order(self) -> Self:
        if self.min_charge > self.max_charge:
            raise ValueError("min_charge must not exceed max_charge")
        return self


class MatchSettings(_Section):
    """Aligning runs and linking their features into ions."""

    align: bool = True
    tolerance_ppm: float | None = Field(None, gt=0, le=500)
    tolerance_s: float | None = Field(None, gt=0)


class Settings(_Section):
    """The settings of a whole analysis, as `settings.toml` holds them."""

    detect: DetectSettings = DetectSettings()
    match: MatchSettings = MatchSettings()
