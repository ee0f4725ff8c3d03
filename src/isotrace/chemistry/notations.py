"""Peptides as search engines write them, made into whole ProForma.

Their own notations are respelled. Fixed modifications and labels that a file leaves out are found
from the masses that it states, by a greedy choice among the usual recipes.
"""

import re
from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np

from isotrace.chemistry.masses import CARBON_13_STEP, ISOTOPES
from isotrace.chemistry.modifications import (
    C_TERMINUS,
    COMMON,
    N_TERMINUS,
    SILAC_LABELS,
    modification_mass,
    resolve_modification,
)
from isotrace.chemistry.proforma import (
    RESIDUE_MASSES,
    ROUND_TAG,
    TAG,
    WATER_MASS,
    Peptide,
    dash_terminus,
    modified_peptide,
    respell_maxquant,
)
from isotrace.core.arrays import Floats, Ints

_HYDROGEN = ISOTOPES["H"][0][1]
SITE_MASSES = RESIDUE_MASSES | {N_TERMINUS: _HYDROGEN, C_TERMINUS: WATER_MASS - _HYDROGEN}

_FLANKED = re.compile(r"[A-Z_*\[\]-]\.(.*[^.])\.[A-Z_*\[\]-]")
_BRACKETS = re.compile(rf"\[({TAG})\]|{ROUND_TAG}(\[?)")
_UNSIGNED = re.compile(r"([A-Znc]?)\[(\d{1,6}(?:\.(\d+))?)\]")
_INLINE_MASS = re.compile(r"[-+]\d{1,6}\.\d+")
_METAMORPHEUS = re.compile(rf"\[[A-Z][\w -]*:({TAG})\]")
_ON_SITE = re.compile(r"(.+) o[nf] [A-Za-z]{1,8}")
_UNIPROT_NAME = re.compile(r"(?:N\d?|Omega-N)-(acetyl|methyl|formyl)[a-z]+")

Recipe = tuple[tuple[str, str], ...]
"""Sites, each with the modification that is on all of them."""

_SITES = ("C", N_TERMINUS, "K", "R")
# Each in the order of preference among those that explain equally much.
_ALKYLATIONS = (
    "Carbamidomethyl",
    "Methylthio",
    "Propionamide",
    "Carboxymethyl",
    "Nethylmaleimide",
    "ICAT-C",
    "ICAT-C:13C(9)",
    "ICAT-D",
    "ICAT-D:2H(8)",
)
_AMINE_TAGS = (
    "Dimethyl",
    "Dimethyl:2H(4)",
    "Dimethyl:2H(6)13C(2)",
    "Dimethyl:2H(4)13C(2)",
    "TMT6plex",
    "TMTpro",
    "iTRAQ4plex",
    "iTRAQ8plex",
)
_LYSINES = ("Label:13C(6)15N(2)", "Label:13C(6)", "Label:2H(4)")
_ARGININES = ("Label:13C(6)15N(4)", "Label:13C(6)")
_BLOCK_THE_TERMINUS = ("Gln->pyro-Glu", "Glu->pyro-Glu", "Ammonia-loss")
_JUDGED = 2000  # peptides on which a recipe is chosen


def respell(text: str, *, whole_masses: bool = False) -> str:
    """ProForma stays as it is. Others write `K.n[43]AM[147]K.R`, `.(Acetyl)AM(Oxidation)K`,
    `AM+15.995K` or `AM[Common Variable:Oxidation on M]K`.

    A mass without a sign is that of the whole residue if `whole_masses`. Otherwise it is read
    whichever way makes a known modification, and failing that as a difference.
    """
    text = text.strip()
    if text.isalpha() and (text.isupper() or text.islower()):  # mixed case marks modifications
        return text.upper()
    if flanked := _FLANKED.fullmatch(text):
        text = flanked[1]
    elif text.startswith("_"):
        text = respell_maxquant(text)
    if "(" in text:
        text = _BRACKETS.sub(_square, text)
    elif "[" not in text:
        text = _INLINE_MASS.sub(r"[\g<0>]", text)
    if " on " in text or " of " in text:
        text = _METAMORPHEUS.sub(_metamorpheus_name, text)
    text = text.replace(".[", "n[", 1) if text.startswith(".[") else text.removeprefix(".")
    text = re.sub(rf"\.(?=\[{TAG}\]$)", "c", text.removesuffix("."))
    text = _UNSIGNED.sub(lambda found: _signed(found, whole_masses), text)
    text = re.sub(rf"(?<=[A-Z\]])c(?=\[{TAG}\]$)", "-", text)
    return dash_terminus(text[1:] if text.startswith("n[") else text)


def mass_difference(whole: float, site: str, decimals: int) -> str:
    """The tag for a residue or terminus of this mass, claiming no more digits than it had."""
    return f"{whole - SITE_MASSES.get(site, 0.0):+.{decimals}f}"


def find_recipes(
    peptides: Sequence[Peptide],
    missing_da: Floats,
    tolerance_da: Floats,
    *,
    isotopes: int = 0,
    least_share: float = 0.0,
) -> list[Recipe]:
    """For each peptide, what accounts for its missing mass; empty if nothing does.

    The recipe that explains the most peptides is taken first, then the best for the rest.
    A measured mass may be too high by some `isotopes`, so that a recipe can fit by chance: one
    that explains less than `least_share` of the peptides is not believed.
    """
    recipes, masses = _recipes()
    counts = np.array([[len(_free(each, site)) for site in _SITES] for each in peptides])
    found: list[Recipe] = [()] * len(peptides)
    left = np.arange(len(peptides))
    while len(left):
        judged = left[:: 1 + len(left) // _JUDGED]
        fit = _fit(counts[judged], masses, missing_da[judged], tolerance_da[judged], isotopes)
        best = int(np.argmax(fit.sum(axis=0).round(3)))
        fit = _fit(counts[left], masses[[best]], missing_da[left], tolerance_da[left], isotopes)
        explained = fit[:, 0] > 0
        if explained.sum() < max(1.0, least_share * len(peptides)):
            break
        for index in left[explained]:
            found[index] = tuple(p for p in recipes[best] if counts[index, _SITES.index(p[0])])
        left = left[~explained]
    return found


def apply_recipe(peptide: Peptide, recipe: Recipe) -> Peptide:
    tags = [(each.position, each.name) for each in peptide.modifications]
    tags += [(position, name) for site, name in recipe for position in _free(peptide, site)]
    return modified_peptide(peptide.sequence, tags)


def _square(found: re.Match[str]) -> str:
    is_range = found[3] and found[2].isalpha() and found[2].isupper()
    return found[0] if found[1] is not None or is_range else f"[{found[2]}]{found[3]}"


def _metamorpheus_name(found: re.Match[str]) -> str:
    if not (named := _ON_SITE.fullmatch(found[1])):
        return found[0]
    uniprot = _UNIPROT_NAME.fullmatch(named[1])
    return f"[{uniprot[1] if uniprot else named[1]}]"


def _signed(found: re.Match[str], whole_masses: bool) -> str:
    site, number, decimals = found[1], found[2], len(found[3] or "")
    as_whole = mass_difference(float(number), site, decimals)
    if site and (whole_masses or _is_common(as_whole, site)):
        return f"{site}[{as_whole}]"
    # Without decimals it is too coarse to be of use either way, and is left to be reported.
    usable = decimals or _is_common(f"+{number}", site or N_TERMINUS)
    return f"{site}[+{number}]" if usable else found[0]


def _is_common(tag: str, site: str) -> bool:
    entries = resolve_modification(tag, site)
    return bool(entries) and all(entry.name in COMMON for entry in entries)


def _fit(counts: Ints, masses: Floats, missing: Floats, tolerance: Floats, isotopes: int) -> Floats:
    """Peptides by recipes: 0 for no fit, and nearer 1 the closer it is."""
    added = (counts[:, None, :] * masses[None, :, :]).sum(axis=2)
    rest = missing[:, None] - added
    steps = np.clip(np.round(rest / CARBON_13_STEP), 0, isotopes)
    error = np.abs(rest - steps * CARBON_13_STEP) / tolerance[:, None]
    return np.where((error <= 1) & (added > 0), 1 - 0.1 * error - 0.2 * (steps > 0), 0.0)


def _free(peptide: Peptide, site: str) -> list[int]:
    """Where a fixed modification could still go."""
    if site == N_TERMINUS:
        blocked = any(
            each.position == 0 or (each.position == 1 and each.name in _BLOCK_THE_TERMINUS)
            for each in peptide.modifications
        )
        return [] if blocked else [0]
    # An acetylated lysine is still a heavy one, but an alkylated cysteine is spent.
    taken = {
        each.position
        for each in peptide.modifications
        if each.name in SILAC_LABELS or each.name in _AMINE_TAGS or site == "C"
        if each.name not in _BLOCK_THE_TERMINUS
    }
    places = enumerate(peptide.sequence, 1)
    return [place for place, residue in places if residue == site and place not in taken]


@cache
def _recipes() -> tuple[list[Recipe], Floats]:
    labels = [("", k, r) for k, r in product(("", *_LYSINES), ("", *_ARGININES))]
    labels += [(tag, tag, "") for tag in _AMINE_TAGS]
    choices = [(c, *label) for label, c in product(labels, ("", *_ALKYLATIONS))]
    masses = np.array([[modification_mass(n) if n else 0.0 for n in each] for each in choices])
    recipes = [
        tuple(pair for pair in zip(_SITES, each, strict=True) if pair[1]) for each in choices
    ]
    return recipes, masses
