"""What the readers of loans, firms and stocks share."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from gridrisk.inputs.tables.cells import quoted
from gridrisk.inputs.tables.columns import Column, Places
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.notes import na_notes
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.inputs.tables.table import InputTable, read_table
from gridrisk.portfolio.books import Book

_Book = TypeVar("_Book", bound=Book)


def book_reader(
    wanted: Mapping[str, Sequence[str]],
) -> Callable[[Callable[..., _Book]], Callable[..., _Book]]:
    """Let a reader of a table take a file, its options and a column map, and keep its last few books."""

    def decorate(read: Callable[..., _Book]) -> Callable[..., _Book]:
        @lru_cache(maxsize=4)
        def cached(
            file: InputFile, options: ReadOptions, *mapped: tuple[str, str | None], **more: Any
        ) -> _Book:
            # A book that was made from others, to explain a change, needs no reading.
            if isinstance(file.content, Book):
                return cast(_Book, file.content)
            return read(read_table(file, options, wanted, dict(mapped)), **more)

        return wraps(read)(
            lambda file, options, columns, **more: cached(file, options, *columns.items(), **more)
        )

    return decorate


def book_fields(table: InputTable, found: Mapping[str, Column], *notes: str) -> dict[str, Any]:
    """The fields that every `Book` has."""
    return {
        "label": table.label,
        "notes": (*table.notes, *notes, *na_notes(found.values()), *table.unused_note(found.values())),
        "columns": found,
        "ambiguities": table.ambiguities(found.values()),
    }


def parties(table: InputTable, read: tuple[Sequence[str], Places] | None) -> tuple[Sequence[str], Places]:
    """The obligors or firms as they were `read`, with each row's. Without names, each row is its own."""
    return read or (tuple(f"row {row}" for row in table.columns[0].rows), np.arange(len(table)))


def require_agreement(column: Column, values: NDArray[Any], first: Places, names: NDArray[Any]) -> None:
    """Refuse a row that differs from the `first` row of its obligor or firm."""
    same = values == values[first]
    if values.dtype == float:
        same = np.isclose(values, values[first], rtol=1e-12, atol=0, equal_nan=True)
    differs = np.flatnonzero(~same)
    if len(differs):
        index = int(differs[0])
        column.refuse(
            index,
            f"{quoted(names[index])} has {quoted(column.cells[index])} here, but "
            f"{quoted(column.cells[first[index]])} in row {column.rows[first[index]]}. Rows of one name "
            f"default together, so give them one {column.name}, or different names.",
        )
