"""The checksums of a run's files. One that has not changed since the last time is not read."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from isotrace.core.errors import InputError
from isotrace.core.outcome import Outcome
from isotrace.formats.paths import file_digest
from isotrace.formats.spectra.maldi import SpectrumSource
from isotrace.formats.spectra.sources import spectrum_parts
from isotrace.pipeline.store.cache import DIGESTS, Cache
from isotrace.pipeline.store.file_states import Signature, signature

_KEY = "files"  # Checksums hold under any settings and version.


@dataclass(frozen=True, eq=False)
class Checksums:
    digests: dict[Path, str]
    """SHA-256. Empty for a file that cannot be read; its reader will say why."""
    signatures: dict[Path, Signature]

    @property
    def combined(self) -> str:
        """As `folder_digest` gives it."""
        return hashlib.sha256("".join(self.digests.values()).encode()).hexdigest()

    def of_spectrum(self, source: SpectrumSource) -> str:
        """A name for its content, or for the file itself if that could not be read."""
        parts = spectrum_parts(source)
        digests = [self.digests[path] for path in parts]
        unread = [] if digests[0] else [f"{parts[0]} {self.signatures[parts[0]]}"]
        return " ".join([source.format, str(source.index), *digests, *unread])

    def changed(self, files: Sequence[Path]) -> Path | None:
        """The first of these files that is no longer the one that was summed."""
        return next((path for path in files if signature(path) != self.signatures[path]), None)


def take_checksums(run: str, files: Sequence[Path], cache: Cache) -> Checksums:
    stored = cache.load(run, DIGESTS, _KEY)
    known, kept = stored.summary if stored else {}, {}
    digests, signatures = {}, {}
    for path in dict.fromkeys(files):
        before = signatures[path] = signature(path)
        state, telling = f"{path} {tuple(before)}", before.telling
        digests[path] = known.get(state, "")
        if not digests[path]:
            with suppress(InputError):
                digests[path] = file_digest(path)
        if digests[path] and telling and signature(path) == before:
            kept[state] = digests[path]
    if kept != known:
        with suppress(InputError):  # A full disk must not keep finished results from being seen.
            cache.store(run, DIGESTS, _KEY, Outcome(None, kept))
    return Checksums(digests, signatures)
