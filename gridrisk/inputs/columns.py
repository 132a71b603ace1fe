"""One column of a table, read as text, numbers, fractions or dates. Faults name file, row and column."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest
from typing import NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.inputs.cells import Cell, DecimalMark, Grid, as_text, is_missing, label_key, quoted
from gridrisk.inputs.dates import parse_date
from gridrisk.inputs.headers import header_key, stated_divisor
from gridrisk.inputs.numerals import DIVISORS, first_decimal_mark, is_number, parse_numeral, parse_uniform
from gridrisk.inputs.options import ReadOptions, listed_columns

Floats = NDArray[np.float64]
#: Places in a sequence, from 0.
Places = NDArray[np.intp]

#: Default rates with a median above this are more likely percentages than fractions.
DOUBTFUL_RATE = 0.3
_Choice = TypeVar("_Choice")
_SCALES = ("percent", "fraction")
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]")
# A point that cannot be a thousands separator: one without exactly three digits after it, or after a zero.
_DECIMAL_POINT = re.compile(r"\.(?!\d{3}$)|^[-+]?0?\.|\d{4}\.", re.MULTILINE)


@dataclass(frozen=True)
class Neighbours:
    """The cells of all of a table's columns."""

    columns: Sequence[Sequence[Cell]] = field(repr=False)

    @cached_property
    def decimal_marks(self) -> set[DecimalMark]:
        """The marks that the columns show."""
        return {mark for cells in self.columns if (mark := first_decimal_mark(cells))}


@dataclass(frozen=True, eq=False)
class Column:
    """The cells under one header. Each reading method refuses the first cell that does not fit.

    Empty cells are refused too, unless `gaps=True`: then they read as "", NaN or NaT.
    """

    #: Our name for the column, by which `percent` and `fraction` may also list it.
    name: str
    #: The header as the file spells it.
    header: str
    cells: Sequence[Cell] = field(repr=False)
    #: Each cell's row in the file.
    rows: Sequence[int] = field(repr=False)
    #: The column's place in the file, from 0.
    position: int
    grid: Grid = field(repr=False)
    options: ReadOptions
    #: The rest of the table, which may show the decimal mark when this column does not.
    neighbours: Neighbours

    @property
    def title(self) -> str | int:
        """For messages: the header, or without one, the column's number."""
        return self.header or self.position + 1

    def refuse(self, index: int, problem: str) -> NoReturn:
        """Raise an `InputError` about the cell at `index`. `problem` names the cause and the fix."""
        raise InputError(f"{self.grid.label}, row {self.rows[index]}, column {quoted(self.title)}: {problem}")

    def require(self, fine: NDArray[np.bool_], problem: str) -> None:
        """Refuse the first cell that is not `fine`. `problem` follows the cell's text: "is negative. ..."."""
        if not fine.all():
            index, more = int(np.argmin(fine)), int((~fine).sum()) - 1
            others = f" The same goes for {more} more row{'s' * (more > 1)}." if more else ""
            cell = "the cell" if self.cells[index] == "" else quoted(self.cells[index])
            self.refuse(index, f"{cell} {problem}{others}")

    def require_distinct(self, keys: NDArray[np.integer], problem: str) -> None:
        """Refuse the first row whose key an earlier row has."""
        is_first = np.zeros(len(keys), bool)
        is_first[first_rows(keys)] = True
        self.require(is_first, problem)

    @property
    def is_empty(self) -> bool:
        """Whether no cell is filled."""
        return all(cell == "" for cell in self.cells)

    @property
    def has_numbers(self) -> bool:
        """Whether any cell is a number."""
        return any(is_number(cell) for cell in self.cells if cell != "")

    def text(self, *, gaps: bool = False) -> NDArray[np.object_]:
        """The cells as `str` objects."""
        texts = np.array([cell if type(cell) is str else as_text(cell) for cell in self.cells], dtype=object)
        if not gaps:
            self.require(texts != "", "is empty. Fill it in.")
        return texts

    def groups(self, *, gaps: bool = False) -> tuple[tuple[str, ...], Places]:
        """The distinct labels in order of appearance, and each row's index into them.

        Labels that differ only in case or spacing are one, spelled as at first.
        """
        texts = self.text(gaps=gaps).tolist()
        found: dict[str, tuple[int, str]] = {}
        index = {
            text: found.setdefault(label_key(text), (len(found), text))[0] for text in dict.fromkeys(texts)
        }
        return tuple(text for _, text in found.values()), np.array([index[text] for text in texts], np.intp)

    def numbers(self, low: float = -math.inf, high: float = math.inf, *, gaps: bool = False) -> Floats:
        """Amounts, counts, prices or years, from `low` to `high`. They may carry the sign of one currency."""
        values, units = self.parse(gaps=gaps)
        if units is not None:
            self.require(~np.isin(units, list(DIVISORS)), "is a percentage. Give the amount itself.")
            signs = [sign for sign in dict.fromkeys(units.tolist()) if sign]
            if len(signs) > 1:
                self.require(
                    np.isin(units, ["", signs[0]]),
                    f"is not in {signs[0]}, as rows before it are. Convert the column to one currency.",
                )
        self._require_range(values, low, high, "")
        return values

    def amounts(self) -> Floats:
        """What is owed: none is negative, and the sum is positive."""
        amounts = self.numbers()
        self.require(amounts >= 0, "is negative. Net short positions and hedges off, or remove them.")
        if not 0 < amounts.sum() < np.inf:
            raise InputError(f"{self.grid.label}: the column {quoted(self.title)} adds up to nothing.")
        return amounts

    def with_divisors(self, *, gaps: bool = False) -> tuple[Floats, Floats]:
        """The numbers as written, and what each one's own sign divides it by: 100 for 2%, NaN for 2."""
        values, units = self.parse(gaps=gaps)
        divisors = np.full(len(values), np.nan)
        if units is not None:
            self.require(
                np.isin(units, ["", *DIVISORS]), "is an amount of money. Give a fraction or percentage."
            )
            for sign, divisor in DIVISORS.items():
                divisors[units == sign] = divisor
        return values, divisors

    def fractions(self, low: float = 0.0, high: float = 1.0, *, gaps: bool = False) -> Floats:
        """Probabilities, rates or shares as fractions from `low` to `high`.

        2%, 200bp and 0.02 are the same. A bare number is a percentage only if the header or the option
        `percent` says so. It is refused as ambiguous among cells with a sign, and if it is beyond ±1,
        unless `fraction` lists the column; so a `high` above 1 cannot let 20 pass for 20%.
        """
        values, divisors = self.with_divisors(gaps=gaps)
        signed = ~np.isnan(divisors)
        bare = ~signed & (np.abs(values) > 0)
        stated = self._bare_divisor(bare)
        if stated is None:
            as_percent, as_fraction = map(self.scale_hint, _SCALES)
            self.require(
                ~(bare & signed.any()),
                "has no % sign, but other rows do. Is it a percentage or a fraction? "
                f"Add the sign, or set {as_percent} or {as_fraction}.",
            )
            otherwise = f"; if not, {as_fraction}" if max(high, -low) > 1 else ""
            self.require(
                ~(bare & (np.abs(values) > 1)),
                f"is beyond 1. If the column holds percentages, set {as_percent}{otherwise}.",
            )
        values = divide(values, np.where(signed, divisors, stated or 1.0))
        self._require_range(values, low, high, "%" if stated == 100 or signed.any() else "")
        return values

    def probabilities(self, *, gaps: bool = False) -> Floats:
        """Default probabilities or rates. Bare ones too high for a real book may be percentages."""
        values = self.fractions(gaps=gaps)
        alive = values[values < 1]
        if len(alive) and np.median(alive) > DOUBTFUL_RATE and not self.states_scale:
            self.require(
                ~((values >= 0.5) & (values < 1)),
                "may be a percentage or a fraction, and most rows are as high. "
                f"Set {self.scale_hint('percent')} or {self.scale_hint('fraction')}.",
            )
        return values

    @property
    def states_scale(self) -> bool:
        """Whether a sign, the header or an option tells percentages from fractions."""
        signed = any(
            (numeral := parse_numeral(cell)) and numeral.unit in DIVISORS for cell in self.cells[:100]
        )
        return signed or any(map(self._is_listed, _SCALES)) or stated_divisor(self.header) is not None

    def scale_hint(self, option: str) -> str:
        """What a user types to add this column to the option `percent` or `fraction`."""
        return self.options.hint_to_add(option, self.name)

    def dates(self, *, gaps: bool = False) -> NDArray[np.datetime64]:
        """Days. Whether day or month comes first is taken from the dates that allow only one order."""
        known = {cell: parse_date(cell) for cell in set(self.cells)}
        written = [known[cell] for cell in self.cells]
        self._require_readable(
            [date is not None for date in written], gaps, "a date. Write it like 2024-12-31"
        )
        choices = " or ".join(self.options.hint("date_order", each) for each in ("day_first", "month_first"))
        if not self.options.date_order and all(date.maybe_year_first for date in known.values() if date):
            self.require(
                np.array([date is None for date in written]),
                f"may have its year first. If so, write the years in full; if not, set {choices}.",
            )
        by_day = np.array([date and date.day_first for date in written], "datetime64[D]")
        by_month = np.array([date and date.month_first for date in written], "datetime64[D]")
        shown = {
            "day_first": ~np.isnat(by_day) & np.isnat(by_month),
            "month_first": np.isnat(by_day) & ~np.isnat(by_month),
        }
        order: str | None = self.options.date_order or _shown_first(shown)
        if order is None:
            dotted = np.array([date is None or date.dotted for date in written])
            self.require(
                dotted | (by_day == by_month), f"may have its day or its month first. Set {choices}."
            )
        other = "day_first" if order == "month_first" else "month_first"
        self.require(
            ~shown[other],
            f"is no date if read {str(order).replace('_', ' ')}, like the rest. Write all as 2024-12-31.",
        )
        return by_month if order == "month_first" else by_day

    def parse(self, *, gaps: bool = False) -> tuple[Floats, NDArray[np.object_] | None]:
        """The numbers as written, and each one's sign of percent or currency; None if there is no sign."""
        if (plain := self._parse_plain()) is not None:
            return plain, None
        if (uniform := self._parse_uniform()) is not None:
            return uniform
        known = {cell: parse_numeral(cell) for cell in set(self.cells)}
        numerals = [known[cell] for cell in self.cells]
        self._require_readable([each is not None for each in numerals], gaps, "a number. Correct it")
        by_point = np.array([each.point if each else math.nan for each in numerals], float)
        by_comma = np.array([each.comma if each else math.nan for each in numerals], float)
        units = np.array([each.unit if each else "" for each in numerals], object)
        values = by_comma if self._decimal_mark(by_point, by_comma) == "comma" else by_point
        return values, units if units.any() else None

    def _parse_plain(self) -> Floats | None:
        """The fast way for the usual column: bare numbers, with no doubt about the decimal mark."""
        kinds = set(map(type, self.cells))
        cells: Sequence[Cell] = self.cells
        if kinds == {str}:
            text = "\n".join(cells)  # type: ignore[arg-type]
            mark = "comma" if "," in text else "point"
            if (mark == "comma" and "." in text) or self.options.decimal not in (None, mark):
                return None
            text = text.replace(",", ".")
            if _NOT_PLAIN.search(text) or ("." in text and not _DECIMAL_POINT.search(text)):
                return None
            cells = text.split("\n")
        elif not kinds <= {int, float}:
            return None
        try:
            values = np.array(cells, dtype=float)
        except ValueError:
            return None
        return values if len(values) == len(self.cells) and np.isfinite(values).all() else None

    def _parse_uniform(self) -> tuple[Floats, NDArray[np.object_] | None] | None:
        texts = [cell for cell in self.cells if type(cell) is str and len(cell) < 100]
        parsed = parse_uniform(texts, self.options.decimal) if len(texts) == len(self.cells) else None
        if parsed is None:
            return None
        plain, unit = parsed
        return np.array(plain, dtype=float), np.full(len(plain), unit, object) if unit else None

    def _decimal_mark(self, by_point: Floats, by_comma: Floats) -> DecimalMark:
        """That of the option, else of the first cell that allows only one, else of the other columns."""
        only: dict[DecimalMark, NDArray[np.bool_]] = {
            "point": ~np.isnan(by_point) & np.isnan(by_comma),
            "comma": np.isnan(by_point) & ~np.isnan(by_comma),
        }
        if mark := self.options.decimal or _shown_first(only):
            source = f"row {self.rows[int(np.argmax(only[mark]))]}"
            if self.options.decimal:
                source = self.options.hint("decimal", mark)
            self.require(
                ~only["comma" if mark == "point" else "point"],
                f"is no number if the decimal mark is a {mark}, as in {source}. Use one mark throughout.",
            )
            return mark
        clear = (by_point == by_comma) | np.isnan(by_point)
        marks = set() if clear.all() else self.neighbours.decimal_marks
        if len(marks) == 1:
            return next(iter(marks))
        if not marks and not self.grid.point_may_group:
            # Among commas, 1.234 is taken as it stands. 1,234 is still in doubt.
            clear |= np.abs(by_point) < np.abs(by_comma)
        choices = " or ".join(self.options.hint("decimal", each) for each in only)
        self.require(clear, f"may have a decimal mark or a thousands separator. Set {choices}.")
        return "point"

    def _bare_divisor(self, bare: NDArray[np.bool_]) -> float | None:
        """What an option or the header says to divide the `bare` numbers by; None if neither says."""
        if self._is_listed("fraction"):
            return 1.0
        divisor = 100.0 if self._is_listed("percent") else stated_divisor(self.header)
        if divisor != 100:
            return divisor
        stored = [index for index in np.flatnonzero(bare).tolist() if not isinstance(self.cells[index], str)]
        if not stored:
            return divisor
        # A workbook stores the 2% that it displays as 0.02, which must not be divided again.
        sizes = np.abs(np.array([self.cells[index] for index in stored], float))
        ends = {stored[0], stored[int(np.argmin(sizes))], stored[int(np.argmax(sizes))]}
        shown = {self.grid.shows_percent(self.rows[index], self.position) for index in ends}
        if len(shown) > 1 or (shown == {None} and sizes.max() <= 1 and not self._is_listed("percent")):
            self.refuse(
                stored[0],
                "it is unclear which numbers here are percentages. Format them all alike and save as .xlsx, "
                f"or if 2% is stored as 0.02, set {self.scale_hint('fraction')}.",
            )
        return 1.0 if shown == {True} else divisor

    def _is_listed(self, option: str) -> bool:
        listed = map(header_key, listed_columns(getattr(self.options, option)))
        return any(key in (header_key(self.name), header_key(self.header)) for key in listed)

    def _require_readable(self, readable: list[bool], gaps: bool, kind: str) -> None:
        if all(readable):
            return
        missing = np.array([is_missing(cell) for cell in self.cells])
        self.require(np.array(readable) | missing, f"is not {kind}.")
        if not gaps:
            self.require(~missing, "has no value. Fill it in, or remove the row.")

    def _require_range(self, values: Floats, low: float, high: float, unit: str) -> None:
        scale = 100 if unit else 1
        self.require(~(values < low), f"is below {low * scale:g}{unit}, the least that {self.name} can be.")
        self.require(~(values > high), f"is above {high * scale:g}{unit}, the most that {self.name} can be.")


def make_columns(
    grid: Grid, headers: Sequence[Cell], body: Sequence[int], options: ReadOptions
) -> tuple[Column, ...]:
    """The columns of some rows of a grid, without those that have neither header nor cell."""
    rows = [grid.row_numbers[index] for index in body]
    parts = zip_longest(headers, *(grid.rows[index] for index in body), fillvalue="")
    headed = [(as_text(part[0]), part[1:]) for part in parts]
    neighbours = Neighbours([cells for _, cells in headed])
    return tuple(
        Column(header, header, cells, rows, position, grid, options, neighbours)
        for position, (header, cells) in enumerate(headed)
        if header or any(cell != "" for cell in cells)
    )


def first_rows(keys: NDArray[np.integer]) -> Places:
    """The row in which each key is first found, in the order of the keys."""
    return np.unique(keys, return_index=True)[1]


def _shown_first(rows_that_show: dict[_Choice, NDArray[np.bool_]]) -> _Choice | None:
    firsts = {choice: int(np.argmax(rows)) for choice, rows in rows_that_show.items() if rows.any()}
    return min(firsts, key=firsts.__getitem__, default=None)


def divide(values: Floats, divisors: Floats | float) -> Floats:
    """Percentages as the very floats that their fractions would read as: 0.07 / 100 is not 0.0007."""
    quotients = values / divisors
    scaled = np.broadcast_to(np.not_equal(divisors, 1), values.shape)
    quotients[scaled] = [float(f"{value:.15g}") for value in quotients[scaled].tolist()]
    return quotients
