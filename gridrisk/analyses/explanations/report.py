"""`gridrisk.explain`: why the figures moved, by driver or by name."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Literal

from gridrisk import registry
from gridrisk.analyses.cell import Cell
from gridrisk.analyses.contributions.books import MethodLike, ModelLike, as_frame
from gridrisk.analyses.explanations.drivers import Transition
from gridrisk.analyses.explanations.movers import movers
from gridrisk.analyses.explanations.parts import Attribution
from gridrisk.analyses.explanations.shapley import DEFAULT_ORDERS, FEWEST_ORDERS, MOST_ORDERS
from gridrisk.errors import InputError, suggest
from gridrisk.models.notes import warn_of
from gridrisk.risk.request import DEFAULT_LEVELS, Request

if TYPE_CHECKING:
    import pandas as pd

By = Literal["driver", "name"]


def explain(
    before: ModelLike,
    after: ModelLike,
    method: MethodLike = "auto",
    *,
    levels: Iterable[float] = DEFAULT_LEVELS,
    by: By = "driver",
    orders: int = DEFAULT_ORDERS,
    creditor: str | None = None,
    seed: int = 0,
) -> "pd.DataFrame":
    """Split the change in risk between two models among its drivers, by Shapley values.

    Parameters
    ----------
    before, after
        Two models, as for `solve`. They may differ in their books, their parameters and their class.
    method, levels, seed
        As for `solve`.
    by : {"driver", "name"}
        With "name", list the names by the move in their contribution to the highest level's shortfall.
    orders : int
        How many orders of the drivers are sampled, where there are more than eight.
    creditor : str, optional
        The creditor whose loss is meant. By default it is that on all the debt.

    Returns
    -------
    pandas.DataFrame
        A row for each `driver` and `level`, and a column for each measure and its error. The figures are
        amounts where both models have a book, and else fractions of the exposure. At each level they add up
        to `attrs["after"][level]` less `attrs["before"][level]`.

    Examples
    --------
    >>> before = {"name": "gaussian_copula", "pd": 0.01, "lgd": 0.4}
    >>> parts = explain(before, before | {"pd": 0.02, "lgd": 0.5}, levels=[0.99])
    >>> dict(zip(parts["driver"], parts["expected_loss"].round(6)))
    {'model.lgd': 0.0015, 'model.pd': 0.0045}
    """
    request, chosen = Request(levels, seed=seed), registry.build("method", method)  # type: ignore[arg-type]
    first, second = (Cell(registry.build("model", each), chosen, request) for each in (before, after))
    warn_of(dict.fromkeys([*first.model.notes(), *second.model.notes()]))
    columns, facts = explanation(Transition(first, second), by, orders, creditor)
    warn_of(facts["notes"])
    frame = as_frame(columns, facts["warnings"])
    frame.attrs.update(facts)
    return frame


def explanation(
    transition: Transition,
    by: str,
    orders: int,
    creditor: str | None,
    tell: Callable[[str], None] = lambda _: None,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns and the `attrs` of `explain`. `tell` hears of a long wait."""
    if by not in ("driver", "name"):
        raise InputError(f"by: there is no choice {by!r}. {suggest(by, ('driver', 'name'))}")
    if isinstance(orders, bool) or not isinstance(orders, int) or not FEWEST_ORDERS <= orders <= MOST_ORDERS:
        raise InputError(
            f"orders: {orders!r} is not allowed: it must be a whole number "
            f"from {FEWEST_ORDERS} to {MOST_ORDERS:,}."
        )
    if by == "name":
        return movers(transition, creditor)
    return Attribution(transition, creditor).table(orders, tell)
