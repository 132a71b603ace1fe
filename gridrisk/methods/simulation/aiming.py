"""Aiming a simulation at the requested levels, by the cross-entropy method on a few short pilot runs.

Each round fits one component to the scenarios beyond each level's value at risk, and the next draws from those.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from gridrisk.methods.simulation.book import BookSampler
from gridrisk.methods.simulation.states import Proposal
from gridrisk.methods.simulation.tilting import Tilting
from gridrisk.numerics.compiled import Floats, Ints
from gridrisk.risk.request import Request

#: The share of scenarios that come from the true law.
TRUE_SHARE = 0.5
_PILOT_STREAM = 0
_LOWEST_AIM = 0.9
_FEWEST_ELITE = 40
_RUNGS = 18
# A tilt costs time, so it must raise the log likelihood of the tail's scenarios by this much.
_LEAST_GAIN = 0.15


@dataclass(frozen=True, eq=False)
class Pilot:
    """Scenarios from the highest loss down, with their log likelihood ratios under a ladder of tilts."""

    losses: Floats
    weights: Floats
    scores: Floats
    ladder: Floats
    log_ratios: Floats


def aim(book: BookSampler, request: Request, slots: int) -> tuple[Proposal, Floats]:
    """The proposal for the request's levels, and the losses that the pilots saw."""
    levels = _aims(request.levels)
    ends = book.tilt_range()
    ladder = np.geomspace(*ends, _RUNGS) if ends else np.zeros(0)
    proposal, seen = _explorer(book, levels[-1], ladder), []
    for turn in range(3 if levels[-1] < 0.99995 else 5):
        pilot = _fly(book, proposal, ladder, slots, request.seed, turn)
        seen.append(pilot.losses)
        if pilot.losses[0] == pilot.losses[-1]:
            break
        proposal = _fit(pilot, levels, book.layout.kinds)
        if turn and not proposal.tilts.any():
            ladder = ladder[:0]
    return proposal, np.concatenate(seen)


def _aims(levels: tuple[float, ...]) -> list[float]:
    """At most three levels, rising, that between them serve all."""
    low, high = max(min(levels), _LOWEST_AIM), max(*levels, _LOWEST_AIM)
    count = min(1 + round((ndtri(high) - ndtri(low)) / 0.8), 3)
    return (1 - np.geomspace(1 - high, 1 - low, count))[::-1].tolist()


def _explorer(book: BookSampler, level: float, ladder: Floats) -> Proposal:
    """A first guess that reaches far in every way in which a tail is usually made."""
    size, far = book.layout.size, float(ndtri(level)) + 0.3
    means, tilts = [np.zeros(size)], [0.0]
    direction = None
    if size:
        direction, together = np.eye(1, size)[0], np.full(size, size**-0.5)
        means += [far * direction, far * together, 0.6 * far * together, (far + 2.5) * together]
        tilts += [0.0] * 4
    for tilt in ladder[2::3]:
        means.append(np.full(size, 0.3 * far / math.sqrt(size or 1)))
        tilts.append(tilt)
    shares = np.where(tilts, 1.0, 3.0)
    return Proposal(
        shares / shares.sum(), np.array(means), np.ones((len(means), size)), np.array(tilts), direction
    )


def _fly(book: BookSampler, proposal: Proposal, ladder: Floats, slots: int, seed: int, turn: int) -> Pilot:
    tilts, own = np.concatenate([proposal.tilts, ladder]), len(proposal.tilts)
    # A pilot's scores are all kept, so it is shorter where a scenario has very many.
    slots = min(slots, max(2**17 // max(book.layout.size, 1), 2))
    pieces = []
    for draws in proposal.draw(slots, seed, _PILOT_STREAM, turn):
        tilting = Tilting.start(tilts, draws.components)
        drawn = book.draw(draws.scores, tilting if tilts.any() else None, draws.rng)
        pieces.append(
            (drawn, proposal.weights(draws, tilting.log_ratios), draws.scores, tilting.log_ratios[own:])
        )
    losses, weights, scores, log_ratios = (
        np.concatenate(each, axis=-1) for each in zip(*pieces, strict=True)
    )
    if book.step:
        losses = np.rint(losses / book.step) * book.step
    order = np.argsort(-losses, kind="stable")
    return Pilot(
        losses[order], weights[order] / weights.sum(), scores[:, order], ladder, log_ratios[:, order]
    )


def _fit(pilot: Pilot, levels: list[float], kinds: Ints) -> Proposal:
    plain = Proposal.plain(len(kinds))
    means, spreads, tilts = [plain.means[0]], [plain.spreads[0]], [0.0]
    for level in levels:
        weights = _elite(pilot, level)
        mean, spread = _fit_scores(pilot.scores[:, : len(weights)], weights, kinds)
        means.append(mean)
        spreads.append(spread)
        tilts.append(
            _fit_tilt(pilot.ladder, np.einsum("kn,n->k", pilot.log_ratios[:, : len(weights)], weights))
        )
    shares = np.append(TRUE_SHARE, np.full(len(levels), (1 - TRUE_SHARE) / len(levels)))
    proposal = Proposal(shares, np.array(means), np.array(spreads), np.array(tilts))
    if not len(kinds):
        return proposal
    direction = np.sum(means, axis=0) + 1e-9 * np.eye(1, len(kinds))[0]
    return replace(proposal, direction=direction / math.sqrt((direction**2).sum()))


def _elite(pilot: Pilot, level: float) -> Floats:
    """The weights of the scenarios beyond the level, or of the highest few; they add up to 1."""
    losses = pilot.losses
    place = min(
        max(int(np.searchsorted(np.cumsum(pilot.weights), 1 - level)), _FEWEST_ELITE), len(losses) - 1
    )
    weights = pilot.weights[
        : np.count_nonzero(losses > losses[place]) or np.count_nonzero(losses == losses[0])
    ]
    # No few scenarios may decide the fit.
    weights = np.minimum(weights, np.sort(weights)[-min(len(weights), 8)])
    return weights / weights.sum()


def _fit_scores(scores: Floats, weights: Floats, kinds: Ints) -> tuple[Floats, Floats]:
    """Each score's mean and deviation, pooled over copies, and drawn back toward the true law by their noise.

    No deviation is below 1, so weights keep falling beyond the level.
    """
    if not len(kinds):
        return np.zeros(0), np.zeros(0)
    copies = np.bincount(kinds)
    mean = np.bincount(kinds, np.einsum("dn,n->d", scores, weights)) / copies
    variance = np.bincount(kinds, np.einsum("dn,dn,n->d", scores, scores, weights)) / copies - mean**2
    noise = (weights**2).sum() / copies
    mean *= np.maximum(1 - 2 * math.log(len(copies)) * noise / (mean**2 + 1e-12), 0.0)
    return mean[kinds], np.sqrt(np.clip(variance - 3 * np.sqrt(noise), 1.0, 9.0))[kinds]


def _fit_tilt(ladder: Floats, gains: Floats) -> float:
    """The tilt of the highest gain in log likelihood, from a parabola through the best rungs."""
    if not len(ladder) or gains.max() < _LEAST_GAIN:
        return 0.0
    # Where every name defaults the gain only levels off, and the first tilt that gets there will do.
    best = int(np.argmax(gains > gains.max() - 0.01))
    if best == len(ladder) - 1 or gains[best + 1] > gains[best]:
        return float(ladder[best])
    tilts, heights = np.append(0.0, ladder)[best : best + 3], np.append(0.0, gains)[best : best + 3]
    rise, fall = np.diff(heights) / np.diff(tilts)
    return float((tilts[0] + tilts[1] + (tilts[2] - tilts[0]) * rise / (rise - fall)) / 2)
