"""A plain simulation of the Merton model's definition, name by name, that shares no code with it."""

import numpy as np

JUMP_DIFFUSION = {
    "horizon": 1.0,
    "drift": 0.05,
    "volatility": 0.15,
    "leverage": 0.75,
    "correlation": 0.3,
    "fluctuation": np.inf,
    "jump_intensity": 0.01,
    "jump_mean": -0.4,
    "jump_std": 0.3,
    "jump_effect": "proportional",
    "jump_coupling": "independent",
}
ENSEMBLE = JUMP_DIFFUSION | {
    "drift": 0.17,
    "volatility": 0.35,
    "correlation": 0.28,
    "fluctuation": 6,
    "jump_intensity": 0.0,
}


def covers(settings, branch, scenarios=200_000, matrix=None, seed=1):
    """V/F, scenarios × firms. `branch` gives each firm's, or −1. A setting may differ by firm."""
    rng, p, branch = np.random.default_rng(seed), settings, np.asarray(branch)
    size, count, time = len(branch), branch.max() + 1, p["horizon"]
    c = np.where(branch >= 0, p["correlation"], 0.0)
    if matrix is None:
        factors = rng.standard_normal((scenarios, max(count, 1)))[:, branch]
        bracket = np.sqrt(c) * factors + np.sqrt(1 - c) * rng.standard_normal((scenarios, size))
    else:
        bracket = rng.multivariate_normal(np.zeros(size), matrix, scenarios)
    if np.isfinite(p["fluctuation"]):
        bracket *= np.sqrt(rng.chisquare(p["fluctuation"], (scenarios, 1)) / p["fluctuation"])
    sigma = np.asarray(p["volatility"])
    logs = (np.asarray(p["drift"]) - sigma**2 / 2) * time + sigma * np.sqrt(time) * bracket

    def jumps(firms, share):
        mean, std, rate = (
            np.broadcast_to(p[f"jump_{key}"], size)[firms] for key in ("mean", "std", "intensity")
        )
        variance = np.log(1 + (std / (1 + mean)) ** 2)
        numbers = rng.poisson(rate * time, (scenarios, len(firms)))
        total = np.zeros(numbers.shape)
        for done in range(numbers.max()):
            row, at = np.nonzero(numbers > done)
            jump = share[at] * (
                rng.lognormal(np.log(1 + mean[at]) - variance[at] / 2, np.sqrt(variance[at])) - 1
            )
            total[row, at] += np.log(1 + jump) if p["jump_effect"] == "proportional" else jump
        return total

    if p["jump_coupling"] == "independent":
        logs += jumps(np.arange(size), np.ones(size))
    else:
        first = np.array([np.argmax(branch == each) for each in range(count)])
        logs += jumps(np.arange(size), np.sqrt(1 - c)) + jumps(first, np.sqrt(c[first]))[:, branch] * (
            branch >= 0
        )
    return np.exp(logs) / np.asarray(p["leverage"])


def shortfalls(*arguments, **more):
    """Each firm's loss (1 − V/F)⁺."""
    return np.maximum(1 - covers(*arguments, **more), 0.0)


def assert_mean(values, wanted, error=0.0):
    """The sample's mean is within four standard errors of `wanted`, which has an `error` of its own."""
    room = 4 * np.hypot(np.std(values) / np.sqrt(len(values)), error) + 1e-12
    assert abs(np.mean(values) - wanted) <= room, (np.mean(values), wanted, room)


def assert_agrees(found, losses, levels=(0.95, 0.99, 0.999)):
    """Moments, VaR and shortfall of a solved distribution hold against simulated losses."""
    assert_mean(losses, found.expected_loss, found.error("expected_loss"))
    spread = found.unexpected_loss
    assert_mean((losses - losses.mean()) ** 2, spread**2, 2 * spread * found.error("unexpected_loss"))
    assert_mean(
        losses > 0, found.loss_probability, np.hypot(found.error("loss_probability"), 1 / len(losses))
    )
    for level in levels:
        var, error = found.value_at_risk(level), found.error("value_at_risk", level)
        slack = 4 * np.sqrt(level * (1 - level) / len(losses))
        low, high = np.quantile(losses, [level - slack, level + slack])
        assert low - 4 * error - 1e-9 <= var <= high + 4 * error + 1e-9, (level, low, var, high)
        beyond = var + np.maximum(losses - var, 0) / (1 - level)
        assert_mean(beyond, found.expected_shortfall(level), found.error("expected_shortfall", level))
