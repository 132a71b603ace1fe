"""The `Economy` of each kind of model."""

import itertools
import math

import numpy as np

from gridrisk.analyses.contributions.groups import Groups, roster_of
from gridrisk.errors import UnsupportedError
from gridrisk.mixture.economy import ONLY_FACTOR, STEP, VOLATILITY, Economy, SectorLosses
from gridrisk.models.base import MixtureModel, Model
from gridrisk.models.creditrisk_plus import CreditRiskPlus
from gridrisk.models.merton.parameters import MertonParameters
from gridrisk.models.multi_period.model import MultiPeriod
from gridrisk.models.multi_period.reverse import PathEconomy
from gridrisk.models.threshold.economy import ThresholdEconomy, has_plain_factors
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.positive_laws import gamma_quantiles

_MOST_VARIATES = 300


def economy_of(model: Model, whole: Model) -> Economy:
    """That of a model, which is the `whole` one or one of its creditors'."""
    if has_plain_factors(model):
        return ThresholdEconomy(model)
    if isinstance(model, MultiPeriod) and type(model).mixture is MultiPeriod.mixture:
        return PathEconomy(model)
    if isinstance(model, CreditRiskPlus):
        return GammaEconomy(model)
    if not isinstance(model, MixtureModel):
        raise UnsupportedError(
            f"model={model.name} is no book of names that are independent given some factors, so it has no "
            "economy to search. Use a credit model, such as gaussian_copula."
        )
    fluctuates = isinstance(whole, MertonParameters) and math.isfinite(whole.fluctuation)
    return MixtureEconomy(model.unfolded(), (VOLATILITY,) * fluctuates)


class MixtureEconomy(Economy):
    """Any mixture. Its factors are its variates: the shared ones, then those of each copy of each block."""

    def __init__(self, model: MixtureModel, leading: tuple[str, ...]) -> None:
        self.groups = Groups(mixture := model.mixture())
        self.roster = roster_of(model, self.groups)
        self.variates = mixture.shared + sum(block.own * block.copies for block in mixture.blocks)
        if self.variates > _MOST_VARIATES:
            raise UnsupportedError(
                f"This model has {self.variates:,} factors, and a reverse stress test takes at most "
                f"{_MOST_VARIATES}. Use fewer branches, or a copula with sectors."
            )
        unnamed = mixture.shared - len(leading)
        self.names = [*leading, *([ONLY_FACTOR] if unnamed == 1 else _numbered("factor", unnamed))]
        #: For each block, the places of its variates in the state: a row for each copy that differs.
        self.places: list[Ints] = []
        numbers = itertools.count(1)
        for at, block in enumerate(mixture.blocks):
            copies = block.copies if block.own else 1
            own = len(self.names) + np.arange(copies * block.own).reshape(copies, block.own)
            self.places.append(np.hstack([np.tile(np.arange(mixture.shared), (copies, 1)), own]))
            for _ in range(copies if block.own else 0):
                number = next(numbers)
                label = (self._sector_of(at) if copies == 1 else None) or f"branch {number}"
                self.names += [label] if block.own == 1 else _numbered(label, block.own)

    def loss(self, state: Floats) -> float:
        pairs = zip(self.groups.blocks, self.places, strict=True)
        return float(sum(block.copies * block.cumulants(state[at])[0].mean() for block, at in pairs))

    def slope(self, state: Floats) -> Floats:
        slope = np.zeros(self.variates)
        for block, at in zip(self.groups.blocks, self.places, strict=True):
            if count := at.shape[1]:
                steps = STEP * np.stack([np.eye(count), -np.eye(count)])
                states = (state[at][None, :, None] + steps[:, None]).reshape(-1, count)
                up, down = block.cumulants(states)[0].reshape(2, *at.shape)
                np.add.at(slope, at, (up - down) * (block.copies / len(at) / (2 * STEP)))
        return slope

    def moves(self, state: Floats) -> dict[str, float]:
        return dict(zip(self.names, (0.0 - state).tolist(), strict=True))

    def by_sector(self, state: Floats) -> SectorLosses:
        pairs = zip(self.groups.blocks, self.places, strict=True)
        rates = np.concatenate([block.given(state[at]).cumulants()[0].mean(axis=0) for block, at in pairs])
        if self.roster.sectors is None:
            return SectorLosses.summed(None, self.groups.exposure, self.groups.exposure * rates)
        places = self.groups.places(self.roster)
        exposure = self.groups.each[places] * self.roster.counts
        return SectorLosses.summed(self.roster.sectors, exposure, exposure * rates[places])

    def _sector_of(self, block: int) -> str | None:
        """The sector that a block's names all have, if no factor has its name yet."""
        inside = zip(self.roster.sectors or (), self.roster.blocks == block, strict=False)
        found = {sector for sector, is_inside in inside if is_inside}
        return found.pop() if len(found) == 1 and found.isdisjoint(self.names) else None


class GammaEconomy(Economy):
    """CreditRisk+. Each variate is the normal score of one gamma factor, in which the loss is linear."""

    reach = 30.0

    def __init__(self, model: CreditRiskPlus) -> None:
        self.model = model
        variances = np.array([factor.variance for factor in model.factors])
        self.stakes = np.array([factor.losses @ factor.means for factor in model.factors])
        self.moving = np.flatnonzero(variances)
        self.variances, self.variates = variances[self.moving], len(self.moving)

    def loss(self, state: Floats) -> float:
        return float(self.stakes @ self._factors(state))

    def slope(self, state: Floats) -> Floats:
        return (self.stakes * (self._factors(state + STEP) - self._factors(state - STEP)))[self.moving] / (
            2 * STEP
        )

    def moves(self, state: Floats) -> dict[str, float]:
        names = (self.model.factors[at].name or ONLY_FACTOR for at in self.moving)
        return dict(zip(names, (0.0 - state).tolist(), strict=True))

    def by_sector(self, state: Floats) -> SectorLosses:
        model, loans = self.model, self.model.loans
        by_borrower = np.zeros(len(loans.counts))
        for factor, value in zip(model.factors, self._factors(state), strict=True):
            np.add.at(by_borrower, model.rungs.borrower[factor.rungs], value * factor.losses * factor.means)
        # The factors raise all of a borrower's rows in proportion.
        pd, lgd = model._pd_and_lgd(loans)
        usual = loans.exposure * loans.unsecured * lgd * pd * loans.years_at_risk
        losses = usual * (by_borrower / np.maximum(loans.total(usual), 1e-300))[loans.borrower]
        sectors = loans.book.sector if loans.book else None
        return SectorLosses.summed(sectors, loans.exposure / loans.total_exposure, losses)

    def _factors(self, state: Floats) -> Floats:
        values = np.ones(len(self.stakes))
        for variance in np.unique(self.variances):
            alike = self.variances == variance
            values[self.moving[alike]] = variance * gamma_quantiles(1 / variance, state[alike])
        return values


def _numbered(name: str, count: int) -> list[str]:
    return [f"{name} {number + 1}" for number in range(count)]
