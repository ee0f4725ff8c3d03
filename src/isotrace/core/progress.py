"""How long work tells its caller where it stands, without printing."""

from collections.abc import Callable

Progress = Callable[[float], None]
"""Called with the share of one step that is done, from 0 to 1, possibly from a worker thread."""


def no_progress(share: float) -> None:
    """The default for callers that do not care."""
