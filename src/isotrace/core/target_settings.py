"""The settings of `[targets]`."""

from typing import Literal

from pydantic import Field

from isotrace.core.section import Section

Layout = Literal["plain", "thermo", "exactive", "skyline"]


class TargetSettings(Section):
    """The list for targeted MS/MS."""

    layout: Layout = "plain"
    max_concurrent: int = Field(default=0, ge=0)
    """0 sets no limit."""
    margin_s: float = Field(default=30.0, ge=0)
    min_fold_change: float = Field(default=1.0, ge=1)
    one_condition_only: bool = True
