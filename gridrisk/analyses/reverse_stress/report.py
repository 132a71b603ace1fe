"""`gridrisk.reverse`: what it would take to lose so much."""

import math
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk import registry
from gridrisk.analyses.contributions.books import MethodLike, ModelLike, as_frame, of_creditor, total_exposure
from gridrisk.analyses.reverse_stress.economies import economy_of
from gridrisk.analyses.reverse_stress.search import Way, is_minimum, nearest_ways
from gridrisk.errors import InputError, percent_hint
from gridrisk.methods.base import Method
from gridrisk.mixture.economy import Economy
from gridrisk.models.base import Model
from gridrisk.models.notes import warn_of
from gridrisk.risk.outputs import EXPOSURE
from gridrisk.risk.request import DEFAULT_LEVELS, HIGHEST_LEVEL, Request

if TYPE_CHECKING:
    import pandas as pd

_UNSETTLED = (
    "A nearer economy may exist. The search did not settle, as happens where names with a correlation of 1 "
    "make the loss jump."
)


def reverse(
    model: ModelLike,
    method: MethodLike = "auto",
    *,
    loss: float,
    currency: bool = False,
    creditor: str | None = None,
    seed: int = 0,
) -> "pd.DataFrame":
    """The most plausible economy in which the expected loss reaches `loss`: a reverse stress test.

    Parameters
    ----------
    model, method
        As for `solve`. The method gives only the probability of the loss.
    loss : float
        A fraction of the total exposure, or with `currency` an amount.
    currency : bool
        Whether `loss`, and the exposures and losses of the result, are amounts.
    creditor : str, optional
        The creditor whose loss is meant. By default it is that on all the debt.
    seed : int
        The seed of any simulation.

    Returns
    -------
    pandas.DataFrame
        For the nearest `way` and any second one: its Mahalanobis `distance`, each `factor` with its `move`
        in standard deviations (negative is bad), and each `sector` with its `exposure` and `loss`.
        A sector with a factor of its own shares that factor's row. `attrs` holds the
        `exceedance_probability` of `loss`, and its `exceedance_probability_error`.

    Raises
    ------
    InputError
        If no economy gives such a loss. The message states the largest that one gives.

    Examples
    --------
    >>> found = reverse({"name": "gaussian_copula", "pd": 0.01, "correlation": 0.2}, loss=0.1)
    >>> round(float(found["distance"][0]), 3)
    2.639
    """
    whole, chosen = registry.build("model", model), registry.build("method", method)
    warn_of(whole.notes())
    book = of_creditor(whole, creditor)
    if isinstance(loss, bool) or not isinstance(loss, int | float | np.number) or not 0 < loss < math.inf:
        raise InputError(f"loss: {loss!r} is not allowed: it must be a number above 0, such as 0.05.")
    amount = total_exposure(book) if currency else 1.0
    economy = economy_of(book, whole)
    chosen.check(book)
    ways = nearest_ways(economy, loss / amount)[:2]
    if not ways[0].reached:
        raise InputError(_out_of_reach(book, economy, ways[0].loss, loss, currency))
    odds, reasons = _exceedance(book, chosen, loss / amount, ways[0].distance, seed)
    rows = [row for number, way in enumerate(ways) for row in _rows(economy, way, number + 1, amount)]
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    frame = as_frame(columns, reasons if is_minimum(economy, ways[0]) else (*reasons, _UNSETTLED))
    frame.attrs.update(loss=float(loss), **odds)
    if EXPOSURE in book.extra_outputs():
        frame.attrs[EXPOSURE] = total_exposure(book)
    return frame


def _rows(economy: Economy, way: Way, number: int, amount: float) -> list[dict[str, Any]]:
    """The factors that are no sector's own, and then the sectors, by their loss."""
    moves, (sectors, exposure, losses) = economy.moves(way.state), economy.by_sector(way.state)
    lead = {"way": number, "distance": way.distance}
    others = [name for name in moves if name not in sectors]
    rows = [(name, "", math.nan, math.nan) for name in others] + [
        (sectors[at] if sectors[at] in moves else "", sectors[at], exposure[at] * amount, losses[at] * amount)
        for at in sorted(range(len(sectors)), key=lambda at: (-losses[at], sectors[at]))
    ]
    return [
        lead
        | {
            "factor": name,
            "move": moves.get(name, math.nan),
            "sector": sector,
            "exposure": held,
            "loss": lost,
        }
        for name, sector, held, lost in rows
    ]


def _exceedance(
    model: Model, method: Method, loss: float, distance: float, seed: int
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """P(L > loss) with its error, and the solve's warnings."""
    request = Request(DEFAULT_LEVELS[-1:], (loss,), seed=seed)
    solved = method.solve(model, request)
    outputs = solved.outputs(request)
    chance, error = outputs["exceedance_probability"][0], outputs["exceedance_probability_error"][0]
    if chance < 1e-4 and not error < 0.02 * chance:
        # A method spends its effort near its levels, and this loss lies far beyond the usual ones.
        level = min(1 - max(chance, NormalDist().cdf(-distance)), HIGHEST_LEVEL)
        solved = method.solve(model, request := Request((level,), (loss,), seed=seed))
        outputs = solved.outputs(request)
        chance, error = outputs["exceedance_probability"][0], outputs["exceedance_probability_error"][0]
    odds = {"exceedance_probability": float(chance), "exceedance_probability_error": float(error)}
    return odds | {"method_used": solved.method_used}, solved.warnings


def _out_of_reach(model: Model, economy: Economy, largest: float, loss: float, currency: bool) -> str:
    exposure = total_exposure(model) if EXPOSURE in model.extra_outputs() else None
    most = f"{largest:.6g} of the exposure" + (f" ({largest * exposure:,.2f})" if exposure else "")
    within = f" within a distance of {economy.reach:g}" if economy.reach < 100 and economy.variates else ""
    text = f"A loss of {loss:,.12g} cannot be reached. The largest that an economy{within} brings is {most}."
    if not economy.variates:
        return f"{text} No factor is free to move the loss."
    if loss > 1 and not currency:
        fix = percent_hint(loss) or " For an amount, add --currency, or currency=True in Python."
        return f"{text} The loss is a fraction of the exposure.{fix}"
    return text
