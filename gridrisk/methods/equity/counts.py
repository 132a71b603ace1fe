"""The law of the number of outside defaults, from any model that counts them, and the η that it implies."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gridrisk import registry
from gridrisk.models.equity.model import Counter
from gridrisk.numerics.arrays import Floats
from gridrisk.parameters import ParameterError
from gridrisk.risk.distribution import LossDistribution, positions
from gridrisk.risk.request import Request
from gridrisk.risk.sampled import REPLICATES
from gridrisk.risk.sampling_errors import SamplingErrors

# The other methods give a continuous share of names, where a whole number is needed.
COUNTING_METHODS = ("exact", "monte_carlo", "saddlepoint")
_NEGLIGIBLE = 1e-18
_MOST_ERROR_POINTS = 200
# A low count's probability is a difference of numbers near 1, and has few digits below this.
_RESOLUTION = 1e-11
# A simulation resolves what so many of its scenarios reach.
_FEW_SCENARIOS = 3


@dataclass(frozen=True, eq=False)
class CountLaw:
    """P(n = k) in one row, or in one for each replicate of a simulation."""

    masses: Floats
    warnings: tuple[str, ...] = ()
    #: The solve behind a single row, and its number of names.
    source: LossDistribution | None = None
    size: int = 0
    #: The lowest counts are not known where they are less probable than this.
    resolution: float = 0.0

    @property
    def is_simulated(self) -> bool:
        """Whether the rows are replicates."""
        return len(self.masses) > 1

    def within_resolution(self) -> tuple[Floats, Floats]:
        """Two laws as plausible as the mean row: one without its unresolved low counts, one with more."""
        masses = self.masses.mean(axis=0)
        lowest_resolved = np.searchsorted(np.cumsum(masses), self.resolution)
        less, more = masses.copy(), masses.copy()
        less[:lowest_resolved] = 0.0
        more[max(lowest_resolved - 1, 0)] += self.resolution
        return less / less.sum(), more / more.sum()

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
        raised = np.minimum(upper_sums(self.masses[0])[1:] + np.nan_to_num(shift), 1.0)
        return replace(self, masses=-np.diff(np.minimum.accumulate(raised), prepend=1.0, append=0.0)[None, :])


#: The law where defaults do not matter.
NO_DEFAULTS = CountLaw(np.ones((1, 1)))


def count_law(counter: Counter, method: Any, request: Request) -> CountLaw:
    """The count's law by one of the `COUNTING_METHODS`."""
    if method.name == "monte_carlo":
        method = method.replace(scenarios=max(method.scenarios, REPLICATES))
    found, size = method.solve(counter.model, request), counter.size
    between = (np.arange(min(math.ceil(found.curve.loss[-1] * size), size)) + 0.5) / size
    if isinstance(found.error_estimate, SamplingErrors):
        replicates = _masses(found.error_estimate.replicate_exceedance(between))
        return CountLaw(replicates, resolution=_FEW_SCENARIOS / method.scenarios)
    exceedance = np.array([[found.curve.exceeds(share) for share in between]])
    warnings = tuple(f"In counting the outside defaults: {text}" for text in found.warnings)
    return CountLaw(_masses(exceedance), warnings, found, size, _RESOLUTION if found.unexpected_loss else 0.0)


def upper_sums(masses: Floats) -> Floats:
    """P(n ≥ k) along the last axis. Summed from the top, so that the tail keeps its digits."""
    return np.cumsum(masses[..., ::-1], axis=-1)[..., ::-1]


def _masses(exceedance: Floats) -> Floats:
    """From rows of P(n > k) for k from 0."""
    kept = np.count_nonzero(exceedance.max(axis=0) > _NEGLIGIBLE)
    return np.maximum(-np.diff(exceedance[:, :kept], prepend=1.0, append=0.0), 0.0)


@lru_cache(maxsize=64)
def calibrated_eta(counter: Counter, log_share: float) -> tuple[float, tuple[str, ...]]:
    """The η with ln E[(η/(η+1))ⁿ] = `log_share` < 0, and any warnings about it.

    The count's law is found by `exact` wherever that applies, so that η is the same whatever the method.
    """
    methods = (registry.build("method", name) for name in COUNTING_METHODS)
    method = next(each for each in methods if not each.unsupported_reason(counter.model))
    law, name = count_law(counter, method, Request()), method.name
    masses, share = law.masses.mean(axis=0), math.exp(log_share)
    if share <= masses[0]:
        raise ParameterError(
            "eta",
            f"no η meets the target. With probability {masses[0]:.6g} no name defaults by the target's "
            f"horizon, so even total drops leave that share of the Black-Scholes mean, and the target is "
            f"{share:.6g}. Raise model.target_share or the default risk, or give model.eta a number.",
        )
    # Newton's steps on the logarithm, which is convex in the drop, rise to the root without passing it.
    counts, drop = np.arange(len(masses)), 0.0
    for _ in range(200):
        terms = masses * np.exp(-drop * counts)
        left = terms.sum()
        log_left = math.log(left) if left < 0.5 else math.log1p(masses @ np.expm1(-drop * counts))
        step = (log_left - log_share) * left / (terms @ counts)
        drop += step
        if step <= 1e-14 * drop:
            break
    warnings = tuple(f"In calibrating eta: {text}" for text in law.source.warnings) if law.source else ()
    if name != "exact":
        warnings += (f"eta is calibrated by {name}, and the errors given leave out its own.",)
    return 1 / math.expm1(drop), warnings
