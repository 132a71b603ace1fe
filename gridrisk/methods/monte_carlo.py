"""The `monte_carlo` method."""

from gridrisk.methods.mixtures import MixtureMethod
from gridrisk.parameters import Count


class MonteCarlo(MixtureMethod):
    """Simulation, stratified and shifted toward the tail, with a standard error on every measure."""

    name = "monte_carlo"

    scenarios: Count = 200_000
