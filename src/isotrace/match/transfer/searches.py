"""Opening the search of every run that may receive, among the donors that the design allows."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from isotrace.core.progress import Progress
from isotrace.core.threads import map_in_threads
from isotrace.core.transfer_settings import TransferSettings
from isotrace.match.ions import Matched
from isotrace.match.neighbours import Place
from isotrace.match.transfer.candidates import Search, feature_candidates
from isotrace.match.transfer.donors import (
    expected_ions,
    identified_donors,
    unidentified_donors,
)
from isotrace.match.transfer.scales import RunScale, channel_numbers, run_scales
from isotrace.match.transfer.tables import by_run
from isotrace.match.transfer.tying import Tied
from isotrace.match.transfer.windows import open_windows

_FEATURE_COLUMNS = (
    *("run", "feature", "channel", "charge", "mz", "rt_s", "rt_start_s", "rt_end_s"),
    *("intensity", "fwhm_s", "score"),
)


def search_features(
    features: pl.DataFrame,
    tied: Tied,
    matched: Matched,
    settings: TransferSettings,
    design: pl.DataFrame | None,
    workers: int | None,
    progress: Progress,
) -> dict[str, tuple[Search, pl.DataFrame]]:
    """For each run that has donors: its search, and the candidates among its features."""
    features_of = by_run(features.select(_FEATURE_COLUMNS))
    scales = run_scales(features_of, tied.cells, matched, design)
    donors = identified_donors(tied, matched, scales)
    if settings.method == "off":
        donors = donors.clear()
    if settings.extract_unidentified:
        donors = pl.concat([donors, unidentified_donors(tied, matched, scales, len(tied.cells))])
    donors_of, matches_of = by_run(donors), by_run(tied.identifications)
    expected = _expectations(donors_of, scales, settings.fraction_reach)

    def search(run: str) -> tuple[Search, pl.DataFrame]:
        scale, own = scales[run], features_of[run].sort("feature")
        ions = expected[scale.reference, scale.place]
        matches = matches_of.get(run, tied.identifications.clear())
        present = _present(ions, donors_of.get(run, donors.clear()), matches)
        windows = open_windows(
            ions, channel_numbers(ions["channel"], matched), present.to_numpy(), scale
        )
        opened = Search(run, scale, windows, np.sort(own["intensity"].to_numpy()))
        free = own.join(
            matches.filter(~pl.col("decoy")), on="feature", how="anti", maintain_order="left"
        )
        return opened, feature_candidates(opened, free, channel_numbers(free["channel"], matched))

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
