"""Solving one model from Python."""

import warnings
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from gridrisk import registry
from gridrisk.errors import AccuracyWarning
from gridrisk.methods.base import Method
from gridrisk.models.base import Model
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import DEFAULT_LEVELS, Request


def solve(
    model: Model | str | Mapping[str, Any],
    method: Method | str | Mapping[str, Any] = "auto",
    *,
    levels: Iterable[float] = DEFAULT_LEVELS,
    seed: int = 0,
) -> LossDistribution:
    """The loss distribution of one model.

    The model and the method are objects, names, or mappings of `name` and parameters. The result answers
    for any level; `levels` are those at which its accuracy is checked, and at which a simulation aims.
    """
    request = _DEFAULT_REQUEST if levels is DEFAULT_LEVELS and seed == 0 else Request(levels, seed=seed)  # type: ignore[arg-type]
    chosen = _named_method(method) if isinstance(method, str) else registry.build("method", method)
    found = chosen.solve(registry.build("model", model), request)
    for doubt in found.warnings:
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    return found


_DEFAULT_REQUEST = Request()


@lru_cache
def _named_method(name: str) -> Method:
    return registry.build("method", name)
