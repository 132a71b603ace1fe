"""Sobol indices, against those known in closed form."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import gridrisk
from gridrisk.errors import InputError
from gridrisk.query.sensitivity import sobol_indices
from tests.designs.sweeping import swept

PRODUCT = "model=coin model.chance=uniform(0.1,0.5) model.loss=uniform(0.5,1)"


def of_a_product(spreads):
    """The indices of a product of independent factors, from each one's variance over its squared mean."""
    spreads = np.array(spreads)
    whole = np.prod(1 + spreads)
    return np.array([spreads, spreads * whole / (1 + spreads)]) / (whole - 1)


def ishigami(points):
    x = (2 * points - 1) * math.pi
    first, second, both = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * (1 / 18 - 1 / 50)
    indices = np.array([[first, second, 0], [first + both, second, both]]) / (first + second + both)
    return x, np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2, indices


def sobols_g(points):
    flatness = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
    values = ((abs(4 * points - 2) + flatness) / (1 + flatness)).prod(axis=1)
    return points, values, of_a_product(1 / 3 / (1 + flatness) ** 2)


def lognormals(points):
    x = np.exp(stats.norm.ppf(points) * [0.5, 0.3, 0.1])
    return x, x.prod(axis=1), of_a_product(np.expm1(np.square([0.5, 0.3, 0.1])))


def corner(points):
    return points, (points > [0.5, 0.25]).prod(axis=1).astype(float), of_a_product([1, 1 / 3])


@pytest.mark.parametrize(
    ("function", "inputs", "tolerance"),
    [(ishigami, 3, 0.005), (sobols_g, 8, 0.04), (lognormals, 3, 0.04), (corner, 2, 0.1)],
)
def test_closed_forms_lie_within_the_errors(function, inputs, tolerance):
    for seed in range(3):
        drawn, values, exact = function(stats.qmc.Sobol(inputs, rng=seed).random(256))
        found, errors = sobol_indices(values, drawn)
        assert abs(found - exact).max() < tolerance
        assert (abs(found - exact) < 3 * errors).all()
        assert errors.max() < 3 * tolerance


def indices(table, names):
    order = [table["parameter"].tolist().index(name) for name in names]
    return np.array([table["first_order"][order], table["total"][order]])


def test_samples_crossed_with_an_axis_and_a_selection(workshop):
    results, _ = swept(f"{PRODUCT} model.levers.a.factor=1,2,3 samples=64")
    table = results.sensitivity("expected_loss")
    assert table["parameter"].tolist() == ["factor", "chance", "loss"]
    assert indices(table, table["parameter"]) == pytest.approx(
        of_a_product([1 / 6, 4 / 27, 1 / 27]), abs=0.005
    )
    held = results.sensitivity("expected_loss", factor=2, chance="0.1:0.3")
    assert indices(held, ["chance", "loss"]) == pytest.approx(of_a_product([1 / 12, 1 / 27]), abs=0.02)
    status, out, _ = workshop("sensitivity s.zarr value_at_risk factor=1 --format json --plot bars.svg")
    rows = [row for row in json.loads(out) if row["parameter"] == "loss"]
    assert [(row["level"], row["first_order"]) for row in rows] == [
        (each, pytest.approx(1)) for each in (0.95, 0.99, 0.999)
    ]
    assert status == 0
    assert all(
        text in Path("bars.svg").read_text() for text in ("Value at risk at 99.9%", "chance", "factor = 1")
    )
    bars = gridrisk.plot(results, "expected_loss", kind="sensitivity").axes[0].patches
    assert [bar.get_width() for bar in bars] == pytest.approx([*table["total"], *table["first_order"]])


def test_a_full_grid_is_exact_and_a_zipped_axis_is_one_parameter(workshop):
    chances, losses, factors = [0.1, 0.2, 0.6], [1, 3], [2, 1]
    results, _ = swept(
        "model=coin model.chance=0.1,0.2,0.6 model.loss=1,3 model.levers.a.factor=2,1 seed=1,2 "
        "zip=[model.loss,model.levers.a.factor]"
    )
    spreads = [np.var(each) / np.mean(each) ** 2 for each in (chances, np.multiply(losses, factors), [1])]
    table = results.sensitivity("expected_loss")
    assert indices(table, ["chance", "loss", "seed"]) == pytest.approx(of_a_product(spreads), abs=1e-12)
    assert table.notes == ("loss stands for factor too, by zip.",)
    assert (
        "is the same in all these cells"
        in results.sensitivity("expected_loss", chance=0.1, loss=1)["warning"][0]
    )
    assert "Nothing varies" in workshop.refusal("sensitivity s.zarr expected_loss chance=0.1 loss=1 seed=1")


def test_noise_is_not_passed_off_as_a_ranking(workshop):
    results, _ = swept(
        "model.size=20 method=monte_carlo method.scenarios=2000 seed=1,2,3 model.pd=0.02,0.020001"
    )
    table = results.sensitivity("expected_shortfall", level=0.99)
    assert "varies little beside its own errors" in table["warning"][0]
    assert table["total_error"].min() > 0.2


def test_unfinished_sweeps(workshop):
    swept(f"{PRODUCT} samples=64", most=8)
    assert "and 8 are at hand. Run the sweep" in workshop.refusal("sensitivity s.zarr expected_loss")
    results, _ = swept(f"{PRODUCT} samples=64", most=24)
    assert "the first 32 of 64 samples" in results.sensitivity("expected_loss").notes[0]
    results, _ = swept("model=coin model.chance=0.1,0.2 model.loss=1,2,3 model.faulty=3", "failed.zarr")
    with pytest.raises(InputError, match="there are 2 failed"):
        results.sensitivity("expected_loss")
    assert len(results.sensitivity("expected_loss", loss=[1, 2])) == 2
