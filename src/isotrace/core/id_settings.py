"""The settings of `[ids]`."""

from pydantic import Field

from isotrace.core.section import Section


class IdSettings(Section):
    """Reading and filtering identifications."""

    q_value: float = Field(default=0.01, gt=0, le=1)
