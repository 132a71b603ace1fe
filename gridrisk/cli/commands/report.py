"""`gridrisk report`."""

from pathlib import Path
from typing import Annotated

from gridrisk.cli.options import StoreArgument, named_after, output_option
from gridrisk.cli.terminal import say
from gridrisk.errors import InputError, import_extra
from gridrisk.saving import save


def command(
    store: StoreArgument,
    output: Annotated[Path | None, output_option("By default STORE.html, here.")] = None,
) -> None:
    """Write one self-contained HTML page: breaches, worst cells, surfaces, failures and provenance.

    Exits with 0 once the page is written; gridrisk status exits with 1 for a breach.
    """
    import_extra("matplotlib", "plot")
    from gridrisk.plots.report import report
    from gridrisk.query.results import Results

    output = output or named_after(store, ".html")
    if output.suffix.lower() not in (".html", ".htm", ""):
        raise InputError(
            f"A report is a web page, so {output} must end in .html. A browser prints it as PDF."
        )
    save(output, report(Results(store)))
    say(f"Wrote {output}")
