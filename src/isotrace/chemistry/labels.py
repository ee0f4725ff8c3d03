"""Stable-isotope labels: which sites carry them, and what each channel adds there."""

import re
from dataclasses import dataclass
from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple

from isotrace.chemistry.masses import ISOTOPES, lightest_mass
from isotrace.core.errors import InputError
from isotrace.core.tables.pairs import THREE_CHANNELS, TWO_CHANNELS

N_TERMINUS = "^"
# Closer channels lie on each other's first isotopes, where no fit can tell them apart.
SMALLEST_DIFFERENCE, LARGEST_DIFFERENCE = 1.5, 500.0


class Tag(NamedTuple):
    """What one channel adds to one site."""

    name: str
    """In Unimod, or the signed mass if it has none; empty if nothing is added."""
    mass: float
    deuterium: int = 0
    atoms: tuple[int, ...] = (0, 0, 0, 0, 0)
    """The change in atoms of natural isotope abundance: C, H, N, O and S."""


class Site(NamedTuple):
    residues: str
    """One-letter codes, and N_TERMINUS; empty if it is not known where the label sits."""
    tags: tuple[Tag, ...]
    """One per channel, the lightest first."""


class Shift(NamedTuple):
    """How far each channel of a peptide lies from its light one."""

    labels: int
    masses: tuple[float, ...]
    deuterium: tuple[int, ...]


@dataclass(frozen=True)
class Label:
    name: str
    sites: tuple[Site, ...]
    metabolic: bool = False
    """Built into the residue, so that it stays there whatever else modifies the residue."""
    captured: bool = False
    """Labelled peptides are purified by their tag."""
    rounding: float = 0.0
    """How far, in Da, a typed mass difference may lie from the true one."""

    @property
    def channels(self) -> tuple[str, ...]:
        return THREE_CHANNELS if len(self.sites[0].tags) == 3 else TWO_CHANNELS

    def shifts(self, most_labels: int) -> list[Shift]:
        """Every way to carry from one to `most_labels` labels that differs in mass."""
        found: dict[tuple[float, ...], Shift] = {}
        for count in range(1, most_labels + 1):
            for sites in combinations_with_replacement(self.sites, count):
                shift = self.shift_of(sites)
                found.setdefault(tuple(round(mass, 4) for mass in shift.masses), shift)
        return list(found.values())

    def shift_of(self, sites: tuple[Site, ...]) -> Shift:
        """That of a peptide with one label at each of these sites."""
        channels = range(len(self.channels))
        return Shift(
            len(sites),
            tuple(sum(s.tags[k].mass - s.tags[0].mass for s in sites) for k in channels),
            tuple(sum(s.tags[k].deuterium - s.tags[0].deuterium for s in sites) for k in channels),
        )

    def site_at(self, residue: str) -> Site | None:
        """The site that a residue, or N_TERMINUS, is."""
        return next((site for site in self.sites if residue in site.residues), None)


_CARBON_13, _DEUTERIUM, _NITROGEN_15 = (
    ISOTOPES[element][1][1] - ISOTOPES[element][0][1] for element in "CHN"
)
_NO_ATOMS, _METHYLS = (0, 0, 0, 0, 0), (2, 4, 0, 0, 0)
_CLEAVED_ICAT, _WHOLE_ICAT = (10, 17, 3, 3, 0), (20, 34, 4, 5, 1)


def _tag(name: str, added: tuple[int, ...], c13: int = 0, d: int = 0, n15: int = 0) -> Tag:
    """`added` atoms come to the residue, and then some are exchanged for heavy ones."""
    mass = lightest_mass(added) + (c13 * _CARBON_13 + d * _DEUTERIUM + n15 * _NITROGEN_15)
    natural = tuple(a - heavy for a, heavy in zip(added, (c13, d, n15, 0, 0), strict=True))
    return Tag(name, mass, d, natural)


_NOTHING = Tag("", 0.0)
_SIX_CARBONS = _tag("Label:13C(6)", _NO_ATOMS, c13=6)
_AMINO_ACIDS = {
    "k4": _tag("Label:2H(4)", _NO_ATOMS, d=4),
    "k6": _SIX_CARBONS,
    "k8": _tag("Label:13C(6)15N(2)", _NO_ATOMS, c13=6, n15=2),
    "r6": _SIX_CARBONS,
    "r10": _tag("Label:13C(6)15N(4)", _NO_ATOMS, c13=6, n15=4),
}
_DIMETHYLS = {
    "0": _tag("Dimethyl", _METHYLS),
    "4": _tag("Dimethyl:2H(4)", _METHYLS, d=4),
    "6": _tag("Dimethyl:2H(4)13C(2)", _METHYLS, c13=2, d=4),
    "8": _tag("Dimethyl:2H(6)13C(2)", _METHYLS, c13=2, d=6),
}


def _icat(name: str, light: Tag, heavy: Tag) -> Label:
    return Label(name, (Site("C", (light, heavy)),), captured=True)


def _silac(channels: str) -> Label:
    codes = [re.findall(r"[kr]\d+", channel) for channel in channels.split("-")]
    sites = tuple(
        Site(own[0][0].upper(), (_NOTHING, *(_AMINO_ACIDS[code] for code in own)))
        for own in zip(*codes, strict=True)
    )
    return Label(f"silac-{channels}", sites, metabolic=True)


def _dimethyl(channels: str) -> Label:
    tags = tuple(_DIMETHYLS[code] for code in channels.split("-"))
    return Label(f"dimethyl-{channels}", (Site(N_TERMINUS + "K", tags),))


_SILACS = ("k8r10", "k6r10", "k8r6", "k6r6", "k4r6", "k8", "k6", "k4", "r10", "r6")
LABELS = {
    label.name: label
    for label in (
        _icat("icat", _tag("ICAT-C", _CLEAVED_ICAT), _tag("ICAT-C:13C(9)", _CLEAVED_ICAT, c13=9)),
        _icat("icat-d8", _tag("ICAT-D", _WHOLE_ICAT), _tag("ICAT-D:2H(8)", _WHOLE_ICAT, d=8)),
        *map(_silac, (*_SILACS, "k4r6-k8r10", "k4-k8", "r6-r10")),
        *map(_dimethyl, ("0-4", "0-6", "0-8", "4-8", "0-4-8")),
    )
}
ALIASES = {
    "cicat": "icat",
    "icat-cleavable": "icat",
    "cleavable-icat": "icat",
    "icat-original": "icat-d8",
    "original-icat": "icat-d8",
    "silac": "silac-k8r10",
    "silac3": "silac-k4r6-k8r10",
    "silac-3": "silac-k4r6-k8r10",
    "dimethyl": "dimethyl-0-4",
    "dimethyl3": "dimethyl-0-4-8",
    "dimethyl-3": "dimethyl-0-4-8",
}

_NUMBER = r"\+?\d+(?:[.,]\d*)?"
_DIFFERENCES = re.compile(
    rf"({_NUMBER})(?:/({_NUMBER}))?(?:da)?(?:@([ac-ik-np-tvwy^]+))?", re.ASCII
)


def parse_label(text: str) -> Label:
    """A label by its name, or by its mass difference in Da.

    `6.02` is two channels, `4.025/8.044` three, and `6.02@KR` also says where the label sits.
    """
    for name, known in ({name: name for name in LABELS} | ALIASES).items():
        if (
            _spelling(name) in (_spelling(text), "silac" + _spelling(text))
            and text.strip()[:1].isalpha()
        ):
            return LABELS[known]
    if typed := _DIFFERENCES.fullmatch("".join(text.lower().split())):
        numbers = [number.replace(",", ".") for number in typed.groups()[:2] if number]
        return _by_difference(text, numbers, (typed[3] or "").upper())
    raise InputError(
        f"label {text!r}",
        "it is neither a known label nor a mass difference",
        "Give the difference in Da (such as 6.0201, or 4.0251/8.0444 for three channels), or one "
        f"of silac, silac3, dimethyl, dimethyl3, {', '.join(LABELS)}",
    )


def _spelling(name: str) -> str:
    """`Lys8/Arg10` is `k8r10`."""
    return re.sub(r"[\s_/+-]", "", name.lower()).replace("lys", "k").replace("arg", "r")


def _by_difference(text: str, numbers: list[str], residues: str) -> Label:
    masses = [float(number) for number in numbers]
    gaps = [upper - lower for lower, upper in pairwise([0.0, *masses])]
    if min(gaps) < SMALLEST_DIFFERENCE or masses[-1] > LARGEST_DIFFERENCE:
        raise InputError(
            f"label {text!r}",
            f"each channel must lie at least {SMALLEST_DIFFERENCE:g} Da above the one before, "
            f"and at most {LARGEST_DIFFERENCE:g} Da above the light one",
            "Give the mass of one heavy label less that of one light label, in Da",
        )
    decimals = min(len(number.partition(".")[2]) for number in numbers)
    name = "/".join(number.lstrip("+") for number in numbers) + (f"@{residues}" if residues else "")
    tags = (_NOTHING, *(Tag(f"{mass:+.5f}", mass) for mass in masses))
    return Label(name, (Site(residues, tags),), rounding=0.5 * 10.0**-decimals)
