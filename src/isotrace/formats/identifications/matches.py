"""What every reader hands on, one row per match of a peptide to a spectrum; and its checks."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import polars as pl

from isotrace.chemistry.masses import PROTON
from isotrace.core.errors import InputError
from isotrace.core.settings import IdSettings
from isotrace.core.tables.ions import PROTEIN_SEPARATOR

MATCHES = pl.Schema(
    {
        "run": pl.String(),  # as the file names it
        "written": pl.String(),  # the peptide as the file has it
        "peptide": pl.String(),
        "charge": pl.Int64(),
        "rt_s": pl.Float64(),
        "mz": pl.Float64(),
        "protein": pl.String(),
        "q_value": pl.Float64(),
        "decoy": pl.Boolean(),
        "scan": pl.Int64(),
        "native_id": pl.String(),
        "spectrum": pl.Int64(),  # shared by the rivals for one spectrum
        "rank": pl.Int64(),
        "score": pl.Float64(),  # higher is better, if `oriented`
        "score_name": pl.String(),
        "oriented": pl.Boolean(),
        "error_probability": pl.Float64(),
        "passed": pl.Boolean(),  # the engine's own threshold
        "calculated_mass": pl.Float64(),
        "measured_mass": pl.Float64(),
        "label_state": pl.Int64(),
        "unknown_modification": pl.String(),
        "problem": pl.String(),  # why it cannot be used
    }
)
MASSES = ("calculated_mass", "measured_mass")
SECONDS_IN = {"seconds": 1.0, "minutes": 60.0}
EXPORT_AGAIN = "Export the identifications again"
TRANSFERRED = "it was transferred from another run by the program that wrote the file"
AMBIGUOUS = "the search engine gives several peptides for it"
RANDOM_TIME = "it is one of FlashLFQ's decoy peaks, at a random time"
REPEATED = "it repeats an earlier row for another protein"
REJECTED = "the search engine rejected it"
NOT_OWN_MATCHES = (TRANSFERRED, RANDOM_TIME, REPEATED, REJECTED)

Column = pl.Series | pl.Expr | str | bool | None
TimeUnit = Literal["seconds", "minutes"]
TimeBasis = Literal["set", "stated", "convention", "unknown"]

LOWER_RANK = "another peptide matches its spectrum better"
EQUAL_SCORE = "another peptide matches its spectrum equally well"
_NO_PEPTIDE = "it has no peptide"
NO_CHARGE = "it has no charge"
NO_TIME = "it has neither a retention time nor a scan number"

HIGHEST_CHARGE = 100
# `REV_HV1H2` is a protein, so capital REV needs more than one underscore to mark a decoy.
_DECOY = re.compile(
    r"(?i:#*(decoy\d*|reversed?|xxx|random|shuffled?)[_#-]|#+rev)|[rR]ev_|REV_(_|sp\||tr\|)"
    r"|(?i:.*_(decoy|reversed)($|\|)|(sp|tr)\|(decoy|rev|xxx)_)"
)
# Descriptions hold commas too, but accessions have a digit and no space.
_ACCESSION = re.compile(r"(?=\D*\d)[^\s()]+")


@dataclass(frozen=True, eq=False)
class IdentificationFile:
    path: Path
    format: str
    matches: pl.DataFrame
    """In the schema MATCHES, in the file's order."""
    time_unit: TimeUnit = "seconds"
    """What the file's times were taken for in making `rt_s`."""
    time_basis: TimeBasis = "stated"
    filtered: bool = False
    """The program normally writes only what passed its own error rate."""
    notes: tuple[str, ...] = ()
    unsure_masses: tuple[str, ...] = ()
    """Those of MASSES that may be neutral, MH+ or m/z, until the peptides show which."""

    @property
    def psms(self) -> int:
        return len(self.matches)

    @property
    def lacks(self) -> list[str]:
        """What keeps all of its matches from being placed in a run."""
        if self.matches.is_empty():
            return ["identifications"]
        needs = {
            "charges": ["charge"],
            "retention times or scan numbers": ["rt_s", "scan", "native_id"],
        }
        absent = self.matches.null_count().row(0, named=True)
        return [need for need, names in needs.items() if all(absent[n] == self.psms for n in names)]


def matches_of(written: pl.Series, **columns: Column) -> pl.DataFrame:
    """The columns that a format has; the rest are null. Expressions may use the other columns."""
    given = {name: value for name, value in columns.items() if isinstance(value, pl.Series)}
    frame = pl.DataFrame({"written": written, **given}).with_columns(
        **{
            name: value if isinstance(value, pl.Expr) else pl.lit(value)
            for name, value in columns.items()
            if name not in given
        }
    )
    return frame.select(
        (pl.col(name) if name in frame.columns else pl.lit(None)).cast(kind).alias(name)
        for name, kind in MATCHES.items()
    )


class MatchList:
    """Gathers matches one at a time, in batches, so that millions need no Python objects."""

    _BATCH = 50_000

    def __init__(self) -> None:
        self._rows: list[Mapping[str, object]] = []
        self._frames: list[pl.DataFrame] = []

    def add(self, row: Mapping[str, object]) -> None:
        self._rows.append(row)
        if len(self._rows) >= self._BATCH:
            self._flush()

    def frame(self) -> pl.DataFrame:
        self._flush()
        return pl.concat(self._frames, rechunk=True)

    def _flush(self) -> None:
        self._frames.append(pl.DataFrame(self._rows, MATCHES))
        self._rows = []


def check_rows(file: IdentificationFile, settings: IdSettings) -> pl.DataFrame:
    """What holds for every format: ranks, decoy marks, and values that cannot be."""
    matches = file.matches.with_columns(
        pl.col(pl.Float64).replace([float("inf"), float("-inf")], None).fill_nan(None),
        pl.col("charge").replace(0, None),
        protein=tidy_proteins(file.matches["protein"], settings.decoy_prefix),
    ).with_columns(pl.when(pl.col(name) > 0).then(pl.col(name)) for name in MASSES)
    _refuse_impossible(file, matches)
    marks = map_distinct(matches["protein"], lambda text: _decoy_mark(text, settings.decoy_prefix))
    # Writers that have no times put 0 or -1 in every row.
    timeless = (pl.col("rt_s").fill_null(0) <= 0).all()
    matches = matches.with_columns(
        decoy=pl.col("decoy").fill_null(False) | marks.is_not_null(),
        rt_s=pl.when(~timeless & (pl.col("rt_s") >= 0)).then("rt_s"),
        scan=pl.when(pl.col("scan") >= 0).then("scan"),
    )
    reasons = (
        (pl.col("rank") > 1, LOWER_RANK),
        (pl.col("peptide").fill_null("") == "", _NO_PEPTIDE),
        (_equal_rivals(matches), EQUAL_SCORE),
        (pl.col("charge").is_null(), NO_CHARGE),
        (pl.all_horizontal(pl.col("rt_s", "scan", "native_id").is_null()), NO_TIME),
    )
    found = (pl.when(condition).then(pl.lit(reason)) for condition, reason in reasons)
    return matches.with_columns(problem=pl.coalesce("problem", *found))


def mark(rows: pl.DataFrame, condition: pl.Expr, reason: str) -> pl.DataFrame:
    """Leave these rows out, unless they are already."""
    return rows.with_columns(
        problem=pl.coalesce("problem", pl.when(condition).then(pl.lit(reason)))
    )


def map_distinct(texts: pl.Series, convert: Callable[[str], str | None]) -> pl.Series:
    distinct = texts.drop_nulls().unique()
    converted = pl.Series([convert(text) for text in distinct], dtype=pl.String)
    return texts.replace_strict(distinct, converted, default=None, return_dtype=pl.String)


def tidy_proteins(proteins: pl.Series, decoy_prefix: str = "") -> pl.Series:
    """Each name once. A peptide that a target holds loses the decoys that hold it too."""
    return map_distinct(proteins, lambda text: _tidy_proteins(text, decoy_prefix))


def mass_from(mz: pl.Series | None, charge: pl.Series) -> pl.Series | None:
    return None if mz is None else mz * charge.abs() - charge * PROTON


def neutral(mz: float | None, charge: int | None) -> float | None:
    return mz * abs(charge) - charge * PROTON if mz and charge else None


def optional_number(text: str | None) -> float | None:
    """For values of which we make do with none: `nan`, `null`, or a score that is a word."""
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _equal_rivals(matches: pl.DataFrame) -> pl.Expr:
    """Equal best matches that differ only in I and L, or in a site, are one ion: one stays."""
    rivals = ["spectrum", "charge", "score"]
    best = matches.select(*rivals, "rank", "written").with_row_index("row")
    best = best.filter(pl.col("spectrum").is_not_null(), pl.col("rank").fill_null(1) == 1)
    best = best.filter(pl.struct(rivals).is_duplicated())
    residues = pl.col("written").str.replace_all(r"\([^)]*\)|\[[^\]]*\]|[^A-Z]", "")
    differ = residues.str.replace_all("I", "L").n_unique().over(rivals) > 1
    left_out = best.filter(~pl.struct(rivals).is_first_distinct() | differ)["row"]
    return pl.int_range(pl.len()).is_in(left_out.cast(pl.Int64).implode())


def _refuse_impossible(file: IdentificationFile, matches: pl.DataFrame) -> None:
    limits = {"q_value": (0, 1), "charge": (-HIGHEST_CHARGE, HIGHEST_CHARGE)}
    for name, (lowest, highest) in limits.items():
        for row in matches.filter(~pl.col(name).is_between(lowest, highest)).iter_rows(named=True):
            raise InputError(
                file.path,
                f"{row['written']} has the {name} {row[name]:g}, outside {lowest} to {highest}",
                "Correct it, and check that the column has the right heading",
            )


def _tidy_proteins(text: str, prefix: str) -> str | None:
    names: list[str] = []
    for name in filter(None, map(str.strip, text.split(";"))):
        parts = re.split(r",\s*", name)
        is_list = len(parts) > 1 and all(map(_ACCESSION.fullmatch, parts))
        names += parts if is_list and any(_is_decoy(part, prefix) for part in parts) else [name]
    targets = [name for name in names if not _is_decoy(name, prefix)]
    return PROTEIN_SEPARATOR.join(dict.fromkeys(targets or names)) or None


def _decoy_mark(proteins: str, prefix: str) -> str | None:
    """A peptide that any target protein holds is a target."""
    marked = all(_is_decoy(name, prefix) for name in proteins.split(PROTEIN_SEPARATOR))
    return "decoy" if marked else None


def _is_decoy(protein: str, prefix: str) -> bool:
    return bool(_DECOY.match(protein) or (prefix and protein.startswith(prefix)))
