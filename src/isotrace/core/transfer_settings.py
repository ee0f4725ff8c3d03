"""The settings of `[transfer]`."""

from typing import Literal

from pydantic import Field

from isotrace.core.section import Section


class TransferSettings(Section):
    """Sharing identifications between runs."""

    method: Literal["default", "published", "off"] = "default"
    q_value: float = Field(default=0.01, gt=0, le=1)
