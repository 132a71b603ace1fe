"""The Merton models' parameters from a history of prices."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridrisk.calibration.fluctuation import (
    fit_fluctuation,
    rotate_by_full_matrix,
    rotate_by_mean_correlation,
)
from gridrisk.calibration.jumps import fit_jumps
from gridrisk.calibration.market import (
    correlation_matrix,
    market_estimates,
    mean_correlation,
    standardised,
    stock_estimates,
)
from gridrisk.calibration.options import PricesSettings
from gridrisk.calibration.result import Calibration, rounded, with_interval
from gridrisk.calibration.returns import FEWEST_RETURNS, Returns, log_returns
from gridrisk.errors import InputError
from gridrisk.inputs.columns import Floats
from gridrisk.inputs.files import InputFile
from gridrisk.inputs.price_histories import read_price_history

MOST_STOCKS = 2000
_STEPS_PER_WINDOW = 12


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
    windows = _windows(returns, settings) if settings.window else []
    estimates, data = _fit(returns, settings, notes)
    job: dict[str, Any] = {
        "description": f"Calibrated to the prices in {file.label}, {returns.dates[0]} to {returns.dates[-1]}",
        "model": {"name": settings.model, **_parameters(estimates, settings, notes)},
    }
    if windows:
        rolling = [_summary(window) for window in windows]
        # What drives a large book's losses is the volatility that all stocks share.
        shared = [
            each["volatility"] ** 2 * (1 if each["correlation"] is None else each["correlation"])
            for each in rolling
        ]
        estimates["scenarios"] = {}
        job["scenarios"] = {"whole": {"model": _parameters(estimates, settings, [])}}
        for name, place in (("calm", np.argmin(shared)), ("crisis", np.argmax(shared))):
            said: list[str] = []
            estimates["scenarios"][name] = fitted = _fit(windows[place], settings, said)[0]
            job["scenarios"][name] = {"model": _parameters(fitted, settings, said)}
            if (fitted["drift"] > estimates["drift"]) == (name == "crisis"):
                said.append(
                    f"The drift of {fitted['drift']:.3g} is mostly chance over so short a time, and may make "
                    f"this scenario seem {'mild' if name == 'crisis' else 'harsh'}. For the whole range's, "
                    f"run the job with scenarios.{name}.model.drift={estimates['drift']:.3g}."
                )
            notes += [f"{name}: {note}" for note in said]
        estimates["rolling"] = rolling
    estimates |= {
        "suspected_splits": splits,
        "stocks": stock_estimates(returns, settings.confidence),
        "correlation_matrix": correlation_matrix(returns, notes).tolist(),
    }
    if settings.model == "ensemble" and returns.per_year > 53 and estimates["fluctuation"] < 5:
        notes.append(
            "N is fitted to short returns, whose tails are heavier than a year's, so the job may overstate "
            f"extreme losses. For monthly returns, set {settings.read.hint('interval', 20)}."
        )
    return Calibration("prices", estimates, job, tuple(notes), data)


def _span(returns: Returns) -> dict[str, Any]:
    return {"start": str(returns.dates[0]), "end": str(returns.dates[-1])}


def _fit(
    returns: Returns, settings: PricesSettings, notes: list[str]
) -> tuple[dict[str, Any], FittedReturns]:
    """The estimates for the whole market, and the returns behind them."""
    # In the order of the names, so that the order of a file's columns changes nothing.
    order = sorted(range(len(returns.stocks)), key=returns.stocks.__getitem__)
    returns = replace(returns, stocks=tuple(sorted(returns.stocks)), values=returns.values[:, order])
    estimates = _span(returns) | {"returns": len(returns.values), "returns_per_year": returns.per_year}
    estimates |= market_estimates(returns, settings.confidence)
    rotated = {
        "fluctuation": rotate_by_mean_correlation(returns.values),
        "fluctuation_full_matrix": rotate_by_full_matrix(returns.values),
    }
    for name, values in rotated.items():
        estimates |= with_interval(name, *fit_fluctuation(values, settings.confidence))
    jumps, density = fit_jumps(returns, settings.confidence, notes)
    return estimates | jumps, FittedReturns(returns.values, rotated, density)


def _parameters(estimates: dict[str, Any], settings: PricesSettings, notes: list[str]) -> dict[str, float]:
    """Fluctuations and jumps explain the same heavy tails, so a model gets only one of them."""
    values = {name: estimates[name] for name in ("drift", "volatility", "correlation")}
    if settings.model == "ensemble":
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
    from gridrisk.models.merton.firms import MOST_JUMPS

    surplus = values["jump_intensity"] - MOST_JUMPS
    if surplus <= 0:
        return {}
    notes.append(
        f"A job gets {MOST_JUMPS:g} jumps a year, the most that it allows. The other {surplus:.3g} count "
        "toward its drift and volatility."
    )
    variance = math.log1p((values["jump_std"] / (1 + values["jump_mean"])) ** 2)
    mean = math.log1p(values["jump_mean"]) - variance / 2
    added_variance = surplus * (mean**2 + variance)
    return {
        "jump_intensity": MOST_JUMPS,
        "drift": values["drift"] + surplus * mean + added_variance / 2,
        "volatility": math.sqrt(values["volatility"] ** 2 + added_variance),
    }


def _windows(returns: Returns, settings: PricesSettings) -> list[Returns]:
    length, count = (settings.window or 0) // settings.interval, len(returns.values)
    hint = settings.read.hint("window", settings.window)
    if length < FEWEST_RETURNS:
        raise InputError(
            f"{hint} is too short: {FEWEST_RETURNS} returns need {FEWEST_RETURNS * settings.interval} rows."
        )
    if count < 2 * length:
        raise InputError(
            f"{hint} needs at least {2 * length * settings.interval + 1} dates, so that calm and crisis can "
            f"differ, and there are {count * settings.interval + 1}."
        )
    starts = np.linspace(0, count - length, 1 + math.ceil((count - length) / length * _STEPS_PER_WINDOW))
    windows = [returns.part(first, first + length) for first in np.round(starts).astype(int)]
    if not any(window.stocks for window in windows):
        raise InputError(
            f"{hint} is too short: through the gaps, no window has {FEWEST_RETURNS} returns of a stock."
        )
    # A correlation is needed to compare windows, wherever there is one.
    return [window for window in windows if len(window.stocks) > 1] or [
        each for each in windows if each.stocks
    ]


def _summary(window: Returns) -> dict[str, Any]:
    volatility = np.nanstd(window.values, axis=0, ddof=1).mean() * math.sqrt(window.per_year)
    return _span(window) | {
        "volatility": float(volatility),
        "correlation": mean_correlation(standardised(window.values)),
    }
