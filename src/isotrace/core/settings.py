"""The settings of an analysis, in frozen sections. None means: learn it from the data.

`make docs` writes the docstrings of the sections and their settings into docs/settings.md.
"""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator


class Section(BaseModel):
    """Frozen, and strict: an unknown name or a value of the wrong type is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


class DenoiseSettings(Section):
    """Denoising an LC-MS map. For the published method, `auto` is the paper's value."""

    method: Literal["auto", "off", "default", "published"] = "auto"
    """`auto` denoises only TOF profiles before detection, and anything in `isotrace denoise`."""
    grid: Literal["auto", "ticks", "resample", "bucket"] = "auto"
    """`auto` is `ticks` for TOF profiles, `resample` for other profiles, `bucket` for centroids."""
    step_ppm: float | None = Field(default=None, ge=0.1, le=1000)
    """The distance between chromatograms, in the middle of the m/z range. Ticks have their own."""
    level: int | None = Field(default=None, ge=2, le=12)
    """The baseline is smooth over about 2^level scans. Published: 6."""
    threshold: float | None = Field(default=None, gt=0, le=100)
    """In standard deviations of the noise: 3. Published: the root of 2 ln scans."""
    ion_intensity: float | None = Field(default=None, ge=1e-20, le=1e20)
    """What one ion adds to a point."""


USUAL_MAX_CHARGE, HIGHEST_CHARGE = 8, 30


class DetectSettings(Section):
    """Finding the features of an LC-MS run."""

    min_charge: int = Field(default=1, ge=1, le=HIGHEST_CHARGE)
    """The lowest charge sought."""
    max_charge: int = Field(default=USUAL_MAX_CHARGE, ge=1, le=HIGHEST_CHARGE)
    """The highest charge sought. A value that you give is a firm limit."""
    q_value: float = Field(default=0.01, gt=0, le=1)
    """The highest q-value of a reported feature."""
    spectra: Literal["auto", "profile", "centroid"] = "auto"
    """Overrules what the data looks like."""
    tolerance_ppm: float | None = Field(default=None, gt=0, le=500)
    """How far a point may lie from its trace: scatter between scans, not mass accuracy."""
    peak_width_s: float | None = Field(default=None, gt=0)
    """The usual width at half height. Larger values smooth more and bridge longer gaps."""
    learn_max_charge: bool = True
    """Go beyond a `max_charge` of 8 in a run that holds such ions. Giving `max_charge` without
    this turns it off."""

    @model_validator(mode="before")
    @classmethod
    def _given_limit_is_firm(cls, given: Any) -> Any:
        """So settings that were stored before charges were learned keep their results."""
        if isinstance(given, dict) and "max_charge" in given:
            return {"learn_max_charge": False} | given
        return given

    @property
    def charge_limit_is_firm(self) -> bool:
        """Also where only the number was edited, in a stored settings.toml."""
        return not self.learn_max_charge or self.max_charge != USUAL_MAX_CHARGE

    @model_validator(mode="after")
    def _charges_in_order(self) -> Self:
        if self.min_charge > self.max_charge:
            raise ValueError("min_charge must not exceed max_charge")
        return self


class PeakSettings(Section):
    """MALDI peak picking. From `wavelet_levels` on, these are the published method's."""

    method: Literal["default", "published"] = "default"
    """`published` follows Valkenborg et al. 2009."""
    q_value: float = Field(default=0.01, gt=0, le=1)
    """The highest q-value of a reported peak."""
    normalisation: Literal["tic", "partial_tic", "peptides"] = "tic"
    """The divisor in `intensity_tic`: the whole spectrum, its upper part, or the reported peaks."""
    partial_tic_from_mz: float = Field(default=1000.0, ge=0)
    """Where that upper part starts."""

    wavelet_levels: int = Field(default=4, ge=1, le=10)
    """The depth of the wavelet transform."""
    wavelet_threshold: float = Field(default=3.0, ge=0)
    """In standard deviations of the finest details. Zero turns denoising off."""
    baseline: Literal["median", "minimum"] = "median"
    """How the local minima of a window give the baseline."""
    baseline_window_da: float = Field(default=10.0, gt=0, le=1000)
    """The width of that window."""
    reduction_window_da: float = Field(default=0.95, gt=0, le=1)
    """One maximum is kept in each such window."""
    isotope_spacing_da: float = Field(default=1.0015, ge=0.9, le=1.1)
    """The step between isotopes."""
    tolerance_ppm: float = Field(default=100.0, gt=0, le=1000)
    """The error allowed in each step."""
    noise_window_da: float = Field(default=1.0, gt=0, le=100)
    """The stretch beside a cluster in which noise is read."""
    min_signal_to_noise: float = Field(default=1.5, ge=0)
    """The tallest peak over the tallest point in that stretch."""
    max_chi_square: float = Field(default=0.15, gt=0)
    """The cut on three isotope ratios."""
    fourth_peak: Literal["required", "zero", "ignored"] = "required"
    """`zero` takes a missing one as zero. `ignored` needs a stricter `max_chi_square`."""
    max_sulphur: int = Field(default=2, ge=0, le=10)
    """The most sulphur atoms tried."""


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
    """Calibrating MALDI fractions, and assembling their peaks into features."""

    order: Literal["auto", "names"] | WellPath = "auto"
    """What orders the fractions: their names, or a path over the plate."""
    order_file: str = ""
    """A table that orders them instead."""
    fraction_s: float | None = Field(default=None, gt=0)
    """The length of a fraction. Without it, fraction numbers stand for times."""
    start_s: float = Field(default=0.0, ge=0)
    """When the first fraction starts."""
    primaries: int | None = Field(default=None, ge=1)
    """The number of primary fractions."""
    secondaries: int = Field(default=0, ge=0)
    """The spots in the rerun of each; 0 for one unbroken gradient."""
    primary_s: float | None = Field(default=None, gt=0)
    """The time from one primary fraction to the next."""

    standards_mz: tuple[
        Annotated[float, Field(ge=LOWEST_STANDARD_MZ, le=HIGHEST_STANDARD_MZ)], ...
    ] = ()
    """The monoisotopic [M+H]+ of the internal standards."""
    standard_window_da: float = Field(default=5.0, gt=0, le=20)
    """How far away a standard is sought."""
    ill_calibrated_ppm: float = Field(default=100.0, ge=0)
    """The error that flags a fraction."""
    calibrate: bool = True
    """If false, errors are flagged but not corrected."""

    mass_gap_da: float = Field(default=0.3, gt=0, le=0.9)
    """The widest tolerance. Published method: the gap that divides masses."""
    tolerance_ppm: float | None = Field(default=None, gt=0, le=1000)
    """Default method: how far a peak may lie from its feature's strongest."""
    missing_fractions: int = Field(default=5, ge=0)
    """The longest gap that a feature may span."""
    min_fractions: int | None = Field(default=None, ge=1)
    """The fractions in a row that a feature needs: 1, or 2 in the published method."""
    contaminant_s: float = Field(default=1500.0, gt=0)
    """What lasts longer is a contaminant."""
    contaminant_share: float = Field(default=0.8, gt=0, le=1)
    """Default method: so is what lasts over this share of 40 or more fractions."""
    match_s: float = Field(default=60.0, gt=0)
    """Published method: the gap in time that divides ions."""

    abundance: Literal["normalised", "counts"] = "normalised"
    """Whether features sum `intensity_tic` or raw counts."""
    weights: Literal["none", "standards", "density"] = "none"
    """What the fractions are weighted by."""
    density_file: str = ""
    """The table of optical density."""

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
    """`published` keeps the paper's flag, and gives no `p_wrong`."""
    enzyme: Enzyme = "trypsin"
    """The enzyme of the digest."""
    missed_cleavages: int = Field(default=1, ge=0, le=6)
    """The most missed cleavages in one peptide."""
    fixed_modifications: tuple[str, ...] = Field(default=("Carbamidomethyl@C",), strict=False)
    """A Unimod name or mass, `@` residues, `N-term`, `C-term` or `Protein N-term`."""
    variable_modifications: tuple[str, ...] = Field(default=(), strict=False)
    """Likewise, as in `Phospho@STY`."""
    max_variable_modifications: int = Field(default=2, ge=0, le=4)
    """The most variable modifications on one peptide."""
    mass_deviance_da: float = Field(default=0.05, gt=0, le=0.5)
    """A larger Mass Deviance is flagged."""
    isotope_p: float = Field(default=0.05, gt=0, lt=1)
    """A lower `isotope_p` is flagged."""
    p_wrong: float = Field(default=0.5, gt=0, lt=1)
    """A higher `p_wrong` is flagged."""
    template_window_da: float = Field(default=50.0, gt=0)
    """How far in mass the features of a template may lie."""
    min_template_features: int = Field(default=20, ge=1)
    """With fewer, averagine is the template."""
    match_ppm: float = Field(default=10.0, gt=0, le=500)
    """For matching features to identifications, labelled partners and other tables."""
    time_unit: Literal["auto", "seconds", "minutes"] = "auto"
    """The unit of times in feature tables whose format and headings do not tell."""


class PairSettings(Section):
    """Finding heavy/light pairs."""

    label: str = ""
    """A name or a mass difference in Da; empty for label-free runs."""
    max_labels: int = Field(default=4, ge=1, le=10)
    """The most labels that one peptide may carry."""
    q_value: float = Field(default=0.01, gt=0, le=1)
    """The highest q-value of a reported pair."""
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
    """The highest q-value of a match that is used; 1 keeps all."""
    time_unit: Literal["auto", "seconds", "minutes"] = "auto"
    """The unit of the times in every identification file, whatever its format says."""
    decoy_prefix: str = ""
    """Marks decoy proteins, besides the usual marks."""
    modifications: str = ""
    """Masses in Da of modifications that Unimod lacks: `My tag = 123.4567; Other = -1.0316`."""
    skip_unknown_modifications: bool = False
    """Leave out matches with an unknown modification, and go on."""
    max_precursor_offset_da: float = Field(default=3.5, gt=0)
    """A precursor further from its peptide is left out. Raise it for wide isolation windows."""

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
    """If false, times are used as they are. Mass drift is still removed."""
    tolerance_ppm: float | None = Field(default=None, gt=0, le=500)
    """How far a feature's m/z may lie from its ion's mean, after alignment."""
    tolerance_s: float | None = Field(default=None, gt=0)
    """Likewise for its time."""


class TransferSettings(Section):
    """Sharing identifications between runs."""

    method: Literal["default", "published", "off"] = "default"
    """`published` is EIPeptiDi; `off` names the identified cells only."""
    q_value: float = Field(default=0.01, gt=0, le=1)
    """The rate of false transfers to accept."""
    extract: bool = True
    """Search LC-MS spectra where there is no feature. This reads each run a second time."""
    extract_unidentified: bool = False
    """Also fill the empty cells of unidentified ions that two runs (or one of two) have. These get
    q-values from a pool of their own."""
    fraction_reach: int = Field(default=1, ge=0)
    """How many fractions apart a donor or a linked feature may be."""
    tie_tolerance_ppm: float | None = Field(default=None, gt=0, le=500)
    """How far a feature may lie from an identification's m/z, after the run's offset."""
    tie_margin_s: float | None = Field(default=None, ge=0)
    """How far outside a feature's borders its MS2 scan may lie."""


class EipeptidiSettings(Section):
    """The constants of the published transfer method."""

    tolerance_ppm: float = Field(default=30.0, gt=0, le=500)
    """How far the masses of two matching measures may differ."""
    tolerance_s: float = Field(default=90.0, gt=0)
    """Likewise for their starts and ends: half of the paper's window of 3 minutes."""
    estimate_tolerances: bool = False
    """Take both from the peptides that all runs share, of which it needs five."""
    support: float = Field(default=0.75, ge=0.5, lt=1)
    """A peptide wins with more than this share of the matches."""
    calibrate: bool = True
    """If false, times are used as they are."""
    landmarks: int = Field(default=10, ge=2)
    """The common peptides that calibrate times. With under 2, nothing is transferred."""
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
    """The test. `moderated-t` is limma's, and `published` is SAM with samr's error rate."""
    q_value: float = Field(default=0.05, gt=0, le=1)
    """What counts as differential. No row is dropped for it."""
    contrasts: tuple[str, ...] = ()
    """The comparisons, written as `B vs A`, `B-A`, `B/A`, `B vs ratio 1` or `all`."""
    control: str | None = None
    """The control condition; by default the design's first."""
    min_values: int = Field(default=2, ge=1)
    """The values needed on each side, or all of a condition with fewer. limma uses 1."""
    allow_for_drift: bool = True
    """Allow for conditions that were measured one after the other."""
    normalise: Literal["robust", "median", "tic", "reference", "none"] = "robust"
    """How samples are brought to one level."""
    reference_proteins: tuple[str, ...] = ()
    """Accessions or entry names; in `isotrace compare` also genes or ids."""
    permutations: int = Field(default=1000, ge=10, le=100_000)
    """The most permutations that SAM uses."""
    seed: int = Field(default=1, ge=0)
    """The seed of those permutations."""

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
    """`razor` gives a shared peptide to the group with most peptides."""
    min_ratios: int = Field(default=1, ge=1)
    """The ions that two samples must share, or the peptides with a ratio. MaxQuant asks for 2."""


Layout = Literal["plain", "thermo", "exactive", "skyline"]


class TargetSettings(Section):
    """The list for targeted MS/MS."""

    layout: Layout = "plain"
    """Also write the list for this instrument or program."""
    max_concurrent: int = Field(default=0, ge=0)
    """The most targets at one moment of a fraction, or on one spot; 0 sets no limit."""
    margin_s: float = Field(default=30.0, ge=0)
    """Added to each side of a window, for the drift of a new injection."""
    min_fold_change: float = Field(default=1.0, ge=1)
    """Smaller changes are left out."""
    one_condition_only: bool = True
    """Also list ions seen in one condition only, which have no q-value."""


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
