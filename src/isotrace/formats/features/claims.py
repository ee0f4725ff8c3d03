"""Feature tables of any tool: their cells as written, and what they claim of each feature."""

from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import polars as pl

from isotrace.chemistry.masses import PROTON
from isotrace.core.errors import FormatError, InputError
from isotrace.core.progress import no_progress
from isotrace.core.tables.features import CLAIMS
from isotrace.formats.atomic import write_whole
from isotrace.formats.chunks import faults_of, first_bytes, read_chunks
from isotrace.formats.spectra.registry import kind_of_content
from isotrace.formats.tables.cells import Origin
from isotrace.formats.tables.header import TIME_WORDS, timed_headings, usual_headings
from isotrace.formats.tables.reader import Table, read_table
from isotrace.formats.tables.writer import guarded
from isotrace.formats.xml_stream import Element, discard, local_name, root_name, stream_elements

_LEADING = ("feature", "mz", "charge", "rt_s", "rt_start_s", "rt_end_s", "intensity")
_DIMENSIONS = {"0": "rt_s", "1": "mz"}

TIMES = ("rt_s", "rt_start_s", "rt_end_s")
_TIME_WORDS: tuple[tuple[str, ...], ...] = (
    TIME_WORDS,
    ("rt start", "start rt", "rt min", "start time", "rt begin", "retention time start"),
    ("rt end", "end rt", "rt max", "end time", "rt stop", "retention time end"),
)
_INTENSITIES = ("intensitySum", "totalIntensity", *usual_headings("intensity"))
_MASSES = ("mass", "neutral mass", "monoisotopic mass")
_FAIMS = ("FAIMS", "FAIMS CV")
_NO_CHARGE = ("?", "-", "unknown", "none", "nd", "n.d.", "unassigned")
_CHARGE = r"^([-+]?)\s*(\d{1,4})(?:[.,]0*)?\s*([-+]?)$"
_HARMLESS = r"^[-+]?(?:[\d.,]+(?:[eE][-+]?\d+)?|[Ii]nf(?:inity)?)?$"
_SAME_MASS_DA = 0.25
_ROWS_PER_WRITE = 50_000


@dataclass(frozen=True, eq=False)
class FeatureTable:
    path: Path
    format: str
    cells: pl.DataFrame
    """All text, with decimal commas turned to points."""
    claims: pl.DataFrame
    """`CLAIMS`, and `faims_v`."""
    unitless: tuple[str, ...]
    """The time columns of `claims` that are as written, since nothing tells their unit."""
    warnings: tuple[str, ...]


def read_feature_table(path: str | PathLike[str], *, need_times: bool = False) -> FeatureTable:
    path = Path(path)
    if _is_feature_xml(path):
        table, kind = _read_feature_xml(path), _Format("featureXML", (), 1.0)
    else:
        table = read_table(path, ("mz", "charge", "mass", "rt_s"))
        kind = next(kind for kind in _FORMATS if all(map(table.find, kind.marks)))
    by_mass = None if table.find_usual("mz") else table.find(*_MASSES)
    mz = table.numbers(by_mass or table.need("m/z", *usual_headings("mz")))
    charge = _charges(table)
    columns = {
        "mz": mz / charge.abs() + PROTON * charge.sign() if by_mass else mz,
        "charge": charge,
    }
    for name, heading in (("run", table.find_usual("run")), ("channel", table.find("channel"))):
        if heading and (name == "run" or _names_channels(table.texts(heading))):
            columns[name] = table.texts(heading)
    for name, names in (("intensity", _INTENSITIES), ("faims_v", _FAIMS)):
        if heading := table.find(*names):
            columns[name] = table.numbers(heading)
    times, unitless = _times(table, kind)
    if need_times and "rt_s" not in times and len(times) < 2:
        table.need("rt_s")

    schema = pl.Schema({**CLAIMS, "faims_v": pl.Float64()})
    claims = pl.DataFrame(columns | times)
    claims = claims.with_columns(pl.lit(None).alias(n) for n in schema if n not in claims.columns)
    number = pl.col(pl.Float64)
    claims = claims.select(schema.names()).cast(schema)
    claims = claims.with_columns(pl.when(number.is_finite()).then(number))
    warnings = _check_masses(table, claims) if kind.name == "plain" and not by_mass else ()
    if kind.name == "MaxQuant":
        claims, warnings = _mend_maxquant(table, claims)
    return FeatureTable(path, kind.name, _with_points(table), claims, unitless, warnings)


def write_with_cells(table: pl.DataFrame, path: Path) -> None:
    """As `write_table`, but another tool's numbers and `+` marks stay as that tool wrote them."""
    columns = []
    for column in table.get_columns():
        name, values = guarded(pl.Series([column.name]))[0], column.alias("value")
        if values.dtype == pl.String:
            values = values.zip_with(
                values.str.contains(_HARMLESS).fill_null(True), guarded(values)
            )
        elif values.dtype == pl.Float64:
            values = values.round(6) if name.endswith(("mz", "mass")) else values.cast(pl.Float32)
        columns.append(values.alias(name))
    shown = pl.DataFrame(columns)
    with write_whole(path) as handle:
        for first in range(0, max(len(shown), 1), _ROWS_PER_WRITE):
            rows = shown.slice(first, _ROWS_PER_WRITE)
            handle.write(rows.write_csv(separator="\t", include_header=first == 0).encode())


def _charges(table: Table) -> pl.Series:
    """From `2`, `2+`, `+2` or `2.0`; null where it is unknown, which tools also write as 0."""
    heading = table.need(*usual_headings("charge"))
    texts = table.texts(heading).alias("").str.to_lowercase().str.replace("\u2212", "-")
    size = texts.str.extract(_CHARGE, 2).cast(pl.Int64)
    for row in (size.is_null() & ~texts.is_in(_NO_CHARGE)).arg_true().head(1):
        cause = f"{heading} '{texts[row][:60]}' is not a charge"
        raise table.fault(row, cause, "Give one whole number, or leave the cell empty")
    return (size * (1 - 2 * texts.str.contains("-").cast(pl.Int64))).replace(0, None)


def _check_masses(table: Table, claims: pl.DataFrame) -> tuple[str, ...]:
    """A mass that was edited on its own would otherwise pass for judged."""
    if not (heading := table.find(*_MASSES)):
        return ()
    try:
        stated = table.numbers(heading).alias("").fill_nan(None)
    except InputError:
        return ()  # It is text, and not needed.
    mz, charge = claims["mz"], claims["charge"].abs()
    # It may be the neutral mass of either polarity's ions, or MH+.
    implied = ((mz - PROTON) * charge, (mz + PROTON) * charge, (mz - PROTON) * charge + PROTON)
    apart = min(int(((stated - mass).abs() > _SAME_MASS_DA).sum()) for mass in implied)
    warning = (
        f"In {apart:,} of {len(mz):,} rows, {heading} does not follow from the m/z and charge. "
        f"Those two were judged, and {heading} was not."
    )
    return (warning,) * (apart > 0)


def _names_channels(texts: pl.Series) -> bool:
    """Other tools mean the state of a label by `channel`."""
    return bool(texts.alias("").str.contains("^(?:positive|negative)").all())


class _Format(NamedTuple):
    name: str
    marks: tuple[str, ...]
    """Headings that, together, only this tool writes."""
    unit_s: float | None


def _times(table: Table, kind: _Format) -> tuple[dict[str, pl.Series], tuple[str, ...]]:
    times, unitless = {}, []
    # `rt_min` is the start beside `rt_max`, and otherwise a time in minutes.
    bounded = table.find("rt max") is not None
    for name, usual in zip(TIMES, _TIME_WORDS, strict=True):
        words = tuple(word for word in usual if bounded or word != "rt min")
        units = {h: s for h, s in timed_headings(words).items() if not bounded or h != "rt_min"}
        if stated := next((heading for heading in units if table.find(heading)), None):
            times[name] = table.numbers(table.need(stated)).alias("") * units[stated]
        elif heading := table.find(*words):
            times[name] = table.numbers(heading).alias("") * (kind.unit_s or 1.0)
            unitless += [name] * (kind.unit_s is None)
    return times, tuple(unitless)


def _mend_maxquant(table: Table, claims: pl.DataFrame) -> tuple[pl.DataFrame, tuple[str, ...]]:
    """Bounds are given on the aligned time axis only, and a multiplet's m/z is its light one's."""
    aligned = [table.find(f"Calibrated retention time {end}") for end in ("", "start", "finish")]
    if all(aligned):
        apex, start, end = (60 * table.numbers(heading or "").fill_nan(None) for heading in aligned)
        own = claims["rt_s"] - apex
        claims = claims.with_columns(rt_start_s=own + start, rt_end_s=own + end)
    if not (light := table.find("Intensity L")):
        return claims, ()
    heavy_only = ((table.numbers(light) == 0) & (claims["intensity"] > 0)).fill_null(False)
    claims = claims.with_columns(pl.when(~heavy_only).then(pl.col(*TIMES)))
    warning = (
        f"MaxQuant gives the light form's m/z, but {heavy_only.sum():,} rows have no light signal. "
        "They count as having no time, so that they are not sought in spectra."
    )
    return claims, (warning,) * heavy_only.any()


def _with_points(table: Table) -> pl.DataFrame:
    """The columns that we add have decimal points, and one table should not mix the two marks."""
    if not any(
        _has_commas(table, heading) for heading in (table.find_usual("mz"), table.find("mass"))
    ):
        return table.cells
    columns = table.cells.get_columns()
    for index, column in enumerate(columns):
        if _has_commas(table, column.name):
            try:
                columns[index] = (
                    table.numbers(column.name).alias("").cast(pl.String).alias(column.name)
                )
            except InputError:
                continue  # It is text.
    return pl.DataFrame(columns)


def _has_commas(table: Table, heading: str | None) -> bool:
    return bool(heading and table.cells.get_column(heading).alias("").str.contains(",").any())


def _is_feature_xml(path: Path) -> bool:
    """Raises InputError for XML of another kind, other than a spreadsheet's or a web page's."""
    with faults_of(path):
        root = root_name(head := first_bytes(path))
        if root and kind_of_content(head):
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


def _read_feature_xml(path: Path) -> Table:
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


_FORMATS = (
    _Format("isotrace", ("feature", "rt_s", "q_value", "channel"), 1.0),
    _Format("msInspect", ("scan", "time", "scanFirst", "scanLast"), 1.0),
    _Format("Dinosaur", ("rtApex", "mostAbundantMz"), 60.0),
    # biosaur2 passes on whichever unit the spectrum file has.
    _Format("biosaur2", ("rtApex", "massCalib", "nIsotopes"), None),
    _Format("MaxQuant", ("Raw file", "m/z", "Retention time", "Retention length"), 60.0),
    _Format("plain", (), None),
)
