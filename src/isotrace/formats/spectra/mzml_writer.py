"""Writing indexed mzML 1.1, and checking it when it is read again.

The same run always gives the same bytes.
"""

import hashlib
import re
from collections.abc import Iterator
from itertools import chain
from os import PathLike
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

import deflate
import numpy as np
import pybase64

from isotrace.core.errors import FormatError
from isotrace.core.run import Run
from isotrace.core.threads import map_in_threads
from isotrace.core.version import __version__
from isotrace.formats.atomic import write_whole
from isotrace.formats.spectra.scans import Numbers

# Other writers keep our entry in the software list, but do not begin in just this way.
_OUR_START = re.compile(
    rb'<\?xml version="1.0" encoding="utf-8"\?>\r?\n'
    rb'<indexedmzML xmlns="http://psi.hupo.org/ms/mzml">\r?\n<mzML xmlns='
)
_OUR_SOFTWARE = b'<software id="isotrace'
_CHECKSUM = re.compile(rb"<fileChecksum>([0-9a-f]{40})</fileChecksum>")
_TAIL_BYTES = 200


# Measured values hardly compress, so more effort would buy little.
_ZLIB_LEVEL = 1
_SCANS_PER_TASK = 32
_SCANS_IN_MEMORY = 512


def cv_param(
    accession: str, name: str, value: object = "", unit: tuple[str, str] | None = None
) -> str:
    units = (
        f' unitCvRef="{unit[0][:2]}" unitAccession="{unit[0]}" unitName="{unit[1]}"' if unit else ""
    )
    text = quoteattr(str(value))
    return f'<cvParam cvRef="MS" accession="{accession}" name="{name}" value={text}{units}/>\n'


def user_param(name: str, value: object) -> str:
    return f"<userParam name={quoteattr(name)} value={quoteattr(str(value))}/>\n"


_MS1 = cv_param("MS:1000579", "MS1 spectrum")
_MS_LEVEL = cv_param("MS:1000511", "ms level", 1)
PROFILE = cv_param("MS:1000128", "profile spectrum")
CENTROID = cv_param("MS:1000127", "centroid spectrum")
POSITIVE = cv_param("MS:1000130", "positive scan")
NEGATIVE = cv_param("MS:1000129", "negative scan")
NO_COMBINATION = cv_param("MS:1000795", "no combination")
_ZLIB = cv_param("MS:1000574", "zlib compression")
_MZ_ARRAY = cv_param("MS:1000523", "64-bit float") + cv_param(
    "MS:1000514", "m/z array", unit=("MS:1000040", "m/z")
)
_INTENSITY_ARRAY = cv_param("MS:1000521", "32-bit float") + cv_param(
    "MS:1000515", "intensity array", unit=("MS:1000131", "number of detector counts")
)

SECOND = ("UO:0000010", "second")
NAMESPACE = "http://psi.hupo.org/ms/mzml"
OUR_SOFTWARE = cv_param("MS:1000799", "custom unreleased software tool", "isotrace")
CV_LIST = """\
<cvList count="2">
<cv id="MS" fullName="PSI Mass Spectrometry Ontology" URI="http://purl.obolibrary.org/obo/ms.obo"/>
<cv id="UO" fullName="Unit Ontology" URI="http://purl.obolibrary.org/obo/uo.obo"/>
</cvList>
"""
_HEAD = f"""\
<mzML xmlns="{NAMESPACE}" version="1.1.0">
{CV_LIST}<fileDescription>
<fileContent>
{_MS1}</fileContent>
</fileDescription>
<softwareList count="1">
<software id="isotrace" version="{__version__}">
{OUR_SOFTWARE}</software>
</softwareList>
<instrumentConfigurationList count="1">
<instrumentConfiguration id="instrument">
{cv_param("MS:1000031", "instrument model")}</instrumentConfiguration>
</instrumentConfigurationList>
<dataProcessingList count="1">
<dataProcessing id="writing">
<processingMethod order="0" softwareRef="isotrace">
{cv_param("MS:1000544", "Conversion to mzML")}</processingMethod>
</dataProcessing>
</dataProcessingList>
<run id="run" defaultInstrumentConfigurationRef="instrument">
"""


def write_mzml(run: Run, path: str | PathLike[str], *, profile: bool = False) -> None:
    """Write every scan, flagged as profile or as centroid data, whole or not at all."""
    with write_whole(path) as file:
        out = IndexedOutput(file)
        out.write(_HEAD.encode())
        out.write(
            b'<spectrumList count="%d" defaultDataProcessingRef="writing">\n' % run.scan_count
        )
        _write_spectra(out, run, profile)
        out.write(b"</spectrumList>\n</run>\n</mzML>\n")
        out.finish()


class IndexedOutput:
    """The wrapper around an mzML element: it notes positions and a checksum for the index."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._position = 0
        self._checksum = hashlib.sha1(usedforsecurity=False)
        self._offsets: dict[str, list[str]] = {}
        self.write(b'<?xml version="1.0" encoding="utf-8"?>\n')
        self.write(f'<indexedmzML xmlns="{NAMESPACE}">\n'.encode())

    def write(self, data: bytes) -> None:
        self._file.write(data)
        self._checksum.update(data)
        self._position += len(data)

    def write_indexed(self, kind: str, name: str, data: bytes) -> None:
        """Write a `spectrum` or `chromatogram` that has this id."""
        entry = f"<offset idRef={quoteattr(name)}>{self._position}</offset>\n"
        self._offsets.setdefault(kind, []).append(entry)
        self.write(data)

    def finish(self) -> None:
        index_offset, indices = self._position, self._offsets or {"spectrum": []}
        self.write(b'<indexList count="%d">\n' % len(indices))
        for kind, entries in indices.items():
            self.write(f'<index name="{kind}">\n{"".join(entries)}</index>\n'.encode())
        # The checksum covers everything up to and including its own opening tag.
        self.write(b"</indexList>\n<indexListOffset>%d</indexListOffset>\n" % index_offset)
        self.write(b"<fileChecksum>")
        self.write(self._checksum.hexdigest().encode() + b"</fileChecksum>\n</indexedmzML>\n")


def verified_if_ours(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The same chunks, and after them an error if we wrote them and their checksum is wrong.

    That of other files is not compared: sound ones often have a wrong one, from their writer or
    from being trimmed.
    """
    head = next(chunks, b"")
    chunks = chain([head], chunks)
    if not (_OUR_START.match(head) and _OUR_SOFTWARE in head):
        yield from chunks
        return
    digest, tail = hashlib.sha1(usedforsecurity=False), b""
    for chunk in chunks:
        # We write no carriage return; one comes from a transfer as text, which does no harm.
        text = tail + chunk.replace(b"\r", b"")
        digest.update(memoryview(text)[:-_TAIL_BYTES])
        tail = text[-_TAIL_BYTES:]
        yield chunk
    if stated := _CHECKSUM.search(tail):
        digest.update(tail[: stated.start(1)])
        if digest.hexdigest().encode() != stated[1]:
            raise FormatError(
                "it no longer matches its checksum, so it was damaged or edited after isotrace "
                "wrote it",
                "Copy or write it again. If you edited it, delete its <fileChecksum> line",
            )


def _write_spectra(out: IndexedOutput, run: Run, profile: bool) -> None:
    def encode(scans: range) -> dict[int, bytes]:
        return {scan: _spectrum(run, scan, profile) for scan in scans}

    for group in _split(range(run.scan_count), _SCANS_IN_MEMORY):
        for spectra in map_in_threads(encode, _split(group, _SCANS_PER_TASK)):
            for scan, spectrum in spectra.items():
                out.write_indexed("spectrum", f"scan={scan + 1}", spectrum)


def _split(scans: range, size: int) -> list[range]:
    return [scans[start : start + size] for start in range(0, len(scans), size)]


def _spectrum(run: Run, scan: int, profile: bool) -> bytes:
    mz, intensity = run.scan(scan)
    channel = run.channels[0 if run.scan_channel is None else run.scan_channel[scan]]
    faims = ""
    if channel.faims_v is not None:
        volts = float(channel.faims_v)
        faims = cv_param("MS:1001581", "FAIMS compensation voltage", volts, ("UO:0000218", "volt"))
    time = cv_param("MS:1000016", "scan start time", float(run.rt_s[scan]), SECOND)
    return (
        f'<spectrum index="{scan}" id="scan={scan + 1}" defaultArrayLength="{len(mz)}">\n'
        f"{_MS1}{_MS_LEVEL}{PROFILE if profile else CENTROID}"
        f"{POSITIVE if channel.polarity > 0 else NEGATIVE}"
        f'<scanList count="1">\n{NO_COMBINATION}<scan>\n{time}{faims}</scan>\n</scanList>\n'
        f"{array_list(mz, intensity)}</spectrum>\n"
    ).encode()


def array_list(mz: Numbers, intensity: Numbers) -> str:
    """The points of a spectrum: m/z in 64 bits and intensity in 32, both compressed."""
    return (
        '<binaryDataArrayList count="2">\n'
        f"{_array(np.asarray(mz, '<f8'), _MZ_ARRAY)}"
        f"{_array(np.asarray(intensity, '<f4'), _INTENSITY_ARRAY)}"
        "</binaryDataArrayList>\n"
    )


def _array(values: Numbers, description: str) -> str:
    packed = deflate.zlib_compress(values.tobytes(), _ZLIB_LEVEL) if len(values) else b""
    text = pybase64.b64encode_as_string(packed)
    return (
        f'<binaryDataArray encodedLength="{len(text)}">\n{_ZLIB}{description}'
        f"<binary>{text}</binary>\n</binaryDataArray>\n"
    )
