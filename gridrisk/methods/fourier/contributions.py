"""Every name's Euler contributions, from one more pass over a solve's states.

A contribution is E[l·g(L)] for a name's loss l and a test function g: the indicator of the tail for the
shortfall, and a spike at the VaR for that.
"""

from typing import Any, cast

import numpy as np

from gridrisk.errors import NumericalError
from gridrisk.methods.fourier.partition import Partition
from gridrisk.methods.fourier.solving import Solution
from gridrisk.methods.fourier.states import REPLICATES
from gridrisk.methods.fourier.sums import Sums
from gridrisk.methods.fourier.windows import LossWindow, WindowPlan
from gridrisk.mixture.ladders import Ladders
from gridrisk.mixture.rung_shapes import rung_shapes
from gridrisk.numerics import pooled_spectra, runs
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.risk.request import Request

#: Contributions take half of a solve's states, but not fewer than this for each replicate.
_LEAST_STATES = 2048
#: A pooled name's size, as a share of the distance over which the book's law changes; and how many names
#: may leave the pool to keep to that.
_POOLING, _MORE_GIANTS = 0.2, 200


def euler_contributions(solution: Solution, request: Request) -> dict[str, Any]:
    """What `Engine.contributions` gives."""
    curve = solution.loss.curve
    at_risk = np.array([curve.quantile(level) for level in request.levels])
    shortfalls = np.array([curve.shortfall(level) for level in request.levels])
    try:
        windows = _finer_plan(solution.sums, float((shortfalls - at_risk).min()))
        return _allocated(solution, request, windows, at_risk, shortfalls)
    except NumericalError:
        # Less of a pool needs more frequencies, which may be too many.
        return _allocated(solution, request, solution.sums.windows, at_risk, shortfalls)


def _allocated(
    solution: Solution, request: Request, windows: WindowPlan, at_risk: Floats, shortfalls: Floats
) -> dict[str, Any]:
    loss, sums = solution.loss, solution.sums
    census, partition, levels = sums.census, windows.partition, len(at_risk)
    book, count = census.book, min(sums.count, max(_LEAST_STATES, sums.count // 2))
    of_states, size = (_of_states, book.size) if book.steps is None else (_of_steps, book.steps[-1])
    found = np.empty((REPLICATES, 2 + 2 * levels, size))
    states, weights = [], []
    for replicate in range(REPLICATES):
        variates, ratios = sums.directions.states(sums.seed, replicate, 0, count)
        pooled, found[replicate][:, book.columns(partition.large)] = of_states(
            windows, variates, ratios, at_risk, loss.expected_loss
        )
        states.append(variates)
        weights.append(pooled)
    if partition.pool:
        found[:, :, book.columns(partition.small)] = partition.pool.shares(
            np.array(states), np.array(weights)
        )
    if (known := book.expected_losses()) is not None:
        found[:, 0] = known
    tail, spike = found[:, 2 : 2 + levels], found[:, 2 + levels :]
    # A tail that misses its total has too many or too few outcomes at the VaR, so those make up for it.
    gap = (count * (1 - np.array(request.levels)) * shortfalls)[:, None] - tail.sum(axis=-1, keepdims=True)
    of_one_sign = spike.sum(axis=-1, keepdims=True) > np.abs(spike).sum(axis=-1, keepdims=True) / 2
    tail += _adding_up(spike, gap * of_one_sign)
    replicates = {
        "expected_loss": _adding_up(found[:, 0], loss.expected_loss),
        "unexpected_loss": _adding_up(found[:, 1], loss.unexpected_loss),
        "value_at_risk": _adding_up(spike, at_risk[:, None]),
        "expected_shortfall": _adding_up(tail, shortfalls[:, None]),
    }
    means = {name: each.mean(axis=0) for name, each in replicates.items()}
    return {
        "exposure": census.exposure,
        "steps": book.steps,
        **means,
        **{f"{key}_replicates": each for key, each in replicates.items()},
    }


def _finer_plan(sums: Sums, decay: float) -> WindowPlan:
    """Four cumulants serve a name's own part less well than the total, unless a factor spreads the pool.

    `decay` is the distance over which the tail falls off.
    """
    windows, sizes = sums.windows, sums.census.sizes
    variates, weights = sums.directions.states(sums.seed, 0, 0, 256)
    mean, variance = windows.partition.at(variates).pool[:2]
    spread = np.sqrt(np.average(variance + (mean - np.average(mean, weights=weights)) ** 2, weights=weights))
    staying = max(len(windows.partition.small) - _MORE_GIANTS - 1, 0)
    cut = max(_POOLING * min(spread, decay), float(np.partition(sizes, staying)[staying]))
    if cut >= windows.partition.cut / 2:
        return windows
    return WindowPlan(Partition(sums.census, cut), windows.smoothing, windows.depth)


def _adding_up(parts: Floats, total: Floats | float) -> Floats:
    """The noise in a replicate's total cancels in its shares."""
    whole = parts.sum(axis=-1, keepdims=True)
    return parts * (total / np.where(whole != 0, whole, 1.0))


def _of_states(
    windows: WindowPlan, variates: Floats, weights: Floats, at_risk: Floats, mean: float
) -> tuple[Floats, Floats]:
    """For each test function, the weights of a pooled name's cumulants (n × T × 4), and the giants' parts."""
    partition, levels = windows.partition, len(at_risk)
    book, (starts, _, losses, masses) = partition.at(variates), partition.components
    states, chances, laid_out = windows.lay_out(book, weights)
    pooled = _moment_weights(book.whole[0] - mean, weights, levels)
    sizes, of_components = (losses * masses).sum(axis=1), np.zeros((2 + 2 * levels, len(losses)))
    of_components[:2] = pooled[:, :2, 0].T @ chances * sizes
    # A giant's own variance, by component: E[l²] less E[l] times the giant's mean.
    owner = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    membership = (owner[:, None] == np.arange(len(starts) - 1)).astype(float)
    means = chances * sizes @ membership
    of_components[1] += weights @ chances * (losses**2 * masses).sum(axis=1)
    for window, members, count in laid_out:
        inside, above = _levels_at(window, at_risk)
        pooled[members[:, None], above, 0] = weights[members, None]
        of_components[above] += weights[members] @ chances[members] * sizes
        if len(inside):
            tests, rows = _tests(window, at_risk[inside], count), np.r_[2 + inside, 2 + levels + inside]
            pooled[members[:, None], rows], others = pooled_spectra.derivatives(
                states, chances, starts, members, windows.transforms(window, count), window.step, tests
            )
            by_loss = windows.transforms(window, count, by_loss=True)[:count] @ (1, 1j) + sizes
            of_components[rows] += (tests.T @ (others * by_loss)).real
    giants = of_components @ membership
    giants[1] -= weights @ means**2
    return pooled, giants


def _of_steps(
    windows: WindowPlan, variates: Floats, weights: Floats, at_risk: Floats, mean: float
) -> tuple[Floats, Floats]:
    """As `_of_states`, with a part for each of the giants' steps, whose losses may move with the state."""
    partition, levels = windows.partition, len(at_risk)
    book, (starts, _, losses, masses) = partition.at(variates), partition.components
    states, chances, laid_out = windows.lay_out(book, weights)
    law, pooled = cast(Ladders, book.giants), _moment_weights(book.whole[0] - mean, weights, levels)
    exposure, varies = partition.giants.exposure[law.steps.owner], law.steps.lgd_std is not None
    means, covariances = law.step_cumulants(2)
    giants = pooled[:, :, 0].T @ means
    for window, members, count in laid_out:
        inside, above = _levels_at(window, at_risk)
        pooled[members[:, None], above, 0] = weights[members, None]
        giants[above] += weights[members] @ means[members]
        if not len(inside):
            continue
        rows, by_loss = (
            np.r_[2 + inside, 2 + levels + inside],
            np.empty((int(varies), count, len(losses)), complex),
        )
        if varies:
            by_loss[0] = windows.transforms(window, count, by_loss=True)[:count] @ (1, 1j) + (
                losses * masses
            ).sum(axis=1)
        transforms, tests = windows.transforms(window, count), _tests(window, at_risk[inside], count)
        weighed, found = pooled_spectra.derivatives_by_state(
            states, chances, starts, members, transforms, by_loss, window.step, tests
        )
        if varies and chances.shape[1] > len(losses):
            found[1] += found[0] * chances[members, len(losses) :]
        found = runs.sums(found, rung_shapes(law.steps).starts)
        giants[rows] += law.by_step(found[0], found[-1] / exposure, members).sum(axis=1)
        pooled[members[:, None], rows] = weighed
    giants[1] += weights @ covariances * exposure
    return pooled, giants * exposure


def _moment_weights(excess: Floats, weights: Floats, levels: int) -> Floats:
    """The weights of a name's cumulants in its mean and its covariance with the book, and then zeros."""
    found = np.zeros((len(weights), 2 + 2 * levels, 4))
    found[:, 0, 0], found[:, 1, 0], found[:, 1, 1] = weights, weights * excess, weights
    return found


def _levels_at(window: LossWindow, at_risk: Floats) -> tuple[Ints, Ints]:
    """The levels whose VaR is inside a window, and the rows of those whose tail holds all of it."""
    inside = np.abs(at_risk - window.start - window.length / 2) < window.length / 2
    return np.flatnonzero(inside), 2 + np.flatnonzero(at_risk <= window.start)


def _tests(window: LossWindow, losses: Floats, count: int) -> np.ndarray:
    """What a transform is multiplied by for the probability beyond each loss, then for the density there."""
    places, turns = (losses - window.start) / window.length, 1j * np.pi * np.arange(count)[:, None]
    waves = np.exp(-2 * turns * places)
    beyond = np.vstack([1 - places, (waves[1:] - 1) / turns[1:]])
    waves[0] = 0.5
    return np.hstack([beyond, waves * (2 / window.length)])
