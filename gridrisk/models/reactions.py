"""Particles that annihilate singly, in pairs and in triples: a model that is no mixture of independent names.

After Mühlbacher and Guhr, "WKB-type-of approximation for rare event statistics in reacting systems".
Verified against the master equation in high precision, and against the binomial law for single annihilation.
"""

from pydantic import Field

from gridrisk.models.base import Model
from gridrisk.parameters import Count, NonNegative, Positive


class Reactions(Model):
    """Particles that annihilate singly, in pairs and in triples. The loss is the share that is gone."""

    name = "reactions"

    size: Count = Field(300, le=100_000, description="The number of particles at the start.")
    horizon: Positive = Field(1.0, le=1e12, description="The time at which the particles are counted.")
    single_rate: NonNegative = Field(0.0, le=1e12, description="The rate at which each particle goes alone.")
    binary_rate: NonNegative = Field(0.01, le=1e12, description="The rate at which each pair annihilates.")
    triple_rate: NonNegative = Field(0.0, le=1e12, description="The rate at which each triple annihilates.")
