"""Settings as TOML: reading with clear complaints, and writing the resolved values."""

import re
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from os import PathLike
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from isotrace.core.errors import InputError
from isotrace.core.settings import Settings
from isotrace.core.version import __version__
from isotrace.formats.atomic import write_whole
from isotrace.formats.text import plain_signs, read_text

AUTO = "auto"  # TOML has no None
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # comes with text that is copied from a manual
SETTINGS_MARK = "# The settings of an isotrace"
_HEADER = f"""{SETTINGS_MARK} {__version__} analysis. Reuse them with --config.
# "auto" is learned from each run; manifest.json records what was learned.

"""


def load_settings(
    path: str | PathLike[str] | None = None, changes: Mapping[str, Any] | None = None
) -> Settings:
    """The defaults, overruled by a TOML file, then by changes like `{"detect.q_value": 0.05}`."""
    in_file = {} if path is None else flatten(_parse(path))
    if "detect.max_charge" in (changes or ()):
        in_file.pop("detect.learn_max_charge", None)  # The later limit is firm.
    values = in_file | dict(changes or {})

    def source(name: str) -> str | PathLike[str]:
        given_directly = any(key.startswith(name) for key in changes or ())
        return "settings" if path is None or given_directly else path

    defaults = flatten(Settings().model_dump())
    nested: dict[str, Any] = {}
    for name, value in values.items():
        if name not in defaults:
            raise InputError(source(name), f"'{name}' is not a setting", _suggest(name, defaults))
        *sections, key = name.split(".")
        table = nested
        for section in sections:
            table = table.setdefault(section, {})
        table[key] = None if defaults[name] is None and value == AUTO else _tuples(value)
    try:
        return Settings.model_validate(nested)
    except ValidationError as error:
        problem = error.errors()[0]
        name = ".".join(map(str, problem["loc"]))
        subject = f"{name} = {values[name]!r} is" if name in values else f"the {name} settings are"
        rule = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        raise InputError(
            source(name), f"{subject} not allowed: {rule}", "Correct it, or leave it out"
        ) from None


def parse_assignment(text: str) -> tuple[str, Any]:
    """The name and value in `detect.q_value=0.05`. A word needs no quotes."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(
            "--set", f"'{text}' has no value", "Write it like --set detect.max_charge=10"
        )
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name, value


def write_settings(settings: Settings, path: str | PathLike[str]) -> None:
    with write_whole(path) as handle:
        handle.write((_HEADER + tomli_w.dumps(_spelled_out(settings))).encode())


def _parse(path: str | PathLike[str]) -> dict[str, Any]:
    text = _FENCE.sub("", plain_signs(read_text(path)))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(path, "its lists are nested too deeply", "Give a settings file") from None
    except tomllib.TOMLDecodeError as error:
        remedy = (
            "Put 'single quotes' around a Windows path, or write it with / for each backslash"
            if re.search(r'=\s*"[^"\n]*\\', text)
            else "Write one `name = value` to a line, with a decimal point in numbers and "
            '"straight quotes" around words, as in the settings.toml of any result folder'
        )
        raise InputError(path, f"this is not valid TOML: {error}", remedy) from None


def flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def _tuples(value: Any) -> Any:
    """Frozen settings hold tuples where TOML has lists."""
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _spelled_out(section: BaseModel) -> dict[str, Any]:
    return {
        key: _spelled_out(value)
        if isinstance(value, BaseModel)
        else AUTO
        if value is None
        else value
        for key, value in section
    }


def _suggest(name: str, known: Mapping[str, Any]) -> str:
    key = name.lower().rpartition(".")[2]
    close = [other for other in known if other.endswith(f".{key}")]
    close = close or get_close_matches(name.lower(), known, n=2)
    if close:
        return f"Perhaps you meant {' or '.join(close)}"
    return f"Remove it, or use one of {', '.join(known)}"
