"""Random LGDs: for each group a fixed part, and a part that is beta distributed or a sum of such parts."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics.arrays import Floats, Ints

#: Beta laws that are all at the same quantile (comonotone), each as its weight, mean and deviation.
Blend = tuple[tuple[float, float, float], ...]


@dataclass(frozen=True, eq=False)
class RandomLgds:
    """Each group's LGD is `floor` + `span`·B, with B between 0 and 1. A span of 0 makes it fixed."""

    floor: Floats
    span: Floats
    #: Those of B where it is a beta law.
    mean: Floats
    deviation: Floats
    #: B's place in `blends`, or −1 where it is a beta law.
    blend: Ints
    blends: tuple[Blend, ...]

    def __getitem__(self, groups: Ints) -> Self:
        return replace(self, **{key: getattr(self, key)[groups] for key in self.traits})

    @property
    def traits(self) -> dict[str, np.ndarray]:
        """What tells two groups apart."""
        return {key: getattr(self, key) for key in ("floor", "span", "mean", "deviation", "blend")}

    @cached_property
    def moments(self) -> Floats:
        """The first four, 4 × G."""
        (first, second), order = self._shapes, np.arange(4)[:, None]
        of_b: Floats = np.cumprod((first + order) / (first + second + order), 0, float)
        for group, (knots, beyond) in self._tables.items():
            # Two Gauss-Legendre points on each uniform piece, which is short.
            points = knots[:-1] + np.diff(knots) * (0.5 + np.array([[-0.5], [0.5]]) / 3**0.5)
            of_b[:, group] = (points ** (order[:, :, None] + 1)).mean(axis=1) @ -np.diff(beyond)
        cumulants = algebra.from_moments(of_b) * self.span ** (order + 1)
        cumulants[0] += self.floor
        return algebra.to_moments(cumulants)

    def stop_loss(self, points: Floats) -> Floats:
        """E[(LGD − x)⁺] at each group's points, G × X."""
        # Batch after batch of states asks for the same lattice.
        known, excess = self._latest
        if not np.array_equal(known, points):
            excess = self._stop_loss(points)
            if points.size <= 2**21:
                self._latest[:] = points.copy(), excess
        return excess

    @cached_property
    def _latest(self) -> list[Floats]:
        return [np.empty(0), np.empty(0)]

    def _stop_loss(self, points: Floats) -> Floats:
        floor, span = self.floor[:, None], self.span[:, None]
        inside = np.clip(points - floor, 0.0, span) / np.where(span > 0, span, 1.0)
        excess, plain = np.zeros(points.shape), (self.span > 0) & (self.blend < 0)
        first, second = self._shapes
        excess[plain] = _beta_stop_loss(first[plain, None], second[plain, None], inside[plain])
        for group, (knots, beyond) in self._tables.items():
            areas = np.diff(knots) * (beyond[1:] + beyond[:-1]) / 2
            past = np.append(np.cumsum(areas[::-1])[::-1], 0.0)
            at, end = inside[group], np.searchsorted(knots, inside[group], "right").clip(1, len(areas))
            excess[group] = past[end] + (knots[end] - at) * (np.interp(at, knots, beyond) + beyond[end]) / 2
        return span * excess + np.maximum(floor - points, 0.0)

    def sample(self, groups: Ints, rng: np.random.Generator) -> Floats:
        """One draw for each entry of `groups`."""
        drawn, blend = np.zeros(len(groups)), self.blend[groups]
        plain = (self.span[groups] > 0) & (blend < 0)
        drawn[plain] = rng.beta(self._shapes[0][groups[plain]], self._shapes[1][groups[plain]])
        if (blended := blend >= 0).any():
            drawn[blended] = np.interp(2 * blend[blended] + rng.random(blended.sum()), *self._quantiles)
        return self.floor[groups] + self.span[groups] * drawn

    @cached_property
    def _shapes(self) -> tuple[Floats, Floats]:
        varies = self.span > 0
        return _beta_shapes(np.where(varies, self.mean, 0.5), np.where(varies, self.deviation, 0.25))

    @cached_property
    def _tables(self) -> dict[int, tuple[Floats, Floats]]:
        groups = np.flatnonzero(self.blend >= 0).tolist()
        return {group: _tabulated(self.blends[self.blend[group]]) for group in groups}

    @cached_property
    def _quantiles(self) -> Floats:
        """The quantile functions of the blends side by side: that of blend k lies from 2k to 2k + 1."""
        tables = {self.blend[group]: table for group, table in self._tables.items()}
        return np.hstack([(2 * k + 1 - tables[k][1], tables[k][0]) for k in sorted(tables)])


def _beta_shapes(mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
    total = mean * (1 - mean) / deviation**2 - 1
    return mean * total, (1 - mean) * total


def _beta_stop_loss(first: Floats, second: Floats, points: Floats) -> Floats:
    from scipy.special import betainc

    mean, room = first / (first + second), 1 - points
    return np.maximum(mean * betainc(second, first + 1, room) - points * betainc(second, first, room), 0.0)


@lru_cache(maxsize=1024)
def _tabulated(blend: Blend) -> tuple[Floats, Floats]:
    """Knots from 0 to 1, and the probability beyond each. The law is uniform between them."""
    from scipy.special import betainccinv, ndtr

    weights, *laws = np.array(blend).T
    weights, (first, second) = weights / weights.sum(), _beta_shapes(*laws)
    finer = np.r_[1.0, ndtr(-np.arange(-5, 7.01, 1 / 16)), 0.0]
    for _ in range(12):
        beyond, quantiles = finer, betainccinv(first, second, finer[:, None])
        knots = np.maximum.accumulate(quantiles @ weights)
        # A U-shaped law leaps from near 0 to near 1.
        if not len(wide := np.flatnonzero(np.diff(knots)[1:-1] > 0.02) + 1):
            break
        finer = np.insert(beyond, wide + 1, (beyond[wide] + beyond[wide + 1]) / 2)
    # One more knot in each cell, at its true mean, with the mass on either side that keeps that mean.
    tail_means = _beta_stop_loss(first, second, quantiles) @ weights + knots * beyond
    masses, widths = -np.diff(beyond), np.diff(knots)
    middles = np.clip(-np.diff(tail_means) / masses, knots[:-1], knots[1:])
    above = beyond[1:] + masses * (middles - knots[:-1]) / np.where(widths > 0, widths, 1.0)
    places = np.arange(1, len(knots))
    return np.insert(knots, places, middles), np.insert(beyond, places, above)
