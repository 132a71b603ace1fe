"""`gridrisk plot`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from gridrisk.cli.options import (
    CurrencyOption,
    MeanOption,
    StoreArgument,
    named_after,
    output_option,
    words_argument,
)
from gridrisk.cli.terminal import say
from gridrisk.errors import InputError, import_extra
from gridrisk.saving import save


class Kind(StrEnum):
    """The kinds of picture."""

    SURFACE = "surface"
    CURVES = "curves"
    DISTRIBUTION = "distribution"
    COPULA = "copula"
    DENSITY = "density"
    JOINT_DENSITY = "joint_density"
    FAN = "fan"
    SENSITIVITY = "sensitivity"


def command(
    store: StoreArgument,
    arguments: Annotated[
        list[str] | None,
        words_argument(
            "[MEASURE] [NAME=VALUE]...",
            "A measure, 'distribution', 'density', 'joint_density', 'copula' or 'fan'; then a selection, as "
            "for gridrisk query.",
        ),
    ] = None,
    output: Annotated[Path | None, output_option("A .png, .svg or .pdf. By default STORE.png, here.")] = None,
    kind: Annotated[
        Kind | None, typer.Option(help="By default a surface or curves, as suits the axes.")
    ] = None,
    x: Annotated[str | None, typer.Option("--x", metavar="AXIS", help="What runs across.")] = None,
    y: Annotated[
        str | None,
        typer.Option(
            "--y", metavar="AXIS", help="What runs up a surface, or has a curve or a fan for each value."
        ),
    ] = None,
    above: Annotated[
        float | None, typer.Option(metavar="LIMIT", help="Draw this limit, in place of the job's.")
    ] = None,
    currency: CurrencyOption = False,
    log: Annotated[
        bool | None,
        typer.Option("--log/--linear", help="The measure's scale. By default as its range suggests."),
    ] = None,
    ratio_to: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Draw the ratio to this baseline.")
    ] = None,
    mean: MeanOption = None,
    down_to: Annotated[
        float | None, typer.Option(metavar="P", help="End a density where this probability is left.")
    ] = None,
) -> None:
    """Draw a surface, curves with error bands, a distribution, densities, a loss copula or a fan over time.

    Example: gridrisk plot out.zarr expected_shortfall level=0.999 --above 0.12 -o shortfall.png
    """
    import_extra("matplotlib", "plot")
    from gridrisk.plots import canvas
    from gridrisk.plots.drawing import plot
    from gridrisk.query.results import Results
    from gridrisk.query.selection import parse_arguments, parse_where

    measure, where = parse_arguments(arguments or [])
    if "," in measure:
        raise InputError(f"A picture shows one measure, and {measure} are several. Name one.")
    output = output or named_after(store, ".png")
    form = canvas.picture_format(output)
    chosen: Any = kind.value if kind else None
    options: dict[str, Any] = {"x": x, "y": y, "above": above, "currency": currency, "log": log, "mean": mean}
    options |= {"ratio_to": parse_where(ratio_to) if ratio_to else None, "down_to": down_to}
    figure = plot(Results(store), measure or None, where, kind=chosen, **options)
    save(output, canvas.rendered(figure, form))
    say(f"Wrote {output}")
