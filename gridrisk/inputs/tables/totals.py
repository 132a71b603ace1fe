"""Rows of totals and other summaries, which must not count as data."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice, zip_longest

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import UNCALCULATED, Cell, CellGrid, as_text, filled, is_missing, quoted
from gridrisk.inputs.tables.numerals import MARKS, is_figure, is_number, parse_numeral
from gridrisk.portfolio.labels import label_key

_MEAN = "average|mean|mittelwert|durchschnitt"
_TOTAL = (
    "(?:sub)?totals?|sums?|(?:zwischen|gesamt)?summe|(?:ins)?gesamt|totaal|total[et]|totaux|somme|summ?a|"
    f"razem|celkem|toplam|итого|всего|合计|总计|合計|합계|σ|{_MEAN}"
)
_TOTAL_WORD = re.compile(rf"(?<![^\W_])(?:{_TOTAL})(?![^\W_])|^portfolio$")
_BARE_LABEL = re.compile(_TOTAL)
_STATISTIC = re.compile(r"min(imum)?|max(imum)?|median|count|std\.? ?(dev)?|standard deviation")
_QUALIFIER = re.compile(
    r"^(grand|sub|weighted|portfolio|book)[- ]+| (portfolio|book|exposure|ead|loans)\b| ?:$"
)
_COMPANY = re.compile(r"\b(s\.?a|se|ag|gmbh|inc|corp|llc|ltd|plc|[bn]\.?v|s\.?p\.?a)$")


def find_totals(grid: CellGrid, body: list[int]) -> tuple[list[int], list[str]]:
    """The indices of the rows of totals, and notes on rows that resemble them but were kept.

    A label alone makes no such row, for a firm may be called Total: it must add up, or have gaps.
    """
    statistics = _closing_statistics(grid, body)
    body = body[: len(body) - len(statistics)]
    if not body:
        return statistics, []
    labelled = {index: label for index in body if (label := total_label(grid.rows[index]))}
    if label := _label_after_number(grid, body):
        labelled[body[-1]] = label
    unnamed = _unnamed_rows(grid, body) - labelled.keys()
    totals, notes = _scan(grid, body, labelled, unnamed)
    sums = {index: count for index, count in totals.items() if index in unnamed}
    if sums and (max(sums.values()) == 1 or 2 * len(sums) <= len(unnamed)):
        # Round amounts add up by chance. Subtotals sum several rows, and most rows without a name are one.
        totals, notes = _scan(grid, body, labelled, set())
        notes += [_unnamed_row(grid, index, ", but was kept") for index in sums if index not in totals]
    elif len(sums) == 1 and totals.keys() - {body[0], body[-1]} == sums.keys():
        raise InputError(_unnamed_row(grid, min(sums), ""))
    return [*totals, *statistics], notes[:3]


def _scan(
    grid: CellGrid, body: list[int], labelled: Mapping[int, str], unnamed: set[int]
) -> tuple[dict[int, int], list[str]]:
    """The rows of totals, each with the number of rows that it sums, and notes on those that were kept."""
    rows, numbers, marked = grid.rows, grid.row_numbers, unnamed | labelled.keys()
    sample = list(islice((rows[index] for index in body[:-1] if index not in marked), 1000))
    width = min(map(len, sample), default=0)
    always_filled = [place for place in range(width) if all(row[place] != "" for row in sample)]
    totals: dict[int, int] = {}
    notes, closed_blocks = [], 0
    # The rows of data, and whether each opens a block: at the top, after a subtotal, or after an empty row.
    data: list[tuple[Sequence[Cell], bool]] = []
    opens = True
    for at, index in enumerate(body):
        row, is_last = rows[index], index == body[-1]
        closes = is_last or numbers[index + 1] > numbers[index] + 1
        if index in marked or is_last or (closes and not opens):
            gaps = [place for place in always_filled if _lacks(row, place)]
            label = labelled.get(index, "")
            bare_label = _BARE_LABEL.fullmatch(_bare(label))
            summed = _rows_summed(row, reversed(data))
            if not summed and index in marked and (opens or body[0] in totals):
                summed = _rows_summed(row, _rows_below(rows, body, at, marked))
            no_data = label or (is_last and _lacks_essentials(row, gaps, sample))
            if (bare_label and gaps) or (summed > 1 and no_data) or (summed and index in unnamed):
                totals[index], opens = summed, True
                continue
            where = f"{grid.label}, row {numbers[index]}: {quoted(label or filled(row)[0])}"
            closed_blocks += summed > 1
            if closed_blocks > 1:
                raise InputError(
                    f"{where} is the sum of the rows above, as an earlier block's last row is. Label such "
                    "rows Subtotal, or if they are data, remove the empty rows between the blocks."
                )
            if bare_label and is_last and data:
                raise InputError(
                    f"{where} looks like a row of totals, but is not the sum of the rows above. "
                    "Delete it, or if it is data, give it a longer name."
                )
            if bare_label or (label and is_last):
                notes.append(f"{where} is no sum of the rows above, and was kept.")
            elif summed > 1 + is_last:
                notes.append(
                    f"{where} was kept, though it is the sum of the rows above. If totals, delete it."
                )
        data.append((row, opens))
        opens = closes
    return totals, notes


def _unnamed_row(grid: CellGrid, index: int, outcome: str) -> str:
    return (
        f"{grid.label}, row {grid.row_numbers[index]} has no name and is the sum of the rows beside it"
        f"{outcome}. If it is a subtotal, delete it; if not, name it."
    )


def _unnamed_rows(grid: CellGrid, body: list[int]) -> set[int]:
    """The rows that lack what tells most others apart: their distinct labels, or else their first cell."""
    columns = enumerate(zip_longest(*(grid.rows[index] for index in body[:200]), fillvalue=""))
    given = {place: [cell for cell in cells if not is_missing(cell)] for place, cells in islice(columns, 20)}
    usual = [place for place, cells in given.items() if 2 * len(cells) >= min(len(body), 200)]
    distinct = [place for place in usual if 2 * len(set(given[place])) > len(given[place])]
    names = [place for place in distinct if not is_figure(given[place][0])]
    running_number = [0] if 0 in distinct and 0 not in names else []
    rows = grid.rows
    # Beside the name of its group, a subtotal may have Total for its own.
    totals = {
        index
        for place in filter(None, names)
        for index in body
        if place < len(rows[index]) and _BARE_LABEL.fullmatch(str(rows[index][place]).lower())
    }
    lacking = _rows_lacking(rows, body, names or usual[:1]) or _rows_lacking(rows, body, running_number)
    return totals | lacking


def _rows_lacking(rows: Sequence[Sequence[Cell]], body: list[int], places: list[int]) -> set[int]:
    for place in places:
        body = [at for at in body if _lacks(rows[at], place) and "NA" not in rows[at][place : place + 1]]
    return set(body if places else ())


def _lacks(row: Sequence[Cell], place: int) -> bool:
    return place >= len(row) or is_missing(row[place]) or row[place] == UNCALCULATED


def _rows_below(
    rows: Sequence[Sequence[Cell]], body: list[int], at: int, marked: Collection[int]
) -> Iterator[tuple[Sequence[Cell], bool]]:
    """The rows that a total may head, and whether each ends a block."""
    for place in range(at + 1, len(body)):
        if body[place] not in marked:
            yield rows[body[place]], place + 1 == len(body) or body[place + 1] in marked


def total_label(row: Sequence[Cell]) -> str:
    """A row's first cell, if that speaks of a total or a mean and names no company."""
    label = row[0] if row[0] != "" else filled(row)[0]
    if not isinstance(label, str) or not _TOTAL_WORD.search(label.lower()):
        return ""
    return "" if _COMPANY.search(label_key(label)) else label


def _bare(label: str) -> str:
    """A label without the words that only qualify it: "total" for "Grand total exposure:"."""
    return _QUALIFIER.sub("", label_key(label))


def _closing_statistics(grid: CellGrid, body: list[int]) -> list[int]:
    """The last rows, if they are such as Average, Min and Max."""
    labels: list[str] = []
    for index in reversed(body[1:]):
        label = _bare(as_text(filled(grid.rows[index])[0]))
        if label in labels or not (_BARE_LABEL.fullmatch(label) or _STATISTIC.fullmatch(label)):
            break
        labels.append(label)
    # Max may be a name, and Total alone must add up.
    if len(labels) < 3 and labels[-1:] == ["max"] and "min" not in labels:
        labels.pop()
    return body[-len(labels) :] if len(labels) > 1 or (labels and re.fullmatch(_MEAN, labels[0])) else []


def _label_after_number(grid: CellGrid, body: list[int]) -> str:
    """The label of a last row that a running number precedes, unless it is a class that other rows have."""
    row = grid.rows[body[-1]]
    if len(row) < 3 or not is_number(row[0]) or row[1] == "" or not (label := total_label(row[1:])):
        return ""
    return "" if any(grid.rows[index][1:2] == row[1:2] for index in body[:-1]) else label


def _lacks_essentials(row: Sequence[Cell], gaps: list[int], sample: Sequence[Sequence[Cell]]) -> bool:
    """Whether a row without a label is no data: it has no name, or lacks a number below enough rows."""
    named = not all(map(is_number, filled(row)))
    lacks_number = any(is_number(sample[0][place]) for place in gaps)
    if named:
        return lacks_number and len(sample) > 2
    return lacks_number or any(place < row.index(filled(row)[0]) for place in gaps)


def _rows_summed(row: Sequence[Cell], others: Iterable[tuple[Sequence[Cell], bool]]) -> int:
    """How many of the `others`, up to the edge of a block, add up to a row's largest number; else 0."""
    numerals = {place: numeral for place, cell in enumerate(row) if (numeral := parse_numeral(cell))}
    if not numerals:
        return 0
    place = max(numerals, key=lambda at: abs(numerals[at].read(None)))
    totals = {mark: total for mark in MARKS if (total := numerals[place].read(mark)) > 0}
    found = dict.fromkeys(totals, 0.0)
    for count, (other, at_edge) in enumerate(others, start=1):
        if place < len(other) and (part := parse_numeral(other[place])):
            found = {mark: so_far + part.read(mark) for mark, so_far in found.items()}
        if at_edge and any(math.isclose(found[mark], totals[mark], rel_tol=1e-3) for mark in found):
            return count
        # An ordinary row is soon passed by the sum, so the check costs nothing where it fails.
        if not any(found[mark] <= 2 * totals[mark] for mark in found):
            break
    return 0
