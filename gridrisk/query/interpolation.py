"""Values and slopes between the cells of an axis. Their errors are the next terms of Newton's series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints

#: The relative errors of interpolation above which a value, and a slope, get a warning.
_LARGE = {False: 0.02, True: 0.1}
_ROUNDING = 1e-9
_COARSE = (
    "The grid is too coarse here to interpolate within {:.0%}. See the error, and add values to the axis."
)
_UNKNOWN = (
    "The error of interpolating is unknown, since the axis has no third result nearby. Add values to it."
)


class Blend(NamedTuple):
    """Values, the errors that they have from their cells, and those from interpolating. NaN is unknown."""

    value: Any
    own: Any = np.nan
    added: Any = 0.0

    @property
    def error(self) -> Any:
        """Both errors together. Where the cells have none, that of interpolating is given alone."""
        if not np.any(self.added):
            return self.own
        return np.where(self.added == 0, self.own, self.added + np.nan_to_num(self.own))

    def each(self, rearrange: Callable[..., Any], *arguments: Any) -> "Blend":
        """With a function applied to each of the arrays. An error that is one number for all stays so."""
        return Blend(*(rearrange(x, *arguments) if isinstance(x, np.ndarray) else x for x in self))

    @np.errstate(all="ignore")
    def over(self, other: "Blend") -> "Blend":
        """The ratio of two."""
        ratio, size = self.value / other.value, np.abs(other.value)
        own = np.hypot(self.own, ratio * other.own) / size
        added = self.added + np.where(other.added == 0, 0.0, np.abs(ratio) * other.added)
        return Blend(ratio, own, np.where(added == 0, 0.0, added / size))

    def warnings(self, is_slope: bool = False) -> np.ndarray:
        """Where the error of interpolating is unknown, or large and more than the cells' noise explains."""
        found = np.full(np.shape(self.value), "", dtype=object)
        large = np.fmax(_LARGE[is_slope] * np.abs(self.value), 4 * self.own)
        found[self.added > large] = _COARSE.format(_LARGE[is_slope])
        found[np.isnan(self.added) & ~np.isnan(self.value)] = _UNKNOWN
        return found


def neighbours(lower: Ints, numbers: Floats) -> tuple[Ints, Floats]:
    """The places (4 × n) and the numbers of `lower`, of the next, and of two finite ones nearby, or NaN."""
    places = lower + np.array([0, 1, 2, -1, 3, -2])[:, None]
    outside = (places < 0) | (places >= len(numbers))
    outside |= ~np.isfinite(numbers.take(places, mode="clip"))
    nearest = np.argsort(outside & (np.arange(6) > 1)[:, None], axis=0, kind="stable")[:4]
    places, outside = (np.take_along_axis(each, nearest, axis=0) for each in (places, outside))
    places = np.where(outside, lower, places)
    return places, np.where(outside, np.nan, numbers[places])


class Chord:
    """The line through the first two of four points; the other two tell its error.

    It is straight, unless the points lie much straighter with the values on a log scale, and the `axis` on
    one of normal quantiles (if it holds probabilities) or of logarithms (if it has no negative numbers).
    """

    @np.errstate(all="ignore")
    def __init__(self, nodes: Floats, values: Sequence[Floats], axis: Floats) -> None:
        self._nodes, self._values = nodes, values
        self._warp, self._unwarp = _scale_of(axis[np.isfinite(axis)])
        middle = nodes[:2].mean(axis=0)
        self._is_bent = self._bent(middle)[1] < _straight(nodes, values, middle)[1] / 2

    @np.errstate(all="ignore")
    def at(self, place: Floats) -> tuple[Floats, ...]:
        """The value, the error of interpolating, and the weights of the two points."""
        pairs = zip(self._bent(place), _straight(self._nodes, self._values, place), strict=True)
        return tuple(np.where(self._is_bent, bent, straight) for bent, straight in pairs)

    @np.errstate(all="ignore")
    def reaching(self, value: Floats | float) -> Floats:
        """Where between the two points the line comes closest to a value."""
        (start, end), (first, last) = self._nodes[:2], self._values[:2]
        value = np.clip(value, np.minimum(first, last), np.maximum(first, last))
        share = np.log(value / first) / np.log(last / first)
        bent = self._unwarp((1 - share) * self._warp(start) + share * self._warp(end))
        return np.where(self._is_bent, bent, start + (end - start) * (value - first) / (last - first))

    def _bent(self, place: Floats) -> tuple[Floats, ...]:
        logs = [np.log(each) for each in self._values]
        found, error, first, second = _straight(self._warp(self._nodes), logs, self._warp(place))
        value = np.exp(found)
        weights = first * value / self._values[0], second * value / self._values[1]
        return value, value * np.expm1(error), *weights


@dataclass(frozen=True)
class Stencil:
    """How n values, or slopes, are found at `places` from the cells at `nodes` (4 × n) of an `axis`.

    Each rests on the first `counts` of its nodes: one for a cell, two for a line, or three for a parabola.
    """

    axis: Floats
    nodes: Floats
    places: Floats
    counts: Ints
    is_slope: bool = False

    @np.errstate(all="ignore")
    def blend(self, cells: Sequence[Blend]) -> Blend:
        """From the cells at the four nodes. The last dimension of each array runs along the n."""
        values, own, added = zip(*cells, strict=True)
        if self.is_slope:
            value, error = self._slope(values)
            weights = [self._slope(unit)[0] for unit in np.eye(4)[:3]]
        else:
            value, error, *weights = Chord(self.nodes, values, self.axis).at(self.places)

        def carried(errors: Sequence[Any]) -> Any:
            # Cells share their draws, so their errors are not taken to be independent.
            return sum(np.where(at < self.counts, abs(w) * errors[at], 0.0) for at, w in enumerate(weights))

        found = Blend(value, carried(own), carried(added) + error)
        if self.is_slope:
            return found
        return Blend(*(np.where(self.counts == 1, *pair) for pair in zip(cells[0], found, strict=True)))

    def _slope(self, values: Any) -> tuple[Floats, Floats]:
        _, first, second, third = _newton(self.nodes, values, self.places, slopes=True)
        error = _remainder(self.nodes, second, third, self.counts == 2)
        is_rounding = error * abs(self.nodes[1] - self.nodes[0]) < _ROUNDING * abs(values[0])
        return first + np.where(self.counts == 3, second, 0.0), np.where(is_rounding, 0.0, error)


def _straight(nodes: Floats, values: Sequence[Floats], place: Floats) -> tuple[Floats, ...]:
    start, rise, second, third = _newton(nodes, values, place)
    share = (place - nodes[0]) / (nodes[1] - nodes[0])
    # A curve may take all of its bend near one end, so the error falls off more slowly than a parabola's.
    widening = np.maximum(4 * share * (1 - share), _ROUNDING) ** -0.5
    return start + rise, widening * _remainder(nodes, second, third), 1 - share, share


def _newton(nodes: Floats, values: Sequence[Floats], place: Floats, slopes: bool = False) -> list[Floats]:
    """The four terms of the cubic through the points, or their derivatives."""
    terms, product, rate = [], np.ones(1), np.zeros(1)
    for order, node in enumerate(nodes, start=1):
        terms.append(values[0] * (rate if slopes else product))
        product, rate = product * (place - node), rate * (place - node) + product
        values = [(b - a) / (nodes[at + order] - nodes[at]) for at, (a, b) in enumerate(pairwise(values))]
    return terms


def _remainder(nodes: Floats, second: Floats, third: Floats, omits_second: Any = True) -> Floats:
    """The terms left out, doubled on an even axis, and widened more where the third node is far away."""
    span = np.ptp(nodes[:3], axis=0) / abs(nodes[1] - nodes[0])
    return span * (omits_second * abs(second) + abs(np.where(np.isfinite(third), third, second)))


def _scale_of(axis: Floats) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
    """The natural scale of an axis, and its inverse."""
    from scipy.special import ndtr, ndtri

    if (axis < 0).any():
        return np.asarray, np.asarray
    return (ndtri, ndtr) if (axis < 1).all() else (np.log, np.exp)
