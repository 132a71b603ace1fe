"""The Merton models' parameters from a history of prices."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from gridrisk.calibration.fluctuation import (
    fit_fluctuation,
    rotate_by_full_matrix,
    rotate_by_mean_correlation,
)
from gridrisk.calibration.jumps import fit_jumps
from gridrisk.calibration.market import correlation_matrix, market_estimates, stock_estimates
from gridrisk.calibration.options import PricesSettings
from gridrisk.calibration.result import Calibration, rounded, with_interval
from gridrisk.calibration.returns import Returns, log_returns
from gridrisk.calibration.windows import calm_and_crisis, rolling_windows, summary
from gridrisk.errors import InputError
from gridrisk.inputs.readers.price_histories import read_price_history
from gridrisk.inputs.tables.files import InputFile
from gridrisk.numerics.arrays import Floats

MOST_STOCKS = 2000
_OF_SPLIT = ("stock", "date", "price_ratio")


@dataclass(frozen=True)
class FittedReturns:
    """What a picture of the fit needs."""

    log_returns: Floats
    #: The rotated and scaled returns, by the name of the N that was fitted to them.
    rotated: dict[str, Floats]
    jump_density: Callable[[Floats], Floats] | None


def calibrate_prices(file: InputFile, settings: PricesSettings) -> Calibration:
    """Fit the whole range, and with a window, its calmest and most turbulent stretch too."""
    history = read_price_history(file, settings.read, settings.columns)
    if len(history.stocks) > MOST_STOCKS:
        raise InputError(
            f"{history.label} has {len(history.stocks)} stocks, and the limit is {MOST_STOCKS}. "
            "Give a sample."
        )
    notes = list(history.notes)
    returns, splits = log_returns(history, settings, notes)
    windows = rolling_windows(returns, settings)
    estimates, data = _fit(returns, settings, notes)
    parameters = _model_parameters(estimates, settings.model, notes)
    job: dict[str, Any] = {
        "description": f"Calibrated to the prices in {file.label}, {returns.dates[0]} to {returns.dates[-1]}",
        "model": {"name": settings.model, **parameters},
    }
    if windows:
        rolling = [summary(window) for window in windows]
        estimates["scenarios"], job["scenarios"] = {}, {"whole": {"model": dict(parameters)}}
        for name, place in calm_and_crisis(rolling).items():
            fitted, own = _fit_scenario(name, windows[place], estimates["drift"], settings, notes)
            estimates["scenarios"][name], job["scenarios"][name] = fitted, {"model": own}
        estimates["rolling"] = rolling
    estimates |= {
        "suspected_splits": [{key: getattr(split, key) for key in _OF_SPLIT} for split in splits],
        "stocks": stock_estimates(returns, settings.confidence),
        "correlation_matrix": correlation_matrix(returns, notes).tolist(),
    }
    if settings.model == "ensemble" and returns.per_year > 53 and estimates["fluctuation"] < 5:
        notes.append(
            "N is fitted to short returns, whose tails are heavier than a year's, so the job may overstate "
            f"extreme losses. For monthly returns, set {settings.read.hint('interval', 20)}."
        )
    return Calibration("prices", estimates, job, tuple(notes), data)


def _fit_scenario(
    name: str, window: Returns, whole_drift: float, settings: PricesSettings, notes: list[str]
) -> tuple[dict[str, Any], dict[str, float]]:
    """The estimates of the calm or the crisis, and its parameters in the job."""
    remarks: list[str] = []
    fitted, _ = _fit(window, settings, remarks)
    parameters = _model_parameters(fitted, settings.model, remarks)
    if (fitted["drift"] > whole_drift) == (name == "crisis"):
        # Beside jumps, the job's drift is that between them, and they add theirs.
        advised = parameters["drift"] + whole_drift - fitted["drift"]
        remarks.append(
            f"The drift of {fitted['drift']:.3g} is mostly chance over so short a time, and may make "
            f"this scenario seem {'mild' if name == 'crisis' else 'harsh'}. For the whole range's, "
            f"run the job with scenarios.{name}.model.drift={advised:.3g}."
        )
    notes += [f"{name}: {remark}" for remark in remarks]
    return fitted, parameters


def _fit(
    returns: Returns, settings: PricesSettings, notes: list[str]
) -> tuple[dict[str, Any], FittedReturns]:
    """The estimates for the whole market, and the returns behind them."""
    # In the order of the names, so that the order of a file's columns changes nothing.
    order = sorted(range(len(returns.stocks)), key=returns.stocks.__getitem__)
    returns = replace(returns, stocks=tuple(sorted(returns.stocks)), values=returns.values[:, order])
    estimates = returns.span | {"returns": len(returns.values), "returns_per_year": returns.per_year}
    estimates |= market_estimates(returns, settings.confidence)
    rotated = {
        "fluctuation": rotate_by_mean_correlation(returns.values),
        "fluctuation_full_matrix": rotate_by_full_matrix(returns.values),
    }
    for name, values in rotated.items():
        estimates |= with_interval(name, *fit_fluctuation(values, settings.confidence))
    jumps, density = fit_jumps(returns, settings.confidence, notes)
    return estimates | jumps, FittedReturns(returns.values, rotated, density)


def _model_parameters(estimates: dict[str, Any], model: str, notes: list[str]) -> dict[str, float]:
    """Fluctuations and jumps explain the same heavy tails, so a model gets only one of them."""
    values = {name: estimates[name] for name in ("drift", "volatility", "correlation")}
    if model == "ensemble":
        values["fluctuation"] = estimates["fluctuation"]
    else:
        values |= {name: estimates[name] for name in ("jump_intensity", "jump_mean", "jump_std")}
        if values["jump_intensity"] > 0:
            values |= {name: estimates[f"diffusion_{name}"] for name in ("drift", "volatility")}
            values |= _within_jump_limit(values, notes)
            if values["correlation"] is not None:
                values["correlation"] *= (estimates["volatility"] / values["volatility"]) ** 2
                notes.append(
                    "The model's jumps are each firm's own, so its diffusion must carry all covariance. "
                    f"That raises the job's correlation to {values['correlation']:.3g}."
                )
    if values["correlation"] is None:
        notes.append("A correlation takes two stocks with shared dates, so a job keeps the model's default.")
    elif not 0 <= values["correlation"] <= 1:
        bound = min(max(values["correlation"], 0), 1)
        notes.append(
            f"A job gets the correlation {bound}, the nearest to {values['correlation']:.3g} that it allows."
        )
        values["correlation"] = bound
    return rounded(values)


def _within_jump_limit(values: dict[str, Any], notes: list[str]) -> dict[str, float]:
    """Jumps beyond the model's limit join the diffusion, so a year's log return keeps mean and variance."""
    # Imported late, as the models bring numba, which no other calibration needs.
    from gridrisk.models.merton.firms import MOST_JUMPS
    from gridrisk.models.merton.jumps import Jump

    surplus = values["jump_intensity"] - MOST_JUMPS
    if surplus <= 0:
        return {}
    notes.append(
        f"A job gets {MOST_JUMPS:g} jumps a year, the most that it allows. The other {surplus:.3g} count "
        "toward its drift and volatility."
    )
    jump = Jump(values["jump_mean"], values["jump_std"], proportional=True)
    added_variance = surplus * (jump.log_mean**2 + jump.log_std**2)
    return {
        "jump_intensity": MOST_JUMPS,
        "drift": values["drift"] + surplus * jump.log_mean + added_variance / 2,
        "volatility": math.sqrt(values["volatility"] ** 2 + added_variance),
    }
