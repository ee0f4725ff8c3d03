"""Errors that the user can mend, as opposed to our own bugs; and names in messages."""

from collections.abc import Iterable, Sequence
from os import PathLike

_LONGEST = 200  # characters of one name

CONVERT_AGAIN = "Convert the original file again, for example with ProteoWizard's msconvert"


class InputError(Exception):
    """A file, setting or argument cannot be used. The message gives source, cause and remedy."""

    def __init__(self, source: str | PathLike[str], cause: str, remedy: str) -> None:
        super().__init__(str(source), cause, remedy)
        self.source, self.cause, self.remedy = str(source), cause, remedy

    def __str__(self) -> str:
        return f"{self.source}: {self.cause}. {self.remedy}."


class FormatError(Exception):
    """A fault in a file, found by code that does not know its name. It becomes an InputError."""

    def __init__(self, cause: str, remedy: str = CONVERT_AGAIN) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def in_spectrum(self, name: str) -> "FormatError":
        return FormatError(f"in spectrum '{name}', {self.cause}", self.remedy)


def listed(names: Sequence[str], most: int = 5) -> str:
    """`a, b and 7 more`."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def some_of(names: Iterable[object], most: int = 5) -> str:
    """`'a', 'b' and 7 more`, for names that a file gave and that may hold anything."""
    return listed([f"'{str(name)[:_LONGEST]}'" for name in names], most)
