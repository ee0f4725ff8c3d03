"""How the pipeline tells its caller what it is doing."""

from collections.abc import Iterator
from contextlib import contextmanager

from isotrace.core.progress import Progress, no_progress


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
