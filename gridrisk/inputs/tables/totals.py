"""Rows of totals and other summaries, which must not count as data."""

import math
import re
from collections.abc import Sequence
from typing import get_args

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import Cell, CellGrid, DecimalMark, as_text, filled, is_missing, quoted
from gridrisk.inputs.tables.numerals import is_number, parse_numeral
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
    rows, body = grid.rows, body[: len(body) - len(statistics)]
    if not body:
        return statistics, []
    labelled = {index: label for index in body if (label := total_label(rows[index]))}
    if label := _label_after_number(grid, body):
        labelled[body[-1]] = label
    sample = [rows[index] for index in body[:-1][:1000] if index not in labelled]
    width = min(map(len, sample), default=0)
    always_filled = [place for place in range(width) if all(row[place] != "" for row in sample)]
    totals: list[int] = []
    notes = []
    data: list[Sequence[Cell]] = []
    # Where in `data` the rows since the last subtotal begin.
    section = 0
    for index in body:
        row, is_last = rows[index], index == body[-1]
        if index in labelled or is_last:
            gaps = [place for place in always_filled if place >= len(row) or is_missing(row[place])]
            label = labelled.get(index, "")
            bare_label = _BARE_LABEL.fullmatch(_bare(label))
            # Totals may also head the table.
            candidates = (data[section:], data) if data else ([rows[other] for other in body[1:]],)
            adds_up = any(_adds_up(row, others) for others in candidates)
            if (bare_label and gaps) or (adds_up and (label or _lacks_essentials(row, gaps, sample))):
                totals.append(index)
                section = len(data)
                continue
            where = f"{grid.label}, row {grid.row_numbers[index]}: {quoted(label or filled(row)[0])}"
            if bare_label and is_last and data:
                raise InputError(
                    f"{where} looks like a row of totals, but is not the sum of the rows above. "
                    "Delete it, or if it is data, give it a longer name."
                )
            if bare_label or (label and is_last):
                notes.append(f"{where} is no sum of the rows above, and was kept.")
            elif adds_up and len(data) > 2:
                notes.append(
                    f"{where} was kept, though it is the sum of the rows above. If totals, delete it."
                )
        data.append(row)
    return totals + statistics, notes[:3]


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
