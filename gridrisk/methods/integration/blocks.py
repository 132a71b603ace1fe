"""Books of several independent blocks, such as branches: each block's law, and then their sum."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from gridrisk.methods.integration.convolution import Convolution
from gridrisk.methods.integration.quadrature import (
    Convergence,
    Fineness,
    Rule,
    shared_rule,
    slowest,
    state_rule,
)
from gridrisk.methods.integration.support import Support
from gridrisk.models.laws import NameLaw
from gridrisk.models.mixture import Block, Mixture
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics import lattices, survival
from gridrisk.numerics.compiled import Floats, Ints
from gridrisk.risk.curve import LossCurve

_MOST_LATTICE_POINTS = 2**17


class Mixed(NamedTuple):
    """The law of a loss under each row of a rule's weights."""

    curves: list[LossCurve]
    #: 4 × rows.
    cumulants: Floats
    #: Row 1 again on lattices of twice the step, where lattices approximate.
    coarse: LossCurve | None = None
    #: Doubling the lattices' step changes a measure by at least this many times its error.
    order: int = 1
    #: Every possible loss and its probability under each row, where they were listed one by one.
    outcomes: tuple[Floats, Floats] | None = None


#: What a method does: the law of one block's loss, mixed over a rule's states.
Mixer = Callable[[Block, Rule, Fineness], Mixed]


def is_one_block(mixture: Mixture) -> bool:
    """Whether one rule covers all of a mixture's scores."""
    return len(mixture.blocks) == 1 and mixture.blocks[0].copies == 1


def mix(mixture: Mixture, mixer: Mixer, fineness: Fineness) -> tuple[Mixed, Convergence]:
    """The law of the whole book, and how the rule that gave it converges."""
    if is_one_block(mixture):
        rule = state_rule(mixture.blocks[0], mixture.shared, fineness)
        return mixer(mixture.blocks[0], rule, fineness), rule.convergence
    outer, inner = _nested_rules(mixture, fineness)
    found = [[mixer(*each) for each in state] for state in inner]
    convergence = slowest(outer.convergence, *(rule.convergence for state in inner for _, rule, _ in state))
    copies = np.array([float(block.copies) for block in mixture.blocks])
    moments = np.array([[each.cumulants for each in state] for state in found]).transpose(3, 2, 0, 1)
    cumulants = _total_cumulants(moments, copies, outer)
    if all(each.outcomes for each in found[0]):
        return Mixed(_sum_of_outcomes(found, copies, outer.weights), cumulants), convergence
    first = [each.curves[0] for each in found[0]]
    span = copies @ [curve.loss[-1] - curve.loss[0] for curve in first]
    if step := common_step([curve.step for curve in first], span):
        return Mixed(_sum_on_lattice(found, copies, outer.weights, step, span), cumulants), convergence

    def total(row: int, coarse: bool = False) -> LossCurve:
        states = np.flatnonzero(outer.weights[row])
        curves = [[(coarse and each.coarse) or each.curves[row] for each in found[state]] for state in states]
        rule = outer.take(states, slice(row, row + 1))
        lattice = replace(fineness, lattice=fineness.lattice / (1 + coarse))
        return _sum(_BlockLaws(curves, moments[row][:, states]), copies, rule, lattice)

    return Mixed([total(0), total(1)], cumulants, total(1, coarse=True)), convergence


def mix_cumulants(mixture: Mixture, fineness: Fineness) -> Floats:
    """The cumulants that `mix` gives, at a small part of its cost."""

    def of_block(block: Block, rule: Rule) -> Floats:
        return algebra.of_mixtures(rule.cumulants(block), rule.weights)

    if is_one_block(mixture):
        return of_block(mixture.blocks[0], state_rule(mixture.blocks[0], mixture.shared, fineness))
    outer, inner = _nested_rules(mixture, fineness)
    moments = np.array([[of_block(block, rule) for block, rule, _ in state] for state in inner])
    copies = np.array([float(block.copies) for block in mixture.blocks])
    return _total_cumulants(moments.transpose(3, 2, 0, 1), copies, outer)


def _nested_rules(
    mixture: Mixture, fineness: Fineness
) -> tuple[Rule, list[list[tuple[Block, Rule, Fineness]]]]:
    """The rule over the shared scores, and at each of its states every block with its own rule."""
    outer, inner = shared_rule(mixture, fineness), []
    for scores, weight in zip(outer.scores, outer.weights[0], strict=True):
        fine = replace(fineness, depth=min(fineness.depth / max(weight, 1e-300), 1e-6))
        inner.append(
            [(block, state_rule(block, mixture.shared, fine, scores), fine) for block in mixture.blocks]
        )
    return outer, inner


def _total_cumulants(moments: Floats, copies: Floats, outer: Rule) -> Floats:
    """From the blocks' cumulants, rows × 4 × states × blocks."""
    return np.hstack([algebra.of_mixtures(moments[row] @ copies, outer.weights[[row]]) for row in (0, 1)])


def _sum_of_outcomes(found: list[list[Mixed]], copies: Floats, weights: Floats) -> list[LossCurve]:
    total = np.zeros((2, 1))
    for state, weight in zip(found, weights.T, strict=True):
        losses, masses = np.zeros(1), weight[:, None]
        for block in np.repeat(np.arange(len(copies)), copies.astype(int)):
            outcomes = state[block].outcomes
            assert outcomes is not None
            losses, masses = add_outcomes(losses, masses, *outcomes)
        total = total + masses
    return [LossCurve.from_atoms(losses, row) for row in total]


def add_outcomes(
    losses: Floats, masses: Floats, others: Floats, other_masses: Floats
) -> tuple[Floats, Floats]:
    """All outcomes of the sum of two independent losses, whose masses have a row for each of several laws."""
    joint = masses[:, :, None] * other_masses[:, None, :]
    return np.add.outer(losses, others).ravel(), joint.reshape(len(joint), -1)


def common_step(steps: list[float], span: float) -> float:
    """The step of a lattice of bearable size over a span that holds all the blocks' lattices; else 0."""
    return lattices.common_step(np.array(steps), span / _MOST_LATTICE_POINTS) if all(steps) else 0.0


def _sum_on_lattice(
    found: list[list[Mixed]], copies: Floats, weights: Floats, step: float, span: float
) -> list[LossCurve]:
    from scipy import fft

    count = round(span / step) + 1
    size = fft.next_fast_len(count, real=True)
    total = np.zeros((2, size // 2 + 1), complex)
    for row, state in zip(*np.nonzero(weights), strict=True):
        product = weights[row, state]
        for each, times in zip(found[state], copies, strict=True):
            curve, masses = each.curves[row], np.zeros(size)
            masses[:: round(curve.step / step)][: len(curve.loss)] = curve.masses()
            product = product * fft.rfft(masses) ** int(times)
        total[row] += product
    masses = np.ascontiguousarray(fft.irfft(total, size)[:, :count])
    return LossCurve.each_on_lattice(masses, step, copies @ [each.curves[0].loss[0] for each in found[0]])


def _sum(law: "_BlockLaws", copies: Floats, rule: Rule, fineness: Fineness) -> LossCurve:
    low, high = law.bounds(0)
    largest = float(np.maximum(high, -low).max())
    least, most = (
        float(np.minimum(low.min(axis=0), 0) @ copies),
        float(np.maximum(high.max(axis=0), 0) @ copies),
    )
    # Sums of blocks that each lie on a lattice of their own are clusters of atoms.
    clustered = any(curve.step for curve in law.curves[0])
    ones, tops = np.ones(len(copies)), high.max(axis=0)
    support = Support(copies, ones, least, most, largest, tops, False, 0.0, clustered, smooth_names=False)
    convolution = Convolution(Block(copies, copies, lambda _: law), support, fineness, 1)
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
