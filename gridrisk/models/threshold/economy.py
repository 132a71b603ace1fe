"""A threshold model's expected loss given its factors, as they are named in its book."""

import copy
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from gridrisk.mixture.economy import ONLY_FACTOR, STEP, VOLATILITY, Economy, SectorLosses
from gridrisk.mixture.ladders import Ladders
from gridrisk.mixture.laws import NameLaw
from gridrisk.models.base import Model
from gridrisk.models.threshold.base import ThresholdModel, _by_row, _resolved
from gridrisk.models.threshold.copulas import GaussianCopula
from gridrisk.models.threshold.factors import pinned
from gridrisk.models.threshold.obligors import Obligors
from gridrisk.models.threshold.states import GroupLaws
from gridrisk.numerics.arrays import Floats

_SAMPLE = 4096
_MOST_RAYS = 256
#: Above this correlation, a name's loss is nearly a step, which has no slope to follow.
_SHARP = 0.995
#: Beyond this variate, the quantile of a t copula's scale underflows.
_FARTHEST_SCALE = 30.0


def has_plain_factors(model: Model) -> TypeGuard[ThresholdModel]:
    """Whether it is a threshold model whose mixture is that of its obligors. A subclass's may not be."""
    return getattr(type(model), "mixture", None) in (ThresholdModel.mixture, GaussianCopula.mixture)


class ThresholdEconomy(Economy):
    """The variates are the scale's, if there is one, and then those that the pins leave free."""

    def __init__(self, model: ThresholdModel) -> None:
        self.loans, (obligors, self.split) = _resolved(model).loans, _by_row(model)
        self.latent, factors = model._latent(), model._factors(self.loans)
        self.names = factors.names or (ONLY_FACTOR,)
        named = factors.named if factors.names else factors.directions
        named, self.pinned_at = pinned(named, list(model._pins(self.loans, factors)))
        _, sizes, axes = np.linalg.svd(named, full_matrices=False)
        free = axes[sizes > 1e-6].T
        self.named, self.scaled = named @ free, int(self.latent.scaled)
        self.variates = self.scaled + free.shape[1]
        if self.latent.normal:
            self.reach = 1e4
        self._hold(replace(obligors, directions=obligors.directions @ free))

    def loss(self, state: Floats) -> float:
        return float(self._losses(state, np.zeros((1, len(state) + 1))).sum())

    def slope(self, state: Floats) -> Floats:
        # An obligor's loss depends on one factor, so one shift of them all gives every derivative.
        steps = STEP * np.eye(len(state) + 1)[[-1, 0][: 1 + self.scaled]]
        up, down = np.split(self._losses(state, np.vstack([steps, -steps])), 2)
        slopes, directions = (up - down) / (2 * STEP), self.obligors.directions
        along = np.bincount(self.obligors.index, slopes[0], len(directions)) @ directions
        return np.concatenate([slopes[1:].sum(axis=1), along])

    def moves(self, state: Floats) -> dict[str, float]:
        scores = np.concatenate([state[: self.scaled], self.pinned_at + self.named @ state[self.scaled :]])
        names = (VOLATILITY,) * self.scaled + self.names
        return dict(zip(names, (0.0 - scores.round(12)).tolist(), strict=True))

    def by_sector(self, state: Floats) -> SectorLosses:
        loans, split, law = self.loans, self.split, self._law(state, np.zeros((1, len(state) + 1)))
        if isinstance(law, Ladders) and split.step is not None:
            shared = law.step_cumulants(1)[0, 0, law.starts[split.name] + split.step]
        else:
            shared = law.cumulants()[0, 0, split.name]
        losses = np.bincount(split.row, split.share * shared * loans.shares[split.name], len(loans.exposure))
        sectors = loans.book.sector if loans.book else None
        return SectorLosses.summed(sectors, loans.exposure / loans.total_exposure, losses.astype(float))

    def rays(self) -> Floats:
        directions = self.obligors.directions
        stakes = np.bincount(self.obligors.index, self.obligors.exposure, len(directions))
        rays = np.vstack(
            [directions[np.argsort(-stakes, kind="stable")[:_MOST_RAYS]], self.named, -self.named]
        )
        rays = np.column_stack([np.zeros((len(rays), self.scaled)), rays])
        return np.vstack([rays, np.eye(self.variates)[: self.scaled]])

    def simplified(self) -> Economy:
        obligors = self.obligors
        is_large, is_sharp = len(obligors.exposure) > 2 * _SAMPLE, obligors.correlation.max() > _SHARP
        if self.variates < 2 or not (is_large or is_sharp):
            return self
        if is_large:
            # Evenly through the exposure, with alike obligors side by side, so each kind keeps its weight.
            order = np.lexsort(
                (obligors.exposure, obligors.losses[:, 0], obligors.at_most[:, 0], obligors.index)
            )
            passed = np.cumsum(obligors.exposure[order])
            marks = (np.arange(_SAMPLE) + 0.5) * passed[-1] / _SAMPLE
            rows, hits = np.unique(order[np.searchsorted(passed, marks)], return_counts=True)
            obligors = replace(obligors.take(rows), exposure=hits * passed[-1] / _SAMPLE)
        simple = copy.copy(self)
        simple._hold(replace(obligors, correlation=np.minimum(obligors.correlation, _SHARP)))
        return simple

    def _hold(self, obligors: Obligors) -> None:
        self.obligors = obligors
        # One more variate shifts every factor alike.
        shifted = replace(
            obligors, directions=np.column_stack([obligors.directions, np.ones(len(obligors.means))])
        )
        barriers = self.latent.barriers(*obligors.thresholds)
        self.laws = GroupLaws(
            shifted, barriers, np.sqrt(1 - obligors.correlation), self.latent, bool(self.scaled)
        )

    def _losses(self, state: Floats, steps: Floats) -> Floats:
        """Each obligor's expected loss after each step from the state."""
        return self._law(state, steps).cumulants()[0] * self.obligors.exposure

    def _law(self, state: Floats, steps: Floats) -> NameLaw:
        states = np.append(state, 0.0) + steps
        states[:, : self.scaled] = states[:, : self.scaled].clip(-_FARTHEST_SCALE, _FARTHEST_SCALE)
        return self.laws(states)
