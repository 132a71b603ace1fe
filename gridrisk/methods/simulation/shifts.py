"""The importance-sampling shifts for the requested levels, learnt from a few short pilot runs.

The first run tries every way into the tail. Each round then fits a component to the scenarios beyond each
level's VaR (the cross-entropy method), and shares the scenarios out among these components and the ways.
"""

import math

import numpy as np
from scipy.special import ndtri

from gridrisk.methods.simulation.book import BookSampler
from gridrisk.methods.simulation.pilots import Pilots
from gridrisk.methods.simulation.states import ScenarioLaws
from gridrisk.methods.simulation.ways import find_ways
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.risk.request import Request
from gridrisk.risk.sampled import REPLICATES

# The share of scenarios that come from the true law.
_TRUE_SHARE = 0.5
_PILOT_TRUE_SHARE = 0.3
_LOWEST_LEVEL = 0.9
_FEWEST_ELITE = 40
_MOST_ROUNDS = 6
_PILOT_VARIATES = 2**14
_SCENARIOS_A_WAY = 16
# A tilt costs time, so it must raise the log likelihood of the tail's scenarios by this much.
_LEAST_GAIN = 0.15
# So does a component. Beside those of the levels, it must lower the variance so many times faster than they.
_PRICE = 2.0
_SHARING_STEPS = 10
# This much of the shifted scenarios is dealt out evenly, in case the pilots underrate a way.
_EVEN_SHARE = 0.1


def fit_shifts(book: BookSampler, request: Request, slots: int) -> tuple[Pilots, ScenarioLaws, Floats]:
    """The pilots, the components fitted to them, and the shares of the ways and of those components."""
    levels = _spanning(request.levels)
    pilots = Pilots(book, find_ways(book, levels[-1]), request.seed)
    # The pilots' variates are all kept, so they are shorter where a scenario has very many.
    slots = min(slots, max(_PILOT_VARIATES // (len(book.layout.copies) or 1), 4))
    count, fitted = len(pilots.of_ways), pilots.ways.components.take(slice(0))
    shares = _with_true_law(np.ones(count - 1), _PILOT_TRUE_SHARE / 2)
    pilots.run(fitted, shares, max(slots // 2, math.ceil(count * _SCENARIOS_A_WAY / REPLICATES)))
    shifted = shares[1:]
    if np.ptp(pilots.losses) > 0:
        fitted, shifted, _ = _fit(pilots, levels)
        for _ in range(_MOST_ROUNDS):
            pilots.run(fitted, _with_true_law(shifted, _PILOT_TRUE_SHARE), slots)
            fitted, shifted, settled = _fit(pilots, levels)
            if settled:
                break
    return pilots, fitted, _with_true_law(shifted, _TRUE_SHARE)


def _spanning(levels: tuple[float, ...]) -> list[float]:
    """At most three levels, rising, that between them serve all."""
    low, high = max(min(levels), _LOWEST_LEVEL), max(*levels, _LOWEST_LEVEL)
    count = min(1 + round((ndtri(high) - ndtri(low)) / 0.8), 3)
    return (1 - np.geomspace(1 - high, 1 - low, count))[::-1].tolist()


def _with_true_law(shifted: Floats, share: float) -> Floats:
    return np.append(share, shifted * ((1 - share) / shifted.sum())) if len(shifted) else np.ones(1)


def _fit(pilots: Pilots, levels: list[float]) -> tuple[ScenarioLaws, Floats, bool]:
    """The components, the shares of all but the true law, and whether enough scenarios reach the levels."""
    weights = pilots.weights
    order = np.argsort(-pilots.losses, kind="stable")
    payoffs = [_tail_payoff(pilots.losses, weights, order, level) for level in levels]
    fitted = ScenarioLaws.join(*(_fit_one(pilots, weights * payoff) for payoff in payoffs))
    # The moments count too: a loss that is too rare for any level may still make the kurtosis.
    gaps = ((pilots.losses - (weights * pilots.losses).sum()) / np.ptp(pilots.losses)) ** 2
    fourth = gaps**2 / max((weights * gaps**2).sum(), 1e-150)
    needs = weights * (sum(payoff**2 for payoff in payoffs) + 0.25 * fourth**2)
    # One more component is fitted to the scenarios that all others would draw too seldom.
    count = len(pilots.of_ways)
    shares = np.append(np.full(count - 1, 0.3 / count), np.full(len(levels), 1 / len(levels)))
    missed = needs / pilots.density(fitted, _with_true_law(shares, _TRUE_SHARE))
    fitted, shares = fitted.join(_fit_one(pilots, missed)), np.append(shares, 0.3 / count)
    spare = np.ones(len(shares), bool)
    spare[count - 1 : -1] = False
    densities = np.vstack([pilots.of_ways[1:], pilots.of_fitted(fitted)])
    reached = weights[order[:_FEWEST_ELITE]].sum() <= 1 - levels[-1]
    reached |= pilots.losses[order[0]] == pilots.losses[order[min(_FEWEST_ELITE, len(order) - 1)]]
    settled = reached and all(((weights * each) ** 2).sum() < 2 / _FEWEST_ELITE for each in payoffs)
    return fitted, _share_out(densities, needs, shares, spare), settled


def _share_out(densities: Floats, needs: Floats, shares: Floats, spare: np.ndarray) -> Floats:
    """The shares that minimise Σ needs / density, the second moment of the estimates, from a first guess.

    The problem is convex. A share grows by the root of its gradient, which is exact for ways that lie apart.
    Spare components pay a price, so those that add nothing wither and are dropped.
    """
    prices, odds = np.where(spare, _PRICE, 1.0), _TRUE_SHARE / (1 - _TRUE_SHARE)
    shares = shares / shares.sum()
    for _ in range(_SHARING_STEPS):
        density = odds + np.einsum("k,kn->n", shares, densities)
        growth = np.sqrt(np.einsum("kn,n->k", densities, needs / density**2) / prices) + 1e-150
        growth /= (shares * growth).sum()
        shares = shares * growth
    kept = ~spare | (growth > 0.8) | (shares > 0.02)
    # A fitted component flatters itself on the scenarios that made it, so the others get their price back.
    return kept * (shares * prices + _EVEN_SHARE / np.count_nonzero(kept))


def _tail_payoff(losses: Floats, weights: Floats, order: Ints, level: float) -> Floats:
    """What a scenario adds to the probability and to the excess beyond the level, scaled to a mean of 1.

    Where the pilots fall short of the level, the highest few losses stand in.
    """
    place = max(int(np.searchsorted(np.cumsum(weights[order]), 1 - level)), _FEWEST_ELITE)
    edge = min(losses[order[min(place, len(order) - 1)]], losses[losses < losses[order[0]]].max())
    excess = np.maximum(losses - edge, 0.0) / (losses[order[0]] - edge)
    beyond = excess > 0
    return (beyond / weights[beyond].sum() + excess / (weights * excess).sum()) / 2


def _fit_one(pilots: Pilots, weights: Floats) -> ScenarioLaws:
    """The component under which the weighted scenarios are likeliest.

    Means and deviations are drawn back toward the true law by their noise. No deviation is below 1, so that
    weights keep falling beyond the level.
    """
    # No few scenarios may decide the fit, unless all others are of no account.
    weights = np.minimum(weights, max(np.partition(weights, -8)[-8], weights.max() / 10))
    weights = weights / weights.sum()
    copies = pilots.book.layout.copies
    mean, square = np.einsum("kn,n->k", pilots.moments, weights).reshape(2, len(copies)) / copies
    noise = (weights**2).sum() / copies
    spread = np.sqrt(np.clip(square - mean**2 - 3 * np.sqrt(noise), 1.0, 9.0))
    mean *= np.maximum(1 - 2 * math.log(len(copies) or 1) * noise / (mean**2 + 1e-12), 0.0)
    gains = np.einsum("kn,n->k", pilots.log_ratios, weights)
    # Where every name defaults the gain only levels off, and the first tilt that gets there will do.
    rung = np.argmax(gains > gains.max() - 0.01) if gains.max() > _LEAST_GAIN else 0
    return ScenarioLaws.of(mean[None], spread, rungs=rung)
