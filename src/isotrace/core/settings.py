"""The settings of an analysis, in frozen sections. None means: learn it from the data."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator


class Section(BaseModel):
    """Frozen, and strict: an unknown name or a value of the wrong type is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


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


HIGHEST_CHARGE = 30


class DetectSettings(Section):
    """Finding the features of one run."""

    min_charge: int = Field(default=1, ge=1, le=HIGHEST_CHARGE)
    max_charge: int = Field(default=8, ge=1, le=HIGHEST_CHARGE)
    q_value: float = Field(default=0.01, gt=0, le=1)
    spectra: Literal["auto", "profile", "centroid"] = "auto"
    tolerance_ppm: float | None = Field(default=None, gt=0, le=500)
    peak_width_s: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _charges_in_order(self) -> Self:
        if self.min_charge > self.max_charge:
            raise ValueError("min_charge must not exceed max_charge")
        return self


class PeakSettings(Section):
    """From `wavelet_levels` on, these are the constants of Valkenborg et al. 2009.

    Only the published method reads those. The default learns its own from each spectrum.
    """

    method: Literal["default", "published"] = "default"
    q_value: float = Field(default=0.01, gt=0, le=1)
    normalisation: Literal["tic", "partial_tic", "peptides"] = "tic"
    """What divides `intensity` into `intensity_tic`: the ion count of the whole spectrum, of the
    part above `partial_tic_from_mz`, or of the reported peaks."""
    partial_tic_from_mz: float = Field(default=1000.0, ge=0)

    wavelet_levels: int = Field(default=4, ge=1, le=10)
    wavelet_threshold: float = Field(default=3.0, ge=0)
    """In standard deviations of the finest details. Zero turns denoising off."""
    baseline: Literal["median", "minimum"] = "median"
    baseline_window_da: float = Field(default=10.0, gt=0, le=1000)
    reduction_window_da: float = Field(default=0.95, gt=0, le=1)
    isotope_spacing_da: float = Field(default=1.0015, ge=0.9, le=1.1)
    tolerance_ppm: float = Field(default=100.0, gt=0, le=1000)
    noise_window_da: float = Field(default=1.0, gt=0, le=100)
    min_signal_to_noise: float = Field(default=1.5, ge=0)
    max_chi_square: float = Field(default=0.15, gt=0)
    fourth_peak: Literal["required", "zero", "ignored"] = "required"
    """The three-peak variants: a missing fourth peak has height zero, or none is looked at."""
    max_sulphur: int = Field(default=2, ge=0, le=10)


WellPath = Literal["rows", "serpentine_rows", "columns", "serpentine_columns"]
LOWEST_STANDARD_MZ, HIGHEST_STANDARD_MZ = 100.0, 20_000.0

PRESETS: dict[str, dict[str, Any]] = {
    # Valkenborg et al. 2009. Primary fractions start at 50 min, and each rerun 1 min earlier.
    # The paper's other constants are the defaults.
    "cofradic": {
        "fraction_s": 7.5,
        "start_s": 2940.0,
        "primaries": 30,
        "secondaries": 48,
        "primary_s": 240.0,
        "standards_mz": (573.3144, 1046.5418, 1672.9170, 2465.1983, 3494.6508),
    }
}


class SeriesSettings(Section):
    """docs/maldi.md explains each setting."""

    order: Literal["auto", "names"] | WellPath = "auto"
    order_file: str = ""
    fraction_s: float | None = Field(default=None, gt=0)
    start_s: float = Field(default=0.0, ge=0)
    primaries: int | None = Field(default=None, ge=1)
    secondaries: int = Field(default=0, ge=0)
    """Spots in the rerun of each primary fraction; 0 for one unbroken gradient."""
    primary_s: float | None = Field(default=None, gt=0)

    standards_mz: tuple[
        Annotated[float, Field(ge=LOWEST_STANDARD_MZ, le=HIGHEST_STANDARD_MZ)], ...
    ] = ()
    standard_window_da: float = Field(default=5.0, gt=0, le=20)
    ill_calibrated_ppm: float = Field(default=100.0, ge=0)
    calibrate: bool = True

    mass_gap_da: float = Field(default=0.3, gt=0, le=0.9)
    tolerance_ppm: float | None = Field(default=None, gt=0, le=1000)
    missing_fractions: int = Field(default=5, ge=0)
    min_fractions: int | None = Field(default=None, ge=1)
    contaminant_s: float = Field(default=1500.0, gt=0)
    contaminant_share: float = Field(default=0.8, gt=0, le=1)
    match_s: float = Field(default=60.0, gt=0)

    abundance: Literal["normalised", "counts"] = "normalised"
    weights: Literal["none", "standards", "density"] = "none"
    density_file: str = ""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.standards_mz)) < len(self.standards_mz):
            raise ValueError("standards_mz lists a mass twice")
        if (self.weights == "density") != bool(self.density_file):
            raise ValueError('weights = "density" and a density_file go together')
        return self

    def with_preset(self, name: str) -> "SeriesSettings":
        """The preset's values, except where these settings were given one explicitly."""
        return SeriesSettings(**(PRESETS[name] | self.model_dump(exclude_unset=True)))


Enzyme = Literal[
    "trypsin",
    "trypsin/p",
    "lys-c",
    "lys-c/p",
    "lys-n",
    "arg-c",
    "asp-n",
    "glu-c",
    "glu-c/de",
    "chymotrypsin",
    "pepsin",
    "elastase",
]


class QualitySettings(Section):
    """Judging features by Mass Deviance and Isotope Deviance."""

    method: Literal["default", "published"] = "default"
    enzyme: Enzyme = "trypsin"
    missed_cleavages: int = Field(default=1, ge=0, le=6)
    fixed_modifications: tuple[str, ...] = Field(default=("Carbamidomethyl@C",), strict=False)
    variable_modifications: tuple[str, ...] = Field(default=(), strict=False)
    max_variable_modifications: int = Field(default=2, ge=0, le=4)
    mass_deviance_da: float = Field(default=0.05, gt=0, le=0.5)
    isotope_p: float = Field(default=0.05, gt=0, lt=1)
    p_wrong: float = Field(default=0.5, gt=0, lt=1)
    template_window_da: float = Field(default=50.0, gt=0)
    min_template_features: int = Field(default=20, ge=1)
    match_ppm: float = Field(default=10.0, gt=0, le=500)
    """For matching features to identifications, and to the features of another table."""
    time_unit: Literal["auto", "seconds", "minutes"] = "auto"
    """Of feature tables whose format and headings do not tell."""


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


class MatchSettings(Section):
    """Aligning runs and linking their features into ions."""

    align: bool = True
    tolerance_ppm: float | None = Field(default=None, gt=0, le=500)
    tolerance_s: float | None = Field(default=None, gt=0)


class TransferSettings(Section):
    """Sharing identifications between runs."""

    method: Literal["default", "published", "off"] = "default"
    q_value: float = Field(default=0.01, gt=0, le=1)
    extract: bool = True
    extract_unidentified: bool = False
    fraction_reach: int = Field(default=1, ge=0)
    tie_tolerance_ppm: float | None = Field(default=None, gt=0, le=500)
    tie_margin_s: float | None = Field(default=None, ge=0)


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


class ProteinSettings(Section):
    """Combining ions into peptides and proteins."""

    shared_peptides: Literal["omit", "razor"] = "omit"
    min_ratios: int = Field(default=1, ge=1)


Layout = Literal["plain", "thermo", "exactive", "skyline"]


class TargetSettings(Section):
    """The list for targeted MS/MS."""

    layout: Layout = "plain"
    max_concurrent: int = Field(default=0, ge=0)
    """0 sets no limit."""
    margin_s: float = Field(default=30.0, ge=0)
    min_fold_change: float = Field(default=1.0, ge=1)
    one_condition_only: bool = True


class Settings(Section):
    """The settings of a whole analysis, as `settings.toml` holds them."""

    denoise: DenoiseSettings = DenoiseSettings()
    detect: DetectSettings = DetectSettings()
    peaks: PeakSettings = PeakSettings()
    series: SeriesSettings = SeriesSettings()
    quality: QualitySettings = QualitySettings()
    pairs: PairSettings = PairSettings()
    ids: IdSettings = IdSettings()
    match: MatchSettings = MatchSettings()
    transfer: TransferSettings = TransferSettings()
    eipeptidi: EipeptidiSettings = EipeptidiSettings()
    compare: CompareSettings = CompareSettings()
    proteins: ProteinSettings = ProteinSettings()
    targets: TargetSettings = TargetSettings()
