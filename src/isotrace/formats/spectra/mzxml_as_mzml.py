"""An mzXML document retold as mzML, piece by piece. What has no term becomes a user parameter."""

from collections.abc import Container, Iterator
from xml.sax.saxutils import quoteattr

import numpy as np

from isotrace.core.errors import FormatError
from isotrace.core.version import __version__
from isotrace.formats.spectra import mzml_writer as mzml
from isotrace.formats.spectra.decoding import decode_scans
from isotrace.formats.spectra.mzml_writer import cv_param, user_param
from isotrace.formats.spectra.mzxml import BOOLEANS, REACTION_SCANS, duration_seconds, peak_arrays
from isotrace.formats.spectra.scans import EncodedScan, ScanHeader, parse_length, parse_number
from isotrace.formats.xml_stream import Element, discard, local_name, stream_elements

_MZ = ("MS:1000040", "m/z")
_COUNTS = ("MS:1000131", "number of detector counts")
_ELECTRONVOLT = ("UO:0000266", "electronvolt")
Terms = dict[str, tuple[str, str, tuple[str, str] | None]]
"""Accession, name and unit, by mzXML attribute."""

_SPECTRUM_TERMS: Terms = {
    "msLevel": ("MS:1000511", "ms level", None),
    "lowMz": ("MS:1000528", "lowest observed m/z", _MZ),
    "highMz": ("MS:1000527", "highest observed m/z", _MZ),
    "basePeakMz": ("MS:1000504", "base peak m/z", _MZ),
    "basePeakIntensity": ("MS:1000505", "base peak intensity", _COUNTS),
    "totIonCurrent": ("MS:1000285", "total ion current", None),
}
_SCAN_TERMS: Terms = {
    "filterLine": ("MS:1000512", "filter string", None),
    "compensationVoltage": ("MS:1001581", "FAIMS compensation voltage", ("UO:0000218", "volt")),
}
_WINDOW_TERMS: Terms = {
    "startMz": ("MS:1000501", "scan window lower limit", _MZ),
    "endMz": ("MS:1000500", "scan window upper limit", _MZ),
}
_ION_TERMS: Terms = {
    "precursorCharge": ("MS:1000041", "charge state", None),
    "precursorIntensity": ("MS:1000042", "peak intensity", _COUNTS),
}
_ENERGY_TERMS: Terms = {"collisionEnergy": ("MS:1000045", "collision energy", _ELECTRONVOLT)}
_TOLD = {
    *("num", "peaksCount", "polarity", "centroided", "retentionTime"),
    *(_SPECTRUM_TERMS | _SCAN_TERMS | _WINDOW_TERMS),
}
_ACTIVATIONS = {
    "CID": ("MS:1000133", "collision-induced dissociation"),
    "HCD": ("MS:1000422", "beam-type collision-induced dissociation"),
    "ETD": ("MS:1000598", "electron transfer dissociation"),
    "ECD": ("MS:1000250", "electron capture dissociation"),
}
_POLARITIES = {"+": mzml.POSITIVE, "-": mzml.NEGATIVE}
_SHAPES = {True: mzml.CENTROID, False: mzml.PROFILE, None: ""}
_MS1 = cv_param("MS:1000579", "MS1 spectrum")
_MSN = cv_param("MS:1000580", "MSn spectrum")
# mzXML has these for reaction monitoring, which it may file under level 1.
_REACTION = cv_param("MS:1000583", "SRM spectrum")


def spectrum_id(number: str) -> str:
    return f"scan={number}"


def mzxml_as_mzml(chunks: Iterator[bytes], without_points: Container[str]) -> Iterator[bytes]:
    """The spectra whose ids are in `without_points` are left empty, for the caller to fill."""
    centroided, begun = None, False
    for element in stream_elements(chunks, ("scan", "offset")):
        if local_name(element.tag) == "scan":
            if next(element.iterancestors(element.tag), None) is not None:
                continue  # It is told with the scan around it.
            if not begun:
                run, begun = element.getparent(), True
                for step in run.iterchildren("{*}dataProcessing"):
                    centroided = centroided or BOOLEANS.get(step.get("centroided"), centroided)
                yield _head(run).encode()
            for scan in element.iter(element.tag):
                try:
                    yield _spectrum(scan, centroided, without_points).encode()
                except FormatError as error:
                    raise error.in_spectrum(scan.get("num", "")) from None
        discard(element)
    yield b"</spectrumList></run></mzML>"


def _head(run: Element) -> str:
    files = [
        f'<sourceFile id="source_{number}" name={quoteattr(file.get("fileName", ""))} location="">'
        f"{cv_param('MS:1000776', 'scan number only nativeID format')}"
        f"{cv_param('MS:1000569', 'SHA-1', file.get('fileSha1', ''))}</sourceFile>"
        for number, file in enumerate(run.iterchildren("{*}parentFile"), 1)
    ]
    sources = f'<sourceFileList count="{len(files)}">{"".join(files)}</sourceFileList>'
    return (
        f'<mzML xmlns="{mzml.NAMESPACE}" version="1.1.0">{mzml.CV_LIST}<fileDescription>'
        f"<fileContent>{_MS1}</fileContent>{sources if files else ''}</fileDescription>"
        f'<softwareList count="1"><software id="conversion" version="{__version__}">'
        f"{mzml.OUR_SOFTWARE}</software></softwareList>"
        '<instrumentConfigurationList count="1"><instrumentConfiguration id="instrument">'
        f"{cv_param('MS:1000031', 'instrument model')}{_described(run, 'msInstrument')}"
        "</instrumentConfiguration></instrumentConfigurationList>"
        '<dataProcessingList count="1"><dataProcessing id="from_mzXML">'
        '<processingMethod order="0" softwareRef="conversion">'
        f"{cv_param('MS:1000544', 'Conversion to mzML')}{_described(run, 'dataProcessing')}"
        "</processingMethod></dataProcessing></dataProcessingList>"
        '<run id="run" defaultInstrumentConfigurationRef="instrument">'
        '<spectrumList defaultDataProcessingRef="from_mzXML">'
    )


def _described(parent: Element, name: str) -> str:
    """All that the children of this name say, as user parameters."""
    params = []
    for child in parent.iterchildren(f"{{*}}{name}"):
        for part in child.iter():
            label = local_name(part.tag)
            facts = {key: value for key, value in part.items() if key != "category"}
            if part.text and part.text.strip():
                facts["value"] = part.text.strip()
            if "value" in facts:
                params.append(user_param(facts.pop("name", label), facts.pop("value")))
            params += [user_param(f"{label} {key}", value) for key, value in facts.items()]
    return "".join(params)


def _spectrum(scan: Element, run_centroided: bool | None, without_points: Container[str]) -> str:
    name = spectrum_id(scan.get("num", ""))
    mz = intensity = np.empty(0)
    if name not in without_points:
        header = ScanHeader(name)
        encoded = EncodedScan(header, parse_length(scan.get("peaksCount")), peak_arrays(scan))
        _, mz, intensity = decode_scans([encoded])[0]
    rt_s = duration_seconds(scan.get("retentionTime"))
    time = "" if rt_s is None else cv_param("MS:1000016", "scan start time", rt_s, mzml.SECOND)
    if window := _terms(scan, _WINDOW_TERMS):
        window = f'<scanWindowList count="1"><scanWindow>{window}</scanWindow></scanWindowList>'
    precursors = [_precursor(ion, scan) for ion in scan.iterchildren("{*}precursorMz")]
    listed = f'<precursorList count="{len(precursors)}">{"".join(precursors)}</precursorList>'
    kind = {"1": _MS1, "": ""}.get(scan.get("msLevel", "").strip(), _MSN)
    if scan.get("scanType") in REACTION_SCANS:
        kind = _REACTION
    others = "".join(user_param(key, value) for key, value in scan.items() if key not in _TOLD)
    return (
        f'<spectrum index="0" id={quoteattr(name)} defaultArrayLength="{len(mz)}">{kind}'
        f"{_terms(scan, _SPECTRUM_TERMS)}{_POLARITIES.get(scan.get('polarity'), '')}"
        f"{_SHAPES[BOOLEANS.get(scan.get('centroided'), run_centroided)]}"
        f"{others}{_described(scan, 'nameValue')}{_described(scan, 'comment')}"
        f'<scanList count="1">{mzml.NO_COMBINATION}'
        f"<scan>{time}{_terms(scan, _SCAN_TERMS)}{window}</scan></scanList>"
        f"{listed if precursors else ''}{mzml.array_list(mz, intensity)}</spectrum>"
    )


def _precursor(ion: Element, scan: Element) -> str:
    mz = parse_number(ion.text, "precursor m/z")
    window = cv_param("MS:1000827", "isolation window target m/z", mz, _MZ)
    if wideness := ion.get("windowWideness"):
        half = parse_number(wideness, "isolation width") / 2
        window += cv_param("MS:1000828", "isolation window lower offset", half, _MZ)
        window += cv_param("MS:1000829", "isolation window upper offset", half, _MZ)
    stated = ion.get("activationMethod", "")
    method = _ACTIVATIONS.get(stated, ("MS:1000044", "dissociation method", stated))
    parent = ion.get("precursorScanNum")
    reference = f" spectrumRef={quoteattr(spectrum_id(parent))}" if parent else ""
    return (
        f"<precursor{reference}><isolationWindow>{window}</isolationWindow>"
        '<selectedIonList count="1"><selectedIon>'
        f"{cv_param('MS:1000744', 'selected ion m/z', mz, _MZ)}{_terms(ion, _ION_TERMS)}"
        "</selectedIon></selectedIonList>"
        f"<activation>{cv_param(*method)}{_terms(scan, _ENERGY_TERMS)}</activation></precursor>"
    )


def _terms(element: Element, terms: Terms) -> str:
    return "".join(
        cv_param(accession, name, element.get(attribute), unit)
        for attribute, (accession, name, unit) in terms.items()
        if element.get(attribute)
    )
