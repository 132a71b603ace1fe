"""Solving one model from Python."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Literal, overload

from gridrisk import registry
from gridrisk.analyses.base import Analysis
from gridrisk.analyses.cell import Cell
from gridrisk.errors import AccuracyWarning
from gridrisk.methods.base import Method
from gridrisk.models.base import Model
from gridrisk.models.notes import warn_of
from gridrisk.risk.amounts import LossAmounts
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.outputs import full_layout
from gridrisk.risk.request import DEFAULT_LEVELS, Request

AnalysisLike = Analysis | str | Mapping[str, Any]

_NONE = ()
_DEFAULT_REQUEST = Request()


@overload
def solve(
    model: Model | str | Mapping[str, Any],
    method: Method | str | Mapping[str, Any] = ...,
    *,
    levels: Iterable[float] = ...,
    thresholds: Iterable[float] = ...,
    seed: int = ...,
    analyses: AnalysisLike | Iterable[AnalysisLike] = ...,
    currency: Literal[False] = ...,
) -> LossDistribution: ...
@overload
def solve(
    model: Model | str | Mapping[str, Any],
    method: Method | str | Mapping[str, Any] = ...,
    *,
    levels: Iterable[float] = ...,
    thresholds: Iterable[float] = ...,
    seed: int = ...,
    analyses: AnalysisLike | Iterable[AnalysisLike] = ...,
    currency: Literal[True],
) -> LossAmounts: ...
def solve(
    model: Model | str | Mapping[str, Any],
    method: Method | str | Mapping[str, Any] = "auto",
    *,
    levels: Iterable[float] = DEFAULT_LEVELS,
    thresholds: Iterable[float] = _NONE,
    seed: int = 0,
    analyses: AnalysisLike | Iterable[AnalysisLike] = _NONE,
    currency: bool = False,
) -> LossDistribution | LossAmounts:
    """The loss distribution of one model.

    The model, the method and each analysis are objects, names, or mappings of `name` and parameters. The
    result answers for any level or threshold. Its accuracy is checked at those given here, and a simulation
    is shifted toward them. The outputs of the analyses are among its `extras`. With `currency`, losses are
    amounts rather than fractions of the exposure.
    """
    request = _DEFAULT_REQUEST
    if levels is not DEFAULT_LEVELS or thresholds is not _NONE or seed != 0:
        request = Request(levels, thresholds, seed=seed)  # type: ignore[arg-type]
    built = registry.build("model", model)
    warn_of(built.notes())
    wanted: tuple[Analysis, ...] = ()
    if analyses is not _NONE:
        several: Any = [analyses] if isinstance(analyses, Analysis | str | Mapping) else analyses
        wanted = tuple(registry.build("analyses", each) for each in several)
    cell = Cell(built, registry.build("method", method), request, wanted)
    found = cell.solve()
    for text in found.warnings:
        warnings.warn(text, AccuracyWarning, stacklevel=2)
    return LossAmounts(found, full_layout(request, cell.extra_layout())) if currency else found
