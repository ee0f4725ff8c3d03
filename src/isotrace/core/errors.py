"""Errors that the user can mend, as opposed to our own bugs; and names in messages."""

from collections.abc import Iterable
from os import PathLike


class InputError(Exception):
    """A file, setting or argument cannot be used. The message gives source, cause and remedy."""

    def __init__(self, source: str | PathLike[str], cause: str, remedy: str) -> None:
        super().__init__(str(source), cause, remedy)
        self.source, self.cause, self.remedy = str(source), cause, remedy

    def __str__(self) -> str:
        return f"{self.source}: {self.cause}. {self.remedy}."


_LONGEST = 200  # characters of one name


def some_of(names: Iterable[object], most: int = 5) -> str:
    """`'a', 'b' and 7 more`."""
    quoted = [f"'{str(name)[:_LONGEST]}'" for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


CONVERT_AGAIN = "Convert the original file again, for example with ProteoWizard's msconvert"


class FormatError(Exception):
    """A fault in a file, found by code that does not know its name. It becomes an InputError."""

    def __init__(self, cause: str, remedy: str = CONVERT_AGAIN) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def in_spectrum(self, name: str) -> "FormatError":
        return FormatError(f"in spectrum '{name}', {self.cause}", self.remedy)
