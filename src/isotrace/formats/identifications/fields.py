"""The values in identification files, whatever the engine calls them and wherever it puts them:
columns that may be absent, XML attributes, references to spectra, and scores.
"""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import unquote

import polars as pl

from isotrace.core.errors import FormatError
from isotrace.formats.identifications.matches import EXPORT_AGAIN, Column, optional_number
from isotrace.formats.spectra.registry import kind_of_suffix
from isotrace.formats.tables.header import heading_key
from isotrace.formats.tables.reader import Table
from isotrace.formats.text import guess_encoding
from isotrace.formats.xml_stream import Element, local_name

# A native id, a spectrum title, or `run.first.last.charge`.
_SCAN = r"(?i)\bscan(?:id|s| number)?\s?[=:]\s?(\d{1,12})\b|\.(\d{1,12})\.\d+\.\d*(?:\.dta|\s|$)"
_NATIVE_ID = r"^(?:\w+=\S+ ?)+$"
_APPENDED_CHARGE = r"^(?<before>.*[A-Z\])])(?<charge>[1-9]\d?)(?<after>\.[A-Z_*-])?$"

_LARGEST = 1e15

# Names are compared without case and punctuation; idXML gives PSI-MS accessions for names.
_Q_VALUE = re.compile(
    r".*qval(ue)?(score)?|spectrumq|(psmlevel)?(global)?fdr|ms100(1491|2054|2354)"
)
_OF_A_GROUP = re.compile(r"peptide(level|q|sequence)|pepq|protein(level|group|q)|distinct")
_PEPTIDE_Q_VALUE = re.compile(r".*pep(tide)?(level)?q(value)?")  # serves if there is no other
_ERROR = re.compile(
    r"(andromeda|percolator)?pep|posteriorerrorprob(ability)?(score)?|psmlevellocalfdr|ms1001493"
)
_PROBABILITY = re.compile(r"(inter|i|peptide)prophet(probability)?|(psmlevel)?probability")
# The most discriminating first, with 1 where higher is better.
_RANKING = tuple(
    (re.compile(pattern), sign)
    for pattern, sign in (
        (r"percolator(score)?|ms1001492|sagediscriminantscore|peptideshakerpsmscore", 1),
        (r"(inter|i)prophet(probability)?", 1),
        (_PROBABILITY.pattern, 1),
        (_ERROR.pattern, -1),
        (r"(msgf)?specevalue|ms1002052", -1),
        (r"lnevalue|lnspecevalue", 1),  # msgf2pin negates these
        (r"(comet|mascot|xtandem|omssa|msgf|msfragger|psmlevel|ln|log10)?(expect(ation)?|e)(value)?"
         r"|ms1002257", -1),
        (r".*hyperscore|(mascot|andromeda|byonic|metamorpheus|morpheus)score|(mascot)?ionscore", 1),
        (r"mascot|mowse|amandaamandascore|peakspeptidescore|10lgp|myrimatchmvh|mvh", 1),
        (r"(comet|sequest)?xcorr(score)?|ms1002252|(msgf)?rawscore", 1),
    )
)  # fmt: skip
_SOME_SCORE = re.compile(r".*score\d*")


def texts(table: Table, *names: str) -> pl.Series | None:
    """The first of these columns that the table has, if any. So too for the other types."""
    return table.texts(heading) if (heading := table.find(*names)) else None


def numbers(table: Table, *names: str) -> pl.Series | None:
    return table.numbers(heading) if (heading := table.find(*names)) else None


def integers(table: Table, *names: str) -> pl.Series | None:
    return table.integers(heading) if (heading := table.find(*names)) else None


def flags(table: Table, *names: str) -> pl.Series | None:
    return table.flags(heading) if (heading := table.find(*names)) else None


def filled(table: Table, *names: str) -> pl.Series | None:
    """Row by row, the first of these columns that has a value."""
    found = [column for name in names if (column := texts(table, name)) is not None]
    return pl.select(pl.coalesce(found)).to_series() if found else None


def spectrum_columns(reference: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The scan number and the native id in each reference, where it has them."""
    found = reference.str.extract_groups(_SCAN).struct.unnest()
    alone = reference.str.extract(r"^(\d{1,12})$")
    scan = pl.select(pl.coalesce(*found, alone)).to_series().cast(pl.Int64)
    return scan, pl.select(pl.when(reference.str.contains(_NATIVE_ID)).then(reference)).to_series()


def is_peak_list(location: str | None) -> bool:
    """A position in such a file is not a position in the run."""
    found = re.search(r"(\.\w+?)(?:\.idx)?(?:\.gz|\.bz2)?$", (location or "").strip().lower())
    kind = kind_of_suffix(found[1]) if found else None
    return not (kind and kind.names_runs)


def split_charge(written: pl.Series, charge: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The peptides less an appended charge, as in MSFragger's `R.AMK2.A`; and that charge.

    Without the flanking residues a digit may mean anything, so it must then repeat `charge`.
    """
    parts = written.str.extract_groups(_APPENDED_CHARGE).struct.unnest()
    appended = pl.col("charge").cast(pl.Int64)
    sure = pl.col("after").is_not_null() | (appended == charge)
    bare = pl.concat_str("before", "after", ignore_nulls=True)
    peptide, found = parts.select(
        peptide=pl.when(sure).then(bare).otherwise(written), charge=pl.when(sure).then(appended)
    )
    return peptide, found


def decode_name(name: str) -> str:
    """`run%20B` is `run B`, but `5%FA` is no part of a URL."""
    try:
        return unquote(name, errors="strict")
    except UnicodeDecodeError:
        return name


def text(element: Element, name: str) -> str:
    value: str | None = element.get(name)
    if value is None:
        raise fault(element, f"lacks its {name}")
    return value


def number(element: Element, name: str) -> float | None:
    """None if it is absent, empty or `nan`."""
    written = element.get(name)
    try:
        value = float(written or "nan")
    except ValueError:
        raise fault(element, f"has the {name} '{written}', which is no number") from None
    return value if abs(value) < _LARGEST else None


def integer(element: Element, name: str) -> int | None:
    value = number(element, name)
    if value is not None and not value.is_integer():
        raise fault(element, f"has the {name} '{value}', which is no whole number")
    return None if value is None else int(value)


def is_true(element: Element, name: str) -> bool:
    return element.get(name, "").strip().lower() in ("true", "1")


def fault(element: Element, what: str) -> FormatError:
    cause = f"at line {element.sourceline}, a {local_name(element.tag)} {what}"
    return FormatError(cause, EXPORT_AGAIN)


class _Roles(NamedTuple):
    q_value: str | None
    score: str | None
    sign: int
    """0 if the direction is not known."""
    error: str | None
    probability: str | None


@lru_cache(maxsize=1024)
def score_roles(names: tuple[str, ...]) -> _Roles:
    """Which of these scores is a q-value, which ranks the matches, and in which direction."""
    keys = {name: heading_key(name) for name in names}
    of_peptides = next((name for name in names if _PEPTIDE_Q_VALUE.fullmatch(keys[name])), None)
    keys = {name: key for name, key in keys.items() if not _OF_A_GROUP.search(key)}

    def first(pattern: re.Pattern[str]) -> str | None:
        return next((name for name, key in keys.items() if pattern.fullmatch(key)), None)

    ranking = ((name, sign) for pattern, sign in _RANKING if (name := first(pattern)))
    score, sign = next(ranking, (first(_SOME_SCORE), 0))
    probability = score if score and _PROBABILITY.fullmatch(keys[score]) else first(_PROBABILITY)
    return _Roles(first(_Q_VALUE) or of_peptides, score, sign, first(_ERROR), probability)


def head_text(head: bytes) -> str:
    """The start of a file as text, with plain line ends."""
    return re.sub(r"\r\n?", "\n", head.decode(guess_encoding(head), errors="replace"))


def score_fields(values: Mapping[str, str]) -> dict[str, object]:
    """The score columns of one match, from all its named values."""
    return _scores(tuple(values), lambda name: optional_number(values[name]))


def score_columns(table: Table, meanings: Mapping[str, str] | None = None) -> dict[str, Column]:
    """The same for a table. `meanings` gives the score's name for headings that hide it."""
    filled = [cells.name for cells in table.cells if cells.null_count() < len(cells)]
    used = {(meanings or {}).get(heading, heading): heading for heading in filled}
    return _scores(tuple(used), lambda name: table.numbers(used[name]))


def _scores(names: tuple[str, ...], read: Callable[[str], Any]) -> dict[str, Any]:
    roles = score_roles(names)
    scores = {"q_value": read(roles.q_value)} if roles.q_value else {}
    if roles.score and (score := read(roles.score)) is not None:
        scores["score"] = score * (roles.sign or 1)
        scores["score_name"], scores["oriented"] = roles.score, roles.sign != 0
    if roles.error:
        scores["error_probability"] = read(roles.error)
    elif roles.probability and (right := read(roles.probability)) is not None:
        scores["error_probability"] = 1 - right
    return scores
