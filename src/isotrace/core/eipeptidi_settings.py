"""The settings of `[eipeptidi]`. The defaults are those of Cannataro et al. 2007."""

from pydantic import Field, field_validator

from isotrace.core.section import Section


class EipeptidiSettings(Section):
    """The constants of the published transfer method."""

    tolerance_ppm: float = Field(default=30.0, gt=0, le=500)
    tolerance_s: float = Field(default=90.0, gt=0)
    """For the start and for the end: half of the paper's window of 3 minutes."""
    estimate_tolerances: bool = False
    """Take both from the peptides that all runs share, instead."""
    support: float = Field(default=0.75, ge=0.5, lt=1)
    """A peptide wins with more than this share of the matches."""
    calibrate: bool = True
    landmarks: int = Field(default=10, ge=2)
    reference: str = ""
    """The run whose times the others are brought to; empty for the first."""
    foreign: tuple[str, ...] = ()
    """Runs of an unrelated proteome, in which every match is a false one."""

    @field_validator("foreign", mode="before")
    @classmethod
    def _as_tuple(cls, runs: object) -> object:
        """One run needs no list."""
        return (runs,) if isinstance(runs, str) else runs
