"""Densities against closed forms: of a fresh solve, of a stored cell, and in pictures."""

import math

import numpy as np
import pytest
from scipy.stats import binom, norm

import gridrisk
from gridrisk.risk.density import density_of, smoothed_points
from tests.store import sweeps


def vasicek(loss, pd, correlation):
    z = norm.ppf(loss)
    gap = norm.ppf(pd) - math.sqrt(1 - correlation) * z
    return math.sqrt(1 / correlation - 1) * np.exp(z**2 / 2 - gap**2 / (2 * correlation))


def one_firm(loss):
    """L = 1 − V/F for the ensemble's firm in a steady market."""
    return norm.pdf(np.log(0.75 * (1 - loss)), 0.17 - 0.35**2 / 2, 0.35) / (1 - loss)


SURVIVAL = norm.sf(math.log(0.75), 0.17 - 0.35**2 / 2, 0.35)
LONE = gridrisk.Ensemble(size=1, fluctuation=math.inf)


@pytest.mark.parametrize("correlation", [0.01, 0.3, 0.6])
def test_the_large_book_has_vasiceks_density(correlation):
    found = gridrisk.solve(gridrisk.GaussianCopula(pd=0.05, correlation=correlation), "limit")
    losses = np.array([found.curve.quantile(1 - tail) for tail in np.geomspace(0.99, 1e-4, 50)])
    expected = vasicek(losses, 0.05, correlation)
    assert found.density(losses) == pytest.approx(expected, rel=5e-3)
    assert density_of(found.curve.compact()[0]).at(losses) == pytest.approx(expected, rel=0.012)
    assert found.density(-0.1) == found.density(1.1) == 0


@pytest.mark.parametrize(("method", "tolerance"), [("exact", 0.01), ("monte_carlo", 0.15)])
def test_the_atom_of_no_loss_stands_apart(method, tolerance):
    found = gridrisk.solve(LONE, method).density()
    assert found.atom_loss.tolist() == [0]
    assert found.atom_probability[0] == pytest.approx(SURVIVAL, rel=tolerance / 10)
    assert found.probability.sum() + found.atom_probability.sum() == pytest.approx(1)
    body = found.loss < 0.5
    assert found.density[body] == pytest.approx(one_firm(found.loss[body]), rel=tolerance)


def test_a_lattice_has_probabilities_and_a_compacted_one_tells_which_are_smoothed():
    found = gridrisk.solve(gridrisk.GaussianCopula(size=20_000, pd=0.05, correlation=0))
    assert found.density(0.05) == pytest.approx(binom.pmf(1000, 20_000, 0.05))
    assert found.density(0.05001) == 0
    curve = found.curve.compact()[0]
    masses = density_of(curve).atom_probability
    expected = binom.pmf(np.arange(len(masses)), 20_000, 0.05)
    likely, smoothed = expected > 1e-6, smoothed_points(curve)
    assert (likely & smoothed).any()
    assert masses[likely] == pytest.approx(expected[likely], rel=0.01)
    assert masses[likely & ~smoothed] == pytest.approx(expected[likely & ~smoothed], rel=1e-6)


def test_a_stored_density_and_its_picture(whole):
    cell = {"size": 10, "scenario": "calm"}
    table = whole.query("density", cell, correlation="3/10")
    mean, sound = sweeps.mean_of(correlation=0.3, **cell), table["warning"] == ""
    assert table["density"][sound] == pytest.approx(np.exp(-table["loss"][sound] / mean) / mean, rel=0.02)
    figure = gridrisk.plot(whole, "density", size=10)
    assert [(len(axes.lines), axes.get_yscale()) for axes in figure.axes] == [(5, "log")] * 2
    with pytest.raises(gridrisk.InputError, match="15 panels"):
        gridrisk.plot(whole, "density", y="scenario")
    with pytest.raises(gridrisk.InputError, match="Select one correlation"):
        whole.query("density", cell)


def test_a_mean_along_an_axis_and_a_picture_of_a_ratio(whole, holed):
    correlations = whole.axes["correlation"]
    means = [sweeps.mean_of(correlation=each, size=10, scenario="crisis") for each in correlations]
    (row,) = whole.query("expected_loss", size=10, scenario="crisis", mean="correlation")
    assert row["expected_loss"] == pytest.approx(np.mean(means))
    assert row["expected_loss_error"] == pytest.approx(np.std(means, ddof=1) / math.sqrt(5))
    table = holed.query("expected_loss", size=10, mean="correlation")
    assert table["status"].tolist() == ["done", "failed"]
    assert np.isnan(table["expected_loss"]).tolist() == [False, True]
    figure = gridrisk.plot(whole, "expected_loss", size=10, ratio_to={"scenario": "calm"})
    calm = [sweeps.mean_of(correlation=each, size=10, scenario="calm") for each in correlations]
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(np.divide(means, calm))


@pytest.mark.slow
def test_two_independent_firms_have_the_product_of_their_densities(tmp_path):
    model = {"name": "ensemble", "size": 2, "fluctuation": "inf", "correlation": 0}
    model["creditors"] = {"name": "pair", "bins": 30}
    job = {"model": model, "store": {"path": str(tmp_path / "pair.zarr")}, "cluster": {"workers": 1}}
    results = gridrisk.run(job, progress=False)
    table = results.query("joint_density")
    bins = table["part"] == "bin"
    expected = one_firm(table["first_loss"][bins]) * one_firm(table["second_loss"][bins])
    assert table["joint_density"][bins] == pytest.approx(expected, rel=0.01)
    assert table["probability"][table["part"] == "atom"] == pytest.approx([SURVIVAL**2], rel=1e-4)
    assert gridrisk.plot(results, "joint_density").axes[0].get_xlabel() == "Loss: first"
