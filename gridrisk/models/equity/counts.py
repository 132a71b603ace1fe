"""The law of the number of outside defaults, from any model that counts them, and the η that it implies."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gridrisk import registry
from gridrisk.models.base import Model
from gridrisk.numerics.compiled import Floats
from gridrisk.parameters import ParameterError
from gridrisk.risk.distribution import LossDistribution, positions
from gridrisk.risk.request import Request
from gridrisk.risk.sampled import REPLICATES
from gridrisk.risk.sampling_errors import SamplingErrors

# The other methods give a continuous share of names, where a whole number is needed.
_COUNTING_METHODS = ("exact", "saddlepoint", "monte_carlo")
_NEGLIGIBLE = 1e-18
_MOST_ERROR_POINTS = 200


@dataclass(frozen=True)
class Counter:
    """A model of the share of `size` names that default. Two are equal when their parameters are."""

    key: str
    size: int
    model: Model = field(compare=False)

    @classmethod
    def of(cls, credit: Model, horizon: float) -> "Counter":
        """The counter of a credit model at another horizon."""
        model, size = credit.replace(horizon=horizon).default_count()
        return cls(f"{id(type(model))} {model!r}", size, model)

    def methods(self) -> tuple[str, ...]:
        """The methods that can find the count's law, with the choice of `auto` first."""
        able = [name for name in _COUNTING_METHODS if not registry.build("method", name).obstacle(self.model)]
        preferred = registry.build("method", "auto").choose(self.model).name
        return tuple(sorted(able, key=lambda name: name != preferred))

    def solve(self, method: Any, request: Request) -> "CountLaw":
        """The count's law by one of `methods`."""
        if method.name == "monte_carlo":
            method = method.replace(scenarios=max(method.scenarios, REPLICATES))
        found = method.solve(self.model, request)
        last = min(math.ceil(found.curve.loss[-1] * self.size), self.size)
        between = (np.arange(last) + 0.5) / self.size
        if isinstance(found.error_estimate, SamplingErrors):
            return CountLaw(_masses(found.error_estimate.replicate_exceedance(between)))
        exceedance = np.array([[found.curve.exceeds(share) for share in between]])
        doubts = tuple(f"In counting the outside defaults: {doubt}" for doubt in found.warnings)
        return CountLaw(_masses(exceedance), doubts, found, self.size)


@dataclass(frozen=True, eq=False)
class CountLaw:
    """P(n = k) in one row, or in one for each replicate of a simulation."""

    masses: Floats
    warnings: tuple[str, ...] = ()
    #: The solve behind a single row, and its number of names.
    source: LossDistribution | None = None
    size: int = 0

    def shifted_by_error(self) -> "CountLaw | None":
        """This law with every tail probability raised by its numerical error; None without an estimate."""
        if self.source is None or self.masses.shape[1] == 1:
            return self
        if self.source.error_estimate is None:
            return None
        counts = np.arange(self.masses.shape[1] - 1)
        probed = counts
        if len(counts) > _MOST_ERROR_POINTS:
            probed = np.unique(np.geomspace(1, len(counts), _MOST_ERROR_POINTS).round()) - 1
        request = Request(thresholds=tuple(((probed + 0.5) / self.size).tolist()))
        errors = self.source.errors(request, self.source.measures(request))
        shift = np.interp(counts, probed, errors[positions(request)["exceedance_probability"]])
        raised = np.minimum(np.cumsum(self.masses[0, :0:-1])[::-1] + np.nan_to_num(shift), 1.0)
        return replace(self, masses=-np.diff(np.minimum.accumulate(raised), prepend=1.0, append=0.0)[None, :])


#: The law where defaults do not matter.
NO_DEFAULTS = CountLaw(np.ones((1, 1)))


def _masses(exceedance: Floats) -> Floats:
    """From rows of P(n > k) for k from 0."""
    kept = np.count_nonzero(exceedance.max(axis=0) > _NEGLIGIBLE)
    return np.maximum(-np.diff(exceedance[:, :kept], prepend=1.0, append=0.0), 0.0)


@lru_cache(maxsize=64)
def calibrated_eta(counter: Counter, share: float) -> tuple[float, tuple[str, ...]]:
    """The η with E[(η/(η+1))ⁿ] = share < 1, and any doubts about it.

    The count's law is found by `exact` wherever that applies, so that η is the same whatever the method.
    """
    able = counter.methods()
    name = "exact" if "exact" in able else able[0]
    law = counter.solve(registry.build("method", name), Request())
    masses = law.masses.mean(axis=0)
    if share <= masses[0]:
        raise ParameterError(
            "model.eta",
            f"no η meets the target. With probability {masses[0]:.6g} no name defaults by the target's "
            f"horizon, so even total drops leave that share of the Black-Scholes mean, and the target is "
            f"{share:.6g}. Raise model.target_share or the default risk, or give model.eta a number.",
        )
    # Newton's steps on the logarithm, which is convex in the drop, rise to the root without passing it.
    counts, drop = np.arange(len(masses)), 0.0
    for _ in range(200):
        terms = masses * np.exp(-drop * counts)
        step = math.log(terms.sum() / share) * terms.sum() / (terms @ counts)
        drop += step
        if step <= 1e-14 * drop:
            break
    doubts = tuple(f"In calibrating eta: {doubt}" for doubt in law.source.warnings) if law.source else ()
    if name != "exact":
        doubts += (f"eta is calibrated by {name}, and the errors given leave out its own.",)
    return 1 / math.expm1(drop), doubts
