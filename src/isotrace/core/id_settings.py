"""The settings of `[ids]`."""

import re
from typing import Literal

from pydantic import Field, field_validator

from isotrace.core.section import Section

_DEFINITION = re.compile(r"\s*([^=]*[^=\s])\s*=\s*([-+]?\d{1,6}(?:\.\d+)?)\s*")


class IdSettings(Section):
    """Reading and filtering identifications."""

    q_value: float = Field(default=0.01, gt=0, le=1)
    time_unit: Literal["auto", "seconds", "minutes"] = "auto"
    """The unit of the times in every identification file, whatever its format says."""
    decoy_prefix: str = ""
    """Marks decoy proteins, besides the usual marks."""
    modifications: str = ""
    """Masses in Da of modifications that Unimod lacks: `My tag = 123.4567; Other = -1.0316`."""
    skip_unknown_modifications: bool = False
    max_precursor_offset_da: float = Field(default=3.5, gt=0)
    """A match whose precursor is further from its peptide comes from an open search."""

    @field_validator("modifications")
    @classmethod
    def _are_definitions(cls, text: str) -> str:
        _definitions(text)
        return text

    @property
    def modification_masses(self) -> dict[str, float]:
        return _definitions(self.modifications)


def _definitions(text: str) -> dict[str, float]:
    masses = {}
    for part in filter(str.strip, text.split(";")):
        if not (found := _DEFINITION.fullmatch(part)):
            raise ValueError(f"'{part.strip()}' should read like 'My tag = 123.4567'")
        masses[found[1]] = float(found[2])
    return masses
