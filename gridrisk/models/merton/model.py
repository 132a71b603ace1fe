"""The Merton model: a firm defaults if its assets end below its debt.

After Schäfer, Sjölin, Sundin, Wolanski and Guhr, "Credit risk: A structural model with jumps and correlations",
and Mühlbacher's thesis. Verified against their sound figures, actual Wishart matrices and plain simulation.
"""

import math
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, SerializeAsAny, field_validator

from gridrisk import registry
from gridrisk.models.merton.assembly import Market, assemble
from gridrisk.models.merton.creditors import Creditors, Single
from gridrisk.models.merton.equal_names import deal
from gridrisk.models.merton.pools import Pools
from gridrisk.models.mixture import Mixture, MixtureModel
from gridrisk.parameters import (
    Count,
    CountOrInfinite,
    Fraction,
    NonNegative,
    Positive,
    PositiveOrInfinite,
    Real,
)


class JumpDiffusion(MixtureModel):
    """Firms whose asset values diffuse and jump, in a steady market unless `fluctuation` is given."""

    name = "jump_diffusion"
    groups: ClassVar[dict[str, tuple[str, str]]] = {"creditors": ("model/creditors", "single")}

    size: CountOrInfinite = Field(1000, description="The number of equal firms K, where there is no book.")
    horizon: Positive = Field(1.0, description="The maturity T of the debt, in years.")
    drift: Real = Field(0.05, description="The yearly drift μ of the assets between jumps.")
    volatility: Positive = Field(0.15, description="The yearly volatility σ of the assets.")
    leverage: Positive = Field(0.75, description="The face value of the debt over today's asset value.")
    correlation: Fraction = Field(0.3, description="The mean asset correlation c within a branch.")
    fluctuation: PositiveOrInfinite = Field(
        math.inf, description="N: the smaller, the more covariances fluctuate."
    )
    branches: Count = Field(1, description="The number of independent branches or markets.")
    branch_share: Fraction = Field(1.0, description="The share of firms that are in a branch.")
    jump_intensity: NonNegative = Field(0.01, description="The jumps λ that a firm expects in a year.")
    jump_mean: Real = Field(-0.4, gt=-1, description="The mean of a jump Λ; −0.4 is a fall of 40%.")
    jump_std: NonNegative = Field(0.3, description="The standard deviation of Λ. 1 + Λ is lognormal.")
    jump_effect: Literal["proportional", "log"] = Field("proportional", description="V·(1 + Λ), or V·exp(Λ).")
    jump_coupling: Literal["independent", "branch"] = Field(
        "independent", description="Whose jumps they are."
    )
    creditors: SerializeAsAny[Creditors] = Field(Single(), description="Who holds the debt.")

    @field_validator("creditors", mode="before")
    @classmethod
    def _build_creditors(cls, config: Any) -> Any:
        return registry.build("model/creditors", config)

    def mixture(self) -> Mixture:
        return self._mixture

    @cached_property
    def _mixture(self) -> Mixture:
        names, branch, copies, _ = deal(self.size, self.branches, self.branch_share, ()).T
        ones = np.ones(len(names))
        pools = Pools(
            names * (np.inf if math.isinf(self.size) else 1),
            names[:, None],
            ones * ((self.drift - self.volatility**2 / 2) * self.horizon - math.log(self.leverage)),
            ones * self.volatility * math.sqrt(self.horizon),
            branch.astype(int),
            copies.astype(int),
            ones * self.correlation,
            np.outer(ones, [self.jump_intensity * self.horizon, self.jump_mean, self.jump_std]),
            np.empty((len(names), 0)),
        )
        market = Market(self.fluctuation, self.jump_effect == "proportional", self.jump_coupling == "branch")
        return assemble(pools, market).mixture


class Ensemble(JumpDiffusion):
    """Firms whose asset covariances fluctuate, with the defaults of a fit to the S&P 500."""

    name = "ensemble"

    size: CountOrInfinite = 100
    drift: Real = 0.17
    volatility: Positive = 0.35
    correlation: Fraction = 0.28
    fluctuation: PositiveOrInfinite = 6.0
    jump_intensity: NonNegative = 0.0
