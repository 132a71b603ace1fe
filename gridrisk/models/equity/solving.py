"""From the law of the count to the distribution of the loss, with its errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from gridrisk.models.equity import forms
from gridrisk.models.equity.counts import CountLaw
from gridrisk.models.equity.market import Market
from gridrisk.models.equity.simulation import simulate_losses
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics.compiled import Floats
from gridrisk.numerics.random_sums import NOISE
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution, positions
from gridrisk.risk.request import Request
from gridrisk.risk.sampling_errors import SamplingErrors

_FEW_REPLICATES = 10
# So many errors of a quantile must span the confidence interval of as many deviations.
_DEVIATIONS = 4.0


@dataclass(frozen=True, eq=False)
class Portfolio:
    """One form of the stocks' loss under one law of the count."""

    market: Market
    form: str
    count: CountLaw

    def solve(self, request: Request) -> LossDistribution:
        """Where the law given the count is known."""
        table = self.tabulate(self.count.masses)
        if len(self.count.masses) == 1:
            return replace(table.whole, warnings=self.count.warnings, error_estimate=_NumericalErrors(table))
        errors = _CountingErrors(table)
        return replace(table.whole, warnings=errors.doubts(request), error_estimate=errors)

    def simulate(self, scenarios: int, request: Request) -> LossDistribution:
        """The `full` form, for any number of stocks. Its moments are still exact given the count's law."""
        sampled = simulate_losses(self.market, self.count.masses, scenarios, request)
        return replace(
            sampled,
            cumulants=self.cumulants(self.count.masses.mean(axis=0)),
            method_used="monte_carlo",
            warnings=self.count.warnings + sampled.warnings,
            error_estimate=_SimulationErrors(self, sampled),
        )

    def tabulate(self, masses: Floats) -> "_Table":
        """The exceedance probabilities under each law of the count."""
        knots, rows = (forms.large_fall if self.form == "large" else forms.mean_log_fall)(self.market, masses)
        return _Table(self, masses, knots if self.form == "linear" else -np.expm1(-knots), rows)

    def cumulants(self, masses: Floats) -> Cumulants:
        """Of the loss, under one law of the count."""
        return Cumulants(*algebra.of_mixtures(self._given_count, np.array([masses]))[:, 0].tolist())

    @cached_property
    def _given_count(self) -> Floats:
        counts = self.count.masses.shape[1]
        if self.form == "linear":
            return self.market.linear_cumulants(counts)
        return self.market.price_cumulants(counts, diversified=self.form == "large")


@dataclass(frozen=True, eq=False)
class _Table:
    """P(L > loss) at the `losses`, in one row for each law of the count in `masses`."""

    portfolio: Portfolio
    masses: Floats
    losses: Floats
    rows: Floats

    @cached_property
    def whole(self) -> LossDistribution:
        return self.distribution(self.rows.mean(axis=0), self.masses.mean(axis=0))

    def distribution(self, row: Floats, masses: Floats) -> LossDistribution:
        return LossDistribution(LossCurve.through(self.losses, row), self.portfolio.cumulants(masses))

    def knot_errors(self, request: Request, measures: Floats) -> Floats:
        """Interpolation is of second order, so on every other knot it errs four times as much."""
        if self.losses[0] == self.losses[1]:  # Atoms are not interpolated.
            return np.zeros(len(measures))
        row, odd = self.rows.mean(axis=0), np.append(0, np.arange(1, len(self.losses), 2))
        curves = [LossCurve.through(self.losses[kept], row[kept]) for kept in (np.s_[::2], odd)]
        halves = [replace(self.whole, curve=curve).measures(request) for curve in curves]
        return np.max(np.abs(halves - measures), axis=0) / 3


@dataclass(frozen=True, eq=False)
class _NumericalErrors:
    """What the count's own error moves, and what interpolation leaves."""

    table: _Table

    def __call__(self, request: Request, measures: Floats) -> Floats:
        portfolio = self.table.portfolio
        shifted = portfolio.count.shifted_by_error()
        if shifted is None:
            return np.full(len(measures), np.nan)
        errors = self.table.knot_errors(request, measures) + NOISE
        if np.abs(shifted.masses - portfolio.count.masses).max() > NOISE:
            errors += np.abs(portfolio.tabulate(shifted.masses).whole.measures(request) - measures)
        return errors


@dataclass(frozen=True, eq=False)
class _CountingErrors:
    """What the count's simulation moves, and what interpolation leaves."""

    table: _Table

    def __call__(self, request: Request, measures: Floats) -> Floats:
        pairs = zip(_left_out(self.table.rows), _left_out(self.table.masses), strict=True)
        errors = _jackknife([self.table.distribution(*pair).measures(request) for pair in pairs])
        at, gaps = positions(request), [self._across_gaps(level) for level in request.levels]
        missed = np.maximum(gaps - errors[at["value_at_risk"]], 0.0)
        errors[at["value_at_risk"]] += missed
        errors[at["economic_capital"]] += missed
        return np.hypot(errors, self.table.knot_errors(request, measures))

    def doubts(self, request: Request) -> tuple[str, ...]:
        """A warning for the first loss asked for whose probability rests on a few of the replicates."""
        curve = self.table.whole.curve
        asked = {f"the value at risk at level {each:.10g}": curve.quantile(each) for each in request.levels}
        asked |= {f"the threshold {loss:g}": loss for loss in request.thresholds}
        asked |= {f"the tranche from {low:g}": low for low, _ in request.tranches}
        for label, loss in asked.items():
            reaching = self._rows_at(loss, "left")
            possible = self.table.portfolio.form == "linear" or loss < 1
            if possible and reaching.sum() ** 2 <= _FEW_REPLICATES * (reaching @ reaching):
                return (
                    f"Too few simulated counts of defaults reach {label}, so the figures there and their "
                    "errors are unreliable. Raise method.scenarios, or use method=exact.",
                )
        return ()

    def _rows_at(self, loss: float, side: Literal["left", "right"]) -> Floats:
        """Each replicate's probability just left or right of a loss."""
        knot = int(np.searchsorted(self.table.losses, loss, side)) - (side == "left")
        return self.table.rows[:, min(max(knot, 0), len(self.table.losses) - 1)] * (
            loss <= self.table.losses[-1]
        )

    def _across_gaps(self, level: float) -> float:
        """A quantile's error read back through the curve: the jackknife sees no jump to the next count."""
        curve = self.table.whole.curve
        x, scale = curve.quantile(level), _DEVIATIONS / np.sqrt(len(self.table.rows) - 1)
        down, up = (scale * self._rows_at(x, side).std() for side in ("left", "right"))
        lower, upper = (curve.quantile(np.clip(end, 1e-12, 1 - 1e-12)) for end in (level - down, level + up))
        # A little more, so that an atom at the very end of the interval lies inside it.
        return max(upper - x, x - lower) / (_DEVIATIONS - 0.01)


@dataclass(frozen=True, eq=False)
class _SimulationErrors:
    """The tally's errors, but for the moments, which err only as far as the count's law does."""

    portfolio: Portfolio
    sampled: LossDistribution

    def __call__(self, request: Request, measures: Floats) -> Floats:
        errors, at = self.sampled.errors(request, measures), positions(request)
        moments, count = slice(0, at["loss_probability"]), self.portfolio.count
        if len(count.masses) > 1:
            errors[moments] = _jackknife([self._moments(law) for law in _left_out(count.masses)])
        elif shifted := count.shifted_by_error():
            errors[moments] = np.abs(self._moments(shifted.masses[0]) - measures[moments]) + NOISE
        else:
            errors[moments] = np.nan
        mean_error = np.nan_to_num(errors[at["expected_loss"]])
        errors[at["economic_capital"]] = np.hypot(errors[at["value_at_risk"]], mean_error)
        return errors

    def doubts(self, request: Request) -> tuple[str, ...]:
        assert isinstance(self.sampled.error_estimate, SamplingErrors)
        return self.sampled.error_estimate.doubts(request)

    def _moments(self, masses: Floats) -> Floats:
        found = replace(self.sampled, cumulants=self.portfolio.cumulants(masses))
        return np.array([found.expected_loss, found.unexpected_loss, found.skewness, found.excess_kurtosis])


def _left_out(rows: Floats) -> Iterator[Floats]:
    """The mean of all rows but one, for each in turn."""
    total = rows.sum(axis=0)
    return ((total - row) / (len(rows) - 1) for row in rows)


def _jackknife(estimates: list[Floats]) -> Floats:
    return np.std(estimates, axis=0) * np.sqrt(len(estimates) - 1)
