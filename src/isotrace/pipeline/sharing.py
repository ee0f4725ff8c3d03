"""From features and identifications to named ions: tie, align and link, then transfer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from isotrace.core.progress import Progress, no_progress
from isotrace.core.settings import Settings
from isotrace.formats.design import plain_design
from isotrace.match.ions.linking import Matched, match_runs
from isotrace.match.names.identified import Identified, assign_identifications
from isotrace.match.names.transfer import Extract, Shared, share_identifications
from isotrace.match.published.eipeptidi import check_runs, share_as_published

TIED_SHARE, MATCHED_SHARE = 0.1, 0.5  # Of the work, when each is done.
DEFAULT_SETTINGS = Settings()


@dataclass(frozen=True, eq=False)
class Sharing:
    """The result of each stage."""

    tied: Identified
    matched: Matched
    shared: Shared
    long_tables: dict[str, pl.DataFrame]
    """`quantities`, `identifications`, `transfers`, and the method's own."""

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """Those, and the `matrix`."""
        return self.long_tables | {"matrix": self.shared.matrix}

    @property
    def summary(self) -> dict[str, Any]:
        """For the manifest."""
        return {
            "ties": self.tied.summary,
            "matching": self.matched.summary,
            "transfer": self.shared.summary,
        }

    @property
    def warnings(self) -> list[str]:
        return [*self.tied.warnings, *self.matched.warnings, *self.shared.warnings]


def check_sharing(runs: Sequence[str], settings: Settings) -> None:
    """Refuse, before any long work, settings that name unknown runs."""
    if settings.transfer.method == "published":
        check_runs(runs, settings.eipeptidi)


def idle_sharing_settings(settings: Settings) -> list[str]:
    """The names of settings that were changed, but that the chosen method does not use."""
    idle = {"eipeptidi": list(settings.eipeptidi.model_dump())}
    if settings.transfer.method == "published":
        idle = {"transfer": ["q_value", "extract_unidentified"]}
    given, usual = settings.model_dump(), DEFAULT_SETTINGS.model_dump()
    return [
        f"{section}.{name}"
        for section, names in idle.items()
        for name in names
        if given[section][name] != usual[section][name]
    ]


def share_between_runs(
    features: pl.DataFrame,
    identifications: pl.DataFrame,
    runs: Sequence[str],
    settings: Settings = DEFAULT_SETTINGS,
    design: pl.DataFrame | None = None,
    pairs: pl.DataFrame | None = None,
    extract: Extract | None = None,
    workers: int | None = None,
    progress: Progress = no_progress,
    *,
    match: Callable[[pl.DataFrame], Matched] | None = None,
) -> Sharing:
    """Name the features by the method of `settings.transfer`.

    `pairs` gives the published method its label states; that method never calls `extract`.
    `match` takes the place of `match_runs`, and is given the landmarks.
    """
    check_sharing(runs, settings)
    published = settings.transfer.method == "published"
    tied = assign_identifications(features, identifications, settings.transfer)
    progress(TIED_SHARE)
    if match:
        matched = match(tied.landmarks)
    else:
        matched = match_runs(
            features,
            runs,
            settings.match,
            landmarks=tied.landmarks,
            design=_apart(settings.eipeptidi.foreign if published else (), runs, design),
            fraction_reach=settings.transfer.fraction_reach,
            workers=workers,
            progress=_stretch(progress, TIED_SHARE, MATCHED_SHARE),
        )
    progress, own = _stretch(progress, MATCHED_SHARE, 1.0), {}
    shared: Shared
    if published:
        shared = share_as_published(
            features, tied, matched, runs, settings.eipeptidi, design, pairs, progress
        )
        own = shared.tables
    else:
        shared = share_identifications(
            features, tied, matched, runs, settings.transfer, design, extract, workers, progress
        )
    names = ("quantities", "identifications", "transfers")
    return Sharing(tied, matched, shared, {name: getattr(shared, name) for name in names} | own)


def _apart(
    foreign: Sequence[str], runs: Sequence[str], design: pl.DataFrame | None
) -> pl.DataFrame | None:
    """The design with each foreign run in a match group of its own."""
    if not foreign:
        return design
    group = pl.when(pl.col("run").is_in(list(foreign))).then(pl.format("foreign run {}", "run"))
    design = plain_design(runs) if design is None else design
    return design.with_columns(match_group=group.otherwise("match_group"))


def _stretch(progress: Progress, first: float, last: float) -> Progress:
    return lambda share: progress(first + share * (last - first))
