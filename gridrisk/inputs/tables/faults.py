"""Reading several columns in one go, so that a user hears of all that are at fault, not of one per try."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from gridrisk.errors import InputError
from gridrisk.inputs.tables.cells import some
from gridrisk.inputs.tables.columns import Column
from gridrisk.inputs.tables.scales import scale_hint

T = TypeVar("T")
Reader = Callable[[Column], Any]


def read_each(columns: Sequence[Column], read: Callable[[Column], T]) -> list[T]:
    """What `read` makes of each column. If it refuses any, one error tells of them all."""
    values, faults = [], {}
    for column in columns:
        try:
            values.append(read(column))
        except InputError as error:
            faults[column] = str(error)
    if faults:
        raise InputError("\n".join([*_fault_lines(faults), *_scale_lines(faults)]))
    return values


def read_by_name(found: Mapping[str, Column], readers: Mapping[str, Reader]) -> dict[str, Any]:
    """`read_each` for the columns that have a reader, by our names."""
    names = [name for name in readers if name in found]
    values = read_each([found[name] for name in names], lambda column: readers[column.name](column))
    return dict(zip(names, values, strict=True))


def _fault_lines(faults: Mapping[Column, str]) -> list[str]:
    """From left to right. Columns of one name, such as a thousand of prices, share a line."""
    by_name: dict[str, list[Column]] = {}
    for column in sorted(faults, key=lambda column: column.position):
        by_name.setdefault(column.name, []).append(column)
    return [
        faults[first] + (f" Also at fault: column {some([each.title for each in more])}." if more else "")
        for first, *more in by_name.values()
    ]


def _scale_lines(faults: Mapping[Column, str]) -> Iterator[str]:
    """Each column's own advice to set `percent` or `fraction` would undo that before it, so join them."""
    for option, kind in (("percent", "percentages"), ("fraction", "fractions")):
        ambiguous = [column for column, message in faults.items() if scale_hint(column, option) in message]
        names = list(dict.fromkeys(column.name for column in ambiguous))
        if len(names) > 1:
            yield f"If all of these hold {kind}, set {ambiguous[0].options.hint_to_add(option, *names)}."
