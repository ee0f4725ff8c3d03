"""The settings of `[pairs]`."""

from pydantic import Field, field_validator

from isotrace.core.section import Section


class PairSettings(Section):
    """Finding heavy/light pairs."""

    label: str = ""
    """A name or a mass difference in Da; empty for label-free runs."""
    max_labels: int = Field(default=4, ge=1, le=10)
    """The most labels that one peptide may carry."""
    q_value: float = Field(default=0.01, gt=0, le=1)
    extract: bool = True
    """Whether a partner that is no feature is sought in the spectra."""

    @field_validator("label", mode="before")
    @classmethod
    def _number_as_text(cls, label: object) -> object:
        """In TOML, `label = 6.02` is a number."""
        return str(label) if type(label) in (int, float) else label
