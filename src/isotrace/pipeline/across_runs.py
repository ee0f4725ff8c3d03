"""From the features of all runs to ions, named where there are identifications, and to ratios."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import polars as pl

from isotrace.core.tables.ions import ALIGNMENT, IDENTIFICATIONS, MATRIX_LEADING
from isotrace.match.ions.linking import Matched, match_runs
from isotrace.match.pairs.ratios import tabulate_ratios
from isotrace.pipeline.batch import Batch
from isotrace.pipeline.findings import Findings
from isotrace.pipeline.identifications.filtering import Identifications
from isotrace.pipeline.identifications.times import settle_times
from isotrace.pipeline.maldi.series import match_series
from isotrace.pipeline.per_run import DETECT, PAIR
from isotrace.pipeline.request import Request
from isotrace.pipeline.run_tables import Stages
from isotrace.pipeline.sharing import share_between_runs
from isotrace.stats.samples import SparseMatrix
from isotrace.stats.wide import WideTable

CURVE_POINTS = 201


def gather(stages: Stages, stage: str, table: str) -> pl.DataFrame:
    return pl.concat([own[stage].tables[table] for own in stages.values()], rechunk=False)


def time_identifications(
    loaded: Identifications, request: Request, stages: Stages, findings: Findings
) -> Identifications:
    """The identifications with times in seconds, checked against the runs."""
    files = {run: None if request.maldi else path for run, path in request.paths.items()}
    settled = settle_times(loaded, files, _spans_s(stages), findings.tables["features"])
    findings.warn(settled.warnings)
    findings.summaries["identifications"] = settled.summary
    return settled


def make_ions(
    request: Request,
    batch: Batch,
    stages: Stages,
    identified: Identifications | None,
    workers: int | None,
    findings: Findings,
) -> None:
    """Adds `quantities`, a `matrix` with one column per run, and the tables of transfer."""
    settings, runs = request.settings, list(stages)
    own = {run: stages[run][DETECT].tables["features"] for run in runs}
    features = pl.concat(own.values(), rechunk=False)
    design = request.design.filter(pl.col("run").is_in(runs)) if request.design_file else None
    match = None
    if request.maldi:
        timed = all(own[DETECT].summary["timed"] for own in stages.values())
        match = partial(match_series, features, runs, settings, timed, workers, design=design)
    if identified is None and not settings.transfer.extract_unidentified:
        with findings.reporter.step("Aligning and linking") as progress:
            matched = (
                match()
                if match
                else match_runs(
                    features,
                    runs,
                    settings.match,
                    design=design,
                    fraction_reach=settings.transfer.fraction_reach,
                    workers=workers,
                    progress=progress,
                )
            )
        findings.tables["quantities"], ions = matched.quantities, matched.ions
        findings.summaries["matching"] = matched.summary
        findings.warn(matched.warnings)
    else:
        with findings.reporter.step("Aligning, linking and sharing identifications") as progress:
            sharing = share_between_runs(
                features,
                identified.table if identified else IDENTIFICATIONS.to_frame(),
                runs,
                settings,
                design,
                findings.tables.get("pairs"),
                None if request.maldi else partial(batch.extract, own),
                workers,
                progress,
                match=match,
            )
        matched, ions = sharing.matched, sharing.shared.ions
        findings.tables |= sharing.long_tables
        findings.summaries |= sharing.summary
        sizes = sharing.shared.quantities["ion"].unique_counts()
        counts = {"ions": len(sizes), "complete_ions": int((sizes == len(runs)).sum())}
        findings.summaries["matching"] = matched.summary | counts
        findings.warn(sharing.warnings)
    del own, features  # A cohort's are large, and must not be held beside what follows.
    values = SparseMatrix.of_quantities(findings.tables["quantities"], len(ions), runs)
    findings.tables["matrix"] = WideTable(ions, runs, values)
    if identified:
        dropped = identified.dropped.filter(~pl.col("decoy").fill_null(False)).drop("decoy", "file")
        both = [findings.tables["identifications"], dropped]
        findings.tables["identifications"] = pl.concat(both, how="diagonal")
    findings.tables["alignment"] = _curves(matched, _spans_s(stages))


def make_ratios(request: Request, stages: Stages, findings: Findings) -> None:
    """Adds the tables of a labelled experiment, with one column per run."""
    assert request.label
    pairs, quantities = findings.tables["pairs"], findings.tables["quantities"]
    with findings.reporter.step("Tabulating the ratios"):
        lone = gather(stages, PAIR, "lone")
        found = tabulate_ratios(
            pairs, quantities, ions_of(findings), request.label, list(stages), lone
        )
    findings.tables |= {"ratios": found.ratios, "pair_ratios": found.pair_ratios}
    if found.ratios_medium is not None:
        findings.tables["ratios_medium"] = found.ratios_medium
    if request.id_files:
        findings.tables["no_ratio"] = found.no_ratio
    findings.summaries["ratios"] = found.summary
    findings.warn(found.warnings)


def ions_of(findings: Findings) -> pl.DataFrame:
    """The leading columns of the matrix."""
    return findings.tables.held["matrix"].select(*MATRIX_LEADING)


def _spans_s(stages: Stages) -> dict[str, tuple[float, float]]:
    """The first and last time of each run that has any."""
    spans = {}
    for run, own in stages.items():
        detected = own[DETECT]
        if "fractions" in detected.tables:
            times = detected.tables["fractions"]["rt_s"].to_list()
        else:
            ends = ("first_rt_s", "last_rt_s")
            channels = detected.summary["channels"].values()
            times = [channel[end] for channel in channels for end in ends if end in channel]
        if times:
            spans[run] = min(times), max(times)
    return spans


def _curves(matched: Matched, spans_s: Mapping[str, tuple[float, float]]) -> pl.DataFrame:
    curves = [ALIGNMENT.to_frame()]
    for run, alignment in matched.alignments.items():
        rt_s = np.linspace(*spans_s[run], CURVE_POINTS)
        curves.append(pl.DataFrame({"run": run, "rt_s": rt_s, "common_rt_s": alignment.time(rt_s)}))
    return pl.concat(curves)
