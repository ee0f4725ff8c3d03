"""What transfer did, as figures for the manifest and as warnings for the user."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl

from isotrace.core.errors import listed
from isotrace.core.settings import TransferSettings
from isotrace.core.tables.pieces import by_run
from isotrace.match.ions.linking import Matched
from isotrace.match.ions.neighbours import places_of
from isotrace.match.names.identified import MOST_NAMED, Identified


class Pool(NamedTuple):
    """Candidates that were scored together, and share one error rate."""

    candidates: pl.DataFrame
    limit: float
    lowest: float | None
    scoring: dict[str, Any]


def donor_checks(identified: Identified) -> pl.DataFrame:
    """For each `run`, what shows its wrong identifications: whether it has `decoys`, `q_values`."""
    rated = pl.col("q_value").is_not_null()
    return identified.identifications.group_by("run").agg(
        decoys=pl.any("decoy"), q_values=rated.any()
    )


def summarise(
    runs: Sequence[str], identified: Identified, pools: list[Pool], settings: TransferSettings
) -> dict[str, Any]:
    """A second pool is of unidentified ions."""
    bases = {
        run: "decoys" if decoys else "q_values" if q_values else "nothing"
        for run, decoys, q_values in donor_checks(identified).iter_rows()
    }
    candidates_of = by_run(pools[0].candidates)
    of_runs = {
        run: _counts(candidates_of.get(run, pools[0].candidates.clear()), pools[0].limit)
        | {"wrong_donors_from": bases.get(run), "ties": identified.summary.get(run)}
        for run in sorted(runs)
    }
    figures = [
        {"accepted_q_value": pool.limit, "lowest_q_value": pool.lowest}
        | _counts(pool.candidates, pool.limit)
        | {"scoring": pool.scoring}
        for pool in pools
    ]
    summary = {"method": settings.method, "q_value": settings.q_value} | figures[0]
    return summary | {"runs": of_runs} | ({"unidentified": figures[1]} if len(pools) > 1 else {})


def _counts(candidates: pl.DataFrame, limit: float) -> dict[str, Any]:
    ranked, passes = pl.col("transfer_q").is_not_null(), pl.col("transfer_q") <= limit
    in_time, decoy = pl.col("window") == 0, pl.col("decoy")
    return candidates.select(
        candidates=(ranked & in_time & ~decoy).sum(),
        accepted=pl.col("accepted").sum(),
        decoy_peaks=(passes & ~in_time & ~decoy).sum(),
        decoy_donors=(passes & in_time & decoy).sum(),
    ).row(0, named=True)


def warnings_of(
    summary: dict[str, Any],
    identified: Identified,
    matched: Matched,
    design: pl.DataFrame | None,
    settings: TransferSettings,
) -> list[str]:
    """Those of the identified cells are not repeated.

    How the error rate was estimated is no warning: the manifest and the report state it.
    """
    warnings = []
    if settings.method == "default" and len(identified.cells):
        warnings += _unaligned(list(summary["runs"]), matched, design, settings.fraction_reach)
        warnings += _on_rate(
            summary, "transfers of a peptide's name to a run that did not identify it"
        )
    if "unidentified" in summary:
        asked = {"q_value": settings.q_value}
        warnings += _on_rate(
            summary["unidentified"] | asked,
            "searches for an unidentified ion in a run that lacked it",
        )
    return warnings


def _unaligned(
    runs: list[str], matched: Matched, design: pl.DataFrame | None, reach: int
) -> list[str]:
    """A run that the design leaves without a partner was never meant to receive.

    One with peers of its own fraction has had its warning from the alignment.
    """
    places = places_of(runs, design)
    peers = Counter(places.values())
    alone = [
        run
        for run in runs
        if run not in matched.alignments
        and peers[places[run]] == 1
        and any(other != run and places[run].borders(places[other], reach) for other in runs)
    ]
    if not alone:
        return []
    return [
        "Too few ions are shared with the neighbouring fractions to align "
        f"{listed(alone, MOST_NAMED)}. "
        "Only their own identifications name peptides there, and none pass to other runs. If the "
        "fractions should overlap, check their numbers in the design."
    ]


def _on_rate(pool: dict[str, Any], what: str) -> list[str]:
    asked = _percent(pool["q_value"])
    if pool["accepted_q_value"] > pool["q_value"]:
        return [
            f"There are too few {what} to show an error rate of {asked}. The {pool['accepted']:,} "
            f"best were accepted, and up to {_percent(pool['accepted_q_value'])} of them may be "
            "wrong. Confirm any finding that rests on one; quantities.tsv marks them."
        ]
    if pool["candidates"] and not pool["accepted"]:
        return [
            f"None of {pool['candidates']:,} possible {what} was accepted, so those cells stay "
            f"empty. Even of the best, {_percent(pool['lowest_q_value'])} may be wrong, and "
            f"{asked} is allowed. Raise transfer.q_value if you can accept that."
        ]
    return []


def _percent(rate: float) -> str:
    return f"{100 * rate:.3g}%"
