"""Defaults per period and class: counts or rates, in a long or a wide table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.inputs.cells import DecimalMark, is_missing, label_key, quoted, some
from gridrisk.inputs.columns import Column, Floats
from gridrisk.inputs.dates import parse_date
from gridrisk.inputs.files import InputFile
from gridrisk.inputs.numerals import parse_numeral
from gridrisk.inputs.options import ReadOptions
from gridrisk.inputs.table import Table, bare_key, read_table, without_unit

_OBLIGORS = ("issuers", "firms", "companies", "names", "borrowers", "loans", "accounts")


def _counted(*words: str) -> tuple[str, ...]:
    forms = ("{}", "number of {}", "no of {}", "num {}", "n {}", "total {}")
    return tuple(form.format(word) for word in words for form in forms)


HISTORY_COLUMNS: dict[str, tuple[str, ...]] = {
    "period": ("?date", "?quarter", "?month", "?year", "?jahr", "?cohort", "?time"),
    "class": ("rating", "grade", "rating class", "?segment", "?group", "?pool", "?sector"),
    "obligors": (*_counted("obligors", *_OBLIGORS), "obligor count", "?n", "?count", "?total"),
    "defaults": (*_counted("defaults"), "defaulted", "default count", "?default", "?d"),
    "rate": ("default rate", "default frequency", "?dr", "?odr", "?pd"),
}
#: The one class of a table that names none.
ONLY_CLASS = "all"

_KINDS = (
    r"(?P<rate>(?:default[ _]?)?rates?)|(?P<defaults>defaults?)"
    rf"|(?P<obligors>obligors?|{'|'.join(_OBLIGORS)})"
)
_WIDE_HEADERS = (
    re.compile(rf"(?P<label>.+?)[ _.:]*(?:{_KINDS})", re.IGNORECASE),
    re.compile(rf"(?:{_KINDS})[ _.:-]*(?P<label>.+)", re.IGNORECASE),
)


@dataclass(frozen=True)
class ClassHistory:
    """One class's periods, oldest first."""

    periods: tuple[str, ...]
    rates: Floats
    #: None if the file has rates alone.
    obligors: Floats | None
    defaults: Floats | None
    #: Periods by macro columns.
    macro: Floats


@dataclass(frozen=True)
class DefaultHistory:
    """Every class of a file, in its order."""

    label: str
    classes: dict[str, ClassHistory]
    macro_names: tuple[str, ...]
    #: From the dates of the periods; None if they are no dates.
    periods_per_year: int | None
    notes: tuple[str, ...]


def read_default_history(
    file: InputFile, options: ReadOptions, columns: Mapping[str, str | None], macro: Sequence[str] = ()
) -> DefaultHistory:
    """Read a history, with the macro columns named.

    A long table has a row per period and class. A wide one has headers such as `BB obligors` and
    `BB defaults`, or else rates by period and class, either way round.
    """
    table = read_table(file, options, stacked=True)
    if not macro and len(years := [each for each in table.columns[1:] if parse_date(each.header)]) > 2:
        return _periods_across(table, years)
    macro_columns = [table.column(header) for header in macro]
    rest = _without(table, macro_columns)
    found = rest.select(HISTORY_COLUMNS, columns)
    if "period" not in found and not rest.columns[0].header:
        found["period"] = rest.columns[0]
    keys = [found["period"]] if "period" in found else []
    if keys and (year := next((each for each in rest.columns if bare_key(each.header) == "year"), None)):
        if bare_key(keys[0].header) in ("quarter", "month"):
            found["period"] = _within_year(keys[0], year)
        keys.append(year)
    wide = {} if {"defaults", "rate"} & set(columns) else _wide_classes(_without(rest, keys), found)
    if {"obligors", "defaults"} <= set(found):
        found.pop("rate", None)
    if wide:
        groups = {label: (parts, np.arange(len(table))) for label, parts in wide.items()}
    else:
        labels, index = found["class"].groups() if "class" in found else ((ONLY_CLASS,), np.zeros(len(table)))
        groups = {label: (found, np.flatnonzero(index == place)) for place, label in enumerate(labels)}

    periods, times, per_year = _periods(found.get("period"), len(table))
    values = np.column_stack(
        [_macro_values(column) for column in macro_columns] or [np.empty((len(table), 0))]
    )
    notes = list(table.notes)
    classes, counts = {}, None
    for label, (parts, rows) in groups.items():
        _refuse_repeats(found.get("period"), times, rows, label)
        counts = _counts(table, label, parts, notes) if wide or counts is None else counts
        rates, obligors, defaults = counts
        gaps = np.isnan(rates[rows]) | np.isnan(values[rows]).any(axis=1)
        if gaps.any():
            left_out = some([table.columns[0].rows[row] for row in rows[gaps]])
            notes.append(
                f"{table.label}: left out of {quoted(label)}, for lack of obligors or of a value: "
                f"row {left_out}."
            )
        rows = rows[~gaps][np.argsort(times[rows[~gaps]], kind="stable")]
        classes[label] = ClassHistory(
            tuple(periods[rows]),
            rates[rows],
            None if obligors is None else obligors[rows],
            None if defaults is None else defaults[rows],
            values[rows],
        )
    used = [*keys, *macro_columns, *(column for parts, _ in groups.values() for column in parts.values())]
    names = tuple(column.header for column in macro_columns)
    return DefaultHistory(table.label, classes, names, per_year, (*notes, *table.unused_note(used)))


def _periods_across(table: Table, by_period: list[Column]) -> DefaultHistory:
    """Rates with a row for each class and a column for each period."""
    names = table.columns[0]
    labels, index = names.groups()
    turn = "Rates may have their periods across the top, but give counts a row for each period."
    names.require(index == np.arange(len(index)), f"is listed twice. {turn}")
    names.require(
        np.array([not re.search(_KINDS, label.lower().replace("default rate", "")) for label in labels]),
        f"is no class. {turn}",
    )
    headers = [column.header for column in by_period]
    period = replace(names, header="", cells=headers, rows=[table.header_row] * len(headers))
    periods, times, per_year = _periods(period, len(headers))
    _refuse_repeats(period, times, np.arange(len(times)), labels[0])
    rates = np.array([replace(column, name="rate").probabilities(gaps=True) for column in by_period])
    classes, order = {}, np.argsort(times)
    for label, own in zip(labels, rates.T, strict=True):
        known = order[~np.isnan(own[order])]
        classes[label] = ClassHistory(
            tuple(periods[known]), own[known], None, None, np.empty((len(known), 0))
        )
    notes = [*table.notes, *table.unused_note([names, *by_period])]
    if gaps := int(np.isnan(rates).sum()):
        notes.append(f"{table.label}: left out the {gaps} cells without a rate.")
    return DefaultHistory(table.label, classes, (), per_year, tuple(notes))


def _within_year(part: Column, year: Column) -> Column:
    """Quarters or months such as 3, Q3 or Mar, joined with their years."""
    joint = "Q" if bare_key(part.header) == "quarter" else "-"
    cells = [
        f"{whole}{joint}{text.lstrip('Qq')}"
        if len(text) <= 2
        else text
        if parse_date(text)
        else f"{text} {whole}"
        for whole, text in zip(year.text(), part.text(), strict=True)
    ]
    return replace(part, cells=cells)


def _without(table: Table, columns: Sequence[Column]) -> Table:
    taken = {column.position for column in columns}
    rest = tuple(column for column in table.columns if column.position not in taken)
    if not rest:
        raise InputError(f"{table.label} has no columns of obligors and defaults, or of default rates.")
    return replace(table, columns=rest)


def _wide_classes(table: Table, found: Mapping[str, Column]) -> dict[str, dict[str, Column]]:
    """Each class's columns by kind; empty if the table is long."""
    if "class" in found or "rate" in found or {"obligors", "defaults"} <= set(found):
        return {}
    classes: dict[str, dict[str, Column]] = {}
    spelled: dict[str, str] = {}
    for column in table.columns:
        header = without_unit(column.header)
        if match := next(filter(None, (form.fullmatch(header) for form in _WIDE_HEADERS)), None):
            kind = next(kind for kind in ("rate", "obligors", "defaults") if match[kind])
            parts = classes.setdefault(spelled.setdefault(label_key(match["label"]), match["label"]), {})
            if kind in parts:
                raise InputError(
                    f"{table.label} has two columns of {kind} for {match['label']!r}. Remove one."
                )
            parts[kind] = replace(column, name=kind)
    if classes or any(bare_key(column.header) in ("defaults", "obligors") for column in table.columns):
        return classes
    if "period" not in found:
        raise InputError(
            f"{table.label} has no column for the period; its headers are {some(table.headers)}. "
            f"Name one with {table.options.hint('columns.period', 'HEADER')}."
        )
    rated = [table.column(column.header) for column in table.columns if column.header and column.has_numbers]
    return {without_unit(column.header): {"rate": replace(column, name="rate")} for column in rated}


def _counts(
    table: Table, label: str, parts: Mapping[str, Column], notes: list[str]
) -> tuple[Floats, Floats | None, Floats | None]:
    """Rates, NaN where there is none, and the counts behind them."""
    if "rate" not in parts and not {"obligors", "defaults"} <= set(parts):
        missing = "obligors" if "defaults" in parts else "defaults"
        raise InputError(
            f"{table.label} has no column of {missing} for the class {quoted(label)}, nor one of rates. Its "
            f"headers are {some(table.headers)}. Add one, or name it with "
            f"{table.options.hint(f'columns.{missing}', 'HEADER')}."
        )
    if "obligors" not in parts:
        return parts["rate"].probabilities(gaps=True), None, None
    obligors = _whole(parts["obligors"], notes)
    if "defaults" in parts:
        defaults = _whole(parts["defaults"], notes)
        parts["defaults"].require(
            ~(defaults > obligors), "is more than the row's obligors. Correct one of them."
        )
        # Left out, a period without defaults would raise the estimate.
        parts["defaults"].require(
            ~(np.isnan(defaults) & (obligors > 0)), "has no value. For no defaults, write 0."
        )
        parts["obligors"].require(
            ~(np.isnan(obligors) & (defaults > 0)), "has no value, but there are defaults."
        )
    else:
        implied = parts["rate"].probabilities(gaps=True) * obligors
        defaults = np.round(implied)
        if (np.abs(implied - defaults) > np.maximum(0.25, 0.02 * implied)).any():
            notes.append(
                f"{table.label}: {quoted(parts['rate'].header)} times the obligors is no whole number of "
                "defaults, and was rounded. Is it in percent, or weighted by exposure?"
            )
    return defaults / np.where(obligors > 0, obligors, np.nan), obligors, defaults


def _whole(column: Column, notes: list[str]) -> Floats:
    if column.options.decimal is None and (mark := _mark_that_leaves_counts(column)):
        notes.append(f"{column.grid.label}: the counts in {quoted(column.header)} have thousands separators.")
        column = replace(column, options=column.options.replace(decimal=mark))
    counts = column.numbers(low=0, high=1e10, gaps=True)
    column.require(~(counts % 1 > 0), "is no whole number. Give counts, or a column of rates.")
    return counts


def _mark_that_leaves_counts(column: Column) -> DecimalMark | None:
    """As a count, 1,024 can only be a thousand, unless the other columns have decimal commas."""
    numerals = [numeral for numeral in map(parse_numeral, column.cells) if numeral]
    marks: list[DecimalMark] = ["point", "comma"]
    whole = [mark for mark in marks if all(numeral.read(mark) % 1 == 0 for numeral in numerals)]
    in_doubt = not column.neighbours.decimal_marks and all(numeral.mark is None for numeral in numerals)
    return whole[0] if len(whole) == 1 and in_doubt else None


def _macro_values(column: Column) -> Floats:
    """As written, so that a coefficient is per percentage point where the file has percent."""
    return column.parse(gaps=True)[0]


def _periods(column: Column | None, count: int) -> tuple[NDArray[np.object_], NDArray[np.int64], int | None]:
    """Each row's period as text and as a number that sorts, and how many periods make a year."""
    if column is None:
        return np.array([str(row + 1) for row in range(count)], object), np.arange(count), None
    texts = column.text()
    if 3 * sum(parse_date(cell) is not None or is_missing(cell) for cell in column.cells) <= count:
        numbered = all(text.isdecimal() and len(text) < 10 for text in texts)
        return texts, texts.astype(np.int64) if numbered else column.groups()[1].astype(np.int64), None
    days = column.dates().astype(np.int64)
    steps = np.diff(np.unique(days))
    per_year = round(365.25 / np.median(steps.astype(float))) if len(steps) else 1
    return texts, days, per_year or None


def _refuse_repeats(
    column: Column | None, times: NDArray[np.int64], rows: NDArray[np.intp], label: str
) -> None:
    seen: dict[int, int] = {}
    for row in rows.tolist():
        if column is not None and (first := seen.setdefault(int(times[row]), row)) != row:
            column.refuse(
                row,
                f"the class {quoted(label)} has this period in row {column.rows[first]} too. Keep one row, "
                f"or name the column of classes with {column.options.hint('columns.class', 'HEADER')}.",
            )
