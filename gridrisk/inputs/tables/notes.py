"""The wording of the notes that several kinds of table share."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from gridrisk.inputs.tables.cells import CellGrid, as_text, filled, quoted, some
from gridrisk.inputs.tables.columns import Column
from gridrisk.inputs.tables.headers import may_name_other_period
from gridrisk.inputs.tables.scales import MAY_BE_SMALL, small_notes


def skipped_note(grid: CellGrid, indices: Sequence[int], reason: str) -> list[str]:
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


def rate_notes(found: Mapping[str, Column], yearly: Collection[str]) -> list[str]:
    """Notes on rates that may be fractions despite their header, or should be `yearly` and may not be."""
    notes = [note for name in found if name in MAY_BE_SMALL for note in small_notes([found[name]])]
    return notes + [
        f"{column.grid.label}: the column {quoted(column.header)} was read as the {name} over one year."
        for name, column in found.items()
        if name in yearly and may_name_other_period(column.header)
    ]


def na_notes(columns: Iterable[Column]) -> list[str]:
    """R writes NA for a missing label, and a bank for North America."""
    return [
        f"{column.grid.label}: 'NA' in the column {quoted(column.header)} counts as one {column.name}. "
        "If it means that there is none, write n/a."
        for column in columns
        if column.name in ("sector", "branch", "class", "creditor") and "NA" in column.cells
    ]
