"""Finding the files that the manifest names, also after they or the results have moved."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Any

from isotrace.core.errors import InputError
from isotrace.formats.paths import file_digest

Record = Mapping[str, Any]

KEPT_FOLDERS = 3  # How many of a path's last parts may have moved along with the results.
SEARCHED_DEPTH = 4
_REMEDY = "Name the folder that holds it: isotrace view DIR --raw FOLDER"


class Locator:
    def __init__(self, results: Path, elsewhere: Iterable[Path] = ()) -> None:
        self.results, self._elsewhere = results, [place.absolute() for place in elsewhere]
        for place in self._elsewhere:
            if not place.exists():
                raise InputError(place, "there is no such folder", "Check the name after --raw")
        self._digests: dict[tuple[Path, object], str] = {}

    def candidates(self, record: Record) -> list[Path]:
        """What exists under the recorded name, in order of likelihood."""
        recorded = record["path"]
        # It splits at either kind of slash, so results may come from another system.
        parts = [part for part in PureWindowsPath(recorded).parts[1:] if part != ".."]
        tails = [parts[-count:] for count in range(1, min(KEPT_FOLDERS, len(parts)) + 1)]
        near = [
            base.joinpath(*tail) for base in (self.results, self.results.parent) for tail in tails
        ]
        named = self._by_name.get(PureWindowsPath(recorded).name, [])
        return list(filter(os.path.exists, dict.fromkeys([*named, Path(recorded), *near])))

    def find(self, record: Record, digest: Callable[[Path], str] = file_digest) -> Path:
        """The first candidate with the recorded checksum. Raises InputError if there is none."""
        found = self.candidates(record)
        if not found:
            raise missing(record)
        for path in found:
            status = path.stat()
            key = path, (status.st_size, status.st_mtime_ns)
            if key not in self._digests:
                try:
                    self._digests[key] = digest(path)
                except InputError:
                    if len(found) == 1:
                        raise
                    continue
            if self._digests[key] == record.get("sha256", self._digests[key]):
                return path
        cause = "it has changed since the analysis, so its signal is not shown"
        raise InputError(found[0], cause, "Repeat the analysis, or give the original with --raw")

    @cached_property
    def _by_name(self) -> dict[str, list[Path]]:
        found: dict[str, list[Path]] = {}
        for place in self._elsewhere:
            found.setdefault(place.name, []).append(place)
            for parent, folders, files in os.walk(place):
                for name in sorted([*folders, *files]):
                    found.setdefault(name, []).append(Path(parent, name))
                if len(Path(parent).relative_to(place).parts) + 1 >= SEARCHED_DEPTH:
                    folders.clear()
        return found


def missing(record: Record) -> InputError:
    return InputError(record["path"], "it is no longer there, nor beside the results", _REMEDY)
