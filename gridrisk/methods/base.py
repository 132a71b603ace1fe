"""Methods, which users choose, and engines, which carry out a method for one kind of model."""

import math
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, ClassVar

from gridrisk import registry
from gridrisk.errors import NumericalError, UnsupportedError
from gridrisk.mixture.blocks import Mixture
from gridrisk.models.base import MixtureModel, Model
from gridrisk.parameters import Parameters
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request

NO_ENGINE = "the model has no such method"
_NO_METHOD = "No method can. Unless it is a mixture, a model needs an engine that takes it, or own_methods."


class Engine:
    """One way to solve one kind of model. An engine is made for a single model and method."""

    #: The class of the models that it solves, subclasses included.
    kind: ClassVar[type[Model]]
    #: The names of the methods that it carries out.
    methods: ClassVar[tuple[str, ...]] = ()
    _registry_group: ClassVar[str] = "engine"

    def __init__(self, model: Any, method: Any) -> None:
        self.model = model
        self.method = method

    def unsupported_reason(self) -> str | None:
        """Why it cannot solve this model, if it cannot. The next engine is then asked. Nothing is solved."""
        return None

    def estimated_seconds(self) -> float:
        """Roughly how long the solve will take, by which `auto` decides whether to simulate instead."""
        return 0.0

    def solve(self, request: Request) -> LossDistribution:
        """The model's loss distribution, with any `warnings` about its accuracy inside it."""
        raise NotImplementedError

    def contributions(self, request: Request) -> Mapping[str, Any]:
        """Optional: each row's exposure, and its Euler contribution to each measure."""
        raise NotImplementedError

    def parts(self, request: Request) -> int:
        """Into how many pieces the solve splits for separate workers. The count depends on the cell alone."""
        return 1

    def solve_part(self, request: Request, index: int) -> Any:
        """One of several `parts`, small and picklable."""
        raise NotImplementedError

    def combine(self, request: Request, parts: Iterable[Any]) -> LossDistribution:
        """From all the parts, in order, the very result that `solve` gives."""
        raise NotImplementedError


class OwnMethod(Engine):
    """The adapter for a model that solves itself, through `own_methods` and `solve_with`."""

    def unsupported_reason(self) -> str | None:
        return None if self.method.name in self.model.own_methods() else NO_ENGINE

    def estimated_seconds(self) -> float:
        return 0.0 if self.method.name == self.model.own_methods()[0] else math.inf

    def solve(self, request: Request) -> LossDistribution:
        return self.model.solve_with(self.method, request)


class Method(Parameters):
    """A way to turn a model into a loss distribution, with its settings. Engines do the work."""

    _registry_group: ClassVar[str] = "method"

    def engine(self, model: Model, own: bool = True) -> Engine | str:
        """The first engine that takes the model, or else why none does. `own` asks the model itself too."""
        classes, reason = registry.engines(type(model), self.name), NO_ENGINE
        if own and (adapted := _with_own_methods(type(model), classes)) and model.own_methods():
            classes = adapted
        for each in classes:
            engine = each(model, self)
            if not (refusal := engine.unsupported_reason()):
                return engine
            reason = refusal
        return reason

    def unsupported_reason(self, model: Model) -> str | None:
        """Why this method cannot solve the model, if it cannot. Nothing is solved."""
        engine = self.engine(model)
        return engine if isinstance(engine, str) else None

    def check(self, model: Model, own: bool = True) -> Engine:
        """The engine that will solve the model. A refusal names the methods that can."""
        engine = self.engine(model, own)
        if not isinstance(engine, str):
            return engine
        methods = (registry.build("method", name) for name in registry.names("method"))
        able = [method.name for method in methods if not method.unsupported_reason(model)]
        for name in () if able else model.own_methods():
            registry.lookup("method", name)  # Refuses a misspelt one.
        fix = f"Use method={' or '.join(able)}." if able else _NO_METHOD
        raise UnsupportedError(f"method={self.name} cannot solve this {model.name}: {engine}. {fix}")

    def solve(self, model: Model, request: Request) -> LossDistribution:
        """The model's loss distribution. Warnings about its accuracy are inside it; none is raised."""
        engine = self.check(model)
        return _finished(engine, engine.solve(request))

    def solve_mixture(self, mixture: Mixture, request: Request) -> LossDistribution:
        """The loss distribution of a mixture that is no model's own, such as a book without one name."""
        return self.solve(_Book(names=mixture), request)

    def parts(self, model: Model, request: Request) -> int:
        """Into how many pieces the solve splits for separate workers."""
        return self.check(model).parts(request)

    def solve_part(self, model: Model, request: Request, index: int) -> Any:
        """One of the `parts`."""
        if self.parts(model, request) == 1:
            return self.solve(model, request)
        return self.check(model).solve_part(request, index)

    def combine(self, model: Model, request: Request, parts: Iterable[Any]) -> LossDistribution:
        """From all the parts, in order, the very result that `solve` gives."""
        if self.parts(model, request) == 1:
            return next(iter(parts))
        engine = self.check(model)
        return _finished(engine, engine.combine(request, parts))


class _Book(MixtureModel):
    name = "book"

    names: Any

    def mixture(self) -> Mixture:
        return self.names


def _own_way(kind: type[Model]) -> tuple[object, object]:
    return kind.own_methods, kind.solve_with


@cache
def _with_own_methods(kind: type[Model], engines: tuple[Any, ...]) -> tuple[Any, ...]:
    """If a class may solve itself, that replaces the engines of the classes from before it did."""
    if (way := _own_way(kind)) in (_own_way(Model), _own_way(MixtureModel)):
        return ()
    return *(each for each in engines if _own_way(each.kind) == way), OwnMethod


def _finished(engine: Engine, found: LossDistribution) -> LossDistribution:
    if math.isnan(found.cumulants.mean + found.cumulants.variance):
        raise NumericalError(f"{engine.model.name} gave NaN for the mean or the variance of the loss.")
    extras = {**engine.model.extra_outputs(), **found.extras}
    return found.amended(method_used=found.method_used or engine.method.name, extras=extras)
