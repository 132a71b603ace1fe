"""Solving finer and finer until the result's own checks agree with it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridrisk.methods.integration.block_sums import cumulants_alone, mix
from gridrisk.methods.integration.checks import BUNCHED_TOLERANCES, MOMENT_TOLERANCE, Checks, moment_scales
from gridrisk.methods.integration.quadrature import MOST_NESTED, Mixer, Resolution
from gridrisk.mixture.blocks import Mixture
from gridrisk.numerics.arrays import Floats
from gridrisk.risk.distribution import LossDistribution, positions
from gridrisk.risk.request import Request

# The relative error allowed to VaR and shortfall by the methods that approximate nothing.
_TOLERANCE = 1e-3
# A stored distribution answers for these levels, so they are checked whatever was asked.
_STORED_LEVELS = (0.9, 0.95, 0.99, 0.999, 0.9999)
# The shares of a tolerance that the rule and the lattices may each use up.
_RULE_SHARE, _LATTICE_SHARE = 0.4, 0.5
_FINEST_LATTICE = 32
# Where losses move with the state, the first rule is already dense. Its work may grow by this factor.
_MOST_MOVING_WORK = 16
# How far the density of states may grow, with 0 to 3 variates and with Sobol points. A doubling costs 2, 4
# and 8 times the work, and 4 with Sobol.
_DENSEST_STATES = (1, 16, 5, 2.3, 4)
# The highest density for the moments alone, likewise.
_MOMENT_STATES = (1, 200, 4, 2, 1)
# Losses below this share of exposure are not worth refining.
_NEGLIGIBLE = 1e-12


def starting_depth(request: Request) -> float:
    """How improbable a state must be to be left out."""
    if request.thresholds or request.tranches:
        return 1e-16
    return 1e-7 * min(1 - max(request.levels), 1e-4)


def integrate(
    mixture: Mixture, mixer: Mixer, request: Request, resolution: Resolution, tolerance: float = _TOLERANCE
) -> LossDistribution:
    """Refine until VaR and shortfall are within a relative tolerance; past the limits of work, warn."""
    variates = min(mixture.most_variates, MOST_NESTED + 1)
    densest = resolution.density * _DENSEST_STATES[variates]
    checked = (min(*request.levels, _STORED_LEVELS[0]), max(*request.levels, _STORED_LEVELS[-1]))
    most_work = _MOST_MOVING_WORK if any(block.moves_losses for block in mixture.blocks) else math.inf
    while True:
        checks = Checks(*mix(mixture, mixer, resolution), checked, resolution.depth, tolerance)
        if checks.settled_on_lattice():
            return checks.distribution(checks.plateau(request))
        verdict = _judge(checks, request, mixture)
        density, lattice = resolution.density, resolution.lattice
        if verdict.rule > 1 and density * 1.49 <= densest:
            density *= 1.5 if checks.convergence == "geometric" else 2
        if verdict.lattice > 1:
            lattice = min(lattice * (4 if verdict.lattice > 8 else 2), _FINEST_LATTICE)
        if (density, lattice) == (
            resolution.density,
            resolution.lattice,
        ) or density**variates * lattice > most_work:
            break
        resolution = replace(resolution, density=density, lattice=lattice)
    warnings = verdict.warnings + checks.plateau(request) + checks.warnings_for(request)
    if checks.convergence != "random" and math.sqrt(max(checks.mixed.cumulants[1, 0], 0.0)) > _NEGLIGIBLE:
        target = MOMENT_TOLERANCE if tolerance <= _TOLERANCE else tolerance / 100
        checks = _with_finer_moments(checks, mixture, resolution, target, _MOMENT_STATES[variates])
        if checks.moment_error > 100 * target:
            warnings += (
                f"The moments' relative error is about {checks.moment_error:.0e}. See the _error outputs.",
            )
    return checks.distribution(warnings)


def _with_finer_moments(
    checks: Checks, mixture: Mixture, resolution: Resolution, target: float, densest: float
) -> Checks:
    """Moments need no convolution, so they can afford many more states."""
    while checks.moment_error > target / 2 and 2 * resolution.density <= densest:
        resolution = replace(resolution, density=2 * resolution.density)
        finer, _ = mix(mixture, cumulants_alone, resolution)
        checks = replace(checks, mixed=checks.mixed._replace(cumulants=finer.cumulants))
    return checks


class _Verdict(NamedTuple):
    """By what factors the errors of the rule and the lattices exceed their targets, and what to warn of."""

    rule: float
    lattice: float
    warnings: tuple[str, ...]


def _judge(checks: Checks, request: Request, mixture: Mixture) -> _Verdict:
    found, tolerance = checks.distribution(), checks.tolerance
    wide = Request(tuple(dict.fromkeys(request.levels + _STORED_LEVELS)), request.thresholds)
    asked = np.arange(len(wide.levels)) < len(request.levels)
    at, measures = positions(wide), found.measures(wide)
    rule, lattice = (np.nan_to_num(errors) for errors in checks.parts(wide, measures))

    # The error allowed to each measure. Moments are refined apart, unless the states are random.
    room = np.full(len(measures), np.inf)
    if checks.convergence == "random":
        room[:2] = tolerance * moment_scales(measures)[:2]
    has_gains = found.curve.loss[0] < 0
    # In an infinitely fine book, the probability of a loss only tells where a vanishing mean underflows.
    if all(math.isfinite(block.counts.max()) for block in mixture.blocks):
        # With gains, the atoms just around zero would take far finer lattices than any quantile does.
        share = tolerance * (10 if has_gains else 1)
        room[at["loss_probability"]] = share * measures[at["loss_probability"]] + 1e-12
    # A VaR just above the atom at zero, or between gains and losses, has no useful relative error.
    least = np.where(asked, 1e-4, 3e-3) * np.abs(measures[at["expected_shortfall"]])
    least += 0.05 * found.unexpected_loss if has_gains else 0.0
    for name in "value_at_risk", "expected_shortfall":
        room[at[name]] = tolerance * np.where(asked, 1, 2) * np.maximum(np.abs(measures[at[name]]), least)
    if request.thresholds:
        beyond = measures[at["exceedance_probability"]]
        # A threshold on an atom is warned of by itself: no lattice would be fine enough.
        on_atom = lattice[at["exceedance_probability"]] > 0.1 * beyond
        share = BUNCHED_TOLERANCES * tolerance / _LATTICE_SHARE
        room[at["exceedance_probability"]] = np.where(on_atom, np.inf, share * beyond + 1e-12)
    room += 1e-3 * _NEGLIGIBLE

    # A VaR that nobody asked for is worth refining, but a warning only if its error is of some size.
    errors, bearable = rule + lattice, room.copy()
    bearable[at["value_at_risk"]] += ~asked * room[at["expected_shortfall"]]
    worst = int(np.argmax(errors / bearable))
    warnings = (_warning(worst, errors, measures, wide),) if errors[worst] > bearable[worst] else ()
    return _Verdict(
        float(np.max(rule / room)) / _RULE_SHARE, float(np.max(lattice / room)) / _LATTICE_SHARE, warnings
    )


def _warning(worst: int, errors: Floats, measures: Floats, request: Request) -> str:
    labels: list[str] = []
    for name, where in positions(request).items():
        places = request.thresholds if name == "exceedance_probability" else request.levels
        labels += [f"{name} at {place:g}" for place in places] if isinstance(where, slice) else [name]
    size = f"{100 * errors[worst] / abs(measures[worst]):.2g}%" if measures[worst] else f"{errors[worst]:.2g}"
    return (
        f"The numerical error of {labels[worst]} is about {size}, even at the finest setting. "
        "See the _error outputs."
    )
