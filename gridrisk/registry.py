"""Models, methods, engines and analyses, by name. A built-in one is imported only when it is needed."""

import importlib
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, TypeVar

from gridrisk.errors import InputError, suggest
from gridrisk.parameters import ParameterError, Parameters

_BUILT_IN: dict[str, dict[str, str]] = {
    "model": {
        "gaussian_copula": "gridrisk.models.threshold.copulas:GaussianCopula",
        "t_copula": "gridrisk.models.threshold.copulas:TCopula",
        "double_t": "gridrisk.models.threshold.copulas:DoubleT",
        "migration": "gridrisk.models.threshold.migration:Migration",
        "multi_period": "gridrisk.models.multi_period.model:MultiPeriod",
        "creditrisk_plus": "gridrisk.models.creditrisk_plus:CreditRiskPlus",
        "jump_diffusion": "gridrisk.models.merton.model:JumpDiffusion",
        "ensemble": "gridrisk.models.merton.model:Ensemble",
        "cir_intensity": "gridrisk.models.cir_intensity:CirIntensity",
        "equity": "gridrisk.models.equity.model:Equity",
        "reactions": "gridrisk.models.reactions:Reactions",
    },
    "model/creditors": {
        "single": "gridrisk.models.merton.creditors:Single",
        "pair": "gridrisk.models.merton.creditors:Pair",
        "subordinated": "gridrisk.models.merton.creditors:Subordinated",
    },
    "method": {
        "auto": "gridrisk.methods.auto:Auto",
        "exact": "gridrisk.methods.exact:Exact",
        "fourier": "gridrisk.methods.fourier.engine:Fourier",
        "saddlepoint": "gridrisk.methods.saddlepoint:Saddlepoint",
        "normal": "gridrisk.methods.normal:Normal",
        "normal_third": "gridrisk.methods.normal:NormalThird",
        "normal_by_count": "gridrisk.methods.normal:NormalByCount",
        "limit": "gridrisk.methods.limit:Limit",
        "monte_carlo": "gridrisk.methods.monte_carlo:MonteCarlo",
    },
    "analyses": {"contributions": "gridrisk.analyses.contributions.analysis:Contributions"},
}
#: The built-in engines, by the class name of their kind of model, and by method.
_ENGINES: dict[str, dict[str, str]] = {
    "MixtureModel": {
        "exact": "gridrisk.methods.exact:ExactEngine",
        "fourier": "gridrisk.methods.fourier.engine:PooledEngine",
        "saddlepoint": "gridrisk.methods.saddlepoint:SaddlepointEngine",
        "normal": "gridrisk.methods.normal:NormalEngine",
        "normal_third": "gridrisk.methods.normal:NormalThirdEngine",
        "normal_by_count": "gridrisk.methods.normal:NormalByCountEngine",
        "limit": "gridrisk.methods.limit:LimitEngine",
        "monte_carlo": "gridrisk.methods.monte_carlo:MonteCarloEngine",
    },
    "CreditRiskPlus": {
        "exact": "gridrisk.methods.creditrisk_plus.exact:FourierEngine",
        "monte_carlo": "gridrisk.methods.creditrisk_plus.simulation:TiltedEngine",
    },
    "Equity": dict.fromkeys(
        ("exact", "saddlepoint", "monte_carlo"), "gridrisk.methods.equity.engine:EquityEngine"
    ),
    "Reactions": {
        "exact": "gridrisk.methods.reactions.engines:MasterEquation",
        "saddlepoint": "gridrisk.methods.reactions.engines:Wkb",
        "limit": "gridrisk.methods.reactions.engines:MeanField",
        "monte_carlo": "gridrisk.methods.reactions.engines:Gillespie",
    },
}
#: What a package can add, and the group of entry points for each.
_ENTRY_POINTS = {
    "model": "gridrisk.models",
    "method": "gridrisk.methods",
    "engine": "gridrisk.engines",
    "analyses": "gridrisk.analyses",
}
# This group offers those choices of "model" that count defaults.
_CREDIT = "model/credit"
#: The groups of which a job makes one choice.
GROUPS = ("model", "model/creditors", "method", _CREDIT)

PlugIn = TypeVar("PlugIn", bound=type)

_registered: dict[str, dict[str, Any]] = {group: {} for group in _ENTRY_POINTS}


def register(model: PlugIn) -> PlugIn:
    """Offer a model, method, engine or analysis class in this process. Packages use an entry point."""
    group = getattr(model, "_registry_group", "model")
    name = f"{model.__module__}.{model.__qualname__}" if group == "engine" else getattr(model, "name", "")
    if not name or name in _BUILT_IN.get(group, ()):
        raise InputError(f"{model.__name__} needs a `name` of its own; {name!r} is empty or built in.")
    _registered[group][name] = _checked_engine(model) if group == "engine" else model
    lookup.cache_clear()
    engines.cache_clear()
    return model


def names(group: str) -> list[str]:
    """Every choice in a group. For `model/credit` this imports all models."""
    if group == _CREDIT:
        return [name for name in names("model") if _counts_defaults(lookup("model", name))]
    return list(dict.fromkeys([*_BUILT_IN[group], *_registered.get(group, ()), *_entry_points(group)]))


@cache
def lookup(group: str, name: str) -> type[Parameters]:
    """The class behind a choice."""
    if group == _CREDIT:
        if name in names("model") and _counts_defaults(model := lookup("model", name)):
            return model
    elif name in _BUILT_IN[group]:
        return _load(_BUILT_IN[group][name])
    elif name in _registered.get(group, ()):
        return _registered[group][name]
    elif name in _entry_points(group):
        return _load_plug_in(group, name)
    raise InputError(f"{group}={name}: there is no such choice. {suggest(name, names(group))}")


def build(group: str, config: str | Mapping[str, Any] | Parameters) -> Any:
    """Make a choice from its name, or from a mapping of `name` and parameters."""
    if isinstance(config, str):
        return _with_defaults(lookup(group, config)) if group == "method" else lookup(group, config)()
    if isinstance(config, Parameters):
        return config
    if isinstance(config, Mapping) and "name" not in config and group in config:
        raise ParameterError("", f"This is a job, not a {group}. Give it to gridrisk.run.")
    if not isinstance(config, Mapping) or "name" not in config:
        raise ParameterError(
            "", f"{config!r} is no choice of {group}. Choose from: {', '.join(names(group))}."
        )
    values = dict(config)
    return lookup(group, values.pop("name"))(**values)


@cache
def engines(model: type, method: str) -> tuple[Any, ...]:
    """The engine classes for a model and a method: those for the narrowest kind first, plug-ins foremost."""
    found, outside = [], plug_in_engines()
    for kind in model.__mro__:
        found += [engine for engine in outside if engine.kind is kind and method in engine.methods]
        if kind.__module__.startswith("gridrisk.") and method in _ENGINES.get(kind.__name__, ()):
            found.append(_load(_ENGINES[kind.__name__][method]))
    return tuple(found)


def plug_in_engines() -> list[Any]:
    """The engine classes that are not built in."""
    installed = [_checked_engine(_load_plug_in("engine", name)) for name in sorted(_entry_points("engine"))]
    return list(dict.fromkeys([*_registered["engine"].values(), *installed]))


def use_engines(classes: Iterable[Any]) -> None:
    """Use these plug-in engines and no others, so that a worker solves as its driver would."""
    _entry_points("engine").clear()
    _registered["engine"] = {str(place): engine for place, engine in enumerate(classes)}
    engines.cache_clear()


def _checked_engine(engine: Any) -> Any:
    if not isinstance(getattr(engine, "kind", None), type) or not isinstance(engine.methods, tuple | list):
        raise InputError(
            f"The engine {engine.__name__} needs a model class as its `kind`, and a tuple of `methods`, "
            "as in methods = ('exact',)."
        )
    known = names("method")
    for method in engine.methods:
        if method not in known:
            raise InputError(
                f"The engine {engine.__name__} has no method {method!r}. {suggest(method, known)}"
            )
    return engine


def _counts_defaults(model: type[Parameters]) -> bool:
    return getattr(model, "counts_defaults", False)


@cache
def _with_defaults(method: type[Parameters]) -> Parameters:
    """Building a method anew would take a tenth of a small solve."""
    return method()


def _load(target: str) -> Any:
    module, _, attribute = target.partition(":")
    return getattr(importlib.import_module(module), attribute)


def _load_plug_in(group: str, name: str) -> Any:
    target = _entry_points(group)[name]
    try:
        return _load(target)
    except Exception as error:
        raise InputError(
            f"{group}={name}: its entry point {target} does not load ({error!r}). "
            "Repair or remove that package."
        ) from error


@cache
def _entry_points(group: str) -> dict[str, str]:
    from importlib.metadata import entry_points

    points = entry_points(group=_ENTRY_POINTS[group]) if group in _ENTRY_POINTS else ()
    return {point.name: point.value for point in points}
