"""The root of a costly function, which may move in steps or turn back."""

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

#: Relative, or where the range reaches 0, a hundredth of this times its width.
TOLERANCE = 1e-5
#: The shares of the range that are tried if its ends have the same sign. The outer ones show the slope there.
_SCAN = np.array([0, 0.01, *np.arange(1, 8) / 8, 0.99, 1])
#: A value this small is 0 but for rounding.
_ZERO = 1e-12


class Root(NamedTuple):
    """Where a function first reaches 0, or else where it comes nearest."""

    at: float
    is_found: bool
    #: How far below `at` the function was last seen short of 0.
    width: float = 0.0
    #: Whether it turns back and crosses 0 again.
    has_rival: bool = False


def first_root(function: Callable[[float], float], low: float, high: float, is_whole: bool = False) -> Root:
    """Brent's method, on a logarithmic scale if the range is positive. The function is tried at `at`.

    If the ends have the same sign, a scan and a search around its best point look for a crossing between.
    """
    from scipy.optimize import brentq, minimize_scalar

    start, end = (math.log(low), math.log(high)) if low > 0 else (low, high)
    tolerance = TOLERANCE if low > 0 else TOLERANCE * (high - low) / 100
    function = cache(function)
    if abs(function(low)) <= _ZERO:
        return Root(low, True)
    sign = math.copysign(1.0, function(low))
    #: Positive where 0 is not yet reached.
    seen: dict[float, float] = {}

    def point(place: float) -> float:
        at = low if place <= start else high if place >= end else math.exp(place) if low > 0 else float(place)
        return round(at) if is_whole else at

    def short(place: float) -> float:
        value = sign * function(point(place))
        # A step that lies at 0 has reached it, and the search goes on to where that step begins.
        seen[place] = value if value > _ZERO else min(value, -_ZERO)
        return seen[place]

    def bracket() -> tuple[float, float] | None:
        return next((pair for pair in pairwise(sorted(seen)) if seen[pair[1]] < 0), None)

    short(start)
    if has_turned := short(end) > 0:
        scan = (start + (end - start) * _SCAN).tolist()
        best = int(np.argmin([short(place) for place in scan]))
        if not bracket() and 0 < best < len(scan) - 1:
            options = {"xatol": (end - start) / 1000}
            minimize_scalar(short, bounds=(scan[best - 1], scan[best + 1]), method="bounded", options=options)
    if not (ends := bracket()):
        return Root(point(min(seen, key=seen.__getitem__)), False)
    brentq(short, *ends, xtol=tolerance, maxiter=500)
    before, after = map(point, bracket() or ends)
    if is_whole:
        # The tolerance may span several large whole numbers.
        while after - before > 1:
            middle = (before + after) // 2
            before, after = (middle, after) if sign * function(middle) > _ZERO else (before, middle)
    return Root(after, True, after - before, has_turned)
