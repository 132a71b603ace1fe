"""From the law of the count to the distribution of the loss, with its errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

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

_FEW_REPLICATES = 10


@dataclass(frozen=True, eq=False)
class Portfolio:
    """One form of the stocks' loss under one law of the count."""

    market: Market
    form: str
    count: CountLaw

    def solve(self, request: Request) -> LossDistribution:
        """Where the law given the count is known."""
        knots, rows = self._tabulate(self.count.masses)
        found = self._distribution(knots, rows.mean(axis=0), self.count.masses.mean(axis=0))
        estimate = partial(self._numerical_errors if len(rows) == 1 else self._standard_errors, knots, rows)
        doubts = self.count.warnings if len(rows) == 1 else self._thin_tails(knots, rows, found, request)
        return replace(found, warnings=doubts, error_estimate=estimate)

    def simulate(self, scenarios: int, request: Request) -> LossDistribution:
        """The `full` form, for any number of stocks. Its moments are still exact given the count's law."""
        sampled = simulate_losses(self.market, self.count.masses, scenarios, request)
        return replace(
            sampled,
            cumulants=self._cumulants(self.count.masses.mean(axis=0)),
            method_used="monte_carlo",
            warnings=self.count.warnings + sampled.warnings,
            error_estimate=partial(self._simulation_errors, sampled),
        )

    def _tabulate(self, masses: Floats) -> tuple[Floats, Floats]:
        return (forms.large_fall if self.form == "large" else forms.mean_log_fall)(self.market, masses)

    def _losses(self, knots: Floats) -> Floats:
        return knots if self.form == "linear" else -np.expm1(-knots)

    @cached_property
    def _given_count(self) -> Floats:
        counts = self.count.masses.shape[1]
        if self.form == "linear":
            return self.market.linear_cumulants(counts)
        return self.market.price_cumulants(counts, diversified=self.form == "large")

    def _cumulants(self, masses: Floats) -> Cumulants:
        return Cumulants(*algebra.of_mixtures(self._given_count, np.array([masses]))[:, 0].tolist())

    def _distribution(self, knots: Floats, exceedance: Floats, masses: Floats) -> LossDistribution:
        return LossDistribution(LossCurve.through(self._losses(knots), exceedance), self._cumulants(masses))

    def _thin_tails(
        self, knots: Floats, rows: Floats, found: LossDistribution, request: Request
    ) -> tuple[str, ...]:
        """A warning for the first loss asked for whose probability rests on a few of the replicates."""
        asked = {
            f"the value at risk at level {each:.10g}": found.curve.quantile(each) for each in request.levels
        }
        asked |= {f"the threshold {loss:g}": loss for loss in request.thresholds}
        asked |= {f"the tranche from {low:g}": low for low, _ in request.tranches}
        losses = self._losses(knots)
        for label, loss in asked.items():
            reaching = rows[:, max(int(np.searchsorted(losses, loss)) - 1, 0)] * (loss <= losses[-1])
            possible = self.form == "linear" or loss < 1
            if possible and reaching.sum() ** 2 <= _FEW_REPLICATES * (reaching @ reaching):
                return (
                    f"Too few simulated counts of defaults reach {label}, so the figures there and their "
                    "errors are unreliable. Raise method.scenarios, or use method=exact.",
                )
        return ()

    def _simulation_errors(self, sampled: LossDistribution, request: Request, measures: Floats) -> Floats:
        """The tally's errors, but for the moments, which err only as far as the count's law does."""
        errors, at = sampled.errors(request, measures), positions(request)
        moments = slice(0, at["loss_probability"])
        errors[moments] = NOISE
        if len(self.count.masses) > 1:
            without = [
                replace(sampled, cumulants=self._cumulants(law)) for law in _left_out(self.count.masses)
            ]
            errors[moments] = _jackknife([each.measures(request)[moments] for each in without])
        errors[at["economic_capital"]] = np.hypot(errors[at["value_at_risk"]], errors[at["expected_loss"]])
        return errors

    def _standard_errors(self, knots: Floats, rows: Floats, request: Request, measures: Floats) -> Floats:
        """What the count's simulation moves, and what interpolation leaves."""
        pairs = zip(_left_out(rows), _left_out(self.count.masses), strict=True)
        sampling = _jackknife([self._distribution(knots, *pair).measures(request) for pair in pairs])
        return np.hypot(sampling, self._knot_errors(knots, rows, request, measures))

    def _numerical_errors(self, knots: Floats, rows: Floats, request: Request, measures: Floats) -> Floats:
        """What the count's own error moves, and what interpolation leaves."""
        shifted = self.count.shifted_by_error()
        if shifted is None:
            return np.full(len(measures), np.nan)
        errors = self._knot_errors(knots, rows, request, measures) + NOISE
        if np.abs(shifted.masses - self.count.masses).max() > NOISE:
            other_knots, other_rows = self._tabulate(shifted.masses)
            moved = self._distribution(other_knots, other_rows[0], shifted.masses[0])
            errors += np.abs(moved.measures(request) - measures)
        return errors

    def _knot_errors(self, knots: Floats, rows: Floats, request: Request, measures: Floats) -> Floats:
        """Interpolation is of second order, so on every other knot it errs four times as much."""
        if knots[0] == knots[1]:  # Atoms are not interpolated.
            return np.zeros(len(measures))
        row, masses = rows.mean(axis=0), self.count.masses.mean(axis=0)
        odd = np.append(0, np.arange(1, len(knots), 2))
        halves = [self._distribution(knots[kept], row[kept], masses) for kept in (np.s_[::2], odd)]
        return np.max([np.abs(half.measures(request) - measures) for half in halves], axis=0) / 3


def _left_out(rows: Floats) -> Iterator[Floats]:
    """The mean of all rows but one, for each in turn."""
    total = rows.sum(axis=0)
    return ((total - row) / (len(rows) - 1) for row in rows)


def _jackknife(estimates: list[Floats]) -> Floats:
    return np.std(estimates, axis=0) * np.sqrt(len(estimates) - 1)
