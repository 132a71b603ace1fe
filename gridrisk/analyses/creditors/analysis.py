"""Several creditors: each one's own loss by the chosen method, and how their losses hang together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridrisk.analyses.creditors.copulas import JointGrid, gaussian_density
from gridrisk.analyses.creditors.integrated import integrated_moments, integrated_table
from gridrisk.analyses.creditors.simulated import simulate
from gridrisk.methods.limit import Limit
from gridrisk.methods.mixtures import MixtureMethod
from gridrisk.methods.monte_carlo import MonteCarlo
from gridrisk.mixture.claims import Claims
from gridrisk.models.base import ClaimsModel, MixtureModel
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.request import Request

_CORRELATION_TOLERANCE = 1e-4


def solve_creditors(method: MixtureMethod, model: MixtureModel, request: Request) -> LossDistribution:
    """The loss on all debt together, with each creditor's own and the outputs on their dependence."""
    creditors = {name: method.solve(book, request) for name, book in model.creditor_models().items()}
    whole = method.solve_mixture(model.mixture(), request)
    doubts = [f"{name}: {doubt}" for name, found in creditors.items() for doubt in found.warnings]
    doubts += [f"All creditors together: {doubt}" for doubt in whole.warnings]
    extras: dict[str, Any] = {}
    if isinstance(model, ClaimsModel):
        claims = model.claims().infinitely_fine() if isinstance(method, Limit) else model.claims()
        extras = _dependence(method, claims, list(creditors.values()), request)
        error = np.nan_to_num(extras["loss_correlation_matrix_error"]).max()
        if error > _CORRELATION_TOLERANCE and not isinstance(method, MonteCarlo):
            doubts.append(f"The error of a loss correlation is about {error:.1g}. See the _error outputs.")
    return replace(whole, creditors=creditors, extras=extras, warnings=tuple(doubts))


def _dependence(
    method: MixtureMethod, claims: Claims, margins: Sequence[LossDistribution], request: Request
) -> dict[str, Any]:
    """The outputs on dependence: by quadrature as far as that reaches, unless the method is to simulate."""
    simulating = isinstance(method, MonteCarlo)
    grid = (
        JointGrid([each.curve for each in margins], claims.bins, request.levels)
        if len(margins) == 2
        else None
    )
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
