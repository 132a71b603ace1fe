"""A model as a reverse stress test sees it: named factors, and the expected loss given them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridrisk.numerics.arrays import Floats

#: The step of central differences in a variate.
STEP = 1e-4
#: The factor of a model that has only one, and the scale that widens all names' moves at once.
ONLY_FACTOR, VOLATILITY = "economy", "common volatility"
#: What stands for the sector in a book that has none, and for an empty cell.
ALL_NAMES, NO_SECTOR = "all", "(none)"


class SectorLosses(NamedTuple):
    """Each sector's exposure and expected loss, as fractions of the book's exposure."""

    sectors: tuple[str, ...]
    exposure: Floats
    losses: Floats

    @classmethod
    def summed(cls, labels: Iterable[str] | None, exposure: Floats, losses: Floats) -> "SectorLosses":
        """From those of names, with each one's sector."""
        places: dict[str, int] = {}
        listed = [ALL_NAMES] * len(losses) if labels is None else labels
        index = np.array([places.setdefault(label or NO_SECTOR, len(places)) for label in listed])
        return cls(tuple(places), *(np.bincount(index, each).astype(float) for each in (exposure, losses)))


class Economy(ABC):
    """A state is a vector of independent standard normal `variates`."""

    variates: int
    #: The distance up to which the loss is accurate.
    reach: float = 10.0

    @abstractmethod
    def loss(self, state: Floats) -> float:
        """The book's expected loss given the state."""

    @abstractmethod
    def slope(self, state: Floats) -> Floats:
        """The gradient of `loss`."""

    @abstractmethod
    def moves(self, state: Floats) -> dict[str, float]:
        """Each factor's normal score, negative where it is adverse."""

    @abstractmethod
    def by_sector(self, state: Floats) -> SectorLosses:
        """Who bears the `loss`."""

    def rays(self) -> Floats:
        """Directions, as rows, in which some part of the book may lose much."""
        return np.vstack([np.eye(self.variates), -np.eye(self.variates)])

    def simplified(self) -> "Economy":
        """Nearly the same economy, but cheaper or smoother, in which a search can start."""
        return self
