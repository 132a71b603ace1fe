"""Where the values of a dimension stand along the side of a picture. They may mix numbers, inf and words."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from gridrisk.plots.wording import dimension_title, value_texts
from gridrisk.store.format.labels import is_number

_MOST_TICKS = 12
_MOST_WORDS = 50


@dataclass(frozen=True)
class Scale:
    """Finite numbers come first, rising; then infinities and words."""

    name: str
    title: str
    values: tuple[Any, ...]
    texts: tuple[str, ...]
    #: From 0 to 1.
    places: tuple[float, ...]
    #: The positions of the values that get a label.
    ticks: tuple[int, ...]
    #: How many of the values are finite numbers, which a line may join.
    joined: int
    #: The coordinate by which the values are placed and named, if not by themselves.
    by: str = ""

    @classmethod
    def of(cls, name: str, values: Sequence[Any], even: bool) -> Self:
        """From values that are `in_order`: in `even` steps for cells, or else to scale."""
        values, title = tuple(values), dimension_title(name)
        joined = sum(map(_is_finite, values))
        if even or joined < 2:
            places = np.arange(len(values), dtype=float)
        else:
            places, logarithmic = _to_scale(name, np.array(values[:joined], dtype=float))
            title += ", log scale" * logarithmic
            places = np.append(places, 1 + 0.15 * np.arange(1, len(values) - joined + 1))
        places = places / places[-1] if len(values) > 1 else np.array([0.5])
        texts = value_texts(name, values)
        return cls(name, title, values, texts, tuple(places.tolist()), _ticks(texts, places, joined), joined)

    @classmethod
    def through(cls, name: str, by: str, coordinates: Mapping[Any, Any], even: bool) -> Self:
        """From a coordinate's value at each value of an axis. Those may repeat."""
        own = cls.of(by, in_order(list(dict.fromkeys(coordinates.values()))), even)
        rank = {value: at for at, value in enumerate(own.values)}
        values = sorted(coordinates, key=lambda value: rank[coordinates[value]])
        at = [rank[coordinates[value]] for value in values]
        has_repeats = len(rank) < len(at)
        places = np.linspace(0, 1, len(at)).tolist() if even and has_repeats else [own.places[n] for n in at]
        texts, ticks = tuple(own.texts[n] for n in at), tuple(map(at.index, own.ticks))
        return cls(
            name, own.title, tuple(values), texts, tuple(places), ticks, own.joined * (not has_repeats), by
        )


def in_order(values: Sequence[Any]) -> list[Any]:
    """Numbers rising, then infinities, then words as they were given."""
    numbers = sorted((value for value in values if is_number(value)), key=lambda v: (math.isinf(v), v))
    return numbers + [value for value in values if not is_number(value)]


def thinned(values: Sequence[Any], most: int) -> list[Any]:
    """At most so many of the values, evenly spread, with the first and the last."""
    if len(values) <= most:
        return list(values)
    return [*values[: -1 : math.ceil((len(values) - 1) / (most - 1))], values[-1]]


def _is_finite(value: Any) -> bool:
    return is_number(value) and math.isfinite(value)


def _to_scale(name: str, numbers: np.ndarray) -> tuple[np.ndarray, bool]:
    """Places from 0 to 1: on a log scale, where that spreads the numbers much more evenly."""

    def spread(points: np.ndarray) -> np.ndarray:
        points = points / np.abs(points).max()
        return (points - points[0]) / (points[-1] - points[0])

    linear = spread(numbers)
    if name == "level" or (numbers[0] > 0 and numbers[-1] >= 20 * numbers[0]):
        logarithmic = spread(np.log1p(-numbers) if name == "level" else np.log(numbers))
        if np.diff(logarithmic).max() < np.diff(linear).max():
            return logarithmic, True
    return linear, False


def _ticks(texts: tuple[str, ...], places: np.ndarray, joined: int) -> tuple[int, ...]:
    """Every word, and the roundest numbers that leave each other room."""
    words = thinned(range(joined, len(texts)), _MOST_WORDS)
    room = max(1 / (_MOST_TICKS + 1), (max(map(len, texts[:joined]), default=0) + 1) / 90)
    numbers = [at for at in range(joined) if not words or places[words[0]] - places[at] >= room]
    steps = np.diff(places[:joined])
    if len(numbers) > 1 and np.allclose(steps, steps[0], rtol=1e-3):
        least = math.ceil(room / steps[0])
        runs = [
            numbers[start::stride]
            for stride in range(least, 2 * least + 1 if least > 1 else 2)
            for start in range(min(stride, len(numbers)))
        ]
        kept = min(runs, key=lambda run: np.mean([len(texts[at].strip("0")) for at in run]) - len(run) / 50)
    elif all(places[b] - places[a] >= room for a, b in pairwise(numbers)):
        kept = numbers
    else:
        kept = []
        for at in sorted(numbers, key=lambda at: len(texts[at].strip("0.,"))):
            if all(abs(places[at] - places[other]) >= room for other in kept):
                kept.append(at)
    return (*sorted(kept), *words)
