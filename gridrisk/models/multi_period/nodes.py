"""Sums over very many kinds of loans, from the default probabilities of a few.

On any path, a probability of default is smooth in a loan's barrier and correlation, and within a period in
its life. So it can be interpolated between Chebyshev nodes, and a weighted sum over the loans becomes one
over the nodes. The nodes' weights are found once, and a path then costs the same for a book of any size.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from gridrisk.models.multi_period.survival import Kinds, distinct
from gridrisk.numerics.arrays import Floats, Ints

#: The error that the nodes of a barrier or a slope leave in a probability.
_TOLERANCE = 1e-7
#: The probit's change with the slope is at most about this, on all paths that matter.
_FARTHEST_FACTOR = 6.0
_LIVES_IN_A_PERIOD = 5
#: So few kinds are not worth replacing.
_FEW_KINDS = 32
_TABLE_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class _TraitNodes:
    """Values of one trait: all that occur, or else Chebyshev nodes between each two `edges`."""

    values: Floats
    edges: Floats | None = None

    @classmethod
    def of(cls, values: Floats, edges: Floats, count: int) -> Self:
        """`count` nodes in each piece, whose ends are among them, unless fewer values occur."""
        if len(occurring := np.unique(values)) <= (count - 1) * (len(edges) - 1) + 1:
            return cls(occurring)
        inside = edges[:-1, None] + np.diff(edges)[:, None] * (chebpts2(count)[:-1] + 1) / 2
        return cls(np.append(inside, edges[-1]), edges)

    @classmethod
    def of_probit(cls, values: Floats, rate: float) -> Self:
        """For a trait that moves the probit at this rate."""
        if (low := values.min()) == (high := values.max()):
            return cls(values[:1])
        # The n-th Chebyshev coefficient of Φ on ±r is about (r/2)^n/√n!.
        logarithm, count = math.log(rate * (high - low) / 4), 2
        while count < len(values) and count * logarithm - math.lgamma(count + 1) / 2 > math.log(_TOLERANCE):
            count += 1 + count // 32
        return cls.of(values, np.array([low, high]), count)

    def basis(self, values: Floats) -> Floats:
        """The weight of each node in interpolating at each value."""
        if self.edges is None:
            return (values[:, None] == self.values).astype(float)
        degree = (len(self.values) - 1) // (len(self.edges) - 1)
        piece = np.searchsorted(self.edges[1:-1], values)
        inside = 2 * (values - self.edges[piece]) / np.diff(self.edges)[piece] - 1
        weights = chebvander(inside, degree) @ np.linalg.inv(chebvander(chebpts2(degree + 1), degree))
        basis = np.zeros((len(values), len(self.values)))
        np.put_along_axis(basis, degree * piece[:, None] + np.arange(degree + 1), weights, axis=1)
        return basis


class _NodeGrid:
    """The nodes for some kinds of one family: each of a few curves, with each of a few lives."""

    def __init__(self, kinds: Kinds, members: Ints) -> None:
        self.members, self.kinds = members, (own := kinds.take(members))
        # Powers of a probability are steeper than Φ, and so is a probability over many years.
        steepness = 1.3 + 0.25 * math.log(max(own.life.max(), 1.0))
        self.barriers = _TraitNodes.of_probit(own.barrier, steepness * math.hypot(1, own.slope.max()))
        self.slopes = _TraitNodes.of_probit(own.slope, steepness * _FARTHEST_FACTOR)
        self.lives = _TraitNodes.of(own.life, np.r_[0.0, kinds.paths.ends], _LIVES_IN_A_PERIOD)
        across, along = len(self.barriers.values), len(self.slopes.values)
        #: A correlation that follows from a few pds leaves few curves, although both traits vary.
        self.keeps_curves = len(own.slope) <= across * along
        self.curves = min(len(own.slope), across * along)
        self.size = self.curves * len(self.lives.values)

    def nodes(self) -> tuple[np.ndarray, ...]:
        """The family, barrier, slope and life of each node."""
        barrier, slope = self.kinds.barrier, self.kinds.slope
        if not self.keeps_curves:
            barrier, slope = map(
                np.ravel, np.meshgrid(self.barriers.values, self.slopes.values, indexing="ij")
            )
        lives = self.lives.values
        family = np.full(self.size, self.kinds.family[0])
        return family, barrier.repeat(len(lives)), slope.repeat(len(lives)), np.tile(lives, self.curves)

    def weights(self, weights: Floats) -> Floats:
        """From rows of weights for all kinds to those for the nodes."""
        total = np.zeros((self.curves, len(weights) * len(self.lives.values)))
        for members, curves, lives in self._bases(len(weights)):
            total += curves.T @ _row_products(weights[:, members].T, lives)
        return total.reshape(self.curves, len(weights), -1).transpose(1, 0, 2).reshape(len(weights), -1)

    def interpolate(self, values: Floats, out: Floats) -> None:
        """From rows of values at the nodes to those of the members, which go into `out`."""
        table = values.reshape(len(values), self.curves, -1).transpose(1, 0, 2).reshape(self.curves, -1)
        for members, curves, lives in self._bases(len(values)):
            along_lives = (curves @ table).reshape(len(members), len(values), -1)
            out[:, members] = np.einsum("krl,kl->rk", along_lives, lives)

    def _bases(self, rows: int) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Some members at a time, with the weights of the nodes' curves and lives in each."""
        at_once = max(_TABLE_AT_ONCE // (self.curves + rows * len(self.lives.values)), 1)
        for start in range(0, len(self.members), at_once):
            some = slice(start, start + at_once)
            curve = self.kinds.curve[some]
            if self.keeps_curves:
                curves = (curve[:, None] == np.arange(self.curves)).astype(float)
            else:
                barriers = self.barriers.basis(self.kinds.barrier[curve])
                curves = _row_products(barriers, self.slopes.basis(self.kinds.slope[curve]))
            yield self.members[some], curves, self.lives.basis(self.kinds.life[some])


class Condensed:
    """The kinds that stand in for many: nodes where they are fewer, and else the kinds themselves."""

    def __init__(self, kinds: Kinds) -> None:
        self.nodes, self.size = kinds, len(kinds)
        self.grids: list[_NodeGrid] = []
        as_they_are = np.ones(len(kinds), bool)
        family, smooth = kinds.family[kinds.curve], np.isfinite(kinds.barrier)[kinds.curve]
        for each in np.flatnonzero(np.bincount(family, smooth) > _FEW_KINDS):
            grid = _NodeGrid(kinds, np.flatnonzero(smooth & (family == each)))
            if grid.size < len(grid.members):
                self.grids.append(grid)
                as_they_are[grid.members] = False
        self.kept = np.flatnonzero(as_they_are)
        if self.grids:
            curve = kinds.curve[self.kept]
            kept = kinds.family[curve], kinds.barrier[curve], kinds.slope[curve], kinds.life[self.kept]
            parts = zip(kept, *(grid.nodes() for grid in self.grids), strict=True)
            family, barrier, slope, life = map(np.concatenate, parts)
            first, curve = distinct(family, barrier, slope)
            self.nodes = replace(
                kinds,
                family=family[first],
                barrier=barrier[first],
                slope=slope[first],
                curve=curve,
                life=life,
            )

    def weights(self, weights: Floats) -> Floats:
        """From rows of weights for the kinds to those for the nodes."""
        return np.hstack([weights[:, self.kept], *(grid.weights(weights) for grid in self.grids)])

    def interpolated(self, values: Floats) -> Floats:
        """From rows of values at the nodes to those of the kinds."""
        ends = np.cumsum([len(self.kept), *(grid.size for grid in self.grids)])
        found = np.empty((len(values), self.size))
        found[:, self.kept], *parts = np.split(values, ends[:-1], axis=1)
        for grid, part in zip(self.grids, parts, strict=True):
            grid.interpolate(part, found)
        return found


def _row_products(first: Floats, second: Floats) -> Floats:
    """The outer product of each row of the one with the same row of the other, flattened."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
