import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import gridrisk
from gridrisk.errors import InputError
from gridrisk.models.cir_intensity import CirIntensity
from tests.models.count_laws import cir_counts, cir_transform, tails

PAPER = {"intensity": 0.0262, "reversion": 0.6, "long_run": 0.056, "volatility": 0.18}
PROCESSES = {
    "one day": PAPER | {"horizon": 1 / 252},
    "ten years": PAPER | {"horizon": 10},
    "reaches zero": PAPER | {"volatility": 0.9, "horizon": 3},
    "reaches zero, ten years": PAPER | {"reversion": 0.1, "long_run": 0.01, "volatility": 1.5, "horizon": 10},
    "starts at zero": PAPER | {"intensity": 0, "horizon": 1 / 12},
    "no reversion": PAPER | {"reversion": 0, "horizon": 5},
    "fast reversion": PAPER | {"reversion": 50, "horizon": 10},
    "nearly steady": PAPER | {"volatility": 1e-6, "horizon": 1},
}


def chances(model, variates):
    return model.mixture().blocks[0].given(variates[:, None]).probability()[:, 0]


@pytest.mark.parametrize(
    ("months", "mean", "worst"),
    [(1, 0.2802, 3), (3, 0.8818, 5), (6, 1.875, 8), (12, 4.116, 16), (18, 6.596, 23), (24, 9.222, 31)],
)
def test_herbertsson_means_and_corrected_quantiles(months, mean, worst):
    found = gridrisk.solve(CirIntensity(horizon=months / 12), "exact")
    assert float(f"{125 * found.expected_loss:.4g}") == mean
    assert round(125 * found.value_at_risk(0.999)) == worst


def test_twenty_defaults_in_a_month_are_as_rare_as_they_should_be():
    """The paper puts them at the 99.9% level."""
    variates = np.linspace(-12, 12, 481)
    given = stats.binom.sf(19, 125, chances(CirIntensity(horizon=1 / 12), variates))
    expected = tails(cir_counts(125, **PAPER, horizon=1 / 12))[19]
    assert expected == pytest.approx(7e-29, rel=0.08, abs=0)
    assert given @ stats.norm.pdf(variates) * 0.05 == pytest.approx(expected, rel=1e-6, abs=0)
    found = gridrisk.solve(CirIntensity(horizon=1 / 12), "exact", thresholds=[19.5 / 125])
    assert found.exceedance_probability(19.5 / 125) < 1e-27


@pytest.mark.parametrize(
    ("months", "moments", "quantiles", "shortfalls"),
    [
        (1, (0.0022417982, 0.0042487829), (0.016, 0.024), (0.018711509, 0.025961851)),
        (12, (0.032929502, 0.021252653), (0.096, 0.128), (0.10836311, 0.13706967)),
        (24, (0.073775585, 0.040382477), (0.192, 0.248), (0.21816362, 0.27120245)),
    ],
)
def test_reference_values(months, moments, quantiles, shortfalls):
    found = gridrisk.solve(CirIntensity(horizon=months / 12), "exact")
    assert (found.expected_loss, found.unexpected_loss) == pytest.approx(moments, rel=1e-6)
    assert [found.value_at_risk(level) for level in (0.99, 0.999)] == pytest.approx(quantiles, rel=1e-12)
    assert [found.expected_shortfall(level) for level in (0.99, 0.999)] == pytest.approx(shortfalls, rel=1e-5)


@pytest.mark.parametrize("process", PROCESSES.values(), ids=PROCESSES)
def test_exact_gives_the_whole_law_of_the_count(process):
    expected = tails(cir_counts(60, **process))
    thresholds = (np.arange(61) + 0.5) / 60
    found = gridrisk.solve(CirIntensity(size=60, **process), "exact", thresholds=thresholds)
    got = list(map(found.exceedance_probability, thresholds))
    assert got == pytest.approx(expected, rel=1e-5, abs=1e-13)


@pytest.mark.parametrize("name", ["one day", "ten years", "reaches zero"])
def test_the_other_methods_agree_with_exact(name):
    model = CirIntensity(size=500, lgd=0.6, **PROCESSES[name])
    exact = gridrisk.solve(model, "exact").expected_shortfall(0.999)
    simulated = gridrisk.solve(model, "monte_carlo")
    error = simulated.error("expected_shortfall", 0.999)
    assert abs(simulated.expected_shortfall(0.999) - exact) <= 4 * error < 0.1 * exact
    approximate = gridrisk.solve(model, "saddlepoint").expected_shortfall(0.999)
    assert approximate == pytest.approx(exact, rel=0.02, abs=0.6 / 500)


@pytest.mark.parametrize("name", ["ten years", "reaches zero"])
def test_limit_has_the_quantiles_of_an_inversion_in_high_precision(name):
    process = PROCESSES[name]
    found = gridrisk.solve(CirIntensity(**process), "limit", levels=[0.5, 0.999])
    for level in (0.5, 0.999):
        integral = -math.log1p(-found.value_at_risk(level))
        with mp.workdps(60):
            below = mp.invertlaplace(lambda u: cir_transform(u, **process) / u, integral, method="stehfest")
        assert float(1 - below) == pytest.approx(1 - level, rel=2e-3)


def test_the_state_reproduces_the_transform_for_any_parameters():
    rng = np.random.default_rng(5)
    variates = np.linspace(-10, 10, 1001)
    ranges = {"intensity": (1e-5, 1), "reversion": (1e-3, 30), "long_run": (1e-5, 1), "volatility": (1e-4, 3)}
    for _ in range(40):
        process = {key: math.exp(rng.uniform(*np.log(ends))) for key, ends in ranges.items()}
        process["horizon"] = math.exp(rng.uniform(math.log(1 / 365), math.log(30)))
        chance = chances(CirIntensity(**process), variates)
        assert (np.diff(chance) >= 0).all()
        for power in (1, 100):
            with mp.workdps(50):
                expected = float(1 - cir_transform(power, **process))
            got = (1 - (1 - chance) ** power) @ stats.norm.pdf(variates) * 0.02
            assert got == pytest.approx(expected, rel=1e-7), process


def test_without_volatility_the_count_is_binomial():
    chance = 1 - math.exp(-(0.056 + (0.0262 - 0.056) * (1 - math.exp(-0.6)) / 0.6))
    found = gridrisk.solve(CirIntensity(volatility=0), "exact")
    assert found.exceedance_probability(10.5 / 125) == pytest.approx(
        stats.binom.sf(10, 125, chance), rel=1e-9
    )


def test_without_intensity_nothing_is_lost():
    found = gridrisk.solve(CirIntensity(intensity=0, long_run=0))
    assert (found.expected_loss, found.value_at_risk(0.999)) == (0, 0)


@pytest.mark.parametrize("key", ["intensity", "reversion", "long_run", "volatility", "horizon"])
def test_negative_parameters_are_refused(key):
    with pytest.raises(InputError, match=key):
        CirIntensity(**{key: -0.1})
