"""The terminal: progress and messages, and Ctrl-C.

Messages go to standard error, and results to files. No file is ever half in place, so there is
nothing that an exit has to wait for.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from isotrace.core.progress import Progress, Reporter

_LOG_INTERVAL_S = 10.0

INTERRUPTED = 130
GRACE_S = 1.5  # for the command to remove its drafts, and to take leave of a scheduler
_SHOW_CURSOR = "\x1b[?25h\n"  # A progress bar hides it.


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

    def tell_verdict(self, summary: Mapping[str, Any]) -> None:
        """Its problems are the warnings, which have been told."""
        if verdict := summary.get("verdict"):
            for note in verdict["notes"]:
                self.note(f"Note: {note}")
            above = " See the warnings above." * bool(verdict["problems"])
            self.note(f"Verdict: {verdict['title']}. {verdict['text']}".strip() + above)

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


@contextmanager
def prompt_exit() -> Iterator[None]:
    """End the process soon after Ctrl-C. Python would wait for each thread to finish its work."""
    deadline = threading.Timer(GRACE_S, _leave)
    deadline.daemon = True

    def interrupt() -> None:
        if deadline.ident:
            _leave()
        deadline.start()
        raise KeyboardInterrupt

    try:
        with _handling(interrupt, signal.SIGINT):
            yield
    except BaseException as error:
        # Compiled code may pass an interruption on as any other error. A command for which Ctrl-C
        # is the usual end, as it is for a server, has ended well.
        if deadline.ident and not (isinstance(error, SystemExit) and not error.code):
            _leave()
        raise
    finally:
        deadline.cancel()


@contextmanager
def asking_to_stop(tell: Callable[[], None]) -> Iterator[Callable[[], bool]]:
    """Gives whether the user has asked to stop. Only a second Ctrl-C interrupts."""
    asked, before = [], signal.getsignal(signal.SIGINT)

    def ask() -> None:
        asked.append(True)
        signal.signal(signal.SIGINT, before)
        with suppress(RuntimeError):  # The signal may have come in the middle of another message.
            tell()

    with _handling(ask, signal.SIGINT), _handling(ask, signal.SIGTERM):
        yield lambda: bool(asked)


@contextmanager
def _handling(handle: Callable[[], None], number: signal.Signals) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(number, lambda *_: handle())
    try:
        yield
    finally:
        signal.signal(number, before)


def _leave() -> NoReturn:
    with suppress(OSError, ValueError):
        start = _SHOW_CURSOR if sys.stderr.isatty() else ""
        os.write(2, f"{start}Stopped. Earlier results and finished work are kept.\n".encode())
    os._exit(INTERRUPTED)
