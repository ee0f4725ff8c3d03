"""The settings for a series of MALDI fractions, and the presets that fill them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from isotrace.core.section import Section

WellPath = Literal["rows", "serpentine_rows", "columns", "serpentine_columns"]
LOWEST_STANDARD_MZ, HIGHEST_STANDARD_MZ = 100.0, 20_000.0

PRESETS: dict[str, dict[str, Any]] = {
    # Valkenborg et al. 2009. Primary fractions start at 50 min, and each rerun 1 min earlier.
    # The paper's other constants are the defaults.
    "cofradic": {
        "fraction_s": 7.5,
        "start_s": 2940.0,
        "primaries": 30,
        "secondaries": 48,
        "primary_s": 240.0,
        "standards_mz": (573.3144, 1046.5418, 1672.9170, 2465.1983, 3494.6508),
    }
}


class SeriesSettings(Section):
    """docs/maldi.md explains each setting."""

    order: Literal["auto", "names"] | WellPath = "auto"
    order_file: str = ""
    fraction_s: float | None = Field(default=None, gt=0)
    start_s: float = Field(default=0.0, ge=0)
    primaries: int | None = Field(default=None, ge=1)
    secondaries: int = Field(default=0, ge=0)
    """Spots in the rerun of each primary fraction; 0 for one unbroken gradient."""
    primary_s: float | None = Field(default=None, gt=0)

    standards_mz: tuple[
        Annotated[float, Field(ge=LOWEST_STANDARD_MZ, le=HIGHEST_STANDARD_MZ)], ...
    ] = ()
    standard_window_da: float = Field(default=5.0, gt=0, le=20)
    ill_calibrated_ppm: float = Field(default=100.0, ge=0)
    calibrate: bool = True

    mass_gap_da: float = Field(default=0.3, gt=0, le=0.9)
    tolerance_ppm: float | None = Field(default=None, gt=0, le=1000)
    missing_fractions: int = Field(default=5, ge=0)
    min_fractions: int | None = Field(default=None, ge=1)
    contaminant_s: float = Field(default=1500.0, gt=0)
    contaminant_share: float = Field(default=0.8, gt=0, le=1)
    match_s: float = Field(default=60.0, gt=0)

    abundance: Literal["normalised", "counts"] = "normalised"
    weights: Literal["none", "standards", "density"] = "none"
    density_file: str = ""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.standards_mz)) < len(self.standards_mz):
            raise ValueError("standards_mz lists a mass twice")
        if (self.weights == "density") != bool(self.density_file):
            raise ValueError('weights = "density" and a density_file go together')
        return self

    def with_preset(self, name: str) -> "SeriesSettings":
        """The preset's values, except where these settings were given one explicitly."""
        return SeriesSettings(**(PRESETS[name] | self.model_dump(exclude_unset=True)))
