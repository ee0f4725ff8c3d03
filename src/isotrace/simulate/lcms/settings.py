"""What an LC-MS simulation can be asked for."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from isotrace.chemistry.labels import parse_label

FEWEST_SCANS = 10
NARROWEST_MZ_RANGE = 10.0

# Runs are named after their condition, and files after their run.
Condition = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$")]


class LcmsSimulation(BaseModel):
    """An experiment to simulate. docs/benchmarks.md explains each setting."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    seed: int = Field(default=0, ge=0)

    peptides: int = Field(default=1500, ge=0)
    conditions: tuple[Condition, ...] = Field(default=("control", "treated"), min_length=1)
    replicates: int = Field(default=3, ge=1)
    changed_share: float = Field(default=0.1, ge=0, le=1)
    fold_change: float = Field(default=4.0, ge=1, le=1000)
    absent_share: float = Field(default=0.03, ge=0, le=1)
    replicate_log2_sd: float = Field(default=0.15, ge=0, le=2)
    loading_log2_sd: float = Field(default=0.25, ge=0, le=2)

    label: str = ""
    largest_ratio: float = Field(default=10.0, ge=1, le=1e6)
    deuterium_shift_s: float = Field(default=0.25, ge=0)

    gradient_s: float = Field(default=600.0, gt=0)
    scan_interval_s: float = Field(default=1.0, gt=0)
    peak_width_s: float = Field(default=8.0, gt=0)
    time_drift_s: float = Field(default=15.0, ge=0)
    time_jitter_s: float = Field(default=0.7, ge=0)

    instrument: Literal["ft", "tof"] = "ft"
    profile: bool = False
    resolution: float | None = Field(default=None, ge=2_000, le=1_000_000)
    min_mz: float = Field(default=350.0, ge=100)
    max_mz: float = Field(default=1400.0, le=4000)
    mass_drift_ppm: float = Field(default=4.0, ge=0, le=200)

    noise: float = Field(default=1.0, ge=0, le=10)
    background: float = Field(default=1.0, ge=0, le=100)
    singletons: int | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({name.lower() for name in self.conditions}) < len(self.conditions):
            raise ValueError("conditions must have different names")
        if self.max_mz - self.min_mz < NARROWEST_MZ_RANGE:
            raise ValueError(f"max_mz must exceed min_mz by at least {NARROWEST_MZ_RANGE:g}")
        if self.gradient_s < FEWEST_SCANS * self.scan_interval_s:
            raise ValueError(f"gradient_s must be at least {FEWEST_SCANS} times scan_interval_s")
        if self.label and not parse_label(self.label).sites[0].residues:
            raise ValueError("a label given by its mass needs its sites, as in 6.02@KR")
        return self
