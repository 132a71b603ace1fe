"""What every request must pass before it reaches a route, and the headers that every answer gets."""

import hmac
import ipaddress
import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gridrisk.server.answers import refuse

LONGEST_URL = 16_384
_HOST = re.compile(r"(?:\[(?P<bracketed>[^\]]*)\]|(?P<plain>[^:]*))(?::\d*)?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach an address. Of names, only localhost counts."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    """ASGI middleware. The `public` paths hold no data: they are the page that asks for the token."""

    def __init__(self, app: ASGIApp, token: str | None, public: frozenset[str]) -> None:
        self._app, self._token, self._public = app, token, public

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if self._token is None:
            # Another site could point its own name at 127.0.0.1, and then read this server from a browser.
            host = _HOST.fullmatch(headers.get("host", "localhost"))
            if host is None or not is_loopback(host["bracketed"] or host["plain"] or ""):
                return refuse(403, "Without a token, this server answers only to localhost and 127.0.0.1.")
        elif scope["path"] not in self._public:
            scheme, _, given = headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not hmac.compare_digest(given.encode(), self._token.encode()):
                advice = "The token is missing or wrong. Send it in the header 'Authorization: Bearer TOKEN'."
                return refuse(401, advice, {"WWW-Authenticate": "Bearer"})
        if scope["method"] != "GET":
            return refuse(405, "This server is read-only. Use GET.", {"Allow": "GET"})
        if len(scope["path"]) + len(scope["query_string"]) > LONGEST_URL:
            return refuse(414, f"The URL has over {LONGEST_URL:,} characters. Select ranges, as in 0.1:0.5.")
        return None
