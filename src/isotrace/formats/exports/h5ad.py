"""AnnData's file format: runs as observations, ions as variables. Times are seconds.

It is written with h5py, run by run, so that a cohort's dense matrices never are in memory.
"""

import io
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from isotrace.formats.atomic import write_whole
from isotrace.formats.exports.experiment import WHOLE_INTENSITY, Experiment

SOURCES = ("missing", "unidentified", "identified", "transferred")
"""What the codes of the layer `source` stand for."""
LABELS = ("none", "light", "medium", "heavy")

Node = Any
_VERSIONS = {"anndata": "0.1.0", "dict": "0.1.0"}
_USUAL_VERSION = "0.2.0"
_CHUNK_IONS = 1 << 16


def write_h5ad(experiment: Experiment, path: Path) -> None:
    h5py = import_module("h5py")
    channels = experiment.cells.unique("ion", keep="first").select("ion", "channel")
    ions = experiment.ions.join(channels, on="ion", how="left").sort("ion")
    time = "rt_s" if experiment.timed else "fraction"
    packed = io.BytesIO()  # HDF5 reads what it has written, which the draft file does not allow
    with h5py.File(packed, "w") as file:
        _marked(file, "anndata")
        _write_frame(file, "obs", experiment.design)
        _write_frame(file, "var", ions.rename({"rt_s": time}).cast({"ion": pl.String}))
        _write_cells(file, experiment, ions["ion"].to_numpy(), time)
        for name in ("obsm", "varm", "obsp", "varp"):
            _marked(file.create_group(name), "dict")
        notes = _marked(file.create_group("uns"), "dict")
        _write_texts(notes, "source_codes", list(SOURCES))
        if experiment.pairs is not None:
            _write_texts(notes, "label_codes", list(LABELS))
        _marked(notes.create_dataset("isotrace_version", data=experiment.version), "string")
    with write_whole(path) as handle:
        handle.write(packed.getbuffer())


def _write_cells(file: Node, experiment: Experiment, ions: Any, time: str) -> None:
    _marked(file.create_group("layers"), "dict")
    layers = {
        "X": WHOLE_INTENSITY.cast(pl.Float32),
        "layers/source": _coded("source", SOURCES),
        "layers/extracted": pl.col("extracted"),
        "layers/transfer_q": pl.col("transfer_q").cast(pl.Float32),
        f"layers/{time}": pl.col("rt_s").cast(pl.Float32),
    }
    if experiment.pairs is not None:
        layers["layers/label"] = _coded("label", LABELS)
        layers["layers/ratio"] = pl.col("ratio").cast(pl.Float32)
    cells = experiment.cells.select("map", "ion", **layers)
    runs = cells.partition_by("map", as_dict=True)
    for name in layers:
        kind = cells[name].drop_nulls().to_numpy().dtype
        empty = np.nan if kind.kind == "f" else 0
        shape, chunks = (len(experiment.runs), len(ions)), (1, min(len(ions), _CHUNK_IONS))
        matrix = file.create_dataset(name, shape, kind, chunks=chunks, compression="gzip")
        for run in range(len(experiment.runs)):
            own, row = (
                runs.get((run,), cells.clear()).drop_nulls(name),
                np.full(len(ions), empty, kind),
            )
            row[np.searchsorted(ions, own["ion"].to_numpy())] = own[name].to_numpy()
            matrix[run] = row
        _marked(matrix, "array")


def _coded(name: str, meanings: tuple[str, ...]) -> pl.Expr:
    return pl.col(name).replace_strict(meanings, range(len(meanings)), return_dtype=pl.Int8)


def _write_frame(file: Node, name: str, table: pl.DataFrame) -> None:
    """The first column is the index. Other text is categorical, which allows for empty cells."""
    index, *columns = table.get_columns()
    columns = [column for column in columns if column.count() or name == "var"]
    group = _marked(file.create_group(name), "dataframe")
    group.attrs["_index"] = index.name
    group.attrs["column-order"] = [column.name for column in columns]
    _write_texts(group, index.name, index.to_list())
    for column in columns:
        if column.dtype != pl.String:
            _marked(group.create_dataset(column.name, data=column.to_numpy()), "array")
            continue
        categorical = _marked(group.create_group(column.name), "categorical")
        categorical.attrs["ordered"] = False
        _write_texts(categorical, "categories", column.drop_nulls().unique().sort().to_list())
        codes = (column.rank("dense").cast(pl.Int32) - 1).fill_null(-1)
        _marked(categorical.create_dataset("codes", data=codes.to_numpy()), "array")


def _write_texts(group: Node, name: str, texts: list[str]) -> None:
    kind = import_module("h5py").string_dtype()
    _marked(group.create_dataset(name, data=np.array(texts, object), dtype=kind), "string-array")


def _marked(node: Node, encoding: str) -> Node:
    node.attrs["encoding-type"] = encoding
    node.attrs["encoding-version"] = _VERSIONS.get(encoding, _USUAL_VERSION)
    return node
