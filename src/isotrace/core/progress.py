"""How long work tells its caller what it is doing, without printing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[float], None]
"""Called with the share of one step that is done, from 0 to 1, possibly from a worker thread."""


def no_progress(share: float) -> None:
    """The default for callers that do not care."""


class Reporter:
    """Says nothing. The command line overrides each method."""

    @contextmanager
    def step(self, label: str) -> Iterator[Progress]:
        """A piece of work that may take a while."""
        yield no_progress

    def note(self, message: str) -> None:
        """Something that went as it should."""

    def warn(self, message: str) -> None:
        """Something that the user should know before trusting the result."""


SILENT = Reporter()
