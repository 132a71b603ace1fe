"""Stocks that each drop at every default in an outside group.

The model is Herbertsson's. Verified against his sound tables, direct quadrature and plain simulation.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, SerializeAsAny, field_validator, model_validator

from gridrisk import registry
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ColumnMap, ReadOptions
from gridrisk.models.base import Model
from gridrisk.models.checks import check_growth
from gridrisk.models.equity.stocks import Stocks, log_mean_exp
from gridrisk.models.notes import Notes
from gridrisk.numerics.arrays import Floats
from gridrisk.parameters import (
    Count,
    Integer,
    ParameterError,
    Parameters,
    Positive,
    PositiveOrInfinite,
    Real,
    Signed,
    advice_under,
)
from gridrisk.risk.outputs import Layout, OutputSpec

if TYPE_CHECKING:
    from gridrisk.portfolio.books import StockBook

MOST_NAMES = 100_000
MOST_SIMULATED_STOCKS = 10_000
#: The most that σ²t and |μ|t may be. Beyond it the fourth moment of a price overflows.
MOST_GROWTH = 25.0
_PER_STOCK = ("drift", "volatility", "loading")


@dataclass(frozen=True)
class Counter:
    """A model of the share of `size` names that default. Two are equal when their parameters are."""

    #: Its class and parameters as text, since a plug-in's model need not be hashable.
    key: str
    size: int
    model: Model = field(compare=False)


class Equity(Model):
    """Stocks that each drop at every default in an outside group."""

    name = "equity"
    groups: ClassVar[dict[str, tuple[str, str]]] = {"credit": ("model/credit", "gaussian_copula")}

    stocks: Count = Field(150, le=10**6, description="The number of stocks J.")
    form: Literal["large", "linear", "full"] = Field(
        "large",
        description="The loss itself (full), its linearisation, or its limit for many stocks (large).",
    )
    horizon: Positive = Field(1.0, description="In years; a trading day is 1/252.")
    drift: Real = Field(0.15, description="The yearly drift μ of a stock between defaults.")
    volatility: Positive = Field(0.2, description="The yearly volatility σ of a stock.")
    loading: Signed = Field(0.25, description="A stock's correlation β with the common factor.")
    eta: Annotated[PositiveOrInfinite, Field(ge=1e-3)] | Literal["calibrate"] = Field(
        "calibrate", description="A log price drops by 1/η at a default, on average; inf is Black-Scholes."
    )
    target_horizon: Positive = Field(1.0, description="The horizon in years at which η is calibrated.")
    target_share: Positive | None = Field(
        None,
        description="The expected price at target_horizon that η is calibrated to, as a share of the "
        "Black-Scholes mean. Unless given, it is today's price.",
    )
    credit: SerializeAsAny[Model] = Field(
        default_factory=lambda: registry.build(*Equity.groups["credit"]),
        description="The model of the outside defaults.",
    )
    density_points: Integer = Field(
        0, ge=0, le=10_000, description="At how many prices to report one stock's price_density."
    )
    density_max: Positive = Field(3.0, description="The highest of those prices, as a multiple of today's.")
    compare_linear: bool = Field(
        False, description="Report linear_price and linear_gap: what linearising does to the expected price."
    )
    portfolio: InputFile | None = Field(
        None, description="A table of stocks, each with its own volatility, drift, loading and weight."
    )
    columns: ColumnMap = Field(default_factory=dict, description="The portfolio's headers, by our names.")
    read: ReadOptions = Field(default_factory=ReadOptions, description="How to read the portfolio.")

    @field_validator("credit", mode="before")
    @classmethod
    def _build_credit(cls, config: Any) -> Any:
        try:
            return registry.build("model/credit", config)
        except ParameterError as error:
            if not isinstance(config, Mapping) or "name" not in config:
                raise
            credit = registry.lookup("model/credit", config["name"])
            raise ParameterError(error.key, _as_credit_advice(error.detail, credit)) from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_credit()
        if self.portfolio is None and (self.columns or self.read != ReadOptions()):
            key = "columns" if self.columns else "read"
            raise ParameterError(
                key,
                f"needs model.portfolio, a table of stocks. For the outside group, set model.credit.{key}.",
            )
        drift, volatility, *_ = self._rates
        check_growth(drift, volatility, self.horizon, MOST_GROWTH)
        if self._table and "stocks" in self.model_fields_set and self.stocks != self._size:
            raise ParameterError("stocks", f"the portfolio lists {self._size} stocks. Leave this key out.")
        if self.form == "full" and self._size > MOST_SIMULATED_STOCKS:
            raise ParameterError(
                "form", f"full simulates at most {MOST_SIMULATED_STOCKS:,} stocks. Use model.form=large."
            )
        if self.density_points and len(drift) > 1:
            raise ParameterError(
                "density_points",
                "the density is one stock's, but the portfolio's stocks differ. Leave it out.",
            )
        if self.eta == "calibrate" and self.log_target_share > 0:
            raise ParameterError(
                "eta" if self.target_share is None else "target_share",
                "no η meets the target: it is above the Black-Scholes mean, and drops only lower the mean. "
                "Give model.target_share at most 1, or model.eta a number.",
            )
        return self

    def _check_credit(self) -> None:
        credit = self.credit
        if not credit.counts_defaults or "horizon" not in type(credit).model_fields:
            choices = ", ".join(registry.names("model/credit"))
            raise ParameterError("credit", f"{credit.name} counts no defaults by a horizon. Use {choices}.")
        if "horizon" in credit.model_fields_set and dict(credit)["horizon"] != self.horizon:
            raise ParameterError(
                "credit.horizon", "defaults are counted up to the stocks' horizon. Set model.horizon instead."
            )
        if self.counter.size > MOST_NAMES:
            raise ParameterError("credit", f"at most {MOST_NAMES:,} outside names can be counted.")

    def extra_layout(self) -> Layout:
        specs = {"expected_price": OutputSpec("Expected price over today's", "1")}
        if self.density_points:
            specs["price_density"] = OutputSpec("Density of one stock's price", "1", ("price",))
        if self.compare_linear:
            specs["linear_price"] = OutputSpec("Expected price over today's, linearised")
            specs["linear_gap"] = OutputSpec("Share of the expected price that linearising misses", "share")
        specs |= {
            f"{name}_error": replace(spec, description=f"{spec.description}, error")
            for name, spec in specs.items()
        }
        specs["eta_used"] = OutputSpec("Rate η of the drops")
        return Layout(specs, {"price": self.prices()} if self.density_points else {})

    def notes(self) -> tuple[str, ...]:
        notes = Notes(self)
        notes.add(*(type(note)(_as_credit_advice(note, type(self.credit))) for note in self.credit.notes()))
        if self._table and self.portfolio:
            notes.add(*self._table.notes)
            for key in _PER_STOCK:
                if getattr(self._table, key) is None:
                    notes.stands_in(key, self.portfolio.label)
                else:
                    notes.no_effect(key, f"{self.portfolio.label} has a column for {key}")
        return tuple(notes)

    @cached_property
    def _table(self) -> "StockBook | None":
        if self.portfolio is None:
            return None
        from gridrisk.inputs.readers.stocks import read_stocks

        return read_stocks(self.portfolio, self.read, self.columns)

    @property
    def _size(self) -> int:
        return len(self._table.volatility) if self._table else self.stocks

    @property
    def holds_each_stock(self) -> bool:
        """Whether the loss is that of several stocks in full, which has no law in closed form."""
        return self.form == "full" and self._size > 1

    @property
    def _rates(self) -> Floats:
        """Drift, volatility, loading and weight: a column for each stock, or one where all are alike."""
        listed = {name: getattr(self._table, name, None) for name in _PER_STOCK}
        values = [getattr(self, name) if column is None else column for name, column in listed.items()]
        weight = getattr(self._table, "weight", None)
        rates = np.array(np.broadcast_arrays(*values, 1.0 if weight is None else weight)).reshape(4, -1)
        # Sorted, so that the order of the table's rows does not decide which draws a stock gets.
        return rates[:, :1] if (rates == rates[:, :1]).all() else rates[:, np.lexsort(rates)]

    @property
    def _weights(self) -> Floats | float:
        weights = self._rates[3]
        return weights / weights.mean() if np.ptp(weights) else 1.0

    @cached_property
    def counter(self) -> Counter:
        """The outside group up to the stocks' horizon."""
        return self.counter_until("horizon")

    def counter_until(self, key: str) -> Counter:
        """The outside group up to the horizon that one of our parameters gives."""
        try:
            model, size = self.credit.replace(horizon=getattr(self, key)).default_count()
            return Counter(f"{id(type(model))} {model!r}", size, model)
        except ParameterError as error:
            advice = _as_credit_advice(error.detail, type(self.credit))
            if error.key == "horizon":
                raise ParameterError(key, f"for the outside group, {advice}") from None
            raise ParameterError(error.key, advice).under("credit") from None

    @property
    def log_target_share(self) -> float:
        """The logarithm of the share of the Black-Scholes mean that η is calibrated to."""
        if self.target_share is not None:
            return math.log(self.target_share)
        return -float(log_mean_exp(self._rates[0] * self.target_horizon, self._weights))

    def at_horizon(self, eta: float) -> Stocks:
        """The stocks, with drops of this rate."""
        drift, volatility, loading, _ = self._rates
        deviation = volatility * math.sqrt(self.horizon)
        common, own = deviation * loading, deviation * np.sqrt(1 - loading**2)
        return Stocks(drift * self.horizon, common, own, self._size, eta, self._weights)

    def prices(self) -> tuple[float, ...]:
        """Where the density of a price is reported."""
        step = self.density_max / self.density_points
        return tuple(float(f"{step * index:.12g}") for index in range(1, self.density_points + 1))


def _as_credit_advice(advice: str, credit: type[Parameters]) -> str:
    """The outside group's advice, with its keys under `model.credit`. Its horizon alone is ours."""
    return advice_under("model.credit", advice, credit.model_fields.keys() - {"horizon"})
