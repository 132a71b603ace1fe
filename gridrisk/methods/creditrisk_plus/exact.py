"""CreditRisk+ by Fourier inversion, with its Euler contributions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from gridrisk import Cumulants, Engine, LossCurve, LossDistribution, Request
from gridrisk.methods.creditrisk_plus import laws
from gridrisk.models.creditrisk_plus import CreditRiskPlus
from gridrisk.numerics import runs
from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.lattices import common_step

_MOST_ON_LATTICE = 2**20
_POINTS = (2**15, 2**17, 2**19, 2**21)
# Each window is this much shorter than the last, so that small losses are resolved as well as large ones.
_ZOOM = 4
_TOLERANCE, _PROMISE = 4e-4, 1e-3
_ROUNDING = 1e-14
# Off a lattice, the contributions to VaR are those to the losses within this share of it.
_NEAR = 1e-3


class FourierEngine(Engine):
    """The exact law on a lattice. Other losses get ever finer lattices, until two of them agree."""

    kind = CreditRiskPlus
    methods: ClassVar[tuple[str, ...]] = ("exact",)
    model: CreditRiskPlus

    def solve(self, request: Request) -> LossDistribution:
        factors = self.model.factors
        cumulants = Cumulants(*laws.cumulants(factors).tolist())
        if not factors:
            return LossDistribution(
                LossCurve.certain(0.0), cumulants, error_estimate=lambda _, found: 0 * found
            )
        if self.step:
            curve = self._on_lattice()
            return LossDistribution(curve, cumulants, error_estimate=_Errors(curve, cumulants))
        checked = min(request.levels), max(request.levels)
        for points in _POINTS:
            errors = _Errors(self._in_windows(points // 2), cumulants)
            found = LossDistribution(self._in_windows(points), cumulants, error_estimate=errors)
            if (error := _worst_error(found, request)) <= _TOLERANCE:
                break
        warnings = [
            f"exceedance_probability at {loss:g} is uncertain, because losses bunch there. Move it by 1%."
            for loss in request.thresholds
            if found.curve.bunches_at(loss)
        ]
        if error > _PROMISE:
            warnings.append(f"VaR and shortfall may be {error:.2%} off. Compare with method=monte_carlo.")
        return found.amended(warnings=tuple(warnings), checked_levels=checked)

    def contributions(self, request: Request) -> Mapping[str, Any]:
        loans, factors, owner = self.model.loans, self.model.factors, self.model.rungs.borrower
        mean, covariance = np.zeros((2, len(owner)))
        for factor in factors:
            expected = factor.means * factor.losses
            mean[factor.rungs] += expected
            covariance[factor.rungs] += expected * (factor.losses + factor.variance * expected.sum())
        curve = FourierEngine.solve(self, request).curve
        tails = [self._tail_parts(level, curve.quantile(level), mean) for level in request.levels]
        parts = {
            "expected_loss": mean,
            "unexpected_loss": covariance / (math.sqrt(covariance.sum()) or 1.0),
            "value_at_risk": np.array([at_risk for at_risk, _ in tails]),
            "expected_shortfall": np.array([shortfall for _, shortfall in tails]),
        }
        # Each step has its share of the loss on its own rung and on the earlier ones.
        starts, losses = runs.starts_of(np.bincount(owner)), self.model.rungs.losses
        own = losses - np.append(losses[1:], 0.0) * (np.diff(owner, append=-1) == 0)
        for name, each in parts.items():
            per_loss = np.atleast_2d(each / np.where(losses > 0, losses, np.inf))
            parts[name] = own * runs.running_sums(per_loss, starts, False).reshape(each.shape)
        return {"exposure": loans.shares, "count": loans.counts, "steps": starts, **parts}

    @cached_property
    def step(self) -> float:
        """That of a lattice which holds all losses and is short enough to transform, or else 0."""
        if not (factors := self.model.factors):
            return 0.0
        losses = np.unique(np.concatenate([factor.losses for factor in factors]))
        return common_step(losses, self._reach / _MOST_ON_LATTICE)

    @cached_property
    def _reach(self) -> float:
        return laws.reach(self.model.factors)

    def _on_lattice(self) -> LossCurve:
        beyond = laws.Window(
            self.model.factors, self.step, math.ceil(self._reach / self.step) + 1, whole=True
        )
        falling = np.minimum.accumulate(beyond.exceedance())
        return LossCurve.on_lattice(-np.diff(falling[:-1], prepend=1.0, append=0.0), self.step)

    def _in_windows(self, points: int) -> LossCurve:
        factors, top = self.model.factors, self._reach
        any_loss, least = laws.loss_probability(factors), min(factor.losses[0] for factor in factors)
        knots: list[Floats] = []
        beyond = []
        while True:
            step = top / points
            exceedance = laws.Window(factors, step, points, whole=not knots).exceedance()
            knots.append((np.arange(points // _ZOOM, points) + 0.5) * step)
            beyond.append(exceedance[points // _ZOOM :])
            top /= _ZOOM
            if top < 0.99 * least or beyond[-1][0] >= any_loss * (1 - 1e-9):
                break
        # Rounding must not add up over the far tail, so the curve is made to fall from the left.
        falling = np.minimum.accumulate(np.concatenate([[any_loss], *beyond[::-1]]))
        return LossCurve.through(np.concatenate([[0.0], *knots[::-1]]), falling)

    def _tail_parts(self, level: float, at_risk: float, mean: Floats) -> tuple[Floats, Floats]:
        """Each rung's part in VaR and in shortfall.

        For a Poisson count N of mean m·S and a loss l at each default, E[N; L > x] = m·E[S; L > x − l].
        """
        if at_risk == 0:
            return np.zeros(len(mean)), mean / (1 - level)
        step = self.step or at_risk / 2**17
        near = step / 2 if self.step else _NEAR * at_risk
        ends = at_risk + np.array([[-near], [near]])
        window = laws.Window(self.model.factors, step, math.ceil((at_risk + near) / step) + 2)

        def read(exceedance: Floats, losses: Floats) -> Floats:
            return np.where(
                losses < 0, 1.0, np.interp(losses / step - 0.5, np.arange(len(exceedance)), exceedance)
            )

        beyond = np.zeros((2, len(mean)))
        for factor, weighted in zip(self.model.factors, window.weighted_exceedances(), strict=True):
            beyond[:, factor.rungs] += factor.means * factor.losses * read(weighted, ends - factor.losses)
        reaching, passing = read(window.exceedance(), ends[:, 0])
        given_at_risk = np.maximum(beyond[0] - beyond[1], 0.0) / max(reaching - passing, 1e-300)
        return given_at_risk, (beyond[1] + (1 - level - passing) * given_at_risk) / (1 - level)


@dataclass(frozen=True, eq=False)
class _Errors:
    """Twice the distance to a curve from coarser lattices, once that is raised by the rounding."""

    curve: LossCurve
    cumulants: Cumulants

    def __call__(self, request: Request, measures: Floats) -> Floats:
        beyond = self.curve.exceedance
        raised = np.append(np.minimum(beyond[:-1] + _ROUNDING * beyond[0], 1.0), 0.0)
        other = LossDistribution(replace(self.curve, exceedance=raised), self.cumulants)
        return 2 * np.abs(other.measures(request) - measures) + _ROUNDING * np.abs(measures)


def _worst_error(found: LossDistribution, request: Request) -> float:
    outputs = found.outputs(request)
    return max(
        float(np.max(outputs[f"{name}_error"] / np.maximum(outputs[name], 1e-300)))
        for name in ("value_at_risk", "expected_shortfall")
    )
