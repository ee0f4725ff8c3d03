"""Sharing identifications between runs, with a q-value for every transferred cell."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from isotrace.core.progress import Progress, no_progress
from isotrace.core.settings import TransferSettings
from isotrace.core.tables.features import EXTRACTED, REQUESTS
from isotrace.core.tables.ions import ION, TRANSFERS
from isotrace.core.tables.pieces import by_run, conform
from isotrace.match.ions.linking import Matched, matrix_table
from isotrace.match.names.candidates import CANDIDATES, Search, extracted_candidates, requests_of
from isotrace.match.names.error_rates import judge
from isotrace.match.names.identified import DEFAULTS, Identified
from isotrace.match.names.scoring import score_peaks
from isotrace.match.names.searches import own_peaks, own_requests, search_features
from isotrace.match.names.summary import Pool, donor_checks, summarise, warnings_of
from isotrace.match.tabulate import assemble_results

Extract = Callable[[Mapping[str, pl.DataFrame]], Mapping[str, pl.DataFrame]]
"""From each run's `REQUESTS` to its `EXTRACTED` peaks; see `detect.request_tables`."""

SEARCH_SHARE = 0.5  # Of the work, extraction aside.


@dataclass(frozen=True, eq=False)
class Shared:
    """The ions of an experiment with their peptides, and how each cell came by its name."""

    quantities: pl.DataFrame
    ions: pl.DataFrame
    """The leading columns of the matrix."""
    runs: list[str]
    identifications: pl.DataFrame
    """Each spectrum match with its `ion`, or the `reason` why it has no quantity."""
    transfers: pl.DataFrame
    """Every candidate that was scored, target or decoy."""
    summary: dict[str, Any]
    warnings: list[str]

    @cached_property
    def matrix(self) -> pl.DataFrame:
        """The ions with a column for each run. A cohort's is large, so it is made on demand."""
        return matrix_table(self.ions, self.quantities, self.runs)


def share_identifications(
    features: pl.DataFrame,
    tied: Identified,
    matched: Matched,
    runs: Sequence[str],
    settings: TransferSettings = DEFAULTS,
    design: pl.DataFrame | None = None,
    extract: Extract | None = None,
    workers: int | None = None,
    progress: Progress = no_progress,
) -> Shared:
    """Name the identified cells, and give each run the peptides that the other runs identified.

    `extract` is called at most once. Without it only features are used.
    """
    if settings.method == "published":
        raise ValueError("the published method of transfer is in match.eipeptidi")
    extract, warnings = extract if settings.extract else None, []
    if extract is None and settings.extract_unidentified:
        warnings.append("transfer.extract_unidentified has no effect: no spectra are searched.")
        settings = settings.model_copy(update={"extract_unidentified": False})
    searches = {}
    if settings.method == "default" or settings.extract_unidentified:
        searches = search_features(
            features, tied, matched, settings, design, workers, lambda x: progress(SEARCH_SHARE * x)
        )
    parts, own = [pl.DataFrame(schema=CANDIDATES), *(found for _, found in searches.values())], None
    if extract:
        own, extracted = _from_spectra(tied, searches, runs, extract)
        parts += extracted
    candidates = pl.concat(parts).sort("run", "key", "window", "feature", "peak")

    named = _judge_pool(candidates.drop_nulls("peptide"), tied, settings)
    pools = [named]
    if settings.extract_unidentified:
        pools.append(_judge_pool(_unclaimed(candidates, named, matched), tied, settings))
    accepted = pl.concat(pool.candidates.filter("accepted") for pool in pools)
    results = assemble_results(tied, matched, runs, accepted, own)
    summary = summarise(results.summary, tied, pools, settings)
    warnings += warnings_of(summary, tied, matched, design, settings)
    transfers = _transfer_table(pools, results.quantities, matched)
    progress(1.0)
    return Shared(*results[:4], transfers, summary, warnings)


def _from_spectra(
    tied: Identified,
    searches: Mapping[str, tuple[Search, pl.DataFrame]],
    runs: Sequence[str],
    extract: Extract,
) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """The peaks of identified cells, and each run's candidates among the other peaks."""
    cells_of, requests = by_run(tied.cells), {}
    for run in sorted(runs):
        parts = [pl.DataFrame(schema=REQUESTS)]
        if run in cells_of:
            parts.append(own_requests(cells_of[run], tied.fits[run]))
        if run in searches:
            parts.append(requests_of(*searches[run]))
        if len(wanted := pl.concat(parts)):
            requests[run] = wanted
    own, candidates = [], []
    for run, peaks in sorted(extract(requests).items() if requests else ()):
        peaks = conform(peaks, EXTRACTED)
        if run in cells_of:
            own.append(own_peaks(cells_of[run], tied.fits[run], peaks))
            peaks = peaks.join(own[-1], on="peak", how="anti")
        if run in searches:
            candidates.append(
                extracted_candidates(searches[run][0], peaks.filter(pl.col("request") >= 0))
            )
    return pl.concat(own) if own else pl.DataFrame(), candidates


def _judge_pool(candidates: pl.DataFrame, tied: Identified, settings: TransferSettings) -> Pool:
    if candidates.is_empty():
        added = dict.fromkeys(
            ("peak_score", "score", "peak_errors", "transfer_q"), pl.lit(None, pl.Float64)
        )
        return Pool(candidates.with_columns(**added, accepted=False), settings.q_value, None, {})
    scores, scoring = score_peaks(candidates)
    checks = donor_checks(tied).rename({"run": "donor_run"})
    checks = candidates.select("donor_run", "peptide").join(
        checks, on="donor_run", how="left", maintain_order="left"
    )
    has_decoys, rated = (
        (checks[name] & checks["peptide"].is_not_null()).to_numpy()
        for name in ("decoys", "q_values")
    )
    verdict = judge(candidates.with_columns(peak_score=scores), settings.q_value, has_decoys, rated)
    return Pool(*verdict, scoring)


def _unclaimed(candidates: pl.DataFrame, named: Pool, matched: Matched) -> pl.DataFrame:
    """The candidates of unidentified ions, less the peaks and the ions that peptides have taken."""
    taken = named.candidates.filter("accepted")
    ions = matched.quantities.join(taken, on=["run", "feature"], how="semi")
    left = candidates.filter(pl.col("peptide").is_null())
    left = left.join(taken, on=["run", "peak"], how="anti", maintain_order="left")
    return left.join(ions, on="ion", how="anti", maintain_order="left")


def _transfer_table(pools: list[Pool], quantities: pl.DataFrame, matched: Matched) -> pl.DataFrame:
    kind = (
        pl.when(pl.col("window") == 0)
        .then(pl.when("decoy").then(pl.lit("decoy donor")).otherwise(pl.lit("target")))
        .otherwise(pl.when("decoy").then(pl.lit("decoy both")).otherwise(pl.lit("decoy peak")))
    )
    rows = quantities.drop_nulls("peptide").unique("ion").select(*ION, "ion", decoy=False)
    named = pools[0].candidates.drop("ion")
    parts = [named.join(rows, on=[*ION, "decoy"], how="left", maintain_order="left")]
    for pool in pools[1:]:
        rows = matched.quantities.select("run", "feature", former="ion")
        rows = rows.join(quantities, on=["run", "feature"]).select("former", "ion").unique("former")
        unnamed = pool.candidates.rename({"ion": "former"})
        parts.append(unnamed.join(rows, on="former", how="left", maintain_order="left"))
    table = pl.concat(parts, how="diagonal").with_columns(
        kind=kind,
        extracted=pl.col("feature").is_null(),
        log2_ratio=pl.col("log2_ratio").fill_nan(None),
    )
    return conform(table, TRANSFERS)
