"""The parts of a report, whatever form it leaves in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from gridrisk.plots.wording import dimension_title, value_text
from gridrisk.query.display import shown
from gridrisk.query.table import Table
from gridrisk.store.format.labels import is_number
from gridrisk.text import printable

if TYPE_CHECKING:
    import pandas as pd

#: An error below this share of its value would not show in a report's digits.
_NOTABLE_ERROR = 1e-3
_MOST_COORDINATES = 5


class Quantity(NamedTuple):
    """A number with its unit, which a page rounds and a workbook keeps whole."""

    value: float
    unit: str | None
    #: How it reads, where its unit does not say.
    text: str = ""

    def __str__(self) -> str:
        return self.text or shown(self.value, self.unit)


Entry = Quantity | str


@dataclass(frozen=True)
class Exhibit:
    """One table of the report."""

    #: What its sheet and its data frame are called.
    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Entry]]
    notes: Sequence[str] = ()
    #: Whether the last column holds sentences, which a page sets below their row.
    has_prose: bool = False
    #: Whether the last row is the sum of the others.
    has_total: bool = False
    #: The column of shares that a page draws as bars, if any.
    bars: str = ""

    def out_of(self, total: int) -> Self:
        """With a note on the rows that are left out, if there were more."""
        more = total - len(self.rows)
        return replace(self, notes=[f"… and {more:,} more.", *self.notes]) if more > 0 else self

    def has_numbers(self, column: int) -> bool:
        """Whether a column holds nothing else."""
        return all(isinstance(row[column], Quantity) for row in self.rows)

    def to_pandas(self) -> "pd.DataFrame":
        """The rows with plain numbers, and the title and notes in `attrs`."""
        import pandas as pd

        rows = [[each.value if isinstance(each, Quantity) else each for each in row] for row in self.rows]
        frame = pd.DataFrame(rows, columns=list(self.header))
        frame.attrs.update(title=self.title, notes=tuple(self.notes))
        return frame


@dataclass(frozen=True)
class Section:
    """A heading with its opening sentences and its tables."""

    anchor: str
    title: str
    lead: Sequence[str]
    exhibits: Sequence[Exhibit] = ()


def count(number: int) -> Quantity:
    """A whole number."""
    return Quantity(number, None, f"{number:,}")


def share(part: float, whole: float) -> Quantity:
    """One number as a share of the size of another."""
    value = float(part / abs(whole)) if whole else np.nan
    return Quantity(value, "share", f"{value:z.1%}" if np.isfinite(value) else "")


def movement(before: float, after: float, unit: str) -> list[Entry]:
    """The entries under `MOVEMENT`."""
    change = Quantity(after - before, unit)
    if unit == "currency" and min(abs(before), abs(after)) >= 1000:
        # As many decimals as the amounts beside it.
        change = change._replace(text=f"{change.value:z,.0f}" if np.isfinite(change.value) else "")
    moves = change, share(change.value, before)
    signed = [
        each._replace(text=f"+{each}") if each.value > 0 and str(each).strip("0.%") else each
        for each in moves
    ]
    return [Quantity(before, unit), Quantity(after, unit), *signed]


MOVEMENT = ("Before", "Now", "Change", "Relative change")


def label_entry(dimension: str, value: Any) -> Entry:
    """A value along a dimension. A word stays text, even one that spells a number."""
    text = value_text(dimension, value, 6)
    return Quantity(value, None, text) if is_number(value) else text


def is_notable(errors: Any, values: Any) -> bool:
    """Whether some error is worth a column."""
    return bool(np.any(np.asarray(errors) > _NOTABLE_ERROR * np.abs(values)))


def exhibit_of(
    name: str, title: str, table: Table, columns: Mapping[str, str], hidden: Sequence[str] = ()
) -> Exhibit:
    """A query's rows: where each lies, then the `columns` under their titles, errors and warnings."""
    # An axis of zipped or sampled keys stands for their values, which follow it if there is room.
    places = {*table.dimensions, *(table.coordinates if len(table.coordinates) <= _MOST_COORDINATES else ())}
    dims = [dim for dim in table.columns if dim in places and table.coordinates.get(dim, dim) not in hidden]
    entries: list[tuple[str, Sequence[Entry]]] = [
        (dimension_title(dim), [label_entry(dim, value) for value in table[dim].tolist()]) for dim in dims
    ]
    for column, heading in columns.items():
        if column not in table.specs:
            entries.append((heading, list(map(printable, table[column]))))
            continue
        unit, error = table.specs[column].unit, f"{column}_error"
        entries.append((heading, [Quantity(value, unit) for value in table[column].tolist()]))
        if error in table.columns and is_notable(table[error], table[column]):
            entries.append(
                (f"{heading}, error", [error_entry(value, unit) for value in table[error].tolist()])
            )
    texts = table.columns.get("warning", ())
    if marks := {text: f"({at})" for at, text in enumerate(dict.fromkeys(filter(None, texts)), start=1)}:
        entries.append(("Warning", [marks.get(text, "") for text in texts]))
    notes = [f"{mark} {printable(text)}" for text, mark in marks.items()]
    rows = list(zip(*(values for _, values in entries), strict=True))
    return Exhibit(name, title, [heading for heading, _ in entries], rows, notes)


def error_entry(error: float, unit: str) -> Quantity:
    """An error, which reads in two digits."""
    return Quantity(error, unit, f"±{shown(float(f'{error:.2g}'), unit, 2)}" if np.isfinite(error) else "")


def time_text(moment: datetime | None) -> str:
    """A moment in the reader's time zone."""
    return f"{moment.astimezone():%Y-%m-%d %H:%M %Z}" if moment else "never"
