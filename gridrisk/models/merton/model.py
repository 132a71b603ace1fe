"""The Merton model: a firm defaults if its assets end below its debt.

After Schäfer et al., "Credit risk: A structural model with jumps and correlations", and Mühlbacher's thesis.
Verified against their sound figures, actual Wishart matrices and plain simulation.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from gridrisk.mixture.blocks import Mixture, Roster
from gridrisk.mixture.claims import Claims
from gridrisk.models.base import MixtureModel, Model
from gridrisk.models.checks import finite_size
from gridrisk.models.merton.assembly import Assembled, assemble
from gridrisk.models.merton.firms import Firms
from gridrisk.models.merton.parameters import MertonParameters
from gridrisk.models.merton.pools import FirmPools
from gridrisk.numerics.arrays import Floats
from gridrisk.parameters import CountOrInfinite, Fraction, NonNegative, Positive, PositiveOrInfinite, Real
from gridrisk.risk.outputs import Layout, OutputSpec


class JumpDiffusion(MertonParameters):
    """Firms whose asset values diffuse and jump, in a steady market unless `fluctuation` is given."""

    name = "jump_diffusion"
    counts_defaults = True

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        _ = self._firms
        return self

    def mixture(self) -> Mixture:
        return self._assembled.mixture

    def roster(self) -> Roster | None:
        return self._firms.roster(self._assembled)

    def unfolded(self) -> "JumpDiffusion":
        # A plug-in's subclass may have more fields, or make another mixture, which only it knows.
        if type(self).mixture is not JumpDiffusion.mixture:
            return self
        return _Unfolded(**{key: getattr(self, key) for key in JumpDiffusion.model_fields})

    def for_limit(self) -> "JumpDiffusion":
        return self.replace(size=math.inf) if self.portfolio is None else self.unfolded()

    def creditor_models(self) -> Mapping[str, MixtureModel]:
        return self._creditor_models

    def claims(self) -> Claims:
        whole = assemble(self._firms.pools, self)
        return Claims(whole.mixture, self._firms.layers, whole.shares, whole.layered, self.joint_bins())

    def joint_bins(self) -> int:
        return self.creditors.bins

    def default_count(self) -> tuple[Model, int]:
        pools = self._firms.pools
        size = (pools.counts * pools.copies)[pools.debt.any(axis=1)].sum()
        return _DefaultCount(whole=self), finite_size(size)

    def extra_layout(self) -> Layout:
        if self.portfolio is None:
            return Layout()
        dims = ("creditor",) if self.creditor_models() else ()
        return Layout({"total_exposure": OutputSpec("Total exposure", "currency", dims)})

    def extra_outputs(self) -> Mapping[str, Any]:
        if self.portfolio is None:
            return {}
        # Sorted, so that the order of the rows does not reach the last digit.
        totals = np.sort(self._firms.pools.debt, axis=0).sum(axis=0)
        return {"total_exposure": totals if len(totals) > 1 else float(totals[0])}

    def notes(self) -> tuple[str, ...]:
        return tuple(self._firms.notes)

    @cached_property
    def _firms(self) -> Firms:
        return Firms(self)

    @cached_property
    def _assembled(self) -> Assembled:
        return self._firms.assemble(self._firms.pools.debt.sum(axis=1))

    @cached_property
    def _creditor_models(self) -> Mapping[str, MixtureModel]:
        names = self._firms.creditors
        return {name: _Creditor(whole=self, place=at) for at, name in enumerate(names) if len(names) > 1}


def _with_default(key: str, default: float) -> Any:
    return Field(default, description=JumpDiffusion.model_fields[key].description)


class Ensemble(JumpDiffusion):
    """Firms whose asset covariances fluctuate, with the defaults of a fit to the S&P 500."""

    name = "ensemble"

    size: CountOrInfinite = _with_default("size", 100)
    drift: Real = _with_default("drift", 0.17)
    volatility: Positive = _with_default("volatility", 0.35)
    correlation: Fraction = _with_default("correlation", 0.28)
    fluctuation: PositiveOrInfinite = _with_default("fluctuation", 6.0)
    jump_intensity: NonNegative = _with_default("jump_intensity", 0.0)


class _Unfolded(JumpDiffusion):
    """The same firms, of which one that is alone in its branch keeps that branch's factor."""

    folds_lone_firms = False


class _Part(MixtureModel):
    """Another loss than that on all debt, from the same firms."""

    whole: JumpDiffusion

    def roster(self) -> Roster | None:
        return self.whole._firms.roster(self._assembled)

    @cached_property
    def _assembled(self) -> Assembled:
        return self.whole._firms.assemble(self._stakes(self.whole._firms.pools))

    @abstractmethod
    def _stakes(self, pools: FirmPools) -> Floats:
        """How much each pool weighs."""


class _Creditor(_Part):
    """One creditor's own loss."""

    name = "creditor"

    place: int

    def mixture(self) -> Mixture:
        return self._assembled.on_layer(self.whole._firms.layers[self.place])

    def unfolded(self) -> MixtureModel:
        return _Creditor(whole=self.whole.unfolded(), place=self.place)

    def for_limit(self) -> MixtureModel:
        return _Creditor(whole=self.whole.for_limit(), place=self.place)

    def extra_outputs(self) -> Mapping[str, Any]:
        return {key: float(values[self.place]) for key, values in self.whole.extra_outputs().items()}

    def _stakes(self, pools: FirmPools) -> Floats:
        return pools.debt[:, self.place]


class _DefaultCount(_Part):
    """The share of the firms that default."""

    name = "default_count"

    def mixture(self) -> Mixture:
        return self._assembled.defaults()

    def _stakes(self, pools: FirmPools) -> Floats:
        return pools.counts * pools.debt.any(axis=1)
