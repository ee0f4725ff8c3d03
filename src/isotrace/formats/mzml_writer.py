"""A Run as indexed mzML 1.1. The same run always gives the same bytes."""

import hashlib
from os import PathLike
from typing import BinaryIO

import deflate
import numpy as np
import pybase64

from isotrace.core.run import Run
from isotrace.core.threads import map_in_threads
from isotrace.core.version import __version__
from isotrace.formats.atomic import write_whole
from isotrace.formats.scans import Numbers

# Measured values hardly compress, so more effort would buy little.
_ZLIB_LEVEL = 1
_SCANS_PER_TASK = 32
_SCANS_IN_MEMORY = 512


def _term(
    accession: str, name: str, value: object = "", unit: tuple[str, str] | None = None
) -> str:
    units = (
        f' unitCvRef="{unit[0][:2]}" unitAccession="{unit[0]}" unitName="{unit[1]}"' if unit else ""
    )
    return f'<cvParam cvRef="MS" accession="{accession}" name="{name}" value="{value}"{units}/>\n'


_MS1 = _term("MS:1000579", "MS1 spectrum")
_MS_LEVEL = _term("MS:1000511", "ms level", 1)
_PROFILE = _term("MS:1000128", "profile spectrum")
_CENTROID = _term("MS:1000127", "centroid spectrum")
_POSITIVE = _term("MS:1000130", "positive scan")
_NEGATIVE = _term("MS:1000129", "negative scan")
_NO_COMBINATION = _term("MS:1000795", "no combination")
_ZLIB = _term("MS:1000574", "zlib compression")
_MZ_ARRAY = _term("MS:1000523", "64-bit float") + _term(
    "MS:1000514", "m/z array", unit=("MS:1000040", "m/z")
)
_INTENSITY_ARRAY = _term("MS:1000521", "32-bit float") + _term(
    "MS:1000515", "intensity array", unit=("MS:1000131", "number of detector counts")
)

_HEAD = f"""\
<?xml version="1.0" encoding="utf-8"?>
<indexedmzML xmlns="http://psi.hupo.org/ms/mzml">
<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">
<cvList count="2">
<cv id="MS" fullName="PSI Mass Spectrometry Ontology" URI="http://purl.obolibrary.org/obo/ms.obo"/>
<cv id="UO" fullName="Unit Ontology" URI="http://purl.obolibrary.org/obo/uo.obo"/>
</cvList>
<fileDescription>
<fileContent>
{_MS1}</fileContent>
</fileDescription>
<softwareList count="1">
<software id="isotrace" version="{__version__}">
{_term("MS:1000799", "custom unreleased software tool", "isotrace")}</software>
</softwareList>
<instrumentConfigurationList count="1">
<instrumentConfiguration id="instrument">
{_term("MS:1000031", "instrument model")}</instrumentConfiguration>
</instrumentConfigurationList>
<dataProcessingList count="1">
<dataProcessing id="writing">
<processingMethod order="0" softwareRef="isotrace">
{_term("MS:1000544", "Conversion to mzML")}</processingMethod>
</dataProcessing>
</dataProcessingList>
<run id="run" defaultInstrumentConfigurationRef="instrument">
"""


def write_mzml(run: Run, path: str | PathLike[str], *, profile: bool = False) -> None:
    """Write every scan, flagged as profile or as centroid data, whole or not at all."""
    with write_whole(path) as file:
        out = _Output(file)
        out.write(_HEAD.encode())
        out.write(
            b'<spectrumList count="%d" defaultDataProcessingRef="writing">\n' % run.scan_count
        )
        offsets = _write_spectra(out, run, profile)
        out.write(b"</spectrumList>\n</run>\n</mzML>\n")
        index_offset = out.position
        out.write(b'<indexList count="1">\n<index name="spectrum">\n')
        for number, offset in enumerate(offsets, start=1):
            out.write(b'<offset idRef="scan=%d">%d</offset>\n' % (number, offset))
        out.write(b"</index>\n</indexList>\n")
        # The checksum covers everything up to and including its own opening tag.
        out.write(b"<indexListOffset>%d</indexListOffset>\n<fileChecksum>" % index_offset)
        out.write(out.checksum.hexdigest().encode() + b"</fileChecksum>\n</indexedmzML>\n")


class _Output:
    """A file that knows the position and checksum that the index needs."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.position = 0
        self.checksum = hashlib.sha1(usedforsecurity=False)

    def write(self, data: bytes) -> None:
        self._file.write(data)
        self.checksum.update(data)
        self.position += len(data)


def _write_spectra(out: _Output, run: Run, profile: bool) -> list[int]:
    def encode(scans: range) -> list[bytes]:
        return [_spectrum(run, scan, profile) for scan in scans]

    offsets = []
    for group in _split(range(run.scan_count), _SCANS_IN_MEMORY):
        for spectra in map_in_threads(encode, _split(group, _SCANS_PER_TASK)):
            for spectrum in spectra:
                offsets.append(out.position)
                out.write(spectrum)
    return offsets


def _split(scans: range, size: int) -> list[range]:
    return [scans[start : start + size] for start in range(0, len(scans), size)]


def _spectrum(run: Run, scan: int, profile: bool) -> bytes:
    mz, intensity = run.scan(scan)
    channel = run.channels[0 if run.scan_channel is None else run.scan_channel[scan]]
    faims = ""
    if channel.faims_v is not None:
        volts = float(channel.faims_v)
        faims = _term("MS:1001581", "FAIMS compensation voltage", volts, ("UO:0000218", "volt"))
    time = _term("MS:1000016", "scan start time", float(run.rt_s[scan]), ("UO:0000010", "second"))
    return (
        f'<spectrum index="{scan}" id="scan={scan + 1}" defaultArrayLength="{len(mz)}">\n'
        f"{_MS1}{_MS_LEVEL}{_PROFILE if profile else _CENTROID}"
        f"{_POSITIVE if channel.polarity > 0 else _NEGATIVE}"
        f'<scanList count="1">\n{_NO_COMBINATION}<scan>\n{time}{faims}</scan>\n</scanList>\n'
        '<binaryDataArrayList count="2">\n'
        f"{_array(np.asarray(mz, '<f8'), _MZ_ARRAY)}"
        f"{_array(np.asarray(intensity, '<f4'), _INTENSITY_ARRAY)}"
        "</binaryDataArrayList>\n</spectrum>\n"
    ).encode()


def _array(values: Numbers, description: str) -> str:
    packed = deflate.zlib_compress(values.tobytes(), _ZLIB_LEVEL) if len(values) else b""
    text = pybase64.b64encode_as_string(packed)
    return (
        f'<binaryDataArray encodedLength="{len(text)}">\n{_ZLIB}{description}'
        f"<binary>{text}</binary>\n</binaryDataArray>\n"
    )
