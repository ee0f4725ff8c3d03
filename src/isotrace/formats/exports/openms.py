"""OpenMS's featureXML 1.9 and consensusXML 1.7. Times are seconds."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import polars as pl

from isotrace.chemistry.isotopes import isotope_offsets
from isotrace.formats.atomic import write_whole
from isotrace.formats.exports.experiment import (
    MARKS,
    PAIR_MARKS,
    Experiment,
    accessions,
    faims_voltage,
    signed_charge,
)
from isotrace.formats.exports.notation import openms_sequence

Row = Mapping[str, Any]

HULL_PPM = 5.0
"""Half the height of the box that is drawn around an isotope."""
# The schemas demand a date, and the true one would make equal results differ.
_NO_DATE = "1970-01-01T00:00:00"
_IDS_PER_RUN, _FIRST_EXTRACTED_ID = 10**10, 5 * 10**9
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_TYPES = {bool: "int", int: "int", float: "float", str: "string"}
_OFFSETS = isotope_offsets(64).tolist()


def write_feature_xml(experiment: Experiment, run: str, path: Path) -> None:
    signals = _with_ids(experiment.signals(run).with_columns(map=list(experiment.runs).index(run)))
    proteins = _protein_ids(signals)
    features = (_feature(row, proteins) for row in signals.iter_rows(named=True))
    _write(
        path,
        ['<featureMap version="1.9">\n', _params({"spectra_data": [_location(experiment, run)]})],
        _origin(experiment, "Quantitation", [run], signals, proteins),
        [f'<featureList count="{len(signals)}">\n'],
        features,
        ["</featureList>\n</featureMap>\n"],
    )


def write_consensus_xml(experiment: Experiment, path: Path) -> None:
    cells = _with_ids(experiment.cells)
    proteins = _protein_ids(cells)
    centres = {row["ion"]: row for row in experiment.ions.iter_rows(named=True)}
    elements = (
        _consensus(centres[ion], list(members), proteins)
        for ion, members in groupby(cells.iter_rows(named=True), itemgetter("ion"))
    )
    _write(
        path,
        # Each label is an ion of its own and each map a whole run, as in label-free data.
        ['<consensusXML version="1.7" experiment_type="label-free">\n'],
        _origin(experiment, "Feature grouping", experiment.runs, cells, proteins),
        _maps(experiment),
        ["<consensusElementList>\n"],
        elements,
        ["</consensusElementList>\n</consensusXML>\n"],
    )


def _write(path: Path, *parts: Iterable[str]) -> None:
    with write_whole(path) as handle:
        handle.write(b'<?xml version="1.0" encoding="UTF-8"?>\n')
        for part in parts:
            # OpenMS takes the bytes of some texts for ASCII, whatever is declared.
            handle.writelines(text.encode("ascii", "xmlcharrefreplace") for text in part)


def _with_ids(cells: pl.DataFrame) -> pl.DataFrame:
    """The same `id` in both formats. A cell without a feature of its own goes by its ion."""
    own = pl.col("feature").is_not_null() & pl.struct("map", "feature").is_first_distinct()
    number = pl.when(own).then("feature").otherwise(pl.col("ion") + _FIRST_EXTRACTED_ID)
    return cells.with_columns(id=(pl.col("map").cast(pl.Int64) + 1) * _IDS_PER_RUN + number)


def _protein_ids(cells: pl.DataFrame) -> dict[str, str]:
    lists = cells.drop_nulls("peptide")["protein"].unique()
    names = sorted({name for listed in lists for name in accessions(listed)})
    return {name: f"PH_{number}" for number, name in enumerate(names)}


def _location(experiment: Experiment, run: str) -> str:
    """As a URI, since a comma would end an item of a list."""
    return experiment.runs[run].pure.as_uri()


def _origin(
    experiment: Experiment,
    action: str,
    runs: Iterable[str],
    cells: pl.DataFrame,
    proteins: Mapping[str, str],
) -> Iterator[str]:
    version = _quoted(experiment.version)
    yield (
        f'<dataProcessing completion_time="{_NO_DATE}">'
        f'<software name="isotrace" version={version}/>'
        f'<processingAction name="{action}"/></dataProcessing>\n'
    )
    if not cells["peptide"].count():
        return
    yield (
        f'<IdentificationRun id="PI_0" date="{_NO_DATE}" search_engine="isotrace" '
        f"search_engine_version={version}>\n"
        '<SearchParameters db="" db_version="" mass_type="monoisotopic" charges="" '
        'precursor_peak_tolerance="0" peak_mass_tolerance="0"/>\n'
        '<ProteinIdentification score_type="" higher_score_better="true">\n'
    )
    for name, reference in proteins.items():
        yield f'<ProteinHit id="{reference}" accession={_quoted(name)} score="0"/>\n'
    yield _params({"spectra_data": [_location(experiment, run) for run in runs]})
    yield "</ProteinIdentification>\n</IdentificationRun>\n"


def _maps(experiment: Experiment) -> Iterator[str]:
    yield f'<mapList count="{len(experiment.runs)}">\n'
    for number, row in enumerate(experiment.design.iter_rows(named=True)):
        run = row["run"]
        yield (
            f'<map id="{number}" name={_quoted(experiment.runs[run].path)} label="label-free" '
            f'size="{len(experiment.signals(run))}">\n{_params(row)}</map>\n'
        )
    yield "</mapList>\n"


def _feature(row: Row, proteins: Mapping[str, str]) -> str:
    quality = 0.0 if row["q_value"] is None else 1 - row["q_value"]
    notes = {name: row.get(name) for name in ("ion", "q_value", "channel", *MARKS)}
    notes |= {f"isotrace_{name}": row.get(name) for name in PAIR_MARKS}
    notes |= {"FWHM": row["fwhm_s"], "FAIMS_CV": faims_voltage(row["channel"])}
    return (
        f'<feature id="f_{row["id"]}">\n<position dim="0">{row["rt_s"]:.3f}</position>'
        f'<position dim="1">{row["mz"]:.6f}</position><intensity>{row["intensity"]:.7g}</intensity>'
        f"<overallquality>{quality:.6g}</overallquality>"
        f"<charge>{signed_charge(row['charge'], row['channel'])}</charge>\n"
        f"{''.join(_hulls(row))}{_identification(row, proteins, {})}{_params(notes)}</feature>\n"
    )


def _hulls(row: Row) -> Iterator[str]:
    start, end = f"{row['rt_start_s']:.3f}", f"{row['rt_end_s']:.3f}"
    for number, offset in enumerate(_OFFSETS[: row["isotopes"] or 1]):
        mz = row["mz"] + offset / row["charge"]
        low, high = (f"{mz * (1 + side * HULL_PPM * 1e-6):.5f}" for side in (-1, 1))
        yield (
            f'<convexhull nr="{number}"><pt x="{start}" y="{low}"/><pt x="{end}" y="{low}"/>'
            f'<pt x="{end}" y="{high}"/><pt x="{start}" y="{high}"/></convexhull>\n'
        )


def _consensus(centre: Row, members: list[Row], proteins: Mapping[str, str]) -> str:
    channel = members[0]["channel"]
    charge = signed_charge(centre["charge"], channel)
    mean = math.fsum(row["intensity"] for row in members) / len(members)
    elements = "".join(
        f'<element map="{row["map"]}" id="{row["id"]}" rt="{row["rt_s"]:.3f}" mz="{row["mz"]:.6f}" '
        f'it="{row["intensity"]:.7g}" charge="{charge}"/>\n'
        for row in members
    )
    # OpenMS finds the run of an identification by `id_merge_index`, its place in `spectra_data`.
    named = "".join(
        _identification(row, proteins, dict.fromkeys(("map_index", "id_merge_index"), row["map"]))
        for row in members
    )
    # An element can hold no parameter, so these are lists in the order of the elements.
    notes: dict[str, Any] = {name: [row[name] for row in members] for name in MARKS[:2]}
    notes["transfer_q"] = [_or_nan(row["transfer_q"]) for row in members]
    if "label" in members[0]:
        notes["isotrace_label"] = [row["label"] or "none" for row in members]
        notes["isotrace_ratio"] = [_or_nan(row["ratio"]) for row in members]
    notes |= {"ion": centre["ion"], "channel": channel, "FAIMS_CV": faims_voltage(channel)}
    return (
        f'<consensusElement id="e_{centre["ion"] + 1}" charge="{charge}">\n'
        f'<centroid rt="{centre["rt_s"]:.3f}" mz="{centre["mz"]:.6f}" it="{mean:.7g}"/>\n'
        f"<groupedElementList>\n{elements}</groupedElementList>\n"
        f"{named}{_params(notes)}</consensusElement>\n"
    )


def _identification(row: Row, proteins: Mapping[str, str], notes: Row) -> str:
    if not row["peptide"] or row["source"] == "unidentified":
        return ""
    score = _or_nan(row["transfer_q"] if row["source"] == "transferred" else row["id_q"])
    references = " ".join(proteins[name] for name in accessions(row["protein"]))
    return (
        '<PeptideIdentification identification_run_ref="PI_0" score_type="q-value" '
        f'higher_score_better="false" MZ="{row["mz"]:.6f}" RT="{row["rt_s"]:.3f}">\n'
        f'<PeptideHit sequence="{openms_sequence(row["peptide"])}" score="{_shown(score)}" '
        f'charge="{signed_charge(row["charge"], row["channel"])}"'
        + (f' protein_refs="{references}">\n' if references else ">\n")
        + _params({"proforma": row["peptide"], "target_decoy": "target"})
        + f"</PeptideHit>\n{_params({**notes, **{name: row[name] for name in MARKS}})}"
        "</PeptideIdentification>\n"
    )


def _params(notes: Row) -> str:
    lines = []
    for name, value in notes.items():
        if isinstance(value, list):
            kind, text = f"{_TYPES[type(value[0])]}List", f"[{','.join(map(_shown, value))}]"
        elif value is not None:
            kind, text = _TYPES[type(value)], _shown(value)
        else:
            continue
        quoted = _quoted(text) if kind.startswith("string") else f'"{text}"'
        lines.append(f'<UserParam type="{kind}" name="{name}" value={quoted}/>\n')
    return "".join(lines)


def _shown(value: float | str) -> str:
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else f"{value:.7g}"
    return value if isinstance(value, str) else str(int(value))


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


def _quoted(text: str) -> str:
    return quoteattr(_NOT_XML.sub("\ufffd", text))
