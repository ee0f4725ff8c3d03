"""What is sought in each run: the peptides of its donors, and its own that have no feature."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from isotrace.core.progress import Progress
from isotrace.core.settings import TransferSettings
from isotrace.core.tables.features import REQUESTS
from isotrace.core.tables.ions import MEASURED
from isotrace.core.tables.pieces import by_run, conform
from isotrace.core.threads import map_in_threads
from isotrace.match.align.points import PPM
from isotrace.match.ions.linking import Matched
from isotrace.match.ions.neighbours import Place
from isotrace.match.names.calibration import RunScale, run_scales
from isotrace.match.names.candidates import Search, feature_candidates, open_windows
from isotrace.match.names.donors import expected_ions, identified_donors, unidentified_donors
from isotrace.match.names.identified import Identified, RunFit

Searches = Mapping[str, tuple[Search, pl.DataFrame]]
"""For each run that has donors: its search, and the candidates among its features."""

_FEATURE_COLUMNS = (
    *("run", "feature", "channel", "charge", "mz", "rt_s", "rt_start_s", "rt_end_s"),
    *("intensity", "fwhm_s", "score"),
)


def search_features(
    features: pl.DataFrame,
    identified: Identified,
    matched: Matched,
    settings: TransferSettings,
    design: pl.DataFrame | None,
    workers: int | None,
    progress: Progress,
) -> Searches:
    features_of = by_run(features.select(_FEATURE_COLUMNS))
    scales = run_scales(features_of, identified.cells, matched, design)
    donors = identified_donors(identified, matched, scales)
    if settings.method == "off":
        donors = donors.clear()
    if settings.extract_unidentified:
        donors = pl.concat(
            [donors, unidentified_donors(identified, matched, scales, len(identified.cells))]
        )
    donors_of, matches_of = by_run(donors), by_run(identified.identifications)
    expected = _expectations(donors_of, scales, settings.fraction_reach)

    def search(run: str) -> tuple[Search, pl.DataFrame]:
        scale, own = scales[run], features_of[run].sort("feature")
        ions = expected[scale.reference, scale.place]
        matches = matches_of.get(run, identified.identifications.clear())
        present = _present(ions, donors_of.get(run, donors.clear()), matches)
        windows = open_windows(
            ions, matched.scales.channel_numbers(ions["channel"]), present.to_numpy(), scale
        )
        opened = Search(run, scale, windows, np.sort(own["intensity"].to_numpy()))
        free = own.join(
            matches.filter(~pl.col("decoy")), on="feature", how="anti", maintain_order="left"
        )
        return opened, feature_candidates(
            opened, free, matched.scales.channel_numbers(free["channel"])
        )

    receiving = [run for run, scale in scales.items() if (scale.reference, scale.place) in expected]
    return dict(zip(receiving, map_in_threads(search, receiving, workers, progress), strict=True))


def _expectations(
    donors_of: Mapping[str, pl.DataFrame], scales: Mapping[str, RunScale], reach: int
) -> dict[tuple[str, Place], pl.DataFrame]:
    """Runs in one place of the design have the same donors, so each place is worked out once."""
    expected = {}
    for reference, place in {(scale.reference, scale.place) for scale in scales.values()}:
        allowed = [
            own
            for run, own in donors_of.items()
            if scales[run].reference == reference and scales[run].place.borders(place, reach)
        ]
        if allowed:
            expected[reference, place] = expected_ions(pl.concat(allowed))
    return expected


def _present(ions: pl.DataFrame, donated: pl.DataFrame, matches: pl.DataFrame) -> pl.Series:
    """The keys that a run has itself, and those that it identified on another peptide's feature."""
    lost = matches.filter(pl.col("cell").is_null(), pl.col("feature").is_not_null())
    kept = matches.drop_nulls("cell")
    names = ["peptide", "charge", "decoy"]
    lost = lost.join(kept, on=names, how="anti").with_columns(pl.col("charge").abs())
    return pl.concat([donated["key"], ions.join(lost, on=names, how="semi")["key"]])


# Quantities from the spectra for identifications that have no feature, or a misread one.


APEX_MARGINS = 2.0
LEAST_PROMINENCE = 0.3  # Less is a ripple on a tail or on background, whose area means nothing.


def own_requests(cells: pl.DataFrame, fit: RunFit) -> pl.DataFrame:
    """`REQUESTS` for one run's cells. They are numbered below zero, apart from any transfer's."""
    cells = cells.filter(~pl.col("decoy"), pl.col("isotope_error").ne_missing(0))
    mz, rt_s = cells["mz"].to_numpy(), cells["rt_s"].to_numpy()
    table = cells.with_columns(
        request=-1 - pl.col("cell"),
        mz=mz * np.exp(PPM * fit.calibration.ppm(mz, rt_s)),
        rt_start_s=rt_s - APEX_MARGINS * fit.margin_s,
        rt_end_s=rt_s + APEX_MARGINS * fit.margin_s,
        sigma_s=pl.lit(max(fit.margin_s, 1) / 2),
    )
    return conform(table, REQUESTS)


def own_peaks(cells: pl.DataFrame, fit: RunFit, peaks: pl.DataFrame) -> pl.DataFrame:
    """`cell`, `peak`, `misread` and the `MEASURED` columns. A peak goes to its best claim."""
    asked = own_requests(cells, fit).select(
        "request", cell=-1 - pl.col("request"), due_mz="mz", due_s="rt_s"
    )
    found = peaks.join(asked, on="request").join(
        cells.select("cell", "matches", "q_value"), on="cell"
    )
    found = found.filter(
        (pl.col("mz") / pl.col("due_mz")).log().abs() <= PPM * fit.tolerance_ppm,
        pl.col("due_s") >= pl.col("rt_start_s") - fit.margin_s / APEX_MARGINS,
        pl.col("due_s") <= pl.col("rt_end_s") + fit.margin_s / APEX_MARGINS,
        pl.col("prominence") >= LEAST_PROMINENCE,
    )
    ranked = found.sort(-pl.col("matches"), "q_value", "cell", nulls_last=True)
    return ranked.unique("peak", keep="first", maintain_order=True).select(
        "cell", "peak", "misread", *MEASURED
    )
