"""EIPeptiDi whole: calibrate each set of samples, hold the votes, and name the winners."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from isotrace.core.arrays import Floats
from isotrace.core.errors import InputError, some_of
from isotrace.core.outcome import Outcome
from isotrace.core.progress import Progress, no_progress
from isotrace.core.settings import EipeptidiSettings
from isotrace.core.tables.ions import ION
from isotrace.core.tables.pieces import by_run, conform
from isotrace.core.tables.published import VOTES
from isotrace.match.ions.neighbours import Place, places_of
from isotrace.match.names.identified import Identified
from isotrace.match.names.transfer import ASSIGNMENTS, Assignments
from isotrace.match.published import vote
from isotrace.match.published.calibration import Line, SampleSet, calibrate_samples
from isotrace.match.published.measures import list_measures
from isotrace.match.published.vote import GRID, grid_table, new_peptides

SLICE_TOLERANCES = 3.0


def check_runs(runs: Sequence[str], settings: EipeptidiSettings) -> None:
    """Settings name runs, and a slip should be found before any long work."""
    named = [("foreign", run) for run in settings.foreign] + [("reference", settings.reference)]
    for setting, run in named:
        if run and run not in runs:
            cause = f"'{run}' is none of the runs, which are {some_of(runs, 10)}"
            raise InputError(f"eipeptidi.{setting}", cause, "Give the name of a run")
    if settings.reference in settings.foreign or set(runs) <= set(settings.foreign):
        cause = "the reference run would be a foreign one"
        raise InputError("eipeptidi.foreign", cause, "Name only runs of an unrelated proteome")


def vote_as_published(
    features: pl.DataFrame,
    identified: Identified,
    runs: Sequence[str],
    settings: EipeptidiSettings,
    design: pl.DataFrame | None,
    pairs: pl.DataFrame | None,
    progress: Progress = no_progress,
) -> Outcome[Assignments]:
    """The winners of the paper's vote, and the method's own tables."""
    check_runs(runs, settings)
    election = _Election(features, identified, pairs, settings)
    comparable: dict[Place, list[str]] = {}
    for run, place in places_of([r for r in runs if r not in settings.foreign], design).items():
        comparable.setdefault(place, []).append(run)
    sets = []
    for own in comparable.values():
        found = election.found.filter(pl.col("run").is_in(own))
        sets.append(calibrate_samples(found, own, settings))
        election.hold(found, sets[-1])
        progress(len(sets) / (len(comparable) + 1))

    votes = pl.concat(election.votes).sort("run", maintain_order=True)
    winners = votes.filter(~pl.col("outcome").is_in([vote.AMBIGUOUS, vote.OUTVOTED]))
    winners = winners.with_columns(
        accepted=pl.col("outcome") == vote.TRANSFERRED,
        kind=pl.lit("target"),
        donors="votes",
        score="support",
    )
    tables = {"votes": votes, "ambiguous": votes.filter(pl.col("outcome") == vote.AMBIGUOUS)}
    tables |= {name: pl.concat(one.tables[name] for one in sets) for name in sets[0].tables}
    summary = _summarise(sets, tables["ambiguous"])
    warnings = [text for one in sets for text in one.warnings]
    if election.false_positives:
        tables["tolerance_grid"] = grid_table(election.gains, election.false_positives)
        summary |= election.at_own_tolerance()
    candidates = conform(winners, ASSIGNMENTS)
    return Outcome(Assignments("published", candidates, None, tables, summary), warnings=warnings)


class _Election:
    """The votes in all runs, and with foreign runs the counts of the grid."""

    def __init__(
        self,
        features: pl.DataFrame,
        identified: Identified,
        pairs: pl.DataFrame | None,
        settings: EipeptidiSettings,
    ) -> None:
        self.found, not_found = list_measures(features, identified, pairs)
        self._not_found, self._nothing = by_run(not_found), not_found.clear()
        self._cells = identified.cells.filter(~pl.col("decoy")).drop_nulls("feature")
        self._settings = settings
        self.votes = [pl.DataFrame(schema=VOTES)]
        self.gains: list[Floats] = []
        self.false_positives: list[Floats] = []

    def hold(self, found: pl.DataFrame, samples: SampleSet) -> None:
        settings, tolerance = self._settings, samples.tolerance
        if not samples.lines:
            return
        parts = [_calibrated(found.filter(run=run), line) for run, line in samples.lines.items()]
        donors = vote.Donors(pl.concat(parts), SLICE_TOLERANCES * tolerance.seconds)
        # Foreign runs share no landmarks, so their times stay as they are.
        for run, line in (samples.lines | dict.fromkeys(settings.foreign, Line())).items():
            measures = _calibrated(self._not_found.get(run, self._nothing), line)
            if settings.foreign:
                known = self.found.filter(run=run)["unlabelled"]
                counts = self.false_positives if run in settings.foreign else self.gains
                grid = [*GRID, tolerance]
                counts.append(new_peptides(measures, donors, known, grid, settings.support))
            if run not in settings.foreign:
                votes = vote.count_votes(donors.matches(measures, tolerance), settings.support)
                taken = self._cells.filter(run=run).select(ION)
                self.votes.append(conform(vote.outcomes(votes, measures, donors, taken), VOTES))

    def at_own_tolerance(self) -> dict[str, Any]:
        new, false = (float(np.mean(c, axis=0)[-1]) for c in (self.gains, self.false_positives))
        return {
            "new_peptides": round(new, 3),
            "false_positives": round(false, 3),
            "false_positive_rate": round(false / new, 5) if new else None,
        }


def _calibrated(measures: pl.DataFrame, line: Line) -> pl.DataFrame:
    start_s, end_s = (line.calibrate(measures[n].to_numpy()) for n in ("rt_start_s", "rt_end_s"))
    return measures.with_columns(start_s=start_s, end_s=end_s)


def _summarise(sets: list[SampleSet], ambiguous: pl.DataFrame) -> dict[str, Any]:
    described = [
        {
            "reference": one.reference,
            "calibrated_runs": list(one.lines),
            "landmarks": one.tables["landmarks"]["peptide"].n_unique(),
            "tolerance_ppm": round(one.tolerance.ppm, 3),
            "tolerance_s": round(one.tolerance.seconds, 3),
        }
        for one in sets
    ]
    return {
        "method": "published",
        "ambiguous": len(ambiguous.select("run", "feature").unique()),
        "sample_sets": described,
    }
