"""The default method, which picks another."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from gridrisk import registry
from gridrisk.methods.base import NO_ENGINE, Engine, Method
from gridrisk.methods.fourier.engine import BEARABLE_SECONDS, PooledEngine
from gridrisk.models.base import MixtureModel, Model

_PREFERRED = ("exact", "fourier", "monte_carlo")
#: `exact` gives lattices and moments more closely, which is worth this much time.
_WORTH_SECONDS = 0.25
#: With more names, merely estimating the cost of `exact` would slow `fourier` down.
_MANY_NAMES = 3000


class Auto(Method):
    """The cheaper of `exact` and `fourier`, else `monte_carlo`. Only the model decides."""

    name = "auto"

    def engine(self, model: Model, own: bool = True) -> Engine | str:
        # The usual answer comes first, since ranking would take a tenth of a small cell's time.
        exact, fourier, _ = _preferred()
        pooled, most = None, BEARABLE_SECONDS
        if _may_be_pooled(model) and isinstance(found := fourier.engine(model, own), PooledEngine):
            if found.book and found.book.size > _MANY_NAMES:
                return found
            if found.estimated_seconds() < most:
                pooled, most = found, found.estimated_seconds() + _WORTH_SECONDS
        if not isinstance(first := exact.engine(model, own), str) and first.estimated_seconds() <= most:
            return first
        if pooled:
            return pooled
        if best := next(self.ranked(model, own), None):
            return best
        reasons = (method.engine(model, own) for method in _candidates())
        return next((reason for reason in reasons if reason != NO_ENGINE), NO_ENGINE)

    def choose(self, model: Model) -> Method:
        """The method that will run."""
        return self.check(model).method

    def ranked(self, model: Model, own: bool = True) -> Iterator[Engine]:
        """The engine of each method that takes the model, the best first."""
        slow = []
        for method in _candidates():
            if not isinstance(engine := method.engine(model, own), str):
                if engine.estimated_seconds() <= BEARABLE_SECONDS:
                    yield engine
                else:
                    slow.append(engine)
        yield from slow


@cache
def _preferred() -> list[Method]:
    return [registry.build("method", name) for name in _PREFERRED]


def _may_be_pooled(model: Any) -> bool:
    """A model with an exact engine of its own keeps that. Equal names are no book, which is quick to see."""
    kind: type = type(model)
    engines = registry.engines(kind, "exact")
    return bool(engines and engines[0].kind is MixtureModel and model.divisible())


def _candidates() -> Iterator[Method]:
    yield from _preferred()
    others = (name for name in registry.names("method") if name not in (*_PREFERRED, "auto"))
    yield from (registry.build("method", name) for name in others)
