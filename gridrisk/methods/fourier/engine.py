"""The `fourier` method and its engine."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from gridrisk import registry
from gridrisk.errors import NumericalError
from gridrisk.methods.base import Engine, Method
from gridrisk.models.base import MixtureModel
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request

if TYPE_CHECKING:
    from gridrisk.methods.fourier.solving import Solution

#: The relative error that is promised, and one beyond which plain simulation does as well.
PROMISE, _SIMULATED = 1e-3, 1e-2
BEARABLE_SECONDS = 30.0
#: Fewer names than this seldom give a smooth law.
_FEW_NAMES = 100


class Fourier(Method):
    """For books of many names, in any number of sectors: VaR and shortfall within 0.1%."""

    name = "fourier"


class PooledEngine(Engine):
    """Transforms the giants one by one and the other names as a pool, at Sobol points of the factors.

    It hands a book that it cannot vouch for to a method that does better.
    """

    kind = MixtureModel
    methods = ("fourier",)

    def __init__(self, model: MixtureModel, method: Any) -> None:
        super().__init__(model, method)
        self.book = model.divisible()

    def unsupported_reason(self) -> str | None:
        return None if self.book else "it takes books of loans, with correlations below 1"

    def estimated_seconds(self) -> float:
        assert self.book
        if self.book.size < _FEW_NAMES:
            return math.inf
        return (0.03 if self.book.variates < 3 else 0.15) + 1e-6 * self.book.size

    def solve(self, request: Request) -> LossDistribution:
        # Only `contributions` uses what is kept, so a solve always is one.
        _solved.cache_clear()
        return _solved(self.model, request)[0]

    def contributions(self, request: Request) -> Mapping[str, Any]:
        from gridrisk.methods.fourier.contributions import euler_contributions

        solution = _solved(self.model, request)[1]
        assert solution, "The method in `method_used` has the contributions."
        return euler_contributions(solution, request)


def successor(model: MixtureModel, error: float = math.inf) -> Method | None:
    """The method that takes a book over, if one beats this relative error and that is more than promised."""
    if error <= PROMISE:
        return None
    exact = registry.build("method", "exact")
    if not isinstance(engine := exact.engine(model), str) and engine.estimated_seconds() <= BEARABLE_SECONDS:
        return exact
    return None if error < _SIMULATED else registry.build("method", "monte_carlo")


@lru_cache(maxsize=1)
def _solved(model: MixtureModel, request: Request) -> tuple[LossDistribution, "Solution | None"]:
    """The distribution, and the solution behind it unless another method gave it."""
    from gridrisk.methods.fourier.partition import Census
    from gridrisk.methods.fourier.solving import solve_book

    book = model.divisible()
    assert book
    try:
        census = Census(book)
        if not (other := successor(model, census.relative_raggedness)):
            solution = solve_book(census, request, PROMISE)
            other = successor(model, solution.error)
    except NumericalError:
        other = successor(model)
    if other:
        return other.solve(model, request), None
    if solution.error <= PROMISE:
        return solution.loss, solution
    warning = (
        f"VaR and shortfall may be up to {solution.error:.2%} off at some levels from 90% to 99.99%. "
        "Each figure's own error is given with it."
    )
    return solution.loss.amended(warnings=(*solution.loss.warnings, warning)), solution
