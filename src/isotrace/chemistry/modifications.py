"""Modifications by name, accession, formula or rounded mass, from tables that ship with us."""

import re
from functools import cache, lru_cache
from importlib.resources import files
from itertools import product
from typing import NamedTuple

from isotrace.chemistry.masses import ISOTOPES

N_TERMINUS, C_TERMINUS = "n", "c"  # as sites, beside the letters of residues
MASS_DECIMALS = 4

SILAC_LABELS = {
    "Label:13C(6)15N(2)": "K",
    "Label:13C(6)15N(4)": "R",
    "Label:13C(6)": "KRLI",
    "Label:2H(4)": "K",
}
# What searches usually look for, and where. A rounded mass is the first of these that fits.
COMMON = {
    "Carbamidomethyl": "C",
    "Oxidation": "MWPHKY",
    "Acetyl": "nK",
    "Phospho": "STY",
    "Deamidated": "NQR",
    "Gln->pyro-Glu": "Q",
    "Glu->pyro-Glu": "E",
    "Ammonia-loss": "CN",
    "Dehydrated": "STD",
    "Amidated": "c",
    **SILAC_LABELS,
    "Dimethyl": "nKR",
    "Dimethyl:2H(4)": "nK",
    "Dimethyl:2H(6)13C(2)": "nK",
    "Dimethyl:2H(4)13C(2)": "nK",
    "Dimethyl:2H(6)": "nK",
    "ICAT-C": "C",
    "ICAT-C:13C(9)": "C",
    "ICAT-D": "C",
    "ICAT-D:2H(8)": "C",
    "TMT6plex": "nK",
    "TMTpro": "nK",
    "iTRAQ4plex": "nK",
    "iTRAQ8plex": "nK",
    "GG": "K",
    "Methyl": "KRDEH",
    "Trimethyl": "K",
    "Carbamyl": "nK",
    "Formyl": "nK",
    "Dioxidation": "MWC",
    "Methylthio": "C",
    "Propionamide": "C",
    "Carboxymethyl": "C",
    "Nethylmaleimide": "C",
    "Label:18O(2)": "c",
}
# Other programs' words for Unimod's entries; the two-letter ones are MaxQuant's.
_SYNONYMS = {
    "Carbamidomethyl": ("cam", "carbamidomethylation"),
    "Oxidation": ("ox", "hydroxylation", "hydroxyproline"),
    "Acetyl": ("ac", "acetylation"),
    "Phospho": ("ph", "phosphorylation", "phosphoserine", "phosphothreonine", "phosphotyrosine"),
    "Deamidated": ("de", "deamidation", "citrullination"),
    "Amidated": ("amidation",),
    "GG": ("glygly", "gg (ubiquitination site)"),
    "Methyl": ("methylation",),
    "Dimethyl": ("dimethylation", "dimethlys0", "dimethnter0"),
    "Dimethyl:2H(4)": ("dimethlys4", "dimethnter4"),
    "Dimethyl:2H(6)13C(2)": ("dimethlys8", "dimethnter8"),
    "Trimethyl": ("trimethylation",),
    "Carbamyl": ("carbamylation",),
    "Formyl": ("formylation",),
    "Ammonia-loss": ("ammonia loss",),
    "Dehydrated": ("water loss",),
    "Cation:Na": ("sodium",),
    "Label:2H(4)": ("lys4",),
    "Label:13C(6)": ("lys6", "arg6"),
    "Label:13C(6)15N(2)": ("lys8",),
    "Label:13C(6)15N(4)": ("arg10",),
    "TMT6plex": ("tmt10plex", "tmt11plex"),
}
_ATOMS = {
    **{element: isotopes[0][1] for element, isotopes in ISOTOPES.items()},
    **{
        f"{round(mass)}{element}": mass
        for element, isotopes in ISOTOPES.items()
        for _, mass, _ in isotopes
    },
    "P": 30.973761998,
    "F": 18.998403163,
    "Na": 22.989769282,
    "Cl": 34.968852682,
    "K": 38.963706486,
    "Se": 79.916521800,
    "I": 126.904471900,
}
_ATOM = re.compile(r"\s*(?:\[(\d+[A-Z][a-z]?)(-?\d+)?\]|([A-Z][a-z]?)(-?\d+)?)")
_SUGAR = re.compile(r"\s*(HexNAc|dHex|Hex|NeuAc|NeuGc|Pent?|Fuc)\(?(\d+)?\)?")
_SUGAR_NAMES = {"Fuc": "dHex", "Pen": "Pentose", "Pent": "Pentose"}
_NUMBER = re.compile(r"[-+]?\d{1,6}(?:\.(\d*))?")
_PREFIX = re.compile(r"(?:u|m|obs|unimod|chemmod):\s*", re.IGNORECASE)
_SITE_SUFFIX = re.compile(r"\s+\([^()]*\)$")  # as in `Oxidation (M)`
# Engines round, cut off and mistype the last digits.
_COMMON_TOLERANCE, _RARE_TOLERANCE = 0.002, 0.0002
_PRECISE_DECIMALS = 3


class PeptideError(ValueError):
    """A peptide cannot be understood. The message is a clause that says why."""


class UnknownModificationError(PeptideError):
    def __init__(self, name: str) -> None:
        super().__init__(f"the modification '{name}' is unknown")
        self.name = name


class Entry(NamedTuple):
    name: str
    """Unimod's name, or the signed mass where there is none."""
    mass: float


def modification_mass(name: str) -> float:
    """The monoisotopic mass in Da of `Oxidation`, `UNIMOD:35`, `+15.9949` or `Formula:O`."""
    if _NUMBER.fullmatch(name):
        return float(name)
    return sum(entry.mass for entry in resolve_modification(name, ""))


@lru_cache(maxsize=1 << 14)
def resolve_modification(text: str, sites: str) -> tuple[Entry, ...]:
    """The entries that a text stands for: one, or those of which it is the sum.

    `sites` holds the residue, and the terminus if it is at one. They choose the name of a mass.
    """
    text = text.strip()
    bare = _PREFIX.sub("", text, count=1) if _PREFIX.match(text) else text
    lookup = _lookup()
    for key in (text, bare, _SITE_SUFFIX.sub("", bare)):
        if entry := lookup.get(key.casefold()):
            return _parts(entry)
    # A number without a sign may be an accession, or the mass of the whole residue.
    if (number := _NUMBER.fullmatch(bare)) and (bare[0] in "+-" or text[:4].upper() == "CHEM"):
        digits = number[1] or ""
        return _named(float(bare), len(digits) if digits.strip("0") else 0, sites)
    kind, _, rest = text.partition(":")
    mass = None
    if kind.casefold() == "mod":
        mass = _psi_mod().get(rest.lstrip("0"))
    elif kind.casefold() == "formula":
        mass = _formula_mass(rest)
    elif kind.casefold() == "glycan":
        mass = _glycan_mass(rest)
    if mass is None:
        raise UnknownModificationError(text)
    return _named(mass, MASS_DECIMALS, sites)


def _parts(entry: Entry) -> tuple[Entry, ...]:
    """Some engines give a label and a modification as one entry, and others as two."""
    names = entry.name.split("+")
    if entry.name == "Pyro-carbamidomethyl":
        names = ["Carbamidomethyl", "Ammonia-loss"]
    if len(names) == 1 or any(name not in COMMON for name in names):
        return (entry,)
    return tuple(_lookup()[name.casefold()] for name in names)


def _named(mass: float, decimals: int, sites: str) -> tuple[Entry, ...]:
    mass = round(mass, MASS_DECIMALS)
    if not mass:
        return ()
    last_digit = 10.0**-decimals if decimals else 0.5
    common = [_lookup()[name.casefold()] for name in COMMON]
    here = [entry for entry in common if set(COMMON[entry.name]) & set(sites)]
    tight, loose = max(last_digit, _RARE_TOLERANCE), max(last_digit, _COMMON_TOLERANCE)
    usual: list[tuple[Entry, ...]] = [(entry,) for entry in here]
    choices = [(usual, tight), (usual, loose)]
    if decimals >= _PRECISE_DECIMALS:
        rare: list[tuple[Entry, ...]] = [
            (e,) for _, e, where in _unimod() if set(where) & set(sites)
        ]
        choices += [(_sums(here, sites), tight), (rare, tight), ([(e,) for e in common], tight)]
    for candidates, limit in choices:
        for entries in candidates:
            if abs(sum(entry.mass for entry in entries) - mass) <= limit:
                return tuple(part for entry in entries for part in _parts(entry))
    return (Entry(f"{mass:+.{MASS_DECIMALS}f}", mass),)


def _sums(here: list[Entry], sites: str) -> list[tuple[Entry, ...]]:
    """Pairs that one residue can carry: a label or its terminus's modification, and its own."""
    own = [e for e in here if set(COMMON[e.name]) & set(sites) - {N_TERMINUS, C_TERMINUS}]
    extra = [
        entry
        for entry in here
        if entry.name in SILAC_LABELS or (N_TERMINUS in sites and N_TERMINUS in COMMON[entry.name])
    ]
    return list(product(extra, own))


def _formula_mass(formula: str) -> float | None:
    atoms = [(a or c, int(b or d or 1)) for a, b, c, d in _ATOM.findall(formula)]
    if not atoms or _ATOM.sub("", formula).strip() or any(a not in _ATOMS for a, _ in atoms):
        return None
    return sum(_ATOMS[atom] * count for atom, count in atoms)


def _glycan_mass(composition: str) -> float | None:
    if not composition or _SUGAR.sub("", composition).strip():
        return None
    return sum(
        _lookup()[_SUGAR_NAMES.get(sugar, sugar).casefold()].mass * int(count or 1)
        for sugar, count in _SUGAR.findall(composition)
    )


@cache
def _lookup() -> dict[str, Entry]:
    entries = {}
    for accession, entry, _ in _unimod():
        entries[entry.name.casefold()] = entries[f"unimod:{accession}"] = entry
    for name, synonyms in _SYNONYMS.items():
        entries |= dict.fromkeys(synonyms, entries[name.casefold()])
    return entries


@cache
def _unimod() -> list[tuple[str, Entry, str]]:
    rows = _rows("modifications.tsv")
    return [(accession, Entry(name, float(mass)), sites) for accession, name, mass, sites in rows]


@cache
def _psi_mod() -> dict[str, float]:
    return {accession: float(mass) for accession, mass in _rows("psi_mod_masses.tsv")}


def _rows(name: str) -> list[list[str]]:
    text = (files("isotrace.chemistry") / "data" / name).read_text("utf-8")
    return [line.split("\t") for line in text.splitlines()[1:]]
