"""`gridrisk solve`."""

import io
import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Annotated

import typer

from gridrisk.cli.options import CurrencyOption, Format, JobArguments, OutputOption, format_of
from gridrisk.cli.terminal import note, print_columns, say
from gridrisk.saving import save

if TYPE_CHECKING:
    from gridrisk.analyses.cell import Cell


def command(
    arguments: JobArguments = None,
    output_format: Annotated[
        Format | None,
        typer.Option("--format", help="By default a table, or as the file's ending says."),
    ] = None,
    output: OutputOption = None,
    currency: CurrencyOption = False,
    describe: Annotated[
        bool, typer.Option("--describe", help="List the parameters with their values, and solve nothing.")
    ] = False,
) -> None:
    """Solve one cell, with no cluster and no store.

    Example: gridrisk solve model=ensemble model.size=50 'levels=[0.99,0.999]'
    """
    from gridrisk.sweep.design.single import load_cell

    chosen = output_format or (Format.TABLE if describe else format_of(output, Format))
    cell = load_cell(arguments or [], note, keep_target=True)
    text = io.StringIO()
    with redirect_stdout(text if output else sys.stdout):
        if describe:
            _describe(cell)
        else:
            _solve(cell, chosen, currency)
    if output:
        save(output, text.getvalue())


def _solve(cell: "Cell", output_format: Format, currency: bool) -> None:
    from gridrisk.cli import cell_output
    from gridrisk.risk.amounts import as_amounts
    from gridrisk.risk.outputs import full_layout

    found = cell.solve()
    layout, outputs = full_layout(cell.request, cell.extra_layout()), found.outputs(cell.request)
    if currency:
        outputs = as_amounts(outputs, layout)
    if output_format is Format.JSON:
        cell_output.print_json(outputs, layout)
    elif output_format is Format.CSV:
        cell_output.print_csv(outputs, layout)
    elif large := cell_output.print_table(outputs, layout, currency):
        note(f"--format csv or json also gives {', '.join(large)}.")
    for warning in found.warnings:
        say(f"Warning: {warning}")


def _describe(cell: "Cell") -> None:
    from gridrisk.analyses.targets import TargetCell
    from gridrisk.config.schema import describe
    from gridrisk.config.values import SOLVE, call, spell

    keys = [*describe(cell.model, "model"), *describe(cell.method, "method")]
    keys += [key for each in cell.analyses for key in describe(each, f"analyses.{each.name}")]
    if isinstance(cell, TargetCell):
        unknown = cell.unknown
        keys = [
            (key, call(SOLVE, (unknown.low, unknown.high)) if key == unknown.key else value, text)
            for key, value, text in keys
        ]
        keys += describe(cell.target, "target")
    rows = [[key, spell(getattr(value, "label", value)), text] for key, value, text in keys]
    print_columns([["key", "value", "description"], *rows])
