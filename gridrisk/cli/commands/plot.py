"""`gridrisk plot`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from gridrisk.cli.options import CurrencyOption, StoreArgument, named_after, output_option, words_argument
from gridrisk.cli.terminal import say
from gridrisk.errors import InputError, import_extra
from gridrisk.saving import save


class Kind(StrEnum):
    """The kinds of picture."""

    SURFACE = "surface"
    CURVES = "curves"
    DISTRIBUTION = "distribution"
    COPULA = "copula"


def command(
    store: StoreArgument,
    arguments: Annotated[
        list[str] | None,
        words_argument(
            "[MEASURE] [NAME=VALUE]...",
            "A measure, 'distribution' or 'copula'; then a selection, as for gridrisk query.",
        ),
    ] = None,
    output: Annotated[Path | None, output_option("A .png, .svg or .pdf. By default STORE.png, here.")] = None,
    kind: Annotated[
        Kind | None, typer.Option(help="By default a surface or curves, as suits the axes.")
    ] = None,
    x: Annotated[str | None, typer.Option("--x", metavar="AXIS", help="What runs across.")] = None,
    y: Annotated[
        str | None,
        typer.Option("--y", metavar="AXIS", help="What runs up a surface, or has a curve for each value."),
    ] = None,
    above: Annotated[
        float | None, typer.Option(metavar="LIMIT", help="Draw this limit, in place of the job's.")
    ] = None,
    currency: CurrencyOption = False,
    log: Annotated[
        bool | None,
        typer.Option("--log/--linear", help="The measure's scale. By default as its range suggests."),
    ] = None,
) -> None:
    """Draw a surface, curves with error bands, a distribution or a loss copula.

    Example: gridrisk plot out.zarr expected_shortfall level=0.999 --above 0.12 -o shortfall.png
    """
    import_extra("matplotlib", "plot")
    from gridrisk.plots import canvas
    from gridrisk.plots.drawing import plot
    from gridrisk.query.results import Results
    from gridrisk.query.selection import parse_arguments

    measure, where = parse_arguments(arguments or [])
    if "," in measure:
        raise InputError(f"A picture shows one measure, and {measure} are several. Name one.")
    output = output or named_after(store, ".png")
    form = canvas.picture_format(output)
    chosen: Any = kind.value if kind else None
    figure = plot(
        Results(store), measure or None, where, kind=chosen, x=x, y=y, above=above, currency=currency, log=log
    )
    save(output, canvas.rendered(figure, form))
    say(f"Wrote {output}")
