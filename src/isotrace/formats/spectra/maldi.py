"""Finding the MALDI spectra at a path, and reading them one at a time."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Literal

from isotrace.core.errors import FormatError, InputError
from isotrace.core.progress import no_progress
from isotrace.formats.chunks import read_chunks
from isotrace.formats.spectra import bruker_flex
from isotrace.formats.spectra.ascii import read_ascii
from isotrace.formats.spectra.decoding import decode_scans
from isotrace.formats.spectra.maldi_files import (
    TEXT_SUFFIXES,
    XML_SUFFIXES,
    first_bytes,
    is_hidden,
    spectrum_files,
    split_name,
)
from isotrace.formats.spectra.recognise import OtherContent
from isotrace.formats.spectra.scans import COPY_AGAIN, EncodedScan, Numbers, refuse_ion_mobility
from isotrace.formats.spectra.stream import open_content
from isotrace.formats.spectra.vendors import VENDOR_FOLDERS, vendor_error

Loader = Callable[[], tuple[Numbers, Numbers]]
"""Gives m/z and intensity as stored, on any thread, or raises FormatError."""

_FLEX_FILES = frozenset({"fid", *bruker_flex.PARAMETER_FILES})
_FLEX_LEAF = re.compile(r"1S[A-Za-z]+")
_FLEX_SPOT = re.compile(r"\d+_[A-Z]{1,2}\d{1,2}")
_WELL = re.compile(r"(?<![A-Za-z0-9])([A-P])(0?[1-9]|1\d|2[0-4])(?![A-Za-z0-9])")
_XML_ESCAPE = re.compile(r"_x([0-9a-fA-F]{4})_")


@dataclass(frozen=True)
class SpectrumSource:
    """Where one MS1 spectrum is. It may yet prove empty or unreadable."""

    name: str
    path: Path
    """The file, or for Bruker the folder that holds `fid`."""
    well: str | None = None
    """The place on the plate, such as `B7`, if the file or its name tells."""
    format: Literal["text", "flex", "xml"] = "text"
    index: int = 0
    """Which of the MS1 spectra of an mzML or mzXML file."""

    @property
    def files(self) -> list[Path]:
        flex = [self.path / name for name in sorted(_FLEX_FILES)]
        return flex if self.format == "flex" else [self.path]


def list_spectra(path: str | PathLike[str]) -> list[SpectrumSource]:
    """The MS1 spectra of a file or a folder tree, each under a name of its own.

    Files come in plain order of their paths, and the spectra of one file in stored order.
    """
    given = Path(path)
    if not os.path.exists(given):  # noqa: PTH110 (Path.exists may raise)
        raise InputError(given, "there is no such file or folder", "Check the name")
    if given.is_dir():
        found = [] if given.suffix.lower() in VENDOR_FOLDERS else list(_in_folder(given, given))
        if not found:
            refuse_vendor_data([given, *sorted(given.glob("*"))])
    elif given.name in _FLEX_FILES:
        found = _flex_spectrum(given.parent, given.parent)
    else:
        found = _in_file(given, split_name(given)[0])
    return with_distinct_names(found)


def refuse_vendor_data(paths: Iterable[Path]) -> None:
    for path in paths:
        if error := vendor_error(path):
            raise InputError(path, error.cause, error.remedy)


def with_distinct_names(sources: list[SpectrumSource]) -> list[SpectrumSource]:
    """Names that clash gain their folder, or else their file name, or else a number."""

    def in_folder(source: SpectrumSource) -> str:
        own = _spot_folder(source.path) if source.format == "flex" else source.path.absolute()
        return f"{own.parent.name}/{source.name}"

    def with_suffix(source: SpectrumSource) -> str:
        return source.name + source.path.name.removeprefix(split_name(source.path)[0])

    clashes = defaultdict(list)
    for position, source in enumerate(sources):
        clashes[source.name].append(position)
    named = list(sources)
    for name, positions in clashes.items():
        if len(positions) == 1:
            continue
        choices = [[rename(sources[p]) for p in positions] for rename in (in_folder, with_suffix)]
        numbered = [f"{name} ({n + 1})" for n in range(len(positions))]
        distinct = (c for c in choices if len(set(c) - clashes.keys()) == len(c))
        for position, new in zip(positions, next(distinct, numbered), strict=True):
            named[position] = replace(sources[position], name=new)
    return named


def spectrum_loaders(sources: Sequence[SpectrumSource]) -> Iterator[tuple[int, Loader]]:
    """A loader for each position in `sources`. A file of many spectra is parsed just once."""
    wanted: dict[Path, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for position, source in enumerate(sources):
        if source.format == "xml":
            wanted[source.path][source.index].append(position)
        else:
            read = bruker_flex.read_flex if source.format == "flex" else read_ascii
            yield position, partial(read, source.path)
    for path, positions in wanted.items():
        fault = FormatError("the file has changed since it was listed", COPY_AGAIN)
        try:
            with closing(_xml_scans(path)) as scans:
                for index, scan in enumerate(scans):
                    yield from ((p, partial(_decode, scan)) for p in positions.pop(index, ()))
                    if not positions:
                        break
        except FormatError as error:
            fault = error
        yield from ((p, partial(_fail, fault)) for p in chain(*positions.values()))


def _in_folder(folder: Path, root: Path, above: tuple[Path, ...] = ()) -> Iterator[SpectrumSource]:
    if folder.resolve() in above:
        return  # A link that leads back up.
    try:
        entries = sorted(entry for entry in folder.iterdir() if not is_hidden(entry.name))
    except OSError as error:
        raise InputError(
            folder, f"this folder cannot be read ({error.strerror})", "Check its permissions"
        ) from error
    folders = [entry for entry in entries if entry.is_dir()]
    files = sorted(set(entries) - set(folders))
    emptied = not entries and any(p.fullmatch(folder.name) for p in (_FLEX_LEAF, _FLEX_SPOT))
    if emptied or any(file.name in _FLEX_FILES for file in files):
        yield from _flex_spectrum(folder, root)
        return
    for file in spectrum_files(files):
        name = file.relative_to(root).with_name(split_name(file)[0]).as_posix()
        yield from _in_file(file, name)
    for inside in folders:
        yield from _in_folder(inside, root, (*above, folder.resolve()))


def _spot_folder(folder: Path) -> Path:
    """`0_A1` for `0_A1/1/1SRef`."""
    whole = Path(os.path.abspath(folder))  # noqa: PTH100 (links keep their names)
    nested = _FLEX_LEAF.fullmatch(whole.name) and whole.parent.name.isdigit()
    return whole.parent.parent if nested else whole


def _flex_spectrum(folder: Path, root: Path) -> list[SpectrumSource]:
    try:
        parameters = bruker_flex.read_parameters(folder)
    except FormatError:
        parameters = {}  # Reading the spectrum will say why.
    if bruker_flex.is_fragment_spectrum(folder, parameters):
        return []
    spot, top = _spot_folder(folder), Path(os.path.abspath(root))  # noqa: PTH100
    name = spot.relative_to(top).as_posix() if top in spot.parents else spot.name
    if spot.name != folder.name and folder.parent.name not in ("1", ""):
        name += f"/{folder.parent.name}"  # A further acquisition from the same spot.
    well = _well(parameters.get("PATCHNO", "")) or _well(spot.name)
    return [SpectrumSource(name, folder, well, "flex")]


def _in_file(path: Path, name: str) -> list[SpectrumSource]:
    well = _well(split_name(path)[0])
    if is_text(path):
        return [SpectrumSource(name, path, well)]
    labels: list[str] = []
    try:
        labels.extend(scan.header.name for scan in _xml_scans(path))
    except FormatError:
        labels.append("rest")  # Stands for whatever the fault hides; reading it will say why.
    labels = [_XML_ESCAPE.sub(lambda code: chr(int(code[1], 16)), label) for label in labels]
    if len(labels) == 1:
        return [SpectrumSource(name, path, well or _well(labels[0]), "xml")]
    wells = list(map(_well, labels))
    uses = Counter(wells)
    return [
        SpectrumSource(
            f"{name}/{well if well and uses[well] == 1 else n + 1}", path, well, "xml", n
        )
        for n, well in enumerate(wells)
    ]


def is_text(path: Path) -> bool:
    """Whatever is not goes to the XML reader, which can tell the user what it is."""
    suffix = split_name(path)[1]
    if suffix in XML_SUFFIXES | TEXT_SUFFIXES:
        return suffix in TEXT_SUFFIXES
    if vendor_error(path):
        return False
    try:
        return (
            re.search(rb"\n[ \t]*\d[\d.,]*[ \t,;]+\d[^\n]*\n[ \t]*\d", first_bytes(path))
            is not None
        )
    except FormatError:
        return False


def _well(text: str) -> str | None:
    found = _WELL.findall(text)
    return f"{found[-1][0]}{int(found[-1][1])}" if found else None


def _xml_scans(path: Path) -> Generator[EncodedScan, None, None]:
    try:
        with open_content(path, read_chunks(path, no_progress)) as file:
            yield from (scan for scan in file.spectra() if scan is not None)
    except OtherContent as error:
        raise FormatError(
            error.cause, "Give an mzML or mzXML file, or two-column text named .txt"
        ) from None


def _decode(scan: EncodedScan) -> tuple[Numbers, Numbers]:
    refuse_ion_mobility(scan.header)
    _, mz, intensity = decode_scans([scan])[0]
    return mz, intensity


def _fail(error: FormatError) -> tuple[Numbers, Numbers]:
    raise FormatError(error.cause, error.remedy)
