"""The settings of `[transfer]`. None means: learn it from the data."""

from typing import Literal

from pydantic import Field

from isotrace.core.section import Section


class TransferSettings(Section):
    """Sharing identifications between runs."""

    method: Literal["default", "published", "off"] = "default"
    q_value: float = Field(default=0.01, gt=0, le=1)
    extract: bool = True
    extract_unidentified: bool = False
    fraction_reach: int = Field(default=1, ge=0)
    tie_tolerance_ppm: float | None = Field(default=None, gt=0, le=500)
    tie_margin_s: float | None = Field(default=None, ge=0)
