"""The law of a whole book: each block's law given the shared variates, and their sum mixed over those."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from gridrisk.methods.integration.convolution import Convolution
from gridrisk.methods.integration.enumeration import add_outcomes
from gridrisk.methods.integration.quadrature import (
    Convergence,
    Mixed,
    Mixer,
    Resolution,
    Rule,
    nested_rules,
    slowest,
    state_rule,
)
from gridrisk.methods.integration.support import Support
from gridrisk.mixture.blocks import Block, Mixture
from gridrisk.mixture.laws import NameLaw
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics import lattices, survival
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.risk.curve import LossCurve

_MOST_LATTICE_POINTS = 2**17


def mix(mixture: Mixture, mixer: Mixer, resolution: Resolution) -> tuple[Mixed, Convergence]:
    """The law of the whole book, and how the rule that gave it converges."""
    if mixture.is_one_block:
        rule = state_rule(mixture.blocks[0], mixture.shared, resolution)
        return mixer(mixture.blocks[0], rule, resolution), rule.convergence
    outer, inner = nested_rules(mixture, resolution)
    found = [[mixer(*each) for each in state] for state in inner]
    convergence = slowest(outer.convergence, *(each.rule.convergence for state in inner for each in state))
    copies = np.array([float(block.copies) for block in mixture.blocks])
    of_blocks = np.array([[each.cumulants for each in state] for state in found]).transpose(3, 2, 0, 1)
    cumulants = [algebra.of_mixtures(of_blocks[row] @ copies, outer.weights[[row]]) for row in (0, 1)]
    curves, coarse = _sum_of_blocks(found, of_blocks, copies, outer, resolution)
    return Mixed(curves, np.hstack(cumulants), coarse), convergence


def cumulants_alone(block: Block, rule: Rule, resolution: Resolution) -> Mixed:
    """A mixer that gives no curves, at a small part of the cost of any other."""
    return Mixed([], algebra.of_mixtures(rule.cumulants(block), rule.weights))


def _sum_of_blocks(
    found: list[list[Mixed]], cumulants: Floats, copies: Floats, outer: Rule, resolution: Resolution
) -> tuple[list[LossCurve], LossCurve | None]:
    """`found` has each block's law at each outer state. Their `cumulants` are rows × 4 × states × blocks."""
    if not found[0][0].curves:
        return [], None
    if all(each.outcomes for each in found[0]):
        return _sum_of_outcomes(found, copies, outer.weights), None
    first = [each.curves[0] for each in found[0]]
    span = copies @ [curve.loss[-1] - curve.loss[0] for curve in first]
    if step := common_step([curve.step for curve in first], span):
        return _sum_on_lattice(found, copies, outer.weights, step, span), None

    def total(row: int, coarse: bool = False) -> LossCurve:
        states = np.flatnonzero(outer.weights[row])
        curves = [[(coarse and each.coarse) or each.curves[row] for each in found[state]] for state in states]
        rule = outer.take(states, slice(row, row + 1))
        lattice = replace(resolution, lattice=resolution.lattice / 2) if coarse else resolution
        return _sum_as_names(_BlockLaws(curves, cumulants[row][:, states]), copies, rule, lattice)

    return [total(0), total(1)], total(1, coarse=True)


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


def _sum_as_names(law: "_BlockLaws", copies: Floats, rule: Rule, resolution: Resolution) -> LossCurve:
    low, high = law.bounds(0)
    largest = float(np.maximum(high, -low).max())
    least = float(np.minimum(low.min(axis=0), 0) @ copies)
    most = float(np.maximum(high.max(axis=0), 0) @ copies)
    # Sums of blocks that each lie on a lattice of their own are clusters of atoms.
    clustered = any(curve.step for curve in law.curves[0])
    support = Support(
        counts=copies,
        each=np.ones(len(copies)),
        low=least,
        high=most,
        largest=largest,
        tops=high.max(axis=0),
        discrete=False,
        step=0.0,
        clustered=clustered,
        smooth_names=False,
    )
    convolution = Convolution(Block(copies, copies, lambda _: law), support, resolution, 1)
    convolution.add(law, rule)
    return convolution.sums.curves()[0]


class _BlockLaws(NameLaw):
    """Whole blocks' losses given the shared variates, seen as those of names."""

    def __init__(self, curves: list[list[LossCurve]], cumulants: Floats) -> None:
        self.curves, self._cumulants = curves, cumulants

    def take(self, states: Ints) -> Self:
        return type(self)([self.curves[state] for state in states], self._cumulants[:, states])

    def probability(self) -> Floats:
        # All but the mass at 0, which is the fall from a hair below it.
        return self._each(lambda curve: 1 - (curve.exceeds(-1e-6 * curve.step - 1e-300) - curve.exceeds(0)))

    def cumulants(self) -> Floats:
        return self._cumulants

    def stop_loss(self, points: Floats) -> Floats:
        def of_block(curve: LossCurve, at: Floats) -> Floats:
            return survival.stop_losses(curve.loss, curve.exceedance, curve.step, at)

        return np.array([list(map(of_block, state, points)) for state in self.curves])

    def bounds(self, tail: float) -> tuple[Floats, Floats]:
        return self._each(lambda curve: curve.loss[0]), self._each(lambda curve: curve.quantile(1 - tail))

    def sample(self, rng: np.random.Generator) -> Floats:
        return self._each(lambda curve: curve.quantile(rng.random()))

    def _each(self, read: Callable[[LossCurve], float]) -> Floats:
        return np.array([[read(curve) for curve in state] for state in self.curves])
