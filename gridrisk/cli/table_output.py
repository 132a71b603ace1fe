"""A table on standard output or in a file."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from gridrisk.cli.options import TableFormat, format_of
from gridrisk.cli.terminal import say
from gridrisk.errors import InputError
from gridrisk.saving import save

if TYPE_CHECKING:
    from gridrisk.query.table import Table

_BINARY = {TableFormat.PARQUET: "Parquet", TableFormat.XLSX: "A workbook"}


def emit(table: "Table", chosen: TableFormat | None, output: Path | None, most_shown: int = 1000) -> None:
    """Give out a table, and its notes on standard error. On a screen it stops at `most_shown` rows."""
    chosen = chosen or format_of(output, TableFormat)
    notes = list(table.notes)
    if chosen is TableFormat.TABLE:
        content = f"{table.text(None if output else most_shown)}\n"
        if len(table) > most_shown and not output:
            notes.append("--format csv gives every row.")
    else:
        if warned := int((table["warning"] != "").sum()):
            notes.append(f"Rows with a warning: {warned:,}. See the column 'warning'.")
        if chosen in _BINARY and output is None and sys.stdout.isatty():
            raise InputError(
                f"{_BINARY[chosen]} is not for a terminal. Name a file, as in --output answer.{chosen}."
            )
        content = getattr(table, f"to_{chosen}")()
    data = content.encode() if isinstance(content, str) else content
    if output is None:
        sys.stdout.flush()
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    else:
        save(output, data)
    for note in notes:
        say(note)
