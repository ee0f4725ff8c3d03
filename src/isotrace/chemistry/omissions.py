"""Fixed modifications and labels that a file leaves out, found from the masses that it states."""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np

from isotrace.chemistry.masses import CARBON_13_STEP
from isotrace.chemistry.modifications import N_TERMINUS, SILAC_LABELS, modification_mass
from isotrace.chemistry.proforma import Peptide, modified_peptide
from isotrace.core.arrays import Floats, Ints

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
