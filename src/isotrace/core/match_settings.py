"""The settings of alignment and linking. None means: learn it from the data."""

from pydantic import Field

from isotrace.core.section import Section


class MatchSettings(Section):
    """Aligning runs and linking their features into ions."""

    align: bool = True
    tolerance_ppm: float | None = Field(default=None, gt=0, le=500)
    tolerance_s: float | None = Field(default=None, gt=0)
