"""A solved loss distribution and its measures."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from gridrisk.errors import AccuracyWarning, InputError, InputWarning, suggest
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.density import Density, density_of
from gridrisk.risk.outputs import ASKED, MEASURES
from gridrisk.risk.request import Request, check_level, check_threshold, check_tranche
from gridrisk.text import threshold_hint

JUMPING = "The VaR jumps at this level, as one large loss has just that probability. Use the shortfall."


class Cumulants(NamedTuple):
    """The first four cumulants of a loss."""

    mean: float
    variance: float = 0.0
    third: float = 0.0
    fourth: float = 0.0


#: Given a request and the measures found for it (`LossDistribution.measures`), the error of each.
ErrorEstimate = Callable[[Request, Floats], Floats]


@dataclass(frozen=True, eq=False)
class LossDistribution:
    """The law of the loss L, as a fraction of total exposure. A gain is negative."""

    curve: LossCurve
    cumulants: Cumulants
    method_used: str = ""
    #: Why the result may be less accurate than its method promises.
    warnings: tuple[str, ...] = ()
    #: The model's own outputs, such as `total_exposure` and `eta_used`. They read as attributes too.
    extras: Mapping[str, Any] = field(default_factory=dict)
    #: Each creditor's own distribution, as a fraction of their exposure, where there are several.
    creditors: Mapping[str, "LossDistribution"] = field(default_factory=dict)
    error_estimate: ErrorEstimate | None = None
    #: The levels between which the solve made sure of 0.1%. Outside them, each answer is checked by itself.
    checked_levels: tuple[float, float] | None = None

    @property
    def expected_loss(self) -> float:
        """The mean."""
        return self.cumulants.mean

    @property
    def unexpected_loss(self) -> float:
        """The standard deviation."""
        return math.sqrt(max(self.cumulants.variance, 0.0))

    @property
    def skewness(self) -> float:
        """NaN for a loss with no risk in it."""
        scale = self.unexpected_loss**3
        return self.cumulants.third / scale if scale > 0 else math.nan

    @property
    def excess_kurtosis(self) -> float:
        """NaN for a loss with no risk in it."""
        scale = self.unexpected_loss**4
        return self.cumulants.fourth / scale if scale > 0 else math.nan

    @property
    def loss_probability(self) -> float:
        """P(L > 0)."""
        return self.curve.exceeds(0.0)

    def value_at_risk(self, level: float) -> float:
        """The smallest x with P(L ≤ x) ≥ level."""
        level = check_level(level)
        # A solve warns at its own levels.
        if self.curve.levels_off_at(level) and f"value_at_risk at {level:g} " not in " ".join(self.warnings):
            warnings.warn(JUMPING, AccuracyWarning, stacklevel=2)
        return self._checked("value_at_risk", level, self.curve.quantile(level))

    def expected_shortfall(self, level: float) -> float:
        """VaR + E[(L − VaR)⁺]/(1 − level), which is right at an atom too."""
        value = self.curve.shortfall(check_level(level))
        return self._checked("expected_shortfall", level, value)

    def economic_capital(self, level: float) -> float:
        """VaR less the expected loss."""
        return self.value_at_risk(level) - self.expected_loss

    def exceedance_probability(self, threshold: float) -> float:
        """P(L > threshold)."""
        self._warn_about(thresholds=(threshold,))
        loss = check_threshold(threshold)
        if loss > max(self.curve.loss[-1], 1.0):
            warnings.warn(threshold_hint(loss), InputWarning, stacklevel=2)
        if self.error_estimate is None and self.curve.bunches_at(loss):
            warnings.warn(bunching_warning(loss), AccuracyWarning, stacklevel=2)
        return self.curve.exceeds(loss)

    def tranche_loss(self, attachment: float, detachment: float) -> float:
        """The expected loss of a tranche, as a share of its width."""
        self._warn_about(tranches=((attachment, detachment),))
        return self._one(self.measures, "tranche_loss", *check_tranche((attachment, detachment)))

    @overload
    def density(self, loss: None = None) -> Density: ...

    @overload
    def density(self, loss: ArrayLike) -> Any: ...

    def density(self, loss: ArrayLike | None = None) -> Any:
        """The density of the loss, with its atoms apart. That of a simulation is a histogram.

        Parameters
        ----------
        loss : float or array, optional
            Where to read the density. On a lattice, the answer is the probability of that very loss.

        Returns
        -------
        Density, float or array
            Without a `loss`, all bins (`loss`, `width`, `density`, `probability`) and all atoms
            (`atom_loss`, `atom_probability`).
        """
        found = density_of(self.curve, is_simulated="monte_carlo" in self.method_used)
        if loss is None:
            return found
        points = np.vectorize(check_threshold, otypes=[float])(loss)
        return found.at(points) if points.ndim else float(found.at(points))

    def error(self, measure: str, *at: float) -> float:
        """A measure's standard error from simulation, or its numerical error; NaN where there is no estimate.

        `at` is what the measure itself takes, as in `error("value_at_risk", 0.999)`.
        """
        return self._one(lambda request: self.errors(request, self.measures(request)), measure, *at)

    def measures(self, request: Request) -> Floats:
        """All measures in one array, laid out by `positions`."""
        tail, count = self.curve.tail_measures(*request.arrays).tolist(), len(request.levels)
        mean = self.expected_loss
        moments = (mean, self.unexpected_loss, self.skewness, self.excess_kurtosis)
        capital = [at_risk - mean for at_risk in tail[1 : 1 + count]]
        return np.array([*moments, *tail[: 1 + 2 * count], *capital, *tail[1 + 2 * count :]])

    def errors(self, request: Request, measures: Floats) -> Floats:
        """The error of each of `measures`."""
        if self.error_estimate is None:
            return np.full(len(measures), np.nan)
        return self.error_estimate(request, measures)

    def outputs(self, request: Request) -> dict[str, Any]:
        """Every output by name, as its `Layout` has it. With several creditors, the measures are theirs."""
        if self.creditors:
            parts = self.creditors.values()
            values = np.array([each.measures(request) for each in parts])
            errors = np.array([each.errors(request, own) for each, own in zip(parts, values, strict=True)])
        else:
            values = self.measures(request)
            errors = self.errors(request, values)
        found: dict[str, Any] = {}
        for name, position in positions(request).items():
            index: Any = (slice(None), position) if self.creditors else position
            found[name], found[name + "_error"] = values[index], errors[index]
        found.update(self.extras, method_used=self.method_used, warning=" ".join(self.warnings))
        return found

    def amended(self, **changes: Any) -> "LossDistribution":
        """A copy with some fields changed. `dataclasses.replace` would take a tenth of a small solve."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["extras"][name]
        except KeyError:
            raise AttributeError(f"This distribution has no {name!r}.") from None

    def __repr__(self) -> str:
        return (
            f"<LossDistribution by {self.method_used or 'its model'}: "
            f"expected loss {self.expected_loss:.4g}, unexpected loss {self.unexpected_loss:.4g}, "
            f"99.9% VaR {self.curve.quantile(0.999):.4g}>"
        )

    def _checked(self, measure: str, level: float, value: float) -> float:
        if not self.checked_levels:
            self._warn_about(levels=(level,))
        elif not self.checked_levels[0] <= level <= self.checked_levels[1]:
            unresolved = 1 - level < 1e-4 * (1 - self.checked_levels[1])
            if unresolved or self.error(measure, level) > 1e-3 * abs(value):
                warning = f"{measure} at {level!r} may be more than 0.1% off. Solve with levels=[{level!r}]."
                warnings.warn(warning, AccuracyWarning, stacklevel=3)
        return value

    def _warn_about(self, **asked: Any) -> None:
        """Where the error estimate has `warnings_for` a request, such as for a tail never reached."""
        if warnings_for := getattr(self.error_estimate, "warnings_for", None):
            asked.setdefault("levels", (0.5,))
            for text in warnings_for(Request(**asked)):
                if text not in self.warnings:
                    warnings.warn(text, AccuracyWarning, stacklevel=3 if len(asked) > 1 else 4)

    def _one(self, compute: Callable[[Request], Floats], measure: str, *at: float) -> float:
        if measure not in MEASURES:
            raise InputError(f"There is no measure {measure!r}. {suggest(measure, MEASURES)}")
        dims = MEASURES[measure].dims
        if len(at) != (0 if not dims else 2 if dims == ("tranche",) else 1):
            raise InputError(f"{measure} takes {'one ' + dims[0] if dims else 'no level'}; got {at}.")
        asked: dict[str, Any] = {f"{dimension}s": (at if len(at) == 2 else at[0],) for dimension in dims}
        request = Request(**asked)
        return float(np.ravel(compute(request)[positions(request)[measure]])[0])


def bunching_warning(threshold: float) -> str:
    """The warning for a threshold that lies on an atom which no lattice holds."""
    return (
        f"exceedance_probability at {threshold:g} is uncertain, because losses bunch there. "
        "Solve with it among the thresholds; if it is, move it by 1%."
    )


def depth_warning(threshold: float) -> str:
    """The warning for a threshold that lies beyond the probabilities which a solve resolves."""
    return (
        f"exceedance_probability at {threshold:g} is past the depth of this solve. "
        "Solve with it among the thresholds."
    )


def positions(request: Request) -> dict[str, int | slice]:
    """Where each measure stands in the array that `LossDistribution.measures` returns."""
    return _positions(len(request.levels), len(request.thresholds), len(request.tranches))


@cache
def _positions(*sizes: int) -> dict[str, int | slice]:
    found: dict[str, int | slice] = {}
    start = 0
    for name, spec in MEASURES.items():
        if length := sizes[ASKED.index(spec.dims[0])] if spec.dims else 1:
            found[name] = slice(start, start + length) if spec.dims else start
        start += length
    return found
