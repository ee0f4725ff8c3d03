"""What elutes in every run of an experiment, before any run has disturbed it.

Peptides have charges, elution, abundance and regulation, and one chemical form for each channel of
the label. Beside them elute contaminant streaks and lone traces.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from isotrace.chemistry.isotopes import isotope_pattern, monoisotopic_mass
from isotrace.chemistry.labels import N_TERMINUS, Label, Tag, parse_label
from isotrace.chemistry.masses import (
    CARBAMIDOMETHYL,
    ELEMENTS,
    PEPTIDE_UNIT,
    PROTON,
    peptide_composition,
)
from isotrace.core.arrays import Floats, Ints
from isotrace.simulate.lcms.settings import LcmsSimulation
from isotrace.simulate.peptides import draw_peptides, draw_shapes

# Ions per scan at the apex of the median peptide, and the scatter around it in decades.
MEDIAN_HEIGHT = 200.0
PROTEIN_DECADES_SD, PEPTIDE_DECADES_SD = 0.6, 0.65

CHARGES = np.arange(1, 7)
BASIC_RESIDUES = "HKR"
BARE_CHARGE, CHARGE_PER_BASE, CHARGE_PER_RESIDUE = 1.0, 0.45, 0.05
MEAN_CHARGE_SD = 0.15
CHARGE_SPREAD, CHARGE_SPREAD_GROWTH = 0.3, 0.05
SMALLEST_CHARGE_SHARE = 0.02

# A coarse scale of how strongly residues hold on to a reversed-phase column.
RETENTION = {"FILW": 3.0, "MVY": 1.5, "ACP": 0.5, "HKR": -0.7}
RETENTION_SD = 2.0
ELUTION_WINDOW = (0.07, 0.92)
MID_GRADIENT_CROWDING = 1.5
# How much peptides differ in the time that deuterium gains them.
DEUTERIUM_LOG_SD = 0.4

ISOTOPE_PEAKS = 12

# Heights are ions per scan at the apex: a median, and a standard deviation in decades.
CONTAMINANT_HEIGHT = (25.0, 0.6)
LONE_STREAK_HEIGHT = (10.0, 0.35)
SINGLETON_HEIGHT = (14.0, 0.35)

CONTAMINANTS_PER_MZ, LONE_STREAKS_PER_MZ = 0.12, 0.25
SINGLETONS_PER_ION = 6
DOUBLY_CHARGED_SHARE = 0.1
PERSISTENT_SHARE = 0.5
# Widths of streaks, in gradient lengths.
PERSISTENT_WIDTHS, PASSING_WIDTHS = (1.0, 4.0), (0.1, 0.5)

# Contaminants span plasticisers, lipids and polyethers: atoms per carbon.
HYDROGEN_RATIOS, NITROGEN_RATIOS, OXYGEN_RATIOS = (1.2, 2.1), (0.0, 0.1), (0.05, 0.5)
NOMINAL_MASSES = np.array([12, 1, 14, 16, 32])

CLUSTER_SD_AT_1_DA = 0.0016  # of peptide masses, about whole multiples of their unit
SINGLETON_CHARGES, SINGLETON_CHARGE_CHANCES = (1, 2, 3, 4), (0.15, 0.5, 0.28, 0.07)

# Ions thin out towards high m/z, by a factor of e over this distance.
MZ_FALLOFF = 400.0


@dataclass(frozen=True)
class Sources:
    """One row for anything that elutes and gives ions. `mz` and `share` have isotope columns."""

    mz: Floats
    share: Floats
    charge: Ints
    apex_s: Floats
    fwhm_s: Floats
    tailing: Floats
    area: Floats
    """Ions per scan times seconds, over the whole envelope."""

    def __len__(self) -> int:
        return len(self.area)

    @classmethod
    def join(cls, parts: Sequence["Sources"]) -> "Sources":
        """The rows of all parts, in order."""
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


@dataclass(frozen=True)
class Sample:
    """Peptide ions before any run has disturbed them."""

    ions: Sources
    labels: pl.DataFrame
    """`peptide`, `protein`, `charge`, `mz` and `mass` of each ion, and any LABELLED columns."""
    peptide: Ints
    """Each ion's peptide, by number."""
    log2_fold_change: Floats
    """Condition by ion, against the first condition; with a label, against the light channel."""


class Forms(NamedTuple):
    """One row per form. A peptide's forms are consecutive, the lightest first."""

    peptide: Ints
    channel: Ints
    labels: Ints
    deuterium: Ints
    """Beyond that of the light form."""
    composition: Ints
    """The atoms of natural isotope abundance."""
    mass: Floats
    names: list[str]
    """ProForma."""


def draw_sample(simulation: LcmsSimulation, rng: np.random.Generator) -> Sample:
    """The peptide ions whose monoisotope lies in the scanned range."""
    label = parse_label(simulation.label) if simulation.label else None
    captured_by = label.sites[0].residues if label and label.captured else ""
    digest = draw_peptides(simulation.peptides, rng, captured_by)
    sequences, protein = list(digest), np.array(list(digest.values()), np.int64)
    forms = forms_of(sequences, label)
    apex_s = simulation.gradient_s * _gradient_positions(sequences, rng)
    fwhm_s, tailing = draw_shapes(len(sequences), simulation.peak_width_s, rng)
    area = _peptide_heights(protein, rng) * simulation.peak_width_s

    shares = _charge_shares(sequences, rng)[forms.peptide]
    mono_mz = forms.mass[:, None] / CHARGES + PROTON
    scanned = (mono_mz >= simulation.min_mz) & (mono_mz <= simulation.max_mz)
    form, state = np.nonzero(scanned & (shares >= SMALLEST_CHARGE_SHARE))
    peptide, charge = forms.peptide[form], CHARGES[state]
    mz, isotope_shares = _envelopes(forms.composition[form], charge)
    heavy_atoms = (forms.mass - monoisotopic_mass(forms.composition))[form]
    ions = Sources(
        mz + (heavy_atoms / charge)[:, None],
        isotope_shares,
        charge,
        apex_s[peptide],
        fwhm_s[peptide],
        tailing[peptide],
        area[peptide] * shares[form, state],
    )
    labels = pl.DataFrame(
        {
            "peptide": pl.Series([forms.names[number] for number in form], dtype=pl.String),
            "protein": pl.Series([f"P{n + 1:05d}" for n in protein[peptide]], dtype=pl.String),
            "charge": charge,
            "mz": ions.mz[:, 0],
            "mass": forms.mass[form],
        }
    )
    if label is None:
        return Sample(ions, labels, peptide, _fold_changes(protein, simulation, rng)[:, peptide])

    lead_s = simulation.deuterium_shift_s * rng.lognormal(0, DEUTERIUM_LOG_SD, len(sequences))
    ions = replace(ions, apex_s=ions.apex_s - lead_s[peptide] * forms.deuterium[form])
    channel = forms.channel[form]
    labels = labels.with_columns(
        sequence=pl.Series([sequences[number] for number in peptide], dtype=pl.String),
        label_channel=pl.Series([label.channels[k] for k in channel], dtype=pl.String),
        labels=forms.labels[form],
    )
    # The light channel is a reference that all samples share; a protein's peptides share a ratio.
    shape = (len(simulation.conditions), protein.max(initial=0) + 1, len(label.channels))
    log2_ratios = np.log2(simulation.largest_ratio) * rng.uniform(-1, 1, shape)
    log2_ratios[:, :, 0] = 0
    return Sample(ions, labels, peptide, log2_ratios[:, protein[peptide], channel])


def forms_of(sequences: list[str], label: Label | None) -> Forms:
    """Cysteines that take no tag are carbamidomethylated. A peptide with no site has one form."""
    numbers, compositions, masses, names = [], [], [], []
    alkylated = not (label and label.site_at("C") and not label.metabolic)
    for peptide, sequence in enumerate(sequences):
        sites = [label.site_at(residue) if label else None for residue in N_TERMINUS + sequence]
        own = tuple(site for site in sites if site)
        bare = peptide_composition(sequence)
        bare += np.array(CARBAMIDOMETHYL) * sequence.count("C") * alkylated
        for channel in range(len(own[0].tags) if own else 1):
            tags = [site.tags[channel] for site in own]
            deuterium = label.shift_of(own).deuterium[channel] if label else 0
            numbers.append((peptide, channel, len(own), deuterium))
            compositions.append(bare + sum(np.array(tag.atoms) for tag in tags))
            masses.append(float(monoisotopic_mass(bare)) + sum(tag.mass for tag in tags))
            placed = [site.tags[channel] if site else None for site in sites]
            names.append(_name(sequence, placed, alkylated))
    peptides, channels, labels, deuteriums = np.array(numbers, np.int64).reshape(-1, 4).T
    atoms = np.array(compositions, np.int64).reshape(-1, len(ELEMENTS))
    return Forms(peptides, channels, labels, deuteriums, atoms, np.array(masses), names)


def _name(sequence: str, tags: list[Tag | None], alkylated: bool) -> str:
    terminus, *marks = (f"[{tag.name}]" if tag and tag.name else "" for tag in tags)
    residues = (
        residue + ("[Carbamidomethyl]" if residue == "C" and alkylated else "") + mark
        for residue, mark in zip(sequence, marks, strict=True)
    )
    return (f"{terminus}-" if terminus else "") + "".join(residues)


def _count(sequences: list[str], residues: str) -> Floats:
    return np.array([sum(map(sequence.count, residues)) for sequence in sequences], np.float64)


def _gradient_positions(sequences: list[str], rng: np.random.Generator) -> Floats:
    retention = rng.normal(0, RETENTION_SD, len(sequences))
    for residues, strength in RETENTION.items():
        retention += strength * _count(sequences, residues)
    places = np.sort(rng.beta(MID_GRADIENT_CROWDING, MID_GRADIENT_CROWDING, len(sequences)))
    first, last = ELUTION_WINDOW
    return np.asarray(first + (last - first) * places[retention.argsort().argsort()])


def _peptide_heights(protein: Ints, rng: np.random.Generator) -> Floats:
    decades = rng.normal(0, PROTEIN_DECADES_SD, protein.max(initial=0) + 1)[protein]
    return np.asarray(MEDIAN_HEIGHT * 10 ** rng.normal(decades, PEPTIDE_DECADES_SD))


def _charge_shares(sequences: list[str], rng: np.random.Generator) -> Floats:
    """Peptide by charge: a bell that moves up and widens with length and basic residues."""
    mean = (
        rng.normal(BARE_CHARGE, MEAN_CHARGE_SD, len(sequences))
        + CHARGE_PER_BASE * _count(sequences, BASIC_RESIDUES)
        + CHARGE_PER_RESIDUE * np.array([len(sequence) for sequence in sequences])
    )[:, None]
    weights = np.exp(-0.5 * ((CHARGES - mean) / (CHARGE_SPREAD + CHARGE_SPREAD_GROWTH * mean)) ** 2)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _fold_changes(protein: Ints, simulation: LcmsSimulation, rng: np.random.Generator) -> Floats:
    """Whole proteins change, up and down by turns, until they hold the wanted share of peptides."""
    sizes = np.bincount(protein)
    changes = np.zeros((len(simulation.conditions), len(sizes)))
    for condition in changes[1:]:
        order = rng.permutation(len(sizes))
        reached = np.cumsum(sizes[order]) - sizes[order] / 2
        changed = order[reached < simulation.changed_share * len(protein)]
        condition[changed[0::2]] = np.log2(simulation.fold_change)
        condition[changed[1::2]] = -np.log2(simulation.fold_change)
    return changes[:, protein]


def draw_contaminants(simulation: LcmsSimulation, rng: np.random.Generator) -> Sources:
    """Streaks of small molecules, with true isotope envelopes."""
    count = _streak_count(CONTAMINANTS_PER_MZ, simulation)
    charge = 1 + (rng.random(count) < DOUBLY_CHARGED_SHARE).astype(np.int64)
    mz, share = _envelopes(_compositions(draw_mz(count, simulation, rng) * charge, rng), charge)
    # Rounding to whole atoms moves a few out of range.
    kept = (mz[:, 0] >= simulation.min_mz) & (mz[:, 0] <= simulation.max_mz)
    return _streaks((mz[kept], share[kept]), charge[kept], CONTAMINANT_HEIGHT, simulation, rng)


def draw_lone_streaks(simulation: LcmsSimulation, rng: np.random.Generator) -> Sources:
    """Streaks without isotopes."""
    count = _streak_count(LONE_STREAKS_PER_MZ, simulation)
    charge = np.ones(count, np.int64)
    peaks = _lone_peaks(_peptide_like_mz(charge, simulation, rng))
    return _streaks(peaks, charge, LONE_STREAK_HEIGHT, simulation, rng)


def draw_singletons(ions: int, simulation: LcmsSimulation, rng: np.random.Generator) -> Sources:
    """Traces that lie and elute like peptides but have no isotopes: chance assemblies use them."""
    count = SINGLETONS_PER_ION * ions if simulation.singletons is None else simulation.singletons
    charge = rng.choice(np.array(SINGLETON_CHARGES), count, p=SINGLETON_CHARGE_CHANCES)
    mz, share = _lone_peaks(_peptide_like_mz(charge, simulation, rng))
    apex_s = rng.uniform(0, simulation.gradient_s, count)
    fwhm_s, tailing = draw_shapes(count, simulation.peak_width_s, rng)
    area = _heights(SINGLETON_HEIGHT, count, rng) * fwhm_s
    return Sources(mz, share, charge, apex_s, fwhm_s, tailing, area)


def draw_mz(count: int, simulation: LcmsSimulation, rng: np.random.Generator) -> Floats:
    """Positions in the scanned range, crowded at its low end."""
    covered = -np.expm1(-(simulation.max_mz - simulation.min_mz) / MZ_FALLOFF)
    return np.asarray(simulation.min_mz - MZ_FALLOFF * np.log1p(-covered * rng.random(count)))


def _envelopes(compositions: Ints, charge: Ints) -> tuple[Floats, Floats]:
    """The m/z and share of each isotope of protonated molecules."""
    pattern = isotope_pattern(compositions, ISOTOPE_PEAKS)
    return pattern.mass / charge[:, None] + PROTON, pattern.abundance


def _lone_peaks(mz: Floats) -> tuple[Floats, Floats]:
    """Envelopes that hold all their ions in one peak."""
    share = np.zeros((len(mz), ISOTOPE_PEAKS))
    share[:, 0] = 1
    return np.repeat(mz[:, None], ISOTOPE_PEAKS, axis=1), share


def _streak_count(per_mz: float, simulation: LcmsSimulation) -> int:
    return round(simulation.background * per_mz * (simulation.max_mz - simulation.min_mz))


def _streaks(
    peaks: tuple[Floats, Floats],
    charge: Ints,
    height: tuple[float, float],
    simulation: LcmsSimulation,
    rng: np.random.Generator,
) -> Sources:
    """A streak is a peak so wide that it swells and fades over much or all of the run."""
    count = len(charge)
    fwhm_s = simulation.gradient_s * np.where(
        rng.random(count) < PERSISTENT_SHARE,
        rng.uniform(*PERSISTENT_WIDTHS, count),
        rng.uniform(*PASSING_WIDTHS, count),
    )
    apex_s = rng.uniform(0, simulation.gradient_s, count)
    area = _heights(height, count, rng) * fwhm_s
    return Sources(*peaks, charge, apex_s, fwhm_s, np.ones(count), area)


def _heights(height: tuple[float, float], count: int, rng: np.random.Generator) -> Floats:
    median, decades_sd = height
    return median * 10 ** rng.normal(0, decades_sd, count)


def _compositions(mass: Floats, rng: np.random.Generator) -> Ints:
    ranges = ((1, 1), HYDROGEN_RATIOS, NITROGEN_RATIOS, OXYGEN_RATIOS, (0, 0))
    ratios = np.column_stack([rng.uniform(low, high, len(mass)) for low, high in ranges])
    carbons = mass / (ratios * NOMINAL_MASSES).sum(axis=1)
    return np.asarray(np.rint(ratios * carbons[:, None]), np.int64)


def _peptide_like_mz(charge: Ints, simulation: LcmsSimulation, rng: np.random.Generator) -> Floats:
    nominal = np.rint((draw_mz(len(charge), simulation, rng) - PROTON) * charge)
    mass = rng.normal(nominal * PEPTIDE_UNIT, CLUSTER_SD_AT_1_DA * np.sqrt(nominal))
    return np.asarray(mass / charge + PROTON)
