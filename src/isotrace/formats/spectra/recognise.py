"""Which format a file is in, judged by its content; and what to do about those we cannot read."""

import re
from contextlib import suppress
from itertools import islice
from pathlib import Path

from isotrace.core.errors import FormatError
from isotrace.formats.spectra.ms1 import is_ms1
from isotrace.formats.spectra.scans import COPY_AGAIN
from isotrace.formats.spectra.vendors import vendor_error
from isotrace.formats.xml_stream import root_name

_FORMAT_OF_ROOT = {"indexedmzML": "mzML", "mzML": "mzML", "mzXML": "mzXML", "msRun": "mzXML"}

_HDF5_MAGIC = b"\x89HDF"
_ARCHIVE_OF_MAGIC = {
    b"PK\x03\x04": "zip",
    b"7z\xbc\xaf": "7z",
    b"Rar!": "RAR",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "Zstandard",
    b"\x1f\x8b": "doubly compressed",
}
_HEAD_BYTES = 1 << 16
_TAR_MAGIC_AT = 257
_TWO_COLUMNS = re.compile(rb"^[ \t]*\d[\d.,eE+-]*[ \t,;]+\d[\d.,eE+-]*[ \t\r]*$", re.MULTILINE)
_ENTRIES_SEEN, _TEXTS_READ = 2000, 5
_GIVE_SPECTRA = "Give an mzML or mzXML file"


class OtherContent(FormatError):
    """The file is in no format of LC-MS runs that we know. It may be a text spectrum."""


def recognise(path: Path, head: bytes) -> str:
    """`mzML`, `mzXML`, `mzMLb` or `MS1`, from the first bytes after unpacking. All else is refused.

    Any HDF5 file passes as mzMLb here.
    """
    head = head[:_HEAD_BYTES]
    if head.startswith(_HDF5_MAGIC):
        return "mzMLb"
    root = root_name(head)
    if root is None:
        if is_ms1(head):
            return "MS1"
        raise vendor_error(path, head) or _refuse_file(path, head)
    if root not in _FORMAT_OF_ROOT:
        raise FormatError(f"this is XML of the kind '{root}', not mzML or mzXML", _GIVE_SPECTRA)
    return _FORMAT_OF_ROOT[root]


def refuse_folder(path: Path) -> FormatError:
    if error := vendor_error(path):
        return error
    if _holds_maldi_spectra(path):
        return FormatError(
            "this is a folder of MALDI spectra",
            "Use `isotrace peaks` for their peaks, or `isotrace run` if they are fractions",
        )
    return FormatError("this is a folder", "Give the mzML or mzXML files inside it")


def _holds_maldi_spectra(folder: Path) -> bool:
    """Bruker flex spots or two-column text, judged by the first entries of the tree."""
    # Here, since the MALDI readers load Numba, which reading a run does not need.
    from isotrace.formats.spectra.maldi_files import TEXT_SUFFIXES, spectrum_files, split_name

    with suppress(OSError):
        entries = list(islice(folder.rglob("*"), _ENTRIES_SEEN))
        if any(entry.name == "fid" for entry in entries):
            return True
        texts = [entry for entry in entries if split_name(entry)[1] in TEXT_SUFFIXES]
        return bool(spectrum_files([text for text in texts[:_TEXTS_READ] if text.stat().st_size]))
    return False


def _refuse_file(path: Path, head: bytes) -> FormatError:
    if not head:
        return FormatError("the file is empty", COPY_AGAIN)
    if path.suffix.lower() == ".mgf" or b"BEGIN IONS" in head:
        return FormatError(
            "this is a list of MS2 peaks (MGF), without MS1 scans",
            "Convert the original file to mzML, keeping the MS1 scans",
        )
    for magic, archive in _ARCHIVE_OF_MAGIC.items():
        if head.startswith(magic):
            return FormatError(f"this is a {archive} archive", "Unpack it first")
    if head.startswith(b"ustar", _TAR_MAGIC_AT):
        return FormatError("this is a tar archive", "Unpack it first")
    if head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        return FormatError("the start of its XML is damaged or cut off", COPY_AGAIN)
    if _TWO_COLUMNS.search(head):
        return OtherContent(
            "this is a text (ASCII) spectrum, not mzML or mzXML",
            f"{_GIVE_SPECTRA}, or use `isotrace peaks` for a MALDI spectrum",
        )
    return OtherContent("its content is neither mzML nor mzXML, mzMLb or MS1", _GIVE_SPECTRA)
