"""A model that does nothing, so that a sweep of it costs only the machinery."""

from functools import cache

import gridrisk
from gridrisk.methods.base import Method
from gridrisk.models.base import Model
from gridrisk.parameters import Real
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution
from gridrisk.risk.request import Request


class Idle(Model):
    """Answers at once, with a loss that differs from cell to cell."""

    name = "idle"

    row: Real = 0
    column: Real = 0
    #: Whether the answer is as long as that of a real cell, or a single number.
    has_curve: bool = False

    def own_methods(self) -> tuple[str, ...]:
        return ("exact",)

    def solve_with(self, method: Method, request: Request) -> LossDistribution:
        loss = (self.row * 1000 + self.column) / 1e7
        if not self.has_curve:
            return LossDistribution(LossCurve.certain(loss), Cumulants(loss), "exact")
        curve = real_curve()
        scaled = LossCurve(curve.loss * (1 - loss), curve.exceedance * (1 - loss))
        return LossDistribution(scaled, Cumulants(loss), "exact")


@cache
def real_curve() -> LossCurve:
    """The curve of the default `jump_diffusion` cell, as it is stored."""
    return gridrisk.solve("jump_diffusion").curve.compact()[0]
