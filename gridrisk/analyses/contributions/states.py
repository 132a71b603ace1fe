"""The states of the economy over which contributions are summed: a quadrature rule, or a simulation's."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridrisk.analyses.contributions.groups import Groups
from gridrisk.errors import UnsupportedError
from gridrisk.methods.auto import Auto
from gridrisk.methods.base import Method
from gridrisk.methods.exact import Exact
from gridrisk.methods.fourier.engine import Fourier, successor
from gridrisk.methods.integration.quadrature import MOST_NESTED, Resolution, nested_rules, state_rule
from gridrisk.methods.monte_carlo import MonteCarlo
from gridrisk.mixture.blocks import Mixture
from gridrisk.models.base import MixtureModel
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.risk import sampled
from gridrisk.risk.request import Request

# Simulated states fall into as many independent replicates as keep replicates × groups within this.
_REPLICATES, _MOST_SUMS = (16, 8, 4), 2**16
# A state in which the names are convolved tells more than this many drawn scenarios do.
_SCENARIOS_A_STATE = 50
_FEWEST_STATES, _SOBOL_STATES = 1000, 8192
# States × groups for sums that need no convolution, and up to which states are added to those that do.
_CHEAP_WORK, _MOST_WORK = 5e7, 2e6
_CONTINUOUS_COST = 20
_ALONE = np.ones(1)


@dataclass(frozen=True, eq=False)
class Part:
    """Some copies of one block in a batch: a row of variates for each of its states, or each inner weight."""

    block: int
    variates: Floats
    #: The weights of the block's own variates, where those are integrated out. The batch then has one state.
    inner: Floats
    copies: range

    @property
    def nested(self) -> bool:
        """Whether the rows are values of the block's own variates."""
        return len(self.inner) > 1


@dataclass(frozen=True, eq=False)
class StateBatch:
    """Weighted states, given which the parts are independent. Weights count in proportion only."""

    weights: Floats
    parts: tuple[Part, ...]
    replicate: int = 0

    def take(self, states: Ints) -> Self:
        """Some of the states, at least one."""
        if len(self.weights) == 1:
            return self
        parts = tuple(replace(part, variates=part.variates[states]) for part in self.parts)
        return replace(self, weights=self.weights[states], parts=parts)

    def pieces(self, most: int) -> Iterator[Self]:
        """The same states, at most `most` at a time."""
        for start in range(0, len(self.weights), most):
            yield self.take(np.arange(start, min(start + most, len(self.weights))))


def solver_for(model: MixtureModel, method: Method) -> Exact | MonteCarlo:
    """The method that will run. Approximations give no joint law of a name and the book."""
    chosen = method.choose(model) if isinstance(method, Auto) else method
    if isinstance(chosen, Fourier):
        chosen = successor(model) or chosen
    if not isinstance(chosen, Exact | MonteCarlo):
        raise UnsupportedError(
            f"method={chosen.name} does not look at single names. Use method=auto or exact or monte_carlo."
        )
    chosen.check(model)
    return chosen


class States:
    """The states at which a method looks at a mixture. With more `effort` there are more of them."""

    def __init__(self, groups: Groups, method: Exact | MonteCarlo, request: Request, effort: float) -> None:
        self.mixture = mixture = groups.mixture
        # Another seed than the solve's makes the errors of the two independent.
        self.request = replace(request, seed=request.seed ^ 1)
        self._groups = sum(len(block.counts) * block.copies for block in mixture.blocks)
        #: The simulation that draws the states; None where they are integrated, or there is but one.
        self._simulation = method if isinstance(method, MonteCarlo) and mixture.most_variates else None
        #: The states at which the names are convolved.
        self.few: list[StateBatch]
        affordable = _MOST_WORK / self._groups / (1 if groups.outcomes else _CONTINUOUS_COST)
        if self._simulation:
            least = max(self._simulation.scenarios // _SCENARIOS_A_STATE, _FEWEST_STATES)
            self._count = int(max(least, min(least * effort, affordable)))
            self.few = list(self._simulated(self._simulation, self._count))
        else:
            if mixture.most_variates > MOST_NESTED:
                effort = min(effort, max(affordable / _SOBOL_STATES, 4.0))
            depth = 1e-8 * min(1 - max(request.levels), 1e-3)
            self.few = list(_integrated(_without_lumps(groups), Resolution(depth, 1.2 * effort**0.5)))
        self.replicates = 1 + max(batch.replicate for batch in self.few)

    def many(self) -> Iterator[StateBatch]:
        """States for sums that cost little a state. A simulation has more of them than of `few`."""
        batches: Iterator[StateBatch] = iter(self.few)
        if method := self._simulation:
            affordable = min(method.scenarios, int(_CHEAP_WORK / self._groups))
            batches = self._simulated(method, affordable) if affordable > self._count else batches
        for batch in batches:
            yield from batch.pieces(max(2**17 // self._groups, 4))

    def _simulated(self, method: MonteCarlo, count: int) -> Iterator[StateBatch]:
        seen, replicates = (
            0,
            next((r for r in _REPLICATES if r * self._groups <= _MOST_SUMS), _REPLICATES[-1]),
        )
        for drawn in method.replace(scenarios=count).weighted_states(self.mixture, self.request):
            size, parts = len(drawn.weights), []
            for index, block in enumerate(self.mixture.blocks):
                variates = drawn.of_block(index).reshape(size, block.copies, self.mixture.shared + block.own)
                parts += [Part(index, variates[:, c], _ALONE, range(c, c + 1)) for c in range(block.copies)]
            whole = StateBatch(drawn.weights, tuple(parts))
            owners = (seen + np.arange(size)) % sampled.REPLICATES % replicates
            for replicate in np.unique(owners).tolist():
                yield replace(whole.take(np.flatnonzero(owners == replicate)), replicate=replicate)
            seen += size


def _without_lumps(groups: Groups) -> Mixture:
    """With the largest tenth of the names split up: given their fate, the loss is that narrow."""
    usual = np.quantile(groups.each, 0.9, weights=groups.counts * (groups.each > 0), method="inverted_cdf")
    return groups.holding(groups.exposure, np.maximum(groups.counts, groups.exposure / usual))


def _integrated(mixture: Mixture, resolution: Resolution) -> Iterator[StateBatch]:
    if mixture.is_one_block:
        rule = state_rule(mixture.blocks[0], mixture.shared, resolution)
        replicates = rule.weights[1:] if rule.convergence == "random" else rule.weights[:1]
        for replicate, weights in enumerate(replicates):
            used = weights != 0
            yield StateBatch(weights[used], (Part(0, rule.variates[used], _ALONE, range(1)),), replicate)
        return
    outer, inner = nested_rules(mixture, resolution)
    for weight, rules in zip(outer.weights[0], inner, strict=True):
        parts = (
            Part(index, each.rule.variates, each.rule.weights[0], range(each.block.copies))
            for index, each in enumerate(rules)
        )
        yield StateBatch(np.array([weight]), tuple(parts))
