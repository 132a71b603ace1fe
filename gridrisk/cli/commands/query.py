"""`gridrisk query`."""

from typing import Annotated

import typer

from gridrisk.cli.options import (
    CurrencyOption,
    MeanOption,
    OutputOption,
    StoreArgument,
    TableFormatOption,
    words_argument,
)
from gridrisk.cli.table_output import emit
from gridrisk.errors import InputError


def command(
    store: StoreArgument,
    arguments: Annotated[
        list[str] | None,
        words_argument(
            "[MEASURE]... [NAME=VALUE]...",
            "Measures, or 'distribution', 'density' or 'joint_density'; then points (correlation=0.3), lists "
            "(size=10,inf), ranges (correlation=0.1:0.5) and any level, threshold or tranche "
            "(tranche=0.03-0.06).",
        ),
    ] = None,
    interpolate: Annotated[
        bool, typer.Option("--interpolate", help="Allow values between those of an axis, and mark them.")
    ] = False,
    currency: CurrencyOption = False,
    worst: Annotated[int | None, typer.Option(metavar="N", help="Keep the N largest, at each level.")] = None,
    above: Annotated[float | None, typer.Option(metavar="LIMIT", help="Keep values above a limit.")] = None,
    below: Annotated[float | None, typer.Option(metavar="LIMIT", help="Keep values below a limit.")] = None,
    frontier: Annotated[
        str | None, typer.Option(metavar="AXIS", help="Find where along an axis the limit is first crossed.")
    ] = None,
    slope: Annotated[str | None, typer.Option(metavar="AXIS", help="Add the slope along an axis.")] = None,
    ratio_to: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Add the ratio to a baseline. Repeat it for several axes."),
    ] = None,
    mean: MeanOption = None,
    mix: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AXIS", help="Give the measure of the mixture of the distributions along an axis."
        ),
    ] = None,
    weights: Annotated[
        str | None, typer.Option(metavar="W,W,…", help="Those of the mixture, as in 3,1 or calm=3,crisis=1.")
    ] = None,
    across: Annotated[
        str | None, typer.Option(metavar="AXIS", help="Give each value of an axis a column of its own.")
    ] = None,
    output_format: TableFormatOption = None,
    output: OutputOption = None,
) -> None:
    """Ask a store for measures, worst cells, frontiers or a distribution. With none, list what it holds.

    Example: gridrisk query out.zarr value_at_risk correlation=0.3 level=0.999 --format csv
    """
    from gridrisk.query import pivots
    from gridrisk.query.results import Results
    from gridrisk.query.selection import parse_arguments, parse_where

    measures, where = parse_arguments(arguments or [])
    results = Results(store)
    if not measures:
        options = (
            worst,
            above,
            below,
            frontier,
            slope,
            ratio_to,
            mean,
            mix,
            weights,
            across,
            output_format,
            output,
        )
        if where or interpolate or currency or any(option is not None for option in options):
            raise InputError("Name a measure after the store, such as value_at_risk or expected_shortfall.")
        print(results)
        return
    table = results.query(
        measures,
        where,
        interpolate=interpolate,
        currency=currency,
        worst=worst,
        above=above,
        below=below,
        frontier=frontier,
        slope=slope,
        ratio_to=parse_where(ratio_to) if ratio_to else None,
        mean=mean,
        mix=",".join(mix) if mix else None,
        weights=weights,
    )
    emit(pivots.across(table, across) if across else table, output_format, output)
