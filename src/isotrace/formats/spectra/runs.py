"""A source of spectra as a Run, or as a summary of what it holds."""

import math
import sys
from collections.abc import Collection, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from isotrace.core.arrays import Floats, Floats32, Ints
from isotrace.core.errors import FormatError, InputError
from isotrace.core.progress import Progress, no_progress
from isotrace.core.run import Channel, Run
from isotrace.formats.chunks import faults_of
from isotrace.formats.spectra.ascii import TEXT, read_ascii
from isotrace.formats.spectra.faults import Census, Faults, without_faults
from isotrace.formats.spectra.maldi import is_text
from isotrace.formats.spectra.registry import OtherContent, Source
from isotrace.formats.spectra.scans import Numbers, Scan, ScanHeader, TidyScans, refuse_ion_mobility
from isotrace.formats.spectra.stream import ScanStream, open_scans, open_tidy_scans

_StatedChannel = tuple[int | None, float | None]
"""Polarity and FAIMS voltage as a file gives them."""

# The first guess at a run's size errs high, since untouched memory is free, and NumPy asks for
# the faster large pages only for an array's first size.
_FILE_BYTES_PER_POINT = 6
_FIRST_POINTS = 1 << 25
_GROWTH = 1.5
# Rounded times may coincide now and then, but not this often.
_MOST_SCANS_PER_TIME = 10
_GIVE_TIMES = "Give an LC-MS run, converted with its retention times"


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
    not_finite_points: int = 0
    stray_mz_points: int = 0
    huge_intensity_points: int = 0
    """Damaged points, which no analysis uses. The last two kinds count in the figures above."""

    @property
    def faults(self) -> Faults:
        return Faults(self.not_finite_points, self.stray_mz_points, self.huge_intensity_points)


def read_run(
    path: str | PathLike[str], *, workers: int | None = None, progress: Progress = no_progress
) -> Run:
    """The MS1 scans of an mzML, mzXML, mzMLb or .ms1 file. Raises InputError for a bad one.

    Damaged points are left out, and counted in the run's `warnings`.
    """
    with open_tidy_scans(path, workers=workers, progress=progress) as stream:
        source = Source.at(path)
        size = sum(file.stat().st_size for file in source.files if file.exists())
        return _assemble_run(source.name, stream, size)


def describe_spectra(
    path: str | PathLike[str], *, workers: int | None = None, progress: Progress = no_progress
) -> SpectraInfo:
    """What a file holds, in constant memory. It need not be a usable run."""
    try:
        with open_scans(path, workers=workers, progress=progress) as stream:
            info = _describe(stream.format, stream)
            return replace(info, other_scans=stream.other_scans)
    except InputError as error:
        if not (isinstance(error.__cause__, OtherContent) and is_text(file := Path(path))):
            raise
    with faults_of(file):
        return _describe(TEXT.name, [Scan(ScanHeader(file.name), *read_ascii(file))])


def _assemble_run(name: str, stream: ScanStream[TidyScans], file_bytes: int) -> Run:
    store = _PointStore(min(file_bytes // _FILE_BYTES_PER_POINT, _FIRST_POINTS))
    headers: list[ScanHeader] = []
    unsigned: ScanHeader | None = None
    any_ms1 = False
    counts: list[int] = []
    not_finite = without_mz = 0
    with closing(_stored(stream, store)) as batches:
        for scans in batches:
            any_ms1 = True
            not_finite, without_mz = not_finite + scans.not_finite, without_mz + scans.without_mz
            for header, count in zip(scans.headers, np.diff(scans.offsets).tolist(), strict=True):
                if _has_place_in_run(header, count):
                    headers.append(header)
                    counts.append(count)
                    if unsigned is None and header.polarity is None and count:
                        unsigned = header
    if not headers:
        if any_ms1:
            raise FormatError("its MS1 scans are empty and have no scan times", _GIVE_TIMES)
        raise _no_scans(stream.other_scans)
    if unsigned and {1, -1} <= {header.polarity for header in headers}:
        raise FormatError(
            f"the run has both polarities, but spectrum '{unsigned.name}' states none"
        )

    times = np.array([header.rt_s for header in headers], np.float64)
    stated = [(header.polarity, header.faims_v) for header in headers]
    channels, index_of = _resolve_channels(set(stated))
    scan_channel = np.array([index_of[channel] for channel in stated], np.int64)
    _check_times(times, scan_channel)
    order = np.argsort(times, kind="stable")
    run = Run(
        name,
        *store.finish(counts, order),
        rt_s=times[order],
        channels=channels,
        scan_channel=scan_channel[order] if len(channels) > 1 else None,
        declared_profile=_agreed_flag(header.profile for header in headers),
    )
    return without_faults(run, Faults(not_finite, without_mz))


def _stored(
    stream: ScanStream[TidyScans], store: "_PointStore"
) -> Generator[TidyScans, None, None]:
    """Touching new memory is slow, so a thread copies each batch while the next is parsed."""
    with ThreadPoolExecutor(1) as copier:
        copying = None
        for scans in stream:
            if copying:
                copying.result()
            if stream.threaded:
                copying = copier.submit(store.add, scans.mz, scans.intensity)
            else:
                store.add(scans.mz, scans.intensity)
            yield scans
        if copying:
            copying.result()


def _resolve_channels(
    stated: Collection[_StatedChannel],
) -> tuple[tuple[Channel, ...], dict[_StatedChannel, int]]:
    """The channels, positive first and then by voltage, and the index of each stated one.

    A scan of no stated polarity takes that of the other scans, or else counts as positive.
    """
    usual = max((polarity for polarity, _ in stated if polarity), default=1)
    resolved = {key: Channel(key[0] or usual, key[1]) for key in stated}
    channels = sorted(
        set(resolved.values()),
        key=lambda channel: (-channel.polarity, channel.faims_v is not None, channel.faims_v),
    )
    position = {channel: index for index, channel in enumerate(channels)}
    return tuple(channels), {key: position[channel] for key, channel in resolved.items()}


def _agreed_flag(flags: Iterable[bool | None]) -> bool | None:
    """The value of all flags that are stated; None if there is none, or they differ."""
    stated = set(flags) - {None}
    return stated.pop() if len(stated) == 1 else None


def _has_place_in_run(header: ScanHeader, points: int) -> bool:
    """False for an empty scan without a time. A scan that cannot be used is refused."""
    refuse_ion_mobility(header)
    if header.rt_s is None and points:
        raise FormatError(f"spectrum '{header.name}' has no scan time", _GIVE_TIMES)
    return header.rt_s is not None


def _no_scans(other_scans: int) -> FormatError:
    others = f", only {other_scans} of other kinds (such as MS2 or UV)" if other_scans else ""
    return FormatError(
        f"the file has no MS1 scans{others}",
        "Convert the original file again without a filter on the MS level",
    )


def _check_times(times: Floats, scan_channel: Ints) -> None:
    """Catch placeholder times, and mobility frames whose drift times the converter dropped."""
    for channel in range(scan_channel.max() + 1):
        own = times[scan_channel == channel]
        distinct = len(set(own.tolist()))
        if len(own) >= _MOST_SCANS_PER_TIME * distinct:
            raise FormatError(
                f"{len(own)} MS1 scans share only {distinct} scan time(s), "
                "as in ion-mobility frames or spectra without chromatography",
                "Give an LC-MS run with one spectrum per time point",
            )


class _PointStore:
    """The run's own arrays, grown as scans arrive, since the total is unknown until the end."""

    def __init__(self, points: int) -> None:
        self._mz, self._intensity = np.empty(points), np.empty(points, np.float32)
        self._count = 0

    def add(self, mz: Floats, intensity: Floats32) -> None:
        start, stop = self._count, self._count + len(mz)
        if stop > len(self._mz):
            self._resize(int(_GROWTH * stop))
        self._mz[start:stop], self._intensity[start:stop] = mz, intensity
        self._count = stop

    def finish(self, counts: list[int], order: Ints) -> tuple[Floats, Floats32, Ints]:
        """M/z, intensity and offsets of scans with these point counts, put in this order."""
        offsets = np.cumsum([0, *counts], dtype=np.int64)
        self._resize(self._count)
        if (np.diff(order) < 0).any():
            scans = [slice(offsets[scan], offsets[scan + 1]) for scan in order]
            self._mz = np.concatenate([self._mz[scan] for scan in scans])
            self._intensity = np.concatenate([self._intensity[scan] for scan in scans])
            offsets[1:] = np.cumsum(np.diff(offsets)[order])
        return self._mz, self._intensity, offsets

    def _resize(self, points: int) -> None:
        for values in (self._mz, self._intensity):
            # NumPy fills a writeable array with zeros, which would take time and real memory.
            values.flags.writeable = False
            values.resize(points, refcheck=False)
            values.flags.writeable = True


def _describe(kind: str, spectra: Iterable[Scan]) -> SpectraInfo:
    scans = points = 0
    total, lowest, highest = 0.0, math.inf, -math.inf
    first_rt_s = last_rt_s = None
    stated: set[_StatedChannel] = set()
    flags: set[bool | None] = set()
    ion_mobility, census = False, Census()
    for header, mz, intensity in spectra:
        scans += 1
        points += len(mz)
        census.add(mz, intensity)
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
    faults = census.faults()
    return SpectraInfo(
        format=kind,
        ms1_scans=scans,
        ms1_points=points,
        ms1_intensity=min(total, sys.float_info.max),  # JSON has no infinity.
        first_rt_s=first_rt_s,
        last_rt_s=last_rt_s,
        other_scans=0,
        min_mz=lowest if lowest <= highest else None,
        max_mz=highest if lowest <= highest else None,
        channels=tuple(channel.label for channel in _resolve_channels(stated)[0]),
        declared_profile=_agreed_flag(flags),
        ion_mobility=ion_mobility,
        not_finite_points=faults.not_finite,
        stray_mz_points=faults.stray_mz,
        huge_intensity_points=faults.huge_intensity,
    )


def _finite(values: Numbers) -> Numbers:
    finite = np.isfinite(values)
    return values if finite.all() else values[finite]
