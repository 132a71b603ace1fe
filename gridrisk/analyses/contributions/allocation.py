"""A book's risk split among its rows. It holds plain arrays, whatever the model that they came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TYPE_CHECKING, Self

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.outputs import MEASURES
from gridrisk.risk.request import Request

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The measures whose Euler contributions add up to the book's, and those that have a change.
ADDITIVE = ("expected_loss", "unexpected_loss", "value_at_risk", "expected_shortfall", "economic_capital")
CHANGING = (*ADDITIVE[:2], "skewness", "excess_kurtosis", *ADDITIVE[2:])
ASSETS = "risk_weighted_assets"


class Change(IntEnum):
    """What is asked of each name. The value is what that adds to the number of names."""

    DROP = -1
    #: No change, but its Euler contributions.
    NONE = 0
    ADD = 1


@dataclass(frozen=True, eq=False)
class Allocation:
    """Each row's contribution to each measure at one level, or the `change` that one of its names makes.

    Losses and exposures are fractions of the book's exposure.
    """

    #: None once the rows are sums of others.
    names: tuple[str, ...] | None
    sectors: tuple[str, ...] | None
    #: How many equal names each row stands for.
    counts: Floats
    #: That of all of a row's names; with a `change`, that of one.
    exposure: Floats
    #: The `ADDITIVE` measures, perhaps after `loss_probability` and `mean_loss`; or the `CHANGING` ones.
    values: Mapping[str, Floats]
    #: The book's own `CHANGING` measures.
    total: Mapping[str, float]
    level: float
    method_used: str
    #: Where values were sampled: terms × rows, whose squares add up to each row's squared standard error.
    #: The terms are independent and signed, so that those of a sum of rows are the sums of theirs.
    error_terms: Mapping[str, Floats] = field(default_factory=dict)
    #: The errors of `total`. With a `change`, the first of the terms is the one that they have in common.
    total_errors: Mapping[str, float] = field(default_factory=dict)
    change: Change = Change.NONE
    #: Losses closer than this were not told apart; 0 where all were.
    resolution: float = 0.0
    warnings: tuple[str, ...] = ()
    #: Where `values` and `error_terms` are those of the names' steps: where each name's steps begin.
    steps: Ints | None = None

    @property
    def errors(self) -> dict[str, Floats]:
        """The standard errors of the values that have any."""
        return {name: np.linalg.norm(terms, axis=0) for name, terms in self.error_terms.items()}

    def completed(self) -> Self:
        """With economic capital, and with contributions that add up to the total and share its error."""
        values, terms = dict(self.values), dict(self.error_terms)
        for name in () if self.change else ADDITIVE[:-1]:
            spread = np.abs(values[name]) / (np.abs(values[name]).sum() or np.inf)
            values[name] = values[name] + (self.total[name] - values[name].sum()) * spread
            if name in terms:
                own = terms[name] - np.outer(terms[name].sum(axis=1), spread)
                terms[name] = np.vstack([self.total_errors[name] * spread, own])
        values["economic_capital"] = values["value_at_risk"] - values["expected_loss"]
        if terms:
            terms["economic_capital"] = np.vstack([terms["value_at_risk"], terms["expected_loss"]])
        return replace(self, values=values, error_terms=terms)

    def adding_up_to(self, loss: LossDistribution) -> Self:
        """The contributions, scaled to another solve of the same book."""
        total, errors = totals(loss, self.level)
        return replace(self, total=total, total_errors=errors).completed()

    def summed(self, weights: "csr_array", counts: Floats, exposure: Floats) -> Self:
        """The contributions of weighted sums of the rows or steps. `weights` has a row for each sum."""

        def sums(figures: Mapping[str, Floats]) -> dict[str, Floats]:
            return {name: (weights @ each.T).T for name, each in figures.items() if name in ADDITIVE}

        values, terms = sums(self.values), sums(self.error_terms)
        return replace(
            self,
            names=None,
            sectors=None,
            counts=counts,
            exposure=exposure,
            values=values,
            error_terms=terms,
            steps=None,
        )

    def with_assets(self, assets: Floats, total: float) -> Self:
        """With each row's risk-weighted assets, and the book's."""
        values = {**self.values, ASSETS: (self.change or 1) * assets}
        return replace(self, values=values, total={**self.total, ASSETS: total})

    def relative(self) -> Self:
        """Contributions as shares of their total; changes with each book measured by its own exposure."""
        values, terms = dict(self.values), dict(self.error_terms)
        left = self.exposure @ self.counts + self.change * self.exposure
        for name in values.keys() & {*ADDITIVE, ASSETS}:
            total, own = self.total[name], terms.get(name, np.zeros((1, len(left))))
            if self.change:
                scale = np.where(left > 1e-12, left, np.nan)
                values[name] = (total + values[name]) / scale - total
                own = np.vstack([own[0] + self.total_errors.get(name, 0.0) * (1 - scale), own[1:]]) / scale
            else:
                values[name] = values[name] / (total or np.nan)
                # The error of the total cancels in the shares.
                own = (own - np.outer(own.sum(axis=1), values[name])) / (total or np.nan)
            if name in terms:
                terms[name] = own
        return replace(self, values=values, error_terms=terms)


def totals(loss: LossDistribution, level: float) -> tuple[dict[str, float], dict[str, float]]:
    """An allocation's `total` and `total_errors`."""
    outputs = loss.outputs(Request((level,)))
    errors = {name: float(np.nan_to_num(np.ravel(outputs[f"{name}_error"])[0])) for name in CHANGING}
    return {name: float(np.ravel(outputs[name])[0]) for name in CHANGING}, errors


def error_terms(replicates: Floats) -> Floats:
    """The `Allocation.error_terms` of a mean of independent replicates, which lie along the first axis."""
    count = len(replicates)
    return (replicates - replicates.mean(axis=0)) * student_widening(count - 1) / np.sqrt(count * (count - 1))


def student_widening(dof: int) -> float:
    """What an error is multiplied by, so that ±1.96 errors hold 95% although it is itself an estimate."""
    from scipy.special import stdtrit

    return float(stdtrit(dof, 0.975)) / 1.96


def is_loss(column: str) -> bool:
    """Whether a column is a fraction of the exposure, and so can be shown in currency."""
    measure = column.removesuffix("_error").removesuffix("_change")
    return measure in ("exposure", "mean_loss", ASSETS) or (
        measure in MEASURES and MEASURES[measure].unit == "fraction"
    )
