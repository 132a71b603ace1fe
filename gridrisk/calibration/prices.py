"""The Merton models' parameters from a history of prices."""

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
from gridrisk.calibration.model_parameters import model_parameters
from gridrisk.calibration.options import PricesSettings
from gridrisk.calibration.result import Calibration, with_interval
from gridrisk.calibration.returns import Returns, log_returns
from gridrisk.calibration.windows import calm_and_crisis, rolling_windows, summary
from gridrisk.errors import InputError
from gridrisk.inputs.readers.price_histories import read_price_history
from gridrisk.inputs.tables.files import InputFile
from gridrisk.numerics.arrays import Floats

MOST_STOCKS = 2000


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
    parameters = model_parameters(estimates, settings.model, notes)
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
        "suspected_splits": [split.reported() for split in splits],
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
    parameters = model_parameters(fitted, settings.model, remarks)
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
