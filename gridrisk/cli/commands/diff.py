"""`gridrisk diff`."""

from typing import Annotated

import typer

from gridrisk.cli.options import CurrencyOption, OutputOption, TableFormatOption, words_argument
from gridrisk.cli.table_output import emit

_SHOWN_ROWS = 30


def command(
    before: Annotated[str, typer.Argument(help="The earlier store.", show_default=False)],
    after: Annotated[str, typer.Argument(help="The later store.", show_default=False)],
    arguments: Annotated[
        list[str] | None,
        words_argument(
            "[MEASURE]... [NAME=VALUE]...",
            "Measures (else expected loss, VaR and shortfall), and cells selected as in a query.",
        ),
    ] = None,
    tolerance: Annotated[
        float, typer.Option(help="Leave out relative changes up to this, such as 0.01.")
    ] = 0.0,
    currency: CurrencyOption = False,
    output_format: TableFormatOption = None,
    output: OutputOption = None,
) -> None:
    """Show what moved between two stores, largest move first, and which settings and inputs changed.

    Example: gridrisk diff monday.zarr tuesday.zarr expected_shortfall level=0.999
    """
    from gridrisk.query.results import Results
    from gridrisk.query.selection import parse_arguments

    measures, where = parse_arguments(arguments or [])
    table = Results(before).diff(after, measures or None, where, tolerance=tolerance, currency=currency)
    emit(table, output_format, output, _SHOWN_ROWS)
