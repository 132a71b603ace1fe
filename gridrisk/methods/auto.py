"""The default method, which picks another."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np

from gridrisk import registry
from gridrisk.methods.base import Method
from gridrisk.methods.integration.quadrature import MOST_NESTED
from gridrisk.methods.integration.support import outcome_table
from gridrisk.models.base import Model
from gridrisk.models.mixture import Mixture, MixtureModel
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request

# Roughly how many states `exact` looks at with 0, 1, 2 and 3 scores, and its seconds per state and group.
_STATES = (1, 300, 5000, 50_000)
_DISCRETE_SECONDS, _CONTINUOUS_SECONDS = 1e-7, 3e-5
_BEARABLE_SECONDS = 30


class Auto(Method):
    """`exact` where it applies at a bearable cost, else `monte_carlo`. Only the model decides."""

    name = "auto"

    def choose(self, model: Model) -> Method:
        """The method that will run."""
        if own := model.own_methods():
            return _method(own[0])
        if not isinstance(model, MixtureModel):
            return _method("exact")
        books = [model, *model.creditor_models().values()]
        return _method("exact" if all(_suits_exact(book.mixture()) for book in books) else "monte_carlo")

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


@cache
def _method(name: str) -> Any:
    return registry.build("method", name)


def _suits_exact(mixture: Mixture) -> bool:
    seconds = 0.0
    for block in mixture.blocks:
        scores = mixture.shared + block.own
        if scores > MOST_NESTED:
            return False
        work = _STATES[scores] * len(block.counts)
        if work * _CONTINUOUS_SECONDS > 1:
            table = outcome_table(block.given(np.zeros((1, scores))))
            seconds += work * (_DISCRETE_SECONDS * table[0].shape[1] if table else _CONTINUOUS_SECONDS)
    return seconds <= _BEARABLE_SECONDS and not _method("exact").mixture_obstacle(mixture)
