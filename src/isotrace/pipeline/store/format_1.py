"""The Study of a folder of format 1, which did not store it, worked out without any spectra.

The runs are aligned again, and the candidates are taken from the tables. Only a study that gives
the folder's own tables is trusted.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import polars as pl

from isotrace.chemistry.isotopes import FIRST_STEP
from isotrace.chemistry.labels import Label
from isotrace.core.errors import InputError
from isotrace.core.grouping import pairs_within
from isotrace.core.progress import Progress
from isotrace.core.tables.ions import CELL, IDENTIFICATIONS
from isotrace.core.tables.pairs import LONE, RATIO_OF
from isotrace.core.tables.pieces import conform, whole
from isotrace.detect.measure.extraction import MISREAD_FIT
from isotrace.formats.features.mapping import parse_mapping
from isotrace.formats.features.reading import read_measures
from isotrace.formats.results import Results, StoredTables
from isotrace.match.names.transfer import ASSIGNMENTS, OWN_PEAKS, Assignments
from isotrace.match.pairs.ratios import BY_PAIR
from isotrace.pipeline.given_tables import join_tables
from isotrace.pipeline.request import study_of_tables
from isotrace.pipeline.runner import advance
from isotrace.pipeline.store.locating import Locator
from isotrace.pipeline.study import Paired, SpectrumMatches, Study, Work

_COMPARED = ("quantities", "matrix", "ratios")
_ON_FEATURE = ["run", "feature"]


def recover_study(
    results: Results, tables: StoredTables, locator: Locator, progress: Progress
) -> Study:
    of_tables = results.command == "transfer"
    for study in _of_tables(results, tables, locator) if of_tables else [_of_runs(results, tables)]:
        study = advance(study, "assign", "align", Work(progress=progress))
        with suppress(ValueError):  # The stored transfers do not fit this study.
            if study.settings.transfer.method == "published":
                study = advance(study, "score", "score")
            elif study.has("identified"):
                study = replace(study, assignments=_assignments(study, results, tables))
            made = advance(study, "tabulate", "samples")
            names = [name for name in _COMPARED if name in tables]
            if all(n in made.tables and whole(made.tables[n]).equals(tables[n]) for n in names):
                return replace(study, ions=made.ions, summary=results.manifest, warnings=())
    raise InputError(
        locator.results,
        "its transfer cannot be repeated exactly; another version of isotrace may have made it",
        "Repeat the analysis, with the settings that you want",
    )


def _of_runs(results: Results, tables: StoredTables) -> Study:
    study = Study(
        results.settings,
        results.runs,
        results.design,
        planned=tables.get("design"),
        maldi=results.maldi,
        features=tables["features"],
        summary={"runs": results.records},
    )
    if "identifications" in results.manifest:
        # Those that a filter dropped follow the ones that were used.
        used = tables["identifications"].head(results.manifest["transfer"]["identifications"])
        used = conform(used, IDENTIFICATIONS).with_columns(decoy=False)
        study = replace(study, identifications=SpectrumMatches(used))
    if study.label and "pairs" in tables:
        lone = _lone_features(tables["pair_ratios"], study.label)
        study = replace(study, paired=Paired(tables["pairs"], lone))
    return study


def _of_tables(results: Results, tables: StoredTables, locator: Locator) -> Iterator[Study]:
    """How the columns of the input were read is not all on record, so there may be several."""
    inputs = [(locator.find(record), record) for record in results.manifest["inputs"]]
    # The identification files come first among these, then any design, then any file of columns.
    others = [path for path, record in inputs if "format" not in record]
    count = len(results.manifest.get("identifications", {}).get("files", ()))
    settings, latest_s = results.settings, tables["quantities"]["rt_s"].max()
    for time_unit, as_recorded in product((None, "min", "s"), (False, True)):
        with suppress(InputError):
            read = []
            for path, record in inputs:
                if "format" in record:
                    named = record["columns"].items() if as_recorded else ()
                    mapping = parse_mapping(map("=".join, named), None, time_unit)
                    read.append(read_measures(path, mapping, settings.ids))
            if join_tables(read)[0].peaks["rt_s"].max() != latest_s:
                continue
            for design in (*others[count:][:1], None):
                with suppress(InputError):
                    yield study_of_tables(read, others[:count], design, settings)


def _assignments(study: Study, results: Results, tables: StoredTables) -> Assignments:
    """The stored candidates, with their links and with the features that their peaks replace."""
    stored, linked = tables["quantities"], study.links.quantities
    links = stored.join(linked.select(*_ON_FEATURE, link="ion"), on=_ON_FEATURE)
    candidates = (
        tables["transfers"]
        .join(links.select("ion", "link").unique("ion"), "ion", "left", maintain_order="left")
        .with_columns(
            link=pl.when(pl.col("peptide").is_null()).then("link"),
            peak=pl.when("extracted").then(pl.struct("mz", "rt_s").rank("dense")),
        )
    )
    if study.given:  # The tables show its label states apart, and no stand-in for an intensity.
        own = linked.select(*_ON_FEATURE, "channel")
        candidates = candidates.drop("channel").join(
            own, _ON_FEATURE, "left", maintain_order="left"
        )
    gone = linked.join(stored, on=_ON_FEATURE, how="anti").select(_ON_FEATURE)
    misread = _misread(candidates, linked, results)
    # The results show which features gave way to a peak that was accepted.
    taken = misread.filter("accepted").join(gone, on=_ON_FEATURE, how="semi")
    by_row = pl.concat([taken, misread.filter(~pl.col("accepted"))]).group_by("row")
    candidates = candidates.with_row_index("row").join(
        by_row.agg(misread="feature"), on="row", how="left", maintain_order="left"
    )
    cells = study.identified.cells.filter(~pl.col("decoy")).select("cell", *CELL)
    own = stored.filter(source="identified", extracted=True).join(cells, on=CELL)
    others = gone.join(taken, on=_ON_FEATURE, how="anti").group_by("run").agg(misread="feature")
    own_peaks = pl.concat(conform(table, OWN_PEAKS) for table in (own, others))
    settings = study.settings.transfer
    searched = settings.extract and not (study.maldi or study.given)
    return Assignments(
        settings.method, conform(candidates, ASSIGNMENTS), own_peaks if searched else None
    )


def _misread(candidates: pl.DataFrame, features: pl.DataFrame, results: Results) -> pl.DataFrame:
    """The features that are a candidate's peak read from its second isotope, as in extraction."""
    peaks = candidates.with_row_index("row").filter(
        "extracted", pl.col("isotope_fit") >= MISREAD_FIT, kind="target"
    )
    found = [peaks.select("row", "accepted", *_ON_FEATURE).clear()]
    for (run, channel), own in peaks.partition_by("run", "channel", as_dict=True).items():
        ppm = results.records[str(run)]["channels"][channel]["tolerance_ppm"]
        read = features.filter(run=run, channel=channel)
        mz, own = (read["mz"] - FIRST_STEP / read["charge"]).to_numpy(), own.sort("mz")
        feature, peak = pairs_within(mz, mz * ppm / 1e6, own["mz"].to_numpy())
        read, own = read[feature], own[peak]
        same = read["rt_s"].is_between(own["rt_start_s"], own["rt_end_s"])
        same &= read["charge"] == own["charge"]
        found.append(own.select("row", "accepted").hstack(read.select(_ON_FEATURE)).filter(same))
    return pl.concat(found)


def _lone_features(pair_ratios: pl.DataFrame, label: Label) -> pl.DataFrame:
    """What the spectra allow beside unpaired features, as far as the results' bounds tell it."""
    rows = pair_ratios.filter(pl.col("basis") != BY_PAIR)
    if rows.is_empty():
        return LONE.to_frame()
    channels, each = label.channels, np.arange(len(rows))
    amounts = np.column_stack([rows[f"intensity_{name}"].to_numpy() for name in channels])
    lead = np.nanargmax(amounts, axis=1)
    share, limit = amounts / amounts[each, lead, None], np.full(amounts.shape, np.inf)
    for k, name in enumerate(channels[1:], 1):
        below, above = (rows[f"{RATIO_OF[name]}_{side}"].to_numpy() for side in ("below", "above"))
        limit[:, k] = np.fmin(limit[:, k], below * share[:, 0])
        limit[:, 0] = np.fmin(limit[:, 0], share[:, k] / above)
    shifts = len(label.shifts(int(rows["labels"].to_numpy().max())))
    features = np.column_stack([rows[f"feature_{name}"].fill_null(-1) for name in channels])
    limits = np.tile(limit.astype(np.float32), shifts * len(channels))
    known = pl.DataFrame({"run": rows["run"], "feature": features[each, lead], "limits": limits})
    return conform(known, LONE)
