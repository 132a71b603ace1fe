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
