"""CreditRisk+ against the negative binomial law, Panjer's recursion, and sums over all outcomes."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import gridrisk
from gridrisk import CreditRiskPlus, InputError, InputWarning, MonteCarlo, UnsupportedError
from gridrisk.testing import check_model

LEVELS = (0.5, 0.9, 0.999, 0.999999)


def tail(losses, masses, level):
    order = np.argsort(losses)
    losses, masses = losses[order], masses[order]
    at_risk = losses[np.searchsorted(np.cumsum(masses), level)]
    return at_risk, at_risk + masses @ np.maximum(losses - at_risk, 0) / (1 - level)


def panjer(units, means, variance, points=4000):
    severity, mean = np.bincount(units, means, points) / means.sum(), means.sum()
    a = mean * variance / (1 + mean * variance)
    b = a * (1 / variance - 1) if variance else mean
    masses = np.zeros(points)
    masses[0] = (1 - a) ** (1 / variance) if variance else np.exp(-mean)
    for n in range(1, points):
        j = np.arange(1, min(n, units.max()) + 1)
        masses[n] = (a + b * j / n) * severity[j] @ masses[n - j]
    return masses


@pytest.fixture
def weighted():
    rng = np.random.default_rng(4)
    book = pd.DataFrame({"name": [f"N{n}" for n in range(40)], "exposure": rng.integers(1, 20, 40)})
    book["pd"], book["lgd"] = rng.uniform(0.002, 0.06, 40), 0.5
    book["pd_std"] = book.pd * rng.uniform(0.3, 1.5, 40)
    book["weight_oil"], book["weight_farms"] = rng.dirichlet([1, 1, 1], 40).T[:2]
    return book


def lumpy(exposures=(1.0, 7**0.5, 31.4159)):
    return pd.DataFrame(
        {"name": list("abc"), "exposure": exposures, "pd": [0.4, 0.1, 0.003], "sector": list("xxy")}
    )


def outcomes(book, variance):
    """All numbers of defaults of three names: the negative multinomial law, times a negative binomial one."""
    counts = np.indices((30, 20, 8)).reshape(3, -1).T
    shape, chances = 1 / variance, book.pd[:2].to_numpy() / (1 / variance + book.pd[:2].sum())
    logs = special.gammaln(shape + counts[:, :2].sum(1)) - special.gammaln(shape)
    logs += counts[:, :2] @ np.log(chances) - special.gammaln(counts[:, :2] + 1).sum(1)
    third = stats.nbinom.pmf(counts[:, 2], shape, shape / (shape + book.pd[2]))
    return counts * book.exposure.to_numpy(), np.exp(logs) * (1 - chances.sum()) ** shape * third


@pytest.mark.parametrize(
    ("size", "chance", "variance"),
    [(125, 0.03, 0.25), (3, 1e-7, 2), (40, 0.2, 30), (10**5, 0.1, 0), (10**8, 0.02, 0.5)],
)
def test_equal_names_default_a_negative_binomial_number_of_times(size, chance, variance):
    model = CreditRiskPlus(size=size, pd=chance, lgd=0.4, horizon=2, sector_variance=variance)
    mean, unit = 2 * size * chance, 0.4 / size
    law = stats.nbinom(1 / variance, 1 / (1 + mean * variance)) if variance else stats.poisson(mean)
    found = gridrisk.solve(model, levels=LEVELS)
    expected = law.stats("mvsk") * np.array([unit, unit**2, 1, 1])
    assert (found.expected_loss, found.unexpected_loss**2, found.skewness, found.excess_kurtosis) == (
        pytest.approx(expected, rel=1e-6)
    )
    assert found.loss_probability == pytest.approx(law.sf(0), rel=1e-9)
    if size < 10**8:
        far = (count := law.isf(1e-11)) * unit
        assert abs(found.exceedance_probability(far) - law.sf(count)) <= found.error(
            "exceedance_probability", far
        )
    for level in LEVELS:
        assert found.value_at_risk(level) == pytest.approx(
            law.ppf(level) * unit, rel=1e-12 if size < 10**8 else 1e-3
        )


@pytest.mark.parametrize("variance", [None, 1.5])
def test_weights_and_deviations_give_panjers_law(weighted, variance):
    weights = weighted[["weight_oil", "weight_farms"]].to_numpy().T
    units, means = weighted.exposure.to_numpy(), 3 * weighted.pd.to_numpy()
    masses = panjer(units, means * (1 - weights.sum(0)), 0)
    for row in weights:
        own = variance or (row @ weighted.pd_std / (row @ weighted.pd)) ** 2
        masses = np.convolve(masses, panjer(units, means * row, own))[:4000]
    model = CreditRiskPlus(
        portfolio=weighted, sector_variance=variance, stress={"pd_multiplier": 3, "lgd_shift": 0.1}
    )
    found = gridrisk.solve(model)
    for level in LEVELS:
        expected = tail(0.6 * np.arange(4000) / units.sum(), masses, level)
        assert (found.value_at_risk(level), found.expected_shortfall(level)) == pytest.approx(
            expected, rel=1e-7
        )
    check_model(model)


@pytest.mark.parametrize("giant", [31.4159, 2.718e7])
def test_losses_on_no_lattice_are_right_at_every_scale(giant):
    book = lumpy((1.0, np.sqrt(7), giant))
    parts, masses = outcomes(book, 0.8)
    found = gridrisk.solve(CreditRiskPlus(portfolio=book, sector_variance=0.8))
    for level in 0.5, 0.8, 0.95, 0.99, 0.999, 0.99999:
        expected = np.array(tail(parts.sum(1), masses, level)) / book.exposure.sum()
        assert (found.value_at_risk(level), found.expected_shortfall(level)) == pytest.approx(
            expected, rel=1e-3
        )


@pytest.mark.parametrize("exposures", [(1, 3, 12), (1.0, np.sqrt(7), 31.4159)])
@pytest.mark.parametrize("level", [0.3, 0.97, 0.9995])
def test_contributions_are_each_names_mean_loss_in_the_tail(exposures, level):
    book = lumpy(exposures)
    parts, masses = outcomes(book, 0.8)
    losses = parts.sum(1)
    at_risk = tail(losses, masses, level)[0]
    at, above = masses * np.isclose(losses, at_risk, rtol=1e-9), masses * (losses > at_risk + 1e-9)
    centred = losses - masses @ losses
    expected = {
        "expected_loss": masses @ parts,
        "unexpected_loss": masses * centred @ parts / np.sqrt(masses @ centred**2),
        "value_at_risk": at @ parts / at.sum(),
        "expected_shortfall": (above + (1 - level - above.sum()) * at / at.sum()) @ parts / (1 - level),
    }
    model = CreditRiskPlus(portfolio=book, sector_variance=0.8)
    found = gridrisk.contributions(model, level=level, currency=True).sort_values("name")
    stored = gridrisk.solve(model, levels=[level], analyses="contributions")
    for measure, values in expected.items():
        assert found[measure].to_numpy() == pytest.approx(values, rel=1e-3, abs=1e-4 * values.sum()), measure
        by_sector = np.ravel(stored.extras[f"{measure}_contribution"]) * stored.total_exposure
        assert by_sector == pytest.approx([values[:2].sum(), values[2]], rel=1e-3, abs=1e-4 * values.sum())


def test_the_simulations_intervals_hold_the_truth():
    book = lumpy()
    parts, masses = outcomes(book, 0.8)
    truth = tail(parts.sum(1), masses, 0.9999)[1] / book.exposure.sum()
    model = CreditRiskPlus(portfolio=book, sector_variance=0.8)
    runs = [
        gridrisk.solve(model, MonteCarlo(scenarios=4000), levels=[0.9999], seed=seed) for seed in range(60)
    ]
    values, errors = np.array(
        [(e.expected_shortfall(0.9999), e.error("expected_shortfall", 0.9999)) for e in runs]
    ).T
    assert np.mean(np.abs(values - truth) <= 1.96 * errors) >= 0.87
    assert errors.mean() < 0.05 * truth


@pytest.mark.parametrize("method", ["exact", MonteCarlo(scenarios=4000)])
def test_neither_the_order_of_rows_nor_a_split_loan_matters(method):
    book = lumpy((1, 3, 12))
    split = pd.concat([book.assign(exposure=book.exposure / 2)] * 2).iloc[::-1]
    first, second = (gridrisk.solve(CreditRiskPlus(portfolio=each), method) for each in (book, split))
    assert second.expected_shortfall(0.99) == pytest.approx(first.expected_shortfall(0.99), rel=1e-12)


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
def test_a_book_that_cannot_lose(method):
    assert gridrisk.solve(CreditRiskPlus(pd=0), method).expected_shortfall(0.999) == 0
    assert gridrisk.contributions(CreditRiskPlus(lgd=0), method).expected_shortfall.tolist() == [0]


def test_what_is_wrong_or_unused_is_named(weighted):
    with pytest.raises(InputError, match=r"weights of 'N\d+' add up to"):
        CreditRiskPlus(portfolio=weighted.assign(weight_oil=0.9))
    with pytest.raises(InputError, match="pd_std with a figure in every row"):
        CreditRiskPlus(portfolio=weighted.assign(pd_std=weighted.pd_std.where(weighted.index > 0)))
    with pytest.raises(InputError, match="correlation"):
        CreditRiskPlus(stress={"correlation_shift": 0.1})
    with pytest.raises(UnsupportedError, match="Use method=auto or exact or monte_carlo"):
        gridrisk.solve("creditrisk_plus", "saddlepoint")
    with pytest.raises(UnsupportedError, match="cannot drop or add"):
        gridrisk.contributions("creditrisk_plus", change="drop")
    with pytest.warns(InputWarning, match="correlation plays no part"):
        gridrisk.solve(CreditRiskPlus(portfolio=weighted.assign(correlation=0.2)))
