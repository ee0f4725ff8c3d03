"""What `--label`, `--preset` and `--method` do to the settings, for the command and for Python."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from isotrace.core.errors import InputError
from isotrace.core.settings import PRESETS, Settings
from isotrace.formats.paths import expand_wildcards, same_file
from isotrace.formats.settings_file import flatten, load_settings

_METHODS = ("default", "published")


def method_changes(method: str, *, maldi: bool, ids: bool) -> dict[str, object]:
    """A part that these inputs do not use keeps its method, or it would be reported as idle."""
    sections = ["quality", *["peaks"] * maldi, *["transfer"] * ids]
    return {f"{section}.method": method for section in sections}


def are_maldi(inputs: Iterable[str | PathLike[str]], output: Path) -> bool:
    from isotrace.formats.spectra.sources import are_series  # slow to load, and seldom needed

    return are_series(path for path in expand_wildcards(inputs) if not same_file(path, output))


def with_options(
    settings: Settings,
    inputs: Iterable[str | PathLike[str]],
    output: Path,
    ids: bool,
    label: str | None,
    preset: str | None,
    method: str | None,
) -> Settings:
    for name, value, known in (("preset", preset, PRESETS), ("method", method, _METHODS)):
        if value is not None and value not in known:
            raise InputError(name, f"'{value}' is not known", f"Choose {' or '.join(known)}")
    changes: dict[str, object] = {} if label is None else {"pairs.label": str(label)}
    if method:
        changes |= method_changes(method, maldi=are_maldi(inputs, output), ids=ids)
    if changes:
        # Only what was set explicitly may overrule the preset.
        settings = load_settings(None, flatten(settings.model_dump(exclude_unset=True)) | changes)
    if preset:
        return settings.model_copy(update={"series": settings.series.with_preset(preset)})
    return settings
