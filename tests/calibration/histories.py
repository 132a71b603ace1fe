"""Histories simulated from known parameters, name by name where that matters."""

import numpy as np
import pandas as pd
from scipy.stats import norm


def default_history(rng, pd_, correlation, periods=20, obligors=1000, slope=0.0):
    """Counts, the large-book rate behind them, and a macro variable that shifts the barrier by `slope`."""
    gdp = 2 + 1.5 * rng.standard_normal(periods)
    barrier = norm.ppf(pd_) + slope * (gdp - 2)
    rate = norm.cdf(
        (barrier - np.sqrt(correlation) * rng.standard_normal(periods)) / np.sqrt(1 - correlation)
    )
    return pd.DataFrame(
        {
            "year": np.arange(2024 - periods, 2024),
            "obligors": obligors,
            "defaults": rng.binomial(obligors, rate),
            "rate": rate,
            "gdp": gdp,
        }
    )


def history_in_periods(rng, per_year=12, years=40, lasting=True, refilled=False, obligors=20_000, start=0):
    """Counts for dated periods, which begin `start` periods into 1950. A year's pd is 0.02.

    If swings are `lasting`, a year has one factor with the correlation 0.2. If not, each period has its own.
    """
    factor = rng.standard_normal((years, 1 if lasting else per_year)) * np.ones(per_year)
    hazard = -norm.logsf((norm.ppf(0.02) - np.sqrt(0.2) * factor) / np.sqrt(0.8)) / per_year
    alive, defaults = np.full((2, years, per_year), obligors)
    for period in range(per_year):
        if period and not refilled:
            alive[:, period] = alive[:, period - 1] - defaults[:, period - 1]
        defaults[:, period] = rng.binomial(alive[:, period], -np.expm1(-hazard[:, period]))
    dates = np.datetime64("1950-01") + (start + np.arange(years * per_year)) * (12 // per_year)
    return pd.DataFrame(
        {
            "date": dates.astype("datetime64[D]").astype(str),
            "obligors": alive.ravel(),
            "defaults": defaults.ravel(),
        }
    )


def price_history(
    rng, days=1000, stocks=10, drift=0.1, volatility=0.3, correlation=0.3, fluctuation=np.inf, jumps=(0, 0, 0)
):
    """Daily prices. `jumps` is their intensity, and the mean and standard deviation of the jump itself."""
    step = 1 / 252
    noise = np.sqrt(correlation) * rng.standard_normal((days, 1))
    noise = noise + np.sqrt(1 - correlation) * rng.standard_normal((days, stocks))
    if np.isfinite(fluctuation):
        noise *= np.sqrt(rng.chisquare(fluctuation, (days, 1)) / fluctuation)
    intensity, mean, deviation = jumps
    log_variance = np.log1p((deviation / (1 + mean)) ** 2)
    counts = rng.poisson(intensity * step, (days, stocks))
    jumped = rng.normal(counts * (np.log1p(mean) - log_variance / 2), np.sqrt(counts * log_variance))
    returns = (drift - volatility**2 / 2) * step + volatility * np.sqrt(step) * noise + jumped
    return prices_of(returns)


def prices_of(returns, first="2001-01-01"):
    """A table of prices on business days, from log returns."""
    logs = np.vstack([np.zeros(returns.shape[1]), np.cumsum(returns, axis=0)])
    dates = pd.Index(np.busday_offset(first, np.arange(len(logs))), name="date")
    return pd.DataFrame(100 * np.exp(logs), dates, [f"S{stock:03}" for stock in range(returns.shape[1])])


def covers(estimates, name, truth):
    low, high = estimates[f"{name}_interval"]
    return low <= truth <= high
