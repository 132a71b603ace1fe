"""The `saddlepoint` method. States in which too few names make the tail for it are convolved instead."""

import numpy as np

from gridrisk.methods.approximate import Approximation, widened
from gridrisk.methods.base import Method
from gridrisk.methods.integration.convolution import Convolution
from gridrisk.methods.integration.law_sums import LawSums
from gridrisk.methods.integration.quadrature import Mixed, Resolution, Rule
from gridrisk.methods.integration.support import Support, no_loss_chance, outcome_table
from gridrisk.mixture.blocks import Block
from gridrisk.mixture.laws import NameLaw
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics import lattices, saddlepoints
from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.probits import ProbitMixture
from gridrisk.risk.curve import LossCurve

# Bounds on skewness and excess kurtosis given the state, beyond which the approximation is not even tried.
_MOST_SKEWED = 0.5
# Past this many groups, the full generating function costs more than convolution.
_MOST_GROUPS = 64
_SEVERITY_POINTS = 256


class Saddlepoint(Method):
    """VaR and shortfall within 2%, or one default, at levels from 0.99; far closer on large books."""

    name = "saddlepoint"


class SaddlepointEngine(Approximation):
    """Tilts each state's law, and convolves the states that are too lumpy for that."""

    methods = ("saddlepoint",)

    def mix(self, block: Block, rule: Rule, resolution: Resolution) -> Mixed:
        support = Support.of(block, block.given(rule.variates[:1]))
        conditional = rule.cumulants(block)
        cumulants = algebra.of_mixtures(conditional, rule.weights)
        lumpy, mixture = _tilt(block, rule, conditional, support)
        convolution = Convolution(block, support, resolution, len(rule.weights))
        convolution.run(lumpy)
        if support.step:
            return Mixed(_on_lattice(convolution, mixture), cumulants)
        curves, coarse = _continuous(convolution.sums, convolution.coarse_check(lumpy), mixture)
        return Mixed(curves, cumulants, coarse, support.order)


def _worth_tilting(
    block: Block, rule: Rule, cumulants: Floats, support: Support
) -> tuple[np.ndarray, np.ndarray]:
    """Which states are near enough to a bell curve, and in which all names are small beside its width."""
    mean, variance, third, fourth = cumulants
    deviation = np.sqrt(variance)
    fit = (deviation > 1e-12 * np.abs(mean) + 1e-60) & (np.abs(third) <= _MOST_SKEWED * deviation**3)
    fit &= np.abs(fourth) <= _MOST_SKEWED * variance**2
    # Sums of alike losses bunch at multiples of their size. Only a count's own steps are corrected for.
    bearable = 0.03 * (np.abs(mean) + 2 * deviation)
    if support.discrete:
        fit &= (support.largest <= bearable) | (support.largest < 1.5 * support.step)
    else:
        # A continuous loss is judged by its mean size, given that there is one.
        for states in block.batches(np.flatnonzero(fit & (support.largest > bearable))):
            expected = block.given(rule.variates[states]).probability() @ support.counts
            fit[states] = np.abs(mean[states]) <= bearable[states] * expected
    fine_grained = support.largest <= deviation / 2
    return fit & (fine_grained | (len(support.counts) <= _MOST_GROUPS)), fine_grained


def _tilt(block: Block, rule: Rule, cumulants: Floats, support: Support) -> tuple[Rule, ProbitMixture | None]:
    """The states that are too lumpy, and the mixture of the others' approximations."""
    mean, variance = cumulants[:2]
    fit, fine_grained = _worth_tilting(block, rule, cumulants, support)
    states, added, weights = widened(rule, np.flatnonzero(fit))
    tilts = saddlepoints.TILTS / np.sqrt(variance[states] + added)[:, None]
    generating = saddlepoints.quartic(cumulants[:, states], tilts)
    # Four cumulants will not do for large names, nor where their quartic stops being convex.
    bent = generating[2].min(axis=1, initial=np.inf) < 0.2 * variance[states]
    for rows in block.batches(np.flatnonzero(~fine_grained[states] | bent)):
        table = _table(block.given(rule.variates[states[rows]]), support)
        generating[:, rows] = saddlepoints.of_tables(*table, support.counts, tilts[rows])
    # The blur is one more independent normal term.
    generating += added[:, None] * np.stack([tilts**2 / 2, tilts, np.ones_like(tilts)])
    variates, trusted = saddlepoints.probits(generating, tilts, support.step)
    fit[states[~trusted]] = False
    lumpy, kept = rule.take(np.flatnonzero(~fit)), fit[states]
    if not kept.any():
        return lumpy, None
    states = states[kept]
    x, z = saddlepoints.completed(mean[states, None] + generating[1, kept], variates[kept])
    # Where few losses are expected, no exceedance may pass the probability of any loss at all.
    ceilings = np.ones(len(x))
    for rows in block.batches(np.flatnonzero((mean[states] < 45 * support.largest) & (support.low >= 0))):
        ceilings[rows] -= no_loss_chance(block.given(rule.variates[states[rows]]), support.counts)[0]
    return lumpy, ProbitMixture.of_rows(x, z, np.ascontiguousarray(weights[:, kept]), ceilings)


def _table(law: NameLaw, support: Support) -> tuple[Floats, Floats]:
    """Names' losses as shares of the book, and their chances. A continuous law is put on a fine lattice."""
    if table := outcome_table(law):
        return table[0] * support.each[:, None], table[1]
    groups = len(support.counts)
    spacing = np.maximum(np.reshape(law.bounds(1e-14)[1], (-1, groups)).max(axis=0), 1e-100) / (
        _SEVERITY_POINTS - 3
    )
    points = spacing[:, None] * np.arange(_SEVERITY_POINTS)
    excess = np.ascontiguousarray(law.stop_loss(points[:, :-1]))
    unmatched = np.full(excess.shape[:2], np.nan)
    masses = lattices.from_stop_loss(excess, spacing, unmatched, np.zeros(groups, np.int64), _SEVERITY_POINTS)
    return points * support.each[:, None], np.maximum(masses, 0.0)


def _continuous(
    fine: LawSums, coarse: LawSums, mixture: ProbitMixture | None
) -> tuple[list[LossCurve], LossCurve]:
    """The convolved states joined with the approximated ones: every row, and row 1 on coarse lattices."""
    if mixture is None:
        return fine.curves(), coarse.curves()[0]
    assert mixture.ceilings is not None
    no_loss, some_loss = mixture.weights @ (1 - mixture.ceilings), mixture.weights @ mixture.ceilings
    knots, logarithms = _tabulated(mixture)

    def curves(sums: LawSums, rows: slice) -> list[LossCurve]:
        def exceedance(points: Floats) -> Floats:
            beyond = _interpolated(points, knots, logarithms[rows])
            # What the approximation puts below the least possible loss stays just above it.
            beyond[:, 0] = some_loss[rows]
            return beyond

        sums.add_atoms(np.zeros(1), no_loss[rows, None])
        return sums.curves(knots, exceedance)

    return curves(fine, slice(None)), curves(coarse, slice(1, 2))[0]


def _on_lattice(convolution: Convolution, mixture: ProbitMixture | None) -> list[LossCurve]:
    step, low = convolution.support.step, convolution.support.low
    masses = convolution.sums.lattice_masses(step)
    if mixture is not None:
        between = low + step * (np.arange(masses.shape[1] - 1) + 0.5)
        few = len(between) <= 1000
        beyond = mixture.exceedance(between) if few else _interpolated(between, *_tabulated(mixture))
        if low == 0 and mixture.ceilings is not None:
            beyond[:, 0] = mixture.weights @ mixture.ceilings
        masses -= np.diff(beyond, axis=1, prepend=mixture.weights.sum(axis=1, keepdims=True), append=0.0)
    return LossCurve.each_on_lattice(masses, step, low)


def _tabulated(mixture: ProbitMixture) -> tuple[Floats, Floats]:
    """Knots, and each row's log exceedance there. Many points are cheaper to read from these."""
    knots = mixture.knots(2e-4)
    return knots, np.log(np.maximum(mixture.exceedance(knots), 1e-300))


def _interpolated(points: Floats, knots: Floats, logarithms: Floats) -> Floats:
    return np.exp([np.interp(points, knots, row) for row in logarithms])
