"""`gridrisk serve`."""

from typing import Annotated

import typer

from gridrisk.cli.terminal import say


def command(
    path: Annotated[str, typer.Argument(help="A store, or a folder of stores.")] = "storage",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 takes any that is free.")] = 8000,
    host: Annotated[str, typer.Option(help="The address. Any but loopback needs a token.")] = "127.0.0.1",
    token: Annotated[
        str | None,
        typer.Option(
            envvar="GRIDRISK_TOKEN",
            help="What clients must send. Prefer the variable: other users can see a command line.",
        ),
    ] = None,
) -> None:
    """Serve the explorer and the HTTP API, read-only, until Ctrl-C.

    Example: gridrisk serve storage --port 8000
    """
    from gridrisk.server.serving import serve

    serve(path, host, port, token, say)
