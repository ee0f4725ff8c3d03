"""Names in messages."""

from collections.abc import Iterable

_LONGEST = 200  # characters of one name


def some_of(names: Iterable[object], most: int = 5) -> str:
    """`'a', 'b' and 7 more`."""
    quoted = [f"'{str(name)[:_LONGEST]}'" for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
