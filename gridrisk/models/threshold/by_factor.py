"""A threshold model's book as giants and a pool, whose sums are tabulated over each name's own factor."""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from gridrisk.errors import NumericalError
from gridrisk.mixture.blocks import Block
from gridrisk.mixture.divisible import DivisibleBook, Pool, SteppedPool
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
        self.obligors, self.latent = obligors, latent
        self.size, self.variates = len(obligors.counts), latent.scaled + obligors.directions.shape[1]
        self.steps = None if obligors.steps is None else obligors.steps.starts

    def block(self, names: Ints) -> Block:
        return _block(self.obligors.take(names), self.latent)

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


def _block(names: Obligors, latent: Latent) -> Block:
    given = GroupLaws(
        names, latent.barriers(*names.thresholds), np.sqrt(1 - names.correlation), latent, latent.scaled
    )
    return Block(names.counts, names.exposure, given)


class _GivenScale(StudentLatent):
    """Takes the scale itself for its variate, so that the nodes' scales are found once for all names."""

    def scale(self, variate: Floats) -> Floats:
        return variate


class _TabulatedPool(Pool):
    """Given the state, the names on one factor depend on that factor and the scale alone."""

    def __init__(self, book: ThresholdBook, names: Ints) -> None:
        self.book, self.names = book, names
        obligors, self.latent, self.scaled = book.obligors, book.latent, book.latent.scaled
        latent = _GivenScale(self.latent.dof) if isinstance(self.latent, StudentLatent) else self.latent
        index = obligors.index[names].astype(np.int16)
        order = np.argsort(index, kind="stable")
        factors, starts = np.unique(index[order], return_index=True)
        #: For each factor, the places of its names in the pool, and those names given its standard variate.
        self.members, self.blocks = np.split(order, starts[1:]), []
        lengths = np.linalg.norm(obligors.directions[factors], axis=1, keepdims=True)
        self.axes = obligors.directions[factors] / np.where(lengths > 0, lengths, 1.0) / _REACH
        for factor, length, members in zip(factors, lengths, self.members, strict=True):
            alone = replace(
                obligors.take(names[members]),
                index=np.zeros(len(members), int),
                directions=length[None],
                means=obligors.means[[factor]],
            )
            self.blocks.append(_block(alone, latent))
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
        steps, nodes = self.book.steps, self._nodes()[0]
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

    def _nodes(self) -> tuple[Floats, Floats]:
        """What the blocks are given at the nodes, and the nodes' normal densities."""
        common, own = (each.ravel() for each in np.meshgrid(*map(chebpts1, self.shape), indexing="ij"))
        nodes = [self.latent.scale(_REACH * common), _REACH * own] if self.scaled else [_REACH * own]
        return np.column_stack(nodes), np.exp(-(_REACH**2) * (common**2 + own**2) / 2)

    def _tabulated(self) -> Floats | None:
        """The sums at the nodes, factors × 5 × `shape`. Where they are too few, `shape` grows instead."""
        nodes, density = self._nodes()
        values = np.array([Pool(block).sums(nodes) for block in self.blocks]).reshape(-1, 5, *self.shape)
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
