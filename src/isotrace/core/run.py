"""The MS1 scans of one run, as flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from isotrace.core.arrays import Floats, Floats32, Ints


class Channel(NamedTuple):
    """The conditions under which scans see the same ions. Channels never mix."""

    polarity: int = 1
    faims_v: float | None = None

    @property
    def label(self) -> str:
        """The channel as tables name it, such as `positive` or `positive FAIMS -45 V`."""
        polarity = "positive" if self.polarity > 0 else "negative"
        return polarity if self.faims_v is None else f"{polarity} FAIMS {self.faims_v:g} V"


@dataclass(frozen=True, eq=False)
class Run:
    """Scans in time order. Scan `s` holds the points `offsets[s]:offsets[s + 1]`.

    Within a scan m/z ascends, and every intensity is finite and above zero. Readers and
    `from_scans` establish that; everything downstream relies on it.
    """

    name: str
    mz: Floats
    intensity: Floats32
    offsets: Ints
    rt_s: Floats
    channels: tuple[Channel, ...] = (Channel(),)
    """The distinct channels of the run."""
    scan_channel: Ints | None = None
    """Each scan's index into `channels`; None when there is one channel."""
    declared_profile: bool | None = None
    """What the file says of its spectra, if anything. Detection judges from the data."""
    warnings: tuple[str, ...] = ()
    """What was wrong with the file, such as damaged points that were left out."""

    def __post_init__(self) -> None:
        points, scans = len(self.mz), len(self.rt_s)
        if len(self.offsets) != scans + 1 or not points == len(self.intensity) == self.offsets[-1]:
            raise ValueError("the arrays of a run disagree in length")
        if (self.scan_channel is None) != (len(self.channels) == 1):
            raise ValueError("scan_channel is needed when, and only when, channels are several")

    @classmethod
    def from_scans(
        cls, name: str, rt_s: ArrayLike, scans: Sequence[tuple[ArrayLike, ArrayLike]]
    ) -> "Run":
        """A run from times in seconds and one (m/z, intensity) pair per scan, in any order."""
        times = np.asarray(rt_s, np.float64)
        if times.shape != (len(scans),) or not np.isfinite(times).all():
            raise ValueError("each scan needs one finite time")
        order = np.argsort(times, kind="stable")
        tidy = [tidy_scan(*scans[scan]) for scan in order]
        return cls(
            name,
            np.concatenate([np.empty(0), *(mz for mz, _ in tidy)]),
            np.concatenate([np.empty(0, np.float32), *(intensity for _, intensity in tidy)]),
            np.cumsum([0, *(len(mz) for mz, _ in tidy)], dtype=np.int64),
            times[order],
        )

    @property
    def scan_count(self) -> int:
        return len(self.rt_s)

    def scan(self, index: int | np.integer[Any]) -> tuple[Floats, Floats32]:
        """Views of one scan's m/z and intensity."""
        points = slice(self.offsets[index], self.offsets[index + 1])
        return self.mz[points], self.intensity[points]

    def take_scans(self, scans: Ints) -> "Run":
        """A copy that holds only these scans."""
        parts = [self.scan(scan) for scan in scans]
        return replace(
            self,
            mz=np.concatenate([self.mz[:0], *(mz for mz, _ in parts)]),
            intensity=np.concatenate([self.intensity[:0], *(values for _, values in parts)]),
            offsets=np.cumsum([0, *(len(mz) for mz, _ in parts)], dtype=np.int64),
            rt_s=self.rt_s[scans],
            scan_channel=None if self.scan_channel is None else self.scan_channel[scans],
        )

    def channel_run(self, index: int) -> "Run":
        """The scans of `channels[index]` as a run of their own."""
        if self.scan_channel is None:
            return self
        part = self.take_scans(np.flatnonzero(self.scan_channel == index))
        return replace(part, channels=(self.channels[index],), scan_channel=None)


def times_with_signal(run: Run) -> int:
    return len(np.unique(run.rt_s[np.diff(run.offsets) > 0]))


def tidy_scan(mz: ArrayLike, intensity: ArrayLike) -> tuple[Floats, Floats32]:
    """One scan in m/z order, less the points that carry no signal."""
    positions, heights = np.asarray(mz, np.float64), np.asarray(intensity, np.float32)
    if positions.ndim != 1 or positions.shape != heights.shape:
        raise ValueError("a scan needs as many intensities as m/z values")
    keep = (heights > 0) & (positions > 0) & np.isfinite(heights) & np.isfinite(positions)
    if not keep.all():
        positions, heights = positions[keep], heights[keep]
    if (positions[1:] < positions[:-1]).any():
        order = np.argsort(positions, kind="stable")
        positions, heights = positions[order], heights[order]
    return positions, heights
