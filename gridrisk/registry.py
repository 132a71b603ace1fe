"""The choices of each config group, by name. A choice's module is imported only when it is chosen."""

import importlib
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar

from gridrisk.errors import InputError, suggest
from gridrisk.parameters import ParameterError, Parameters

ENTRY_POINT_GROUP = "gridrisk.models"

_BUILT_IN: dict[str, dict[str, str]] = {
    "model": {
        "gaussian_copula": "gridrisk.models.threshold.copulas:GaussianCopula",
        "t_copula": "gridrisk.models.threshold.copulas:TCopula",
        "double_t": "gridrisk.models.threshold.copulas:DoubleT",
        "migration": "gridrisk.models.threshold.migration:Migration",
        "jump_diffusion": "gridrisk.models.merton.model:JumpDiffusion",
        "ensemble": "gridrisk.models.merton.model:Ensemble",
        "cir_intensity": "gridrisk.models.cir_intensity:CirIntensity",
        "equity": "gridrisk.models.equity.model:Equity",
        "reactions": "gridrisk.models.reactions.model:Reactions",
    },
    "model/creditors": {
        "single": "gridrisk.models.merton.creditors:Single",
        "pair": "gridrisk.models.merton.creditors:Pair",
        "subordinated": "gridrisk.models.merton.creditors:Subordinated",
    },
    "method": {
        "auto": "gridrisk.methods.auto:Auto",
        "exact": "gridrisk.methods.exact:Exact",
        "saddlepoint": "gridrisk.methods.saddlepoint:Saddlepoint",
        "normal": "gridrisk.methods.normal:Normal",
        "normal_third": "gridrisk.methods.normal:NormalThird",
        "normal_by_count": "gridrisk.methods.normal:NormalByCount",
        "limit": "gridrisk.methods.limit:Limit",
        "monte_carlo": "gridrisk.methods.monte_carlo:MonteCarlo",
    },
}
# This group offers those choices of "model" that count defaults.
_CREDIT = "model/credit"
GROUPS = (*_BUILT_IN, _CREDIT)

ModelClass = TypeVar("ModelClass", bound=type[Parameters])

_registered: dict[str, type[Parameters]] = {}


def register(model: ModelClass) -> ModelClass:
    """Offer a model class under its `name` in this process. Packages use an entry point instead."""
    if not model.name or model.name in _BUILT_IN["model"]:
        raise InputError(f"{model.__name__} needs a `name` of its own; {model.name!r} is empty or built in.")
    _registered[model.name] = model
    lookup.cache_clear()
    return model


def names(group: str) -> list[str]:
    """Every choice in a group. For `model/credit` this imports all models."""
    if group == _CREDIT:
        return [name for name in names("model") if _counts_defaults(lookup("model", name))]
    outside = [*_registered, *_entry_points()] if group == "model" else []
    return list(dict.fromkeys([*_BUILT_IN[group], *outside]))


@cache
def lookup(group: str, name: str) -> type[Parameters]:
    """The class behind a choice."""
    if group == _CREDIT:
        if name in names("model") and _counts_defaults(model := lookup("model", name)):
            return model
    elif name in _BUILT_IN[group]:
        return _load(_BUILT_IN[group][name])
    elif group == "model" and name in _registered:
        return _registered[name]
    elif group == "model" and name in _entry_points():
        return _load_plug_in(name)
    raise InputError(f"{group}={name}: there is no such choice. {suggest(name, names(group))}")


def build(group: str, config: str | Mapping[str, Any] | Parameters) -> Any:
    """Make a choice from its name, or from a mapping of `name` and parameters."""
    if isinstance(config, Parameters):
        return config
    if isinstance(config, str):
        return lookup(group, config)()
    if isinstance(config, Mapping) and "name" not in config and group in config:
        raise ParameterError("", f"This is a job, not a {group}. Give it to gridrisk.run.")
    if not isinstance(config, Mapping) or "name" not in config:
        raise ParameterError(
            "", f"{config!r} is no choice of {group}. Choose from: {', '.join(names(group))}."
        )
    values = dict(config)
    return lookup(group, values.pop("name"))(**values)


def _counts_defaults(model: type[Parameters]) -> bool:
    return getattr(model, "counts_defaults", False)


def _load(target: str) -> type[Parameters]:
    module, _, attribute = target.partition(":")
    return getattr(importlib.import_module(module), attribute)


def _load_plug_in(name: str) -> type[Parameters]:
    target = _entry_points()[name]
    try:
        return _load(target)
    except Exception as error:
        raise InputError(
            f"model={name}: its entry point {target} does not load ({error!r}). "
            "Repair or remove that package."
        ) from error


@cache
def _entry_points() -> dict[str, str]:
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
