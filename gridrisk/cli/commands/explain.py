"""`gridrisk explain`."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridrisk.cli.frame_output import as_table
from gridrisk.cli.options import (
    CreditorOption,
    JobArguments,
    OutputOption,
    TableFormat,
    TableFormatOption,
    format_of,
)
from gridrisk.cli.table_output import emit
from gridrisk.cli.terminal import note, say, show
from gridrisk.errors import InputError, UnsupportedError, import_extra
from gridrisk.saving import save

if TYPE_CHECKING:
    import pandas as pd

    from gridrisk.analyses.explanations.drivers import Transition
    from gridrisk.query.table import Table

_NAMES_SHOWN = 10


class Rows(StrEnum):
    """What a row stands for."""

    DRIVER = "driver"
    NAME = "name"


def command(
    arguments: JobArguments = None,
    before: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE...", help="Overrides that hold only before.")
    ] = None,
    after: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE...", help="Overrides that hold only after.")
    ] = None,
    by: Annotated[Rows, typer.Option(help="A row for each driver, or for each name.")] = Rows.DRIVER,
    names: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            help="How many names to list. By default 10 below the drivers, or all by name.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the waterfall chart in a .png, .svg or .pdf.")
    ] = None,
    measure: Annotated[
        str,
        typer.Option("--measure", metavar="MEASURE", help="The measure of the chart, at the highest level."),
    ] = "expected_shortfall",
    orders: Annotated[int, typer.Option(metavar="N", help="The orders to sample beyond eight drivers.")] = 32,
    creditor: CreditorOption = None,
    output_format: TableFormatOption = None,
    output: OutputOption = None,
) -> None:
    """Split the change between two books, or two sets of assumptions, among its drivers (Shapley values).

    Example: gridrisk explain job.yaml --before model.portfolio=monday.csv --after model.portfolio=tuesday.csv
    """
    import pandas as pd

    from gridrisk.analyses.explanations.report import explanation

    if not before and not after:
        raise InputError(
            "Say what changed, as in --before model.portfolio=a.csv --after model.portfolio=b.csv."
        )
    if plot and by is Rows.NAME:
        raise InputError("The chart shows the drivers. Leave out --by name, or --plot.")
    chosen = output_format or format_of(output, TableFormat)
    transition = _transition(arguments or [], before or [], after or [])
    if plot:
        _check_chart(plot, measure, transition, creditor)

    def explained(by: str) -> "pd.DataFrame":
        columns, facts = explanation(transition, by, orders, creditor, note)
        frame = pd.DataFrame(columns)
        frame.attrs.update(facts)
        return frame

    frame = explained(by.value)
    for text in frame.attrs["notes"]:
        note(text)
    rows = frame.iloc[:names] if by is Rows.NAME else frame
    emit(_table(_legible(rows) if chosen is TableFormat.TABLE else rows), chosen, output)
    if plot:
        from gridrisk.plots.canvas import picture_format, rendered
        from gridrisk.plots.waterfalls import plot_waterfall

        save(plot, rendered(plot_waterfall(frame, measure), picture_format(plot)))
        say(f"Wrote {plot}")
    is_on_screen = by is Rows.DRIVER and chosen is TableFormat.TABLE and not output
    if is_on_screen and names != 0 and len(frame) and frame.attrs["unit"] == "currency":
        try:
            moved = explained("name")
        except UnsupportedError as error:
            return note(f"The names are not listed. {error}")
        show(f"\nThe names whose contribution to the {moved.attrs['level']} shortfall moved most:")
        show(_table(_legible(moved.iloc[: names or _NAMES_SHOWN])).text())


def _transition(common: list[str], before: list[str], after: list[str]) -> "Transition":
    from gridrisk.analyses.explanations.drivers import Transition
    from gridrisk.config.overrides import is_override
    from gridrisk.sweep.design.single import load_cell

    for flag, words in ("--before", before), ("--after", after):
        if stray := [word for word in words if not is_override(word)]:
            raise InputError(f"{flag} takes KEY=VALUE. For a book, write {flag} model.portfolio={stray[0]}.")
    notes: list[str] = []
    first, second = (load_cell([*common, *words], notes.append) for words in (before, after))
    if first.request.levels != second.request.levels:
        raise InputError(
            "The levels must be the same before and after. Give them ahead of --before and --after."
        )
    for text in dict.fromkeys(notes):
        note(text)
    if first.request.thresholds or first.request.tranches:
        note("Only losses are explained, so the thresholds and tranches play no part.")
    for cell in first, second:
        cell.request = replace(cell.request, thresholds=(), tranches=())
    return Transition(first, second)


def _check_chart(plot: Path, measure: str, transition: "Transition", creditor: str | None) -> None:
    """Refuse now what would otherwise be refused after all the solves."""
    import_extra("matplotlib", "plot")
    from gridrisk.analyses.explanations.parts import Attribution
    from gridrisk.errors import suggest
    from gridrisk.plots.canvas import picture_format
    from gridrisk.saving import check_folder

    picture_format(plot)
    check_folder(plot)
    if measure not in (known := Attribution(transition, creditor).measures):
        raise InputError(f"--measure: there is no measure {measure!r} here. {suggest(measure, known)}")


def _legible(frame: "pd.DataFrame") -> "pd.DataFrame":
    """Without the errors that no one would heed, and with 0 for what is only the solves' rounding."""
    frame = frame.copy()
    for name in [name for name in frame if f"{name}_error" in frame]:
        sizes = frame[name].abs()
        frame[name] = frame[name].where(sizes > 1e-7 * sizes.max(), 0.0)
        if frame[f"{name}_error"].max() <= 1e-3 * sizes.max():
            del frame[f"{name}_error"]
    return frame


def _table(frame: "pd.DataFrame") -> "Table":
    from gridrisk.query.display import shown

    unit: Any = frame.attrs["unit"]
    units = {name: unit for name in frame if name not in ("driver", "level", "name", "changed")}
    totals = []
    for level, start in frame.attrs.get("before", {}).items():
        end = frame.attrs["after"][level]
        tails = ("value_at_risk", "expected_shortfall")
        moves = (
            f"{name} from {shown(start[name], unit)} to {shown(end[name], unit)}"
            for name in ("expected_loss", *tails)
        )
        totals.append(f"The whole book at {level}: {', '.join(moves)}.")
    return as_table(frame, units, *totals)
