"""Which rows of a file are the table: not its titles, repeated headers, totals or footnotes."""

import math
import re
from collections.abc import Sequence
from statistics import median
from typing import get_args

from gridrisk.errors import InputError
from gridrisk.inputs.cells import Cell, DecimalMark, Grid, as_text, is_missing, label_key, quoted, some
from gridrisk.inputs.dates import parse_date
from gridrisk.inputs.numerals import CURRENCY_CODES, parse_numeral
from gridrisk.inputs.options import ReadOptions

_HEADER_SEARCH = 100
_TOTAL = (
    "(?:grand |sub-? ?)?totals?|sums?|(?:zwischen|gesamt)?summe|(?:ins)?gesamt|totaal|totale|totaux|somme"
)
_SUMMARY_LABEL = re.compile(rf"(?:{_TOTAL}|(?:weighted )?average|mean|mittelwert|durchschnitt|σ) ?:?")
_TOTAL_WORD = re.compile(rf"(?<![^\W_])(?:{_TOTAL}|average|mean|mittelwert|durchschnitt|σ)(?![^\W_])")
_UNIT = re.compile(
    rf"[(\[]?(?:in )?(?:-*|%|bps?|percent|years?|[€$£¥]|{CURRENCY_CODES})(?: ?(?:k|m|mn))?[)\]]?"
)
_REMARK = re.compile(r"[#*(©`]|.*(: |:$|\.$)|(\S+ ){4}")


def filled(row: Sequence[Cell]) -> list[Cell]:
    """The cells of a row that are not empty."""
    return [cell for cell in row if cell != ""]


def is_value(cell: Cell) -> bool:
    """Whether a cell holds a number or a date, rather than a word."""
    return parse_numeral(cell) is not None or parse_date(cell) is not None


def skipped_note(grid: Grid, indices: Sequence[int], reason: str) -> list[str]:
    """The note on rows that are left out, if there are any."""
    if not indices:
        return []
    rows = some([grid.row_numbers[index] for index in indices], limit=8)
    first = quoted(" ".join(map(as_text, filled(grid.rows[indices[0]]))))
    return [f"{grid.label}: skipped row{'s' * (len(indices) > 1)} {rows} ({first}): {reason}."]


def find_header(grid: Grid, options: ReadOptions) -> int:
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
    scores = []
    for row in rows:
        values = sum(map(is_value, row))
        remark = as_text(row[0]).endswith(":") or as_text(row[0]).startswith("# ")
        words = len({cell for cell in row if not is_value(cell) and not is_missing(cell)})
        scores.append((words - remark / 2, len(row)))
        if values and len(row) >= 0.75 * width and not remark:
            break
    return scores.index(max(scores))


def find_body(grid: Grid, header: int) -> tuple[list[Cell], list[int], list[str]]:
    """The headers, with the units of a row below them; the indices of the data rows; notes on all others."""
    rows, headers = grid.rows, filled(grid.rows[header])
    body = list(range(header + 1, len(rows)))
    notes = skipped_note(grid, range(header), "above the headers")
    titles = rows[header]
    if len(body) > 1 and not grid.headed and all(_UNIT.fullmatch(as_text(cell)) for cell in rows[body[0]]):
        units = [as_text(cell).strip("()[]-") for cell in rows[body[0]]] + [""] * len(titles)
        titles = [
            f"{as_text(title)} ({unit})" if unit else title
            for title, unit in zip(titles, units, strict=False)
        ]
        notes += skipped_note(grid, [body.pop(0)], "units, which count as part of the headers")
    repeats = [i for i in body if headers[0] in rows[i] and filled(rows[i]) == headers] if headers else []
    comments = [i for i in body if str(rows[i][0]).startswith("#") and _is_comment(rows[i])]
    body = _without(body, repeats + comments)
    footer = _find_footer(grid, body) if len(headers) > 1 and not grid.headed else []
    body = _without(body, footer)
    totals, doubts = _find_totals(grid, body)
    notes += skipped_note(grid, repeats, "the headers again") + skipped_note(grid, comments, "a comment")
    notes += skipped_note(grid, totals, "totals") + skipped_note(grid, footer, "text below the table")
    return titles, _without(body, totals), notes + doubts


def _without(body: list[int], indices: list[int]) -> list[int]:
    dropped = set(indices)
    return [index for index in body if index not in dropped] if dropped else body


def _is_comment(row: Sequence[Cell]) -> bool:
    return str(row[0]).startswith("# ") and not any(map(is_value, row[1:]))


def _find_footer(grid: Grid, body: list[int]) -> list[int]:
    """The last rows, if they hold no value and either stand apart or read like remarks."""
    start = len(body)
    width = max((len(filled(grid.rows[index])) for index in body[:_HEADER_SEARCH]), default=0)
    while start > 1 and _is_prose(filled(grid.rows[body[start - 1]]), width):
        start -= 1
    for place in range(start, len(body)):
        index, before = body[place], body[place - 1]
        apart = grid.row_numbers[index] > grid.row_numbers[before] + 1 or _total_label(grid.rows[before])
        if apart or _REMARK.match(as_text(filled(grid.rows[index])[0])):
            return body[place:]
    return []


def _is_prose(cells: list[Cell], width: int) -> bool:
    return len(cells) < width and (as_text(cells[0]).endswith(":") or not any(map(is_value, cells)))


def _total_label(row: Sequence[Cell]) -> str:
    label = next((cell for cell in row if cell != ""), "")
    return label if isinstance(label, str) and _TOTAL_WORD.search(label.lower()) else ""


def _find_totals(grid: Grid, body: list[int]) -> tuple[list[int], list[str]]:
    """A label alone makes no totals row, for a firm may be called Total: it must add up, or have gaps."""
    rows = grid.rows
    labelled = {index: label for index in body if (label := _total_label(rows[index]))}
    sample = [rows[index] for index in body[:-1][:1000] if index not in labelled]
    width = min(map(len, sample), default=0)
    always_filled = [place for place in range(width) if all(row[place] != "" for row in sample)]
    totals: list[int] = []
    doubts = []
    data: list[Sequence[Cell]] = []
    section = 0
    for index in body:
        row, is_last = rows[index], index == body[-1]
        if index in labelled or is_last:
            gaps = any(place >= len(row) or is_missing(row[place]) for place in always_filled)
            bare_label = _SUMMARY_LABEL.fullmatch(label_key(labelled.get(index, "")))
            # Totals may also head the table.
            candidates = (data[section:], data) if data else ([rows[other] for other in body[1:]],)
            adds_up = any(_adds_up(row, others) for others in candidates)
            if (bare_label and gaps) or (adds_up and (gaps or index in labelled)):
                totals.append(index)
                section = len(data)
                continue
            where = f"{grid.label}, row {grid.row_numbers[index]}: {quoted(filled(row)[0])}"
            if bare_label and is_last and data:
                raise InputError(
                    f"{where} looks like a row of totals, but is not the sum of the rows above. "
                    "Delete it, or if it is data, give it a longer name."
                )
            if bare_label:
                doubts.append(f"{where} is no sum of the rows above, and was kept.")
            elif adds_up and len(data) > 2:
                doubts.append(f"{where} was kept, though it is the sum of the rows above. If totals, delete it.")
        data.append(row)
    return totals, doubts[:3]


def _adds_up(row: Sequence[Cell], others: Sequence[Sequence[Cell]]) -> bool:
    """Whether the largest number in a row is the sum of the others in its column, but for rounding."""
    numerals = {place: numeral for place, cell in enumerate(row) if (numeral := parse_numeral(cell))}
    if len(others) < 2 or not numerals:
        return False
    place = max(numerals, key=lambda at: abs(numerals[at].read(None)))
    for mark in get_args(DecimalMark):
        total, found = numerals[place].read(mark), 0.0
        for other in others:
            # An ordinary row is soon passed by the sum, so the check costs nothing where it fails.
            if not found <= 2 * total:
                break
            if place < len(other) and (part := parse_numeral(other[place])):
                found += part.read(mark)
        if total > 0 and math.isclose(found, total, rel_tol=1e-3):
            return True
    return False
