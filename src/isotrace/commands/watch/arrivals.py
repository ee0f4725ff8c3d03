"""What has arrived in a watched folder, and which of it is complete.

The folder is polled, since network drives send no events.
"""

import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from isotrace.core.errors import InputError
from isotrace.formats.spectra.bruker_flex import spot_folder
from isotrace.formats.spectra.kind import Ending
from isotrace.formats.spectra.maldi import is_hidden, list_spectra, spectrum_files
from isotrace.formats.spectra.registry import Source, is_vendor_folder
from isotrace.formats.spectra.sources import lcms_runs
from isotrace.pipeline.store.file_states import Signature, signature, walk
from isotrace.pipeline.workers.remote import glimpse

SAME_END = 1e-3  # The calibration moves the end of the m/z axis by less than this share.


@dataclass(eq=False)
class Arrival:
    """A source in the state in which it was last seen."""

    source: Source
    signatures: tuple[Signature, ...]
    ends: str
    """Network drives may be slow to show a new size or time, but not new content."""
    since: float
    head_start_s: float
    """How long it had been so when the watch began."""
    is_spectra: bool
    ending: Ending | None = None
    complete: bool = False
    replaces_complete: bool = False


class Arrivals:
    def __init__(self, folder: Path, settle_s: float, patience_s: float) -> None:
        self.folder = Path(os.path.abspath(folder))  # noqa: PTH100 (links keep their names)
        self._settle_s, self._patience_s = settle_s, max(patience_s, settle_s)
        self._seen: dict[Path, Arrival] = {}
        self._now = self.last_change = 0.0
        self._begun = False
        self.maldi = True
        """Until an LC-MS run has arrived."""

    def poll(self, now: float) -> None:
        """Raises OSError if the folder cannot be read, and then knows as much as before."""
        found, before = dict(self._candidates()), self._wanted()
        self._seen = {one.path: self._look(one, parts, now) for one, parts in found.items()}
        if self._wanted() != before or not self._begun:
            self.last_change = now
        self._now, self._begun = now, True
        quiet = [one for one in self._seen.values() if self._is_settled(one)]
        for one in quiet:
            one.ending = one.ending or one.source.ending()
        ends = sorted(filter(None, (one.ending and one.ending.last_mz for one in quiet)))
        for one in quiet:
            if not one.complete and self._has_ended(one, ends):
                self._admit(one)

    def take_all_that_rest(self) -> list[Path]:
        """For the end: what has stopped changing counts, whole or not. Returns the others."""
        for one in self._seen.values():
            if not one.complete and self._is_settled(one):
                self._admit(one)
        return self.waiting

    @property
    def complete(self) -> dict[Path, tuple[Signature, ...]]:
        return {path: one.signatures for path, one in self._wanted().items() if one.complete}

    @property
    def waiting(self) -> list[Path]:
        return [path for path, one in self._wanted().items() if not one.complete]

    @property
    def stalled(self) -> list[Path]:
        return [path for path in self.waiting if self._is_overdue(self._seen[path])]

    @property
    def is_rewritten(self) -> bool:
        """Whether a file that was complete has just changed, and may be so again in a moment."""
        changing = (one for one in self._wanted().values() if not self._is_settled(one))
        return any(one.replaces_complete for one in changing)

    @property
    def readable(self) -> set[Path]:
        """With those that look like no spectrum: the lister knows a damaged one by its name."""
        return {path for path, one in self._seen.items() if one.complete}

    def inputs(self, one_sample: bool) -> list[Path]:
        """What `isotrace run` would be given."""
        if not self.maldi:
            return list(self.complete)
        spots = [spot_folder(path) if path.is_dir() else path for path in self.complete]
        if spots and (one_sample or any(self.folder in (spot, spot.parent) for spot in spots)):
            return [self.folder]
        return sorted({self.folder / spot.relative_to(self.folder).parts[0] for spot in spots})

    def _candidates(self) -> Iterator[tuple[Source, list[Path]]]:
        """Each with those of its files that are there."""
        closed: set[Path] = set()  # Nothing within these is an input of its own.
        for folder, files in walk(self.folder):
            below = folder != self.folder
            if folder.parent in closed or (below and is_hidden(folder.name)):
                closed.add(folder)
                continue
            whole = Source.of_folder(folder, {file.name for file in files})
            if whole.has_scans or (below and is_vendor_folder(folder)):
                closed.add(folder)
            if whole.kind and (whole.has_scans or folder not in closed):
                yield whole, [file for file in files if file.name in whole.kind.members]
            elif folder not in closed:
                named = (Source.of_file(file) for file in files if not is_hidden(file.name))
                yield from ((source, source.files) for source in named if source.kind)

    def _look(self, source: Source, parts: list[Path], now: float) -> Arrival:
        signatures, old = tuple(map(signature, parts)), self._seen.get(source.path)
        if old and old.signatures == signatures and old.complete:
            return old
        ends = " ".join(map(glimpse, parts))
        if old and (old.signatures, old.ends) == (signatures, ends):
            return old
        head_start_s = 0.0 if self._begun else max(min(one.age_s for one in signatures), 0.0)
        is_spectra = parts != [source.path] or bool(spectrum_files(parts))
        again = bool(old and old.complete)
        return Arrival(
            source, signatures, ends, now, head_start_s, is_spectra, replaces_complete=again
        )

    def _has_ended(self, one: Arrival, ends: list[float]) -> bool:
        assert one.ending
        if one.ending.state != "unmarked":
            return one.ending.state == "whole"
        return self._is_overdue(one) or _ends_like_others(one.ending.last_mz, ends)

    def _admit(self, one: Arrival) -> None:
        one.complete = True
        if self.maldi and one.source.has_scans:
            with suppress(InputError):
                self.maldi = not any(lcms_runs(list_spectra(one.source.path)))

    def _wanted(self) -> dict[Path, Arrival]:
        """Notes and logs may change all the time, and must not keep the watch busy."""
        seen = self._seen.items()
        return {
            p: one for p, one in seen if one.is_spectra and (self.maldi or one.source.has_scans)
        }

    def _is_settled(self, one: Arrival) -> bool:
        return self._now - one.since >= self._settle_s

    def _is_overdue(self, one: Arrival) -> bool:
        return self._now - one.since + one.head_start_s >= self._patience_s


def _ends_like_others(last_mz: float | None, ends: list[float]) -> bool:
    """Spectra of one method end at one m/z. `ends` are sorted, and include this one."""
    if last_mz is None:
        return False
    low, high = last_mz * (1 - SAME_END), last_mz * (1 + SAME_END)
    alike, beyond = bisect_right(ends, high) - bisect_left(ends, low), bisect_right(ends, high)
    return alike > 1 and alike > len(ends) - beyond
