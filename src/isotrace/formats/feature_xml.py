"""The features of an OpenMS featureXML file, as a table of text."""

from contextlib import closing
from pathlib import Path

import polars as pl

from isotrace.core.progress import no_progress
from isotrace.formats.chunks import read_chunks
from isotrace.formats.scans import FormatError
from isotrace.formats.table_reader import Table
from isotrace.formats.table_sources import Origin
from isotrace.formats.text import faults_of
from isotrace.formats.xml_stream import Element, discard, local_name, root_name, stream_elements

_LEADING = ("feature", "mz", "charge", "rt_s", "rt_start_s", "rt_end_s", "intensity")
_DIMENSIONS = {"0": "rt_s", "1": "mz"}
_HEAD_BYTES = 1 << 16


def is_feature_xml(path: Path) -> bool:
    """Raises InputError for XML of another kind, other than a spreadsheet's or a web page's."""
    with (
        faults_of(path),
        closing(read_chunks(path, no_progress, chunk_bytes=_HEAD_BYTES)) as chunks,
    ):
        root = root_name(next(chunks, b""))
        if root in ("mzML", "indexedmzML", "mzXML"):
            raise FormatError(
                "it holds spectra, not features",
                "Give it with --spectra, beside a table of features such as isotrace detect writes",
            )
        if root == "consensusXML":
            raise FormatError(
                "a consensusXML file merges the features of several maps",
                "Give the featureXML files that it was made from",
            )
    return root == "featureMap"


def read_feature_xml(path: Path) -> Table:
    """User parameters become columns. Features within features are parts, and get no row."""
    rows = []
    with faults_of(path), closing(read_chunks(path, no_progress)) as chunks:
        for feature in stream_elements(chunks, ["feature"]):
            if local_name(feature.getparent().tag) == "featureList":
                rows.append(_row(feature))
                discard(feature)
    names = dict.fromkeys([*_LEADING, *(name for row in rows for name in row)])
    cells = [pl.Series(name, [row.get(name) for row in rows], pl.String) for name in names]
    return Table(path, pl.DataFrame(cells), Origin(typed=True))


def _row(feature: Element) -> dict[str, str | None]:
    row = {"feature": feature.get("id")}
    parameters, times = {}, []
    for child in feature.iterchildren("{*}*"):
        name, text = local_name(child.tag), (child.text or "").strip() or None
        if name == "position" and child.get("dim") in _DIMENSIONS:
            row[_DIMENSIONS[child.get("dim")]] = text
        elif name in ("intensity", "charge", "overallquality"):
            row[name] = text
        elif name == "convexhull":
            times += [point.get("x") for point in child.iter("{*}pt")]
            times += [old.text for old in child.iter("{*}hposition") if old.get("dim") == "0"]
        elif name.lower() == "userparam" and (key := child.get("name")):
            taken = key.lower() in _LEADING
            parameters[f"user_{key}" if taken else key] = child.get("value")
    if times:
        try:
            row |= {"rt_start_s": min(times, key=float), "rt_end_s": max(times, key=float)}
        except (TypeError, ValueError):
            raise FormatError(f"the hull of feature {row['feature']} has a damaged point") from None
    return parameters | row
