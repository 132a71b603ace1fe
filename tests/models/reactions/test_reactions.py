import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import gridrisk
from gridrisk import registry
from gridrisk.errors import AccuracyWarning, UnsupportedError
from gridrisk.models.reactions import Reactions
from gridrisk.risk.request import Request

BINARY = Reactions(horizon=0.5)
BINARY_AND_SINGLE = Reactions(single_rate=0.05, horizon=2)
THREE = Reactions(single_rate=0.01, triple_rate=1e-6)


def spectral_solution(model):
    """The master equation as a sum over its distinct eigenvalues, in high precision. Needs `single_rate`."""
    with mp.workdps(200):
        rates = [mp.mpf(rate) for rate in (model.single_rate, model.binary_rate, model.triple_rate)]
        flow = [[rate * math.comb(n, r + 1) for r, rate in enumerate(rates)] for n in range(model.size + 1)]
        out = [sum(row) for row in flow]
        terms = {model.size: {model.size: mp.mpf(1)}}
        for n in range(model.size - 1, -1, -1):
            sources = range(n + 1, min(n + 3, model.size) + 1)
            terms[n] = {
                mode: sum(flow[m][m - n - 1] * terms[m].get(mode, 0) for m in sources) / (out[n] - out[mode])
                for mode in range(n + 1, model.size + 1)
            }
            terms[n][n] = -sum(terms[n].values())
        decay = [mp.exp(-rate * model.horizon) for rate in out]
        return np.array(
            [float(sum(c * decay[m] for m, c in terms[n].items())) for n in range(model.size + 1)]
        )


@pytest.mark.parametrize(("model", "mean_field", "mean"), [(BINARY, 120, 120.20), (THREE, 74.15, 74.34)])
def test_published_particle_counts(model, mean_field, mean):
    assert round(300 * (1 - gridrisk.solve(model, "limit").expected_loss), 2) == mean_field
    assert round(300 * (1 - gridrisk.solve(model, "exact").expected_loss), 2) == mean


@pytest.mark.parametrize(
    ("model", "mean", "tail"),
    [
        (BINARY, 0.59931924, {0.665: 0.012355604, 0.79833333: 2.5347793e-13, 0.93166667: 3.4920177e-39}),
        (THREE, 0.75220702, {0.79833333: 0.022269181, 0.89833333: 5.8174177e-12, 0.965: 1.1029744e-26}),
    ],
)
def test_reference_values(model, mean, tail):
    found = gridrisk.solve(model)
    assert found.method_used == "exact"
    assert found.expected_loss == pytest.approx(mean, rel=1e-7)
    assert {x: found.exceedance_probability(x) for x in tail} == pytest.approx(tail, rel=1e-7, abs=0)


@pytest.mark.parametrize("horizon", [1e-3, 0.3, 40.0])
def test_exact_keeps_the_digits_of_every_tail(horizon):
    model = Reactions(size=60, single_rate=0.07, binary_rate=0.2, triple_rate=0.03, horizon=horizon)
    found = gridrisk.solve(model, "exact")
    expected = np.cumsum(spectral_solution(model))[:-1]
    assert found.curve.exceedance[::-1][1:] == pytest.approx(expected, rel=1e-10, abs=0)


def test_single_annihilation_is_binomial():
    found = gridrisk.solve(Reactions(size=2000, binary_rate=0, single_rate=0.5), "exact")
    law = stats.binom(2000, -math.expm1(-0.5))
    assert found.exceedance_probability(0.7) == pytest.approx(law.sf(1400), rel=1e-9, abs=0)
    assert (found.skewness, found.excess_kurtosis) == pytest.approx(law.stats("sk"), rel=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        BINARY,
        Reactions(),
        BINARY_AND_SINGLE,
        THREE,
        Reactions(single_rate=1e-4),
        Reactions(size=301, binary_rate=0, triple_rate=1e-4),
        Reactions(binary_rate=1e-4, triple_rate=1e-4),
        Reactions(binary_rate=0, single_rate=1),
    ],
    ids=repr,
)
def test_wkb_is_within_five_percent_from_ten_particles_to_the_mean(model):
    exact, approximate = (gridrisk.solve(model, method) for method in ("exact", "saddlepoint"))
    inside = slice(10, int(model.size * (1 - exact.expected_loss)) + 1)
    expected = exact.curve.masses()[::-1][inside]
    assert approximate.curve.masses()[::-1][inside] == pytest.approx(expected, rel=0.05, abs=0)
    assert approximate.value_at_risk(0.999) == pytest.approx(exact.value_at_risk(0.999), rel=0.01)


@pytest.mark.parametrize(
    ("model", "levels"),
    [
        (Reactions(horizon=7), [0.999]),
        (Reactions(horizon=100), [0.5]),
        (Reactions(horizon=1e-3), [0.99]),
        (BINARY, [0.1]),
    ],
)
def test_wkb_says_when_it_is_out_of_its_range(model, levels):
    with pytest.warns(AccuracyWarning, match="WKB.*method=exact"):
        gridrisk.solve(model, "saddlepoint", levels=levels)


@pytest.mark.parametrize("threshold", [0.98, 0.3])
def test_wkb_checks_thresholds_too(threshold):
    method = registry.build("method", "saddlepoint")
    (text,) = method.solve(BINARY, Request(thresholds=(0.9, threshold))).warnings
    assert f"threshold {threshold}" in text


def test_simulation_agrees_with_the_master_equation():
    model = Reactions(size=80, single_rate=0.2, binary_rate=0.01, triple_rate=3e-4)
    exact, simulated = gridrisk.solve(model, "exact"), gridrisk.solve(model, "monte_carlo", seed=3)
    assert abs(simulated.expected_loss - exact.expected_loss) < 4 * simulated.error("expected_loss") < 1e-3
    gap = simulated.expected_shortfall(0.99) - exact.expected_shortfall(0.99)
    assert abs(gap) < 4 * simulated.error("expected_shortfall", 0.99) < 5e-3
    assert gridrisk.solve(model, "monte_carlo", seed=3).expected_loss == simulated.expected_loss


@pytest.mark.parametrize("horizon", [1e-9, 1.0, 1e6])
def test_mean_field_against_closed_forms(horizon):
    def loss(**rates):
        return gridrisk.solve(Reactions(horizon=horizon, **rates), "limit").expected_loss

    assert loss() == pytest.approx(3 * horizon / (1 + 3 * horizon), rel=1e-9, abs=0)
    assert loss(binary_rate=0, single_rate=2) == pytest.approx(-math.expm1(-2 * horizon), rel=1e-9, abs=0)
    expected = -math.expm1(-math.log1p(9 * horizon) / 2)
    assert loss(binary_rate=0, triple_rate=1e-4) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("method", ["exact", "saddlepoint", "limit", "monte_carlo"])
def test_without_reactions_nothing_is_lost(method):
    request = Request()
    found = registry.build("method", method).solve(Reactions(binary_rate=0), request)
    assert (found.expected_loss, found.value_at_risk(0.999)) == (0, 0)


def test_an_odd_particle_outlives_any_binary_rate():
    found = gridrisk.solve(Reactions(size=301, binary_rate=1e9, horizon=1e3))
    assert found.expected_loss == pytest.approx(300 / 301, rel=1e-12)


def test_other_methods_are_refused_by_name():
    with pytest.raises(UnsupportedError, match=r"method=normal cannot.*exact or saddlepoint"):
        gridrisk.solve(BINARY, "normal")


def test_wkb_warns_of_what_is_asked_of_its_result_later():
    found = gridrisk.solve(BINARY, "saddlepoint")
    assert found.exceedance_probability(0.93166667) == pytest.approx(3.4920177e-39, rel=0.02, abs=0)
    with pytest.warns(AccuracyWarning, match="not at threshold 0.98"):
        found.exceedance_probability(0.98)
    with pytest.warns(AccuracyWarning, match="not at level 0.05"):
        found.value_at_risk(0.05)


@pytest.mark.parametrize(("rates", "left"), [({}, 1), ({"binary_rate": 0, "triple_rate": 1}, 2)])
def test_a_simulation_knows_which_particles_cannot_go(rates, left):
    found = gridrisk.solve(
        Reactions(size=11, horizon=1e4, **rates), {"name": "monte_carlo", "scenarios": 1000}
    )
    assert found.value_at_risk(0.999) == pytest.approx(1 - left / 11)
