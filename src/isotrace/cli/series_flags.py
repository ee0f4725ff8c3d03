"""The MALDI options of `isotrace run` that take either a word or a file."""

import os
from pathlib import Path
from typing import get_args

from isotrace.core.errors import InputError

NONE = "none"


def series_flags(
    order: str | None, standards: str | None, weights: str | None
) -> dict[str, object]:
    """The settings that these options stand for."""
    from isotrace.core.series_settings import WellPath

    flags: dict[str, object] = {}
    if order is not None:
        word, file = _word_or_file("--order", order, ("auto", "names", *get_args(WellPath)))
        flags |= {"series.order": word or "auto", "series.order_file": file}
    if weights is not None:
        word, file = _word_or_file("--weights", weights, (NONE, "standards"))
        flags |= {"series.weights": word or "density", "series.density_file": file}
    if standards is not None:
        flags["series.standards_mz"] = _standards(standards)
    return flags


def overruled_by_file(preset: str, config: Path) -> list[str]:
    """The settings in which a file differs from a preset. That of an earlier run names all."""
    from isotrace.core.series_settings import PRESETS
    from isotrace.formats.settings_file import load_settings

    given = load_settings(config).series.model_dump(exclude_unset=True)
    return [name for name, value in PRESETS[preset].items() if given.get(name, value) != value]


def _word_or_file(option: str, given: str, words: tuple[str, ...]) -> tuple[str, str]:
    """One of the two is empty. A file's path is made absolute, so that settings.toml finds it."""
    if given.casefold() in words:
        return given.casefold(), ""
    if not os.path.isfile(given):  # noqa: PTH113 (Path.is_file may raise)
        cause = f"there is no file '{given}'"
        raise InputError(option, cause, f"Give a table, or one of {', '.join(words)}")
    return "", str(Path(given).absolute())


def _standards(given: str) -> tuple[float, ...]:
    if given.casefold() == NONE:
        return ()
    if os.path.isfile(given):  # noqa: PTH113
        from isotrace.formats.series_tables import read_standards

        return read_standards(given)
    parts = given.replace(",", " ").replace(";", " ").split()
    # Whole numbers are the halves of one with a decimal comma, or too rough to calibrate with.
    if parts and all("." in part and part.replace(".", "", 1).isdecimal() for part in parts):
        return tuple(sorted(map(float, parts)))
    raise InputError(
        "--standards",
        f"'{given}' is neither a file nor a list of m/z with decimal points",
        "Write it like --standards 1046.5418,1672.9170,2465.1983",
    )
