"""The `full` loss of several stocks, by simulation."""

import math

import numpy as np

from gridrisk.models.equity.market import Market
from gridrisk.numerics.compiled import Floats, Ints
from gridrisk.numerics.random_sums import REACH

_BINS = 2**14
_DRAWS_AT_ONCE = 2**17
# The portfolio's own normal direction is drawn this much wider, which bounds its weight by the same number.
_WIDENING = 2.0


def simulate_fall(
    market: Market, masses: Floats, scenarios: int, rarest: float, seed: int
) -> tuple[Floats, Floats, Ints]:
    """Knots of the fall, one independent estimate of its exceedance for each law of the count, and how many
    scenarios exceeded each knot. High counts are drawn more often, down to a probability of `rarest`.
    """
    centre, scale = -market.centre.mean(), market.linear_deviation
    widest = REACH * np.hypot(market.common, market.own).max() + np.ptp(market.centre)
    drops = (2 * masses.shape[1] + 50) / market.eta
    # Bins are narrow about the centre and grow in proportion to the distance from it.
    edges = np.linspace(-math.asinh(widest / scale), math.asinh((widest + drops) / scale), _BINS + 1)
    rows, hits = np.zeros((len(masses), _BINS + 1)), np.zeros(_BINS + 1, np.int64)
    each, at_once = math.ceil(scenarios / len(masses)), max(_DRAWS_AT_ONCE // market.size, 16)
    for index, (row, law) in enumerate(zip(rows, masses, strict=True)):
        rng = np.random.default_rng([seed, index])
        proposal = law / np.maximum(np.cumsum(law[::-1])[::-1], rarest) ** 0.75
        for start in range(0, each, at_once):
            fall, weight = _draw(market, law, proposal / proposal.sum(), min(at_once, each - start), rng)
            place = (np.arcsinh((fall - centre) / scale) - edges[0]) / (edges[1] - edges[0])
            bins = np.clip(place, 0, _BINS - 1).astype(np.int64)
            np.add.at(row, bins, weight / each)
            np.add.at(hits, bins, 1)
    exceedance = np.cumsum(rows[:, ::-1], axis=1)[:, ::-1]
    return centre + scale * np.sinh(edges), exceedance, np.cumsum(hits[::-1])[::-1]


def _draw(
    market: Market, law: Floats, proposal: Floats, scenarios: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Falls and their weights. The count and the portfolio's normal direction form a Latin hypercube."""
    from scipy.special import ndtri

    strata = (np.arange(scenarios) + rng.random((2, scenarios))) / scenarios
    cumulative = np.cumsum(proposal)
    counts = np.searchsorted(cumulative, strata[0] * cumulative[-1])
    lead = _WIDENING * ndtri(rng.permutation(strata[1]))
    weight = law[counts] / proposal[counts] * _WIDENING * np.exp(lead**2 / 2 * (_WIDENING**-2 - 1))

    own = np.broadcast_to(market.own, market.size)
    direction = np.append(market.common.mean(), own / market.size)
    length = np.linalg.norm(direction)
    direction = direction / length if length else np.eye(1, market.size + 1)[0]
    normals = rng.standard_normal((scenarios, market.size + 1))
    normals += np.outer(lead - normals @ direction, direction)
    logs = market.centre + normals[:, :1] * market.common + normals[:, 1:] * own
    struck = np.searchsorted(counts, 1)
    logs[struck:] -= rng.standard_gamma(counts[struck:, None], logs[struck:].shape) / market.eta
    return -np.log(np.maximum(np.exp(logs).mean(axis=1), 1e-300)), weight
