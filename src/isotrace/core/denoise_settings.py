"""The settings for removing chemical and random noise from an LC-MS map."""

from typing import Literal

from pydantic import Field

from isotrace.core.section import Section


class DenoiseSettings(Section):
    """None means: learn it from the run, or for the published method take the paper's value."""

    method: Literal["auto", "off", "default", "published"] = "auto"
    """Before detection, `auto` denoises only data on which that is measured to help."""
    grid: Literal["auto", "ticks", "resample", "bucket"] = "auto"
    step_ppm: float | None = Field(default=None, ge=0.1, le=1000)
    """The distance between chromatograms, at the middle of the m/z range. Ticks have their own."""
    level: int | None = Field(default=None, ge=2, le=12)
    """The baseline is smooth over about 2 ** level scans."""
    threshold: float | None = Field(default=None, gt=0, le=100)
    """In standard deviations of the noise."""
    ion_intensity: float | None = Field(default=None, ge=1e-20, le=1e20)
    """What one ion adds to a point."""
