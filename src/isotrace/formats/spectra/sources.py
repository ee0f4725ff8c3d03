"""The inputs of an analysis: LC-MS runs or folders of MALDI fractions, and the files of each."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from isotrace.core.errors import InputError
from isotrace.core.progress import Progress
from isotrace.core.threads import map_in_threads
from isotrace.formats.paths import file_digest
from isotrace.formats.spectra.ascii import TEXT
from isotrace.formats.spectra.maldi import (
    SpectrumSource,
    list_spectra,
    refuse_vendor_data,
    spectrum_files,
)
from isotrace.formats.spectra.maldi import spectrum_parts as spectrum_parts
from isotrace.formats.spectra.registry import Source, is_vendor_folder, kind_of_suffix, split_name
from isotrace.formats.spectra.stream import open_scans

_SCANS_OF_A_RUN = 3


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
    texts = [path for path in others if Source.of_file(path).kind is TEXT]
    if texts and len(texts) == len(paths) and any(map(_is_spectrum, texts)):
        raise InputError(
            texts[0],
            "this is a text (ASCII) spectrum, not mzML or mzXML",
            "For MALDI fractions, give the folder that holds them, one for each sample. For "
            "separate spectra, use isotrace peaks",
        )
    return bool(folders)


def files_of(path: Path) -> list[Path]:
    """The files that make up one LC-MS input, in a fixed order. They need not exist."""
    source = Source.at(path)
    return source.files if source.has_scans else [path]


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
        if source.index == _SCANS_OF_A_RUN - 1 and not source.well and _has_times(source.path):
            yield source.path


def run_digest(path: Path) -> str:
    """The checksum of an LC-MS run's file; of a folder, that of its files' checksums."""
    digests = list(map(file_digest, files := files_of(path)))
    return digests[0] if files == [path] else hashlib.sha256("".join(digests).encode()).hexdigest()


def folder_digest(
    sources: Sequence[SpectrumSource], workers: int | None, progress: Progress
) -> str:
    """The checksum of the checksums of the files, in order of fraction."""
    files = dict.fromkeys(file for source in sources for file in spectrum_parts(source))
    digests = map_in_threads(_digest_if_readable, list(files), workers, progress)
    return hashlib.sha256("".join(digests).encode()).hexdigest()


def _is_spectrum(path: Path) -> bool:
    return path.is_file() and bool(spectrum_files([path]))


def _list_unless_runs(folder: Path) -> list[SpectrumSource]:
    # One file is looked at first, since listing every scan of many runs would take minutes.
    kinds = ((path, kind_of_suffix(split_name(path)[1])) for path in folder.rglob("*"))
    if first := min((path for path, kind in kinds if kind and kind.open), default=None):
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
        times = {scan.header.rt_s for scan in islice(stream, _SCANS_OF_A_RUN)}
        return len(times) == _SCANS_OF_A_RUN
    return False


def _digest_if_readable(path: Path) -> str:
    """A file that cannot be read has been reported already, as a missing fraction."""
    with suppress(InputError):
        return file_digest(path)
    return ""


def _is_sample(path: Path) -> bool:
    is_folder = os.path.isdir(path)  # noqa: PTH112 (Path.is_dir may raise)
    return is_folder and not is_vendor_folder(path) and not Source.at(path).has_scans
