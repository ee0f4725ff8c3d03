"""Reading spectrum files: as a Run, or as a summary."""

import math
import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from isotrace.core.progress import Progress, no_progress
from isotrace.core.run import Run
from isotrace.formats.assemble import StatedChannel, agreed_flag, assemble_run, resolve_channels
from isotrace.formats.scan_stream import open_scans
from isotrace.formats.scans import Numbers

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
    """The MS1 scans of an mzML or mzXML file. Raises InputError if it is not a usable run."""
    with open_scans(path, tidy=True, workers=workers, progress=progress) as stream:
        return assemble_run(run_name(path), stream)


def describe_spectra(
    path: str | PathLike[str], *, workers: int | None = None, progress: Progress = no_progress
) -> SpectraInfo:
    """What a file holds, in constant memory. It need not be a usable run."""
    scans = points = 0
    total, lowest, highest = 0.0, math.inf, -math.inf
    first_rt_s = last_rt_s = None
    stated: set[StatedChannel] = set()
    flags: set[bool | None] = set()
    ion_mobility = False
    with open_scans(path, workers=workers, progress=progress) as stream:
        for header, mz, intensity in stream:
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
        format=stream.format,
        ms1_scans=scans,
        ms1_points=points,
        ms1_intensity=total,
        first_rt_s=first_rt_s,
        last_rt_s=last_rt_s,
        other_scans=stream.other_scans,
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
