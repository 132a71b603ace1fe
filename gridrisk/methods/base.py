"""What every method is."""

import math
from collections.abc import Iterable
from typing import Any

from gridrisk import registry
from gridrisk.errors import NumericalError, UnsupportedError
from gridrisk.models.base import Model
from gridrisk.parameters import Parameters
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request


class Method(Parameters):
    """A way to turn a model into a loss distribution."""

    def obstacle(self, model: Model) -> str | None:
        """Why this method cannot solve the model, if it cannot. Cheap: nothing is solved."""
        if model.own_methods():
            return None if self.name in model.own_methods() else "the model has no such method"
        return self._obstacle(model)

    def check(self, model: Model) -> None:
        """Refuse a model that this method cannot solve, and name the methods that can."""
        if reason := self.obstacle(model):
            able = [
                name
                for name in registry.names("method")
                if not registry.build("method", name).obstacle(model)
            ]
            fix = f"Use method={' or '.join(able)}." if able else "No method can."
            raise UnsupportedError(f"method={self.name} cannot solve this {model.name}: {reason}. {fix}")

    def solve(self, model: Model, request: Request) -> LossDistribution:
        """The model's loss distribution. Doubts about its accuracy are in its `warnings`; none is raised."""
        self.check(model)
        found = model.solve_with(self, request) if model.own_methods() else self._solve(model, request)
        return self._finish(model, found)

    def parts(self, model: Model, request: Request) -> int:
        """Into how many pieces the solve splits for separate workers. The count depends on the cell alone."""
        return 1

    def solve_part(self, model: Model, request: Request, index: int) -> Any:
        """One of the `parts`, small and picklable."""
        return self.solve(model, request)

    def combine(self, model: Model, request: Request, parts: Iterable[Any]) -> LossDistribution:
        """From all the parts, in order, the very result that `solve` gives."""
        (whole,) = parts
        return whole

    def _finish(self, model: Model, found: LossDistribution) -> LossDistribution:
        if math.isnan(found.cumulants.mean + found.cumulants.variance):
            raise NumericalError(f"{model.name} gave NaN for the mean or the variance of the loss.")
        extras = {**model.extra_outputs(), **found.extras}
        return found.amended(method_used=found.method_used or self.name, extras=extras)

    def _obstacle(self, model: Model) -> str | None:
        raise NotImplementedError

    def _solve(self, model: Model, request: Request) -> LossDistribution:
        raise NotImplementedError
