"""The default method, which picks another."""

from collections.abc import Iterable
from typing import Any

from gridrisk import registry
from gridrisk.methods.base import Method
from gridrisk.models.base import Model
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request


class Auto(Method):
    """`exact` where it applies at a bearable cost, else `monte_carlo`."""

    name = "auto"

    def choose(self, model: Model) -> Method:
        """The method that will run."""
        return registry.build("method", (model.own_methods() or ("exact",))[0])

    def obstacle(self, model: Model) -> str | None:
        return self.choose(model).obstacle(model)

    def solve(self, model: Model, request: Request) -> LossDistribution:
        return self.choose(model).solve(model, request)

    def parts(self, model: Model, request: Request) -> int:
        return self.choose(model).parts(model, request)

    def solve_part(self, model: Model, request: Request, index: int) -> Any:
        return self.choose(model).solve_part(model, request, index)

    def combine(self, model: Model, request: Request, parts: Iterable[Any]) -> LossDistribution:
        return self.choose(model).combine(model, request, parts)
