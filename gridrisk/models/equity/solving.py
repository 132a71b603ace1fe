"""From the law of the count to the distribution of the loss, with its errors."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gridrisk.models.equity import forms
from gridrisk.models.equity.counts import REPLICATES, CountLaw
from gridrisk.models.equity.market import Market
from gridrisk.models.equity.simulation import simulate_fall
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics.compiled import Floats
from gridrisk.numerics.random_sums import NOISE
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution
from gridrisk.risk.request import Request

_FEWEST_HITS = 50


@dataclass(frozen=True, eq=False)
class Portfolio:
    """One form of the stocks' loss under one law of the count."""

    market: Market
    form: str
    count: CountLaw

    def solve(self) -> LossDistribution:
        """Where the law given the count is known."""
        knots, rows = self._tabulate(self.count.masses)
        if len(rows) > 1:
            return self._pool(knots, rows, self.count.masses, self.count.warnings)
        found = self._distribution(knots, rows[0], self.count.masses[0])
        estimate = partial(self._numerical_errors, knots, rows[0])
        return LossDistribution(
            found.curve, found.cumulants, "", self.count.warnings, error_estimate=estimate
        )

    def simulate(self, scenarios: int, request: Request) -> LossDistribution:
        """The `full` form, for any number of stocks. Its moments are still exact given the count's law."""
        masses = np.broadcast_to(self.count.masses, (REPLICATES, self.count.masses.shape[1]))
        rarest = (1 - max(request.levels)) / 10
        knots, rows, hits = simulate_fall(self.market, masses, scenarios, rarest, request.seed)
        pooled = rows.mean(axis=0) / rows[:, 0].mean()
        # The scenarios beyond the highest level, and beyond each threshold that the loss can exceed.
        thresholds = [loss for loss in request.thresholds if loss < 1]
        places = [np.argmax(pooled <= 10 * rarest), *np.searchsorted(self._losses(knots)[:-1], thresholds)]
        doubts = self.count.warnings
        if (fewest := hits[places].min()) < _FEWEST_HITS:
            doubts += (
                f"Only {fewest} scenarios lie beyond the highest level or threshold, too few to trust its "
                "measures or their errors. Use method=monte_carlo with more method.scenarios.",
            )
        return self._pool(knots, rows, masses, doubts)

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

    def _distribution(self, knots: Floats, exceedance: Floats, masses: Floats) -> LossDistribution:
        cumulants = algebra.of_mixtures(self._given_count, np.array([masses]))[:, 0]
        curve = LossCurve.through(self._losses(knots), exceedance / exceedance[0])
        return LossDistribution(curve, Cumulants(*cumulants.tolist()))

    def _pool(self, knots: Floats, rows: Floats, masses: Floats, doubts: tuple[str, ...]) -> LossDistribution:
        found = self._distribution(knots, rows.mean(axis=0), masses.mean(axis=0))
        estimate = partial(self._standard_errors, knots, rows, masses)
        return LossDistribution(found.curve, found.cumulants, "monte_carlo", doubts, error_estimate=estimate)

    def _standard_errors(
        self, knots: Floats, rows: Floats, masses: Floats, request: Request, measures: Floats
    ) -> Floats:
        """The jackknife: each replicate is left out in turn."""
        all_rows, all_masses, others = rows.sum(axis=0), masses.sum(axis=0), len(rows) - 1
        without = [
            self._distribution(knots, all_rows - row, (all_masses - law) / others).measures(request)
            for row, law in zip(rows, masses, strict=True)
        ]
        sampling = np.std(without, axis=0) * np.sqrt(others)
        return np.hypot(sampling, self._knot_errors(knots, all_rows, masses.mean(axis=0), request, measures))

    def _numerical_errors(self, knots: Floats, row: Floats, request: Request, measures: Floats) -> Floats:
        """What the count's own error moves, and what interpolation leaves."""
        shifted = self.count.shifted_by_error()
        if shifted is None:
            return np.full(len(measures), np.nan)
        errors = self._knot_errors(knots, row, self.count.masses[0], request, measures) + NOISE
        if np.abs(shifted.masses - self.count.masses).max() > NOISE:
            other_knots, other_rows = self._tabulate(shifted.masses)
            moved = self._distribution(other_knots, other_rows[0], shifted.masses[0])
            errors += np.abs(moved.measures(request) - measures)
        return errors

    def _knot_errors(
        self, knots: Floats, row: Floats, masses: Floats, request: Request, measures: Floats
    ) -> Floats:
        """Interpolation is of second order, so on every other knot it errs four times as much."""
        if knots[0] == knots[1]:  # Atoms are not interpolated.
            return np.zeros(len(measures))
        odd = np.append(0, np.arange(1, len(knots), 2))
        halves = [self._distribution(knots[kept], row[kept], masses) for kept in (np.s_[::2], odd)]
        return np.max([np.abs(half.measures(request) - measures) for half in halves], axis=0) / 3
