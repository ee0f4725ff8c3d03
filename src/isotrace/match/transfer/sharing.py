"""Sharing identifications between runs, with a q-value for every transferred cell."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from isotrace.core.progress import Progress, no_progress
from isotrace.core.transfer_settings import TransferSettings
from isotrace.match.ions import Matched
from isotrace.match.transfer.results import assemble_results
from isotrace.match.transfer.tables import TRANSFERS
from isotrace.match.transfer.tying import DEFAULTS, Tied

Extract = Callable[[Mapping[str, pl.DataFrame]], Mapping[str, pl.DataFrame]]
"""From each run's `REQUESTS` to its `EXTRACTED` peaks; see `detect.request_tables`."""


@dataclass(frozen=True, eq=False)
class Shared:
    """The ions of an experiment with their peptides, and how each cell came by its name."""

    quantities: pl.DataFrame
    matrix: pl.DataFrame
    identifications: pl.DataFrame
    """Each spectrum match with its `ion`, or the `reason` why it has no quantity."""
    transfers: pl.DataFrame
    """Every candidate that was scored, target or decoy."""
    summary: dict[str, Any]
    warnings: list[str]


def share_identifications(
    features: pl.DataFrame,
    tied: Tied,
    matched: Matched,
    runs: Sequence[str],
    settings: TransferSettings = DEFAULTS,
    design: pl.DataFrame | None = None,
    extract: Extract | None = None,
    workers: int | None = None,
    progress: Progress = no_progress,
) -> Shared:
    """Name the identified cells."""
    named = assemble_results(tied, matched, runs)
    progress(1.0)
    return Shared(*named[:3], pl.DataFrame(schema=TRANSFERS), named.summary, [])
