"""Books of several independent blocks, such as branches: each block's law, and then their sum."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from gridrisk.methods.convolution import Convolution, Support
from gridrisk.methods.quadrature import Fineness, Rule, shared_rule, state_rule
from gridrisk.models.laws import NameLaw
from gridrisk.models.mixture import Block, Mixture
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics import survival
from gridrisk.numerics.compiled import Floats, Ints
from gridrisk.risk.curve import LossCurve


class Mixed(NamedTuple):
    """The law of a loss under each row of a rule's weights."""

    curves: list[LossCurve]
    #: 4 × rows.
    cumulants: Floats
    #: Row 1 again on lattices of twice the step, where lattices approximate.
    coarse: LossCurve | None = None


#: What a method does: the law of one block's loss, mixed over a rule's states.
Mixer = Callable[[Block, Rule, Fineness], Mixed]


def is_one_block(mixture: Mixture) -> bool:
    """Whether one rule covers all of a mixture's scores."""
    return len(mixture.blocks) == 1 and mixture.blocks[0].copies == 1


def mix(mixture: Mixture, mixer: Mixer, fineness: Fineness) -> tuple[Mixed, str]:
    """The law of the whole book, and how the rule that gave it converges."""
    if is_one_block(mixture):
        rule = state_rule(mixture.blocks[0], mixture.shared, fineness)
        return mixer(mixture.blocks[0], rule, fineness), rule.convergence
    outer = shared_rule(mixture, fineness)
    convergence, found = outer.convergence, []
    for scores, weight in zip(outer.scores, outer.weights[0], strict=True):
        inner = replace(fineness, depth=min(fineness.depth / max(weight, 1e-300), 1e-6))
        rules = [state_rule(block, mixture.shared, inner, scores) for block in mixture.blocks]
        found.append([mixer(block, rule, inner) for block, rule in zip(mixture.blocks, rules, strict=True)])
        if any(rule.convergence != "geometric" for rule in rules):
            convergence = "algebraic"
    copies = np.array([float(block.copies) for block in mixture.blocks])
    moments = np.array([[each.cumulants for each in state] for state in found]).transpose(3, 2, 0, 1)

    def total(row: int, pick: Callable[[Mixed], LossCurve], lattice: float) -> LossCurve:
        states = np.flatnonzero(outer.weights[row])
        law = _BlockLaws([[pick(each) for each in found[state]] for state in states], moments[row][:, states])
        return _sum(law, copies, outer.take(states, slice(row, row + 1)), replace(fineness, lattice=lattice))

    curves = [total(row, lambda each, row=row: each.curves[row], fineness.lattice) for row in (0, 1)]  # type: ignore[misc]
    coarse = total(1, lambda each: each.coarse or each.curves[1], fineness.lattice / 2)
    rows = [algebra.of_mixtures(moments[row] @ copies, outer.weights[row : row + 1]) for row in (0, 1)]
    return Mixed(curves, np.hstack(rows), coarse), convergence


def _sum(law: "_BlockLaws", copies: Floats, rule: Rule, fineness: Fineness) -> LossCurve:
    low, high = law.bounds(0)
    largest = float(np.maximum(high, -low).max())
    least, most = (
        float(np.minimum(low.min(axis=0), 0) @ copies),
        float(np.maximum(high.max(axis=0), 0) @ copies),
    )
    support = Support(copies, np.ones(len(copies)), least, most, largest, discrete=False, step=0.0)
    convolution = Convolution(Block(copies, copies, lambda _: law), support, fineness, 1, exact_moments=False)
    convolution.add(law, rule)
    return convolution.tally.curves()[0]


class _BlockLaws(NameLaw):
    """Whole blocks' losses given the shared scores, seen as those of names."""

    def __init__(self, curves: list[list[LossCurve]], cumulants: Floats) -> None:
        self.curves, self._cumulants = curves, cumulants

    def take(self, states: Ints) -> Self:
        return type(self)([self.curves[state] for state in states], self._cumulants[:, states])

    def probability(self) -> Floats:
        return self._each(lambda curve: 1 - (curve.exceeds(-1e-6 * curve.step - 1e-300) - curve.exceeds(0)))

    def cumulants(self) -> Floats:
        return self._cumulants

    def stop_loss(self, points: Floats) -> Floats:
        return np.array(
            [
                [
                    survival.stop_losses(c.loss, c.exceedance, c.step, at)
                    for c, at in zip(state, points, strict=True)
                ]
                for state in self.curves
            ]
        )

    def bounds(self, tail: float) -> tuple[Floats, Floats]:
        return self._each(lambda curve: curve.loss[0]), self._each(lambda curve: curve.quantile(1 - tail))

    def sample(self, rng: np.random.Generator) -> Floats:
        return self._each(lambda curve: curve.quantile(rng.random()))

    def _each(self, read: Callable[[LossCurve], float]) -> Floats:
        return np.array([[read(curve) for curve in state] for state in self.curves])
