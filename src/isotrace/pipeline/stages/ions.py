"""The stages from the features of all runs to ions, named where there are identifications."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from isotrace.core.outcome import Outcome
from isotrace.core.settings import TransferSettings
from isotrace.core.tables.ions import ALIGNMENT, IDENTIFICATIONS
from isotrace.core.tables.pieces import whole
from isotrace.detect.maldi.series.model import on_axis
from isotrace.match.ions.linking import Matched, match_runs
from isotrace.match.names.identified import Identified, assign_identifications
from isotrace.match.names.searches import Searches, search_features
from isotrace.match.names.transfer import Assignments, request_peaks, score_transfers
from isotrace.match.pairs.ratios import Ratios, tabulate_ratios, without_cut_pairs
from isotrace.match.published.eipeptidi import vote_as_published
from isotrace.match.published.gaps import match_by_gaps
from isotrace.match.tabulate import Ions, tabulate_named
from isotrace.pipeline.stages.features import spans_s
from isotrace.pipeline.study import Study, Work

CURVE_POINTS = 201


def assign(study: Study, work: Work) -> Outcome[Identified]:
    matches = study.identifications.used if study.identifications else IDENTIFICATIONS.to_frame()
    found = assign_identifications(whole(study.features), matches, study.settings.transfer)
    return Outcome(found, {"ties": found.summary}, found.warnings)


def link_runs(study: Study, work: Work) -> Outcome[Matched]:
    settings, design = study.settings, study.design
    if study.has("identified") and settings.transfer.method == "published":
        # Each foreign run gets a match group of its own.
        foreign = pl.col("run").is_in(list(settings.eipeptidi.foreign))
        group = pl.when(foreign).then(pl.format("foreign run {}", "run")).otherwise("match_group")
        design = design.with_columns(match_group=group)
    return _linked(_match(study, design, settings.transfer.fraction_reach, work))


def link_series(study: Study, work: Work) -> Outcome[Matched]:
    """The default aligns MALDI samples as it does runs. The paper takes their times as they are."""
    series = study.settings.series
    if study.settings.peaks.method == "published":
        timed = all(record["timed"] for record in study.summary["runs"].values())
        gaps = series.mass_gap_da, on_axis(series.match_s, timed)
        return _linked(match_by_gaps(whole(study.features), study.runs, *gaps))
    matched = _match(study, study.design, 1, work)
    if len({run["reference"] for run in matched.summary["runs"].values()} - {None}) < 2:
        return _linked(matched)
    remedy = (
        "See in fractions.tsv whether the standards were found and applied in each."
        if series.standards_mz
        else "Give masses that every spot holds with --standards, or recalibrate the spectra."
    )
    hint = f"MALDI samples also fail to link if their mass calibrations differ. {remedy}"
    return _linked(replace(matched, warnings=[*matched.warnings, hint]))


def search(study: Study, work: Work) -> Outcome[Searches]:
    settings, searches = _transfer_settings(study), None
    if settings.method == "default" or settings.extract_unidentified:
        given = whole(study.features), study.identified, study.links, settings, study.design
        searches = search_features(*given, work.workers, work.progress)
    idle = settings.extract_unidentified != study.settings.transfer.extract_unidentified
    warning = "transfer.extract_unidentified has no effect: no spectra are searched."
    return Outcome(searches or {}, warnings=[warning] * idle)


def request(study: Study, work: Work) -> Outcome[Mapping[str, pl.DataFrame]]:
    return Outcome(request_peaks(study.identified, study.searches, sorted(study.runs)))


def score(study: Study, work: Work) -> Outcome[Assignments]:
    extracted = None
    if study.has("extract"):
        extracted = {
            run: whole(own.tables["peaks"]) for run, own in study.by_run["extract"].items()
        }
    given = study.identified, study.links, study.searches, extracted
    return score_transfers(*given, _transfer_settings(study), study.design)


def vote(study: Study, work: Work) -> Outcome[Assignments]:
    given = whole(study.features), study.identified, study.runs, study.settings.eipeptidi
    pairs = study.paired.pairs if study.paired else None
    return vote_as_published(*given, study.design, pairs, work.progress)


def tabulate(study: Study, work: Work) -> Outcome[Ions]:
    links, seniority = study.links, study.seniority
    if not study.has("assignments"):
        return Outcome(Ions(links.ions, links.quantities, seniority), {"seniority": seniority})
    found = tabulate_named(study.identified, links, study.assignments, seniority)
    return replace(found, summary={"transfer": found.summary, "seniority": seniority})


def list_quantities(study: Study, work: Work) -> Outcome[None]:
    sizes = np.bincount(study.ions.quantities["ion"].to_numpy())
    counts = {"ions": len(sizes), "complete_ions": int((sizes == len(study.runs)).sum())}
    return Outcome(None, {"matching": counts}, tables=long_tables(study))


def long_tables(study: Study) -> dict[str, pl.DataFrame]:
    """`quantities`; and after transfer `identifications`, `transfers` and the method's own."""
    ions = study.ions
    if ions.identifications is None or ions.transfers is None:
        return {"quantities": study.quantities}
    dropped = study.identifications.dropped if study.identifications else None
    matches = [ions.identifications, *([] if dropped is None else [dropped])]
    return {
        "quantities": study.quantities,
        "identifications": pl.concat(matches, how="diagonal"),
        "transfers": ions.transfers,
        **study.assignments.tables,
    }


def list_time_curves(study: Study, work: Work) -> Outcome[None]:
    curves, spans = [ALIGNMENT.to_frame()], spans_s(study)
    for run, alignment in study.scales.alignments.items():
        rt_s = np.linspace(*spans[run], CURVE_POINTS)
        curves.append(pl.DataFrame({"run": run, "rt_s": rt_s, "common_rt_s": alignment.time(rt_s)}))
    return Outcome(None, tables={"alignment": pl.concat(curves)})


def list_ratios(study: Study, work: Work) -> Outcome[Ratios]:
    assert study.paired and study.label
    ions, (pairs, lone) = study.ions, study.paired
    found = tabulate_ratios(pairs, ions.quantities, ions.rows, study.label, study.runs, lone)
    if study.coverage:
        found = without_cut_pairs(found, study.quantities, study.label, study.runs)
    tables = {"pair_ratios": found.pair_ratios}
    if study.identifications:
        tables["no_ratio"] = found.no_ratio
    return Outcome(found, {"ratios": found.summary}, found.warnings, tables)


def _match(study: Study, design: pl.DataFrame, fraction_reach: int, work: Work) -> Matched:
    return match_runs(
        whole(study.features),
        study.runs,
        study.settings.match,
        landmarks=study.identified.landmarks if study.has("identified") else None,
        design=design,
        fraction_reach=fraction_reach,
        workers=work.workers,
        progress=work.progress,
    )


def _linked(matched: Matched) -> Outcome[Matched]:
    return Outcome(matched, {"matching": matched.summary}, matched.warnings)


def _transfer_settings(study: Study) -> TransferSettings:
    """Unidentified ions can be sought only in spectra."""
    settings = study.settings.transfer
    if study.extracts:
        return settings
    return settings.model_copy(update={"extract_unidentified": False})
