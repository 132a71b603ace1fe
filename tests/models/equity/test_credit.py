"""Every default model as the outside group, against a plain simulation of who defaults."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gridrisk
from gridrisk import registry
from gridrisk.models.equity.model import Equity

SCENARIOS, SIZE, HORIZON = 100_000, 12, 2.0
PDS = np.geomspace(0.005, 0.2, SIZE)
LEVERAGES = np.linspace(0.5, 0.95, SIZE)
TRANSITIONS = pd.DataFrame({"from": ["A", "B"], "A": [0.9, 0.1], "B": [0.08, 0.8], "D": [0.02, 0.1]})
SPREADS = pd.DataFrame({"rating": ["A", "B"], "spread": [0.01, 0.05]})


def latent(rng, correlation, draw=None):
    draw = draw or rng.standard_normal
    return math.sqrt(correlation) * draw((SCENARIOS, 1)) + math.sqrt(1 - correlation) * draw(
        (SCENARIOS, SIZE)
    )


def by_horizon(yearly):
    return 1 - (1 - yearly) ** HORIZON


def t_copula(rng):
    scaled = latent(rng, 0.3) / np.sqrt(rng.chisquare(5, (SCENARIOS, 1)) / 5)
    return scaled < stats.t.ppf(by_horizon(0.0329), 5)


def double_t(rng):
    values = latent(rng, 0.3, lambda shape: rng.standard_t(5, shape))
    return values < np.quantile(values, by_horizon(0.0329))


def merton(rng, drift, volatility, correlation, leverage=0.75, fluctuation=None, jump_intensity=0.0):
    scale = np.sqrt(rng.chisquare(fluctuation, (SCENARIOS, 1)) / fluctuation) if fluctuation else 1
    logs = (drift - volatility**2 / 2) * HORIZON + volatility * HORIZON**0.5 * scale * latent(
        rng, correlation
    )
    jumps, variance = rng.poisson(jump_intensity * HORIZON, logs.shape), math.log1p((0.3 / 0.6) ** 2)
    logs += rng.normal(jumps * (math.log(0.6) - variance / 2), np.sqrt(jumps * variance))
    return logs < np.log(leverage)


def cir_intensity(rng, steps=24):
    step, rate, integral = HORIZON / steps, np.full(SCENARIOS, 0.0262), 0.0
    scale = 0.18**2 * -math.expm1(-0.6 * step) / (4 * 0.6)
    for _ in range(steps):
        later = scale * rng.noncentral_chisquare(
            4 * 0.6 * 0.056 / 0.18**2, rate * math.exp(-0.6 * step) / scale
        )
        rate, integral = later, integral + (rate + later) * step / 2
    return rng.standard_exponential((SCENARIOS, SIZE)) < integral[:, None]


EQUAL = {"size": SIZE}
GROUPS = {
    "gaussian_copula": (EQUAL, lambda rng: latent(rng, 0.3) < stats.norm.ppf(by_horizon(0.0329))),
    "gaussian_copula, a book": (
        {"portfolio": pd.DataFrame({"exposure": np.arange(1, 13) ** 2, "pd": PDS, "lgd": 0.4})},
        lambda rng: latent(rng, 0.3) < stats.norm.ppf(by_horizon(PDS)),
    ),
    "t_copula": (EQUAL, t_copula),
    "double_t": (EQUAL, double_t),
    "migration": (
        EQUAL | {"transitions": TRANSITIONS, "rating": "B", "spreads": SPREADS},
        lambda rng: latent(rng, 0.3) < stats.norm.ppf(0.1 + 0.8 * 0.1 + 0.1 * 0.02),
    ),
    "jump_diffusion": (EQUAL, lambda rng: merton(rng, 0.05, 0.15, 0.3, jump_intensity=0.01)),
    "jump_diffusion, a book": (
        {"portfolio": pd.DataFrame({"face value": 100 * LEVERAGES, "asset value": 100.0})},
        lambda rng: merton(rng, 0.05, 0.15, 0.3, LEVERAGES, jump_intensity=0.01),
    ),
    "ensemble": (EQUAL, lambda rng: merton(rng, 0.17, 0.35, 0.28, fluctuation=6)),
    "cir_intensity": (EQUAL, cir_intensity),
}


def test_no_default_model_is_left_out():
    assert {
        name
        for name in registry.names("model/credit")
        if registry.lookup("model", name).__module__.startswith("gridrisk.")
    } <= set(GROUPS)


@pytest.mark.parametrize("group", GROUPS)
def test_the_loss_follows_the_groups_defaults(group):
    parameters, defaults = GROUPS[group]
    counts = defaults(np.random.default_rng(7)).sum(axis=1)
    model = Equity(eta=5, horizon=HORIZON, credit={"name": group.partition(",")[0], **parameters})
    found = gridrisk.solve(model)
    assert found.method_used == "exact"
    common = 0.2 * 0.25 * math.sqrt(HORIZON)
    for loss in (-0.1, 0.2, 0.6):
        given = stats.norm.cdf(math.log1p(-loss), 0.3 - common**2 / 2 - counts * math.log(1.2), common)
        assert abs(found.exceedance_probability(loss) - given.mean()) < 4 * stats.sem(given) < 0.01


@pytest.mark.parametrize("form", ["large", "full"])
@pytest.mark.parametrize("drift", [0.03, 0.15, 0.4])
def test_a_price_that_is_calibrated_to_todays_has_no_expected_loss(form, drift):
    assert gridrisk.solve(gridrisk.Equity(stocks=1, form=form, drift=drift)).expected_loss == 0
