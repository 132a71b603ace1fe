"""The equity model's engine: the method counts the outside defaults, and the stocks' loss follows."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gridrisk import registry
from gridrisk.methods.base import Engine
from gridrisk.methods.equity import forms
from gridrisk.methods.equity.counts import COUNTING_METHODS, NO_DEFAULTS, CountLaw, calibrated_eta, count_law
from gridrisk.methods.equity.solving import StockLoss
from gridrisk.models.equity.model import Equity
from gridrisk.models.equity.stocks import Stocks
from gridrisk.parameters import keys_under
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request


class EquityEngine(Engine):
    """Mixes the stocks' loss over the law of the number of defaults."""

    kind = Equity
    methods = COUNTING_METHODS
    model: Equity

    def unsupported_reason(self) -> str | None:
        return f"for the outside group, {self._counting}" if isinstance(self._counting, str) else None

    def estimated_seconds(self) -> float:
        if self.model.holds_each_stock:
            # The stocks are simulated whatever the method, so `auto` simulates the count too.
            return 0.0 if self.method.name == "monte_carlo" else math.inf
        return self._counting.estimated_seconds()

    def solve(self, request: Request) -> LossDistribution:
        model, method = self.model, self.method
        eta, warnings = self._eta()
        count = NO_DEFAULTS if math.isinf(eta) else count_law(model.counter, method, request)
        stocks = model.at_horizon(eta)
        loss = StockLoss(stocks, model.form, count)
        if model.holds_each_stock:
            simulation = method if method.name == "monte_carlo" else registry.build("method", "monte_carlo")
            found = loss.simulate(simulation.scenarios, request)
            if simulation is not method:
                warnings += (
                    f"With form=full, {method.name} found only the law of the defaults. The stocks are "
                    "simulated, so the result is as accurate as its standard errors say.",
                )
        else:
            found = loss.solve(request)
        extras = {"eta_used": eta, **self._price_outputs(stocks, count)}
        return replace(found, warnings=warnings + found.warnings, extras=extras)

    @cached_property
    def _counting(self) -> Any:
        return self.method.engine(self.model.counter.model)

    def _eta(self) -> tuple[float, tuple[str, ...]]:
        model = self.model
        if model.eta != "calibrate":
            return model.eta, ()
        if model.log_target_share == 0:
            return math.inf, ()
        with keys_under("model"):
            return calibrated_eta(model.counter_until("target_horizon"), model.log_target_share)

    def _price_outputs(self, stocks: Stocks, count: CountLaw) -> dict[str, Any]:
        estimates = {"expected_price": count.masses @ stocks.expected_prices(count.masses.shape[1])}
        if self.model.density_points:
            prices = np.array(self.model.prices())
            estimates["price_density"] = forms.price_density(stocks, count.masses, prices)
        if self.model.compare_linear:
            estimates["linear_price"] = count.masses @ stocks.linear_prices(count.masses.shape[1])
            gaps = estimates["expected_price"] - estimates["linear_price"]
            estimates["linear_gap"] = gaps / estimates["expected_price"].mean()
        outputs = {}
        for name, rows in estimates.items():
            outputs[name] = rows.mean(axis=0)
            outputs[f"{name}_error"] = rows.std(axis=0) / math.sqrt(len(rows) - 1 or math.nan)
        return outputs
