"""The default method, which picks another."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np

from gridrisk import registry
from gridrisk.methods.base import Method
from gridrisk.methods.integration.quadrature import MOST_NESTED
from gridrisk.methods.integration.support import Support, outcome_table
from gridrisk.mixture.blocks import Mixture
from gridrisk.models.base import MixtureModel, Model
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request

# Roughly how many states `exact` looks at with 0, 1, 2 and 3 variates.
_STATES = (1, 300, 5000, 50_000)
# Its seconds per state, and per state and group: on a lattice, with other discrete losses, and with the rest.
_ON_LATTICE, _DISCRETE, _CONTINUOUS = (3e-5, 1e-7), (3e-4, 5e-7), (3e-5, 3e-5)
_POINT_SECONDS, _NAME_POINT_SECONDS = 4e-8, 1e-9
# And for each of several blocks at each state of the shared variates, of which there are some 30 a variate.
_BLOCK_SECONDS = 4e-3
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
    """Whether `exact` applies, and a rough forecast of its time is bearable."""
    if _method("exact").mixture_obstacle(mixture):
        return False
    seconds = 0.0 if mixture.is_one_block else _BLOCK_SECONDS * len(mixture.blocks) * 30**mixture.shared
    for block in mixture.blocks:
        variates, groups = mixture.shared + block.own, len(block.counts)
        if variates > MOST_NESTED:
            return False
        if _STATES[variates] * groups > 10_000:  # Less than that is always quick.
            law = block.given(np.zeros((1, variates)))
            support, table = Support.of(block, law), outcome_table(law)
            per_state, per_group = _ON_LATTICE if support.step else _DISCRETE if table else _CONTINUOUS
            if support.step:
                # Quiet states take a transform of every point that a few of the largest names span.
                points = min(support.high - support.low, 10 * support.largest) / support.step
                per_state += points * (_POINT_SECONDS + _NAME_POINT_SECONDS * min(groups, 100))
            seconds += _STATES[variates] * (per_state + per_group * (table[0].size if table else groups))
    return seconds <= _BEARABLE_SECONDS
