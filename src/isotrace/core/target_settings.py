"""The settings of `[targets]`."""

from typing import Literal

from isotrace.core.section import Section


class TargetSettings(Section):
    """The list for targeted MS/MS."""

    layout: Literal["plain", "thermo", "skyline"] = "plain"
