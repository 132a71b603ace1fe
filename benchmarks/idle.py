"""A model that does nothing, so that a sweep of it costs only the machinery."""

from functools import cache

import numpy as np

from gridrisk.methods.base import Method
from gridrisk.models.base import Model
from gridrisk.parameters import Count, Real
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution
from gridrisk.risk.request import Request


class Idle(Model):
    """Answers at once, with a loss that differs from cell to cell."""

    name = "idle"

    row: Real = 0
    column: Real = 0

    def own_methods(self) -> tuple[str, ...]:
        return ("exact",)

    def solve_with(self, method: Method, request: Request) -> LossDistribution:
        loss = (self.row * 1000 + self.column) / 1e7
        return LossDistribution(LossCurve.certain(loss), Cumulants(loss), "exact")
