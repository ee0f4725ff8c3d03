"""Search engines' own ways to write a modified peptide, respelled as ProForma."""

import re

from isotrace.chemistry.masses import ISOTOPES
from isotrace.chemistry.modifications import (
    C_TERMINUS,
    COMMON,
    N_TERMINUS,
    resolve_modification,
)
from isotrace.chemistry.proforma import (
    RESIDUE_MASSES,
    ROUND_TAG,
    TAG,
    WATER_MASS,
    dash_terminus,
    respell_maxquant,
)

_HYDROGEN = ISOTOPES["H"][0][1]
SITE_MASSES = RESIDUE_MASSES | {N_TERMINUS: _HYDROGEN, C_TERMINUS: WATER_MASS - _HYDROGEN}

_FLANKED = re.compile(r"[A-Z_*\[\]-]\.(.*[^\d.])\.[A-Z_*\[\]-]")
_BRACKETS = re.compile(rf"\[({TAG})\]|{ROUND_TAG}(\[?)")
_UNSIGNED = re.compile(r"([A-Znc]?)\[(\d{1,6}(?:\.(\d+))?)\]")
_INLINE_MASS = re.compile(r"[-+]\d{1,6}\.\d+")
_METAMORPHEUS = re.compile(rf"\[[A-Z][\w -]*:({TAG})\]")
_ON_SITE = re.compile(r"(.+) o[nf] [A-Za-z]{1,8}")
_UNIPROT_NAME = re.compile(r"(?:N\d?|Omega-N)-(acetyl|methyl|formyl)[a-z]+")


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
