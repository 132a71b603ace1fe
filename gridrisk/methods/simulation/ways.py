"""The ways into the tail: the states and the tilts under which some part of the book loses much.

Every loss is some group's loss, so the search starts from the groups and not from the variates. It needs no
random scenario to stumble on a way, however rare that is and however its direction lies among the variates.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gridrisk.methods.simulation.book import BookSampler
from gridrisk.methods.simulation.sensitivities import Sensitivities, subsample
from gridrisk.methods.simulation.states import ScenarioLaws
from gridrisk.methods.simulation.tilting import SELDOM, seldom_seen
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.gaussian import normal_cdf

# Ways are sought that are this much rarer than the tail.
_DEPTH = 1e-7
# Shifts serve tails this much rarer than their own: if there is a single way, and if there are several.
_SERVED = (1e-3, 0.03)
# A way must add this share of the distance from the usual loss to the tail.
_MATERIAL = 0.2
_MOST_DIRECTIONS = 256
_MOST_GIANTS = 128
# Deviations from the mean state in which a giant loses.
_NEARBY = (0.0, 1.5, -1.5, 3.0)
# Boosts are rounded, since each distinct tilt costs time.
_BOOST_STEP = 1.5


class Ways(NamedTuple):
    """What the search found."""

    #: The true law, and then a law for each way.
    components: ScenarioLaws
    #: The table of their tilts.
    tilts: Floats
    #: The smallest tail probability for which no way that matters is thought to be missing.
    served: float
    #: The losses that no component brings about, and below them their probabilities.
    unreached: Floats


def find_ways(book: BookSampler, level: float) -> Ways:
    """The ways to the losses beyond the level. They depend on no seed."""
    copies, tail, far = book.layout.copies, min(1 - level, 1e-3), float(ndtri(level))
    reach = -float(ndtri(tail * _DEPTH))
    groups = Sensitivities.of(book, reach)
    directions, gap, complete = _directions(groups, far, reach)
    radii = np.linspace(far + 0.5, reach - 0.8, 1 + max(math.ceil((reach - far - 1.3) / 2), 1))
    giants, boosts, unreached = _giants(groups, gap, tail * _DEPTH)
    boosts, rungs = np.unique(boosts, axis=0, return_inverse=True)
    rates = book.ladder()
    tilts = np.vstack([np.outer(rates, [1.0, 0.0, 0.0]), boosts])
    shifts = np.vstack([*(radius * directions for radius in radii), giants])
    rungs = np.append(
        np.zeros(len(shifts) - len(giants), int), np.where(boosts[rungs, 1], len(rates) + rungs, 0)
    )
    served = tail * _SERVED[len(directions) + len(giants) > 1] if complete else 1.0
    found = ScenarioLaws.of(shifts * (copies == 1), lone=shifts * (copies > 1), rungs=rungs)
    return Ways(_broad(copies, far, len(rates)).join(found), tilts, served, unreached)


def _broad(copies: np.ndarray, far: float, rungs: int) -> ScenarioLaws:
    """The true law, and the ways that need no group to lead: bad luck of all names, and of all variates."""
    together = np.full((1, len(copies)), 1 / math.sqrt(copies.sum() or 1))
    tilted = np.arange(rungs)[-2:1:-3]
    found = ScenarioLaws.of(0 * together).join(
        ScenarioLaws.of(np.repeat(0.3 * far * together, len(tilted), axis=0), rungs=tilted)
    )
    if not len(copies):
        return found
    shifted = ScenarioLaws.of(np.array([[0.6 * far], [far + 1.5]]) * together)
    return found.join(shifted, ScenarioLaws.of(0 * together, spreads=1 + 1.5 * together))


def _directions(groups: Sensitivities, far: float, reach: float) -> tuple[Floats, float, bool]:
    """Unit vectors that hurt all that matters, the tail's distance from the usual loss, and if none is left.

    Each is chosen in turn, as the one that adds most to what the groups lose along those before it.
    """
    usual = normal_cdf(groups.offsets)
    gap = far * math.sqrt((groups.stakes * groups.sizes * usual * (1 - usual))[usual > SELDOM].sum())
    count = min(128 + 16 * groups.slopes.shape[1], 1024)
    factors = subsample(groups.gains(reach * groups.steepness), count)
    groups = groups._replace(stakes=groups.stakes * factors).take(np.flatnonzero(factors))
    if not len(groups.offsets):
        return groups.slopes, gap, True
    steepness = groups.steepness
    own = groups.slopes / steepness[:, None]
    # A group is judged at the distance where its own direction makes most of it lose.
    slopes = groups.slopes.T * ((1 - groups.offsets) / steepness).clip(far, reach)
    rays = own[np.unique(_first_alike(own.round(1)))]
    gains = groups.gains(rays @ slopes)
    # Groups that are only roughly alike lose most along the mean of their directions.
    means = gains @ own
    means /= np.maximum(np.linalg.norm(means, axis=1, keepdims=True), 1e-300)
    rays, gains = np.vstack([means, rays]), np.vstack([groups.gains(means @ slopes), gains])
    gap = math.hypot(gap, groups.gains(far * means @ groups.slopes.T).sum(axis=1).max())
    chosen: list[Floats] = []
    while True:
        added = gains.sum(axis=1)
        best, material = added.argmax(), added > _MATERIAL * gap
        if not material.any() or len(chosen) == _MOST_DIRECTIONS:
            return np.reshape(chosen, (len(chosen), own.shape[1])), gap, added[best] <= gap
        chosen.append(rays[best])
        rays, gains = rays[material], np.maximum(gains[material] - gains[best], 0.0)


def _giants(groups: Sensitivities, gap: float, rarest: float) -> tuple[Floats, Floats, Floats]:
    """For safe names that matter one by one: states in which they lose, and tilts that make one do so there.

    Third come the losses and probabilities of those which neither state nor tilt can make lose.
    """
    usual_loss = (groups.stakes * normal_cdf(groups.offsets)).sum()
    groups = groups.take(np.flatnonzero(groups.sizes > _MATERIAL * gap))
    scale = np.hypot(1.0, groups.steepness)
    barriers, names = groups.offsets / scale, groups.stakes / groups.sizes
    chances = normal_cdf(barriers)
    safe = np.flatnonzero((names * chances > rarest) & seldom_seen(groups.sizes, names, chances))
    safe = safe[np.argsort(-(groups.stakes * groups.sizes * chances)[safe], kind="stable")]
    # The mean state, given that the name loses.
    loadings = groups.slopes[safe] / scale[safe, None]
    states = loadings * (np.exp(-(barriers[safe] ** 2) / 2) / chances[safe])[:, None] / math.sqrt(math.tau)
    floors = 2 ** (np.floor(2 * np.log2(groups.tilted_sizes[safe] + 1e-300) - 1e-6) / 2)
    # Names of like size and state share their ways.
    leaders = _first_alike(np.column_stack([states.round(), floors]))
    chosen = np.unique(leaders)[:_MOST_GIANTS]
    shifted = names[safe] * normal_cdf(barriers[safe] + np.einsum("gk,gk->g", states, loadings))
    lost = safe[~np.isin(leaders, chosen) | (~groups.apart[safe] & (shifted < 0.01))]
    # A boost that suits one state makes all names lose in a worse one, so each state nearby gets its own.
    deviations = loadings[chosen] / np.maximum(groups.steepness[safe[chosen], None], 1e-300)
    states = np.vstack([states[chosen] + step * deviations for step in _NEARBY])
    owners = np.tile(chosen, len(_NEARBY))
    losing = normal_cdf(groups.offsets + states @ groups.slopes.T) * names
    losing = (losing * (groups.tilted_sizes >= floors[owners, None])).sum(axis=1)
    boosts = _BOOST_STEP * np.floor(np.log(1 / losing.clip(1e-30, 1.0)) / _BOOST_STEP)
    kept = np.unique(_first_alike(np.column_stack([owners, boosts])))
    tilts = np.column_stack([0 * boosts, boosts, floors[owners] * (boosts > 0)])
    return states[kept], tilts[kept], np.array([usual_loss + groups.sizes, names * chances])[:, lost]


def _first_alike(rows: Floats) -> Ints:
    """For each row, the index of the first that equals it."""
    firsts: dict[bytes, int] = {}
    # Adding 0 turns −0 into 0.
    return np.array([firsts.setdefault(row.tobytes(), i) for i, row in enumerate(rows + 0.0)], np.int64)
