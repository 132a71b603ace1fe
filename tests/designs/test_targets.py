"""Cells that solve for a parameter."""

import json
import math
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import gridrisk
from gridrisk.errors import InputError, StoreError
from gridrisk.numerics.roots import first_root
from tests.designs.sweeping import checked, default_counts, swept, tail_of

pytestmark = pytest.mark.usefixtures("workshop")
COIN = "model=coin model.chance=solve(0.1,0.5) target.measure=expected_loss"
POOL = "model.size=50 model.pd=0.02 model.lgd=1 model.correlation=0.2"
BOOK = "model.portfolio=book.csv"


def solved(workshop, line):
    status, out, err = workshop(f"solve {line} --format json")
    assert status == 0, err
    return json.loads(out)


@pytest.mark.parametrize(
    ("function", "low", "high", "at", "has_rival"),
    [
        (lambda x: x**3 - 8, 0.5, 10, 2, False),
        (lambda x: 1 - math.exp(x + 0.3), -1, 1, -0.3, False),
        (lambda x: math.floor(x) - 3, 0, 10, 3, False),
        (lambda x: math.floor(x) - 3.5, 0, 10, 4, False),
        (lambda x: x - 1, 0, 1, 1, False),
        (lambda x: x, 0, 1, 0, False),
        (lambda x: 1e-4 - (x - 0.3) ** 2, 0, 1, 0.29, True),
        (lambda x: (x - 0.04) ** 2 - 1e-4, 0, 1, 0.03, True),
    ],
)
def test_the_first_root_of_steps_and_humps(function, low, high, at, has_rival):
    root = first_root(function, low, high)
    assert (root.is_found, root.has_rival) == (True, has_rival)
    assert root.at == pytest.approx(at, rel=2e-5)


def test_a_frontier_is_a_grid_and_a_miss_is_no_failure():
    line = f"{COIN} target.equals=0.1 model.loss=0.1,0.25,0.5,2"
    results, _ = swept(line)
    table = results.query(["chance_solved", "expected_loss", "target_outcome"])
    assert table["chance_solved"] == pytest.approx([math.nan, 0.4, 0.2, math.nan], rel=1e-5, nan_ok=True)
    assert table["expected_loss"] == pytest.approx([0.05, 0.1, 0.1, 0.2], rel=1e-5)
    assert table["target_outcome"].tolist() == ["below", "met", "met", "above"]
    assert "stays below its target for chance from 0.1 to 0.5" in table["warning"][0]
    assert (set(table["status"]), table["warning"][1]) == ({"done"}, "")
    results, count = swept(f"{line} target.equals=0.1,0.2")
    assert (count, results.value("chance_solved", equals=0.2, loss=0.5)) == (4, pytest.approx(0.4, rel=1e-5))
    with pytest.raises(StoreError, match=r"was solve\(0.1,0.5\), and is now solve\(0.1,0.6\)"):
        swept(f"{line} target.equals=0.1,0.2 model.chance=solve(0.1,0.6)")


def test_a_reverse_stress_test_at_a_level_that_the_job_does_not_list(workshop):
    def shortfall(multiplier, level=0.995):
        return tail_of(np.arange(51) / 50, default_counts(50, 0.02 * multiplier, 0.2), level)[1]

    target = "target={measure:expected_shortfall,level:0.995,equals:0.4}"
    found = solved(workshop, f"{POOL} model.stress.pd_multiplier=solve(0.5,10) {target} levels=0.9")
    multiplier = optimize.brentq(lambda each: shortfall(each) - 0.4, 0.5, 10)
    assert found["pd_multiplier_solved"] == pytest.approx(multiplier, rel=1e-4)
    assert found["expected_shortfall"] == pytest.approx([shortfall(multiplier, 0.9)], rel=1e-4)
    assert found["target_solves"] <= 10


def test_a_var_on_a_lattice_is_reached_where_its_step_begins(workshop):
    line = f"{POOL} model.pd=solve(0.001,0.2) target.measure=value_at_risk target.level=0.99"
    pd = optimize.brentq(lambda each: default_counts(50, each, 0.2)[10:].sum() - 0.01, 0.001, 0.2)
    for equals, outcome in (0.2, "met"), (0.19, "jumped"):
        found = solved(workshop, f"{line} target.equals={equals}")
        assert (found["pd_solved"], found["target_outcome"]) == (pytest.approx(pd, rel=1e-4), outcome)
        assert ("jumps past its target" in found["warning"]) == (outcome == "jumped")


def test_implied_correlations_of_tranches_and_the_second_of_a_mezzanine():
    def tranche_loss(correlation, low, high):
        return default_counts(50, 0.02, correlation) @ ((np.arange(51) / 50 - low) / (high - low)).clip(0, 1)

    quotes = f"{tranche_loss(0.3, 0, 0.03)},{tranche_loss(0.15, 0.06, 0.1)}"
    results, _ = swept(
        f"{POOL} model.correlation=solve(0,0.95) target.measure=tranche_loss target.equals={quotes} "
        "target.tranche=[[0,0.03],[0.06,0.1]] zip=[target.tranche,target.equals]"
    )
    table = results.query("correlation_solved")
    assert table["correlation_solved"] == pytest.approx([0.3, 0.15], rel=1e-3)
    assert ["at a higher correlation too" in each for each in table["warning"]] == [False, True]


def test_a_whole_number_is_the_first_that_reaches_the_target(workshop):
    target = "target.measure=unexpected_loss target.equals=0.011"
    found = solved(workshop, f"{POOL} model.correlation=0 model.size=solve(1,500) {target}")
    assert found["size_solved"] == math.ceil(0.02 * 0.98 / 0.011**2)


def test_a_simulated_value_carries_its_error(workshop):
    line = f"{POOL} method=monte_carlo method.scenarios=20000 model.pd=solve(0.001,0.2)"
    found = solved(workshop, f"{line} target={{measure:exceedance_probability,threshold:0.19,equals:0.01}}")
    pd = optimize.brentq(lambda each: default_counts(50, each, 0.2)[10:].sum() - 0.01, 0.001, 0.2)
    assert abs(found["pd_solved"] - pd) < 4 * found["pd_solved_error"] < 0.1 * pd


def test_an_amount_and_the_commands_that_need_a_model(workshop):
    Path("book.csv").write_text("name,exposure,pd,lgd\na,100,0.01,1\nb,300,0.02,1\n")
    plain = solved(workshop, BOOK)
    amount = 2 * plain["expected_loss"] * plain["total_exposure"]
    line = f"{BOOK} model.stress.pd_multiplier=solve(1,3) target.measure=expected_loss target.equals={amount}"
    assert "For an amount, set target.currency=true" in solved(workshop, line)["warning"]
    assert "stays below its target" in workshop(f"granularity {line}").err.splitlines()[-1]
    found, direct = (
        workshop(f"contributions {each} --format json")
        for each in (f"{line} target.currency=true", f"{BOOK} model.stress.pd_multiplier=2")
    )
    assert "model.stress.pd_multiplier was solved for, and is 2" in found.err
    shortfalls = ([row["expected_shortfall"] for row in json.loads(each.out)] for each in (found, direct))
    assert next(shortfalls) == pytest.approx(next(shortfalls), rel=1e-4)


def test_followers_scenarios_and_the_replay(workshop):
    line = (
        f"{COIN} model.loss=${{model.chance}} scenarios.a.target.equals=0.04 scenarios.b.target.equals=0.09"
    )
    assert swept(line)[0].query("chance_solved")["chance_solved"] == pytest.approx([0.2, 0.3], rel=1e-5)
    replay = shlex.join(shlex.split(checked(line).plan.grid.replay([1]))[2:])
    assert solved(workshop, replay)["chance_solved"] == pytest.approx(0.3, rel=1e-5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("~target", "target.measure: needs a value"),
        ("target.measure=shortfall", "Did you mean 'expected_shortfall'"),
        ("target.measure=value_at_risk", "target.level: value_at_risk needs one"),
        ("target.measure=value_at_risk target.level=99.9", "write 0.999"),
        ("target.level=0.99", "expected_loss has no level"),
        ("target.measure=tranche_loss target.tranche=0.06-0.03", "is no tranche"),
        ("target.equal=1", "Did you mean 'equals'"),
        ("target.equals=12%", "write 0.12"),
        ("target.currency=true", "needs a book with exposures"),
        ("target=0.1", "has keys beneath it"),
        ("model.chance=0.3", "needs a key to solve for"),
        ("model.chance=solve(0.5,0.1)", "where low < high"),
        ("model.chance=solve(0.5,2)", "model.chance: 2 is not allowed"),
        ("model.loss=solve(0,1)", "model.chance is solved for already"),
    ],
)
def test_refusals(line, message):
    with pytest.raises(InputError, match=message):
        checked(f"{COIN} target.equals=0.1 {line}")


@pytest.mark.slow
def test_all_designs_together_on_workers():
    job = {
        "model": {"size": "inf", "pd": "solve(1e-4,0.5)", "correlation": "uniform(0.1,0.3)", "lgd": [0.5, 1]},
        "target": {"measure": "value_at_risk", "level": 0.999, "equals": [0.1, 0.3]},
        "zip": ["model.lgd", "target.equals"],
        "method": "limit",
        "cluster": {"workers": 2},
        "store": {"path": "all.zarr"},
    }
    gridrisk.run(job, {"samples": 4}, progress=False)
    table = gridrisk.run(job, {"samples": 8}, progress=False).query("pd_solved")
    rho, share = table["correlation"], table["equals"] / table["lgd"]
    barrier = np.sqrt(1 - rho) * stats.norm.ppf(share) - np.sqrt(rho) * stats.norm.ppf(0.999)
    assert len(table) == 16
    assert table["pd_solved"] == pytest.approx(stats.norm.cdf(barrier), rel=1e-3)
