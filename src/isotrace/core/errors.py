"""Errors that the user can mend, as opposed to our own bugs."""

from os import PathLike


class InputError(Exception):
    """A file, setting or argument cannot be used. The message gives source, cause and remedy."""

    def __init__(self, source: str | PathLike[str], cause: str, remedy: str) -> None:
        super().__init__(str(source), cause, remedy)
        self.source, self.cause, self.remedy = str(source), cause, remedy

    def __str__(self) -> str:
        return f"{self.source}: {self.cause}. {self.remedy}."
