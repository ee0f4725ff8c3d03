"""What transfer started from, recovered for a finished analysis without reading any spectra."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from isotrace.chemistry.labels import Label, parse_label
from isotrace.core.arrays import Floats
from isotrace.core.errors import InputError
from isotrace.core.tables.ions import IDENTIFICATIONS
from isotrace.core.tables.pairs import LONE, RATIO_OF
from isotrace.core.tables.pieces import conform
from isotrace.formats.features.mapping import parse_mapping
from isotrace.formats.features.reading import read_measures
from isotrace.match.ions.linking import Matched
from isotrace.match.pairs.ratios import BY_PAIR, tabulate_ratios
from isotrace.pipeline import transfer_inputs, transfer_tables
from isotrace.pipeline.maldi.series import match_series
from isotrace.stats.samples import combine_runs, sample_names, with_samples
from isotrace.stats.wide import mark_transfers
from isotrace.viewer.folder import Folder
from isotrace.viewer.locating import Locator

Tables = dict[str, pl.DataFrame]
_BY_SAMPLE = {"matrix": None, "ratios": "ratio", "ratios_medium": "ratio_medium"}


@dataclass(frozen=True, eq=False)
class Basis:
    features: pl.DataFrame
    identifications: pl.DataFrame
    runs: list[str]
    design: pl.DataFrame | None
    pairs: pl.DataFrame | None
    match: Callable[[pl.DataFrame], Matched] | None
    finish: Callable[[Tables, Matched], Tables]
    """From the tables of transfer to those of a result folder."""


def possible_bases(folder: Folder, locator: Locator) -> Iterator[Basis]:
    """How the columns of tables were read is not all on record, so there may be several."""
    if not folder.of_tables:
        yield _of_runs(folder)
        return
    inputs = [(locator.find(record), record) for record in folder.manifest["inputs"]]
    for time_unit in (None, "min", "s"):
        for as_recorded in (False, True):
            with suppress(InputError):
                tables = []
                for path, record in inputs:
                    if "format" in record:
                        named = record["columns"].items() if as_recorded else ()
                        mapping = parse_mapping(map("=".join, named), None, time_unit)
                        tables.append(read_measures(path, mapping, folder.settings.ids))
                others = [path for path, record in inputs if "format" not in record]
                yield from _of_tables(folder, transfer_inputs.join_tables(tables), others)


def _of_runs(folder: Folder) -> Basis:
    features, design = (
        folder.scan("features").collect(),
        folder.design if folder.has("design") else None,
    )
    # Those that a filter dropped follow the ones that were used.
    used = folder.scan("identifications").head(folder.manifest["transfer"]["identifications"])
    identifications = conform(used.collect(), IDENTIFICATIONS).with_columns(decoy=False)
    pairs = folder.scan("pairs").collect() if folder.has("pairs") else None
    match = None
    if folder.maldi:
        match = partial(
            match_series, features, folder.runs, folder.settings, folder.timed, None, design=design
        )

    def finish(tables: Tables, matched: Matched) -> Tables:
        made = dict(tables)
        if pairs is not None and (label := _label(folder)):
            ions, lone = (made["quantities"], made["matrix"]), _lone_features(folder, label)
            found = tabulate_ratios(pairs, *ions, label, folder.runs, lone)
            made |= {"ratios": found.ratios, "pair_ratios": found.pair_ratios}
            made |= {} if found.ratios_medium is None else {"ratios_medium": found.ratios_medium}
        for name, ratio in _BY_SAMPLE.items():
            if name in made:
                leading, values = _by_sample(made[name], folder.runs, design, bool(ratio))
                if ratio:
                    cells = made["pair_ratios"].drop_nulls(["peptide", ratio])
                    leading = mark_transfers(leading, cells, folder.design)
                made[name] = with_samples(leading, sample_names(folder.design), values)
        return made

    return Basis(features, identifications, folder.runs, design, pairs, match, finish)


def _of_tables(
    folder: Folder, measured: transfer_inputs.Measured, others: list[Path]
) -> Iterator[Basis]:
    """`others` are the identification files, then any design, then any file of columns."""
    settings, named = folder.settings, measured.identifications
    count = len(folder.manifest.get("identifications", {}).get("files", ()))
    if count:
        further = transfer_inputs.further_identifications(others[:count], measured, settings)
        named = pl.concat([named, further.table], how="diagonal")

    def finish(design: pl.DataFrame, tables: Tables, matched: Matched) -> Tables:
        made, _ = transfer_tables.result_tables(tables, measured, design, _label(folder))
        return made | {"quantities": transfer_tables.with_common_time(made["quantities"], matched)}

    for design_file in (*others[count:][:1], None):
        with suppress(InputError):
            design, _ = transfer_inputs.settle_design(design_file, measured, settings)
            yield Basis(
                measured.features,
                named,
                measured.runs,
                design,
                measured.pairs,
                None,
                partial(finish, design),
            )


def _label(folder: Folder) -> Label | None:
    return parse_label(folder.settings.pairs.label) if folder.settings.pairs.label else None


def _by_sample(
    table: pl.DataFrame, runs: list[str], design: pl.DataFrame | None, ratios: bool
) -> tuple[pl.DataFrame, Floats]:
    values = np.array([table.get_column(run).to_numpy() for run in runs]).T
    if design is not None:
        values = combine_runs(values, runs, design, ratios=ratios)
    return table[:, : -len(runs)], values


def _lone_features(folder: Folder, label: Label) -> pl.DataFrame:
    """What the spectra allow beside unpaired features, as far as the results' bounds tell it."""
    rows = folder.scan("pair_ratios").filter(pl.col("basis") != BY_PAIR).collect()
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
