"""Reading spectrum files: as a Run, or as a summary."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from isotrace.core.errors import InputError
from isotrace.core.progress import Progress, no_progress
from isotrace.core.run import Run
from isotrace.formats.assemble import StatedChannel, agreed_flag, assemble_run, resolve_channels
from isotrace.formats.recognise import OtherContent
from isotrace.formats.scan_stream import open_scans, open_tidy_scans
from isotrace.formats.scans import FormatError, Numbers, Scan, ScanHeader

_SUFFIXES = re.compile(
    r"(?<=.)(\.(mzml|mzxml|mzmlb|ms1|xml|raw|d|wiff2?))?((\.idx)?\.gz|\.bz2)?$", re.IGNORECASE
)


@dataclass(frozen=True)
class SpectraInfo:
    """The MS1 spectra of all channels as stored: in file order, with zeros counted."""

    format: str
    ms1_scans: int
    ms1_points: int
    ms1_intensity: float
    first_rt_s: float | None
    last_rt_s: float | None
    other_scans: int
    min_mz: float | None
    max_mz: float | None
    channels: tuple[str, ...]
    """The label of each channel."""
    declared_profile: bool | None
    ion_mobility: bool
    """Some spectra hold ion-mobility data. They are counted here, but `read_run` refuses them."""


def read_run(
    path: str | PathLike[str], *, workers: int | None = None, progress: Progress = no_progress
) -> Run:
    """The MS1 scans of an mzML, mzXML, mzMLb or .ms1 file. Raises InputError for a bad one."""
    with open_tidy_scans(path, workers=workers, progress=progress) as stream:
        return assemble_run(run_name(path), stream, Path(path).stat().st_size)


def describe_spectra(
    path: str | PathLike[str], *, workers: int | None = None, progress: Progress = no_progress
) -> SpectraInfo:
    """What a file holds, in constant memory. It need not be a usable run."""
    try:
        with open_scans(path, workers=workers, progress=progress) as stream:
            info = _describe(stream.format, stream)
            return replace(info, other_scans=stream.other_scans)
    except InputError as error:
        if not isinstance(error.__cause__, OtherContent):
            raise
        return _describe("text", [_text_spectrum(Path(path), error)])


def _text_spectrum(path: Path, otherwise: InputError) -> Scan:
    # Here, since the text reader loads Numba, which reading a run does not need.
    from isotrace.formats.ascii_spectrum import read_ascii
    from isotrace.formats.maldi_spectra import is_text

    if not is_text(path):
        raise otherwise
    try:
        return Scan(ScanHeader(path.name, None, None, None, None, False), *read_ascii(path))
    except FormatError as error:
        raise InputError(path, error.cause, error.remedy) from error


def _describe(kind: str, spectra: Iterable[Scan]) -> SpectraInfo:
    scans = points = 0
    total, lowest, highest = 0.0, math.inf, -math.inf
    first_rt_s = last_rt_s = None
    stated: set[StatedChannel] = set()
    flags: set[bool | None] = set()
    ion_mobility = False
    for header, mz, intensity in spectra:
        scans += 1
        points += len(mz)
        with np.errstate(over="ignore"):
            total += float(_finite(intensity).sum(dtype=np.float64))
        if len(positions := _finite(mz)):
            lowest = min(lowest, float(positions.min()))
            highest = max(highest, float(positions.max()))
        if header.rt_s is not None:
            first_rt_s = header.rt_s if first_rt_s is None else first_rt_s
            last_rt_s = header.rt_s
        stated.add((header.polarity, header.faims_v))
        flags.add(header.profile)
        ion_mobility |= header.ion_mobility
    return SpectraInfo(
        format=kind,
        ms1_scans=scans,
        ms1_points=points,
        ms1_intensity=total,
        first_rt_s=first_rt_s,
        last_rt_s=last_rt_s,
        other_scans=0,
        min_mz=lowest if lowest <= highest else None,
        max_mz=highest if lowest <= highest else None,
        channels=tuple(channel.label for channel in resolve_channels(stated)[0]),
        declared_profile=agreed_flag(flags),
        ion_mobility=ion_mobility,
    )


def run_name(path: str | PathLike[str]) -> str:
    """The file name less its format and compression suffixes: `a.b.mzML.gz` is `a.b`."""
    return _SUFFIXES.sub("", Path(path).name, count=1)


def _finite(values: Numbers) -> Numbers:
    finite = np.isfinite(values)
    return values if finite.all() else values[finite]
