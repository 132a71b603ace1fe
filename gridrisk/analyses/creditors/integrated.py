"""Creditors' covariances and joint law by quadrature over the state."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gridrisk.analyses.creditors.copulas import JointGrid
from gridrisk.analyses.creditors.estimates import Expectations
from gridrisk.methods.exact import Exact, convolve
from gridrisk.methods.integration.quadrature import (
    MOST_NESTED,
    Resolution,
    Rule,
    extended,
    shared_rule,
    state_rule,
)
from gridrisk.mixture.blocks import Mixture
from gridrisk.mixture.claims import Claims
from gridrisk.numerics import survival, trapezoid
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.request import Request

_REACH = 10.0
_TOLERANCE = 1e-6
#: The most states × groups at which conditional moments are found, and conditional laws.
_MOST_MOMENTS, _MOST_LAWS = 2e6, 1e5
_STATES_AT_ONCE = 32


def integrated_moments(claims: Claims) -> Expectations | None:
    """The second moments of (1, L1, L2, …) about their means; None if there are too many variates."""
    mixture = claims.mixture
    if mixture.most_variates > MOST_NESTED:
        return None
    steps, rough = 30, _moments(claims, 15)
    while True:
        found = _moments(claims, steps)
        scale = np.sqrt(np.diag(found))
        work = sum(len(b.counts) * (2 * steps) ** (mixture.shared + b.own) for b in mixture.blocks)
        settled = np.all(np.abs(found - rough) <= _TOLERANCE * np.outer(scale, scale))
        if settled or work > _MOST_MOMENTS or steps > 1e5:
            return Expectations(found, rough[None])
        steps, rough = 2 * steps, found


def _trapezoid(variates: int, steps: int) -> tuple[Floats, Floats]:
    nodes, weights = trapezoid.product_rule(np.linspace(-_REACH, _REACH, steps + 1), variates)
    kept = weights > np.exp(-0.5 * _REACH**2)
    return nodes[kept], weights[kept] / weights[kept].sum()


def _moments(claims: Claims, steps: int) -> Floats:
    """By total covariance: of names given all variates, of blocks given the shared ones, and of those."""
    shared, outer = _trapezoid(claims.mixture.shared, steps)
    count = len(claims.layers)
    means, found = np.zeros((len(outer), count)), np.zeros((count + 1, count + 1))
    for index, block in enumerate(claims.mixture.blocks):
        own, inner = _trapezoid(block.own, steps)
        variates = np.hstack([np.repeat(shared, len(own), axis=0), np.tile(own, (len(shared), 1))])
        weights, given = np.outer(outer, inner).ravel(), np.empty((len(variates), count))
        for rows in block.batches(np.arange(len(variates))):
            given[rows], within = _given_state(claims, index, variates[rows], weights[rows])
            found[1:, 1:] += block.copies * within
        by_shared = given.reshape(len(outer), len(inner), count)
        averaged = inner @ by_shared
        gaps = (by_shared - averaged[:, None]).reshape(-1, count)
        found[1:, 1:] += block.copies * _covariances(gaps, weights)
        means += block.copies * averaged
    found[1:, 1:] += _covariances(means - outer @ means, outer)
    found[0, 0] = 1.0
    return found


def _covariances(gaps: Floats, weights: Floats) -> Floats:
    return (gaps.T * weights) @ gaps


def _given_state(claims: Claims, index: int, variates: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """In one copy of a block: the creditors' means in each state, and their covariances over all states."""
    counts, (layers, held) = claims.mixture.blocks[index].counts, claims.by_layer(index)
    laws = [given(variates).cumulants() for given in layers]
    within = np.zeros((len(claims.layers),) * 2)
    for upper, law in enumerate(laws):
        within += (held[upper].T * (weights @ law[1] / counts)) @ held[upper]
        for lower in range(upper):
            # Wherever a layer has any loss, the layers below it are lost in full.
            across = (held[upper].T * (weights @ (law[0] * (1 - laws[lower][0])) / counts)) @ held[lower]
            within += across + across.T
    return np.sum([law[0] @ each for law, each in zip(laws, held, strict=True)], axis=0), within


def integrated_table(claims: Claims, grid: JointGrid) -> Expectations | None:
    """P(L1 > x, L2 > y) on the grid, where the two losses are independent given a few shared variates."""
    mixture = claims.mixture
    together = mixture.is_one_block and not mixture.blocks[0].own
    # The losses are not independent if one name, or one block with variates of its own, owes both creditors.
    owed = [shares if together else shares.sum(axis=0, keepdims=True) for shares in claims.shares]
    if any(each.all(axis=1).any() for each in owed) or mixture.most_variates >= MOST_NESTED:
        return None
    if together and np.isinf(mixture.blocks[0].counts).any():
        return None  # Given the state such a loss is certain, and no rule resolves the step in its law.
    resolution = Resolution(1e-4 * max(grid.tails.min(), 1e-6), density=0.7)
    first = mixture.blocks[0]
    rule = state_rule(first, mixture.shared, resolution) if together else shared_rule(mixture, resolution)
    groups = sum(len(block.counts) for block in mixture.blocks)
    if rule.convergence != "geometric" or len(rule.variates) * groups > _MOST_LAWS:
        return None

    def table(weights: Floats, lattice: float) -> Floats:
        used = np.abs(weights) > 1e-2 * resolution.depth
        exceedances = []
        for creditor, points in enumerate(grid.points):
            book, settings = claims.of_creditor(creditor), Resolution(1e-4, lattice=lattice)
            curves = _curves(book, rule.variates[used], together, settings)
            exceedances.append(np.array([_exceedances(curve, points) for curve in curves]))
        return (exceedances[0].T * weights[used]) @ exceedances[1] / weights[used].sum()

    return Expectations(table(rule.weights[0], 1.0), table(rule.weights[1], 0.5)[None])


def _exceedances(curve: LossCurve, points: Floats) -> Floats:
    return survival.tail_measures(
        curve.loss, curve.exceedance, curve.step, np.empty(0), points, np.empty((0, 2))
    )[1:]


def _curves(book: Mixture, states: Floats, together: bool, resolution: Resolution) -> list[LossCurve]:
    """A creditor's law at each value of the shared variates."""
    if not together:
        return [Exact().solve_mixture(_pinned(book, variates), Request()).curve for variates in states]
    curves = []
    for variates in np.array_split(states, -(-len(states) // _STATES_AT_ONCE)):
        # Row 1 is taken for a check, and so there must be one.
        weights = np.eye(len(variates)) if len(variates) > 1 else np.ones((2, 1))
        curves += convolve(book.blocks[0], Rule(variates, weights), resolution).curves[: len(variates)]
    return curves


def _pinned(mixture: Mixture, shared: Floats) -> Mixture:
    """The mixture given one value of its shared variates."""

    def pin(function: Callable[[Floats], Any]) -> Callable[[Floats], Any]:
        return lambda own: function(extended(shared, own))

    blocks = (
        replace(block, given=pin(block.given), breaks=pin(block.breaks) if block.breaks else None)
        for block in mixture.blocks
    )
    return Mixture(tuple(blocks), 0)
