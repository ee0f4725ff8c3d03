"""What transfer did, as figures for the manifest and as warnings for the user."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl

from isotrace.core.errors import listed
from isotrace.core.settings import TransferSettings
from isotrace.core.tables.pieces import by_run
from isotrace.match.ions.linking import Matched
from isotrace.match.ions.neighbours import places_of
from isotrace.match.names.identified import Identified

MOST_NAMED = 8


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
    """Those of the identified cells are not repeated."""
    warnings = []
    if settings.method == "default" and len(identified.cells):
        warnings += _unaligned(list(summary["runs"]), matched, design, settings.fraction_reach)
        warnings += _on_rate(summary, "transfers") + _on_donors(summary)
    if "unidentified" in summary:
        asked = {"q_value": settings.q_value}
        warnings += _on_rate(summary["unidentified"] | asked, "extractions of unidentified ions")
    return warnings


def _unaligned(
    runs: list[str], matched: Matched, design: pl.DataFrame | None, reach: int
) -> list[str]:
    """A run that the design leaves without a partner was never meant to receive."""
    places = places_of(runs, design)
    alone = [
        run
        for run in runs
        if run not in matched.alignments
        and any(other != run and places[run].borders(places[other], reach) for other in runs)
    ]
    if not alone:
        return []
    return [
        "These runs are aligned with no other, so they neither receive identifications nor give "
        f"any: {', '.join(alone)}."
    ]


def _on_rate(pool: dict[str, Any], what: str) -> list[str]:
    warnings, asked = [], _percent(pool["q_value"])
    if pool["accepted_q_value"] > pool["q_value"]:
        warnings.append(
            f"The data cannot show an error rate of {asked} for {what}. The {pool['accepted']:,} "
            f"best were accepted at the lowest that they can, {_percent(pool['accepted_q_value'])}."
        )
    elif pool["candidates"] and not pool["accepted"]:
        warnings.append(
            f"None of {pool['candidates']:,} possible {what} was accepted: their lowest error "
            f"rate is {_percent(pool['lowest_q_value'])}, and transfer.q_value allows {asked}."
        )
    unlearned = [kind for kind, own in pool["scoring"].items() if not own["learned"]]
    if unlearned and pool["accepted"]:
        kinds = " and ".join({"extracted": "extracted peaks"}.get(k, k) for k in unlearned)
        warnings.append(
            f"There were too few targets or decoys to learn how to score {kinds} for {what}, so "
            "standard weights were used. The q-values hold all the same."
        )
    return warnings


def _on_donors(summary: dict[str, Any]) -> list[str]:
    if not summary["candidates"]:
        return []
    consequences = {
        "q_values": "no decoy rows, so wrong donors are estimated from their q-values",
        "nothing": "neither decoy rows nor q-values, so transfer_q counts wrong peaks only, and "
        "not the transfers of a wrong identification",
    }
    warnings = []
    for basis, consequence in consequences.items():
        runs = [run for run, own in summary["runs"].items() if own["wrong_donors_from"] == basis]
        if runs:
            warnings.append(
                f"The identifications of {listed(runs, MOST_NAMED)} have {consequence}."
            )
    return warnings


def _percent(rate: float) -> str:
    return f"{100 * rate:.3g}%"
