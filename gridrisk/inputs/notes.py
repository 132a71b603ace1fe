"""The wording of the notes that several kinds of table share."""

from collections.abc import Collection, Mapping, Sequence

from gridrisk.inputs.cells import Grid, as_text, filled, quoted, some
from gridrisk.inputs.columns import Column
from gridrisk.inputs.headers import names_other_period


def skipped_note(grid: Grid, indices: Sequence[int], reason: str) -> list[str]:
    """The note on rows that are left out, if there are any."""
    if not indices:
        return []
    rows = some([grid.row_numbers[index] for index in indices], limit=8)
    first = quoted(" ".join(map(as_text, filled(grid.rows[indices[0]]))))
    return [f"{grid.label}: skipped row{'s' * (len(indices) > 1)} {rows} ({first}): {reason}."]


def unused_note(unused: Sequence[Column]) -> list[str]:
    """The note that lists columns that are not read, so that a misspelt header is noticed."""
    if not unused:
        return []
    return [f"{unused[0].grid.label}: columns not used: {some([column.title for column in unused])}."]


def period_notes(found: Mapping[str, Column], yearly: Collection[str]) -> list[str]:
    """A note on each of the `yearly` columns whose header speaks of another period."""
    return [
        f"{column.grid.label}: the column {quoted(column.header)} was read as the {name} over one year."
        for name, column in found.items()
        if name in yearly and names_other_period(column.header)
    ]
