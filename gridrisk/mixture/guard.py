"""Refusing a `Defaults` or `Outcomes` that the methods would misread."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridrisk.errors import InputError, NumericalError, UnsupportedError
from gridrisk.mixture.laws import Barriers, Defaults, NameLaw, Outcomes
from gridrisk.numerics.arrays import Floats

_ROUNDING = 1e-9
_MOVING_LOSSES = (
    "{} depends on the state, but the methods need each name's possible losses to stay fixed. Let the state "
    "move probabilities instead: return Outcomes with a fixed grid of LGDs, or a NameLaw of your own."
)


class Guarded:
    """A block's `given`, whose laws are checked. Compiled kernels would read a wrong shape unawares."""

    #: A `given` that says this of itself needs no guard.
    is_sound = True

    def __init__(self, given: Callable[[Floats], NameLaw], groups: int) -> None:
        self.given, self.groups = given, groups
        #: The possible losses of the first law.
        self._losses: bytes | None = None

    def __call__(self, variates: Floats) -> NameLaw:
        law, shape = self.given(variates), (len(variates), self.groups)
        if isinstance(law, Defaults):
            if not isinstance(law.chance, Barriers):
                require_probabilities("Defaults.chance", law.chance, shape)
            if law.lgd.shape != shape[1:]:
                # One value for each state is a column, even where it is not shaped as one.
                lgd = law.lgd[:, None] if law.lgd.shape == shape[:1] else law.lgd
                law.lgd = _of_any_state("Defaults.lgd", lgd, shape)
            if law.lgd.tobytes() != self._losses:
                self._first_losses("Defaults.lgd", law.lgd, 0.0)
        elif isinstance(law, Outcomes):
            outcomes = (*shape, *np.shape(law.values)[-1:])
            chances = require_probabilities("Outcomes.probabilities", law.probabilities, outcomes)
            if np.abs(chances @ np.ones(outcomes[-1]) - 1).max(initial=0.0) > 1e-6:
                raise NumericalError("Outcomes.probabilities must add up to 1. List the loss of 0 too.")
            law.values = _of_any_state("Outcomes.values", law.values, outcomes)
            if law.values.tobytes() != self._losses:
                self._first_losses("Outcomes.values", law.values, -np.inf)
        elif not isinstance(law, NameLaw):
            raise InputError(f"given must return Defaults, Outcomes or a NameLaw, not {type(law).__name__}.")
        return law

    def _first_losses(self, name: str, losses: Floats, least: float) -> None:
        if self._losses is not None:
            raise UnsupportedError(_MOVING_LOSSES.format(name))
        if not all(least <= loss < np.inf for loss in losses.ravel().tolist()):
            raise InputError(f"{name} must be finite shares of exposure. Only Outcomes may have gains.")
        self._losses = losses.tobytes()


def require_probabilities(name: str, values: Any, shape: tuple[int, ...]) -> Floats:
    """The values, if they have this shape and lie between 0 and 1."""
    values, axes = np.asarray(values), " × ".join(("states", "groups", "outcomes")[: len(shape)])
    if values.shape != shape:
        raise InputError(f"{name} has the shape {values.shape}, but must have {shape}: {axes}.")
    low, high = values.min(initial=0.0), values.max(initial=0.0)
    if not -_ROUNDING <= low <= high <= 1 + _ROUNDING:
        found = high if low >= -_ROUNDING else low
        raise NumericalError(
            f"{name} holds {'NaN' if np.isnan(found) else found}. It must lie between 0 and 1 at every "
            "state, however far out."
        )
    return values


def _of_any_state(name: str, losses: Any, shape: tuple[int, ...]) -> Floats:
    """Losses without their axis of states, the first of `shape`, along which they must be constant."""
    losses = np.asarray(losses, float)
    if losses.ndim == len(shape) and len(losses) == shape[0]:
        if not np.array_equal(losses[1:], losses[:-1], equal_nan=True):
            raise UnsupportedError(_MOVING_LOSSES.format(name))
        losses = losses[0]
    try:
        return np.broadcast_to(losses[0] if losses.shape[:1] == (1,) else losses, shape[1:]).copy()
    except ValueError:
        raise InputError(f"{name} has the shape {losses.shape}, but must have {shape[1:]}.") from None
