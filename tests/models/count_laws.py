"""Laws of default counts, computed without the package."""

import mpmath as mp
import numpy as np
from scipy import stats


def cir_transform(u, intensity, reversion, long_run, volatility, horizon):
    """E[exp(−uZ)] by the textbook bond price, which is sound for real u ≥ 0."""
    start, a, theta, sigma, time = map(mp.mpf, (intensity, reversion, long_run, volatility, horizon))
    if u == 0:
        return mp.mpf(1)
    g = mp.sqrt(a**2 + 2 * sigma**2 * u)
    denominator = (g + a) * mp.expm1(g * time) + 2 * g
    level = (2 * g * mp.exp((a + g) * time / 2) / denominator) ** (2 * a * theta / sigma**2)
    return level * mp.exp(-2 * u * start * mp.expm1(g * time) / denominator)


def from_joint(size, all_of):
    """P(exactly k of `size` exchangeable events), from the chance `all_of(j)` that j given ones all occur."""
    with mp.workdps(100 + size):
        row, masses = [all_of(j) for j in range(size + 1)], []
        for others in range(size + 1):
            masses.append(float(mp.binomial(size, others) * row[-1]))
            row = [row[j] - row[j + 1] for j in range(len(row) - 1)]
    return np.array(masses[::-1])


def cir_counts(size, **process):
    return from_joint(size, lambda survivors: cir_transform(survivors, **process))[::-1]


def gaussian_counts(size=125, pd=0.0329, correlation=0.3, horizon=1.0):
    factor = np.linspace(-10, 10, 2001)
    barrier = stats.norm.ppf(1 - (1 - pd) ** horizon)
    chance = stats.norm.cdf((barrier + np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))
    return stats.binom.pmf(np.arange(size + 1)[:, None], size, chance) @ stats.norm.pdf(factor) * 0.01


def tails(masses):
    """P(n > k) for k = 0, 1, …"""
    return np.append(np.cumsum(masses[:0:-1])[::-1], 0.0)
