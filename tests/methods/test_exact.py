import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import gridrisk
from benchmarks import references
from gridrisk import AccuracyWarning

LEVELS = (0.9, 0.99, 0.999, 0.9999)


def copula(**parameters):
    return {"name": "gaussian_copula", **parameters}


def book(exposure, pds, **columns):
    names = [f"loan {k}" for k in range(len(pds))]
    return pd.DataFrame({"name": names, "exposure": exposure, "pd": pds, "lgd": 1.0, **columns})


def assert_tail(found, losses, masses, tolerance):
    for level in LEVELS:
        at_risk, shortfall = references.tail_measures(losses, masses, level)
        assert found.value_at_risk(level) == pytest.approx(at_risk, rel=tolerance, abs=1e-14)
        assert found.expected_shortfall(level) == pytest.approx(shortfall, rel=max(tolerance, 1e-6))


def assert_moments(found, losses, masses):
    mean = masses @ losses
    second, third, fourth = (masses @ (losses - mean) ** power for power in (2, 3, 4))
    expected = (mean, math.sqrt(second), third / second**1.5, fourth / second**2 - 3)
    moments = (found.expected_loss, found.unexpected_loss, found.skewness, found.excess_kurtosis)
    assert moments == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_equal_names_have_the_exact_quantile(seed):
    rng = np.random.default_rng(seed)
    size, chance, rho = int(2 ** rng.uniform(0, 10)), 10 ** rng.uniform(-3.5, -0.3), rng.uniform(0, 0.95)
    nodes, weights = references.normal_nodes(3001, 9.0)
    given = stats.norm.cdf((stats.norm.ppf(chance) + math.sqrt(rho) * nodes) / math.sqrt(1 - rho))
    masses = stats.binom.pmf(np.arange(size + 1)[:, None], size, given.clip(1e-200)) @ weights
    found = gridrisk.solve(copula(size=size, pd=chance, correlation=rho), "exact")
    assert_tail(found, np.arange(size + 1) / size, masses, 1e-12)
    assert_moments(found, np.arange(size + 1) / size, masses)


@pytest.mark.parametrize("giant", [1, 400])
def test_whole_units_have_the_exact_quantile(giant):
    rng = np.random.default_rng(giant)
    pds, units = rng.uniform(0.001, 0.05, 150), rng.integers(1, 5, 150)
    units[0] = giant
    masses = references.copula_masses(pds, units, 0.25, nodes=161)
    found = gridrisk.solve(copula(portfolio=book(units, pds), correlation=0.25), "exact")
    assert_tail(found, np.arange(len(masses)) / units.sum(), masses, 1e-12)
    assert_moments(found, np.arange(len(masses)) / units.sum(), masses)


def test_exposures_that_fit_no_lattice_stay_within_a_thousandth():
    rng = np.random.default_rng(3)
    pds, units = rng.uniform(0.01, 0.1, 60), rng.choice([97, 233, 389, 1009], 60)
    masses = references.copula_masses(pds, units, 0.3, nodes=61)
    # The nudge hides the lattice, and moves no measure by more than itself.
    exposure = units * (1 + 1e-8 * rng.random(60))
    found = gridrisk.solve(copula(portfolio=book(exposure, pds)), "exact", levels=LEVELS)
    assert found.curve.step == 0
    assert_tail(found, np.arange(len(masses)) / units.sum(), masses, 1e-3)


def test_independent_sectors_keep_their_lattice():
    rng = np.random.default_rng(4)
    pds, units, sector = rng.uniform(0.005, 0.05, 90), rng.integers(1, 4, 90), np.arange(90) % 3
    units[sector == 0] *= 2
    masses = np.ones(1)
    for each in range(3):
        masses = np.convolve(
            masses, references.copula_masses(pds[sector == each], units[sector == each], 0.3, 121)
        )
    sectors = book(units, pds, sector=[f"sector {each}" for each in sector])
    found = gridrisk.solve(copula(portfolio=sectors, factor_correlation=0.0), "exact")
    assert_tail(found, np.arange(len(masses)) / units.sum(), masses, 1e-12)
    assert found.exceedance_probability(20 / units.sum()) == pytest.approx(masses[21:].sum(), rel=1e-7)


def test_a_few_names_in_sectors_are_enumerated():
    exposure, pds = np.sqrt([2, 3, 5, 7]), np.array([0.02, 0.05, 0.03, 0.1])
    nodes, weights = references.normal_nodes(201)
    given = stats.norm.cdf((stats.norm.ppf(pds)[:, None] + math.sqrt(0.3) * nodes) / math.sqrt(0.7))
    outcomes = np.array(list(itertools.product([0, 1], repeat=4)))
    each = np.where(outcomes[:, :, None], given, 1 - given)
    masses = (each[:, :2].prod(axis=1) @ weights) * (each[:, 2:].prod(axis=1) @ weights)
    order = np.argsort(outcomes @ exposure)
    sectors = book(exposure, pds, sector=["north", "north", "south", "south"])
    found = gridrisk.solve(copula(portfolio=sectors, factor_correlation=0.0), "exact")
    assert_tail(found, (outcomes @ exposure / exposure.sum())[order], masses[order], 1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_continuous_losses_stay_within_a_thousandth(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([3, 10, 30]))
    market = {
        "drift": rng.uniform(-0.05, 0.1),
        "volatility": rng.uniform(0.25, 0.5),
        "leverage": rng.uniform(0.8, 1.4),
        "correlation": rng.uniform(0, 0.9),
        "jump_intensity": rng.choice([0, 0.2]),
    }
    losses, masses = references.merton_masses(size, **market, cells=2**15 // size, nodes=121)
    found = gridrisk.solve({"name": "jump_diffusion", "size": size, **market}, "exact", levels=LEVELS)
    assert_tail(found, losses, masses, 1e-3)


def test_rare_jumps_beyond_a_narrow_core_keep_their_tail():
    market = {"drift": -0.05, "volatility": 0.06, "leverage": 1.46, "correlation": 0.0, "horizon": 0.03}
    market |= {"jump_intensity": 0.002, "jump_mean": -0.68}
    losses, masses = references.merton_masses(5, **market, cells=4096)
    for method, tolerance in ("exact", 1e-3), ("saddlepoint", 0.02):
        found = gridrisk.solve({"name": "jump_diffusion", "size": 5, **market}, method, levels=LEVELS)
        assert_tail(found, losses, masses, tolerance)


def test_moments_keep_six_digits_across_the_kink_of_perfect_correlation():
    def loss(variate):
        return 1 - math.exp(0.05 - 0.15**2 / 2 + 0.15 * variate) / 0.9

    kink = (math.log(0.9) - 0.05 + 0.15**2 / 2) / 0.15
    first, second = (
        integrate.quad(
            lambda variate, power=power: loss(variate) ** power * stats.norm.pdf(variate), -12, kink
        )[0]
        for power in (1, 2)
    )
    found = gridrisk.solve({"name": "jump_diffusion", "correlation": 1, "jump_intensity": 0, "leverage": 0.9})
    assert found.expected_loss == pytest.approx(first, rel=1e-6)
    assert found.unexpected_loss == pytest.approx(math.sqrt(second - first**2), rel=1e-6)
    assert found.value_at_risk(0.99) == pytest.approx(loss(stats.norm.ppf(0.01)), rel=1e-3)


def junior(**changes):
    firms = {"name": "jump_diffusion", "volatility": 0.4, "correlation": 0, "jump_intensity": 0, **changes}
    return gridrisk.solve({**firms, "creditors": {"name": "subordinated", "senior_share": 0.9}}).creditors[
        "junior"
    ]


def test_total_losses_are_atoms():
    wiped_out, spared = (stats.norm.cdf((math.log(debt) - 0.05 + 0.08) / 0.4) for debt in (0.9 * 0.75, 0.75))
    assert junior(size=1).value_at_risk(0.99) == 1
    two = junior(size=2)
    assert two.exceedance_probability(1 - 1e-7) == pytest.approx(wiped_out**2, rel=1e-4)
    atom = two.exceedance_probability(0.5 - 1e-9) - two.exceedance_probability(0.5)
    assert atom == pytest.approx(2 * wiped_out * (1 - spared), rel=1e-4)


def test_a_threshold_on_an_atom_that_was_spread_is_flagged():
    branched = junior(size=4, branches=2, correlation=0.3)
    with pytest.warns(AccuracyWarning, match="losses bunch there"):
        branched.exceedance_probability(0.25)
    assert branched.error("exceedance_probability", 0.25) > 0.05
    assert branched.error("exceedance_probability", 0.3) < 1e-4
    assert 0 < branched.exceedance_probability(0.3) < 0.5


@pytest.mark.parametrize(("chance", "loss"), [(0, 0), (1, 0.6)])
@pytest.mark.parametrize("method", ["exact", "saddlepoint", "normal", "normal_third", "limit"])
def test_a_certain_loss(method, chance, loss):
    found = gridrisk.solve(copula(pd=chance, lgd=0.6), method)
    measures = (found.expected_loss, found.value_at_risk(0.99), found.expected_shortfall(0.99))
    assert measures == pytest.approx((loss,) * 3)
    assert (found.unexpected_loss, found.loss_probability) == (0, chance)
    assert math.isnan(found.skewness)


def test_a_level_far_beyond_those_solved_for_is_flagged():
    found = gridrisk.solve({"name": "ensemble", "size": 20})
    with pytest.warns(AccuracyWarning, match=r"levels=\[0.999999999\]"):
        found.value_at_risk(0.999999999)


def test_millions_of_independent_firms_follow_the_central_limit():
    found = gridrisk.solve(
        {"name": "jump_diffusion", "size": 10**8, "correlation": 0, "leverage": 1.4}, "exact"
    )
    capital = stats.norm.ppf(0.999) * found.unexpected_loss
    assert found.economic_capital(0.999) == pytest.approx(capital, rel=2e-3)


@pytest.mark.parametrize("method", ["exact", "saddlepoint"])
def test_a_giant_whose_pd_is_the_tail_makes_the_quantile_and_a_warning(method):
    # Short of the giant's loss, the tail is its pd and a little more.
    loans = book([50] + [1] * 200, [0.001] + [0.01] * 200)
    with pytest.warns(AccuracyWarning, match="0.999 hangs on the level's last digits"):
        found = gridrisk.solve(copula(portfolio=loans, correlation=0), method)
    assert found.value_at_risk(0.999) == pytest.approx(50 / 250)


@pytest.mark.parametrize("rho", [0, 0.3, 0.9])
@pytest.mark.parametrize("chance", [0.05, 0.01, 0.001])
def test_a_level_that_just_covers_the_atom_at_zero(chance, rho):
    found = gridrisk.solve(copula(size=1, pd=chance, correlation=rho), "exact")
    assert (found.value_at_risk(1 - chance), found.expected_shortfall(1 - chance)) == pytest.approx((0, 1))


@pytest.mark.parametrize(("method", "tolerance"), [("exact", 1e-3), ("saddlepoint", 0.02)])
def test_losses_that_bunch_near_the_whole_exposure(method, tolerance):
    cells, shapes = 4000, 0.9 * 0.1 / 0.24**2 - 1
    one = 0.2 * np.diff(stats.beta.cdf((np.arange(cells + 2) - 0.5) / cells, 0.9 * shapes, 0.1 * shapes))
    one[0] += 0.8
    masses = np.fft.irfft(np.fft.rfft(one, 2**18) ** 40)
    found = gridrisk.solve(
        copula(size=40, pd=0.2, correlation=0, lgd=0.9, lgd_std=0.24), method, levels=LEVELS
    )
    assert_tail(found, np.arange(2**18) / (40 * cells), masses, tolerance)


def test_many_loans_of_two_sizes_are_enumerated():
    small, large = np.arange(401), np.arange(11)
    losses = np.add.outer(small, 777.123456 * large).ravel() / (400 + 7771.23456)
    masses = np.outer(stats.binom.pmf(small, 400, 0.1), stats.binom.pmf(large, 10, 0.1)).ravel()
    found = gridrisk.solve(copula(portfolio=book([1] * 400 + [777.123456] * 10, [0.1] * 410), correlation=0))
    assert_tail(found, np.sort(losses), masses[np.argsort(losses)], 1e-12)
    assert found.exceedance_probability(0.1) == pytest.approx(masses[losses > 0.1].sum(), rel=1e-9)


def test_a_threshold_on_a_spike_is_flagged():
    found = gridrisk.solve(copula(size=10, pd=0.05, lgd=0.45, lgd_std=0.45))
    with pytest.warns(AccuracyWarning, match="losses bunch there"):
        found.exceedance_probability(0.1)


def test_a_far_threshold_is_flagged_unless_it_was_solved_for():
    model = copula(correlation=0.05)
    with pytest.warns(AccuracyWarning, match="past the depth"):
        gridrisk.solve(model).exceedance_probability(0.45)
    nodes, weights = references.normal_nodes(401, 12.0)
    given = stats.norm.cdf((stats.norm.ppf(0.0329) + math.sqrt(0.05) * nodes) / math.sqrt(0.95))
    found = gridrisk.solve(model, thresholds=[0.45]).exceedance_probability(0.45)
    assert found == pytest.approx(stats.binom.sf(56, 125, given) @ weights, rel=1e-4, abs=0)
