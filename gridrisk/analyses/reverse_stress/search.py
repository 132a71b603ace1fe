"""The economies nearest to the median one in which the expected loss reaches a target.

The state is a vector of independent standard normals, so its length is the factors' Mahalanobis distance,
also where their matrix is singular. The search alternates two steps: turn toward the largest loss at the
present distance, then move in along that ray to the target. Several starts find the several local minima.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize

from gridrisk.mixture.economy import Economy
from gridrisk.numerics.arrays import Floats

_MOST_STARTS = 32
_MOST_ROUNDS = 30
#: So many of the ways found in a simplified economy are sought again in the true one.
_KEPT = 4
#: Two ways are distinct if the cosine of their directions is below this, which is about 10°.
_ALIKE = 0.985
#: A way is a local minimum if the loss rises fastest within this angle of its own direction.
_ALIGNED = 2e-3


class Way(NamedTuple):
    """Where a search ended. Short of the target, that is the largest loss which it found."""

    direction: Floats
    distance: float
    loss: float
    reached: bool

    @property
    def state(self) -> Floats:
        """The variates."""
        return self.distance * self.direction


def nearest_ways(economy: Economy, target: float) -> list[Way]:
    """The distinct ways to the target, nearest first. If there is none, the way that comes closest."""
    origin = np.zeros(economy.variates)
    # A loss that is only approached must not be reached by rounding.
    usual, target = economy.loss(origin), target * (1 + 1e-12)
    if usual >= target or not economy.variates:
        return [Way(origin, 0.0, usual, usual >= target)]
    simple = economy.simplified()
    if simple.loss(origin) >= target:
        simple = economy
    first = _descend(simple, target, _unit(simple.slope(origin), np.ones(len(origin))), 3.0)
    radius = first.distance if first.reached else 6.0
    ways = _distinct([first, *(_descend(simple, target, d, radius) for d in _starts(simple, first, radius))])
    if simple is not economy:
        ways = _distinct([_descend(economy, target, way.direction, radius) for way in ways[:_KEPT]])
    return [ways[0], *(way for way in ways[1:] if way.reached and is_minimum(economy, way))]


def is_minimum(economy: Economy, way: Way) -> bool:
    """Whether no small turn would bring the target nearer."""
    if economy.variates == 1 or not way.distance:
        return True
    steepest = _unit(economy.slope(way.state), -way.direction)
    return bool(np.linalg.norm(steepest - way.direction) < _ALIGNED)


def _starts(economy: Economy, first: Way, radius: float) -> list[Floats]:
    """Directions that hurt, each as far from those before it as its loss warrants."""
    if economy.variates == 1:
        return [-first.direction]
    rays = np.array([_unit(each, first.direction) for each in economy.rays()])
    losses = np.array([economy.loss(radius * ray) for ray in rays])
    harm, closest = losses - losses.min() / 2, rays @ first.direction
    chosen: list[Floats] = []
    while len(chosen) < _MOST_STARTS and closest.min() < _ALIKE:
        chosen.append(rays[np.argmax(np.where(closest < _ALIKE, harm * (1 - closest), -np.inf))])
        closest = np.maximum(closest, rays @ chosen[-1])
    # A symmetric book has saddle points, which a start must not sit on.
    nudges = np.random.default_rng(0).standard_normal((len(chosen) + 1, economy.variates))
    starts = zip([first.direction, *chosen], nudges, strict=True)
    return [_unit(ray + 0.02 * _unit(nudge, ray), ray) for ray, nudge in starts]


def _descend(economy: Economy, target: float, direction: Floats, radius: float) -> Way:
    """The local minimum that a direction leads to. If its own ray falls short, it turns at the `radius`."""
    distance = _crossing(economy, target, direction, economy.reach)
    best = Way(direction, 0.0, -np.inf, False)
    while distance is None:
        direction = _turned(economy, direction, radius)
        if (loss := economy.loss(radius * direction)) >= target:
            distance = _crossing(economy, target, direction, radius)
            continue
        best = Way(direction, radius, loss, False) if loss > best.loss else best
        if radius >= economy.reach:
            return best
        radius = min(radius * (1.4 if radius < 20 else 4.0), economy.reach)
    for _ in range(_MOST_ROUNDS):
        turned = _turned(economy, direction, distance)
        if (nearer := _crossing(economy, target, turned, distance)) is None:
            break
        direction, distance, gain = turned, nearer, distance - nearer
        if gain < 1e-9 * distance:
            break
    return Way(direction, distance, economy.loss(distance * direction), True)


def _crossing(economy: Economy, target: float, direction: Floats, farthest: float) -> float | None:
    """The least distance along a ray at which the loss reaches the target, if it does."""

    def excess(distance: float) -> float:
        return economy.loss(distance * direction) - target

    # The loss need not rise all the way, as some names may gain from what hurts the others.
    low, step = 0.0, 0.25 if economy.variates == 1 else 1.0
    while low < farthest:
        high = min(low + step * max(1.0, low / 4), farthest)
        if excess(high) >= 0:
            # Just beyond the root, since a name without noise of its own makes the loss jump there.
            return min(brentq(excess, low, high, xtol=1e-12, rtol=1e-13, maxiter=200) * (1 + 1e-11), high)
        low = high
    return None


def _turned(economy: Economy, direction: Floats, radius: float) -> Floats:
    """The nearby direction with the largest loss at this distance."""
    if economy.variates == 1 or not (scale := radius * np.linalg.norm(economy.slope(radius * direction))):
        return direction
    # The optimiser's first step has length 1, which must not leap to another way.
    start, stride = economy.loss(radius * direction), 0.1
    scale = max(scale, 1e-12 * abs(start), 1e-100)

    def fall(turn: Floats) -> tuple[float, Floats]:
        length = np.linalg.norm(ray := direction + stride * turn)
        ray = ray / length
        slope = economy.slope(radius * ray)
        across = (slope - (slope @ ray) * ray) * (radius * stride / length)
        return (start - economy.loss(radius * ray)) / scale, -across / scale

    options = {"gtol": 1e-8, "ftol": 1e-14, "maxiter": 100, "maxls": 10}
    found = minimize(fall, np.zeros(len(direction)), jac=True, method="L-BFGS-B", options=options)
    return _unit(direction + stride * found.x, direction)


def _distinct(ways: list[Way]) -> list[Way]:
    kept: list[Way] = []
    # Rounded, so that ways which are equally near keep their order.
    for way in sorted(ways, key=lambda way: (0, round(way.distance, 7)) if way.reached else (1, -way.loss)):
        if all(way.direction @ other.direction < _ALIKE for other in kept):
            kept.append(way)
    return kept


def _unit(vector: Floats, otherwise: Floats) -> Floats:
    vector = vector if np.linalg.norm(vector) > 1e-150 else otherwise
    return vector / np.linalg.norm(vector)
