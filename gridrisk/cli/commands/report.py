"""`gridrisk report`."""

from pathlib import Path
from typing import Annotated

import typer

from gridrisk.cli.terminal import say
from gridrisk.errors import InputError, import_extra


def command(
    store: Annotated[
        str, typer.Argument(help="The store: a folder, or s3://bucket/prefix.", show_default=False)
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="By default STORE.html, here.")
    ] = None,
) -> None:
    """Write one self-contained HTML page: breaches, worst cells, surfaces, failures and provenance.

    Exits with 0 once the page is written; gridrisk status exits with 1 for a breach.
    """
    import_extra("matplotlib", "plot")
    from gridrisk.plots.canvas import write
    from gridrisk.plots.report import report
    from gridrisk.store.results import Results

    output = output or Path(f"{Path(store).absolute().name.removesuffix('.zarr')}.html")
    if output.suffix.lower() not in (".html", ".htm", ""):
        raise InputError(
            f"A report is a web page, so {output} must end in .html. A browser prints it as PDF."
        )
    write(output, report(Results(store)).encode(errors="backslashreplace"))
    say(f"Wrote {output}")
