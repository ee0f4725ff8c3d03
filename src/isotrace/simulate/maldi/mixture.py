"""The settings of a MALDI simulation, and the mixture that it spots.

That holds peptides, their satellites, standards, contaminants and matrix clusters.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np
import polars as pl
from pydantic import BaseModel, ConfigDict, Field, model_validator

from isotrace.chemistry.isotopes import isotope_pattern
from isotrace.chemistry.masses import PROTON, WATER, peptide_composition
from isotrace.core.arrays import Floats, Ints
from isotrace.simulate.peptides import draw_peptides

# The COFRADIC scheme: each primary fraction is run again, with a margin on either side.
GRADIENT_START_S, PRIMARY_S, MARGIN_S = 3000.0, 240.0, 60.0
SECONDARIES, FRACTION_S = 48, 7.5
SPOTS_PER_PLATE = 384
NARROWEST_MZ_RANGE = 100.0

ISOTOPE_PEAKS = 9
OXYGEN = np.array([0, 0, 0, 1, 0])
SODIUM_FOR_PROTON, POTASSIUM_FOR_PROTON = 21.981944, 37.955881

# Amounts are the heights of all isotope peaks together, in counts. That of an eluting peptide is
# summed over its spots.
MEDIAN_AMOUNT, AMOUNT_DECADES_SD = 4000.0, 0.65
OXIDISED_CHANCE, SALTED_CHANCE = 0.4, 0.1
SATELLITE_SHARES = (0.05, 0.3)

# Table 1 of Valkenborg et al. 2009. The low masses and the last standard ionise poorly.
CYTOCHROME = {
    "IFVQK": 400, "YIPGTK": 500, "MIFAGIK": 2500, "KYIPGTK": 600, "EDLIAYLK": 3000,
    "TGPNLHGLFGR": 30000, "GEREDLIAYLKK": 9000, "TGQAPGFSYTDANK": 3500, "KTGQAPGFSYTDANK": 4000,
    "IFVQKCAQCHTVEK": 8000, "GITWGEETLMEYLENPK": 3000, "GITWGEETLMEYLENPKK": 2500,
}  # fmt: skip
# Sequence: amount, and atoms gained by pyroglutamate or by two cysteic acids.
STANDARDS = {
    "RPPGF": (1500, 0 * OXYGEN),
    "DRVYIHPF": (7000, 0 * OXYGEN),
    "ELYENKPRRPYIL": (8000, -np.array(WATER)),
    "RPVKVYPNGAEDESAEAFPLEF": (6000, 0 * OXYGEN),
    "FVNQHLCGSHLVEALYLVCGERGFFYTPKA": (2000, 6 * OXYGEN),
}
TRYPSIN_FRAGMENTS = {"VATVSLPR": 900, "LGEHNIDVLEGNEQFINAAK": 700}
MATRIX_MOLECULE = np.array([10, 7, 1, 3, 0])  # alpha-cyano-4-hydroxycinnamic acid
# Molecules, sodium and potassium atoms in a cluster: its amount.
MATRIX_CLUSTERS = {
    (3, 0, 0): 9000, (3, 1, 0): 1500, (3, 2, 1): 3000, (3, 4, 0): 1800, (3, 1, 2): 1500,
    (3, 3, 1): 1200, (4, 1, 2): 900, (4, 3, 1): 1600, (4, 2, 2): 1300, (5, 2, 2): 500,
}  # fmt: skip


class MaldiSimulation(BaseModel):
    """A MALDI experiment to simulate. docs/benchmarks.md explains each setting."""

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


class _Species(NamedTuple):
    name: str
    kind: str
    atoms: Ints
    amount: float
    peptide: int = -1
    extra_mass: float = 0.0


@dataclass(frozen=True, eq=False)
class Mixture:
    """One row for each singly charged ion."""

    labels: pl.DataFrame
    """`peptide`, `kind` and `mz`."""
    isotope_mz: Floats
    isotope_share: Floats
    amount: Floats
    peptide: Ints
    """The number of the peptide with which an ion elutes, or -1 if it is on every spot."""


def draw_mixture(simulation: MaldiSimulation, rng: np.random.Generator) -> Mixture:
    """The ions whose monoisotope lies in the recorded range."""
    species = _peptides(simulation, rng) + _constant_ions(simulation)
    pattern = isotope_pattern(np.array([one.atoms for one in species]), ISOTOPE_PEAKS)
    mz = pattern.mass + PROTON + np.array([one.extra_mass for one in species])[:, None]
    inside = (mz[:, 0] > simulation.min_mz) & (mz[:, -1] < simulation.max_mz)
    names, kinds, _, amounts, peptides, _ = zip(*species, strict=True)
    return Mixture(
        pl.DataFrame({"peptide": names, "kind": kinds, "mz": mz[:, 0]}).filter(inside),
        mz[inside],
        pattern.abundance[inside],
        np.array(amounts, np.float64)[inside],
        np.array(peptides, np.int64)[inside],
    )


def _peptides(simulation: MaldiSimulation, rng: np.random.Generator) -> list[_Species]:
    if simulation.mixture == "cytochrome":
        found = [(sequence, float(amount), -1) for sequence, amount in CYTOCHROME.items()]
    else:
        digest = draw_peptides(simulation.primaries * simulation.peptides_per_primary, rng)
        amounts = MEDIAN_AMOUNT * 10 ** rng.normal(0, AMOUNT_DECADES_SD, len(digest))
        found = list(zip(digest, amounts.tolist(), range(len(digest)), strict=True))
    species = []
    for sequence, amount, number in found:
        atoms = peptide_composition(sequence, carbamidomethyl=number >= 0)
        species.append(_Species(sequence, "peptide", atoms, amount, number))
        # Satellites form on the plate, so they follow the peptide through the fractions.
        oxidised_chance = OXIDISED_CHANCE * ("M" in sequence or "W" in sequence)
        for kind, chance, gained, extra_mass in (
            ("oxidation", oxidised_chance, OXYGEN, 0.0),
            ("sodium", SALTED_CHANCE, 0 * OXYGEN, SODIUM_FOR_PROTON),
            ("potassium", SALTED_CHANCE / 2, 0 * OXYGEN, POTASSIUM_FOR_PROTON),
        ):
            if rng.random() < chance:
                part = amount * rng.uniform(*SATELLITE_SHARES)
                species.append(_Species(sequence, kind, atoms + gained, part, number, extra_mass))
    return species


def _constant_ions(simulation: MaldiSimulation) -> list[_Species]:
    species = [
        _Species(sequence, "standard", peptide_composition(sequence) + gained, amount)
        for sequence, (amount, gained) in STANDARDS.items()
        if simulation.standards
    ]
    species += [
        _Species(sequence, "contaminant", peptide_composition(sequence), amount)
        for sequence, amount in TRYPSIN_FRAGMENTS.items()
    ]
    for (molecules, sodium, potassium), amount in MATRIX_CLUSTERS.items():
        salts = sodium * SODIUM_FOR_PROTON + potassium * POTASSIUM_FOR_PROTON
        name = f"{molecules}M {sodium}Na {potassium}K"
        species.append(_Species(name, "matrix", molecules * MATRIX_MOLECULE, amount, -1, salts))
    return species
