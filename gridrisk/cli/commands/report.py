"""`gridrisk report`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from gridrisk.cli.options import StoreArgument, named_after, output_option, words_argument
from gridrisk.cli.terminal import say


class ReportFormat(StrEnum):
    """The forms of a report."""

    HTML = "html"
    XLSX = "xlsx"


def command(
    store: StoreArgument,
    selection: Annotated[
        list[str] | None,
        words_argument(
            "[NAME=VALUE]...", "The cell whose contributions are shown, and the level. By default the worst."
        ),
    ] = None,
    output: Annotated[
        Path | None, output_option("A .html or .xlsx. By default it is named after the store, here.")
    ] = None,
    previous: Annotated[
        str | None, typer.Option(metavar="STORE", help="The last run's store, to show what has changed.")
    ] = None,
    output_format: Annotated[
        ReportFormat | None,
        typer.Option("--format", help="A web page, or a workbook. By default as the file's ending says."),
    ] = None,
) -> None:
    """Write the report for a risk committee: limits, worst scenarios, contributions, changes, assumptions.

    Exits with 0 once the report is written; gridrisk status exits with 1 for a breach.

    Example: gridrisk report tuesday.zarr --previous monday.zarr -o committee.html
    """
    from gridrisk.plots.report.writing import report
    from gridrisk.query.selection import parse_where

    chosen: Any = output_format.value if output_format else None
    output = output or named_after(store, f".{chosen or 'html'}")
    report(store, output, previous=previous, where=parse_where(selection or []), format=chosen)
    say(f"Wrote {output}")
