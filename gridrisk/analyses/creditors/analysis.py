"""Several creditors: each one's own loss by the chosen method, and how their losses hang together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridrisk.analyses.base import Analysis
from gridrisk.analyses.creditors.copulas import JointGrid, gaussian_density
from gridrisk.analyses.creditors.integrated import integrated_moments, integrated_table
from gridrisk.analyses.creditors.simulated import simulate
from gridrisk.methods.auto import Auto
from gridrisk.methods.base import Method
from gridrisk.methods.limit import Limit
from gridrisk.methods.monte_carlo import MonteCarlo
from gridrisk.mixture.claims import Claims
from gridrisk.models.base import ClaimsModel
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.outputs import Layout, OutputSpec
from gridrisk.risk.request import Request

_CORRELATION_TOLERANCE = 1e-4


class CreditorLosses(Analysis):
    """Splits a cell by creditor, and adds the outputs on their dependence."""

    name = "creditors"

    def unsupported_reason(self, model: Any, method: Method) -> str | None:
        for book in model.creditor_models().values():
            method.check(book)
        return None

    def layout(self, model: Any, request: Request) -> Layout:
        return _layout(list(model.creditor_models()), model.joint_bins())

    def added_to(
        self, loss: LossDistribution, model: Any, method: Method, request: Request
    ) -> LossDistribution:
        if model.own_methods():
            return loss  # A subclass that solves itself says what its creditors lose.
        if isinstance(method, MonteCarlo) and method.target_error is not None:
            # The joint law takes as many scenarios as the creditors' own losses need.
            return method.reach_target(lambda each: self.added_to(loss, model, each, request), request)
        is_limit = isinstance(method, Limit)
        model = model.for_limit() if is_limit else model
        creditors = {name: method.solve(book, request) for name, book in model.creditor_models().items()}
        warnings = [f"{name}: {text}" for name, found in creditors.items() for text in found.warnings]
        warnings += [f"All creditors together: {text}" for text in loss.warnings]
        claims = model.claims().infinitely_fine() if is_limit else model.claims()
        extras = _dependence(method, claims, list(creditors.values()), request)
        error = np.nan_to_num(extras["loss_correlation_matrix_error"]).max()
        if error > _CORRELATION_TOLERANCE and not isinstance(method, MonteCarlo):
            warnings.append(f"The error of a loss correlation is about {error:.1g}. See the _error outputs.")
        return replace(loss, creditors=creditors, extras={**loss.extras, **extras}, warnings=tuple(warnings))


def common_method(model: ClaimsModel, method: Method) -> Method:
    """One method serves all creditors, so `auto` simulates unless `exact` suits every one of them."""
    if not isinstance(method, Auto) or model.own_methods():
        return method
    chosen = [method.choose(book) for book in (model, *model.creditor_models().values())]
    return next((each for each in chosen if each.name != "exact"), chosen[0])


def _layout(creditors: Sequence[str], bins: int) -> Layout:
    specs = {"loss_correlation_matrix": OutputSpec("Loss correlations", dims=("creditor", "other_creditor"))}
    coordinates: dict[str, tuple[object, ...]] = dict.fromkeys(
        ("creditor", "other_creditor"), tuple(creditors)
    )
    cells, points = ("first_quantile", "second_quantile"), ("first_point", "second_point")
    if len(creditors) == 2:
        specs |= {
            "loss_correlation": OutputSpec("Loss correlation"),
            "joint_exceedance_probability": OutputSpec(
                "Probability that both exceed their VaR", "probability", ("level",)
            ),
            "joint_distribution": OutputSpec("Joint distribution function", "probability", points),
            "copula_density": OutputSpec("Density of the loss copula", dims=cells),
        }
    for name, spec in list(specs.items()):
        specs[f"{name}_error"] = replace(spec, description=f"{spec.description}, error")
    if len(creditors) == 2:
        specs |= {
            "gaussian_copula_density": OutputSpec(
                "Density of the Gaussian copula of that correlation", dims=cells
            ),
            "joint_loss": OutputSpec(
                "Losses of the joint distribution's grid", "fraction", ("creditor", points[0])
            ),
            "joint_method_used": OutputSpec("Method that found the joint law", "text"),
        }
        coordinates |= dict.fromkeys(cells, tuple(round((cell + 0.5) / bins, 6) for cell in range(bins)))
        coordinates |= dict.fromkeys(points, tuple(range(bins + 1)))
    return Layout(specs, coordinates, split="creditor")


def _dependence(
    method: Method, claims: Claims, margins: Sequence[LossDistribution], request: Request
) -> dict[str, Any]:
    """The outputs on dependence: by quadrature as far as that reaches, unless the method is to simulate."""
    simulating = isinstance(method, MonteCarlo)
    curves = [each.curve for each in margins]
    grid = JointGrid(curves, claims.bins, request.levels) if len(curves) == 2 else None
    moments = None if simulating else integrated_moments(claims)
    table = None if simulating or grid is None else integrated_table(claims, grid)
    joint_method = "monte_carlo" if table is None else "exact"
    if moments is None or (grid and table is None):
        sampler = method if isinstance(method, MonteCarlo) else MonteCarlo()
        sampled, table = simulate(sampler, claims, grid, request)
        moments = moments or sampled

    matrix, errors = moments.with_error(_correlations)
    found: dict[str, Any] = {"loss_correlation_matrix": matrix, "loss_correlation_matrix_error": errors}
    if grid and table:
        found["loss_correlation"], found["loss_correlation_error"] = float(matrix[0, 1]), float(errors[0, 1])
        for name, read, unit in (
            ("joint_exceedance_probability", grid.joint_exceedance, 1),
            ("joint_distribution", grid.joint_distribution, 1),
            ("copula_density", grid.copula_density, claims.bins**2),
        ):
            found[name], found[f"{name}_error"] = table.with_error(read, unit)
        found["gaussian_copula_density"] = gaussian_density(matrix[0, 1], claims.bins)
        found["joint_loss"], found["joint_method_used"] = grid.even, joint_method
    return found


def _correlations(moments: Floats) -> Floats:
    """From the second moments of (1, L1, L2, …) about any origin. A loss with no risk in it has NaN."""
    means = moments[0, 1:]
    covariances = moments[1:, 1:] - np.outer(means, means)
    variances = np.diag(covariances)
    deviations = np.sqrt(np.where(variances > 1e-12 * means**2, variances, np.nan))
    return np.clip(covariances / deviations / deviations[:, None], -1.0, 1.0)
