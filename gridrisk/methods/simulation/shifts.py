"""Aiming a simulation at the requested levels, by the cross-entropy method on a few short pilot runs.

Each round fits one component to the scenarios beyond each level's VaR. A tail may be made in several
ways (a bad market, a common jump, one giant name), so more are fitted to the scenarios that those would miss.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gridrisk.methods.simulation.book import BookSampler
from gridrisk.methods.simulation.pilots import Pilots
from gridrisk.methods.simulation.states import Proposal
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.risk.request import Request

#: The share of scenarios that come from the true law.
TRUE_SHARE = 0.5
_LOWEST_AIM = 0.9
_PILOT_TRUE_SHARE = 0.3
_FEWEST_ELITE = 40
_MOST_ROUNDS = 6
_PILOT_VARIATES = 2**14
# So many kinds of variate are each tried alone by the first pilot.
_MOST_AXES = 12
_MOST_ADDED = 4
# An added component must shrink the second moment of the estimates to this share.
_WORTH_ADDING = 0.75
# A tilt costs time, so it must raise the log likelihood of the tail's scenarios by this much.
_LEAST_GAIN = 0.15


class _Component(NamedTuple):
    """The mean and the deviation of each kind of variate, and the tilt of the names."""

    mean: Floats
    spread: Floats
    tilt: float = 0.0


def aim(book: BookSampler, request: Request, slots: int) -> tuple[Proposal, Floats]:
    """The proposal for the request's levels, and the losses that the pilots saw."""
    levels, kinds = _aims(request.levels), book.layout.kinds
    pilots = Pilots(book, request.seed)
    # The pilots' variates are all kept, so they are shorter where a scenario has very many.
    slots = min(slots, max(_PILOT_VARIATES // (len(pilots.copies) or 1), 4))
    explorers = _explorers(pilots, levels[-1])
    pilots.fly(_proposal(explorers, kinds, 1 / (len(explorers) + 1)), max(slots, len(explorers) + 1))
    if np.ptp(pilots.losses) == 0:
        return _proposal(explorers, kinds), pilots.losses
    components, _ = _fit(pilots, levels)
    for _ in range(_MOST_ROUNDS):
        pilots.fly(_proposal(components, kinds, _PILOT_TRUE_SHARE), slots)
        components, settled = _fit(pilots, levels)
        if settled:
            break
    return _proposal(components, kinds), pilots.losses


def _aims(levels: tuple[float, ...]) -> list[float]:
    """At most three levels, rising, that between them serve all."""
    low, high = max(min(levels), _LOWEST_AIM), max(*levels, _LOWEST_AIM)
    count = min(1 + round((ndtri(high) - ndtri(low)) / 0.8), 3)
    return (1 - np.geomspace(1 - high, 1 - low, count))[::-1].tolist()


def _proposal(components: list[_Component], kinds: Ints, true_share: float = TRUE_SHARE) -> Proposal:
    """The true law and the components in equal shares, stratified along their mean."""
    plain = Proposal.plain(len(kinds))
    means = np.vstack([plain.means, *(each.mean[kinds] for each in components)])
    spreads = np.vstack([plain.spreads, *(each.spread[kinds] for each in components)])
    shares = np.append(true_share, np.full(len(components), (1 - true_share) / max(len(components), 1)))
    direction = means.sum(axis=0) + 1e-9 * np.eye(1, len(kinds))[0]
    return Proposal(
        shares / shares.sum(),
        means,
        spreads,
        np.array([0.0, *(each.tilt for each in components)]),
        direction / math.sqrt((direction**2).sum()) if len(kinds) else None,
    )


def _explorers(pilots: Pilots, level: float) -> list[_Component]:
    """First guesses, which reach far in every way in which a tail is usually made."""
    copies, far = pilots.copies, float(ndtri(level)) + 0.3
    together, ones = np.full(len(copies), 1 / math.sqrt(copies.sum() or 1)), np.ones(len(copies))
    found = [_Component(0.3 * far * together, ones, tilt) for tilt in pilots.ladder[-2:1:-3]]
    if len(copies):
        found += [_Component(reach * together, ones) for reach in (-far, 0.6 * far, far, far + 2.5)]
        found.append(_Component(0 * ones, 1 + 1.5 * together))
    if copies.sum() > 1:
        axes = np.eye(min(len(copies), _MOST_AXES), len(copies))
        found += [_Component(far * axis / copies, 1 + axis / np.sqrt(copies)) for axis in axes]
    return found


def _fit(pilots: Pilots, levels: list[float]) -> tuple[list[_Component], bool]:
    """The components, and whether they rest on enough scenarios at the levels themselves."""
    weights = pilots.weights()
    order = np.argsort(-pilots.losses, kind="stable")
    payoffs = [_tail_payoff(pilots.losses, weights, order, level) for level in levels]
    components = [_fit_one(pilots, weights * payoff) for payoff in payoffs]
    # The moments count too: a loss that is too rare for any level may still make the kurtosis.
    gaps = (pilots.losses - (weights * pilots.losses).sum()) / np.ptp(pilots.losses)
    fourth = gaps**4 / max((weights * gaps**4).sum(), 1e-150)
    needs = weights * (sum(payoff**2 for payoff in payoffs) + 0.25 * fourth**2)

    def second_moments(density: Floats, count: int) -> Floats:
        return needs / (TRUE_SHARE + (1 - TRUE_SHARE) * density / count)

    density = np.sum([pilots.density(*each) for each in components], axis=0)
    for _ in range(_MOST_ADDED):
        missed = second_moments(density, len(components))
        added = _fit_one(pilots, missed)
        density = density + pilots.density(*added)
        if not second_moments(density, len(components) + 1).sum() < _WORTH_ADDING * missed.sum():
            break
        components.append(added)
    reached = weights[order[:_FEWEST_ELITE]].sum() <= 1 - levels[-1]
    reached |= pilots.losses[order[0]] == pilots.losses[order[min(_FEWEST_ELITE, len(order) - 1)]]
    return components, reached and all(((weights * each) ** 2).sum() < 2 / _FEWEST_ELITE for each in payoffs)


def _tail_payoff(losses: Floats, weights: Floats, order: Ints, level: float) -> Floats:
    """What a scenario adds to the probability and to the excess beyond the level, scaled to a mean of 1.

    Where the pilots fall short of the level, the highest few losses stand in.
    """
    place = max(int(np.searchsorted(np.cumsum(weights[order]), 1 - level)), _FEWEST_ELITE)
    edge = min(losses[order[min(place, len(order) - 1)]], losses[losses < losses[order[0]]].max())
    excess = np.maximum(losses - edge, 0.0) / (losses[order[0]] - edge)
    beyond = excess > 0
    return (beyond / weights[beyond].sum() + excess / (weights * excess).sum()) / 2


def _fit_one(pilots: Pilots, weights: Floats) -> _Component:
    """The component under which the weighted scenarios are likeliest.

    Means and deviations are drawn back toward the true law by their noise. No deviation is below 1, so that
    weights keep falling beyond the level.
    """
    # No few scenarios may decide the fit, unless all others are of no account.
    weights = np.minimum(weights, max(np.sort(weights)[-8], weights.max() / 10))
    weights = weights / weights.sum()
    copies = pilots.copies
    mean = np.einsum("kn,n->k", pilots.sums, weights) / copies
    variance = np.einsum("kn,n->k", pilots.squares, weights) / copies - mean**2
    noise = (weights**2).sum() / copies
    mean *= np.maximum(1 - 2 * math.log(len(copies) or 1) * noise / (mean**2 + 1e-12), 0.0)
    gains = np.einsum("kn,n->k", pilots.log_ratios, weights)
    # Where every name defaults the gain only levels off, and the first tilt that gets there will do.
    rung = np.argmax(gains > gains.max() - 0.01) if gains.max() > _LEAST_GAIN else 0
    return _Component(mean, np.sqrt(np.clip(variance - 3 * np.sqrt(noise), 1.0, 9.0)), pilots.ladder[rung])
