"""Levels, thresholds and tranches read off real sweeps' stores, against fresh solves and closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import gridrisk
from gridrisk import registry
from gridrisk.analyses.cell import Cell
from gridrisk.risk.request import Request

pytestmark = pytest.mark.slow
PROMISED = 2e-3
LEVELS = tuple((1 - np.geomspace(0.1, 1e-4, 14)).tolist())
BOOK = {"name": list("abcdef"), "exposure": [9e5, 4e5, 3e5, 2e5, 1.5e5, 5e4], "pd": [0.01, 0.05, 0.1] * 2}

SWEEPS = {
    "counts": ("gaussian_copula", {"size": [10, 125, 5000], "correlation": [0.05, 0.6]}),
    "fat counts": ("t_copula", {"dof": [3, 10], "lgd": 0.45}),
    "random recoveries": ("gaussian_copula", {"size": [3, 50, math.inf], "lgd": 0.45, "lgd_std": 0.2}),
    "jumps": ("jump_diffusion", {"size": [10, 1000], "correlation": [0, 0.5]}),
    "fluctuations": ("ensemble", {"size": [1, 100, math.inf], "fluctuation": [2, math.inf]}),
    "gains": ("equity", {"form": ["large", "linear"], "horizon": [0.04, 1]}),
    "reactions": ("reactions", {"size": [30, 300]}),
}


def run(tmp_path, overrides):
    place = {"store.path": str(tmp_path / "s.zarr"), "cluster.workers": 1}
    return gridrisk.run(None, overrides | place, progress=False)


def fresh(model, request):
    return Cell(registry.build("model", model), registry.build("method", "exact"), request).solve()


def assert_reads_as_solved(results, where, model, creditor=None):
    """At levels, and at thresholds and tranches all over the same stretch of the tail."""

    def own(found):
        return found.creditors[creditor] if creditor else found

    curve = own(fresh(model, Request(LEVELS))).curve
    thresholds = tuple(sorted({0.99 * curve.quantile(level) for level in LEVELS}))
    tranches = tuple((x, min(1.1 * x, 1)) for x in thresholds if 0 < x < 1)
    request = Request(LEVELS, thresholds, tranches)
    solved = own(fresh(model, request)).outputs(request)
    for measure, at in (
        ("value_at_risk", {"level": LEVELS}),
        ("expected_shortfall", {"level": LEVELS}),
        ("exceedance_probability", {"threshold": thresholds}),
        ("tranche_loss", {"tranche": tranches}),
    ):
        if measure in solved:
            table = results.query(measure, where | at)
            sure = table["warning"] == ""
            assert sure.all() or ("level" not in at and (solved[measure][~sure] < 2e-5).all())
            np.testing.assert_allclose(
                table[measure][sure], solved[measure][sure], PROMISED, err_msg=str(where)
            )


@pytest.mark.parametrize("sweep", SWEEPS)
def test_the_stored_distribution_answers_like_a_fresh_solve(tmp_path, sweep):
    name, parameters = SWEEPS[sweep]
    results = run(tmp_path, {"model": name} | {f"model.{key}": value for key, value in parameters.items()})
    for row in results.query("expected_loss"):
        cell = {axis: row[axis] for axis in results.axes}
        assert_reads_as_solved(results, cell, {"name": name} | parameters | cell)


def test_each_creditor_has_a_distribution_of_their_own(tmp_path):
    results = run(
        tmp_path,
        {
            "model": "ensemble",
            "model.fluctuation": math.inf,
            "model/creditors": ["single", "pair", "subordinated"],
        },
    )
    (axis,), steady = results.axes, {"name": "ensemble", "fluctuation": math.inf}
    for choice, creditors in ("pair", ("first", "second")), ("subordinated", ("senior", "junior")):
        for creditor in creditors:
            model = steady | {"creditors": choice}
            assert_reads_as_solved(results, {axis: choice, "creditor": creditor}, model, creditor)
    assert_reads_as_solved(results, {axis: "single", "creditor": "all"}, steady)


def test_the_fine_book_follows_vasiceks_formula(tmp_path):
    results = run(
        tmp_path, {"model": "gaussian_copula", "model.size": math.inf, "model.correlation": [0.1, 0.6]}
    )
    table = results.query("value_at_risk", level=LEVELS)
    rho, probit = table["correlation"], stats.norm.ppf
    expected = stats.norm.cdf((probit(0.0329) + np.sqrt(rho) * probit(table["level"])) / np.sqrt(1 - rho))
    np.testing.assert_allclose(table["value_at_risk"], expected, PROMISED)


@pytest.mark.filterwarnings("ignore::gridrisk.errors.AccuracyWarning")
@pytest.mark.parametrize("name", ["gaussian_copula", "ensemble"])
def test_a_stored_simulation_answers_like_the_simulation_itself(tmp_path, name):
    method = {"name": "monte_carlo", "scenarios": 50_000}
    results = run(tmp_path, {"model": name, "method": "monte_carlo", "method.scenarios": 50_000, "seed": 3})
    simulated, exact = gridrisk.solve(name, method, seed=3), fresh(name, Request(LEVELS))
    for row in results.query("value_at_risk,expected_shortfall", level=LEVELS):
        level = row["level"]
        assert row["value_at_risk"] == pytest.approx(simulated.value_at_risk(level), rel=PROMISED)
        assert row["expected_shortfall"] == pytest.approx(simulated.expected_shortfall(level), rel=PROMISED)
        room = 4 * simulated.error("expected_shortfall", level)
        assert row["expected_shortfall"] == pytest.approx(exact.expected_shortfall(level), abs=room)
    assert results.query("expected_shortfall")["expected_shortfall_error"].min() > 0


def test_a_books_losses_are_shown_in_currency(tmp_path):
    import pandas as pd

    pd.DataFrame(BOOK).to_csv(tmp_path / "book.csv", index=False)
    book = {"model": "gaussian_copula", "model.portfolio": str(tmp_path / "book.csv")}
    results = run(tmp_path, book | {"model.lgd": [0.5, 1]})
    table = results.query("expected_loss,total_exposure", currency=True)
    assert table["total_exposure"].tolist() == [2e6, 2e6]
    assert table["expected_loss"] == pytest.approx(np.array([0.5, 1]) * np.dot(BOOK["exposure"], BOOK["pd"]))
