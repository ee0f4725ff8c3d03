"""The settings of `[compare]`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from isotrace.core.section import Section


class CompareSettings(Section):
    """Normalisation and tests."""

    method: Literal["default", "moderated-t", "sam", "published"] = "default"
    q_value: float = Field(default=0.05, gt=0, le=1)
    contrasts: tuple[str, ...] = ()
    control: str | None = None
    min_values: int = Field(default=2, ge=1)
    allow_for_drift: bool = True
    normalise: Literal["robust", "median", "tic", "reference", "none"] = "robust"
    reference_proteins: tuple[str, ...] = ()
    permutations: int = Field(default=1000, ge=10, le=100_000)
    seed: int = Field(default=1, ge=0)

    @property
    def permutes(self) -> bool:
        """Whether the test is SAM, in either form."""
        return self.method in ("sam", "published")

    @model_validator(mode="after")
    def _references_go_with_their_method(self) -> Self:
        if (self.normalise == "reference") != bool(self.reference_proteins):
            raise ValueError(
                'normalise = "reference" and reference_proteins (--reference) go together'
            )
        return self
