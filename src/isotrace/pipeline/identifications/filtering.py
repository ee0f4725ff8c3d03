"""Which identifications are used: each match's q-value, from the best that its file offers, and
the cut.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import polars as pl

from isotrace.core.arrays import Bools, Floats
from isotrace.core.errors import InputError
from isotrace.core.fdr import decoy_q_values, expected_q_values
from isotrace.core.tables.ions import IDENTIFICATIONS
from isotrace.formats.identifications.matches import (
    AMBIGUOUS,
    EQUAL_SCORE,
    LOWER_RANK,
    NOT_OWN_MATCHES,
    IdentificationFile,
    mark,
)
from isotrace.pipeline.identifications.doubts import Doubt, warnings_by_cause

DROPPED = pl.Schema({**IDENTIFICATIONS, "file": pl.String(), "reason": pl.String()})

_ORDER = ["run", "rt_s", "scan", "peptide", "charge", "q_value", "decoy", "protein"]

_USUAL_RATE = 0.01  # at which programs filter unless told otherwise

_MOST_EXCESS = 5.0  # times the errors that the cut allows
_STATED, _DECOYS, _PROBABILITIES = "the file's own", "from decoys", "from probabilities"
_FILTERED, _NONE = "taken as filtered", "none"
_NO_Q_VALUE = "it has no q-value or score, while others in its file have"
_BELOW_THRESHOLD = "it did not pass the search engine's threshold"
_NO_COMPETITORS = (LOWER_RANK, EQUAL_SCORE, AMBIGUOUS, *NOT_OWN_MATCHES)


@dataclass(frozen=True, eq=False)
class Identifications:
    rows: pl.DataFrame = field(repr=False)
    """Every match as read, with the index of its `file`, and its `problem` if it is left out."""
    sources: tuple[dict[str, Any], ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    """What was inferred or left out in reading, and gives no cause for doubt."""

    @cached_property
    def table(self) -> pl.DataFrame:
        """In the schema IDENTIFICATIONS. Decoys that pass the targets' cut are among them."""
        kept = self.rows.filter(pl.col("problem").is_null())
        return kept.select(IDENTIFICATIONS.names()).sort(_ORDER, nulls_last=True)

    @cached_property
    def dropped(self) -> pl.DataFrame:
        """In the schema DROPPED. With `table`, it accounts for every row of every file."""
        names = pl.Series([source["file"] for source in self.sources])
        rows = self.rows.filter(pl.col("problem").is_not_null())
        return rows.with_columns(
            run=pl.coalesce("run", "named"),
            peptide=pl.coalesce("peptide", "written"),
            file=names.gather(rows["file"]),
            reason="problem",
        ).select(DROPPED.names())

    @property
    def summary(self) -> dict[str, Any]:
        decoys = int(self.table["decoy"].sum())
        return {
            "psms": len(self.rows),
            "kept": len(self.table) - decoys,
            "kept_decoys": decoys,
            "dropped": dict(sorted(self.dropped["reason"].value_counts().iter_rows())),
            "files": list(self.sources),
        }


def filter_matches(
    rows: pl.DataFrame, files: Sequence[IdentificationFile], cut: float
) -> tuple[pl.DataFrame, list[str], list[str]]:
    """The rows with `q_value` and `accepted`; each file's source of q-values; and warnings."""
    rows = rows.with_row_index("row")
    competing = ~pl.col("problem").is_in(_NO_COMPETITORS).fill_null(False)
    parts = [rows.filter(competing, file=index) for index in range(len(files))]
    bases = [_basis(file, part, cut) for file, part in zip(files, parts, strict=True)]
    computed = []
    for pool, separate in _pools(files, parts, bases):
        matches = pl.concat(parts[index] for index in pool).drop_nulls("score")
        if separate:
            losers = _losers(matches)
            rows = mark(rows, pl.col("row").is_in(losers.implode()), LOWER_RANK)
            matches = matches.filter(~pl.col("row").is_in(losers.implode()))
        computed += [_from_decoys(group) for group in matches.partition_by("score_name")]
        for index in pool:
            bases[index] = _DECOYS
    computed += [_from_errors(p) for p, b in zip(parts, bases, strict=True) if b == _PROBABILITIES]
    if computed:
        rows = rows.update(pl.concat(computed), on="row").sort("row")

    rated = pl.col("file").is_in([i for i, b in enumerate(bases) if b not in (_FILTERED, _NONE)])
    failures = (
        (pl.col("q_value") > cut, f"its q-value is above {cut:g}"),
        (rated & pl.col("q_value").is_null() & (cut < 1), _NO_Q_VALUE),
        (~rated & ~pl.col("passed") & (cut < 1), _BELOW_THRESHOLD),
    )
    failure = pl.coalesce(pl.when(failed).then(pl.lit(why)) for failed, why in failures)
    rows = rows.with_columns(
        accepted=competing & failure.is_null(),
        problem=pl.when(competing).then(pl.coalesce(failure, "problem")).otherwise("problem"),
    )
    warnings = warnings_by_cause(
        Doubt(cause, str(file.path))
        for index, (file, basis) in enumerate(zip(files, bases, strict=True))
        if (cause := _doubt(file, rows.filter(competing, file=index), basis, cut))
    )
    return rows.drop("row"), bases, warnings


def _basis(file: IdentificationFile, part: pl.DataFrame, cut: float) -> str:
    decoys = int(part["decoy"].sum())
    if part["q_value"].is_not_null().any():
        return _STATED
    # Ranking a filtered list again would only lose its tail, and all of a short one.
    expected = cut * (len(part) - decoys)
    few_decoys = decoys <= expected + 2 * math.sqrt(expected)
    # With its decoys removed, an unfiltered list still shows in its probabilities.
    credible = decoys > 0 or part["error_probability"].sum() <= _MOST_EXCESS * (expected + 1)
    if file.filtered and few_decoys and credible and cut >= _USUAL_RATE:
        return _FILTERED
    if decoys and part["score"].is_not_null().any():
        return _DECOYS
    if part["error_probability"].is_between(0, 1).any():
        return _PROBABILITIES
    if not few_decoys and cut < 1 and not file.filtered and part["passed"].all():
        raise InputError(
            file.path,
            f"{decoys:,} of its {len(part):,} matches are decoys, and it has no score to filter by",
            "Give a file with scores or q-values",
        )
    return _NONE


def _pools(
    files: Sequence[IdentificationFile], parts: list[pl.DataFrame], bases: list[str]
) -> list[tuple[list[int], bool]]:
    """Files of one format and score are ranked together; and whether decoys were searched apart.

    A file without decoys joins only a file of nothing but decoys, as it would else dilute the rest.
    """
    kinds: dict[tuple[str, str], list[int]] = {}
    for index, (file, part) in enumerate(zip(files, parts, strict=True)):
        names = part.drop_nulls("score")["score_name"]
        if bases[index] != _STATED and len(names):
            kinds.setdefault((file.format, names[0]), []).append(index)
    pools = []
    for members in kinds.values():
        separate = any(parts[index]["decoy"].all() for index in members)
        pool = [index for index in members if separate or bases[index] == _DECOYS]
        if pool:
            pools.append((pool, separate))
    return pools


def _losers(matches: pl.DataFrame) -> pl.Series:
    """The worse of each spectrum's target and decoy. At equal scores, the decoy wins."""
    spectrum = pl.struct(pl.coalesce("run", "named"), "scan", "charge")
    ranked = matches.filter(pl.col("scan").is_not_null(), "oriented")
    ranked = ranked.sort("score", "decoy", descending=True, maintain_order=True)
    return ranked.filter(~spectrum.is_first_distinct())["row"]


def _from_decoys(matches: pl.DataFrame) -> pl.DataFrame:
    scores, decoy = matches["score"].to_numpy(), matches["decoy"].to_numpy()
    if not matches["oriented"].all() and _decoys_rank_higher(scores, decoy):
        scores = -scores
    return matches.select("row", q_value=pl.Series(decoy_q_values(scores, decoy)))


def _decoys_rank_higher(scores: Floats, decoy: Bools) -> bool:
    ranks = pl.Series(scores).rank().to_numpy()
    return bool(decoy.any() and ranks[decoy].mean() > ranks.mean())


def _from_errors(part: pl.DataFrame) -> pl.DataFrame:
    """The expected share of errors among the matches that are at least as sure."""
    rated = part.filter(pl.col("error_probability").is_not_null()).sort("error_probability")
    q_values = expected_q_values(rated["error_probability"].to_numpy())
    return rated.select("row", q_value=pl.Series(q_values))


def _doubt(file: IdentificationFile, rows: pl.DataFrame, basis: str, cut: float) -> str | None:
    targets = rows.filter(~pl.col("decoy"))
    if (
        basis == _NONE
        and cut < 1
        and (not file.filtered or len(targets) < len(rows) or cut < _USUAL_RATE)
    ):
        return (
            "The identifications in {} are all used, at an unknown error rate: they have no "
            "q-values, and no decoys with scores to compute them from. Unless they were filtered "
            "already, many peptide names may be wrong. Give the filtered result of the search, or "
            "set ids.decoy_prefix to the mark with which its decoy proteins begin."
        )
    if len(targets) and not targets["accepted"].any():
        cause = (
            f"No identification in {{}} is sure enough for an error rate of {100 * cut:g}%, so "
            "none is used."
        )
        if basis == _DECOYS and len(targets) < 1 / cut:
            cause += f" Decoys cannot show that rate among fewer than {math.ceil(1 / cut):,}."
        return f"{cause} Check the search, or raise ids.q_value to accept more errors."
    return None
