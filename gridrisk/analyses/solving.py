"""Solving one model from Python."""

import warnings
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from gridrisk import registry
from gridrisk.errors import AccuracyWarning
from gridrisk.methods.base import Method
from gridrisk.models.base import Model
from gridrisk.models.notes import warn_of
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import DEFAULT_LEVELS, Request

_NONE = ()
_DEFAULT_REQUEST = Request()


def solve(
    model: Model | str | Mapping[str, Any],
    method: Method | str | Mapping[str, Any] = "auto",
    *,
    levels: Iterable[float] = DEFAULT_LEVELS,
    thresholds: Iterable[float] = _NONE,
    seed: int = 0,
) -> LossDistribution:
    """The loss distribution of one model.

    The model and the method are objects, names, or mappings of `name` and parameters. The result answers
    for any level or threshold; those given here are where its accuracy is checked, or a simulation aims.
    """
    request = _DEFAULT_REQUEST
    if levels is not DEFAULT_LEVELS or thresholds is not _NONE or seed != 0:
        request = Request(levels, thresholds, seed=seed)  # type: ignore[arg-type]
    chosen = _named_method(method) if isinstance(method, str) else registry.build("method", method)
    built = registry.build("model", model)
    warn_of(built.notes())
    found = chosen.solve(built, request)
    for doubt in found.warnings:
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    return found


@lru_cache
def _named_method(name: str) -> Method:
    return registry.build("method", name)
