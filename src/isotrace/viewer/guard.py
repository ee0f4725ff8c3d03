"""Keeping other web sites out. Any page that the user has open can send requests to loopback."""

import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

FORBIDDEN = 403
# Any port, since a tunnel to another computer may end at a different one.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost)(:[0-9]{1,5})?", re.IGNORECASE)
# Plotly sets styles inline, and makes the pictures that it saves from blobs.
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    # The next viewer may get the same port for other results.
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        answer = self._app
        if scope["type"] == "http" and not _is_own(Headers(scope=scope), scope["path"]):
            answer = PlainTextResponse("The viewer answers only its own page.", FORBIDDEN)
        await answer(scope, receive, send_guarded)


def _is_own(headers: Headers, path: str) -> bool:
    host = headers.get("host", "")
    if not _LOOPBACK.fullmatch(host) or headers.get("origin", f"http://{host}") != f"http://{host}":
        return False
    # A link from elsewhere, such as a notebook, may open the page, which holds no data itself.
    opening = path == "/" and headers.get("sec-fetch-mode") == "navigate"
    return opening or headers.get("sec-fetch-site", "none") in ("none", "same-origin")
