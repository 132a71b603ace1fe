"""`gridrisk reverse`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk.cli.frame_output import as_table, quietly
from gridrisk.cli.options import (
    CreditorOption,
    JobArguments,
    OutputOption,
    TableFormat,
    TableFormatOption,
    format_of,
)
from gridrisk.cli.table_output import emit
from gridrisk.cli.terminal import note, say
from gridrisk.errors import InputError
from gridrisk.saving import save

if TYPE_CHECKING:
    import pandas as pd

    from gridrisk.risk.outputs import Unit


def command(
    arguments: JobArguments = None,
    loss: Annotated[
        float | None,
        typer.Option(metavar="X", help="The loss to reach: a fraction of the exposure, such as 0.05."),
    ] = None,
    currency: Annotated[
        bool, typer.Option("--currency", help="Take --loss as an amount, and show amounts.")
    ] = False,
    creditor: CreditorOption = None,
    output_format: TableFormatOption = None,
    output: OutputOption = None,
) -> None:
    """Find the most plausible economy that produces a loss (a reverse stress test).

    Example: gridrisk reverse model=gaussian_copula model.portfolio=book.csv --loss 0.05
    """
    from gridrisk.analyses.reverse_stress.report import reverse
    from gridrisk.query.table import jsonable
    from gridrisk.sweep.design.single import load_cell

    if loss is None:
        raise InputError("Give the loss to reach, as in --loss 0.05, or --loss 40e6 --currency.")
    chosen = output_format or format_of(output, TableFormat)
    cell = load_cell(arguments or [], note)
    frame = quietly(
        reverse,
        cell.model,
        cell.method,
        loss=loss,
        currency=currency,
        creditor=creditor,
        seed=cell.request.seed,
    )
    unit: Unit = "currency" if currency else "fraction"
    if chosen is TableFormat.JSON:
        text = json.dumps(jsonable(_as_object(frame)), indent=2) + "\n"
        save(output, text) if output else print(text, end="")
        for warning in frame.attrs["warnings"]:
            say(f"Warning: {warning}")
        return
    units: dict[str, Unit] = {"distance": "1", "move": "1", "exposure": unit, "loss": unit}
    remarks = _remarks(frame, unit)
    if chosen is not TableFormat.TABLE:
        for name in "exceedance_probability", "exceedance_probability_error":
            frame[name], units[name] = frame.attrs[name], "probability"
    emit(as_table(frame, units, *remarks), chosen, output)


def _as_object(frame: "pd.DataFrame") -> dict[str, Any]:
    ways = []
    for _, rows in frame.groupby("way"):
        factors, sectors = rows[rows["factor"] != ""], rows[rows["loss"].notna()]
        ways.append(
            {
                "distance": rows["distance"].iloc[0],
                "factors": dict(zip(factors["factor"], factors["move"], strict=True)),
                "losses": dict(zip(sectors["sector"], sectors["loss"], strict=True)),
            }
        )
    facts = {key: value for key, value in frame.attrs.items() if key != "warnings"}
    second = ways[1] if len(ways) > 1 else None
    return facts | ways[0] | {"second_way": second, "warning": " ".join(frame.attrs["warnings"])}


def _remarks(frame: "pd.DataFrame", unit: "Unit") -> list[str]:
    from gridrisk.query.display import shown, shown_error

    loss, chance = shown(frame.attrs["loss"], unit), frame.attrs["exceedance_probability"]
    error = shown_error(frame.attrs["exceedance_probability_error"], chance, "probability")
    first, *second = frame.groupby("way")["distance"].first()
    remarks = [
        f"The nearest economy with an expected loss of {loss} lies at a distance of {first:.4g}."
        if first
        else f"The expected loss is at least {loss} before any factor moves.",
        *(f"A second, distinct way to that loss lies at {each:.4g}." for each in second),
    ]
    odds = f"{shown(chance, 'probability')}{f' ± {error}' if error else ''}"
    return [*remarks, f"The book loses more than {loss} with a probability of {odds}."]
