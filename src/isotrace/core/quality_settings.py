"""The settings of `[quality]`."""

from typing import Literal

from isotrace.core.section import Section


class QualitySettings(Section):
    """Judging features by Mass Deviance and Isotope Deviance."""

    method: Literal["default", "published"] = "default"
