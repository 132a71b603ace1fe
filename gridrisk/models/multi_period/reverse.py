"""The cumulative expected loss given the path of the factor's residual, for a reverse stress test."""

import numpy as np

from gridrisk.mixture.economy import STEP, Economy, SectorLosses
from gridrisk.models.multi_period.model import MultiPeriod, _projection
from gridrisk.numerics.arrays import Floats

#: The search starts from a crisis in each of so many periods.
_CRISES = 6


class PathEconomy(Economy):
    """The factors are ξ in each period: how much worse it turns out than the macro path says."""

    def __init__(self, model: MultiPeriod) -> None:
        self.own = _projection(model)
        self.axes = self.own.names.axes
        self.variates = self.axes.shape[1]

    def loss(self, state: Floats) -> float:
        return float(self._chances(state[None])[0] @ self.own.stakes)

    def slope(self, state: Floats) -> Floats:
        steps = STEP * np.eye(self.variates)
        up, down = (self._chances(state + each) @ self.own.stakes for each in (steps, -steps))
        return (up - down) / (2 * STEP)

    def moves(self, state: Floats) -> dict[str, float]:
        return {f"period {at + 1}": 0.0 - move for at, move in enumerate((self.axes @ state).tolist())}

    def by_sector(self, state: Floats) -> SectorLosses:
        own, loans = self.own, self.own.loans
        chances = own.condensed.interpolated(self._chances(state[None]))[0, own.kind]
        shares, lgd = loans.exposure / loans.total_exposure, loans.stressed_lgd(loans.rows("lgd"))
        sectors = loans.book.sector if loans.book else None
        return SectorLosses.summed(sectors, shares, shares * loans.unsecured * lgd * chances)

    def rays(self) -> Floats:
        return self.axes[np.linspace(0, len(self.axes) - 1, _CRISES).round().astype(int)]

    def _chances(self, states: Floats) -> Floats:
        return self.own.condensed.nodes.chances(self.axes @ states.T)
