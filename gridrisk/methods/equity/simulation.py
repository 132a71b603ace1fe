"""The `full` loss of several stocks, by simulation."""

import math

import numpy as np

from gridrisk.methods.equity.counts import upper_sums
from gridrisk.models.equity.stocks import Stocks
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request
from gridrisk.risk.sampled import REPLICATES, Tally

_DRAWS_AT_ONCE = 2**17
# The portfolio's own normal direction is drawn this much wider, which bounds its weight by the same number.
_WIDENING = 2.0


def simulate_losses(stocks: Stocks, masses: Floats, scenarios: int, request: Request) -> LossDistribution:
    """`masses` holds one law of the count, or one for each replicate. High counts are drawn more often."""
    laws = np.broadcast_to(masses, (REPLICATES, masses.shape[1]))
    proposals = laws / np.maximum(upper_sums(laws), (1 - max(request.levels)) / 10) ** 0.75
    proposals /= proposals.sum(axis=1, keepdims=True)
    # The second number parts this stream from those that simulate the count.
    rng, tally = np.random.default_rng([request.seed, 2**32]), Tally(highest=1.0)
    each, at_once = math.ceil(scenarios / REPLICATES), min(max(_DRAWS_AT_ONCE // stocks.size, 16), 2048)
    for start in range(0, each, at_once):
        length = min(at_once, each - start)
        drawn = [_draw(stocks, *pair, length, rng) for pair in zip(laws, proposals, strict=True)]
        # The tally deals scenarios to its replicates in turn.
        losses, weights = np.transpose(drawn, (1, 2, 0)).reshape(2, -1)
        tally.add(losses, weights)
    return tally.distribution(request)


def _draw(
    stocks: Stocks, law: Floats, proposal: Floats, scenarios: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Losses and their weights. The count and the portfolio's normal direction form a Latin hypercube."""
    from scipy.special import ndtri

    strata = (np.arange(scenarios) + rng.random((2, scenarios))) / scenarios
    cumulative = np.cumsum(proposal)
    counts = np.searchsorted(cumulative, strata[0] * cumulative[-1])
    lead = _WIDENING * ndtri(rng.permutation(strata[1]))
    weight = law[counts] / proposal[counts] * _WIDENING * np.exp(lead**2 / 2 * (_WIDENING**-2 - 1))

    own = np.broadcast_to(stocks.own, stocks.size)
    direction = np.append(stocks.mean(stocks.common), own * stocks.weights / stocks.size)
    length = np.linalg.norm(direction)
    direction = direction / length if length else np.eye(1, stocks.size + 1)[0]
    normals = rng.standard_normal((scenarios, stocks.size + 1))
    # The component along the portfolio's direction gives way to the stratified one.
    normals += np.outer(lead - normals @ direction, direction)
    logs = stocks.centre + normals[:, :1] * stocks.common + normals[:, 1:] * own
    # The counts rise, as their strata do.
    struck = np.searchsorted(counts, 1)
    logs[struck:] -= rng.standard_gamma(counts[struck:, None], logs[struck:].shape) / stocks.eta
    return 1 - stocks.mean(np.exp(logs)), weight
