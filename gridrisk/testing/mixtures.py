"""The rules that a mixture keeps. Each function yields what breaks the rule in its docstring."""

from collections.abc import Iterator

import numpy as np

from gridrisk.mixture.blocks import Block, Mixture
from gridrisk.mixture.guard import Guarded, require_probabilities
from gridrisk.numerics.arrays import Floats

_DRAWS = 4000


def exposures(mixture: Mixture) -> Iterator[str]:
    """A block has a count and an exposure for each group, and all exposures add up to 1."""
    for block in mixture.blocks:
        if np.ndim(block.counts) != 1 or np.shape(block.counts) != np.shape(block.exposure):
            yield f"counts has the shape {np.shape(block.counts)}, and exposure {np.shape(block.exposure)}"
        elif (block.counts < 1).any() or (block.exposure < 0).any():
            yield "a count is below 1, or an exposure below 0"
    if abs((total := sum(block.copies * np.sum(block.exposure) for block in mixture.blocks)) - 1) > 1e-9:
        yield f"they add up to {total:.9g}"


def probabilities(mixture: Mixture) -> Iterator[str]:
    """From n states, out to ±10, `given` makes n × G probabilities of one kind of law, with fixed losses."""
    for block, states in _probes(mixture):
        given = Guarded(block.given, len(block.counts))
        law = given(states)
        require_probabilities("probability()", law.probability(), (len(states), len(block.counts)))
        if (wrong := ~np.isfinite(law.cumulants()).all(axis=(0, 2))).any():
            yield f"the variates {states[wrong.argmax()]} give a moment of NaN"
        if any(type(given(state[None])) is not type(law) for state in states[::5]):
            yield "the kind of law differs between states"


def states_apart(mixture: Mixture) -> Iterator[str]:
    """A state's law depends on its own variates alone, and `take` picks it."""
    for block, states in _probes(mixture):
        some, law = np.arange(len(states))[::-3], block.given(states)
        for other, how in (block.given(states[some]), "among other states"), (law.take(some), "after take"):
            if not np.allclose(other.cumulants()[0], law.cumulants()[0][some], rtol=1e-6, atol=1e-12):
                yield f"its mean is different {how}"


def one_law(mixture: Mixture) -> Iterator[str]:
    """`cumulants`, `stop_loss`, `bounds` and `sample` describe one law."""
    for block in mixture.blocks:
        state = np.ones((1, mixture.shared + block.own))
        law = block.given(state)
        (mean, variance), (low, high) = law.cumulants()[:2], law.bounds(0.0)
        excess = law.stop_loss(np.zeros((len(block.counts), 1)))[..., 0]
        if np.min(low) >= 0 and not np.allclose(excess, mean, rtol=1e-4, atol=1e-12):
            yield "stop_loss at 0 is not the mean"
        draws = block.given(state.repeat(_DRAWS, axis=0)).sample(np.random.default_rng(0))
        if (draws < low - 1e-9).any() or (draws > high + 1e-9).any():
            yield "a sample lies outside bounds(0)"
        # A rare loss needs room for a few draws more than its deviation gives.
        room = 6 * np.sqrt(variance / _DRAWS) + 6 * np.abs(draws).max(axis=0) / _DRAWS + 1e-12
        if (np.abs(draws.mean(axis=0) - mean) > room).any():
            yield "the mean of the samples is not that of cumulants"


def smooth(mixture: Mixture) -> Iterator[str]:
    """The loss is smooth in the variates, or `Block.breaks` names its jumps."""
    for block in (each for each in mixture.blocks if each.breaks is None):
        for axis, direction in enumerate(np.eye(mixture.shared + block.own)[-4:][::-1], start=1):
            points, scale = np.linspace(-5, 5, 201), 0.0
            for _ in range(5):
                steps = np.abs(np.diff(means := block.cumulants(np.outer(points, direction))[0]))
                scale, at = scale or np.ptp(means), steps.argmax()
                points = np.linspace(points[at], points[at + 1], 33)
            if steps[at] > 0.01 * scale + 1e-12:
                yield f"it jumps where variate {len(direction) + 1 - axis} is {points[0]:.4g}"


def _probes(mixture: Mixture) -> Iterator[tuple[Block, Floats]]:
    """Each block, with states along its diagonal and scattered ones."""
    for block in mixture.blocks:
        width = mixture.shared + block.own
        scattered = np.random.default_rng(0).uniform(-4, 4, (10, width))
        yield block, np.vstack([np.outer(np.linspace(-10, 10, 21), np.ones(width)), scattered])


RULES = (exposures, probabilities, states_apart, one_law, smooth)
