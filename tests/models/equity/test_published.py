"""Herbertsson's sound figures, and values computed independently."""

import pytest

import gridrisk
from gridrisk.models.equity.model import Equity

DAY, MONTH = 1 / 252, 1 / 12
LINEAR = {"form": "linear", "stocks": 70, "horizon": 12 * DAY}
ONE_STOCK = {"form": "full", "stocks": 1, "credit": "cir_intensity"}
CLUSTERED = {"credit": {"name": "gaussian_copula", "correlation": 0.6}}


@pytest.mark.parametrize(
    ("horizons", "counts"),
    [
        ([days * DAY for days in (1, 5, 10, 15, 20)], [2, 5, 8, 11, 13]),
        ([months * MONTH for months in (1, 6, 12, 18, 24)], [13, 39, 55, 66, 74]),
    ],
)
def test_counts_of_the_outside_group(horizons, counts):
    solved = [gridrisk.solve(Equity().credit.replace(horizon=horizon), "exact") for horizon in horizons]
    assert [round(125 * found.value_at_risk(0.999)) for found in solved] == counts


@pytest.mark.parametrize("method", ["exact", "saddlepoint"])
@pytest.mark.parametrize(
    ("parameters", "level", "percent"),
    [
        (LINEAR, 0.999, 42),
        ({"horizon": 12 * DAY}, 0.999, 33),
        ({"horizon": 12 * DAY, **CLUSTERED}, 0.999, 81),
        ({}, 0.999, 90),
        ({"horizon": 14 * MONTH, **ONE_STOCK}, 0.99, 50),
        ({"horizon": 20 * MONTH, **ONE_STOCK}, 0.999, 70),
    ],
)
def test_printed_values_at_risk(parameters, level, percent, method):
    found = gridrisk.solve(Equity(**parameters), method)
    assert 100 * found.value_at_risk(level) == pytest.approx(percent, abs=1)


def test_black_scholes():
    found = gridrisk.solve(Equity(eta="inf", horizon=20 * MONTH))
    printed = [float(f"{100 * found.value_at_risk(level):.3g}") for level in (0.95, 0.99, 0.999)]
    assert printed == [-15.2, -10.3, -4.96]


@pytest.mark.parametrize("method", ["exact", "saddlepoint", {"name": "monte_carlo", "scenarios": 20_000}])
@pytest.mark.parametrize(("parameters", "eta"), [({}, 21.981783), (ONE_STOCK, 26.085507)])
def test_eta_is_the_same_by_every_method(parameters, eta, method):
    assert gridrisk.solve(Equity(**parameters), method).eta_used == pytest.approx(eta, rel=1e-6)


def test_corrected_eta_for_clustered_defaults():
    assert round(gridrisk.solve(Equity(**CLUSTERED)).eta_used, 3) == 13.903


@pytest.mark.parametrize(("method", "tolerance"), [("exact", 1e-4), ("saddlepoint", 0.02)])
@pytest.mark.parametrize(
    ("parameters", "quantiles"),
    [
        (LINEAR, [0.1527766, 0.42113127]),
        ({}, [0.72355834, 0.90080236]),
        ({"horizon": 14 * MONTH, **ONE_STOCK}, [0.49670575, 0.61071118]),
    ],
)
def test_reference_values(parameters, quantiles, method, tolerance):
    found = gridrisk.solve(Equity(**parameters), method)
    assert [found.value_at_risk(level) for level in (0.99, 0.999)] == pytest.approx(quantiles, rel=tolerance)
