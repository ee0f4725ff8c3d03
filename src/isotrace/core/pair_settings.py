"""The settings of `[pairs]`."""

from isotrace.core.section import Section


class PairSettings(Section):
    """Finding heavy/light pairs."""

    label: str = ""
    """A name or a mass difference in Da; empty for label-free runs."""
