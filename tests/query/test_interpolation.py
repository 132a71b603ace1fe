"""Between the cells of a grid, a value is within its error of the truth, or carries a warning."""

import math

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binom

import gridrisk
from gridrisk.query.interpolation import Chord, neighbours
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution
from tests.server.servers import client_of
from tests.store.sweeps import EXPOSURE, describe, exponential, fill


def vasicek(pd=0.02, correlation=0.2, quantile=0.999):
    """The share of names that default where the factor stands at a quantile."""
    return ndtr((ndtri(pd) + np.sqrt(correlation) * ndtri(quantile)) / np.sqrt(1 - correlation))


def swept(tmp_path, mean=vasicek, error=0.0, skips=lambda **_: False, **axes):
    """A store whose expected loss is a function of its axes, with a relative error."""

    def solve(**cell):
        return exponential(mean(**cell), error_estimate=lambda request, measures: error * measures)

    fill(tmp_path / "s.zarr", describe(**axes), solve, skips=skips)
    return gridrisk.open(tmp_path / "s.zarr")


@pytest.mark.parametrize("count", [3, 4, 6])
def test_errors_hold_the_truth_on_random_axes_and_are_not_idly_wide(count):
    rng = np.random.default_rng(count)
    misses, errors = [], []
    for _ in range(300):
        name, low, high = [("pd", 1e-4, 0.5), ("correlation", 0.01, 0.9), ("quantile", 0.7, 0.9999)][
            rng.integers(3)
        ]
        axis = rng.choice([np.linspace, np.geomspace])(*np.sort(rng.uniform(low, high, 2)), count)
        lower = rng.integers(count - 1, size=5)
        places = rng.uniform(axis[lower], axis[lower + 1])
        _, nodes = neighbours(lower, axis)
        value, error, *_ = Chord(nodes, list(vasicek(**{name: nodes})), axis).at(places)
        misses += list(abs(value - vasicek(**{name: places})))
        errors += list(error)
    ratios = np.array(misses) / errors
    assert (ratios <= 1).mean() > 0.97
    assert np.median(ratios) > 0.1


def test_a_coarse_axis_is_interpolated_on_its_own_scale_and_warns(tmp_path):
    results = swept(tmp_path, pd=[0.001, 0.01, 0.1, 0.3])
    on_grid, row = results.query("expected_loss", pd=[0.01, 0.03], interpolate=True)
    assert (on_grid["expected_loss"], on_grid["expected_loss_error"], on_grid["warning"]) == (
        vasicek(0.01),
        0,
        "",
    )
    # A straight line is 19% off.
    assert row["expected_loss"] == pytest.approx(vasicek(0.03), rel=0.12)
    assert abs(row["expected_loss"] - vasicek(0.03)) < row["expected_loss_error"] < 0.3 * vasicek(0.03)
    assert "too coarse" in row["warning"]
    asked = results.query("expected_loss_error", pd=0.03, interpolate=True, currency=True)
    assert asked["expected_loss_error"] == pytest.approx([row["expected_loss_error"] * EXPOSURE])
    with client_of(tmp_path) as client:
        query = "/api/stores/s.zarr/query?measure=expected_loss&pd=0.03&interpolate=true"
        assert client.get(query).json() == [row]
        assert "1 may be off" in client.get(f"{query}&above=0.28").headers["Gridrisk-Notes"]


def test_errors_add_up_over_several_axes_and_include_the_cells_own(tmp_path):
    results = swept(
        tmp_path, error=0.001, pd=np.linspace(0.01, 0.05, 9), correlation=np.linspace(0.1, 0.3, 5)
    )
    between = {"pd": [0.0125, 0.03, 0.047], "correlation": [0.12, 0.2, 0.29]}
    table = results.query("expected_loss,value_at_risk", between, level=0.995, interpolate=True)
    truth = vasicek(table["pd"], table["correlation"])
    assert (abs(table["expected_loss"] - truth) + 0.00099 * truth <= table["expected_loss_error"]).all()
    off_grid = table["interpolated"]
    assert (abs(table["value_at_risk"] - truth * math.log(200)) <= table["value_at_risk_error"])[
        off_grid
    ].all()
    assert set(table["warning"]) == {""}


@pytest.mark.parametrize("axis", [[0.01, 0.1], [0.01, 0.1, math.inf], [0.01, 0.1, 0.2]])
def test_two_results_cannot_tell_the_error(tmp_path, axis):
    results = swept(tmp_path, lambda pd: min(pd, 1), skips=lambda pd: pd == 0.2, pd=axis)
    for column, options in (
        ("expected_loss_error", {"pd": 0.05}),
        ("expected_loss_slope_error", {"pd": 0.01, "slope": "pd"}),
        ("expected_loss_ratio_error", {"pd": 0.01, "ratio_to": {"pd": 0.05}}),
        ("pd_error", {"frontier": "pd", "above": 0.05}),
    ):
        (row,) = results.query("expected_loss", interpolate=True, **options)
        assert (row["status"], math.isnan(row[column])) == ("done", True)
        assert "error of interpolating is unknown" in row["warning"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_frontier_has_an_error_and_agrees_with_the_values(tmp_path, order):
    results = swept(tmp_path, quantile=[0.9, 0.99, 0.999, 0.9999][::order], pd=[0.02, 1e-4])
    limit = {"above" if order == 1 else "below": 0.18}
    table = results.query("expected_loss", frontier="quantile", interpolate=True, **limit)
    row, other = table
    truth = ndtr((ndtri(0.18) * math.sqrt(0.8) - ndtri(0.02)) / math.sqrt(0.2))
    assert 1 / (1 - row["quantile"]) == pytest.approx(1 / (1 - truth), rel=0.15)
    assert abs(row["quantile"] - truth) < row["quantile_error"] < 0.002
    assert math.isnan(other["quantile_error"])
    there = results.query("expected_loss", quantile=row["quantile"], pd=0.02, interpolate=True)
    assert there["expected_loss"] == pytest.approx([0.18])
    assert "quantile_error" in repr(table)


def test_slopes_and_ratios_have_errors(tmp_path):
    results = swept(tmp_path, lambda x: math.exp(x), x=[0, 0.05, 0.1, 0.15, 0.2, 0.25, 2, 4])
    table = results.query("expected_loss", x=[0, 0.1, 0.125, 2, 4], slope="x", interpolate=True)
    assert (abs(table["expected_loss_slope"] - np.exp(table["x"])) < table["expected_loss_slope_error"])[
        :4
    ].all()
    assert ["too coarse" in text for text in table["warning"]] == [False, False, False, True, True]
    table = results.query("expected_loss", x=[0.12, 1], ratio_to={"x": 0.07}, interpolate=True)
    missed = abs(table["expected_loss_ratio"] - np.exp(table["x"] - 0.07))
    assert (missed < table["expected_loss_ratio_error"]).all()
    assert table["expected_loss_ratio_error"][0] < 0.01


def test_the_steps_of_a_lattice_count_as_error(tmp_path):
    def solve(pd):
        curve = LossCurve.on_lattice(binom.pmf(range(21), 20, pd), 1 / 20)
        return LossDistribution(curve, Cumulants(pd, pd * (1 - pd) / 20), "exact")

    # The VaRs lie on a straight line, and those between them do not.
    axis = np.linspace(0.02, 0.05, 3)
    assert np.diff(binom.ppf(0.99, 20, axis), 2) == 0
    fill(tmp_path / "s", describe(pd=axis), solve)
    results = gridrisk.open(tmp_path / "s")
    table = results.query("value_at_risk", pd=np.linspace(0.021, 0.049, 10), level=0.99, interpolate=True)
    missed = abs(table["value_at_risk"] - binom.ppf(0.99, 20, table["pd"]) / 20)
    assert missed.max() > 0.02
    assert (missed < table["value_at_risk_error"]).all()
    (row,) = results.query("value_at_risk", level=0.99, frontier="pd", above=0.17, interpolate=True)
    fine = np.linspace(0.02, 0.05, 601)
    assert 0.001 < abs(row["pd"] - fine[binom.ppf(0.99, 20, fine) / 20 > 0.17][0]) < row["pd_error"]


def test_a_search_counts_the_values_within_their_error_of_the_limit(tmp_path):
    results = swept(tmp_path, lambda x: x, error=0.02, x=[0.09, 0.099, 0.101])
    table = results.query("expected_loss", above=0.1)
    assert table["x"].tolist() == [0.101]
    assert "1 may be past it" in table.notes[0]


def test_a_frontier_in_the_last_finite_step_takes_its_shape_from_the_cells_before(tmp_path):
    results = swept(tmp_path, lambda size: size**-0.5 + 1e-4, size=[10, 100, 1000, math.inf])
    (row,) = results.query("expected_loss", frontier="size", below=0.05, interpolate=True)
    # A straight line gives 759.
    assert abs(row["size"] - 0.0499**-2) < row["size_error"] < 2
    assert row["warning"] == ""


def test_the_error_of_a_slope_is_alike_at_both_ends_of_an_axis(tmp_path):
    results = swept(tmp_path, lambda x: 9 + x**3, x=[-1.5, -0.5, 0.5, 1.5])
    first, last = results.query("expected_loss", x=[-1.5, 1.5], slope="x")
    assert last["expected_loss_slope_error"] == pytest.approx(first["expected_loss_slope_error"])
    assert abs(last["expected_loss_slope"] - 3 * 1.5**2) < last["expected_loss_slope_error"]
