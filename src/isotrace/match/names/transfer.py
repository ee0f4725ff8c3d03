"""Transfer of identifications between runs: every candidate with its score and its q-value."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import polars as pl

from isotrace.core.outcome import Outcome
from isotrace.core.settings import TransferSettings
from isotrace.core.tables.features import EXTRACTED, REQUESTS
from isotrace.core.tables.ions import MEASURED, TRANSFERS
from isotrace.core.tables.pieces import by_run, conform
from isotrace.match.ions.linking import Matched
from isotrace.match.names.candidates import CANDIDATES, extracted_candidates, requests_of
from isotrace.match.names.error_rates import judge
from isotrace.match.names.identified import Identified
from isotrace.match.names.scoring import score_peaks
from isotrace.match.names.searches import Searches, own_peaks, own_requests
from isotrace.match.names.summary import Pool, donor_checks, summarise, warnings_of

# `peak` numbers a run's extracted peaks, and `misread` lists the features that one replaces.
_OF_PEAK = {"peak": pl.Int64(), "misread": EXTRACTED["misread"]}
# `link` is the unnamed ion of `Matched` that the candidate would complete.
ASSIGNMENTS = pl.Schema(
    {name: dtype for name, dtype in TRANSFERS.items() if name != "ion"}
    | {"link": pl.Int64(), **_OF_PEAK}
)
OWN_PEAKS = pl.Schema({"run": pl.String(), "cell": pl.Int64(), **_OF_PEAK, **MEASURED})


@dataclass(frozen=True, eq=False)
class Assignments:
    """For each ion and run, the peaks that may be its own."""

    method: str
    candidates: pl.DataFrame
    """Targets and decoys in `ASSIGNMENTS`: origin, score, q-value, and whether accepted."""
    own_peaks: pl.DataFrame | None = None
    """Extracted for identified cells, in `OWN_PEAKS`. None if no spectra were searched."""
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """The method's own."""
    summary: Mapping[str, Any] = field(default_factory=dict)

    def at_rate(self, q_value: float) -> Self:
        """With just the targets up to this q-value accepted."""
        return replace(self, candidates=self.candidates.with_columns(accepted=passing(q_value)))

    def accepted(self, matched: Matched) -> pl.DataFrame:
        taken = self.candidates.filter("accepted")
        named = taken.drop_nulls("peptide")
        return pl.concat([named, _unclaimed(taken, named, matched)])


def passing(q_value: float) -> pl.Expr:
    """Which candidates are accepted at a rate."""
    return ((pl.col("kind") == "target") & (pl.col("transfer_q") <= q_value)).fill_null(False)


def request_peaks(
    identified: Identified, searches: Searches, runs: list[str]
) -> dict[str, pl.DataFrame]:
    """The `REQUESTS` of each run whose spectra could give anything."""
    cells_of, requests = by_run(identified.cells), {}
    for run in runs:
        parts = [pl.DataFrame(schema=REQUESTS)]
        if run in cells_of:
            parts.append(own_requests(cells_of[run], identified.fits[run]))
        if run in searches:
            parts.append(requests_of(*searches[run]))
        if len(wanted := pl.concat(parts)):
            requests[run] = wanted
    return requests


def score_transfers(
    identified: Identified,
    matched: Matched,
    searches: Searches,
    extracted: Mapping[str, pl.DataFrame] | None,
    settings: TransferSettings,
    design: pl.DataFrame | None,
) -> Outcome[Assignments]:
    """`extracted` are the peaks that were requested; None if no spectra were searched."""
    parts, own = [pl.DataFrame(schema=CANDIDATES), *(found for _, found in searches.values())], None
    if extracted is not None:
        own, others = _from_spectra(identified, searches, extracted)
        parts += others
    candidates = pl.concat(parts).rename({"ion": "link"})
    candidates = candidates.sort("run", "key", "window", "feature", "peak")
    pools = [_judge_pool(candidates.drop_nulls("peptide"), identified, settings)]
    if settings.extract_unidentified:
        left = _unclaimed(candidates, pools[0].candidates.filter("accepted"), matched)
        pools.append(_judge_pool(left, identified, settings))
    summary = summarise(matched.runs, identified, pools, settings)
    return Outcome(
        Assignments(settings.method, pl.concat(map(_as_assignments, pools)), own, summary=summary),
        warnings=warnings_of(summary, identified, matched, design, settings),
    )


def _from_spectra(
    identified: Identified, searches: Searches, extracted: Mapping[str, pl.DataFrame]
) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """The peaks of identified cells, and each run's candidates among the other peaks."""
    cells_of, own, candidates = by_run(identified.cells), [OWN_PEAKS.to_frame()], []
    for run in sorted(extracted):
        peaks = conform(extracted[run], EXTRACTED)
        if run in cells_of:
            found = own_peaks(cells_of[run], identified.fits[run], peaks)
            own.append(conform(found.with_columns(run=pl.lit(run)), OWN_PEAKS))
            peaks = peaks.join(found, on="peak", how="anti")
        if run in searches:
            asked = peaks.filter(pl.col("request") >= 0)
            candidates.append(extracted_candidates(searches[run][0], asked))
    return pl.concat(own), candidates


def _judge_pool(
    candidates: pl.DataFrame, identified: Identified, settings: TransferSettings
) -> Pool:
    if candidates.is_empty():
        added = dict.fromkeys(
            ("peak_score", "score", "peak_errors", "transfer_q"), pl.lit(None, pl.Float64)
        )
        return Pool(candidates.with_columns(**added, accepted=False), settings.q_value, None, {})
    scores, scoring = score_peaks(candidates)
    checks = donor_checks(identified).rename({"run": "donor_run"})
    checks = candidates.select("donor_run", "peptide").join(
        checks, on="donor_run", how="left", maintain_order="left"
    )
    has_decoys, rated = (
        (checks[name] & checks["peptide"].is_not_null()).to_numpy()
        for name in ("decoys", "q_values")
    )
    verdict = judge(candidates.with_columns(peak_score=scores), settings.q_value, has_decoys, rated)
    return Pool(*verdict, scoring)


def _unclaimed(candidates: pl.DataFrame, taken: pl.DataFrame, matched: Matched) -> pl.DataFrame:
    """The candidates of unidentified ions, less the peaks and the ions that peptides have taken."""
    left = candidates.filter(pl.col("peptide").is_null())
    if left.is_empty():
        return left
    ions = matched.quantities.join(taken, on=["run", "feature"], how="semi").select(link="ion")
    left = left.join(taken, on=["run", "peak"], how="anti", maintain_order="left")
    return left.join(ions, on="link", how="anti", maintain_order="left")


def _as_assignments(pool: Pool) -> pl.DataFrame:
    kind = (
        pl.when(pl.col("window") == 0)
        .then(pl.when("decoy").then(pl.lit("decoy donor")).otherwise(pl.lit("target")))
        .otherwise(pl.when("decoy").then(pl.lit("decoy both")).otherwise(pl.lit("decoy peak")))
    )
    table = pool.candidates.with_columns(
        kind=kind,
        extracted=pl.col("feature").is_null(),
        log2_ratio=pl.col("log2_ratio").fill_nan(None),
    )
    return conform(table, ASSIGNMENTS)
