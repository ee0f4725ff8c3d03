"""Progress and messages on the terminal. They go to standard error; results go to files."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from isotrace.core.progress import Progress
from isotrace.pipeline.reporter import Reporter

_LOG_INTERVAL_S = 10.0


class Console(Reporter):
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self.has_compiled = False

    @contextmanager
    def step(self, label: str) -> Iterator[Progress]:
        show = self._bar if sys.stderr.isatty() and not self._quiet else self._log
        with show(label) as progress:
            yield progress

    def note(self, message: str) -> None:
        if not self._quiet:
            print(message, file=sys.stderr, flush=True)

    def warn(self, message: str) -> None:
        print(f"Warning: {message}", file=sys.stderr, flush=True)

    def tell_compiling(self) -> None:
        if not self.has_compiled:
            self.has_compiled = True
            self.note("Compiling for this computer. This happens once, and takes under a minute.")

    @contextmanager
    def _bar(self, label: str) -> Iterator[Progress]:
        from rich import console, progress

        with progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True),
            transient=True,
            refresh_per_second=4,
        ) as bar:
            task = bar.add_task(label, total=None)
            yield lambda share: bar.update(task, total=1.0, completed=min(share, 0.999))

    @contextmanager
    def _log(self, label: str) -> Iterator[Progress]:
        """For a log file: a line at the start, and one now and then."""
        self.note(f"{label} ...")
        told = time.monotonic()

        def tell(share: float) -> None:
            nonlocal told
            if time.monotonic() - told > _LOG_INTERVAL_S and share < 1:
                told = time.monotonic()
                self.note(f"{label} ... {share:.0%}")

        yield tell
