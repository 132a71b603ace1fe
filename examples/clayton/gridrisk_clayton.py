"""The Clayton copula as a gridrisk model."""

import numpy as np
from pydantic import Field
from scipy.special import gammainccinv, gammaincinv, ndtr

from gridrisk import Defaults, Mixture, MixtureModel
from gridrisk.parameters import Count, Fraction, Positive


class Clayton(MixtureModel):
    """Equal names whose defaults cluster through one gamma-distributed frailty."""

    name = "clayton"
    counts_defaults = True

    size: Count = Field(125, description="The number of names.")
    horizon: Positive = Field(1.0, description="In years.")
    pd: Positive = Field(0.0329, lt=1, description="The default probability over one year.")
    lgd: Fraction = Field(1.0, description="The loss given default.")
    dependence: Positive = Field(0.2, ge=0.01, le=5, description="Clayton's θ; near 0 is independence.")

    def mixture(self):
        return Mixture.of_equal_names(self.size, self.given)

    def given(self, variates):
        """A name's law in each of n states, from n × 1 standard normal variates."""
        shape = 1 / self.dependence
        # A high variate is a low frailty. Each tail comes from its own side, which keeps its digits.
        tail = ndtr(-np.abs(variates))
        frailty = np.where(variates > 0, gammaincinv(shape, tail), gammainccinv(shape, tail))
        barrier = (1 - (1 - self.pd) ** self.horizon) ** -self.dependence - 1
        return Defaults(np.exp(-frailty * barrier), self.lgd)

    def default_count(self):
        """The same names with a loss of 1 each, so that `equity` can count their defaults."""
        return self.replace(lgd=1.0), self.size
