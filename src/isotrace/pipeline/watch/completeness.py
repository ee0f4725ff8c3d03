"""Whether a spectrum file has been written to its end, as far as its content tells."""

import os
import re
from contextlib import closing
from pathlib import Path
from typing import Literal, NamedTuple

from isotrace.core.progress import no_progress
from isotrace.formats import bruker_flex
from isotrace.formats.chunks import read_chunks
from isotrace.formats.maldi_files import TEXT_SUFFIXES, split_name
from isotrace.formats.scans import FormatError
from isotrace.formats.xml_stream import root_name

_HEAD_BYTES, _TAIL_BYTES = 1 << 16, 1 << 12
_PACKED = (b"\x1f\x8b", b"BZh")
_UNFILLED = bytes(4)  # Windows gives a copy its full size first, and then fills it.
_ROW = re.compile(rb"[\r\n][ \t\"]*(\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)[^\r\n]*(?=[\r\n])")
_LOWEST_END_MZ = 100.0


class Ending(NamedTuple):
    state: Literal["whole", "cut", "unmarked"]
    """Unmarked: the format has nothing that shows its end."""
    last_mz: float | None = None
    """Of a text spectrum."""


WHOLE, CUT, UNMARKED = Ending("whole"), Ending("cut"), Ending("unmarked")


def ending_of(path: Path) -> Ending:
    """`path` is a file, or the folder of a Bruker spectrum."""
    try:
        return _of_flex(path) if path.is_dir() else _of_file(path)
    except (FormatError, OSError):
        return CUT  # On Windows, a file that is being written often cannot be opened.


def _of_file(path: Path) -> Ending:
    head, tail, packed = _ends(path)
    if not head:
        return CUT
    if split_name(path)[1] in TEXT_SUFFIXES:
        if tail.endswith(_UNFILLED):
            return CUT
        rows = _ROW.findall(tail.replace(b"\0", b""))
        last_mz = float(rows[-1]) if rows and float(rows[-1]) >= _LOWEST_END_MZ else None
        return WHOLE if packed else Ending("unmarked", last_mz)
    if root := root_name(head):
        end = rb"</(?:[\w.-]+:)?%b\s*>(?:\s|<!--.*?-->|<\?.*?\?>)*\Z" % re.escape(root.encode())
        return WHOLE if re.search(end, tail.replace(b"\0", b""), re.DOTALL) else CUT
    if head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"<", _UNFILLED)):
        return CUT
    return WHOLE if packed else UNMARKED


def _ends(path: Path) -> tuple[bytes, bytes, bool]:
    """The first and last bytes of the content, and whether it is compressed."""
    with path.open("rb") as handle:
        head = handle.read(_HEAD_BYTES)
        if not head.startswith(_PACKED):
            handle.seek(max(handle.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
            return head, handle.read(_TAIL_BYTES), False
    with closing(read_chunks(path, no_progress)) as chunks:
        head = tail = next(chunks, b"")
        for chunk in chunks:
            tail = tail[-_TAIL_BYTES:] + chunk
    return head, tail[-_TAIL_BYTES:], True


def _of_flex(folder: Path) -> Ending:
    if not len(bruker_flex.read_flex(folder)[0]):
        return CUT
    files = (folder / name for name in bruker_flex.PARAMETER_FILES)
    return WHOLE if b"##END" in next(filter(Path.is_file, files)).read_bytes() else UNMARKED
