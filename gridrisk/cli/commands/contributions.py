"""`gridrisk contributions`."""

from typing import TYPE_CHECKING, Annotated

import typer

from gridrisk.cli.frame_output import as_table, quietly
from gridrisk.cli.options import CreditorOption, CurrencyOption, JobArguments, OutputOption, TableFormatOption
from gridrisk.cli.table_output import emit
from gridrisk.cli.terminal import note
from gridrisk.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from gridrisk.risk.outputs import Unit


def command(
    arguments: JobArguments = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN",
            help="A row for each label of any column, such as name, sector or country, in place of each "
            "borrower. Repeat it, or write sector+country, for a row for each combination.",
        ),
    ] = None,
    drop: Annotated[
        bool,
        typer.Option("--drop", help="Show each name's incremental risk: the changes if it were dropped."),
    ] = False,
    add: Annotated[
        bool,
        typer.Option(
            "--add", help="Show the marginal risk of one more name like each: the changes if it were added."
        ),
    ] = False,
    sort: Annotated[
        str, typer.Option(metavar="MEASURE", help="The measure by which the worst comes first.")
    ] = "expected_shortfall",
    worst: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Keep the N worst, at each level.")
    ] = None,
    currency: CurrencyOption = False,
    relative: Annotated[
        bool,
        typer.Option(
            "--relative",
            help="Show shares of each total. With --drop or --add, measure a book by its own exposure.",
        ),
    ] = False,
    creditor: CreditorOption = None,
    output_format: TableFormatOption = None,
    output: OutputOption = None,
) -> None:
    """Split a book's risk among its names or labels (Euler allocation), or show their incremental risk.

    The level is 0.999, unless levels are given.

    Example: gridrisk contributions model=gaussian_copula model.portfolio=book.csv --by sector --currency
    """
    import pandas as pd

    from gridrisk.analyses.contributions import contributions
    from gridrisk.risk.request import DEFAULT_LEVELS
    from gridrisk.sweep.design.single import load_cell

    for both, clash in (
        ("--drop and --add", drop and add),
        ("--currency and --relative", currency and relative),
    ):
        if clash:
            raise InputError(f"{both} exclude each other. Keep one.")
    cell = load_cell(arguments or [], note)
    model, method, request = cell.model, cell.method, cell.request
    chosen = request.levels != DEFAULT_LEVELS or any(each.startswith("levels=") for each in arguments or [])
    options = {
        **({"by": by} if by else {}),
        "change": "drop" if drop else "add" if add else None,
        "sort": sort,
        "currency": currency,
        "relative": relative,
        "creditor": creditor,
        "seed": request.seed,
    }
    frames = [
        quietly(contributions, model, method, level=level, **options)
        for level in (request.levels if chosen else DEFAULT_LEVELS[-1:])
    ]
    joined = pd.concat([frame.iloc[:worst].assign(level=frame.attrs["level"]) for frame in frames])
    joined.attrs["warnings"] = tuple(
        dict.fromkeys(text for each in frames for text in each.attrs["warnings"])
    )
    labels = [*joined.columns[: list(joined).index("exposure")], "level"]
    units = {name: _unit(name, currency) for name in joined if name not in labels}
    table = as_table(joined[[*labels, *units]], units, *(_totals(frame, currency) for frame in frames))
    emit(table, output_format, output)


def _unit(column: str, currency: bool) -> "Unit":
    from gridrisk.analyses.contributions.allocation import is_loss

    if is_loss(column):
        return "currency" if currency else "fraction"
    return "probability" if column.startswith("loss_probability") else "1"


def _totals(frame: "pd.DataFrame", currency: bool) -> str:
    from gridrisk.query.display import shown

    totals = (
        f"{name} {shown(value, _unit(name, currency)) or 'none'}"
        for name, value in frame.attrs["total"].items()
    )
    text = f"The whole book at {frame.attrs['level']}, by {frame.attrs['method_used']}: {', '.join(totals)}."
    if resolution := frame.attrs["resolution"]:
        text += (
            f" Losses within {shown(resolution, _unit('exposure', currency))} of each other count as alike."
        )
    return text
