"""A query's table on standard output or in a file."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from gridrisk.cli.terminal import say
from gridrisk.errors import InputError

if TYPE_CHECKING:
    from gridrisk.store.table import Table

_Format = TypeVar("_Format", bound=StrEnum)


class TableFormat(StrEnum):
    """The forms in which a table leaves."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    PARQUET = "parquet"


TableFormatOption = Annotated[
    TableFormat | None,
    typer.Option(
        "--format", help="How to give the results. By default a table, or as the file's ending says."
    ),
]
OutputOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write to a file, not to standard output."),
]


def emit(table: "Table", chosen: TableFormat | None, output: Path | None, most_shown: int = 1000) -> None:
    """Give out a table, and its notes on standard error. On a screen it stops at `most_shown` rows."""
    from gridrisk.store.display import table_text

    chosen = chosen or format_of(output, TableFormat)
    notes = list(table.notes)
    if chosen is TableFormat.TABLE:
        content = f"{table_text(table, None if output else most_shown)}\n".encode()
        if len(table) > most_shown and not output:
            notes.append("--format csv gives every row.")
    else:
        if warned := int((table["warning"] != "").sum()):
            notes.append(f"Rows with a warning: {warned:,}. See the column 'warning'.")
        if chosen is TableFormat.PARQUET:
            if output is None and sys.stdout.isatty():
                raise InputError("Parquet is not for a terminal. Name a file, as in --output answer.parquet.")
            content = table.to_parquet()
        else:
            content = (table.to_csv() if chosen is TableFormat.CSV else table.to_json()).encode()
    if output is None:
        sys.stdout.flush()
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
    else:
        write(output, content)
    for note in notes:
        say(note)


def write(output: Path, content: bytes) -> None:
    """Write a file, or say why not."""
    try:
        output.expanduser().write_bytes(content)
    except OSError as error:
        raise InputError(f"{output} cannot be written: {error.strerror}.") from None


def format_of(output: Path | None, formats: type[_Format]) -> _Format:
    """The format that a file's ending names; for the screen, a table."""
    try:
        return formats(output.suffix.lower().removeprefix(".") if output else "table")
    except ValueError:
        *endings, last = (f".{each}" for each in formats if each != "table")
        raise InputError(
            f"The format of {output} is unclear. End it in {', '.join(endings)} or {last}, or give --format."
        ) from None
