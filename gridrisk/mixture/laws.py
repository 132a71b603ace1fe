"""The laws of names' losses given the state of the economy.

A law covers n states and G groups of alike names at once. A loss here is a share of the name's own exposure.
Laws are cheap to make: they compute when asked, so that a simulation never needs an n × G table.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from gridrisk.mixture.lgds import RandomLgds
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.gaussian import normal_cdf, normal_cdf_on_line

#: The points of the lattices on which `Components` hold any law, and a random LGD.
_LAW_POINTS, _LGD_POINTS = 24, 128


class Components(NamedTuple):
    """Each group's law as a mixture of T laws in all that do not depend on the state, and of no loss."""

    #: Group g has the components from starts[g] up to starts[g + 1].
    starts: Ints
    #: n × T. Those of a loss that is interpolated between components may be negative.
    chances: Floats
    #: Each component's possible losses, and their probabilities, T × Q.
    losses: Floats
    masses: Floats

    @classmethod
    def of_atoms(cls, losses: Floats, chances: Floats) -> "Components":
        """From G × M losses and their n × G × M chances."""
        lose = losses != 0
        starts = np.r_[0, np.cumsum(lose.sum(axis=1))]
        return cls(starts, chances[:, lose], losses[lose][:, None], np.ones((starts[-1], 1)))


def _on_lattice(stop_loss: Floats, step: Floats) -> Floats:
    """The masses at 1, 2, … steps of the law that has these stop-loss values at 0, 1, … steps."""
    return np.diff(stop_loss, 2, append=0.0) / np.where(step > 0, step, 1.0)[:, None]


def lgd_lattices(lgds: RandomLgds) -> tuple[Floats, Floats]:
    """The `losses` and `masses` of components for these LGDs."""
    step = lgds.span / _LGD_POINTS
    points = lgds.floor[:, None] + step[:, None] * np.arange(_LGD_POINTS + 1)
    masses = _on_lattice(lgds.stop_loss(points), step)
    return points, np.column_stack([1 - masses.sum(axis=1), masses])


class NameLaw(ABC):
    """What every method needs of a name's loss l. A continuous law may have atoms too, but no gains."""

    @abstractmethod
    def take(self, states: Ints) -> Self:
        """The law at some of its states."""

    @abstractmethod
    def probability(self) -> Floats:
        """P(l ≠ 0), n × G."""

    @abstractmethod
    def cumulants(self) -> Floats:
        """The first four cumulants of l, 4 × n × G."""

    @abstractmethod
    def stop_loss(self, points: Floats) -> Floats:
        """E[(l − x)⁺] at each group's points x ≥ 0, from G × X to n × G × X. Tails keep their digits."""

    @abstractmethod
    def bounds(self, tail: float) -> tuple[Floats, Floats]:
        """Losses that l falls below and above with probability at most `tail`; each broadcasts to n × G.

        With `tail` 0 they are the ends of its range. The tighter they are, the finer lattices can be.
        """

    @abstractmethod
    def sample(self, rng: np.random.Generator) -> Floats:
        """One draw of l for each state and group, n × G."""

    def total_cumulants(self, counts: Floats, exposure: Floats) -> Floats:
        """The cumulants of the loss of all names together, 4 × n."""
        return np.einsum(
            "knj,kj->kn", self.cumulants(), exposure * (exposure / counts) ** np.arange(4)[:, None]
        )

    def components(self) -> Components:
        """The law on a lattice up to each group's largest loss, which must not depend on the state."""
        step = (
            np.atleast_2d(self.bounds(0.0)[1]).max(axis=0)
            / _LAW_POINTS
            * np.ones(self.probability().shape[1])
        )
        points = step[:, None] * np.arange(_LAW_POINTS + 1)
        return Components.of_atoms(points[:, 1:], _on_lattice(self.stop_loss(points), step))

    def shifts(self) -> Floats | None:
        """Where losses move with the state, what is added to the `components`: n × T, none above 0."""
        return None

    def core(self) -> tuple[Floats, Floats, Floats] | None:
        """The probability, mean and variance (each n × G) of a part of the law much narrower than the whole.

        The loss of a firm that does not jump is such a part. States are spaced closely enough to resolve it.
        """
        return None


@runtime_checkable
class GivenLoss(Protocol):
    """A `NameLaw` that can do this is simulated for the names with a loss alone, and with a tilt."""

    def sample_given_loss(self, states: Ints, groups: Ints, rng: np.random.Generator) -> Floats:
        """One draw of l given l > 0 for each pair of a state and a group."""


@dataclass(eq=False)
class Barriers:
    """Default probabilities `noise_cdf(scale·offsets + factors @ loadings.T)`, computed on demand."""

    offsets: Floats  #: G
    loadings: Floats  #: G × F
    factors: Floats  #: n × F
    scale: Floats | None = None  #: n; None is 1
    noise_cdf: Callable[[Floats], Floats] = normal_cdf

    def take(self, states: Ints) -> Self:
        """The same at some of the states."""
        return replace(
            self, factors=self.factors[states], scale=None if self.scale is None else self.scale[states]
        )

    def of_groups(self, groups: Ints) -> Self:
        """The same for some of the groups."""
        return replace(self, offsets=self.offsets[groups], loadings=self.loadings[groups])

    def evaluate(self) -> Floats:
        """The n × G table."""
        if (
            self.offsets.size == self.loadings.size == 1
            and self.scale is None
            and self.noise_cdf is normal_cdf
        ):
            return normal_cdf_on_line(self.offsets.item(), self.loadings.item(), self.factors)
        one_factor = self.factors.shape[1] == 1
        shift = self.factors * self.loadings.T if one_factor else self.factors @ self.loadings.T
        shift += self.offsets if self.scale is None else self.scale[:, None] * self.offsets
        return self.noise_cdf(shift)


class Outcomes(NameLaw):
    """A loss that takes one of M `values` (G × M, negative for gains) with `probabilities` (n × G × M)."""

    def __init__(self, values: Floats, probabilities: Floats) -> None:
        self.values = values
        self.probabilities = probabilities

    def take(self, states: Ints) -> Self:
        return type(self)(self.values, self.probabilities[states])

    def probability(self) -> Floats:
        return np.einsum("ngm,gm->ng", self.probabilities, self.values != 0)

    def cumulants(self) -> Floats:
        return algebra.of_tables(np.ascontiguousarray(self.values), np.ascontiguousarray(self.probabilities))

    def stop_loss(self, points: Floats) -> Floats:
        excess = np.maximum(self.values[:, :, None] - points[:, None, :], 0.0)
        return np.einsum("ngm,gmx->ngx", self.probabilities, excess)

    def bounds(self, tail: float) -> tuple[Floats, Floats]:
        return self.values.min(axis=1), self.values.max(axis=1)

    def components(self) -> Components:
        return Components.of_atoms(self.values, self.probabilities)

    def sample(self, rng: np.random.Generator) -> Floats:
        below = (
            np.cumsum(self.probabilities[..., :-1], axis=2)
            <= rng.random(self.probabilities.shape[:2])[..., None]
        )
        return self.values[np.arange(len(self.values)), below.sum(axis=2)]


class Defaults(NameLaw):
    """A loss of `lgd` (a number, or G) with probability `chance` (n × G, or `Barriers`), else none."""

    def __init__(self, chance: Floats | Barriers, lgd: Any = 1.0) -> None:
        self.chance = chance
        self._table: Floats | None = None
        self.lgd: Floats = np.asarray(lgd, float)
        if not self.lgd.ndim:
            self.lgd = np.full(
                chance.offsets.shape if isinstance(chance, Barriers) else np.shape(chance)[1:2], lgd, float
            )

    @property
    def default_probability(self) -> Floats:
        """n × G."""
        if self._table is None:
            chance = self.chance
            self._table = (
                chance.evaluate() if isinstance(chance, Barriers) else np.ascontiguousarray(chance, float)
            )
        return self._table

    def take(self, states: Ints) -> Self:
        if isinstance(self.chance, Barriers) and self._table is None:
            return type(self)(self.chance.take(states), self.lgd)
        return type(self)(self.default_probability[states], self.lgd)

    def probability(self) -> Floats:
        return self.default_probability if self.lgd.all() else self.default_probability * (self.lgd != 0)

    def cumulants(self) -> Floats:
        p = self.default_probability
        spread = p * (1 - p)
        found, power = np.empty((4, *p.shape)), np.ones(1)
        for row, unit in zip(
            found, (p, spread, spread * (1 - 2 * p), spread * (1 - 6 * spread)), strict=True
        ):
            np.multiply(unit, power := power * self.lgd, out=row)
        return found

    def total_cumulants(self, counts: Floats, exposure: Floats) -> Floats:
        return algebra.of_bernoulli_sums(self.default_probability, self.lgd, counts, exposure)

    def stop_loss(self, points: Floats) -> Floats:
        return self.default_probability[:, :, None] * np.maximum(self.lgd[:, None] - points, 0.0)

    def bounds(self, tail: float) -> tuple[Floats, Floats]:
        return np.zeros(len(self.lgd)), self.lgd

    def components(self) -> Components:
        groups = len(self.lgd)
        return Components(
            np.arange(groups + 1), self.default_probability, self.lgd[:, None], np.ones((groups, 1))
        )

    def sample(self, rng: np.random.Generator) -> Floats:
        return self.lgd * (rng.random(self.default_probability.shape) < self.default_probability)


class BetaDefaults(NameLaw):
    """`defaults` with random LGDs, whose means are its `lgd`."""

    def __init__(self, defaults: Defaults, lgds: RandomLgds) -> None:
        self.defaults, self.lgds = defaults, lgds
        self.varies = lgds.span > 0

    def take(self, states: Ints) -> Self:
        return type(self)(self.defaults.take(states), self.lgds)

    def probability(self) -> Floats:
        return self.defaults.probability()

    def cumulants(self) -> Floats:
        return algebra.from_moments(self.defaults.default_probability * self.lgds.moments[:, None, :])

    def total_cumulants(self, counts: Floats, exposure: Floats) -> Floats:
        return algebra.of_default_sums(self.defaults.default_probability, self.lgds.moments, counts, exposure)

    def stop_loss(self, points: Floats) -> Floats:
        return self.defaults.default_probability[:, :, None] * self.lgds.stop_loss(points)

    def bounds(self, tail: float) -> tuple[Floats, Floats]:
        return np.zeros(len(self.varies)), self.lgds.floor + self.lgds.span

    def components(self) -> Components:
        points, masses = lgd_lattices(self.lgds)
        return self.defaults.components()._replace(losses=points, masses=masses)

    def sample(self, rng: np.random.Generator) -> Floats:
        losses = self.defaults.sample(rng)
        states, groups = np.nonzero(losses)
        losses[states, groups] = self.lgds.sample(groups, rng)
        return losses
