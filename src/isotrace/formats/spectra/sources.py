"""The kinds of input, and when one is complete."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

from isotrace.core.errors import FormatError, InputError
from isotrace.core.progress import Progress, no_progress
from isotrace.core.threads import map_in_threads
from isotrace.formats.chunks import read_chunks
from isotrace.formats.paths import file_digest
from isotrace.formats.spectra import bruker_flex
from isotrace.formats.spectra.bruker_flex import PARAMETER_FILES
from isotrace.formats.spectra.maldi import SpectrumSource, list_spectra, refuse_vendor_data
from isotrace.formats.spectra.maldi_files import (
    TEXT_SUFFIXES,
    XML_SUFFIXES,
    spectrum_files,
    split_name,
)
from isotrace.formats.spectra.stream import open_scans
from isotrace.formats.spectra.vendors import VENDOR_FOLDERS
from isotrace.formats.xml_stream import root_name

# Whether a spectrum file has been written to its end, as far as its content tells.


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


# Telling folders of MALDI fractions from other inputs.


SCANS_OF_A_RUN = 3


def are_series(paths: Iterable[Path]) -> bool:
    """Whether the inputs are MALDI samples rather than LC-MS runs. A mixture is an error."""
    paths = list(paths)
    folders = [path for path in paths if _is_sample(path)]
    # One that does not exist may be either, and is reported in its turn.
    others = [path for path in paths if path not in folders and os.path.exists(path)]  # noqa: PTH110
    if folders and others:
        raise InputError(
            others[0],
            f"it cannot be analysed together with the folder {folders[0]}, since a file is an "
            "LC-MS run and a folder is a series of MALDI fractions",
            "Give only files or only folders",
        )
    texts = [path for path in others if split_name(path)[1] in TEXT_SUFFIXES]
    if texts and len(texts) == len(paths) and any(map(_is_spectrum, texts)):
        raise InputError(
            texts[0],
            "this is a text (ASCII) spectrum, not mzML or mzXML",
            "For MALDI fractions, give the folder that holds them, one for each sample. For "
            "separate spectra, use isotrace peaks",
        )
    return bool(folders)


def spectra_of_sample(folder: Path) -> list[SpectrumSource]:
    """The spectra in a folder, unless it holds something else than MALDI fractions."""
    refuse_vendor_data(path for path in sorted(folder.glob("*")) if path.is_dir())
    sources = _list_unless_runs(folder)
    if not sources:
        raise InputError(
            folder,
            "this folder holds no spectra",
            "Give a folder of MALDI fractions (two-column text, mzML, mzXML or Bruker flex), or "
            "the mzML or mzXML files of LC-MS runs",
        )
    return sources


def lcms_runs(sources: Iterable[SpectrumSource]) -> Iterator[Path]:
    """A file of LC-MS scans has retention times, and names no wells."""
    for source in sources:
        if source.index == SCANS_OF_A_RUN - 1 and not source.well and _has_times(source.path):
            yield source.path


def folder_digest(
    sources: Sequence[SpectrumSource], workers: int | None, progress: Progress
) -> str:
    """The checksum of the checksums of the files, in order of fraction."""
    files: dict[Path, None] = {}
    for source in sources:
        parts = [source.path / name for name in ("fid", *sorted(PARAMETER_FILES))]
        files |= dict.fromkeys(parts if source.format == "flex" else [source.path])
    digests = map_in_threads(_digest_if_readable, list(files), workers, progress)
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def _is_sample(path: Path) -> bool:
    return os.path.isdir(path) and path.suffix.lower() not in VENDOR_FOLDERS  # noqa: PTH112


def _is_spectrum(path: Path) -> bool:
    return path.is_file() and bool(spectrum_files([path]))


def _list_unless_runs(folder: Path) -> list[SpectrumSource]:
    # One file is looked at first, since listing every scan of many runs would take minutes.
    xml = (path for path in folder.rglob("*") if split_name(path)[1] in XML_SUFFIXES)
    if first := min(xml, default=None):
        _refuse_run(folder, list_spectra(first))
    sources = list_spectra(folder)
    _refuse_run(folder, sources)
    return sources


def _refuse_run(folder: Path, sources: list[SpectrumSource]) -> None:
    if run := next(lcms_runs(sources), None):
        suffixes = run.name.removeprefix(split_name(run)[0])
        raise InputError(
            folder,
            f"this folder holds LC-MS runs, such as {run.name}, but a folder is read "
            "as one series of MALDI fractions",
            "Give the mzML or mzXML files inside it: "
            f'isotrace run "{run.with_name("*" + suffixes)}"',
        )


def _has_times(path: Path) -> bool:
    with suppress(InputError), open_scans(path, workers=1) as stream:
        times = {scan.header.rt_s for scan in islice(stream, SCANS_OF_A_RUN)}
        return len(times) == SCANS_OF_A_RUN
    return False


def _digest_if_readable(path: Path) -> str:
    """A file that cannot be read has been reported already, as a missing fraction."""
    with suppress(InputError):
        return file_digest(path)
    return ""


def spectrum_parts(source: SpectrumSource) -> list[Path]:
    if source.format == "flex":
        return [source.path / name for name in ("fid", *sorted(PARAMETER_FILES))]
    return [source.path]


def files_of(path: Path) -> list[Path]:
    """The files that make up one LC-MS input, in a fixed order. They need not exist."""
    return [path]
