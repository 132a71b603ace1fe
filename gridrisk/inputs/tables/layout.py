"""Which rows of a file are the table: not its titles, repeated headers, totals or footnotes."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from statistics import median

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import Cell, CellGrid, as_text, filled, is_missing
from gridrisk.inputs.tables.dates import is_value, parse_date
from gridrisk.inputs.tables.notes import skipped_note
from gridrisk.inputs.tables.numerals import CURRENCY_CODES
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.inputs.tables.totals import find_totals, total_label

_HEADER_SEARCH = 100
#: A cell in a row of units, such as "(in EUR m)", "%", "TEUR" or a dash. A bare M or 000 is none.
_UNIT = re.compile(
    rf"[(\[]?(?:in )?(?:(?:-*|%|‰|bps?|percent|years?|months|days|[€$£¥]|{CURRENCY_CODES})(?: ?(?:k|m|mn))?"
    rf"|(?:[€$£¥]|{CURRENCY_CODES}) ?(?:['’]?000s?|bn|[Mm]io\.?|(?:thousand|[mb]illion)s?)"
    rf"|[kTMm](?:€|{CURRENCY_CODES})|['’]000s?|(?:thousand|[mb]illion)s)[)\]]?"
)
#: A footnote's mark at the start, a colon or full stop, or five words.
_REMARK = re.compile(r"[#*(©`]|.*(: |:$|\.$)|(\S+ ){4}")


def find_header(grid: CellGrid, options: ReadOptions) -> int:
    """The index of the row with the most words, down to the first full row that holds a value."""
    if grid.headed:
        return 0
    if options.header_row is not None:
        if options.header_row not in grid.row_numbers:
            raise InputError(
                f"{grid.label}, row {options.header_row} is empty. Correct {options.hint('header_row', 'N')}."
            )
        return grid.row_numbers.index(options.header_row)
    rows = [filled(row) for row in grid.rows[:_HEADER_SEARCH]]
    width = max(median(map(len, rows)), len(rows[-1]))
    scores: list[tuple[float, int, int]] = []
    for row in rows:
        values = sum(map(is_value, row))
        remark = as_text(row[0]).endswith(":") or as_text(row[0]).startswith("# ")
        words = len({cell for cell in row if not is_value(cell) and not is_missing(cell)})
        # A tie goes to the fuller row, and then to the lower: the upper names groups of columns.
        # A lower row of values or units wins no tie.
        scores.append((words - remark / 2, len(row), 0 if values or _holds_units(row) else len(scores)))
        if values and len(row) >= 0.75 * width and not remark:
            break
    return scores.index(max(scores))


def find_body(grid: CellGrid, header: int, stacked: bool) -> tuple[list[Cell], list[int], list[str]]:
    """The headers, with the units of a row below them; the indices of the data rows; notes on all others.

    With `stacked`, two rows of headers may be joined.
    """
    rows, words = grid.rows, filled(grid.rows[header])
    headers, first, last = (rows[header], header, header)
    if stacked and not grid.headed:
        headers, first, last = _stacked_headers(grid, header)
        if last + 2 < len(rows) and _names_index(rows[last + 1]) and parse_date(rows[last + 2][0]):
            headers, last = [rows[last + 1][0], *headers[1:]], last + 1
    body = list(range(last + 1, len(rows)))
    notes = skipped_note(grid, range(first), "above the headers")
    if len(body) > 1 and not grid.headed and _holds_units(rows[body[0]]):
        units = [as_text(cell).strip("()[]-") for cell in rows[body[0]][: len(headers)]]
        headers = [f"{as_text(own)} ({unit})" if unit else own for own, unit in zip_longest(headers, units)]
        notes += skipped_note(grid, [body.pop(0)], "units, which count as part of the headers")
    repeats = [i for i in body if words[0] in rows[i] and filled(rows[i]) == words] if words else []
    comments = [i for i in body if _is_comment(rows[i])]
    body = _without(body, repeats + comments)
    footer = _find_footer(grid, body) if len(words) > 1 and not grid.headed else []
    body = _without(body, footer)
    totals, kept = find_totals(grid, body)
    notes += skipped_note(grid, repeats, "the headers again") + skipped_note(grid, comments, "a comment")
    notes += skipped_note(grid, totals, "totals") + skipped_note(grid, footer, "text below the table")
    return headers, _without(body, totals), notes + kept


def _stacked_headers(grid: CellGrid, header: int) -> tuple[list[Cell], int, int]:
    """The headers, and their first and last row. Two rows are joined where only that tells columns apart."""
    rows = grid.rows
    for top in (header, header - 1):
        if not 0 <= top < len(rows) - 2 or any(map(is_value, rows[top + 1])) or _holds_units(rows[top + 1]):
            continue
        upper, lower = ([as_text(cell) for cell in row] for row in rows[top : top + 2])
        index_name = _names_index(rows[top + 2])
        # Under a full row of headers, a second level shows in the cell above the index, or the row below it.
        full = all(upper) and len(upper) == len(lower) and all(lower[1:])
        two_levels = full and (index_name or not lower[0])
        # A merged cell is filled in its first column only.
        upper += [""] * (len(lower) - len(upper))
        for place in range(1, len(upper)):
            upper[place] = upper[place] or upper[place - 1]
        joined: list[Cell] = [
            f"{above} {below}".strip() if below or place == 0 else as_text(own)
            for place, (own, above, below) in enumerate(zip_longest(rows[top], upper, lower, fillvalue=""))
        ]
        if not _repeats(joined) and (_repeats(lower) or two_levels or (index_name and _repeats(upper))):
            if index_name:
                joined[0] = rows[top + 2][0]
            return joined, top, top + 1 + index_name
    return rows[header], header, header


def _names_index(row: Sequence[Cell]) -> bool:
    """Under named levels of headers, pandas writes the name of the index in a row of its own."""
    return filled(row) == row[:1] and not is_value(row[0])


def _holds_units(row: Sequence[Cell]) -> bool:
    return all(_UNIT.fullmatch(as_text(cell)) for cell in row)


def _repeats(cells: Sequence[Cell]) -> bool:
    return len(set(filled(cells))) < len(filled(cells))


def _without(body: list[int], indices: list[int]) -> list[int]:
    dropped = set(indices)
    return [index for index in body if index not in dropped] if dropped else body


def _is_comment(row: Sequence[Cell]) -> bool:
    return isinstance(row[0], str) and row[0].startswith("# ") and not any(map(is_value, row[1:]))


def _find_footer(grid: CellGrid, body: list[int]) -> list[int]:
    """The last rows, if they hold no value and either stand apart or read like remarks."""
    start = len(body)
    width = max((len(filled(grid.rows[index])) for index in body[:_HEADER_SEARCH]), default=0)
    while start > 1 and _is_prose(filled(grid.rows[body[start - 1]]), width):
        start -= 1
    for place in range(start, len(body)):
        index, before = body[place], body[place - 1]
        apart = grid.row_numbers[index] > grid.row_numbers[before] + 1 or total_label(grid.rows[before])
        if apart or _REMARK.match(as_text(filled(grid.rows[index])[0])):
            return body[place:]
    return []


def _is_prose(cells: list[Cell], width: int) -> bool:
    return len(cells) < width and (as_text(cells[0]).endswith(":") or not any(map(is_value, cells)))
