"""Knowing at once that a command would change nothing.

Loading the code of the analysis takes longer than all the rest of an unchanged rerun. So this
module loads none of it, and goes by the files' signatures. If they differ, the analysis decides
by their content.
"""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from isotrace.core.errors import InputError
from isotrace.core.outcome import Outcome
from isotrace.core.settings import Settings
from isotrace.formats.paths import expand_wildcards, same_file
from isotrace.formats.results import read_manifest
from isotrace.pipeline.stages import fingerprint
from isotrace.pipeline.store.cache import RECEIPT, Cache, key_of
from isotrace.pipeline.store.file_states import holds_results, signature, walk
from isotrace.pipeline.store.folder import holding, is_intact


class Receipt:
    """Made before the analysis reads anything, so that a change during it shows next time."""

    def __init__(
        self, folder: Path, settings: Settings, given: Mapping[str, Iterable[str | Path]]
    ) -> None:
        """`given` are the input files, by role."""
        self._folder, self._settings = folder, settings
        typed = filter(None, (settings.series.order_file, settings.series.density_file))
        self._key = None
        try:
            states = {
                role: [_state(one) for one in expand_wildcards(paths) if not same_file(one, folder)]
                for role, paths in {**given, "tables": typed}.items()
            }
        except OSError:
            return
        if all(all(own) for own in states.values()):
            self._key = fingerprint(settings, states)

    def honoured(self) -> dict[str, Any] | None:
        """The manifest, if the folder still holds just what this command gave before."""
        if not (self._key and holds_results(self._folder)):
            return None
        with holding(self._folder):
            kept, manifest = (
                Cache(self._folder).load("", RECEIPT, self._key),
                read_manifest(self._folder),
            )
            same = kept and kept.summary["manifest"] == key_of(manifest)
            return manifest if same and is_intact(self._folder, manifest, self._settings) else None

    def keep(self, manifest: dict[str, Any]) -> None:
        """Call it while holding the folder. Inputs that were set aside are to be tried again."""
        if self._key and not manifest["set_aside"]:
            kept = Outcome(None, {"manifest": key_of(manifest)})
            with suppress(InputError):  # The results are complete without it.
                Cache(self._folder).store("", RECEIPT, self._key, kept)


def _state(path: Path) -> list[object] | None:
    """None if a change could go unnoticed."""
    tree = list(walk(path)) if os.path.isdir(path) else [(path.parent, [path])]  # noqa: PTH112
    signatures = {str(file): signature(file) for _, files in tree for file in files}
    if not all(one.telling for one in signatures.values()):
        return None
    return [str(path.resolve()), [str(folder) for folder, _ in tree], signatures]
