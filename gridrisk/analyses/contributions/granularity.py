"""`gridrisk.granularity_adjustment`: the risk that a book has for not being infinitely fine."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk import registry
from gridrisk.analyses.contributions.books import (
    MethodLike,
    ModelLike,
    as_frame,
    given_book,
    of_creditor,
    total_exposure,
)
from gridrisk.analyses.contributions.tails import TAIL_MEASURES
from gridrisk.risk.request import DEFAULT_LEVELS, Request

if TYPE_CHECKING:
    import pandas as pd


def granularity_adjustment(
    model: ModelLike,
    method: MethodLike = "auto",
    *,
    levels: Iterable[float] = DEFAULT_LEVELS,
    currency: bool = False,
    creditor: str | None = None,
    seed: int = 0,
) -> "pd.DataFrame":
    """VaR and shortfall at each level: the book's, its `limit`'s, and the difference with its error."""
    request = Request(levels, seed=seed)  # type: ignore[arg-type]
    chosen = of_creditor(given_book(model), creditor)
    amount = total_exposure(chosen) if currency else 1.0
    fine = registry.build("method", "limit").solve(chosen, request)
    solved = registry.build("method", method).solve(chosen, request)

    def stacked(outputs: dict[str, Any], ending: str = "") -> np.ndarray:
        return amount * np.concatenate([outputs[name + ending] for name in TAIL_MEASURES])

    book, limit = solved.outputs(request), fine.outputs(request)
    columns = {
        "measure": np.repeat(TAIL_MEASURES, len(request.levels)).astype(object),
        "level": np.tile(request.levels, len(TAIL_MEASURES)),
        "book": stacked(book),
        "limit": stacked(limit),
        "adjustment": stacked(book) - stacked(limit),
        "adjustment_error": np.hypot(stacked(book, "_error"), stacked(limit, "_error")),
    }
    frame = as_frame(columns, (*solved.warnings, *(f"In the limit: {each}" for each in fine.warnings)))
    frame.attrs["method_used"] = solved.method_used
    return frame
