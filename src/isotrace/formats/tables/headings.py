"""The headings that people give to a column, and the time units that they put in them."""

import re
import unicodedata
from collections.abc import Iterable

SYNONYMS = {
    "run": ("run name", "raw file", "raw file name", "file", "file name", "data file", "ms run"),
    "sample": ("sample name", "sample id"),
    "condition": ("group", "treatment"),
    "fraction": ("fraction number", "fraction no"),
    "peptide": ("proforma", "peptidoform", "modified sequence", "modified peptide",
                "peptide sequence", "sequence"),
    "protein": ("proteins", "protein id", "protein ids", "accession", "protein accession"),
    "mz": ("monoisotopic m/z", "precursor m/z", "mass to charge", "m/z (Th)", "m/z (Da)"),
    "charge": ("z", "charge state", "precursor charge"),
    "intensity": ("abundance", "area", "peak area"),
    "q_value": ("q", "qval", "fdr"),
    "decoy": ("is decoy", "reverse"),
    "scan": ("scan number", "scan no", "scan nr"),
}  # fmt: skip
"""Other headings of our columns, the likeliest first. Letter case and punctuation do not count."""

TIME_WORDS = ("rt", "retention time", "ret time", "apex rt", "rt apex", "time")
SECONDS_IN = {
    "s": 1.0, "sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0,
    "min": 60.0, "mins": 60.0, "minute": 60.0, "minutes": 60.0,
    "ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3,
    "h": 3600.0, "hours": 3600.0,
}  # fmt: skip


def heading_key(heading: str) -> str:
    """`RT (min)`, `rt_min` and `rtMin` are one heading."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading).casefold())


def usual_headings(name: str) -> tuple[str, ...]:
    """A column's name, and then its synonyms."""
    if name == "rt_s":
        return (*timed_headings(TIME_WORDS), *TIME_WORDS)
    return (name, *SYNONYMS.get(name, ()))


def timed_headings(words: Iterable[str]) -> dict[str, float]:
    """Each of the words with each unit, and the seconds in that unit."""
    return {
        f"{word}{joint}{unit}": seconds
        for word in words
        for joint in ("_", " in ")
        for unit, seconds in SECONDS_IN.items()
    }
