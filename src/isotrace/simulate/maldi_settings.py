"""What a MALDI simulation can be asked for."""

from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from isotrace.core.arrays import Floats

# The COFRADIC scheme: each primary fraction is run again, with a margin on either side.
GRADIENT_START_S, PRIMARY_S, MARGIN_S = 3000.0, 240.0, 60.0
SECONDARIES, FRACTION_S = 48, 7.5
SPOTS_PER_PLATE = 384
NARROWEST_MZ_RANGE = 100.0


class MaldiSimulation(BaseModel):
    """A MALDI experiment to simulate. docs/maldi.md explains each setting."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    seed: int = Field(default=0, ge=0)
    mixture: Literal["digest", "cytochrome"] = "digest"
    """A digest eluting over the fractions, or the paper's Table 1 mixture on every spot."""
    replicates: int = Field(default=3, ge=1)
    primaries: int = Field(default=30, ge=1)
    """Of 48 spots each."""
    peptides_per_primary: int = Field(default=350, ge=0)
    peak_width_s: float = Field(default=20.0, gt=0)
    time_drift_s: float = Field(default=15.0, ge=0)

    points: int = Field(default=150_000, ge=1000)
    min_mz: float = Field(default=500.0, ge=100)
    max_mz: float = Field(default=4000.0, le=6000)
    resolution: float = Field(default=14_000.0, ge=500, le=100_000)
    spot_log_sd: float = Field(default=0.22, ge=0, le=2)
    standards: bool = True
    failure_spot: int | None = Field(default=193, ge=1)
    """From this spot to the end of its plate, the first replicate has lost its calibration."""
    failure_da: float = Field(default=1.0, ge=0, le=4)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.max_mz - self.min_mz < NARROWEST_MZ_RANGE:
            raise ValueError(f"max_mz must exceed min_mz by at least {NARROWEST_MZ_RANGE:g}")
        return self

    @property
    def spots(self) -> int:
        return self.primaries * SECONDARIES

    def spot_times_s(self) -> Floats:
        """The middle of each spot's collection interval. Neighbouring primaries overlap."""
        primary, secondary = np.divmod(np.arange(self.spots), SECONDARIES)
        return GRADIENT_START_S - MARGIN_S + PRIMARY_S * primary + FRACTION_S * (secondary + 0.5)
