"""Which format a file is in, judged by its content; and what to do about those we cannot read."""

import re
from contextlib import suppress
from itertools import islice
from pathlib import Path

from isotrace.formats.scans import COPY_AGAIN, FormatError
from isotrace.formats.xml_stream import root_name

_FORMAT_OF_ROOT = {"indexedmzML": "mzML", "mzML": "mzML", "mzXML": "mzXML", "msRun": "mzXML"}

_VENDOR_OF_SUFFIX = {
    ".raw": "Thermo or Waters",
    ".d": "Bruker or Agilent",
    ".baf": "Bruker",
    ".tdf": "Bruker",
    ".tdf_bin": "Bruker",
    ".yep": "Bruker",
    ".wiff": "SCIEX",
    ".wiff2": "SCIEX",
    ".t2d": "SCIEX",
    ".lcd": "Shimadzu",
}
_THERMO_MAGIC = b"\x01\xa1" + "Finnigan".encode("utf-16-le")
_HDF5_MAGIC = b"\x89HDF"
_ARCHIVE_OF_MAGIC = {
    b"PK\x03\x04": "zip",
    b"7z\xbc\xaf": "7z",
    b"Rar!": "RAR",
    b"\xfd7zXZ": "xz",
    b"\x28\xb5\x2f\xfd": "Zstandard",
    b"\x1f\x8b": "doubly compressed",
}
_TAR_MAGIC_AT = 257
_TWO_COLUMNS = re.compile(rb"^[ \t]*\d[\d.,eE+-]*[ \t,;]+\d[\d.,eE+-]*[ \t\r]*$", re.MULTILINE)
_ENTRIES_SEEN, _TEXTS_READ = 2000, 5
_GIVE_SPECTRA = "Give an mzML or mzXML file"


def recognise(path: Path, head: bytes) -> str:
    """`mzML` or `mzXML`, from the first bytes after unpacking. Anything else is refused."""
    if not head:
        raise FormatError("the file is empty", COPY_AGAIN)
    root = root_name(head)
    if root is None:
        raise _refuse_file(path, head)
    if root not in _FORMAT_OF_ROOT:
        raise FormatError(f"this is XML of the kind '{root}', not mzML or mzXML", _GIVE_SPECTRA)
    return _FORMAT_OF_ROOT[root]


def refuse_folder(path: Path) -> FormatError:
    if vendor := _VENDOR_OF_SUFFIX.get(path.suffix.lower()):
        return _convert(path, f"this is {vendor} raw data")
    if _holds_maldi_spectra(path):
        return FormatError(
            "this is a folder of MALDI spectra",
            "Use `isotrace peaks` for their peaks, or `isotrace run` if they are fractions",
        )
    return FormatError("this is a folder", "Give the mzML or mzXML files inside it")


def _holds_maldi_spectra(folder: Path) -> bool:
    """Bruker flex spots or two-column text, judged by the first entries of the tree."""
    # Here, since the MALDI readers load Numba, which reading a run does not need.
    from isotrace.formats.maldi_files import TEXT_SUFFIXES, spectrum_files, split_name

    with suppress(OSError):
        entries = list(islice(folder.rglob("*"), _ENTRIES_SEEN))
        if any(entry.name == "fid" for entry in entries):
            return True
        texts = [entry for entry in entries if split_name(entry)[1] in TEXT_SUFFIXES]
        return bool(spectrum_files([text for text in texts[:_TEXTS_READ] if text.stat().st_size]))
    return False


def _refuse_file(path: Path, head: bytes) -> FormatError:
    suffixes = path.name.lower().removesuffix(".gz").removesuffix(".bz2")
    suffix = Path(suffixes).suffix
    if vendor := "Thermo" if head.startswith(_THERMO_MAGIC) else _VENDOR_OF_SUFFIX.get(suffix):
        return _convert(path, f"this is {vendor} raw data")
    if suffixes.endswith(".wiff.scan"):
        return _convert(path.with_suffix(""), "this is SCIEX raw data")
    if head.startswith(_HDF5_MAGIC):
        return _convert(path, "this is an HDF5 file, such as mzMLb or mz5")
    if suffix == ".ms1":
        return _convert(path, "this is an .ms1 text file")
    if suffix in (".mgf", ".ms2") or b"BEGIN IONS" in head:
        return FormatError(
            "this is a list of MS2 peaks (MGF or .ms2), without MS1 scans",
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
        return FormatError(
            "this is a text (ASCII) spectrum, not mzML or mzXML",
            f"{_GIVE_SPECTRA}, or use `isotrace peaks` for a MALDI spectrum",
        )
    return FormatError("its content is neither mzML nor mzXML", _GIVE_SPECTRA)


def _convert(path: Path, what: str) -> FormatError:
    return FormatError(
        f"{what}, which isotrace does not read",
        f'Convert it with ProteoWizard (msconvert "{path}" --mzML --zlib) and give the mzML file',
    )
