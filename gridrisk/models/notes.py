"""What a run tells the user once about a model's inputs, worded alike for every model."""

import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator

from gridrisk.errors import InputWarning
from gridrisk.models.base import Model


class Reminder(str):
    """A note that only repeats a setting. It may come from a job file, so a command shows it all the same."""

    def without_value(self) -> "Reminder":
        """What it says of every value that the setting takes."""
        return Reminder(f"{self.rpartition('=')[0]}.")


def merged(notes: Collection[str]) -> tuple[str, ...]:
    """Distinct notes of many cells, with one reminder for all the values of an axis."""
    counts = Counter(note.without_value() for note in notes if isinstance(note, Reminder))
    general = (
        note.without_value() if isinstance(note, Reminder) and counts[note.without_value()] > 1 else note
        for note in notes
    )
    return tuple(dict.fromkeys(general))


def warn_of(notes: Iterable[str], stacklevel: int = 3) -> None:
    """Give notes to a caller in Python. By default that is the caller of the function that calls this."""
    for note in notes:
        if not isinstance(note, Reminder):
            warnings.warn(note, InputWarning, stacklevel=stacklevel)


class Notes:
    """The notes on one model, in order and without repeats."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._texts: dict[str, None] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def add(self, *texts: str) -> None:
        """Note some sentences."""
        self._texts |= dict.fromkeys(texts)

    def no_effect(self, key: str, reason: str) -> None:
        """Note that a parameter does nothing, if the user set it."""
        if key in self._model.model_fields_set:
            self.add(f"model.{key} has no effect, as {reason}.")

    def stands_in(self, key: str, table: str, column: str = "") -> None:
        """Note that a parameter stands in for a table's missing column, by default the one of its name."""
        value = getattr(self._model, key)
        shown = f"{value:g}" if isinstance(value, float) else value
        kind = Reminder if key in self._model.model_fields_set else str
        self.add(kind(f"{table} has no column {column or key}, so all have model.{key}={shown}."))
