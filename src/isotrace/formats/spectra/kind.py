"""What a reader of spectra declares of its format, so that `registry.KINDS` can list it."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from isotrace.core.errors import FormatError
from isotrace.core.progress import Progress, no_progress
from isotrace.formats.chunks import PACKED, first_bytes, read_chunks
from isotrace.formats.spectra.scans import EncodedScan, ScanLabel
from isotrace.formats.xml_stream import root_name

Scans = tuple[Iterator[EncodedScan | None], Iterator[ScanLabel]]
"""Two lazy passes, of which just one is used. Each gives an item per spectrum in stored order:
the first its points, or None if it is not MS1; the second its id, level and time."""
Opener = Callable[[Path, Iterator[bytes], Progress], AbstractContextManager[Scans]]
"""Takes the path and a file's unpacked bytes, which a folder has none of. Raises FormatError."""

UNFILLED = bytes(4)  # Windows gives a copy its full size first, and then fills it.
BEFORE_XML = b"\xef\xbb\xbf \t\r\n"
_TAIL_BYTES = 1 << 12


class Ending(NamedTuple):
    """Whether an input has been written to its end, as far as its content tells."""

    state: Literal["whole", "cut", "unmarked"]
    """Unmarked: the format has nothing that shows its end."""
    last_mz: float | None = None
    """Of a text spectrum."""


WHOLE, CUT, UNMARKED = Ending("whole"), Ending("cut"), Ending("unmarked")


@dataclass(frozen=True)
class Kind:
    """A format. Content decides how an input is read, and a suffix whether it is looked at."""

    name: str
    suffixes: tuple[str, ...] = ()
    """In lower case, without those of compression."""
    roots: tuple[str, ...] = ()
    """For an XML file: the names that its outermost element may have."""
    begins: Callable[[bytes], bool] = lambda head: False
    """For any other file: whether it begins with these unpacked bytes."""
    members: tuple[str, ...] = ()
    """For a folder: the files that make it up. A folder with any of them is of this kind."""
    open: Opener | None = None
    """None for a bare MALDI spectrum, which has no list of scans."""
    ending: Callable[[Path], Ending] | None = None
    """Needed only if the format marks its end in another way than `usual_ending` knows."""
    names_runs: bool = True
    """Its suffixes are no part of a run's name."""
    term: tuple[str, str] | None = None
    """Its accession and name in the PSI-MS vocabulary."""


@dataclass(frozen=True)
class Vendor(Kind):
    """A format that is refused with a converter's command. Its name is that of its maker."""

    folder: bool = False
    """It may be a folder, which is then never searched for spectra."""

    def refusal(self, path: Path, suffix: str) -> FormatError:
        if self.name == "Bruker" and path.parent.suffix.lower() == ".d":
            path = path.parent
        error, more = convert_first(path, f"this is {self.name} raw data"), ""
        # The os.path tests do not raise for a folder that may not be entered.
        if self.name.startswith("Thermo") and not os.path.isdir(path):  # noqa: PTH112
            more = f'. Outside Windows, use ThermoRawFileParser -i "{path}" -f 2'
        elif os.path.exists(path / "analysis.tdf"):  # noqa: PTH110
            more = ". Its ion-mobility frames must be summed to one spectrum per time point"
        elif suffix == ".t2d":
            more = (
                ". ProteoWizard needs Data Explorer for that, which can also export spectra as text"
            )
        return FormatError(error.cause, error.remedy + more)


def from_bytes(
    spectra: Callable[[Iterator[bytes]], Iterator[EncodedScan | None]],
    labels: Callable[[Iterator[bytes]], Iterator[ScanLabel]],
) -> Opener:
    """The opener of a format that is parsed from start to end."""
    return lambda path, chunks, progress: nullcontext((spectra(chunks), labels(chunks)))


def usual_ending(path: Path) -> Ending:
    """XML ends with its outermost element, and an archive with its checksum."""
    head, tail, packed = ends_of(path)
    if root := root_name(head):
        end = rb"</(?:[\w.-]+:)?%b\s*>(?:\s|<!--.*?-->|<\?.*?\?>)*\Z" % re.escape(root.encode())
        return WHOLE if re.search(end, tail.replace(b"\0", b""), re.DOTALL) else CUT
    if not head or head.lstrip(BEFORE_XML).startswith((b"<", UNFILLED)):
        return CUT
    return WHOLE if packed else UNMARKED


def ends_of(path: Path) -> tuple[bytes, bytes, bool]:
    """The first and last bytes of the content, and whether it is compressed."""
    with path.open("rb") as handle:
        if not handle.read(max(map(len, PACKED))).startswith(PACKED):
            handle.seek(max(handle.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
            return first_bytes(path), handle.read(_TAIL_BYTES), False
    with closing(read_chunks(path, no_progress)) as chunks:
        head = tail = next(chunks, b"")
        for chunk in chunks:
            tail = tail[-_TAIL_BYTES:] + chunk
    return head, tail[-_TAIL_BYTES:], True


def convert_first(path: Path, what: str) -> FormatError:
    return FormatError(
        f"{what}, which isotrace does not read",
        f"Convert it with ProteoWizard ({convert_command(path)}) and give the mzML file",
    )


def convert_command(path: Path) -> str:
    return f'msconvert "{path}" --mzML --zlib'
