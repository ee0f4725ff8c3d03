"""Attributes of identification XML, checked."""

from isotrace.formats.identifications.matches import EXPORT_AGAIN
from isotrace.formats.scans import FormatError
from isotrace.formats.xml_stream import Element, local_name

_LARGEST = 1e15


def text(element: Element, name: str) -> str:
    value: str | None = element.get(name)
    if value is None:
        raise fault(element, f"lacks its {name}")
    return value


def number(element: Element, name: str) -> float | None:
    """None if it is absent, empty or `nan`."""
    written = element.get(name)
    try:
        value = float(written or "nan")
    except ValueError:
        raise fault(element, f"has the {name} '{written}', which is no number") from None
    return value if abs(value) < _LARGEST else None


def integer(element: Element, name: str) -> int | None:
    value = number(element, name)
    if value is not None and not value.is_integer():
        raise fault(element, f"has the {name} '{value}', which is no whole number")
    return None if value is None else int(value)


def is_true(element: Element, name: str) -> bool:
    return element.get(name, "").strip().lower() in ("true", "1")


def fault(element: Element, what: str) -> FormatError:
    cause = f"at line {element.sourceline}, a {local_name(element.tag)} {what}"
    return FormatError(cause, EXPORT_AGAIN)
