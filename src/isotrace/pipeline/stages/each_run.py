"""The stages on one run or MALDI sample."""

from isotrace.core.outcome import Outcome
from isotrace.core.progress import Reporter
from isotrace.core.tables.features import QUALITY
from isotrace.detect.maldi.series.features import SeriesFeatures
from isotrace.detect.measure.extraction import extract_requested
from isotrace.formats.results import SERIES_TABLES
from isotrace.pipeline.lcms.detection import Overview, detect_prepared
from isotrace.pipeline.lcms.pairs import pair_prepared
from isotrace.pipeline.maldi.peaks import PeaksOrProblem, find_outcomes
from isotrace.pipeline.maldi.series import SeriesPlan, detect_series
from isotrace.pipeline.quality import judge_run, judge_series
from isotrace.pipeline.recorded import recorded_in_run, recorded_in_series
from isotrace.pipeline.store.kept_peaks import PeakTask
from isotrace.pipeline.visit import Visit


def pick_peaks(task: PeakTask, workers: int | None, reporter: Reporter) -> list[PeaksOrProblem]:
    count = len(task.sources)
    spectra = f"{count:,} spectra" if count > 1 else task.sources[0].name
    with reporter.step(f"Finding peaks in {spectra} of {task.sample}") as progress:
        return find_outcomes(task.sources, task.settings, workers, progress)


def detect_in_series(visit: Visit, reporter: Reporter) -> Outcome[None]:
    assert isinstance(visit.source, SeriesPlan)
    series, record = detect_series(visit.source, visit.settings, visit.workers, reporter)
    mz = record["spectra"]["median_mz_range"]
    record["recorded"] = recorded_in_series(series.fractions, series.features, mz)
    others = zip(SERIES_TABLES, (series.fractions, series.peaks, series.discarded), strict=True)
    return Outcome(None, record, tables={"features": series.features, **dict(others)})


def detect_in_run(visit: Visit, reporter: Reporter) -> Outcome[None]:
    overview = Overview(visit.name)
    found = detect_prepared(visit.prepared(overview), visit.settings, visit.workers, reporter)
    record = {"features": len(found.features), "channels": found.summary}
    record["recorded"] = recorded_in_run(visit.prepared())
    return Outcome(None, record, tables={"features": found.features, **overview.tables})


def judge_features(visit: Visit, reporter: Reporter) -> Outcome[None]:
    detected, source = visit.needed["detect"], visit.source
    features, how = detected["features"], (visit.needed["reference"], visit.settings, visit.workers)
    ready = None if isinstance(source, SeriesPlan) else visit.prepared()
    with reporter.step(f"Judging the features of {visit.name}"):
        if isinstance(source, SeriesPlan):
            fractions, peaks, discarded = (detected[name] for name in SERIES_TABLES)
            series = SeriesFeatures(features, discarded, fractions, peaks, {}, [])
            found = judge_series(series, source, *how)
        else:
            found = judge_run(features, ready, *how)
    warnings = [f"{visit.name}: {warning}" for warning in found.warnings]
    verdicts = found.table.select(QUALITY.names())
    return Outcome(None, {"quality": found.summary}, warnings, {"verdicts": verdicts})


def find_pairs(visit: Visit, reporter: Reporter) -> Outcome[None]:
    features = visit.needed["detect"]["features"]
    found = pair_prepared(features, visit.prepared(), visit.settings, visit.workers, reporter)
    tables = {"pairs": found.pairs, "lone": found.lone}
    return Outcome(None, {"pairs": found.summary}, tables=tables)


def extract(visit: Visit, reporter: Reporter) -> Outcome[None]:
    """Search the spectra for the ions that transfer asks about."""
    ready, features = visit.prepared(), visit.needed["detect"]["features"]
    with reporter.step(f"Extracting ions from {visit.name}"):
        peaks = extract_requested(ready, visit.needed["requests"], features, visit.workers)
    return Outcome(None, tables={"peaks": peaks})
