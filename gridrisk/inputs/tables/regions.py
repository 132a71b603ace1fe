"""The one table that is meant, where a file has several side by side or one under another."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby, pairwise, zip_longest

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import Cell, CellGrid, filled, is_missing
from gridrisk.inputs.tables.dates import is_value
from gridrisk.inputs.tables.totals import find_totals

#: Our names for the headers in a row.
Naming = Callable[[Sequence[Cell]], set[str]]

_HEADER_SEARCH = 100
#: A small table to look up, such as exchange rates, has these columns without being part of a book.
_KEYS = {"currency", "rating", "sector", "instrument"}
#: A table with one of these may hold more of the same rows.
_AMOUNTS = {"exposure", "face_value", "volatility", "defaults", "rate", "price"}


def side_by_side(grid: CellGrid) -> list[CellGrid]:
    """The parts of a grid between its empty columns. Each keeps its place, and all of the rows."""
    columns = zip_longest(*grid.rows[:_HEADER_SEARCH], fillvalue="")
    used = [any(cell != "" for cell in cells) for cells in columns]
    runs = [list(places) for is_used, places in groupby(range(len(used)), used.__getitem__) if is_used]
    if grid.headed or len(runs) < 2:
        return [grid]
    edges = [0, *(run[0] for run in runs[1:]), max(map(len, grid.rows))]
    return [_blanked(grid, [*range(start), *range(stop, edges[-1])]) for start, stop in pairwise(edges)]


def without_tables_beside(grid: CellGrid, names: Naming) -> CellGrid:
    """The table with most of the wanted headers.

    An empty column may be a mere spacer. What lies beyond it is another table only if it has rows where
    this one has none, or has fewer rows and repeats a header.
    """
    parts = side_by_side(grid)
    if len(parts) < 2:
        return grid
    headers = [max(part.rows[:_HEADER_SEARCH], key=lambda row: len(names(row))) for part in parts]
    main, header = max(zip(parts, headers, strict=True), key=lambda pair: len(names(pair[1])))
    own, below = names(header), range(main.rows.index(header) + 1, len(grid.rows))
    own_rows = {index for index in below if filled(main.rows[index])}
    apart, notes = [], []
    for part, other in zip(parts, map(names, headers), strict=True):
        if part is main or not own:
            continue
        rows = {index for index in below if filled(part.rows[index])}
        beyond = [index for index in rows - own_rows if any(map(is_value, filled(part.rows[index])))]
        # Totals may stand under the amounts alone.
        if len(beyond) == 1 and beyond[0] in find_totals(grid, list(range(below.start, beyond[0] + 1)))[0]:
            continue
        if beyond or (other & own and rows != own_rows):
            places = sorted({place for row in part.rows for place, cell in enumerate(row) if cell != ""})
            where = f"from column {places[0] + 1} on"
            if len(other) >= len(own) or other - own - _KEYS:
                raise _two_tables(grid, where)
            apart += places
            notes.append(f"{grid.label}: skipped another table, {where}.")
    grid = _blanked(grid, apart)
    return with_rows(grid, [index for index, row in enumerate(grid.rows) if filled(row)], notes)


def without_tables_around(grid: CellGrid, header: int, names: Naming, chosen: bool) -> tuple[CellGrid, int]:
    """Of the tables from `header` down, the one with most of the wanted headers, and the index of its own.

    Another table follows an empty row, and has other headers. If the user has `chosen` the first, it stands.
    """
    rows, numbers = grid.rows, grid.row_numbers
    tops = [header]
    if not grid.headed and numbers[-1] - numbers[header] >= len(rows) - header:
        for gap in (at for at in range(header + 2, len(rows) - 1) if numbers[at] > numbers[at - 1] + 1):
            top = gap + (len(filled(rows[gap])) == 1)  # It may have a title.
            if top + 1 < len(rows) and _heads_another_table(rows, top, tops[-1], names):
                tops.append(top)
    if len(tops) < 2:
        return grid, header
    best = header if chosen else max(tops, key=lambda top: len(names(rows[top])))
    own = names(rows[best])
    for top in tops:
        other = names(rows[top])
        # More loans, or a summary of these? Only the user knows.
        if top > best and not chosen and (len(other) >= len(own) or other & own & _AMOUNTS):
            raise _two_tables(grid, f"from row {numbers[top]} on")
    end = next((top for top in tops if top > best), len(rows))
    if end == len(rows):
        return grid, best
    end -= numbers[end] == numbers[end - 1] + 1
    note = f"{grid.label}: skipped another table, from row {numbers[end]} on."
    return with_rows(grid, range(end), [note]), best


def _heads_another_table(rows: list[list[Cell]], top: int, before: int, names: Naming) -> bool:
    words = filled(rows[top])
    if len(words) < 2 or words == filled(rows[before]) or any(is_value(c) or is_missing(c) for c in words):
        return False
    # A row of data that has words for numbers is followed by more of its shape, and must be refused.
    first, following = (list(map(is_value, filled(rows[at + 1]))) for at in (before, top))
    return any(following) and (len(names(words)) > 1 or following != first)


def _two_tables(grid: CellGrid, where: str) -> InputError:
    return InputError(
        f"{grid.label} seems to hold a second table, {where}, and either may be meant. "
        "Join the tables under one row of headers, or give each a sheet or file of its own."
    )


def _blanked(grid: CellGrid, places: Sequence[int]) -> CellGrid:
    blank = set(places)
    rows = [["" if at in blank else cell for at, cell in enumerate(row)] for row in grid.rows]
    return replace(grid, rows=rows)


def with_rows(grid: CellGrid, indices: Sequence[int], notes: Sequence[str]) -> CellGrid:
    """Some rows of a grid, with notes on the others."""
    rows, numbers = [grid.rows[at] for at in indices], [grid.row_numbers[at] for at in indices]
    return replace(grid, rows=rows, row_numbers=numbers, notes=(*grid.notes, *notes))
