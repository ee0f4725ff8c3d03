"""The settings of `[compare]`."""

from pydantic import Field

from isotrace.core.section import Section


class CompareSettings(Section):
    """Normalisation and tests."""

    q_value: float = Field(default=0.05, gt=0, le=1)
