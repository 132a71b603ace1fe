"""A threshold model's book as giants and a pool, whose sums are tabulated over each name's own factor."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from gridrisk.errors import NumericalError
from gridrisk.mixture.blocks import Block
from gridrisk.mixture.divisible import DivisibleBook, Pool, SteppedPool
from gridrisk.mixture.laws import NameLaw
from gridrisk.models.threshold.barrier_bins import binned
from gridrisk.models.threshold.latent import Latent, StudentLatent
from gridrisk.models.threshold.obligors import Obligors
from gridrisk.models.threshold.states import GroupLaws
from gridrisk.numerics import runs, tables
from gridrisk.numerics.arrays import Floats, Ints

#: The tables reach this many standard deviations to either side.
_REACH = 7.0
#: Their error, as a share of the pool's expected loss.
_TOLERANCE = 3e-5
_MOST_NODES = 400
#: With more factors than this, as where each name has loadings of its own, tables save nothing.
_MOST_TABLES = 2000


class ThresholdBook(DivisibleBook):
    """The variates are the scale's, if there is one, and then the factors'."""

    def __init__(self, obligors: Obligors, latent: Latent) -> None:
        self.obligors = obligors
        self.latent = _QuickScale(latent.dof) if isinstance(latent, StudentLatent) else latent
        self.size, self.variates = len(obligors.counts), latent.scaled + obligors.directions.shape[1]
        self.steps = None if obligors.steps is None else obligors.steps.starts

    def block(self, names: Ints) -> Block:
        return _block(self.obligors.take(names), self.latent)

    def at(self, state: Floats) -> tuple[NameLaw, Floats]:
        # With the factors pinned, no table of names × factors is made.
        names, scaled = self.obligors, int(self.latent.scaled)
        means = names.means + names.directions @ state[scaled:]
        pinned = replace(names, directions=np.empty((len(means), 0)), means=means)
        return _block(pinned, self.latent, self.barriers).given(state[None, :scaled]), names.exposure

    @cached_property
    def barriers(self) -> Floats:
        """Those of all names."""
        return self.latent.barriers(*self.obligors.thresholds)

    def pool(self, names: Ints) -> Pool:
        few = len(self.obligors.directions) <= min(_MOST_TABLES, len(names) / 4)
        return _TabulatedPool(self, names) if few else super().pool(names)

    def causes(self) -> Floats:
        names = self.obligors
        stakes = np.bincount(names.index, names.expected_losses + 1e-3 * names.exposure)
        largest = np.argsort(-stakes, kind="stable")[:_MOST_TABLES]
        found = np.vstack([stakes @ names.directions[: len(stakes)], names.directions[largest]])
        lengths = np.linalg.norm(found, axis=1)
        found = found[lengths > 1e-9] / lengths[lengths > 1e-9, None]
        if not len(found):  # All factors are pinned.
            found = np.eye(found.shape[1])
        if not self.latent.scaled:
            return found
        scale, found = np.eye(1, self.variates), np.column_stack([np.zeros(len(found)), found])
        return np.vstack([(scale + found[:1]) / math.sqrt(2), scale, (scale + found[1:]) / math.sqrt(2)])

    def expected_losses(self) -> Floats | None:
        names = self.obligors
        lengths = (names.directions**2).sum(axis=1)[names.index]
        free = not names.means.any() and bool(((np.abs(lengths - 1) < 1e-9) | (names.correlation == 0)).all())
        if (steps := names.steps) is None or not free:
            return names.expected_losses if free else None
        return names.exposure[steps.owner] * steps.pd * steps.exposure * steps.lgd


def _block(names: Obligors, latent: Latent, barriers: Floats | None = None) -> Block:
    barriers = latent.barriers(*names.thresholds) if barriers is None else barriers
    given = GroupLaws(names, barriers, np.sqrt(1 - names.correlation), latent, latent.scaled)
    return Block(names.counts, names.exposure, given)


class _QuickScale(StudentLatent):
    """The χ² quantiles of tens of thousands of states would take a third of a solve."""

    def scale(self, variate: Floats) -> Floats:
        return np.exp(np.interp(variate, *_log_scales(self.dof)))


@lru_cache(maxsize=8)
def _log_scales(dof: float) -> tuple[Floats, Floats]:
    variates = np.linspace(-9, 9, 4097)
    return variates, np.log(StudentLatent(dof).scale(variates))


class _TabulatedPool(Pool):
    """Given the state, the names on one factor depend on that factor and the scale alone."""

    def __init__(self, book: ThresholdBook, names: Ints) -> None:
        obligors, self.book, self.names, self.scaled = book.obligors, book, names, book.latent.scaled
        self.factors = np.flatnonzero(np.bincount(obligors.index[names]))
        self.lengths = lengths = np.linalg.norm(obligors.directions[self.factors], axis=1, keepdims=True)
        self.axes = obligors.directions[self.factors] / np.where(lengths > 0, lengths, 1.0) / _REACH
        correlation = obligors.correlation[names].max()
        steepness = math.sqrt(correlation / (1 - correlation)) * lengths.max()
        #: The number of nodes for the scale and for the factor.
        self.shape = (28 if self.scaled else 1, min(2 * math.ceil(4 + 15 * steepness), _MOST_NODES))
        while (values := self._tabulated()) is None:
            if max(self.shape) > _MOST_NODES:
                raise NumericalError("the default probabilities change too sharply with the factors")
        rows, columns = map(tables.to_grid, self.shape)
        self.grids = np.ascontiguousarray(np.moveaxis(rows @ values @ columns.T, 1, -1))

    def sums(self, variates: Floats) -> Floats:
        return tables.read_sum(self.grids, variates[:, 0] / _REACH, self.axes @ variates[:, self.scaled :].T)

    def shares(self, variates: Floats, weights: Floats) -> Floats:
        replicates, states, tests, _ = weights.shape
        rows, columns = map(tables.to_grid, self.shape)
        steps, nodes = self.book.steps, self._nodes()
        starts = (
            np.arange(len(self.names) + 1) if steps is None else runs.starts_of(np.diff(steps)[self.names])
        )
        found, kind = np.empty((replicates * tests, starts[-1])), Pool if steps is None else SteppedPool
        for axis, members, block in zip(self.axes, self.members, self.blocks, strict=True):
            at_nodes = []
            for each, values in zip(variates, weights.reshape(replicates, states, -1), strict=True):
                common, own = each[:, 0] / _REACH, each[:, self.scaled :] @ axis
                grid = columns.T @ tables.spread(values, common, own, len(rows), len(columns))
                at_nodes.append((rows.T @ grid.reshape(len(rows), -1)).reshape(len(nodes), tests, 4))
            own_columns = runs.ranges(starts[members], starts[members + 1])[0]
            found[:, own_columns] = kind(block).shares(nodes[None], np.hstack(at_nodes)[None])[0]
        return found.reshape(replicates, tests, -1)

    @cached_property
    def members(self) -> list[Ints]:
        """For each factor, the places of its names in the pool."""
        index = self.book.obligors.index[self.names].astype(np.int16)
        return np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index)[self.factors])[:-1])

    @cached_property
    def blocks(self) -> list[Block]:
        """For each factor, its names given the scale's variate and the factor's own."""
        obligors, found = self.book.obligors, []
        for factor, length, members in zip(self.factors, self.lengths, self.members, strict=True):
            own = {"directions": length[None], "means": obligors.means[[factor]]}
            alone = replace(obligors.take(self.names[members]), index=np.zeros(len(members), int), **own)
            found.append(_block(alone, self.book.latent))
        return found

    @cached_property
    def _bins(self) -> tuple[Ints, Floats, Floats, Floats] | None:
        """`binned` and each factor's correlation, if names only default and share their factor's."""
        names, chosen = self.book.obligors, self.names
        if names.steps or names.at_most.shape[1] > 1 or names.losses[:, 1].any():
            return None
        correlation = np.zeros(len(names.directions))
        correlation[names.index] = names.correlation
        if not np.array_equal(correlation[names.index], names.correlation):
            return None
        moments = names.lgds[chosen].moments if names.lgds else names.losses[:, 0][chosen][None]
        barriers = self.book.barriers[:, 0][chosen]
        return *binned(barriers, names.index[chosen], names.exposure[chosen], moments), correlation

    def _sums_at(self, nodes: Floats) -> Iterator[Floats]:
        """Each factor's part in `sums`, at values of its own variate."""
        if self._bins is None:
            yield from (Pool(block).sums(nodes) for block in self.blocks)
            return
        latent, (factors, barriers, coefficients, correlation) = self.book.latent, self._bins
        scale = latent.scale(nodes[:, 0]) if self.scaled else np.ones(len(nodes))
        for factor, length in zip(self.factors, self.lengths, strict=True):
            own, rho = factors == factor, correlation[factor]
            shift = math.sqrt(rho) * latent.factor(self.book.obligors.means[factor] + length * nodes[:, -1])
            chance = latent.noise_cdf((barriers[own, None] * scale + shift) / math.sqrt(1 - rho))
            square = chance * chance
            powers = chance, square, square * chance, square * square
            yield np.sum([a @ b for a, b in zip(coefficients[own].T, powers, strict=True)], axis=0)

    def _nodes(self) -> Floats:
        points = np.meshgrid(*(_REACH * chebpts1(count) for count in self.shape), indexing="ij")
        return np.column_stack([each.ravel() for each in points[not self.scaled :]])

    def _tabulated(self) -> Floats | None:
        """The sums at the nodes, factors × 5 × `shape`. Where they are too few, `shape` grows instead."""
        nodes = self._nodes()
        values = np.array(list(self._sums_at(nodes))).reshape(-1, 5, *self.shape)
        density = np.exp(-(nodes**2).sum(axis=1) / 2)
        rows, columns = map(tables.to_coefficients, self.shape)
        terms = np.abs(rows @ values[:, 0] @ columns.T).sum(axis=0)
        room = _TOLERANCE * np.abs(values[:, 0]).sum(axis=0).ravel() @ density / density.sum() + 1e-18
        rough = [self.scaled and terms[-2:].max() > room, terms[:, -2:].max() > room]
        if not any(rough):
            return values
        grown = [
            count + 2 * (count // 4) * bool(grows) for count, grows in zip(self.shape, rough, strict=True)
        ]
        self.shape = grown[0], grown[1]
        return None
