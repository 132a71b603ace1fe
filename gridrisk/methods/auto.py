"""The default method, which picks another."""

from collections.abc import Iterator
from functools import cache

from gridrisk import registry
from gridrisk.methods.base import NO_ENGINE, Engine, Method
from gridrisk.models.base import Model

_PREFERRED = ("exact", "monte_carlo")
_BEARABLE_SECONDS = 30


class Auto(Method):
    """`exact` where it applies at a bearable cost, else `monte_carlo`. Only the model decides."""

    name = "auto"

    def engine(self, model: Model, own: bool = True) -> Engine | str:
        # The usual answer comes first, since ranking would take a tenth of a small cell's time.
        first = _preferred()[0].engine(model, own)
        if not isinstance(first, str) and first.estimated_seconds() <= _BEARABLE_SECONDS:
            return first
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
                if engine.estimated_seconds() <= _BEARABLE_SECONDS:
                    yield engine
                else:
                    slow.append(engine)
        yield from slow


@cache
def _preferred() -> list[Method]:
    return [registry.build("method", name) for name in _PREFERRED]


def _candidates() -> Iterator[Method]:
    yield from _preferred()
    others = (name for name in registry.names("method") if name not in (*_PREFERRED, "auto"))
    yield from (registry.build("method", name) for name in others)
