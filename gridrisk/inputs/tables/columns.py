"""One column of a table, read as text or numbers. Faults name file, row and column."""

import math
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress, zip_longest
from typing import NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import (
    UNCALCULATED,
    Cell,
    CellGrid,
    DecimalMark,
    as_text,
    is_error,
    is_missing,
    is_placeholder,
    quoted,
)
from gridrisk.inputs.tables.numerals import (
    DIVISORS,
    first_decimal_mark,
    is_figure,
    parse_numeral,
    parse_uniform,
)
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.numerics.arrays import Floats
from gridrisk.portfolio.labels import label_key
from gridrisk.text import counted

#: Places in a sequence, from 0.
Places = NDArray[np.intp]

_Choice = TypeVar("_Choice")
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]")
# A point that cannot be a thousands separator: one without exactly three digits after it, or after a zero.
_DECIMAL_POINT = re.compile(r"\.(?!\d{3}$)|^[-+]?0?\.|\d{4}\.", re.MULTILINE)
#: A long number as a spreadsheet shows it, without its last digits.
_CUT_SHORT = re.compile(r"\d[.,]\d+[eE]\+\d\d")
#: How far arithmetic in floats may leave a number from a bound that it was meant to be at.
RESIDUE = 1e-9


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

    Empty cells are refused too, unless `gaps=True`: then they read as "" or NaN.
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
    grid: CellGrid = field(repr=False)
    options: ReadOptions
    #: The rest of the table, which may show the decimal mark when this column does not.
    neighbours: Neighbours

    @property
    def title(self) -> str | int:
        """For messages: the header, or without one, the column's number."""
        return self.header or self.position + 1

    @property
    def choice(self) -> str:
        """What a user types to have this column read under its name."""
        hint = self.options.hint(f"columns.{self.name}", self.header)
        # Only the overrides of a model are one word that a shell may need quoted.
        return shlex.quote(hint) if hint.startswith("model.") else hint

    def refuse(self, index: int, problem: str) -> NoReturn:
        """Raise an `InputError` about the cell at `index`. `problem` names the cause and the fix."""
        raise InputError(f"{self.grid.label}, row {self.rows[index]}, column {quoted(self.title)}: {problem}")

    def require(self, fine: NDArray[np.bool_], problem: str) -> None:
        """Refuse the first cell that is not `fine`. `problem` follows the cell's text: "is negative. ..."."""
        if not fine.all():
            index, more = int(np.argmin(fine)), int((~fine).sum()) - 1
            others = f" The same goes for {counted(more, 'more row')}." if more else ""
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
        """Whether any cell is a number, or an error in its place."""
        return any(is_figure(cell) for cell in self.cells if cell != "")

    def text(self, *, gaps: bool = False) -> NDArray[np.object_]:
        """The cells as `str` objects."""
        texts = np.array([cell if type(cell) is str else as_text(cell) for cell in self.cells], dtype=object)
        if not gaps:
            self.require_intact("a label")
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

    def labels(self, *, gaps: bool = False) -> tuple[tuple[str, ...], Places]:
        """`groups` of what rows share, such as a creditor. A dash or n/a is an empty cell, and no label."""
        self.require_intact("a label")
        labels, index = self.groups(gaps=gaps)
        known = np.array([not is_placeholder(label) for label in labels])
        if not gaps:
            self.require(known[index], f"is no {self.name}. Fill it in.")
        # The rows without a label get the index −1.
        return tuple(compress(labels, known)), np.where(known, np.cumsum(known) - 1, -1)[index]

    def names(self) -> tuple[tuple[str, ...], Places]:
        """`groups` of obligors or firms. A dash, n/a or rounded number may name one row, but join none."""
        names, index = self.groups()
        if len(names) == len(index):
            return names, index
        first = first_rows(index)
        repeated = np.flatnonzero(np.bincount(index) > 1).tolist()
        self.require(
            ~np.isin(index, [at for at in repeated if is_missing(names[at]) or is_placeholder(names[at])]),
            "is no name, and its rows would default together. Give each obligor its own.",
        )
        self.require(
            ~np.isin(index, [at for at in repeated if _has_lost_digits(self.cells[first[at]])]),
            "may have lost its last digits, and its rows would default together. Export the ids as text.",
        )
        return names, index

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
        return self.within(values, low, high, "")

    def amounts(self) -> Floats:
        """What is owed: none is negative, and the sum is positive."""
        amounts = self.numbers()
        # Netting leaves residues: less than half a cent, and nothing beside the other amounts.
        residue = min(0.005, 1e-6 * max(amounts.max(), 0))
        self.require(amounts >= -residue, "is negative. Net short positions and hedges off, or remove them.")
        amounts = np.maximum(amounts, 0)
        if not 0 < amounts.sum() < np.inf:
            raise InputError(f"{self.grid.label}: the column {quoted(self.title)} adds up to nothing.")
        return amounts

    def parse(self, *, gaps: bool = False) -> tuple[Floats, NDArray[np.object_] | None]:
        """The numbers as written, and each one's sign of percent or currency; None if there is no sign."""
        if (plain := self._parse_plain()) is not None:
            return plain, None
        texts = [cell for cell in self.cells if type(cell) is str and len(cell) < 100]
        if len(texts) == len(self.cells) and (uniform := parse_uniform(texts, self.options.decimal)):
            digits, unit = uniform
            return np.array(digits, dtype=float), np.full(len(digits), unit, object) if unit else None
        known = {cell: parse_numeral(cell) for cell in set(self.cells)}
        numerals = [known[cell] for cell in self.cells]
        self.require_readable([each is not None for each in numerals], gaps, "a number", "Correct it")
        by_point = np.array([each.point if each else math.nan for each in numerals], float)
        by_comma = np.array([each.comma if each else math.nan for each in numerals], float)
        units = np.array([each.unit if each else "" for each in numerals], object)
        values = by_comma if self._decimal_mark(by_point, by_comma) == "comma" else by_point
        return values, units if units.any() else None

    def _parse_plain(self) -> Floats | None:
        """The fast way for the usual column: bare numbers, whose decimal mark is clear."""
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

    def _decimal_mark(self, by_point: Floats, by_comma: Floats) -> DecimalMark:
        """That of the option, else of the first cell that allows only one, else of the other columns."""
        only: dict[DecimalMark, NDArray[np.bool_]] = {
            "point": ~np.isnan(by_point) & np.isnan(by_comma),
            "comma": np.isnan(by_point) & ~np.isnan(by_comma),
        }
        if mark := self.options.decimal or shown_first(only):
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
            # Among commas, 1.234 is taken as it stands. 1,234 is still ambiguous.
            clear |= np.abs(by_point) < np.abs(by_comma)
        choices = " or ".join(self.options.hint("decimal", each) for each in only)
        self.require(clear, f"may have a decimal mark or a thousands separator. Set {choices}.")
        return "point"

    def require_intact(self, kind: str) -> None:
        """Refuse a cell that a spreadsheet failed to calculate, where this `kind` of value belongs."""
        if UNCALCULATED in self.cells:
            self.refuse(
                self.cells.index(UNCALCULATED),
                "this formula was never calculated, so the file does not hold its value. Open the workbook "
                "in a spreadsheet program, recalculate all and save it, or write values in its place.",
            )
        if "#" in "".join(map(str, self.cells)):
            self.require(
                np.array([not is_error(cell) for cell in self.cells]),
                f"is not {kind}, but an error value of a spreadsheet. Mend its formula.",
            )

    def require_readable(self, readable: list[bool], gaps: bool, kind: str, fix: str) -> None:
        """Refuse the first cell that is not of this `kind`, or without `gaps`, that has no value."""
        if all(readable):
            return
        self.require_intact(kind)
        missing = np.array([is_missing(cell) for cell in self.cells])
        self.require(np.array(readable) | missing, f"is not {kind}. {fix}.")
        if not gaps:
            self.require(~missing, "has no value. Fill it in, or remove the row.")

    def within(self, values: Floats, low: float, high: float, unit: str) -> Floats:
        """Refuse a value out of range by more than a residue. The `unit` "%" puts the message in percent."""
        least, most = (f"{bound * (100 if unit else 1):g}{unit}" for bound in (low, high))
        self.require(~(values < low - RESIDUE), f"is below {least}, the least that {self.name} can be.")
        self.require(~(values > high + RESIDUE), f"is above {most}, the most that {self.name} can be.")
        return np.clip(values, low, high)


def _has_lost_digits(cell: Cell) -> bool:
    return abs(cell) >= 2**53 if isinstance(cell, float) else _CUT_SHORT.fullmatch(str(cell)) is not None


def make_columns(
    grid: CellGrid, headers: Sequence[Cell], body: Sequence[int], options: ReadOptions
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


def shown_first(rows_that_show: dict[_Choice, NDArray[np.bool_]]) -> _Choice | None:
    """Of the ways to read a column, the one that the earliest row settles; None if no row does."""
    firsts = {choice: int(np.argmax(rows)) for choice, rows in rows_that_show.items() if rows.any()}
    return min(firsts, key=firsts.__getitem__, default=None)
