"""Sobol points for the state of the economy, laid along the directions that lead to large losses."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from gridrisk.methods.fourier.bend import Bend
from gridrisk.numerics.arrays import Floats

REPLICATES = 8
# Along a direction, states are evenly spaced quantiles of a Cauchy law with this centre and width, between
# these ends. That gives the levels from 90% to 99.99% about the same relative accuracy.
_CENTRE, _WIDTH, _ENDS = 2.2, 1.8, (-6.5, 7.5)
_LOW, _HIGH = (math.atan((end - _CENTRE) / _WIDTH) for end in _ENDS)
_RADIUS, _FAR, _NUDGE = 2.8, 3.7, 0.05
_MOST_RIVALS = 32


class Directions:
    """The direction in which the loss rises fastest, and any rivals, each with its share of the states."""

    def __init__(self, causes: Floats, loss_at: Callable[[Floats], Floats]) -> None:
        lead = _steepest(causes[0], loss_at)
        losses = loss_at(np.vstack([np.zeros(len(lead)), _FAR * lead, _FAR * causes]))
        strength = (losses[2:] - losses[0]) / max(losses[1] - losses[0], 1e-300)
        # A rival is a cause of much the same losses, which states along the lead would seldom reach.
        claims = np.clip((strength - 0.7) / 0.25, 0.0, 1.0) * np.clip((0.6 - causes @ lead) / 0.25, 0.0, 1.0)
        rivals = np.sort(np.argsort(-claims, kind="stable")[: min(_MOST_RIVALS, np.count_nonzero(claims))])
        self.axes = np.vstack([lead, causes[rivals]])
        shares = np.r_[max(1.0, claims[rivals].sum() / 3), claims[rivals]]
        self.shares = shares / shares.sum()
        self.frames = [_frame(axis, causes[min(1, len(causes) - 1)]) for axis in self.axes]
        self.bend = Bend(self.frames[0], loss_at)

    def states(self, seed: int, replicate: int, start: int, stop: int) -> tuple[Floats, Floats]:
        """The variates and the weights of a stretch of one replicate's sequence."""
        local, picks = _points(self.axes.shape[1], seed, replicate, start, stop)
        bent, volume = self.bend.forward(local)
        variates, ratios = bent @ self.frames[0], _ratio(local, bent) / volume
        if len(self.axes) > 1:
            chosen = np.searchsorted(np.cumsum(self.shares)[:-1], picks)
            for place, frame in enumerate(self.frames[1:], 1):
                variates[chosen == place] = local[chosen == place] @ frame
            bent = variates @ self.frames[0].T
            local, volume = self.bend.backward(bent)
            ratios = self.shares[0] * _ratio(local, bent) / volume
            for share, axis in zip(self.shares[1:], self.axes[1:], strict=True):
                along = variates @ axis[:, None]
                ratios += share * _ratio(along, along)
        # The weights must add up. Their noise comes from the sparse good states, which make up for it.
        weights = 1 / ratios
        good = weights / (1 + np.exp(2 * local[:, 0] + 1))
        return variates, weights + good * ((len(weights) - weights.sum()) / good.sum())


def _ratio(drawn: Floats, moved: Floats) -> Floats:
    """The density with which points were drawn, over the normal density of where they were moved to."""
    along, others = drawn[:, 0], drawn[:, 1:]
    exponent = np.einsum("nv,nv->n", moved, moved) - np.einsum("nv,nv->n", others, others)
    cauchy = math.sqrt(2 * math.pi) / (_WIDTH * (_HIGH - _LOW)) / (1 + ((along - _CENTRE) / _WIDTH) ** 2)
    return np.exp(exponent / 2) * cauchy * (np.abs(2 * along - sum(_ENDS)) <= _ENDS[1] - _ENDS[0] + 1e-6)


def _steepest(lead: Floats, loss_at: Callable[[Floats], Floats]) -> Floats:
    steps = _NUDGE * np.eye(len(lead))
    for _ in range(3 if len(lead) > 1 else 0):
        losses = loss_at(_RADIUS * lead + np.vstack([steps, -steps]))
        gradient = losses[: len(lead)] - losses[len(lead) :]
        if (length := np.linalg.norm(gradient)) > 1e-9 * np.abs(losses).max():
            lead = 0.3 * lead + gradient / length
            lead /= np.linalg.norm(lead)
    return lead


def _frame(lead: Floats, second: Floats) -> Floats:
    """Orthonormal rows: the lead, what it leaves of `second`, and then nearly the variates' own axes."""
    basis, triangle = np.linalg.qr(np.column_stack([lead, second])[::-1], mode="complete")
    signs = np.where(np.diag(triangle) < 0, -1.0, 1.0)
    basis[:, : len(signs)] *= signs
    return np.ascontiguousarray(basis[::-1].T)


@lru_cache(maxsize=4 * REPLICATES)
def _points(variates: int, seed: int, replicate: int, start: int, stop: int) -> tuple[Floats, Floats]:
    """Variates whose first follows a direction, and a uniform number that picks the direction."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    rng = np.random.default_rng([seed, replicate])
    scrambled, plain = qmc.Sobol(variates + 1, seed=rng), qmc.Sobol(1, scramble=False)
    if start:
        scrambled.fast_forward(start), plain.fast_forward(start)
    uniform = scrambled.random(stop - start)
    local = ndtri(uniform[:, :-1] + 2.0**-31)
    # Unscrambled, the first coordinate is an even grid, on which smooth functions converge exponentially.
    even = (plain.random(stop - start)[:, 0] + rng.random()) % 1.0
    local[:, 0] = _CENTRE + _WIDTH * np.tan(_LOW + (_HIGH - _LOW) * even)
    return local, uniform[:, -1].copy()
