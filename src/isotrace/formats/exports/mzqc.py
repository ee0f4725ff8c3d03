"""mzQC 1.0.0: the quality of each run, in terms of the PSI-MS vocabulary. Times are seconds."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import polars as pl

from isotrace.formats.atomic import write_whole
from isotrace.formats.exports.experiment import Experiment

Json = dict[str, Any]

_COUNT = {"accession": "UO:0000189", "name": "count unit"}
_SECOND = {"accession": "UO:0000010", "name": "second"}
_CHARGE_STATE, _FRACTION = "MS:1000041", "UO:0000191"
_QUARTILES = (0.25, 0.5, 0.75)
_TERMS = {
    "MS:4000059": "number of MS1 spectra",
    "MS:4000102": "number of detected quantification data points",
    "MS:4000207": "detected quantification data points charges fractions",
    "MS:4000051": "XIC-FWHM quantiles",
    "MS:4000103": "number of identified quantification data points",
    "MS:4000208": "identified quantification data points charges fractions",
    "MS:4000153": "interquartile RT period for identified quantification data points",
    "MS:1003250": "count of identified peptidoforms",
}
# PSI-MS has no terms for these, so the file carries a vocabulary of its own.
_OWN_TERMS = {
    "ISOTRACE:1": "number of quantified ions",
    "ISOTRACE:2": "number of ions named by transfer from other runs",
    "ISOTRACE:3": "number of ions extracted without a detected feature",
    "ISOTRACE:4": "number of heavy/light pairs",
}
_OWN_OBO = "format-version: 1.2\ndata-version: 1\nontology: isotrace\n" + "".join(
    f"\n[Term]\nid: {accession}\nname: {name}\nis_a: MS:4000003\n"
    f"relationship: has_units {_COUNT['accession']}\n"
    for accession, name in _OWN_TERMS.items()
)
_VOCABULARIES = [
    {
        "name": "Proteomics Standards Initiative Mass Spectrometry Ontology",
        "uri": "http://purl.obolibrary.org/obo/ms/psi-ms.obo",
        "version": "4.2.2",
    },
    {"name": "Unit Ontology", "uri": "http://purl.obolibrary.org/obo/uo.obo"},
    {"name": "Terms of isotrace", "uri": f"data:text/plain,{quote(_OWN_OBO)}", "version": "1"},
]


def write_mzqc(experiment: Experiment, path: Path) -> None:
    content = {
        "version": "1.0.0",
        "creationDate": experiment.finished.strftime("%Y-%m-%dT%H:%M:%SZ"),
        "description": "Quantification data points are isotope envelopes in MS1. Those that count "
        "as identified have a spectrum match in their own run; transferred ones are counted apart.",
        "runQualities": [
            {"metadata": _metadata(experiment, run), "qualityMetrics": [*_metrics(experiment, run)]}
            for run in experiment.runs
        ],
        "controlledVocabularies": _VOCABULARIES,
    }
    with write_whole(path) as handle:
        handle.write(json.dumps({"mzQC": content}, indent=2, allow_nan=False).encode() + b"\n")


def _metadata(experiment: Experiment, run: str) -> Json:
    file = experiment.runs[run]
    accession, name = file.file_format
    source: Json = {
        "name": file.pure.name,
        "location": file.pure.as_uri(),
        "fileFormat": {"accession": accession, "name": name},
    }
    if file.sha256 and not experiment.maldi:  # That of a folder is no file's checksum.
        source["fileProperties"] = [
            {"accession": "MS:1003151", "name": "SHA-256", "value": file.sha256}
        ]
    software = {"accession": "MS:1000799", "name": "custom unreleased software tool"}
    return {
        "label": run,
        "inputFiles": [source],
        "analysisSoftware": [software | {"value": "isotrace", "version": experiment.version}],
    }


def _metrics(experiment: Experiment, run: str) -> Iterator[Json]:
    features, cells = experiment.of_run(run)
    if scans := experiment.runs[run].scans:
        yield _metric("MS:4000059", scans, _COUNT)
    yield _metric("MS:4000102", len(features), _COUNT)
    if len(features):
        yield _metric("MS:4000207", _charge_fractions(features))
    if experiment.timed and len(widths := features["fwhm_s"].drop_nulls().drop_nans()):
        yield _metric("MS:4000051", np.quantile(widths, _QUARTILES).round(3).tolist(), _SECOND)
    if experiment.ions["peptide"].count():
        identified = cells.filter(pl.col("source") == "identified")
        yield _metric("MS:4000103", len(identified), _COUNT)
        yield _metric("MS:1003250", identified["peptide"].n_unique(), _COUNT)
        if len(identified):
            yield _metric("MS:4000208", _charge_fractions(identified))
        if len(identified) and experiment.timed:
            first, _, third = np.quantile(identified["rt_s"], _QUARTILES)
            yield _metric("MS:4000153", round(float(third - first), 3), _SECOND)
    yield _metric("ISOTRACE:1", len(cells), _COUNT)
    yield _metric("ISOTRACE:2", (cells["source"] == "transferred").sum(), _COUNT)
    yield _metric("ISOTRACE:3", cells["extracted"].sum(), _COUNT)
    if experiment.pairs is not None:
        yield _metric("ISOTRACE:4", (experiment.pairs["run"] == run).sum(), _COUNT)


def _charge_fractions(table: pl.DataFrame) -> Json:
    counts = np.bincount(table["charge"])[1:]
    charges = list(range(1, len(counts) + 1))
    return {_CHARGE_STATE: charges, _FRACTION: (counts / len(table)).round(6).tolist()}


def _metric(accession: str, value: object, unit: Json | None = None) -> Json:
    metric = {"accession": accession, "name": (_TERMS | _OWN_TERMS)[accession], "value": value}
    return metric | {"unit": unit} if unit else metric
