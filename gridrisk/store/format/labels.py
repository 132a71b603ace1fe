"""The values along a dimension, which may mix words with numbers, and how a user's value finds one."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gridrisk.errors import InputError, suggest
from gridrisk.risk.outputs import SLICE

# A value computed as 0.1 + 0.2 still finds 0.3.
_ROUNDING = 1e-12


def label(value: Any) -> str:
    """A value as text, alike for equal numbers: 1.0 and 1 are "1"."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating):
        return repr(float(value) + 0.0).removesuffix(".0")
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(label, value))}]"
    return "null" if value is None else str(value)


def is_number(value: Any) -> bool:
    """Whether a value is a number, and not a word or a truth value."""
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)


def as_number(value: Any) -> float | None:
    """The number that a value is or spells, if any."""
    try:
        number = float(value) if is_number(value) or isinstance(value, str) else math.nan
    except (ValueError, OverflowError):
        return None
    return None if math.isnan(number) else number


class Labels:
    """The values along one dimension, in their stored order."""

    def __init__(self, name: str, values: Iterable[Any], may_repeat: bool = False) -> None:
        self.name = name
        given = [value.item() if isinstance(value, np.generic) else value for value in values]
        kinds = set(map(type, given))
        if kinds == {bool}:
            self.dtype = "bool"
        elif kinds == {int} and min(given) >= -(2**63) and max(given) < 2**63:
            self.dtype = "int64"
        elif kinds <= {int, float}:
            self.dtype = "float64"
        else:
            self.dtype = "string"
            given = [value if is_number(value) else label(value) for value in given]
        self.values: tuple[Any, ...] = tuple(given)
        keys = list(map(label, given)) if self.dtype == "string" else given
        if not may_repeat and len(set(keys)) < len(keys):
            repeat = Counter(keys).most_common(1)[0][0]
            raise InputError(f"{name}: the value {label(repeat)} is given twice. Remove the repeat.")

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def array(self) -> np.ndarray:
        """The values as one array; of objects, where words are among them."""
        return np.array(self.values, dtype=object if self.dtype == "string" else self.dtype)

    @cached_property
    def numbers(self) -> np.ndarray:
        """The values as floats, with NaN for each word."""
        if self.dtype in ("int64", "float64"):
            return self.array.astype(float)
        return np.array([value if is_number(value) else np.nan for value in self.values], dtype=float)

    @cached_property
    def rising(self) -> np.ndarray:
        """The positions of the numbers, from the smallest to the largest."""
        return np.argsort(self.numbers)[: np.count_nonzero(~np.isnan(self.numbers))]

    @cached_property
    def _sorted(self) -> np.ndarray:
        return self.numbers[self.rising]

    @cached_property
    def _positions(self) -> dict[Any, int]:
        keys = map(label, self.values) if self.dtype in ("string", "bool") else self.values
        return {key: position for position, key in enumerate(keys)}

    def exactly(self, value: Any) -> int | None:
        """The position of just this value."""
        if self.dtype in ("string", "bool"):
            return self._positions.get(label(value))
        return self._positions.get(value) if is_number(value) else None

    def find(self, value: Any) -> int | None:
        """The position of a value as a user gives it: a number, a word, or a number spelled out."""
        position = self.exactly(value)
        if position is not None:
            return position
        number = as_number(value)
        if number is None:
            return self._positions.get(label(value).lower()) if self.dtype == "bool" else None
        near = [at for at in self.around(number) if at is not None]
        near.sort(key=lambda at: 0 if self.numbers[at] == number else abs(self.numbers[at] - number))
        return near[0] if near and math.isclose(self.numbers[near[0]], number, rel_tol=_ROUNDING) else None

    def matching(self, value: Any) -> Sequence[int | None]:
        """What `find` gives, or else all the slices of a column: `country` stands for each `country/…`."""
        position = self.find(value)
        if position is not None or self.name != SLICE:
            return [position]
        start = f"{label(value)}/"
        return [at for at, each in enumerate(self.values) if label(each).startswith(start)] or [None]

    def around(self, number: float) -> tuple[int | None, int | None]:
        """The positions of the nearest number below, and of the nearest that is not below."""
        rank = int(np.searchsorted(self._sorted, number))
        below = int(self.rising[rank - 1]) if rank else None
        return below, int(self.rising[rank]) if rank < len(self.rising) else None

    def between(self, low: float, high: float) -> np.ndarray:
        """The positions of the numbers from `low` to `high`, both included."""
        low = min(low * (1 - _ROUNDING), low * (1 + _ROUNDING))
        high = max(high * (1 - _ROUNDING), high * (1 + _ROUNDING))
        return np.flatnonzero((self.numbers >= low) & (self.numbers <= high))

    def absent(self, value: Any) -> InputError:
        """The error for a value that is not here, with its neighbours."""
        number = as_number(value)
        if number is None or not len(self.rising):
            texts = list(map(label, self.values))
            # A slice is often typed without its column.
            meant = [text for text in texts if text.casefold().endswith(f"/{value}".casefold())]
            hint = suggest(meant[0] if meant and self.name == SLICE else value, texts)
            return InputError(f"{self.name} has no value {value!r}. {hint}")
        below, above = (None if at is None else label(self.values[at]) for at in self.around(number))
        asked = f"{self.name}={label(number)}"
        if below is None or above is None:
            return InputError(f"{asked} is outside the grid, whose nearest value is {below or above}.")
        return InputError(f"{asked} is not on the grid. Its neighbours are {below} and {above}.")
