"""What the readers of every spectrum format hand on: one record per MS1 spectrum."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isotrace.core.arrays import Floats, Floats32, Ints
from isotrace.core.errors import FormatError
from isotrace.core.run import tidy_scan

Numbers = NDArray[Any]

_HIGHEST_LEVEL = 100
_FILTER_VOLTAGE = re.compile(r"\bcv=([-+]?\d+(?:\.\d+)?)(?!\S)")


class ScanHeader(NamedTuple):
    """What a file says about one spectrum. None means that it does not say."""

    name: str
    rt_s: float | None = None
    polarity: int | None = None
    faims_v: float | None = None
    profile: bool | None = None
    ion_mobility: bool = False
    """The spectrum is an ion-mobility frame, or one slice of a frame."""


class ScanLabel(NamedTuple):
    """What identifies a spectrum of any kind."""

    native_id: str
    ms_level: int | None
    rt_s: float | None
    optical: bool = False
    """It is of light, not of ions."""


class Scan(NamedTuple):
    """One spectrum. Its arrays are equally long, and may be read-only."""

    header: ScanHeader
    mz: Numbers
    intensity: Numbers


class EncodedArray(NamedTuple):
    """Base64 text or plain bytes, and how to turn them into numbers."""

    text: str | bytes
    dtype: np.dtype[Any]
    zlib: bool
    numpress: str | None = None
    prediction: str | None = None


class EncodedScan(NamedTuple):
    """A spectrum that is free of the XML tree, so that any thread may decode it."""

    header: ScanHeader
    declared_points: int | None
    arrays: tuple[EncodedArray, ...]
    """M/z and intensity; or one array in which they alternate; or none."""

    @classmethod
    def of_points(cls, header: ScanHeader, mz: Numbers, intensity: Numbers) -> "EncodedScan":
        """For a reader that has the numbers already."""
        arrays = (EncodedArray(one.tobytes(), one.dtype, False) for one in (mz, intensity))
        return cls(header, len(mz), tuple(arrays))


class TidyScans(NamedTuple):
    """Scan `s` holds the points `offsets[s]:offsets[s + 1]`, as in a Run."""

    headers: list[ScanHeader]
    mz: Floats
    intensity: Floats32
    offsets: Ints
    not_finite: int = 0
    without_mz: int = 0
    """How many points were dropped as damaged: for NaN or infinity, and for an m/z of 0 or less."""


def tidy_scans(scans: list[Scan]) -> TidyScans:
    """Each scan as float64 m/z in order and float32 intensity, less the points without signal.

    It does what `core.run.tidy_scan` does, for many scans at once. Scan by scan, the many short
    NumPy calls would keep threads waiting for the GIL.
    """
    offsets = np.cumsum([0, *(len(scan.mz) for scan in scans)])
    try:
        # An overflow would turn the tallest point into infinity, which is then dropped.
        with np.errstate(all="ignore", over="raise"):
            mz = _joined([scan.mz for scan in scans], np.float64)
            intensity = _joined([scan.intensity for scan in scans], np.float32)
    except FloatingPointError:
        raise _too_large(scans) from None

    not_finite = without_mz = 0
    if len(mz) and not all(
        values.min() > 0 and values.max() < np.inf for values in (mz, intensity)
    ):
        finite = np.isfinite(mz) & np.isfinite(intensity)
        signal = finite & (intensity > 0)
        kept = np.flatnonzero(signal & (mz > 0))
        not_finite = int(np.count_nonzero(intensity[~finite]))  # Zeros are padding.
        without_mz = int(np.count_nonzero(signal)) - len(kept)
        mz, intensity, offsets = mz[kept], intensity[kept], np.searchsorted(kept, offsets)

    drops = np.flatnonzero(mz[1:] < mz[:-1]) + 1
    owners = np.searchsorted(offsets, drops, side="right") - 1
    for index in set(owners[drops != offsets[owners]].tolist()):
        points = slice(offsets[index], offsets[index + 1])
        mz[points], intensity[points] = tidy_scan(mz[points], intensity[points])
    headers = [scan.header for scan in scans]
    return TidyScans(headers, mz, intensity, offsets, not_finite, without_mz)


def refuse_ion_mobility(header: ScanHeader) -> None:
    if header.ion_mobility:
        raise FormatError(
            f"spectrum '{header.name}' holds ion-mobility data, which isotrace does not analyse",
            "Export the run with the mobility dimension summed, as one spectrum per time point",
        )


def parse_number(text: str | None, meaning: str) -> float:
    try:
        number = float(text or "")
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise FormatError(f"the {meaning} '{text or ''}' is not a number")
    return number


def parse_level(text: str | None) -> int | None:
    if not (text := (text or "").strip()):
        return None
    level = parse_number(text, "MS level")
    if not level.is_integer() or abs(level) > _HIGHEST_LEVEL:
        raise FormatError(f"the MS level '{text}' is impossible")
    return int(level)


def parse_length(text: str | None) -> int | None:
    """A declared length. It is only a hint, so a bad one counts as none."""
    try:
        length = int(text or "")
    except ValueError:
        return None
    return length if length >= 0 else None


def faims_voltage(stated: str | None, scan_filter: str | None) -> float | None:
    """The stated voltage, or else that in a Thermo scan filter, where old converters leave it."""
    if stated is None and scan_filter and (found := _FILTER_VOLTAGE.search(scan_filter)):
        stated = found[1]
    # Adding zero turns -0 into 0, so that the channel has one label.
    return None if stated is None else parse_number(stated, "FAIMS voltage") + 0.0


def _too_large(scans: list[Scan]) -> FormatError:
    sizes = [np.abs(one.intensity[np.isfinite(one.intensity)]).max(initial=0) for one in scans]
    worst = int(np.argmax(sizes))
    error = FormatError(
        f"the intensity {sizes[worst]:.3g} is too large to be a measurement",
        "Convert the original file again",
    )
    return error.in_spectrum(scans[worst].header.name)


def _joined(arrays: list[Numbers], dtype: type[np.floating[Any]]) -> Numbers:
    stored = arrays[0].dtype
    if all(array.dtype == stored and array.flags.c_contiguous for array in arrays):
        # NumPy would give up the GIL, and wait for it, once for each array.
        joined = bytearray().join(array.data for array in arrays)
        return np.frombuffer(joined, stored).astype(dtype, copy=False)
    return np.concatenate(arrays, dtype=dtype)
