"""Mixtures of cells, against the mixtures of independently computed distributions."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

from gridrisk.errors import InputError
from tests.designs.sweeping import default_counts, swept, tail_of

pytestmark = pytest.mark.usefixtures("workshop")
POOLS = "model.size=40 model.pd=0.02 model.correlation=0.05,0.15,0.4"
WEIGHTS = np.array([0.6, 0.3, 0.1])


def outcomes(lgds=(1,)):
    """Those of the mixture of `POOLS`, with each of some LGDs equally likely."""
    chances = WEIGHTS @ [default_counts(40, 0.02, each) for each in (0.05, 0.15, 0.4)]
    return np.outer(lgds, np.arange(41) / 40).ravel(), np.tile(chances, len(lgds)) / len(lgds)


@pytest.mark.parametrize("lgds", [(1,), (0.45, 0.7)])
def test_every_measure_on_one_lattice_and_on_several(lgds):
    results, _ = swept(f"{POOLS} model.lgd=0.45,0.7,1")
    losses, chances = outcomes(lgds)
    asked = {"mix": "correlation,lgd", "weights": np.array([6, 3, 1]), "lgd": list(lgds)}
    mean = chances @ losses
    second, third, fourth = (chances @ (losses - mean) ** power for power in (2, 3, 4))
    moments = {
        "expected_loss": mean,
        "unexpected_loss": second**0.5,
        "skewness": third / second**1.5,
        "excess_kurtosis": fourth / second**2 - 3,
        "loss_probability": chances @ (losses > 0),
        "exceedance_probability": chances @ (losses > 0.11),
        "tranche_loss": chances @ ((losses - 0.03) / 0.04).clip(0, 1),
    }
    (row,) = results.query(list(moments), threshold=0.11, tranche="0.03-0.07", **asked)
    assert {name: row[name] for name in moments} == pytest.approx(moments, rel=1e-4)
    assert not {"correlation", "lgd"} & set(row)
    for row in results.query(
        "value_at_risk,expected_shortfall,economic_capital", level=[0.3, 0.99, 0.9995], **asked
    ):
        quantile, shortfall = tail_of(losses, chances, row["level"])
        assert row["value_at_risk"] == pytest.approx(quantile, rel=1e-12)
        assert (row["expected_shortfall"], row["economic_capital"]) == pytest.approx(
            (shortfall, quantile - mean), 1e-4
        )
        assert row["warning"] == ""
    curve = results.query("distribution", **asked)
    last = np.append(np.diff(curve["loss"]) > 0, True) & (curve["exceedance_probability"] > 1e-5)
    beyond = (losses > curve["loss"][last, None] + 1e-9) @ chances
    assert curve["exceedance_probability"][last] == pytest.approx(beyond, rel=1e-3)
    density = results.query("density", **asked)
    assert density["probability"] @ density["loss"] == pytest.approx(mean, rel=1e-3)


def test_continuous_laws_over_samples_and_searches_on_mixtures():
    results, _ = swept(
        "model.size=inf model.lgd=1 model.pd=0.01,0.02,0.04 model.correlation=uniform(0.05,0.3) samples=32"
    )
    rho = np.array(results.coordinates["sample"]["correlation"])

    def beyond(loss, pd):
        return stats.norm.sf(
            (np.sqrt(1 - rho) * stats.norm.ppf(loss) - stats.norm.ppf(pd)) / np.sqrt(rho)
        ).mean()

    quantiles = [
        optimize.brentq(lambda x, pd=pd: beyond(x, pd) - 1e-3, 1e-4, 0.9) for pd in (0.01, 0.02, 0.04)
    ]
    asked = {"mix": "sample", "level": 0.999}
    table = results.query("value_at_risk", ratio_to={"pd": 0.01}, **asked)
    assert table["value_at_risk"] == pytest.approx(quantiles, rel=1e-3)
    assert table["value_at_risk_ratio"] == pytest.approx(np.divide(quantiles, quantiles[0]), rel=1e-3)
    assert set(table["warning"]) == {""}
    assert results.query("value_at_risk", worst=1, **asked)["pd"].tolist() == [0.04]
    (row,) = results.query("value_at_risk", frontier="pd", above=0.25, interpolate=True, **asked)
    assert abs(row["pd"] - optimize.brentq(lambda pd: beyond(0.25, pd) - 1e-3, 0.01, 0.04)) < row["pd_error"]
    curve = results.query("distribution", mix="sample", pd=0.02)
    inside = (curve["exceedance_probability"] > 1e-5) & (curve["exceedance_probability"] < 0.1)
    expected = [beyond(each, 0.02) for each in curve["loss"][inside][::50]]
    assert curve["exceedance_probability"][inside][::50] == pytest.approx(expected, rel=2e-3)


@pytest.mark.slow
def test_simulated_cells_bring_errors_that_cover():
    levels = "levels=[0.9,0.99,0.999,0.9999]"
    results, _ = swept(
        f"{POOLS} model.lgd=1 {levels} method=monte_carlo method.scenarios=20000 seed=range(12)"
    )
    table = results.query("expected_shortfall", level=0.99, mix="correlation", weights=WEIGHTS)
    misses = (table["expected_shortfall"] - tail_of(*outcomes(), 0.99)[1]) / table["expected_shortfall_error"]
    assert 0.2 < np.sqrt(np.mean(misses**2)) < 1.5
    far = results.query("expected_shortfall", level=0.999995, mix="correlation", seed=0)
    assert "outside the sweep's own levels" in far["warning"][0]


def test_books_of_different_sizes_are_mixed_as_amounts():
    for name, exposure in ("small", 100), ("large", 300):
        Path(f"{name}.csv").write_text(f"name,exposure,pd,lgd\nonly,{exposure},0.1,1\n")
    results, _ = swept("model.portfolio=small.csv,large.csv")
    (row,) = results.query(
        "expected_loss,value_at_risk,expected_shortfall", mix="portfolio", level=0.92, currency=True
    )
    assert (row["expected_loss"], row["value_at_risk"]) == pytest.approx((20, 100))
    assert row["expected_shortfall"] == pytest.approx((0.05 * 300 + 0.03 * 100) / 0.08)


def test_each_creditor_has_a_mixture():
    results, _ = swept("model=ensemble model.size=inf model/creditors=subordinated model.correlation=0.2,0.3")
    mixed = results.query("expected_shortfall", level=0.99, mix="correlation", weights={0.3: 1, 0.2: 0})
    alone = results.query("expected_shortfall", level=0.99, correlation=0.3)
    assert mixed["creditor"].tolist() == alone["creditor"].tolist()
    assert mixed["expected_shortfall"] == pytest.approx(alone["expected_shortfall"], rel=2e-3)


def test_unfinished_cells_and_a_tail_that_is_one_scenarios_weight(workshop):
    swept("model=coin model.chance=1 model.loss=0.1,0.5,0.9", most=2)

    def mixed(weights):
        line = f"query s.zarr value_at_risk level=0.99 --mix loss --weights {weights} --format json"
        return json.loads(workshop(line).out)[0]

    assert (mixed("1,1,1")["status"], mixed("1,1,1")["value_at_risk"]) == ("pending", None)
    assert (mixed("98%,2%,0")["value_at_risk"], mixed("0.5=1,0.9=0,0.1=99")["value_at_risk"]) == (0.5, 0.1)
    assert "The VaR jumps" in mixed("99,1,0")["warning"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "1,2"}, r"2 numbers for the 3 values of loss \(1, 2, 3\)"),
        ({"weights": "1,2,3", "loss": "1,2"}, "3 numbers for the 2 values"),
        ({"weights": "1,-2,3"}, "'-2' for loss=2 is no number from 0 up"),
        ({"weights": [1, np.nan, 1]}, "nan for loss=2"),
        ({"weights": "0,0,0"}, "all are 0"),
        ({"weights": {1: 1, 2: 1}}, "loss=3 has none"),
        ({"weights": "1=1,2=1,4=1"}, "loss=4 is outside the grid"),
        ({"weights": "1,1,1", "mix": None}, "Name its axis"),
        ({"mix": "los"}, "Did you mean 'loss'"),
        ({"slope": "loss"}, "loss is mixed"),
        ({"loss": 1.5, "interpolate": True}, "cannot be interpolated"),
    ],
)
def test_refusals(options, message):
    results, _ = swept("model=coin model.loss=1,2,3")
    with pytest.raises(InputError, match=message):
        results.query("expected_loss", **{"mix": "loss"} | options)
