"""Serving a result folder on this computer alone."""

import socket
import sys
import threading
import time
import webbrowser
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from os import PathLike

import uvicorn

from isotrace.core.errors import InputError
from isotrace.core.progress import SILENT, Reporter
from isotrace.viewer.app import make_app

LOOPBACK = "127.0.0.1"
_POLL_S, _STOP_S = 0.02, 2

Given = str | PathLike[str]


@contextmanager
def serving(
    folder: Given, *, port: int = 0, raw: Iterable[Given] = (), memory_gb: float | None = None
) -> Iterator[str]:
    """Run the viewer in the background, and give its address. Port 0 lets the system choose.

    `raw` are folders to which the runs have moved. `memory_gb` bounds the runs that stay loaded.
    """
    config = uvicorn.Config(
        make_app(folder, raw, memory_gb),
        log_config=None,
        access_log=False,
        proxy_headers=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=_STOP_S,
    )
    server = uvicorn.Server(config)
    with _listen(port) as listener:
        address = f"http://{LOOPBACK}:{listener.getsockname()[1]}/"
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            while not server.started:
                if not thread.is_alive():
                    raise RuntimeError("the viewer's server did not start")
                time.sleep(_POLL_S)
            yield address
        finally:
            server.should_exit = True
            thread.join(2 * _STOP_S)


def view_results(
    folder: Given,
    *,
    port: int = 0,
    raw: Iterable[Given] = (),
    memory_gb: float | None = None,
    browser: bool = True,
    reporter: Reporter = SILENT,
) -> None:
    """Show a result folder in the browser, and print the address. Returns on Ctrl+C."""
    with (
        suppress(KeyboardInterrupt),
        serving(folder, port=port, raw=raw, memory_gb=memory_gb) as at,
    ):
        print(at, flush=True)
        reporter.note("The viewer is at this address until you press Ctrl+C here.")
        if browser and not webbrowser.open(at):
            reporter.note("No browser could be started. Paste the address into one.")
        while True:
            time.sleep(1)  # On Windows, Ctrl+C would not end a wait for the thread.


def _listen(port: int) -> socket.socket:
    # Named as TCP, so that asyncio sends small answers without delay.
    listener = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    if sys.platform != "win32":  # There, it would allow taking a port that is in use.
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((LOOPBACK, port))
        listener.listen()
    except OSError as error:
        listener.close()
        cause = f"it cannot be used ({error.strerror})"
        raise InputError(f"port {port}", cause, "Leave out --port to get a free one") from error
    return listener
