"""Every name's Euler contributions, from one more pass over a solve's states.

A contribution is E[l·g(L)] for a name's loss l and a test function g: the indicator of the tail for the
shortfall, and a spike at the VaR for that.
"""

from typing import Any

import numpy as np

from gridrisk.methods.fourier.solving import Solution
from gridrisk.methods.fourier.states import REPLICATES
from gridrisk.methods.fourier.sums import Sums
from gridrisk.methods.fourier.windows import Window
from gridrisk.numerics import pooled_spectra
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.request import Request

#: The most states of each replicate. Contributions need not be as accurate as their total.
_MOST_STATES = 2048


def euler_contributions(solution: Solution, request: Request) -> dict[str, Any]:
    """What `Engine.contributions` gives."""
    loss, sums = solution.loss, solution.sums
    division, survey, levels = sums.windows.division, sums.survey, len(request.levels)
    at_risk = np.array([loss.curve.quantile(level) for level in request.levels])
    count = min(sums.count, max(_MOST_STATES, sums.count // 2))
    found = np.empty((REPLICATES, 2 + 2 * levels, survey.book.size))
    states, weights = [], []
    for replicate in range(REPLICATES):
        variates, ratios = sums.directions.states(sums.seed, replicate, 0, count)
        pooled, found[replicate][:, division.large] = _of_states(
            sums, variates, ratios, at_risk, loss.expected_loss
        )
        states.append(variates)
        weights.append(pooled)
    if division.pool:
        found[:, :, division.small] = division.pool.shares(np.array(states), np.array(weights))
    if (known := survey.book.expected_losses()) is not None:
        found[:, 0] = known
    tail, spike = found[:, 2 : 2 + levels], found[:, 2 + levels :]
    replicates = {
        "expected_loss": _adding_up(found[:, 0], loss.expected_loss),
        "unexpected_loss": _adding_up(found[:, 1], loss.unexpected_loss),
        "value_at_risk": _adding_up(spike, at_risk[:, None]),
        "expected_shortfall": _adding_up(
            tail, np.array([[loss.curve.shortfall(each)] for each in request.levels])
        ),
    }
    means = {name: each.mean(axis=0) for name, each in replicates.items()}
    return {
        "exposure": survey.exposure,
        **means,
        **{f"{key}_replicates": each for key, each in replicates.items()},
    }


def _adding_up(parts: Floats, total: Floats | float) -> Floats:
    """The noise in a replicate's total cancels in its shares."""
    whole = parts.sum(axis=-1, keepdims=True)
    return parts * (total / np.where(whole != 0, whole, 1.0))


def _of_states(
    sums: Sums, variates: Floats, weights: Floats, at_risk: Floats, mean: float
) -> tuple[Floats, Floats]:
    """For each test function, the weights of a pooled name's cumulants (n × T × 4), and the giants' parts."""
    windows, levels = sums.windows, len(at_risk)
    division = windows.division
    book, (starts, _, losses, masses) = division.at(variates), division.components
    states, chances, laid_out = windows.lay_out(book, weights)
    pooled = np.zeros((len(weights), 2 + 2 * levels, 4))
    pooled[:, 0, 0], pooled[:, 1, 0], pooled[:, 1, 1] = weights, weights * (book.whole[0] - mean), weights
    sizes, of_components = (losses * masses).sum(axis=1), np.zeros((2 + 2 * levels, len(losses)))
    of_components[:2] = pooled[:, :2, 0].T @ chances * sizes
    # A giant's own variance, by component: E[l²] less E[l] times the giant's mean.
    owner = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    membership = (owner[:, None] == np.arange(len(starts) - 1)).astype(float)
    means = chances * sizes @ membership
    of_components[1] += weights @ chances * (losses**2 * masses).sum(axis=1)
    for window, members, count in laid_out:
        inside = np.flatnonzero(np.abs(at_risk - window.start - window.length / 2) < window.length / 2)
        above = 2 + np.flatnonzero(at_risk <= window.start)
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


def _tests(window: Window, losses: Floats, count: int) -> np.ndarray:
    """What a transform is multiplied by for the probability beyond each loss, then for the density there."""
    places, turns = (losses - window.start) / window.length, 1j * np.pi * np.arange(count)[:, None]
    waves = np.exp(-2 * turns * places)
    beyond = np.vstack([1 - places, (waves[1:] - 1) / turns[1:]])
    waves[0] = 0.5
    return np.hstack([beyond, waves * (2 / window.length)])
