"""A book's borrowers along a path, as the methods see them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gridrisk.mixture.blocks import Block
from gridrisk.mixture.divisible import DivisibleBook, Pool, SteppedPool
from gridrisk.mixture.ladders import ladders
from gridrisk.mixture.laws import BetaDefaults, Defaults, NameLaw
from gridrisk.mixture.steps import Steps
from gridrisk.models.multi_period.nodes import Condensed
from gridrisk.models.multi_period.overtaking import Overtaking
from gridrisk.models.multi_period.survival import Kinds, distinct
from gridrisk.numerics import runs
from gridrisk.numerics.arrays import Floats, Ints

#: The values of the last variate at which a pool's sums are held to those of its borrowers' own laws.
_ANCHORS = np.linspace(-4, 7, 23)


@dataclass(frozen=True, eq=False)
class PathNames:
    """Groups of alike borrowers. Called with variates, it gives their law."""

    #: See `Guarded`.
    is_sound = True

    counts: Floats
    #: Shares of the book.
    exposure: Floats
    #: Their `pd` is that over all paths.
    steps: Steps
    kinds: Kinds
    #: Each step's kind.
    kind: Ints
    #: ξ in terms of the variates, periods × variates.
    axes: Floats
    #: Whether the law is `Ladders` even where each of these names has a single step.
    in_steps: bool = False

    def __call__(self, variates: Floats) -> NameLaw:
        steps, chances = self.steps, self.kinds.chances(self.axes @ variates.T, self.kind)
        if self.in_steps or len(steps) < len(self.kind):
            return Overtaking(steps, chances) if self.overtaking.any() else ladders(steps, chances)
        defaults = Defaults(chances, steps.rung_losses)
        return defaults if steps.lgd_std is None else BetaDefaults(defaults, steps.rung_lgds)

    def take(self, names: Ints) -> Self:
        """Some of the groups, with only the kinds that they need."""
        used, kind = np.unique(self.kind[self.steps.of_names(names)[0]], return_inverse=True)
        own = {key: getattr(self, key)[names] for key in ("counts", "exposure", "steps")}
        return replace(self, **own, kinds=self.kinds.take(used), kind=kind)

    def merged(self) -> tuple[Self, Ints]:
        """Identical names as one group, in an order that does not depend on theirs, and each one's group."""
        traits = replace(self.steps, pd=self.kind.astype(float)).fingerprints
        first, group = distinct(self.kind[self.steps.starts[1:] - 1], self.exposure, *traits)
        groups, sizes = self.take(first), np.bincount(group)
        return replace(groups, counts=groups.counts * sizes, exposure=groups.exposure * sizes), group

    def block(self) -> Block:
        """All the groups."""
        return Block(self.counts, self.exposure, self)

    @cached_property
    def overtaking(self) -> NDArray[np.bool_]:
        """For each group, whether a step may be riskier than the next on some path."""
        kinds, owner = self.kinds, self.steps.owner
        curve, life = kinds.curve[self.kind], kinds.life[self.kind]
        family, barrier = kinds.family[curve], kinds.barrier[curve]
        in_order = (family[:-1] == family[1:]) & (barrier[:-1] <= barrier[1:]) & (life[:-1] <= life[1:])
        return np.bincount(owner[1:], ~in_order & (owner[:-1] == owner[1:]), len(self.steps)) > 0


class PathBook(DivisibleBook):
    """Single names, whose pool costs the same for any number of them."""

    def __init__(self, names: PathNames) -> None:
        self.names = names if names.axes.size else replace(names, axes=np.zeros((len(names.axes), 1)))
        self.size, self.variates = len(names.counts), self.names.axes.shape[1]
        self.steps = names.steps.starts if names.in_steps else None

    def block(self, names: Ints) -> Block:
        return self.names.take(names).block()

    def pool(self, names: Ints) -> Pool:
        return (_SteppedPathPool if self.names.in_steps else _PathPool)(self.names.take(names))

    def causes(self) -> Floats:
        """Every period's factor raises every loss, so the only way into the tail is the last variate's."""
        return np.eye(self.variates)[:-3:-1]

    def expected_losses(self) -> Floats:
        steps = self.names.steps
        losses = self.names.exposure[steps.owner] * steps.pd * steps.exposure * steps.lgd
        return losses if self.names.in_steps else runs.sums(losses, steps.starts)


class _PathPool(Pool):
    """A name's cumulants are polynomials in its probability of default, so sums need those of few kinds.

    Each step of a borrower adds what its rung's polynomials have over those of the next. That gives the mean
    exactly, and overstates the variance by some percent. So the higher sums are corrected by multiples of the
    variance, which make them exact along the last variate.
    """

    def __init__(self, names: PathNames) -> None:
        super().__init__(names.block())
        self.names, self.condensed = names, Condensed(names.kinds)
        self.polynomials = _polynomials(names.steps, names.exposure)
        by_kind = [np.bincount(names.kind, row, len(names.kinds)) for row in self.polynomials]
        weights = self.condensed.weights(np.array(by_kind, float))
        #: Powers of the probability × sums × nodes.
        self.weights = np.zeros((4, 5, weights.shape[1]))
        self.weights[_POWERS, _SUMS] = weights
        self.corrections = None
        if len(names.steps) < len(names.kind):
            anchors = np.outer(_ANCHORS, np.eye(names.axes.shape[1])[-1])
            rough, exact = self.sums(anchors), super().sums(anchors)
            self.corrections = (exact - rough)[1:] / np.maximum(rough[1], exact[1]).clip(1e-300)

    def sums(self, variates: Floats) -> Floats:
        found = np.zeros((5, len(variates)))
        for states, chances in self.condensed.nodes.batches(self.names.axes @ variates.T):
            power = chances.copy()
            for weights in self.weights:
                found[:, states] += weights @ power
                power *= chances
        if self.corrections is not None:
            found[1:] += self._corrections_at(variates) * found[1]
        return found

    def shares(self, variates: Floats, weights: Floats) -> Floats:
        names, nodes, terms = self.names, self.condensed.nodes, _SUMS < 4
        if self.corrections is not None:
            weights = weights.copy()
            weights[..., 1] += np.einsum(
                "crn,rntc->rnt", self._corrections_at(variates)[:3], weights[..., 1:]
            )
        found = np.empty((len(weights), weights.shape[2], len(names.counts)))
        for out, own, factors in zip(found, variates, weights, strict=True):
            sums = np.zeros((4, *factors.shape[1:], len(nodes)))
            for states, chances in nodes.batches(names.axes @ own.T):
                powers = np.cumprod(np.broadcast_to(chances, (4, *chances.shape)), axis=0)
                sums += np.einsum("ntc,pkn->ptck", factors[states], powers, optimize=True)
            for place, each in enumerate(sums.transpose(1, 0, 2, 3)):
                by_step = self.condensed.interpolated(each[_POWERS[terms], _SUMS[terms]])[:, names.kind]
                out[place] = runs.sums((by_step * self.polynomials[terms]).sum(axis=0), names.steps.starts)
        return found

    def _corrections_at(self, variates: Floats) -> Floats:
        assert self.corrections is not None
        return np.array([np.interp(variates[..., -1], _ANCHORS, row) for row in self.corrections])


class _SteppedPathPool(SteppedPool, _PathPool):
    """The quick sums, with a share for each step."""


#: For each row of `_polynomials`, which of a pool's sums it belongs to, and the probability's power less 1.
_SUMS, _POWERS = np.array([[0, 1, 1, 2, 2, 2, 3, 3, 3, 3, 4, 4], [0, 0, 1, 0, 1, 2, 0, 1, 2, 3, 0, 1]])


def _polynomials(steps: Steps, exposure: Floats) -> Floats:
    """Each step's coefficients in the sums of a pool."""
    if steps.lgd_std is None:
        moments: Floats = np.cumprod(np.tile(steps.rung_losses, (4, 1)), 0, float)
    else:
        moments = steps.rung_lgds.moments
    m1, m2, m3, m4 = moments * np.cumprod(np.tile(exposure[steps.owner], (4, 1)), axis=0)
    square = m1 * m1
    rungs = np.array([
        m1,
        *(m2, -square),
        *(m3, -3 * m1 * m2, 2 * square * m1),
        *(m4, -4 * m1 * m3 - 3 * m2 * m2, 12 * square * m2, -6 * square * square),
        *(m1 > 0, (m1 > 0) / 2),
    ])  # fmt: skip
    inner = np.flatnonzero(np.diff(steps.owner) == 0)
    rungs[:, inner] -= rungs[:, inner + 1]
    return rungs
