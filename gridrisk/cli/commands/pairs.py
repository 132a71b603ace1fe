"""`gridrisk pairs`."""

from typing import Annotated

import typer

from gridrisk.cli.frame_output import as_table, quietly
from gridrisk.cli.options import JobArguments, OutputOption, TableFormatOption
from gridrisk.cli.table_output import emit
from gridrisk.cli.terminal import note


def command(
    arguments: JobArguments = None,
    name: Annotated[
        list[str] | None,
        typer.Option("--name", metavar="NAME", help="A name to pair. Repeat it; without it, all are paired."),
    ] = None,
    output_format: TableFormatOption = None,
    output: OutputOption = None,
) -> None:
    """Give the joint default probability and the default correlation of pairs of names.

    Example: gridrisk pairs model=t_copula model.portfolio=book.csv --name 'Loan 001' --name 'Loan 002'
    """
    from gridrisk.analyses.contributions import default_pairs
    from gridrisk.sweep.design.single import load_cell

    cell = load_cell(arguments or [], note)
    model, method, request = cell.model, cell.method, cell.request
    frame = quietly(default_pairs, model, method, names=name, seed=request.seed)
    table = as_table(
        frame, {key: "probability" if "probability" in key else "1" for key in frame.columns[2:]}
    )
    emit(table, output_format, output)
