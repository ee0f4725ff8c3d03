"""The settings of `[quality]`."""

from typing import Literal

from pydantic import Field

from isotrace.core.section import Section

Enzyme = Literal[
    "trypsin",
    "trypsin/p",
    "lys-c",
    "lys-c/p",
    "lys-n",
    "arg-c",
    "asp-n",
    "glu-c",
    "glu-c/de",
    "chymotrypsin",
    "pepsin",
    "elastase",
]


class QualitySettings(Section):
    """Judging features by Mass Deviance and Isotope Deviance."""

    method: Literal["default", "published"] = "default"
    enzyme: Enzyme = "trypsin"
    missed_cleavages: int = Field(default=1, ge=0, le=6)
    fixed_modifications: tuple[str, ...] = Field(default=("Carbamidomethyl@C",), strict=False)
    variable_modifications: tuple[str, ...] = Field(default=(), strict=False)
    max_variable_modifications: int = Field(default=2, ge=0, le=4)
    mass_deviance_da: float = Field(default=0.05, gt=0, le=0.5)
    isotope_p: float = Field(default=0.05, gt=0, lt=1)
    p_wrong: float = Field(default=0.5, gt=0, lt=1)
    template_window_da: float = Field(default=50.0, gt=0)
    min_template_features: int = Field(default=20, ge=1)
    match_ppm: float = Field(default=10.0, gt=0, le=500)
    """For matching features to identifications, and to the features of another table."""
    time_unit: Literal["auto", "seconds", "minutes"] = "auto"
    """Of feature tables whose format and headings do not tell."""
