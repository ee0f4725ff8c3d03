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
from isotrace.formats.chunks import COPY_AGAIN, first_bytes
from isotrace.formats.spectra import bruker_flex
from isotrace.formats.spectra.ascii import TEXT, holds_spectrum, read_ascii
from isotrace.formats.spectra.bruker_flex import FLEX, spot_folder
from isotrace.formats.spectra.decoding import decode_scans
from isotrace.formats.spectra.faults import Warn, mended_profile
from isotrace.formats.spectra.registry import (
    OtherContent,
    Source,
    is_vendor_folder,
    split_name,
    vendor_error,
)
from isotrace.formats.spectra.scans import EncodedScan, Numbers, refuse_ion_mobility

_WELL = re.compile(r"(?<![A-Za-z0-9])([A-P])(0?[1-9]|1\d|2[0-4])(?![A-Za-z0-9])")
_XML_ESCAPE = re.compile(r"_x([0-9a-fA-F]{4})_")

_TWO_ROWS = re.compile(rb"\n[ \t]*\d[\d.,]*[ \t,;]+\d[^\n]*\n[ \t]*\d")


@dataclass(frozen=True)
class Loader:
    """Gives m/z and intensity, on any thread, or raises FormatError. `warn` hears of damage."""

    read: Callable[[Warn], tuple[Numbers, Numbers]]

    def __call__(self, warn: Warn = lambda remark: None) -> tuple[Numbers, Numbers]:
        return mended_profile(*self.read(warn), warn)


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
    """Which of the MS1 spectra of a source that lists its scans; all those count as `xml`."""

    @property
    def files(self) -> list[Path]:
        return sorted(spectrum_parts(self))


def list_spectra(path: str | PathLike[str]) -> list[SpectrumSource]:
    """The MS1 spectra of a file or a folder tree, each under a name of its own.

    Files come in plain order of their paths, and the spectra of one file in stored order.
    """
    given = Path(path)
    if not os.path.exists(given):  # noqa: PTH110 (Path.exists may raise)
        raise InputError(given, "there is no such file or folder", "Check the name")
    if given.is_dir() and not Source.at(given).has_scans:
        found = [] if is_vendor_folder(given) else list(_in_folder(given, given))
        if not found:
            refuse_vendor_data([given, *sorted(given.glob("*"))])
    elif given.name in FLEX.members:
        found = _flex_spectrum(given.parent, given.parent)
    else:
        found = _in_file(given, split_name(given)[0])
    return with_distinct_names(found)


def spectrum_loaders(sources: Sequence[SpectrumSource]) -> Iterator[tuple[int, Loader]]:
    """A loader for each position in `sources`. A file of many spectra is parsed just once."""
    wanted: dict[Path, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for position, source in enumerate(sources):
        if source.format == "xml":
            wanted[source.path][source.index].append(position)
        else:
            read = bruker_flex.read_flex if source.format == "flex" else _read_text
            yield position, Loader(partial(read, source.path))
    for path, positions in wanted.items():
        fault = FormatError("the file has changed since it was listed", COPY_AGAIN)
        try:
            with closing(_ms1_scans(path)) as scans:
                for index, scan in enumerate(scans):
                    load = Loader(partial(_decode, scan))
                    yield from ((p, load) for p in positions.pop(index, ()))
                    if not positions:
                        break
        except FormatError as error:
            fault = error
        yield from ((p, Loader(partial(_fail, fault))) for p in chain(*positions.values()))


def spectrum_parts(source: SpectrumSource) -> list[Path]:
    """The files that hold a spectrum, in the order in which their checksums are combined."""
    if source.format == "text":
        return [source.path]
    return (Source(source.path, FLEX) if source.format == "flex" else Source.at(source.path)).files


def with_distinct_names(sources: list[SpectrumSource]) -> list[SpectrumSource]:
    """Names that clash gain their folder, or else their file name, or else a number."""

    def in_folder(source: SpectrumSource) -> str:
        own = spot_folder(source.path) if source.format == "flex" else source.path.absolute()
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


def spectrum_files(files: list[Path]) -> list[Path]:
    """Those of one folder's files that are spectra, or were meant to be.

    Notes and tables must not become fractions. Yet an empty or damaged spectrum must stay one, or
    every later fraction would move in time. So a file is dropped only when it is plainly not one.
    """
    verdicts = {
        source.path: source.has_scans or holds_spectrum(source.path, split_name(source.path)[0])
        for source in map(Source.of_file, files)
        if source.kind
    }
    sure = [file for file, verdict in verdicts.items() if verdict]
    patterns = {_name_pattern(file) for file in sure}
    suffixes = {suffix for _, suffix in patterns}

    def belongs(file: Path) -> bool:
        if verdicts[file] or _name_pattern(file) in patterns:
            return True
        return verdicts[file] is None and (split_name(file)[1] in suffixes or not sure)

    return list(filter(belongs, verdicts))


def is_text(path: Path) -> bool:
    """Whatever is not gets opened for its scans, which tells the user what it is."""
    if kind := Source.of_file(path).kind:
        return kind is TEXT
    try:
        return not vendor_error(path) and bool(_TWO_ROWS.search(first_bytes(path)))
    except FormatError:
        return False


def is_hidden(name: str) -> bool:
    """Hidden files, and those that Office and archivers leave behind."""
    return name.startswith((".", "~$", "__MACOSX"))


def refuse_vendor_data(paths: Iterable[Path]) -> None:
    for path in paths:
        if (error := vendor_error(path)) and not Source.at(path).has_scans:
            raise InputError(path, error.cause, error.remedy)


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
    whole = Source.of_folder(folder, {file.name for file in files})
    if whole.kind is FLEX or (not entries and bruker_flex.is_named_as_spot(folder)):
        yield from _flex_spectrum(folder, root)
        return
    for file in [folder] if whole.has_scans else spectrum_files(files):
        name = file.relative_to(root).with_name(split_name(file)[0]).as_posix()
        yield from _in_file(file, name)
    for inside in [] if whole.has_scans else folders:
        yield from _in_folder(inside, root, (*above, folder.resolve()))


def _flex_spectrum(folder: Path, root: Path) -> list[SpectrumSource]:
    try:
        parameters = bruker_flex.read_parameters(folder)
    except FormatError:
        parameters = {}  # Reading the spectrum will say why.
    if bruker_flex.is_fragment_spectrum(folder, parameters):
        return []
    spot, top = spot_folder(folder), Path(os.path.abspath(root))  # noqa: PTH100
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
        labels.extend(scan.header.name for scan in _ms1_scans(path))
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


def _well(text: str) -> str | None:
    found = _WELL.findall(text)
    return f"{found[-1][0]}{int(found[-1][1])}" if found else None


def _ms1_scans(path: Path) -> Generator[EncodedScan, None, None]:
    try:
        with Source.at(path).open() as file:
            yield from (scan for scan in file.spectra if scan is not None)
    except OtherContent as error:
        raise FormatError(
            error.cause, "Give an mzML or mzXML file, or two-column text named .txt"
        ) from None


def _read_text(path: Path, warn: Warn) -> tuple[Numbers, Numbers]:
    return read_ascii(path)


def _decode(scan: EncodedScan, warn: Warn) -> tuple[Numbers, Numbers]:
    refuse_ion_mobility(scan.header)
    _, mz, intensity = decode_scans([scan])[0]
    return mz, intensity


def _fail(error: FormatError, warn: Warn) -> tuple[Numbers, Numbers]:
    raise FormatError(error.cause, error.remedy)


def _name_pattern(file: Path) -> tuple[str, str]:
    """The same for all names that differ only in numbers and wells."""
    stem, suffix = split_name(file)
    return re.sub(r"[a-z]?\d+", "#", stem.casefold()), suffix
