"""Peptides in ProForma 2: read in any spelling, written in one."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from isotrace.chemistry.masses import RESIDUES, WATER, lightest_mass
from isotrace.chemistry.modifications import (
    C_TERMINUS,
    COMMON,
    N_TERMINUS,
    SILAC_LABELS,
    PeptideError,
    modification_mass,
    resolve_modification,
)

# What stands between square brackets, which may hold one more pair: `Cation:Fe[III]`.
TAG = r"(?:[^\[\]]|\[[^\[\]]*\])*+"
ROUND_TAG = r"\(((?:[^()]|\((?:[^()]|\([^()]*\))*+\))*+)\)"
_TAGS = re.compile(rf"\[({TAG})\](?:\^(\d{{1,2}}))?")
_SEVERAL = rf"(?:\[{TAG}\])"
_PEPTIDE = re.compile(
    rf"(?P<fixed>(?:<\[{TAG}\]@[^<>]+>)*+)"
    rf"(?P<loose>(?:\{{[^{{}}]*\}}|(?:{_SEVERAL}(?:\^\d{{1,2}})?)++\?)*+)"
    rf"(?:(?P<n>{_SEVERAL}++)-)?"
    rf"(?P<body>[A-Z(](?:[A-Z()]++|{_SEVERAL})*+)"
    rf"(?:-(?P<c>{_SEVERAL}++))?"
    r"(?:/[-+]?\d+)?"
)
_FIXED = re.compile(rf"<\[({TAG})\]@([^<>]+)>")
_PIECE = re.compile(rf"([A-Z]+)|\[({TAG})\]|([()])")
_PLAIN = re.compile(r"[AC-WY]+")
# Losses from the first residue, which some engines put on the terminus.
_CYCLISED = {"Q": "Gln->pyro-Glu", "E": "Glu->pyro-Glu"}
_SAME_LOSS = {"Gln->pyro-Glu": "Ammonia-loss", "Glu->pyro-Glu": "Dehydrated"}
_HEAVIER = {
    "ICAT-C": ("ICAT-C:13C(9)",),
    "ICAT-D": ("ICAT-D:2H(8)",),
    "Dimethyl": ("Dimethyl:2H(4)", "Dimethyl:2H(4)13C(2)", "Dimethyl:2H(6)13C(2)"),
    "Dimethyl:2H(4)": ("Dimethyl:2H(6)13C(2)",),
}
_SAME_SUM_DA = 0.006  # Two decimals suffice, and Dimethyl with Lys6 is 0.012 from the next tag.


WATER_MASS = lightest_mass(WATER)
RESIDUE_MASSES = {residue: lightest_mass(atoms) for residue, atoms in RESIDUES.items()} | {
    "J": lightest_mass(RESIDUES["L"]),
    "O": lightest_mass((12, 19, 3, 2, 0)),
    "U": 150.953635,
    "X": 0.0,  # a gap, whose tag gives its mass
}


class Modification(NamedTuple):
    position: int | None
    """0 is the N-terminus, 1 the first residue, length + 1 the C-terminus; None is not known."""
    name: str
    mass: float


class Peptide(NamedTuple):
    sequence: str
    modifications: tuple[Modification, ...] = ()

    @property
    def mass(self) -> float:
        """Neutral and monoisotopic, in Da."""
        residues = sum(map(RESIDUE_MASSES.__getitem__, self.sequence))
        return WATER_MASS + residues + sum(each.mass for each in self.modifications)


def parse_proforma(text: str) -> Peptide:
    """Raises PeptideError, a ValueError, for what is not one peptide of known mass."""
    if _PLAIN.fullmatch(text):
        return Peptide(text)
    parts = _PEPTIDE.fullmatch(text.strip())
    if parts is None:
        raise PeptideError("it is not a single peptide in ProForma")
    sequence, tags = _read_body(parts["body"])
    if parts["n"]:
        tags += [(0, tag) for tag, _ in _TAGS.findall(parts["n"])]
    if parts["c"]:
        tags += [(len(sequence) + 1, tag) for tag, _ in _TAGS.findall(parts["c"])]
    if loose := parts["loose"]:
        loose = loose.replace("{", "[").replace("}", "]")
        tags += [(None, tag) for tag, n in _TAGS.findall(loose) for _ in range(int(n or 1))]
    if parts["fixed"]:
        for tag, targets in _FIXED.findall(parts["fixed"]):
            tags += [(position, tag) for position in _targets(sequence, targets)]
    return modified_peptide(sequence, tags)


def modified_peptide(sequence: str, tags: Iterable[tuple[int | None, str]]) -> Peptide:
    """From a sequence, and a name, accession or mass for each position."""
    modifications = []
    for position, tag in tags:
        for name, mass in _resolve_tag(tag, _sites(sequence, position)):
            modifications.append(_placed(sequence, position, name, mass))
    if not _PLAIN.fullmatch(sequence):
        tagged = {each.position for each in modifications}
        for position, residue in enumerate(sequence or "?", 1):
            if residue not in RESIDUE_MASSES or (residue == "X" and position not in tagged):
                raise PeptideError(f"the residue {residue} has no definite mass")
    if len(modifications) > 1:
        modifications = _with_heavy_tags(modifications)
    modifications.sort(key=lambda each: (-1 if each.position is None else each.position, each.name))
    return Peptide(sequence, tuple(modifications))


def _with_heavy_tags(found: list[Modification]) -> list[Modification]:
    """A search may have the light tag as fixed, and what the heavy one adds as variable."""
    for light in [each for each in found if each.name in _HEAVIER and each.position is not None]:
        here = [each for each in found if each.position == light.position]
        # Unless the terminus is tagged too, this is a SILAC lysine that the cell has methylated.
        natural = not any(each.position == 0 and each.name.startswith("Dimethyl") for each in found)
        if len(here) != 2 or (natural and any(each.name in SILAC_LABELS for each in here)):
            continue
        for name in _HEAVIER[light.name]:
            mass = modification_mass(name)
            if abs(here[0].mass + here[1].mass - mass) <= _SAME_SUM_DA:
                others = [each for each in found if each not in here]
                found = [*others, Modification(light.position, name, mass)]
    return found


def write_proforma(peptide: Peptide) -> str:
    return place_tags(peptide.sequence, [each[:2] for each in peptide.modifications])


def place_tags(sequence: str, tags: Iterable[tuple[int | None, str]]) -> str:
    """ProForma with these tags as they are, known or not."""
    at: dict[int | None, str] = {}
    for position, tag in tags:
        if position is not None and not 0 <= position <= len(sequence) + 1:
            raise PeptideError(f"{sequence} has no position {position}")
        at[position] = f"{at.get(position, '')}[{tag}]"
    if not at:
        return sequence
    pieces = [f"{at[None]}?" if None in at else "", f"{at[0]}-" if 0 in at else ""]
    done = 0
    for place in sorted(place for place in at if place):
        pieces += [sequence[done:place], "-" if place > len(sequence) else "", at[place]]
        done = place
    return "".join(pieces) + sequence[done:]


def canonical_proforma(text: str) -> str:
    """One spelling, whether modifications came as names, accessions or rounded masses."""
    return write_proforma(parse_proforma(text))


def proforma_mass(text: str) -> float:
    """The neutral monoisotopic mass in Da."""
    return parse_proforma(text).mass


def respell_maxquant(text: str) -> str:
    """MaxQuant's notation as ProForma, with names that are not yet looked up."""
    text = text.strip()
    if "(" not in text and "[" not in text:
        return re.sub(r"p([STY])", r"\1[Phospho]", text.strip("_"))
    if "[" not in text:
        text = re.sub(ROUND_TAG, r"[\1]", text)
    # `gl` is the first two letters of three modifications, which their residues tell apart.
    for residue, name in _CYCLISED.items():
        text = text.replace(f"_[gl]{residue}", f"_{residue}[gl]")
        text = text.replace(f"{residue}[gl]", f"{residue}[{name}]")
    text = text.replace("K[gl]", "K[GG]").removeprefix("_")
    text = re.sub(rf"(\[{TAG}\])|p([STY])", lambda hit: hit[1] or f"{hit[2]}[Phospho]", text)
    return dash_terminus(text.replace("_[", "-[").removesuffix("_"))


def dash_terminus(text: str) -> str:
    """`[Acetyl]PEPTIDE` becomes `[Acetyl]-PEPTIDE`."""
    return re.sub(rf"^({_SEVERAL}++)(?=[A-Z])", r"\1-", text) if text[:1] == "[" else text


def _read_body(body: str) -> tuple[str, list[tuple[int | None, str]]]:
    sequence = ""
    tags: list[tuple[int | None, str]] = []
    in_range = after_range = False
    for residues, tag, bracket in _PIECE.findall(body):
        if residues:
            sequence += residues
            after_range = False
        elif not bracket:
            tags.append((None if after_range else len(sequence), tag))
        elif in_range == (bracket == ")"):
            after_range, in_range = in_range, not in_range
        else:
            raise PeptideError("its round brackets do not pair")
    # A range is followed by its tag. `M(O)` is some other notation, and O is not a residue there.
    if in_range or re.search(r"\)(?!\[)", _TAGS.sub("[]", body) if ")" in body else ""):
        raise PeptideError("it has round brackets where ProForma has square ones")
    return sequence, tags


def _targets(sequence: str, targets: str) -> list[int]:
    positions = []
    for target in targets.upper().replace(" ", "").split(","):
        terminus, _, residue = target.partition(":")
        if terminus == "N-TERM":
            positions += [0] * sequence.startswith(residue)
        elif terminus == "C-TERM":
            positions += [len(sequence) + 1] * sequence.endswith(residue)
        elif len(target) == 1:
            positions += [place for place, letter in enumerate(sequence, 1) if letter == target]
        else:
            raise PeptideError(f"'{target}' is neither a residue nor a terminus")
    return positions


def _sites(sequence: str, position: int | None) -> str:
    if position is None:
        return "".join(sorted(set(sequence)))
    if position == 0:
        return N_TERMINUS
    if position > len(sequence):
        return C_TERMINUS
    ends = N_TERMINUS * (position == 1) + C_TERMINUS * (position == len(sequence))
    return sequence[position - 1] + ends


def _resolve_tag(tag: str, sites: str) -> tuple[tuple[str, float], ...]:
    """The first of `Phospho#g1(0.9)|+79.966|INFO:any` that is known."""
    failure = None
    for option in tag.split("|"):
        name, _, group = option.partition("#")
        if group.upper().startswith(("XL", "BRANCH")):
            raise PeptideError("it is cross-linked")
        if (name or not group) and not name.upper().startswith("INFO:"):
            try:
                return resolve_modification(name, sites)
            except PeptideError as error:
                failure = failure or error
    if failure:
        raise failure
    return ()


def _placed(sequence: str, position: int | None, name: str, mass: float) -> Modification:
    """Engines differ on whether a terminal modification sits on the terminus or its residue."""
    first, sites = sequence[:1], COMMON.get(name, "")
    if position in (0, 1):
        cyclised = _CYCLISED.get(first, "")
        if _SAME_LOSS.get(name, name) == _SAME_LOSS.get(cyclised):
            return Modification(1, cyclised, mass)
        if _SAME_LOSS.get(name, name) == "Ammonia-loss" and first == "C":
            return Modification(1, "Ammonia-loss", mass)
        if N_TERMINUS in sites and first not in sites:
            return Modification(0, name, mass)
    if position == len(sequence) and C_TERMINUS in sites:
        return Modification(position + 1, name, mass)
    return Modification(position, name, mass)
