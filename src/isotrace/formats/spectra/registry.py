"""The kinds of spectrum input, and which of them a path is.

A new reader is a module that declares a `Kind`, and its entry in `KINDS`. An unchanged rerun loads
this module, so a reader imports Numba or a vendor's library only once it opens something.
"""

import os
import re
from collections.abc import Container, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from isotrace.core.errors import FormatError
from isotrace.core.progress import Progress, no_progress
from isotrace.formats.chunks import CHUNK_BYTES, COPY_AGAIN, read_chunks
from isotrace.formats.spectra.ascii import TEXT, holds_spectrum
from isotrace.formats.spectra.bruker_flex import FLEX
from isotrace.formats.spectra.kind import (
    BEFORE_XML,
    CUT,
    UNMARKED,
    Ending,
    Kind,
    Vendor,
    usual_ending,
)
from isotrace.formats.spectra.ms1 import MS1
from isotrace.formats.spectra.mzml import MZML
from isotrace.formats.spectra.mzmlb import MZMLB
from isotrace.formats.spectra.mzxml import MZXML
from isotrace.formats.spectra.scans import EncodedScan, ScanLabel
from isotrace.formats.xml_stream import root_name

KINDS: list[Kind] = [
    MZML,
    MZXML,
    MZMLB,
    MS1,
    TEXT,
    FLEX,
    Vendor("Thermo", begins=lambda head: head.startswith("\ua101Finnigan".encode("utf-16-le"))),
    Vendor("Thermo or Waters", (".raw",), folder=True),
    Vendor("Bruker or Agilent", (".d",), folder=True),
    Vendor("Bruker", (".baf", ".tdf", ".tdf_bin", ".tsf", ".yep"), names_runs=False),
    Vendor("SCIEX", (".wiff", ".wiff2")),
    Vendor("SCIEX", (".t2d",), names_runs=False),
    Vendor("Shimadzu", (".lcd",), names_runs=False),
]
"""Of several that fit, the first wins, and one that is read wins over one that is refused."""

_PACKING = re.compile(r"(?<=.)\.(gz|bz2)$", re.IGNORECASE)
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


class OtherContent(FormatError):
    """The file is in no format of LC-MS runs that we know. It may be a text spectrum."""


class SpectrumFile(NamedTuple):
    """An open source: the name of its kind, and its `kind.Scans`."""

    format: str
    spectra: Iterator[EncodedScan | None]
    labels: Iterator[ScanLabel]


@dataclass(frozen=True)
class Source:
    """One input: a file, a vendor's folder, or the folder of a MALDI spot. It need not exist."""

    path: Path
    kind: Kind | None
    """As a file's name or a folder's members show it."""

    @classmethod
    def at(cls, path: str | PathLike[str]) -> "Source":
        # The os.path tests do not raise for a folder that may not be entered.
        if not os.path.isdir(path):  # noqa: PTH112
            return cls.of_file(Path(path))
        members = (name for kind in KINDS for name in kind.members)
        held = [name for name in members if os.path.isfile(Path(path, name))]  # noqa: PTH113
        return cls.of_folder(Path(path), held)

    @classmethod
    def of_file(cls, path: Path) -> "Source":
        kind = kind_of_suffix(split_name(path)[1])
        return cls(path, kind if kind and not kind.members else None)

    @classmethod
    def of_folder(cls, path: Path, names: Container[str]) -> "Source":
        """From the names of its files, for those who have listed it anyway."""
        return cls(path, next((k for k in KINDS if any(n in names for n in k.members)), None))

    @property
    def name(self) -> str:
        return run_name(self.path)

    @property
    def files(self) -> list[Path]:
        """In a fixed order, whether they are there or not."""
        members = self.kind.members if self.kind else ()
        return [self.path / name for name in members] or [self.path]

    @property
    def has_scans(self) -> bool:
        """Whether it is of a kind that lists its scans, and so may be an LC-MS run."""
        return bool(self.kind and self.kind.open)

    def ending(self) -> Ending:
        try:
            if self.kind and self.kind.ending:
                return self.kind.ending(self.path)
            if self.kind and self.kind.members:
                return UNMARKED if all(map(Path.is_file, self.files)) else CUT
            return usual_ending(self.path)
        except (FormatError, OSError):
            return CUT  # On Windows, a file that is being written often cannot be opened.

    @contextmanager
    def open(
        self,
        progress: Progress = no_progress,
        *,
        read_ahead: bool = False,
        chunk_bytes: int = CHUNK_BYTES,
    ) -> Iterator[SpectrumFile]:
        """Its scans, for one pass. A file is read by its content, whatever its name."""
        with ExitStack() as stack:
            kind, head = self.kind, b""
            content: Iterator[bytes] = iter(())
            if not (folder := os.path.isdir(self.path)):  # noqa: PTH112
                chunks = read_chunks(
                    self.path, progress, read_ahead=read_ahead, chunk_bytes=chunk_bytes
                )
                first = next(stack.enter_context(closing(chunks)), b"")
                # XML may open with long comments. For other kinds the start is enough.
                head = first if root_name(first) else first[:CHUNK_BYTES]
                content = chain([first], chunks)
                kind = kind_of_content(head)
            if not (kind and kind.open):
                raise _refuse_folder(self.path) if folder else _refuse_file(self.path, head)
            scans = stack.enter_context(kind.open(self.path, content, progress))
            yield SpectrumFile(kind.name, *scans)


def kind_of_content(head: bytes) -> Kind | None:
    """The kind with scans whose files begin with these unpacked bytes."""
    root = root_name(head)
    readable = (kind for kind in KINDS if kind.open)
    return next((k for k in readable if (root in k.roots if root else k.begins(head))), None)


def kind_of_suffix(suffix: str) -> Kind | None:
    """The kind that is read, of a suffix in lower case."""
    return next((k for k in KINDS if suffix in k.suffixes and not isinstance(k, Vendor)), None)


def split_name(path: Path) -> tuple[str, str]:
    """The name less its format and compression suffixes, and the format's suffix in lower case."""
    plain = Path(_PACKING.sub("", path.name))
    suffix = plain.suffix.lower()
    return (plain.stem, suffix) if kind_of_suffix(suffix) else (plain.name, "")


def run_suffixes() -> str:
    """A pattern for the suffix of an LC-MS run, of a kind that is read or one that is not."""
    return "|".join(re.escape(one) for kind in KINDS if kind.names_runs for one in kind.suffixes)


def is_named_as_run(name: str) -> bool:
    return bool(re.search(rf"(?i)({run_suffixes()})(\.idx)?(\.gz|\.bz2)?$", name))


def run_name(path: str | PathLike[str]) -> str:
    """The file name less its format and compression suffixes: `a.b.mzML.gz` is `a.b`."""
    suffixes = rf"(?i)(?<=.)({run_suffixes()}|\.xml)?((\.idx)?\.gz|\.bz2)?$"
    return re.sub(suffixes, "", Path(path).name, count=1)


def is_vendor_folder(folder: Path) -> bool:
    """By its name alone, so it may yet be of a kind that is read."""
    suffix = folder.suffix.lower()
    return any(suffix in k.suffixes and isinstance(k, Vendor) and k.folder for k in KINDS)


def vendor_error(path: Path, head: bytes = b"") -> FormatError | None:
    """What to tell the user, if this is named as a vendor's file or folder, or begins as one."""
    if path.name.lower().endswith(".wiff.scan"):
        path = path.with_suffix("")
    suffix = Path(path.name.lower().removesuffix(".gz").removesuffix(".bz2")).suffix
    for kind in KINDS:
        if isinstance(kind, Vendor) and (suffix in kind.suffixes or kind.begins(head)):
            return kind.refusal(path, suffix)
    return None


def _refuse_folder(path: Path) -> FormatError:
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
    with suppress(OSError):
        entries = list(islice(folder.rglob("*"), _ENTRIES_SEEN))
        if any(entry.name == FLEX.members[0] for entry in entries):
            return True
        texts = [entry for entry in entries if Source.of_file(entry).kind is TEXT]
        filled = [text for text in texts[:_TEXTS_READ] if text.stat().st_size]
        return any(holds_spectrum(text, split_name(text)[0]) is not False for text in filled)
    return False


def _refuse_file(path: Path, head: bytes) -> FormatError:
    if root := root_name(head):
        return FormatError(f"this is XML of the kind '{root}', not mzML or mzXML", _GIVE_SPECTRA)
    if error := vendor_error(path, head):
        return error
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
    if head.lstrip(BEFORE_XML).startswith(b"<"):
        return FormatError("the start of its XML is damaged or cut off", COPY_AGAIN)
    if _TWO_COLUMNS.search(head):
        return OtherContent(
            "this is a text (ASCII) spectrum, not mzML or mzXML",
            f"{_GIVE_SPECTRA}, or use `isotrace peaks` for a MALDI spectrum",
        )
    first, *others, last = (kind.name for kind in KINDS if kind.open and not kind.members)
    cause = f"its content is neither {first} nor {', '.join(others)} or {last}"
    return OtherContent(cause, _GIVE_SPECTRA)
