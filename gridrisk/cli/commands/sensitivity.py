"""`gridrisk sensitivity`."""

from pathlib import Path
from typing import Annotated

import typer

from gridrisk.cli.options import (
    CurrencyOption,
    StoreArgument,
    TableFormatOption,
    output_option,
    words_argument,
)
from gridrisk.cli.table_output import emit
from gridrisk.cli.terminal import say
from gridrisk.errors import InputError, import_extra
from gridrisk.saving import check_folder, save


def command(
    store: StoreArgument,
    arguments: Annotated[
        list[str] | None,
        words_argument("MEASURE [NAME=VALUE]...", "A measure; then a selection, as for gridrisk query."),
    ] = None,
    currency: CurrencyOption = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw a bar chart: a .png, .svg or .pdf.")
    ] = None,
    output_format: TableFormatOption = None,
    output: Annotated[
        Path | None, output_option("Write the table to a file, or to a picture its chart.")
    ] = None,
) -> None:
    """Rank the swept and sampled parameters by their shares of a measure's variance: their Sobol indices.

    Example: gridrisk sensitivity out.zarr expected_shortfall level=0.999 --plot shares.png
    """
    from gridrisk.query.results import Results
    from gridrisk.query.selection import parse_arguments

    measure, where = parse_arguments(arguments or [])
    if not measure or "," in measure:
        raise InputError("Name one measure after the store, such as value_at_risk or expected_shortfall.")
    if output and not plot and output.suffix.lower() in (".png", ".svg", ".pdf"):
        plot, output = output, None
    results = Results(store)
    table = results.sensitivity(measure, where, currency=currency)
    if plot:
        import_extra("matplotlib", "plot")
        from gridrisk.plots import canvas
        from gridrisk.plots.sensitivity import sensitivity_figure

        check_folder(plot)
        form = canvas.picture_format(plot)
        with canvas.styled():
            save(plot, canvas.rendered(sensitivity_figure(results, measure, where, table), form))
        say(f"Wrote {plot}")
    emit(table, output_format, output)
