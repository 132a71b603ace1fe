"""From the law of the count to the distribution of the loss, with its errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from gridrisk.methods.equity import forms, moments
from gridrisk.methods.equity.counts import CountLaw
from gridrisk.methods.equity.simulation import simulate_losses
from gridrisk.models.equity.stocks import Stocks
from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.random_sums import NOISE
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution, positions
from gridrisk.risk.request import Request
from gridrisk.risk.sampling_errors import SamplingErrors

_FEW_REPLICATES = 10
# By what share the counts that are not resolved may move a moment: where they are computed, and simulated.
_MOMENT_TOLERANCE, _SIMULATED_MOMENT_TOLERANCE = 1e-3, 0.1
# The fourth moment underflows where the variance is below this.
_LEAST_VARIANCE = 1e-145
# So many errors of a quantile must span the confidence interval of as many deviations.
_DEVIATIONS = 4.0


@dataclass(frozen=True, eq=False)
class StockLoss:
    """One form of the stocks' loss under one law of the count."""

    stocks: Stocks
    form: str
    count: CountLaw

    def solve(self, request: Request) -> LossDistribution:
        """Where the law given the count is known."""
        table = self.tabulate(self.count.masses)
        if self.count.is_simulated:
            errors = _CountingErrors(table)
            return replace(
                table.whole, warnings=errors.warnings_for(request) + self._warnings(), error_estimate=errors
            )
        return replace(table.whole, warnings=self._warnings(), error_estimate=table.numerical_errors)

    def simulate(self, scenarios: int, request: Request) -> LossDistribution:
        """The `full` form, for any number of stocks. Its moments are still exact given the count's law."""
        sampled = simulate_losses(self.stocks, self.count.masses, scenarios, request)
        return replace(
            sampled,
            cumulants=self.cumulants(self.count.masses.mean(axis=0)),
            method_used="monte_carlo",
            warnings=self._warnings() + sampled.warnings,
            error_estimate=_SimulationErrors(self, sampled),
        )

    def tabulate(self, masses: Floats) -> "_Table":
        """The exceedance probabilities under each law of the count."""
        knots, rows = (forms.large_fall if self.form == "large" else forms.mean_log_fall)(self.stocks, masses)
        return _Table(self, masses, knots if self.form == "linear" else -np.expm1(-knots), rows)

    def cumulants(self, masses: Floats) -> Cumulants:
        """Of the loss, under one law of the count."""
        return self._given_count.mixed(masses)

    @cached_property
    def _given_count(self) -> moments.GivenCount:
        counts, typical = self.count.masses.shape[1], int(self.count.masses.sum(axis=0).argmax())
        if self.form == "linear":
            return moments.of_linear_loss(self.stocks, counts, typical)
        return moments.of_price_loss(self.stocks, counts, typical, diversified=self.form == "large")

    def _warnings(self) -> tuple[str, ...]:
        """Those about the count, and one where the moments rest on too few digits."""
        if self._moments_hold():
            return self.count.warnings
        return (
            *self.count.warnings,
            "The spread of this loss is too small to be resolved, or comes from outcomes too rare to be. "
            "unexpected_loss, skewness, excess_kurtosis and expected_price may be far off, whatever their "
            "errors say.",
        )

    def _moments_hold(self) -> bool:
        """Where the loss is almost surely 1, its spread comes from the rare outcomes with few defaults."""
        found = self.cumulants(self.count.masses.mean(axis=0))
        if found.variance < _LEAST_VARIANCE and (found.variance > 0 or found.mean == 1):
            return False
        moved = [_even_moments(self.cumulants(law)) for law in self.count.within_resolution()]
        tolerance = _SIMULATED_MOMENT_TOLERANCE if self.count.is_simulated else _MOMENT_TOLERANCE
        return np.allclose(moved, _even_moments(found), rtol=tolerance, atol=0)


@dataclass(frozen=True, eq=False)
class _Table:
    """P(L > loss) at the `losses`, in one row for each law of the count in `masses`."""

    source: StockLoss
    masses: Floats
    losses: Floats
    rows: Floats

    @cached_property
    def whole(self) -> LossDistribution:
        return self.distribution(self.rows.mean(axis=0), self.masses.mean(axis=0))

    def distribution(self, row: Floats, masses: Floats) -> LossDistribution:
        return LossDistribution(LossCurve.through(self.losses, row), self.source.cumulants(masses))

    def knot_errors(self, request: Request, measures: Floats) -> Floats:
        """Interpolation is of second order, so on every other knot it errs four times as much."""
        row, index = self.rows.mean(axis=0), np.arange(len(self.losses))
        # The first knot stays, and so do the two of each atom, which is not interpolated.
        repeats = self.losses[1:] == self.losses[:-1]
        stays = np.append(True, repeats) | np.append(repeats, False)
        halved = [stays | (index % 2 == parity) for parity in (0, 1)]
        curves = [LossCurve.through(self.losses[kept], row[kept]) for kept in halved]
        halves = [replace(self.whole, curve=curve).measures(request) for curve in curves]
        return np.max(np.abs(halves - measures), axis=0) / 3

    def numerical_errors(self, request: Request, measures: Floats) -> Floats:
        """What the count's own error moves, and what interpolation leaves."""
        shifted = self.source.count.shifted_by_error()
        if shifted is None:
            return np.full(len(measures), np.nan)
        errors = self.knot_errors(request, measures) + NOISE
        if np.abs(shifted.masses - self.masses).max() > NOISE:
            errors += np.abs(self.source.tabulate(shifted.masses).whole.measures(request) - measures)
        return errors


@dataclass(frozen=True, eq=False)
class _CountingErrors:
    """What the count's simulation moves, and what interpolation leaves."""

    table: _Table

    def __call__(self, request: Request, measures: Floats) -> Floats:
        pairs = zip(_left_out(self.table.rows), _left_out(self.table.masses), strict=True)
        errors = _jackknife([self.table.distribution(*pair).measures(request) for pair in pairs])
        at, gaps = positions(request), np.array([self._across_gaps(level) for level in request.levels])
        of_quantile = errors[at["value_at_risk"]].copy()
        # Where one replicate tips a quantile to the next count, the jackknife magnifies that step.
        tipped = of_quantile > 2 * gaps
        for name, rest in ("value_at_risk", 0.0), ("economic_capital", errors[at["expected_loss"]]):
            raised = errors[at[name]] + np.maximum(gaps - of_quantile, 0.0)
            errors[at[name]] = np.where(tipped, np.hypot(gaps, rest), raised)
        return np.hypot(errors, self.table.knot_errors(request, measures))

    def warnings_for(self, request: Request) -> tuple[str, ...]:
        """A warning for the first loss asked for whose probability rests on a few of the replicates."""
        curve = self.table.whole.curve
        asked = {f"the value at risk at level {each:.10g}": curve.quantile(each) for each in request.levels}
        asked |= {f"the threshold {loss:g}": loss for loss in request.thresholds}
        asked |= {f"the tranche from {low:g}": low for low, _ in request.tranches}
        for label, loss in asked.items():
            reaching = self._rows_at(loss, "left")
            possible = self.table.source.form == "linear" or loss < 1
            if possible and reaching.sum() ** 2 <= _FEW_REPLICATES * (reaching @ reaching):
                return (
                    f"Too few simulated counts of defaults reach {label}, so the figures there and their "
                    "errors are unreliable. Raise method.scenarios, or use method=exact.",
                )
        return ()

    def _rows_at(self, loss: float, side: Literal["left", "right"]) -> Floats:
        """Each replicate's probability just left or right of a loss."""
        knot = int(np.searchsorted(self.table.losses, loss, side)) - (side == "left")
        row = self.table.rows[:, min(max(knot, 0), len(self.table.losses) - 1)]
        return row if loss <= self.table.losses[-1] else np.zeros_like(row)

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

    source: StockLoss
    sampled: LossDistribution

    def __call__(self, request: Request, measures: Floats) -> Floats:
        errors, at = self.sampled.errors(request, measures), positions(request)
        at_moments, count = slice(0, at["loss_probability"]), self.source.count
        if count.is_simulated:
            errors[at_moments] = _jackknife([self._moments(law) for law in _left_out(count.masses)])
        elif shifted := count.shifted_by_error():
            errors[at_moments] = np.abs(self._moments(shifted.masses[0]) - measures[at_moments]) + NOISE
        else:
            errors[at_moments] = np.nan
        mean_error = np.nan_to_num(errors[at["expected_loss"]])
        errors[at["economic_capital"]] = np.hypot(errors[at["value_at_risk"]], mean_error)
        return errors

    def warnings_for(self, request: Request) -> tuple[str, ...]:
        assert isinstance(self.sampled.error_estimate, SamplingErrors)
        return self.sampled.error_estimate.warnings_for(request)

    def _moments(self, masses: Floats) -> Floats:
        found = replace(self.sampled, cumulants=self.source.cumulants(masses))
        return np.array([found.expected_loss, found.unexpected_loss, found.skewness, found.excess_kurtosis])


def _even_moments(cumulants: Cumulants) -> tuple[float, float]:
    """The second and the fourth central moment, which bound the third."""
    return cumulants.variance, cumulants.fourth + 3 * cumulants.variance**2


def _left_out(rows: Floats) -> Iterator[Floats]:
    """The mean of all rows but one, for each in turn."""
    total = rows.sum(axis=0)
    return ((total - row) / (len(rows) - 1) for row in rows)


def _jackknife(estimates: list[Floats]) -> Floats:
    return np.std(estimates, axis=0) * np.sqrt(len(estimates) - 1)
