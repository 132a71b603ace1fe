"""The `monte_carlo` method."""

import math
from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from gridrisk.methods.mixtures import MixtureMethod
from gridrisk.models.base import Model
from gridrisk.models.mixture import Mixture, MixtureModel
from gridrisk.parameters import Count, Positive
from gridrisk.risk.distribution import LossDistribution, positions
from gridrisk.risk.request import Request
from gridrisk.risk.sampled import REPLICATES, Tally
from gridrisk.risk.sampling_errors import SamplingErrors

if TYPE_CHECKING:
    from gridrisk.methods.simulation.run import Simulation, WeightedStates

MOST_SCENARIOS = 10**10
_FIRST_TRY = 2000

Scenarios = Annotated[Count, Field(le=MOST_SCENARIOS)]


class MonteCarlo(MixtureMethod):
    """Simulation, stratified and shifted toward the tail, with a standard error on every measure."""

    name = "monte_carlo"

    scenarios: Scenarios = Field(
        200_000, description="The number of scenarios, unless there is a target error."
    )
    importance_sampling: bool = Field(True, description="Whether half of the scenarios aim at the levels.")
    stratification: bool = Field(True, description="Whether the state of the economy is stratified.")
    target_error: Annotated[Positive, Field(lt=1)] | None = Field(
        None, description="Run until every shortfall's standard error is this share of it; 0.01 is 1%."
    )
    max_scenarios: Scenarios = Field(
        20_000_000, description="The most scenarios that a target error may take."
    )

    def solve(self, model: Model, request: Request) -> LossDistribution:
        if self.target_error is not None:
            return self._reach(self.target_error, model, request)
        return super().solve(model, request)

    def solve_mixture(self, mixture: Mixture, request: Request) -> LossDistribution:
        simulation, parts = self._simulation(mixture, request), self._parts(mixture)
        return _merged(simulation.tally(part, parts) for part in range(parts)).distribution(request)

    def weighted_states(self, mixture: Mixture, request: Request) -> Iterator["WeightedStates"]:
        """Batches of `scenarios` states in all, stratified and aimed like those of `solve`.

            for states in method.weighted_states(mixture, request):
                law = mixture.blocks[0].given(states.of_block(0))
                tally.add(law.sample(states.rng) @ exposure, states.weights)

        State number i, counted over all batches, belongs to replicate i % REPLICATES, and only different replicates
        are independent. A `Tally` that is given every state in this order deals them in the same way.
        """
        return self._simulation(mixture, request).states()

    def parts(self, model: Model, request: Request) -> int:
        if self.target_error is not None or model.own_methods() or not isinstance(model, MixtureModel):
            return 1
        return 1 if model.creditor_models() else self._parts(model.mixture())

    def solve_part(self, model: Model, request: Request, index: int) -> Any:
        parts = self.parts(model, request)
        if parts == 1:
            return self.solve(model, request)
        assert isinstance(model, MixtureModel)
        return self._simulation(model.mixture(), request).tally(index, parts)

    def combine(self, model: Model, request: Request, parts: Iterable[Any]) -> LossDistribution:
        if self.parts(model, request) == 1:
            return super().combine(model, request, parts)
        return self._finish(model, _merged(parts).distribution(request))

    def _parts(self, mixture: Mixture) -> int:
        from gridrisk.methods.simulation.run import count_parts

        return count_parts(mixture, self.scenarios)

    def _simulation(self, mixture: Mixture, request: Request) -> "Simulation":
        from gridrisk.methods.simulation.run import Simulation

        return Simulation(
            mixture, request, self.scenarios, shifted=self.importance_sampling, stratified=self.stratification
        )

    def _reach(self, target: float, model: Model, request: Request) -> LossDistribution:
        """Solve afresh with as many scenarios as the last error calls for. This serves models' own simulations too."""
        scenarios = min(_FIRST_TRY, self.max_scenarios)
        while True:
            found = self.replace(scenarios=scenarios, target_error=None).solve(model, request)
            reached = _relative_error(found, request)
            if reached <= target:
                return found
            if scenarios == self.max_scenarios:
                state = (
                    f"the error is {reached:.2g}"
                    if reached < math.inf
                    else "too few of them reach the levels"
                )
                doubt = (
                    f"The target error of {target:g} was not reached: after {scenarios:,} scenarios {state}. "
                    "Raise method.max_scenarios or method.target_error."
                )
                return replace(found, warnings=(*found.warnings, doubt))
            growth = 10.0 if reached == math.inf else min(max(1.3 * (reached / target) ** 2, 2.0), 100.0)
            scenarios = min(math.ceil(scenarios * growth / REPLICATES) * REPLICATES, self.max_scenarios)


def _merged(tallies: Iterable[Tally]) -> Tally:
    rest = iter(tallies)
    whole = deepcopy(next(rest))
    for tally in rest:
        whole.merge(tally)
    return whole


def _relative_error(found: LossDistribution, request: Request) -> float:
    """The largest relative error of any shortfall; infinite where the errors themselves are in doubt."""
    worst = 0.0
    for each in found.creditors.values() or [found]:
        estimate = each.error_estimate
        if isinstance(estimate, SamplingErrors) and any(map(estimate.misses, request.levels)):
            return math.inf
        measures, place = each.measures(request), positions(request)["expected_shortfall"]
        for value, error in zip(measures[place], each.errors(request, measures)[place], strict=True):
            if error > 0:
                worst = max(worst, error / abs(value) if value else math.inf)
    return worst
