"""`gridrisk granularity`."""

from typing import Literal

from gridrisk.cli.frame_output import as_table, quietly
from gridrisk.cli.options import CreditorOption, CurrencyOption, JobArguments, OutputOption, TableFormatOption
from gridrisk.cli.table_output import emit
from gridrisk.cli.terminal import note


def command(
    arguments: JobArguments = None,
    currency: CurrencyOption = False,
    creditor: CreditorOption = None,
    output_format: TableFormatOption = None,
    output: OutputOption = None,
) -> None:
    """Give the granularity adjustment: a book's VaR and shortfall less those of its infinitely fine limit.

    Example: gridrisk granularity model=gaussian_copula model.portfolio=book.csv --currency
    """
    from gridrisk.analyses.contributions import granularity_adjustment
    from gridrisk.sweep.design.single import load_cell

    cell = load_cell(arguments or [], note)
    model, method, request = cell.model, cell.method, cell.request
    unit: Literal["currency", "fraction"] = "currency" if currency else "fraction"
    frame = quietly(
        granularity_adjustment,
        model,
        method,
        levels=request.levels,
        currency=currency,
        creditor=creditor,
        seed=request.seed,
    )
    emit(as_table(frame, dict.fromkeys(frame.columns[2:], unit)), output_format, output)
