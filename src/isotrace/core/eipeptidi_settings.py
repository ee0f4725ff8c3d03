"""The settings of `[eipeptidi]`."""

from pydantic import Field

from isotrace.core.section import Section


class EipeptidiSettings(Section):
    """The constants of the published transfer method."""

    tolerance_ppm: float = Field(default=30.0, gt=0, le=500)
