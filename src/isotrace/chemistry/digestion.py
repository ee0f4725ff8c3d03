"""The masses of all peptides that an enzyme makes of a proteome, without making their sequences."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.chemistry.isotopes import monoisotopic_mass
from isotrace.chemistry.masses import RESIDUES, WATER
from isotrace.chemistry.modifications import C_TERMINUS, N_TERMINUS, PeptideError, modification_mass
from isotrace.core.arrays import Bools, Floats, Ints

Codes = NDArray[np.uint8]

HEAVIEST_PEPTIDE = 12_000.0
PROTEIN_START = "^"  # as a site
# Per cent of the residues of known proteins, roughly.
RESIDUE_PERCENT = dict(
    zip(
        "LAGVESIKRDTPNQFYMHCW",
        (9.7, 8.3, 7.1, 6.9, 6.7, 6.6, 5.9, 5.8, 5.5, 5.5,
         5.4, 4.7, 4.1, 3.9, 3.9, 2.9, 2.4, 2.3, 1.4, 1.1),
        strict=True,
    )
)  # fmt: skip

_BREAK = "*"
_MASSES = {residue: float(monoisotopic_mass(atoms)) for residue, atoms in RESIDUES.items()}
_MASSES |= {"J": _MASSES["L"], "U": 150.953636, "O": 237.147727}
# Residues are summed as whole multiples of this, so that a mass does not depend on its place.
_UNIT_DA = 1e-8
_RESIDUES_PER_BATCH = 500_000
_RANDOM_PROTEINS, _RANDOM_LENGTH = 6000, 500
_MODIFICATION = re.compile(r"(.+?)\s*(?:@\s*(.+)|\(([^()]+)\))")
_TERMINI = {"nterm": N_TERMINUS, "cterm": C_TERMINUS, "proteinnterm": PROTEIN_START}


class Cleavage(NamedTuple):
    after: str = ""
    unless_before: str = ""
    before: str = ""


ENZYMES = {
    "trypsin": Cleavage("KR", "P"),
    "trypsin/p": Cleavage("KR"),
    "lys-c": Cleavage("K", "P"),
    "lys-c/p": Cleavage("K"),
    "lys-n": Cleavage(before="K"),
    "arg-c": Cleavage("R", "P"),
    "asp-n": Cleavage(before="D"),
    "glu-c": Cleavage("E", "P"),
    "glu-c/de": Cleavage("DE", "P"),
    "chymotrypsin": Cleavage("FWYL", "P"),
    "pepsin": Cleavage("FL"),
    "elastase": Cleavage("AVSGLI", "P"),
}


class Modification(NamedTuple):
    sites: str
    """Residues, `N_TERMINUS`, `C_TERMINUS` or `PROTEIN_START`."""
    mass: float


class Protocol(NamedTuple):
    enzyme: str = "trypsin"
    missed_cleavages: int = 1
    fixed: tuple[Modification, ...] = ()
    variable: tuple[Modification, ...] = ()
    most_variable: int = 2
    channels: tuple[Mapping[str, float], ...] = ({},)
    """For each state of the label, its mass by site. There it replaces a fixed modification."""


class _Peptides(NamedTuple):
    codes: Codes
    """The proteins, with a break before, between and after them."""
    start: Ints
    stop: Ints


def parse_modification(text: str) -> Modification:
    """From `Oxidation@M`, `Phospho (STY)` or `+42.0106@N-term`. Raises PeptideError."""
    parts = _MODIFICATION.fullmatch(text.strip())
    where = (parts[2] or parts[3]).strip() if parts else ""
    terminus = _TERMINI.get(re.sub(r"[\W_]", "", where.casefold()))
    sites = terminus or re.sub(r"[\s,]", "", where.upper())
    if not parts or not (terminus or (sites and set(sites) <= _MASSES.keys())):
        raise PeptideError(f"'{text}' does not say which residue or terminus is modified")
    return Modification(sites, modification_mass(parts[1]))


def digest_masses(proteins: Sequence[str], protocol: Protocol) -> Floats:
    """The neutral monoisotopic masses of the peptides, ascending, with repeats.

    A stop codon (`*`) ends a protein. A peptide with B, X or Z has no one mass, and is left out.
    """
    parts = [np.empty(0)]
    for batch in _batches(proteins):
        peptides = _cleave(batch, protocol)
        counts = [_site_counts(peptides, sites) for sites, _ in protocol.variable]
        for channel in protocol.channels:
            masses = _masses(peptides, protocol.fixed, channel)
            for forms in _modified(masses, counts, protocol.variable, protocol.most_variable):
                parts.append(forms[forms <= HEAVIEST_PEPTIDE])
    return np.sort(np.concatenate(parts))


def random_proteome() -> list[str]:
    """Proteins drawn from the residue frequencies: always the same, and as many as yeast has."""
    letters = np.frombuffer("".join(RESIDUE_PERCENT).encode(), np.uint8)
    urn = np.repeat(letters, [round(10 * percent) for percent in RESIDUE_PERCENT.values()])
    draws = np.random.PCG64(0).random_raw(_RANDOM_PROTEINS * _RANDOM_LENGTH // 2).view(np.uint32)
    text = urn[draws % len(urn)].tobytes().decode()
    return [text[at : at + _RANDOM_LENGTH] for at in range(0, len(text), _RANDOM_LENGTH)]


def _batches(proteins: Sequence[str]) -> Iterator[bytes]:
    """Small enough for the processor's cache, however large the proteome."""
    first = size = 0
    for stop, protein in enumerate(proteins, 1):
        size += len(protein)
        if size >= _RESIDUES_PER_BATCH or stop == len(proteins):
            yield _BREAK.join(["", *proteins[first:stop], ""]).encode()
            first, size = stop, 0


def _among(text: bytes, letters: str) -> Bools:
    table = bytes(chr(code) in letters for code in range(256))
    return np.frombuffer(text.translate(table), np.bool_)


def _cleave(text: bytes, protocol: Protocol) -> _Peptides:
    enzyme, codes = ENZYMES[protocol.enzyme], np.frombuffer(text, np.uint8)
    breaks = codes == ord(_BREAK)
    cut = _among(text, enzyme.after)[:-1] & ~_among(text, enzyme.unless_before)[1:]
    cut |= _among(text, enzyme.before)[1:] | breaks[1:] | breaks[:-1]
    cuts = 1 + np.flatnonzero(cut)
    # A break is a piece of its own, and like an ambiguous residue spoils whatever spans it.
    spoilers = np.flatnonzero(~_among(text, "".join(_MASSES)))
    spoilt = np.cumsum(np.bincount(np.searchsorted(cuts, spoilers, "right")))[: len(cuts)]
    starts, stops = [], []
    for pieces in range(1, protocol.missed_cleavages + 2):
        whole = np.flatnonzero(spoilt[pieces:] == spoilt[:-pieces])
        starts.append(cuts[whole])
        stops.append(cuts[whole + pieces])
    return _Peptides(codes, np.concatenate(starts), np.concatenate(stops))


def _sums(peptides: _Peptides, by_site: Mapping[str, int]) -> Ints:
    """For each peptide, the sum of these values over its residues and termini."""
    table = np.zeros(256, np.int64)
    table[[ord(site) for site in by_site]] = list(by_site.values())
    running = np.cumsum(table.take(peptides.codes))
    sums = running[peptides.stop - 1] - running[peptides.start - 1]
    sums += by_site.get(N_TERMINUS, 0) + by_site.get(C_TERMINUS, 0)
    if PROTEIN_START in by_site:
        sums += by_site[PROTEIN_START] * (peptides.codes[peptides.start - 1] == ord(_BREAK))
    return np.asarray(sums)


def _site_counts(peptides: _Peptides, sites: str) -> Ints:
    return _sums(peptides, dict.fromkeys(sites, 1))


def _masses(
    peptides: _Peptides, fixed: Sequence[Modification], label: Mapping[str, float]
) -> Floats:
    by_site = _MASSES | {C_TERMINUS: float(monoisotopic_mass(WATER))}
    added = [(site, mass) for sites, mass in fixed for site in set(sites) if site not in label]
    for site, mass in [*added, *label.items()]:
        by_site[site] = by_site.get(site, 0.0) + mass
    units = {site: round(mass / _UNIT_DA) for site, mass in by_site.items()}
    return np.asarray(_UNIT_DA * _sums(peptides, units))


def _modified(
    masses: Floats, counts: Sequence[Ints], variable: Sequence[Modification], most: int
) -> Iterator[Floats]:
    """The masses with each combination of up to `most` variable modifications, or none."""
    if not variable or not most:
        yield masses
        return
    for times in range(most + 1):
        able = counts[0] >= times
        others = [count[able] for count in counts[1:]]
        heavier = masses[able] + times * variable[0].mass
        yield from _modified(heavier, others, variable[1:], most - times)
