"""A class's default probability as a probit regression on macro variables, and tests of what is left."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc

from gridrisk.calibration.default_likelihoods import CountLikelihood, Likelihood
from gridrisk.calibration.probit import LARGEST_COEFFICIENT, SPREAD, ProbitFit, fit_probit
from gridrisk.calibration.result import with_interval
from gridrisk.errors import InputError
from gridrisk.inputs.readers.default_histories import ClassHistory
from gridrisk.inputs.tables.cells import quoted, some
from gridrisk.numerics.arrays import Floats


def fit_on_macro(likelihood: Likelihood, macro: Floats, names: Sequence[str]) -> ProbitFit:
    """The fit to a constant and to each variable, which is centred and scaled to unit variance."""
    deviation = np.where(np.ptp(macro, axis=0) > 0, macro.std(axis=0), np.inf)
    design = np.column_stack([np.ones(len(macro)), (macro - macro.mean(axis=0)) / deviation])
    if np.linalg.matrix_rank(design, rtol=1e-8) < design.shape[1]:
        raise InputError(
            f"Of the macro columns {some(names)}, one is constant or follows from the others. Drop it."
        )
    return fit_probit(likelihood, design)


def regress_on_macro(
    history: ClassHistory, names: tuple[str, ...], plain: ProbitFit, confidence: float, notes: list[str]
) -> dict[str, Any]:
    """A period's pd as Φ(intercept + Σ coefficient × macro), and the correlation that is left."""
    mean, deviation = history.macro.mean(axis=0), history.macro.std(axis=0)
    fit = fit_on_macro(plain.likelihood, history.macro, names)
    slopes = fit.parameters[1:SPREAD] / deviation
    coefficients = {}
    for place, name in enumerate(names):
        low, high = (
            end / deviation[place] if abs(end) < LARGEST_COEFFICIENT else end * math.inf
            for end in fit.interval(place + 1, confidence)
        )
        coefficients[name] = with_interval("coefficient", slopes[place], (low, high))
        if math.isinf(high - low):
            notes.append(f"has too few defaults to bound the coefficient of {quoted(name)}.")
    return {
        "intercept": float(fit.parameters[0] - slopes @ mean),
        "coefficients": coefficients,
        **with_interval("residual_correlation", fit.correlation, fit.correlation_interval(confidence)),
        "residual_correlation_p_value": _no_correlation_p_value(fit),
        **_autocorrelation(fit),
    }


def _no_correlation_p_value(fit: ProbitFit) -> float | None:
    """Rates alone allow no test: without counts, chance cannot be told from correlation."""
    if not isinstance(fit.likelihood, CountLikelihood):
        return None
    ratio = 2 * (fit.log_likelihood - fit.independent_log_likelihood)
    # No correlation is on the boundary, so the ratio is 0 half of the time, and else χ² with one degree.
    return float(chdtrc(1, ratio)) / 2 if ratio > 0 else 1.0


def _autocorrelation(fit: ProbitFit) -> dict[str, float | None]:
    """That of successive periods' score residuals, with the Ljung-Box test."""
    residuals = fit.scores()
    residuals, count = residuals - residuals.mean(), len(residuals)
    lagged = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals)) if residuals.any() else None
    p_value = None if lagged is None else float(chdtrc(1, count * (count + 2) * lagged**2 / (count - 1)))
    return {"residual_autocorrelation": lagged, "residual_autocorrelation_p_value": p_value}
