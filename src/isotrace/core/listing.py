"""Names in messages."""

from collections.abc import Iterable


def some_of(names: Iterable[object], most: int = 5) -> str:
    """`'a', 'b' and 7 more`."""
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
