"""The settings of `[proteins]`."""

from typing import Literal

from pydantic import Field

from isotrace.core.section import Section


class ProteinSettings(Section):
    """Combining ions into peptides and proteins."""

    shared_peptides: Literal["omit", "razor"] = "omit"
    min_ratios: int = Field(default=1, ge=1)
