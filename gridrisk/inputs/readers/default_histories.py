"""Defaults per period and class: counts or rates, in a long or a wide table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.inputs.readers.periods import PERIOD_HEADERS, Periods, period_columns
from gridrisk.inputs.readers.plausibility import (
    cumulative_notes,
    header_notes,
    is_macro,
    refuse_horizons,
    require_fractions,
)
from gridrisk.inputs.tables.cells import DecimalMark, quoted, some
from gridrisk.inputs.tables.columns import RESIDUE, Column, Places
from gridrisk.inputs.tables.dates import parse_date
from gridrisk.inputs.tables.faults import read_each
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.headers import bare_key, without_unit
from gridrisk.inputs.tables.notes import na_notes, unused_note
from gridrisk.inputs.tables.numerals import MARKS, parse_numeral
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.inputs.tables.scales import read_probabilities, small_notes
from gridrisk.inputs.tables.table import InputTable, read_table
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.portfolio.labels import label_key

_OBLIGORS = ("issuers", "firms", "companies", "names", "borrowers", "loans", "accounts")


def _counted(*words: str) -> tuple[str, ...]:
    forms = ("{}", "number of {}", "no of {}", "num {}", "n {}", "total {}")
    return tuple(form.format(word) for word in words for form in forms)


HISTORY_COLUMNS: dict[str, tuple[str, ...]] = {
    "period": PERIOD_HEADERS,
    "class": ("rating", "grade", "rating class", "?segment", "?group", "?pool", "?sector"),
    "obligors": (*_counted("obligors", *_OBLIGORS), "obligor count", "?n", "?count", "?total"),
    "defaults": (*_counted("defaults"), "defaulted", "default count", "?default", "?d"),
    "rate": ("default rate", "default frequency", "?dr", "?odr", "?pd"),
}
#: The one class of a table that names none.
ONLY_CLASS = "all"

#: The kinds of figure that a class may have a column of.
_KINDS = ("obligors", "defaults", "rate")
# A class may be glued to its kind, as in BBrate or BaaRate, but Corporate is no rate of the class Corpo.
_WORD_START = r"(?:(?<![a-z])|(?-i:(?<=[A-Z])(?=r)|(?=Ra)))"
_KIND = (
    rf"(?>(?P<rate>(?:default[ _]?|{_WORD_START})rates?)|(?P<defaults>defaults?)"
    rf"|(?P<obligors>obligors?|{'|'.join(_OBLIGORS)}))"
)
_CLASS_FIRST = re.compile(rf"(?P<label>.+?)[ _.:]*{_KIND}", re.IGNORECASE)
_KIND_FIRST = re.compile(rf"{_KIND}(?:[ _.:-]+|(?-i:(?![a-z])))(?P<label>.+)", re.IGNORECASE)
_COUNT_LABEL = re.compile(r"obligor|default(?![ _]?rate)", re.IGNORECASE)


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
    #: Numbers that rise with the periods. For dates they are the days since 1970.
    times: Ints

    def part(self, kept: NDArray[np.bool_]) -> "ClassHistory":
        """Some of the periods."""
        obligors, defaults = (None if each is None else each[kept] for each in (self.obligors, self.defaults))
        periods = tuple(compress(self.periods, kept))
        return ClassHistory(periods, self.rates[kept], obligors, defaults, self.macro[kept], self.times[kept])


@dataclass(frozen=True)
class DefaultHistory:
    """Every class of a file, in its order."""

    table: InputTable
    classes: dict[str, ClassHistory]
    macro_names: tuple[str, ...]
    periods: Periods
    notes: tuple[str, ...]

    @property
    def label(self) -> str:
        """The file, for messages."""
        return self.table.label

    @property
    def periods_per_year(self) -> int | None:
        """From the dates of the periods; None if they are no dates."""
        return self.periods.per_year


class _Figures(NamedTuple):
    """By row. A rate is NaN where there is none."""

    rates: Floats
    obligors: Floats | None = None
    defaults: Floats | None = None

    def history(self, periods: Periods, rows: Places, macro: Floats) -> ClassHistory:
        rows = periods.in_order(rows)
        obligors, defaults = (None if each is None else each[rows] for each in (self.obligors, self.defaults))
        labels = tuple(periods.labels[rows])
        return ClassHistory(labels, self.rates[rows], obligors, defaults, macro[rows], periods.times[rows])


def read_default_history(
    file: InputFile, options: ReadOptions, columns: Mapping[str, str | None], macro: Sequence[str] = ()
) -> DefaultHistory:
    """Read a history, with the macro columns named.

    A long table has a row per period and class. A wide one has headers such as `BB obligors` and
    `BB defaults`, or else rates by period and class, either way round.
    """
    table = read_table(file, options, HISTORY_COLUMNS, columns, stacked=True)
    dated = [column for column in table.columns[1:] if parse_date(column.header)]
    if len(dated) > 2 and not macro and "period" not in columns:
        return _periods_across(table, dated)
    return _periods_down(table, [replace(table.column(header), name="macro") for header in macro])


def _periods_down(table: InputTable, macro: list[Column]) -> DefaultHistory:
    """A long or a wide table with a period in each row."""
    rest = _without(table, macro)
    found = rest.select()
    period, year = period_columns(rest, found)
    dated = bool(period and parse_date(period.cells[0]))
    refuse_horizons(rest, period, dated)
    # With periods, the rows of several classes would show by their repeats.
    if period is None and (error := rest.ambiguities(found.values()).get("class")):
        raise InputError(error)
    keys = [column for column in (period, year) if column]
    is_long = "defaults" in table.mapped or "rate" in table.mapped
    wide = {} if is_long else _wide_classes(_without(rest, keys), found, period)
    sources = {label: _needed(table, label, parts) for label, parts in (wide or {ONLY_CLASS: found}).items()}
    used = [*macro, *(column for parts in sources.values() for column in parts.values())]
    used += [column for column in (period, found.get("class")) if column]
    rates = [column for column in used if column.name == "rate"]

    notes = [*table.notes, *na_notes(used)]
    values = dict(zip(used, read_each(used, lambda column: _read_column(column, notes)), strict=True))
    periods = values[period] if period else Periods.numbered(len(table))
    macro_values = np.column_stack([values[column] for column in macro] or [np.empty((len(table), 0))])
    rows_of = dict.fromkeys(sources, np.arange(len(table)))
    if "class" in found:
        labels, index = values[found["class"]]
        sources = dict.fromkeys(labels, sources[ONLY_CLASS])
        rows_of = {label: np.flatnonzero(index == place) for place, label in enumerate(labels)}
    for label, rows in rows_of.items():
        periods.require_distinct(rows, label)
    # Before the scale is asked for, so that no one settles that for a table which is no history.
    series = [_as_written(sources[label], values)[periods.in_order(rows)] for label, rows in rows_of.items()]
    notes += cumulative_notes(table, [column for column in used if column.name in _KINDS], series, dated)
    values |= zip(rates, _read_rates(rates), strict=True)
    figures = {label: _figures(parts, values, notes) for label, parts in sources.items()}

    classes = {}
    for label, rows in rows_of.items():
        gaps = np.isnan(figures[label].rates[rows]) | np.isnan(macro_values[rows]).any(axis=1)
        if gaps.any():
            left_out = some([table.columns[0].rows[row] for row in rows[gaps]])
            notes.append(
                f"{table.label}: left out of {quoted(label)}, for lack of obligors or of a value: "
                f"row {left_out}."
            )
        classes[label] = figures[label].history(periods, rows[~gaps], macro_values)
    alone = {label: parts["rate"] for label, parts in sources.items() if "rate" in parts}
    notes += [*small_notes(rates), *header_notes(rates), *_scale_notes(alone, classes)]
    notes += table.unused_note([*keys, *used])
    names = tuple(column.header for column in macro)
    return DefaultHistory(table, classes, names, periods, tuple(dict.fromkeys(notes)))


def _periods_across(table: InputTable, dated: list[Column]) -> DefaultHistory:
    """Rates with a row for each class and a column for each period."""
    names = table.select().get("class") or replace(table.columns[0], name="class")
    labels, index = names.labels()
    turn = "Rates may have their periods across the top, but give counts a row for each period."
    names.require_distinct(index, f"is listed twice. {turn}")
    names.require(np.array([not _COUNT_LABEL.search(label) for label in labels]), f"is no class. {turn}")
    headers = [column.header for column in dated]
    periods = Periods.read(replace(names, header="", cells=headers, rows=[table.header_row] * len(headers)))
    periods.require_distinct(np.arange(len(headers)), labels[0])
    rate_columns = [replace(column, name="rate") for column in dated]
    written = np.array(read_each(rate_columns, lambda column: _read_column(column, [])))
    series = list(written[periods.in_order(np.arange(len(headers)))].T)
    notes = [*table.notes, *cumulative_notes(table, table.columns, series, dated=True)]
    rates = np.array(_read_rates(rate_columns))
    no_macro = np.empty((len(headers), 0))
    classes = {
        label: _Figures(own).history(periods, np.flatnonzero(~np.isnan(own)), no_macro)
        for label, own in zip(labels, rates.T, strict=True)
    }
    notes += [*small_notes(rate_columns), *unused_note(table.other_columns([names, *dated]))]
    notes += _scale_notes(dict.fromkeys(labels, rate_columns[0]), classes)
    if gaps := int(np.isnan(rates).sum()):
        notes.append(f"{table.label}: left out the {gaps} cells without a rate.")
    return DefaultHistory(table, classes, (), periods, tuple(notes))


def _without(table: InputTable, columns: Sequence[Column]) -> InputTable:
    rest = tuple(table.other_columns(columns))
    if not rest:
        raise InputError(f"{table.label} has no columns of obligors and defaults, or of default rates.")
    return replace(table, columns=rest)


def _wide_classes(
    table: InputTable, found: Mapping[str, Column], period: Column | None
) -> dict[str, dict[str, Column]]:
    """Each class's columns by kind; empty if the table is long."""
    if "class" in found or "rate" in found or {"obligors", "defaults"} <= set(found):
        return {}
    classes: dict[str, dict[str, Column]] = {}
    for column in table.columns:
        header = without_unit(column.header)
        if match := _CLASS_FIRST.fullmatch(header) or _KIND_FIRST.fullmatch(header):
            _add_column(classes, match["label"], next(kind for kind in _KINDS if match[kind]), column)
    # Without any defaults or rates beside it, "Consumer loans" is a class, and no count of loans.
    # Nor does "Unemployment rate" make the columns beside it anything but classes.
    if any(set(parts) != {"obligors"} and not is_macro(label) for label, parts in classes.items()):
        return classes
    if any(bare_key(column.header) in ("defaults", "obligors") for column in table.columns):
        return {}
    if period is None:
        raise InputError(
            f"{table.label} has no column for the period; its headers are {some(table.headers)}. "
            f"Name one with {table.options.hint('columns.period', 'HEADER')}."
        )
    classes = {}
    for column in table.columns:
        if column.header and column.has_numbers:
            _add_column(classes, without_unit(column.header), "rate", column)
    return classes


def _add_column(classes: dict[str, dict[str, Column]], label: str, kind: str, column: Column) -> None:
    spelled = next((known for known in classes if label_key(known) == label_key(label)), label)
    parts = classes.setdefault(spelled, {})
    if kind in parts:
        raise InputError(
            f"{column.grid.label}: {quoted(parts[kind].header)} and {quoted(column.header)} both hold the "
            f"{kind} of {quoted(label)}. Remove or rename one."
        )
    parts[kind] = replace(column, name=kind)


def _needed(table: InputTable, label: str, parts: Mapping[str, Column]) -> dict[str, Column]:
    """The best of a class's columns: both counts, or else the rates with any obligors."""
    for kinds in (("obligors", "defaults"), ("obligors", "rate"), ("rate",)):
        if all(kind in parts for kind in kinds):
            return {kind: parts[kind] for kind in kinds}
    missing = "obligors" if "defaults" in parts else "defaults"
    whose = "" if label == ONLY_CLASS else f" for the class {quoted(label)}"
    hint = table.options.hint(f"columns.{missing}", "HEADER")
    raise InputError(
        f"{table.label} has no column of {missing}{whose}, nor one of rates. Its headers are "
        f"{some(table.headers)}. Add one, or name it with {hint}."
    )


def _read_column(column: Column, notes: list[str]) -> Any:
    match column.name:
        case "period":
            return Periods.read(column)
        case "class":
            return column.labels()
        case "rate" | "macro":
            # As written, so that a coefficient is per percentage point where the file has percent.
            return column.parse(gaps=True)[0]
        case _:
            return _counts(column, notes)


def _as_written(parts: Mapping[str, Column], values: Mapping[Column, Floats]) -> Floats:
    if "rate" in parts:
        return values[parts["rate"]]
    obligors = values[parts["obligors"]]
    return values[parts["defaults"]] / np.where(obligors > 0, obligors, np.nan)


def _read_rates(columns: Sequence[Column]) -> list[Floats]:
    try:
        return read_each(columns, lambda column: read_probabilities(column, gaps=True))
    except InputError as error:
        raise InputError("\n".join([str(error), *header_notes(columns)])) from None


def _scale_notes(columns: Mapping[str, Column], classes: Mapping[str, ClassHistory]) -> list[str]:
    rates = {label: classes[label].rates for label, column in columns.items() if not is_macro(column.header)}
    means = {label: (columns[label], own.mean()) for label, own in rates.items() if len(own)}
    return require_fractions(means)


def _figures(parts: Mapping[str, Column], values: Mapping[Column, Floats], notes: list[str]) -> _Figures:
    if "obligors" not in parts:
        return _Figures(values[parts["rate"]])
    obligors = values[parts["obligors"]]
    if "defaults" in parts:
        defaults = values[parts["defaults"]]
        of_defaults, of_obligors = parts["defaults"], parts["obligors"]
        of_defaults.require(~(defaults > obligors), "is more than the row's obligors. Correct one of them.")
        # Left out, a period without defaults would raise the estimate.
        of_defaults.require(~(np.isnan(defaults) & (obligors > 0)), "has no value. For no defaults, write 0.")
        of_obligors.require(~(np.isnan(obligors) & (defaults > 0)), "has no value, but there are defaults.")
    else:
        rate = parts["rate"]
        implied = values[rate] * obligors
        defaults = np.round(implied)
        # More than the rounding of a printed rate explains.
        if (np.abs(implied - defaults) > np.maximum(0.25, 0.02 * implied)).any():
            notes.append(
                f"{rate.grid.label}: {quoted(rate.header)} times the obligors is no whole number of "
                "defaults, and was rounded. Is it in percent, or weighted by exposure?"
            )
    return _Figures(defaults / np.where(obligors > 0, obligors, np.nan), obligors, defaults)


def _counts(column: Column, notes: list[str]) -> Floats:
    if column.options.decimal is None and (mark := _mark_that_leaves_counts(column)):
        notes.append(f"{column.grid.label}: the counts in {quoted(column.header)} have thousands separators.")
        column = replace(column, options=column.options.replace(decimal=mark))
    counts = column.numbers(low=0, high=1e10, gaps=True)
    whole = np.round(counts)
    broken = np.abs(counts - whole) > RESIDUE
    column.require(~broken, "is no whole number. Give counts, or a column of rates.")
    return whole


def _mark_that_leaves_counts(column: Column) -> DecimalMark | None:
    """As a count, 1,024 can only be a thousand, unless the other columns have decimal commas."""
    numerals = [numeral for numeral in map(parse_numeral, column.cells) if numeral]
    whole = [mark for mark in MARKS if all(numeral.read(mark) % 1 == 0 for numeral in numerals)]
    ambiguous = not column.neighbours.decimal_marks and all(numeral.mark is None for numeral in numerals)
    return whole[0] if len(whole) == 1 and ambiguous else None
