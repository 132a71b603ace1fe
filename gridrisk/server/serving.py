"""Listening on an address."""

import re
import socket
from collections.abc import Callable

from gridrisk.errors import InputError, import_extra
from gridrisk.text import counted


def serve(path: str, host: str, port: int, token: str | None, announce: Callable[[str], None]) -> None:
    """Serve until interrupted. `announce` is told what is served where, once connections are taken."""
    import_extra("fastapi", "serve")
    uvicorn = import_extra("uvicorn", "serve")
    from gridrisk.server.app import create_app
    from gridrisk.server.catalogue import Catalogue
    from gridrisk.server.guards import is_loopback

    if token is not None and not re.fullmatch(r"[!-~]+", token):
        raise InputError("A token is made of ASCII letters, digits and punctuation, with no spaces.")
    if token is None and not is_loopback(host):
        raise InputError(
            f"Other machines could reach {host!r}, so it needs a token. "
            "Set GRIDRISK_TOKEN to a long random text, or leave --host out."
        )
    catalogue = Catalogue(path)
    stores = counted(len(catalogue.names()), "store")
    config = uvicorn.Config(
        create_app(catalogue, token),
        log_level="warning",
        access_log=False,
        ws="none",
        server_header=False,
        timeout_graceful_shutdown=5,
    )
    with _listen("127.0.0.1" if host.lower() == "localhost" else host, port) as listener:
        address, port = listener.getsockname()[:2]
        announce(f"Serving {stores} at http://{f'[{address}]' if ':' in address else address}:{port}/")
        uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    # Only for a socket that names TCP does asyncio turn off the delay of small packets.
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
        listener.listen()
    except OSError as error:
        listener.close()
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Choose another --port or --host."
        ) from None
    return listener
