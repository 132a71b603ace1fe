"""The `monte_carlo` method."""

import math
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from gridrisk.methods.base import Method
from gridrisk.methods.mixtures import MixtureEngine
from gridrisk.mixture.blocks import Mixture
from gridrisk.models.base import Model
from gridrisk.parameters import Count, Positive
from gridrisk.risk.distribution import LossDistribution, positions
from gridrisk.risk.request import Request
from gridrisk.risk.sampled import REPLICATES, Tally
from gridrisk.risk.sampling_errors import SamplingErrors

if TYPE_CHECKING:
    from gridrisk.methods.simulation.run import Simulation, WeightedStates

MOST_SCENARIOS = 10**10
_FIRST_TRY = 500
# An error is trusted to end a run once so many scenarios in effect lie beyond its level.
_ENOUGH_BEYOND = 50
_MOST_GROWTH = 100.0

Scenarios = Annotated[Count, Field(le=MOST_SCENARIOS)]


class MonteCarlo(Method):
    """Simulation, stratified and shifted toward the tail, with a standard error on every measure."""

    name = "monte_carlo"

    scenarios: Scenarios = Field(
        200_000, description="The number of scenarios, unless there is a target error."
    )
    importance_sampling: bool = Field(
        True, description="Whether half of the scenarios are shifted toward the levels."
    )
    stratification: bool = Field(True, description="Whether the state of the economy is stratified.")
    target_error: Annotated[Positive, Field(lt=1)] | None = Field(
        None, description="Run until every shortfall's standard error is this share of it; 0.01 is 1%."
    )
    max_scenarios: Scenarios = Field(
        20_000_000, description="The most scenarios that a target error may take."
    )

    def solve(self, model: Model, request: Request) -> LossDistribution:
        if self.target_error is not None:
            return self.reach_target(lambda method: method.solve(model, request), request)
        return super().solve(model, request)

    def weighted_states(self, mixture: Mixture, request: Request) -> Iterator["WeightedStates"]:
        """Batches of `scenarios` states in all, stratified and shifted like those of `solve`.

            for states in method.weighted_states(mixture, request):
                law = mixture.blocks[0].given(states.of_block(0))
                tally.add(law.sample(states.rng) @ exposure, states.weights)

        State number i, counted over all batches, belongs to replicate i % REPLICATES, and only different
        replicates are independent. A `Tally` that is given every state in this order deals them likewise.
        """
        return self._simulation(mixture, request).states()

    def parts(self, model: Model, request: Request) -> int:
        return 1 if self.target_error is not None else super().parts(model, request)

    def _simulation(self, mixture: Mixture, request: Request) -> "Simulation":
        from gridrisk.methods.simulation.run import Simulation

        return Simulation(
            mixture, request, self.scenarios, shifted=self.importance_sampling, stratified=self.stratification
        )

    def reach_target(
        self, solve: Callable[["MonteCarlo"], LossDistribution], request: Request
    ) -> LossDistribution:
        """Solve afresh with as many scenarios as the last error calls for, a model's own simulation too."""
        target = self.target_error or math.inf
        scenarios = min(_FIRST_TRY, self.max_scenarios)
        while True:
            found = solve(self.replace(scenarios=scenarios, target_error=None))
            losses = found.creditors.values() or [found]
            errors = [error for loss in losses for error in _shortfall_errors(loss, request)]
            error = max((each for each, _ in errors), default=0.0)
            beyond = min((count for _, count in errors), default=math.inf)
            if error <= target and beyond >= _ENOUGH_BEYOND:
                return found
            if scenarios == self.max_scenarios:
                state = (
                    f"the error is {error:.2g}" if beyond >= _ENOUGH_BEYOND else "too few reach the levels"
                )
                warning = (
                    f"The target error of {target:g} was not reached: after {scenarios:,} scenarios {state}. "
                    "Raise method.max_scenarios or method.target_error."
                )
                return replace(found, warnings=(*found.warnings, warning))
            # The next run should pass with room to spare: one that barely does tends to understate its error.
            short = _ENOUGH_BEYOND / max(beyond, 5.0)
            growth = min(2 * max(short, (error / target) ** 2 if short < 5 else 0.0), _MOST_GROWTH)
            scenarios = min(math.ceil(scenarios * growth / REPLICATES) * REPLICATES, self.max_scenarios)


class MonteCarloEngine(MixtureEngine):
    """Simulates a mixture in fixed random streams, which separate workers can draw."""

    methods = ("monte_carlo",)

    def solve(self, request: Request) -> LossDistribution:
        simulation, parts = self.method._simulation(self.mixture, request), self.parts(request)
        return _merged(simulation.tally(part, parts) for part in range(parts)).distribution(request)

    def parts(self, request: Request) -> int:
        from gridrisk.methods.simulation.run import count_parts

        return count_parts(self.mixture, self.method.scenarios)

    def solve_part(self, request: Request, index: int) -> Tally:
        return _kept_simulation(self.method, self.mixture, request).tally(index, self.parts(request))

    def combine(self, request: Request, parts: Iterable[Any]) -> LossDistribution:
        return _merged(map(deepcopy, parts)).distribution(request)


@lru_cache(maxsize=1)
def _kept_simulation(method: MonteCarlo, mixture: Mixture, request: Request) -> "Simulation":
    """A worker that solves several parts of one cell runs the pilots once."""
    return method._simulation(mixture, request)


def _merged(tallies: Iterable[Tally]) -> Tally:
    rest = iter(tallies)
    whole = next(rest)
    for tally in rest:
        whole.merge(tally)
    return whole


def _shortfall_errors(found: LossDistribution, request: Request) -> Iterator[tuple[float, float]]:
    """The relative error of each shortfall that has one, and the scenarios in effect that it rests on."""
    estimate, measures = found.error_estimate, found.measures(request)
    errors, place = found.errors(request, measures), positions(request)["expected_shortfall"]
    for level, value, error in zip(request.levels, measures[place], errors[place], strict=True):
        if error > 0:
            x = found.curve.quantile(level)
            beyond = estimate.count_beyond(x) if isinstance(estimate, SamplingErrors) else math.inf
            yield error / abs(value) if value else math.inf, beyond
