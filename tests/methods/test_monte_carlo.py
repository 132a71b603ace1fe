"""The options and promises of `monte_carlo`. Its accuracy is tested under simulation/."""

import math
import multiprocessing
import pickle
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

import gridrisk
from gridrisk import registry
from gridrisk.errors import AccuracyWarning, InputError
from gridrisk.methods.monte_carlo import MonteCarlo
from gridrisk.methods.simulation import run
from gridrisk.methods.simulation.book import BookSampler
from gridrisk.risk.request import Request
from tests.methods.simulation.trials import Unknown, assert_agrees, book, solved

COPULA = {"name": "gaussian_copula"}
PLAIN = {"importance_sampling": False, "stratification": False}
REQUEST = Request()


def bits(found):
    values = found.measures(REQUEST)
    arrays = values, found.errors(REQUEST, values), found.curve.loss, found.curve.exceedance
    return [array.tobytes() for array in arrays], found.warnings, found.method_used, found.extras


def test_each_variance_reduction_can_be_switched_off_and_earns_its_place():
    model = {"name": "gaussian_copula", "size": 10_000}
    exact, errors = solved(model, method="exact"), {}
    for shifted in False, True:
        for stratified in False, True:
            found = solved(model, scenarios=50_000, importance_sampling=shifted, stratification=stratified)
            assert_agrees(found, exact, REQUEST)
            errors[shifted, stratified] = (
                found.error("expected_loss"),
                found.error("expected_shortfall", 0.999),
            )
    assert errors[False, False][0] == pytest.approx(exact.unexpected_loss / math.sqrt(50_000), rel=0.3)
    assert errors[False, True][0] < errors[False, False][0] / 5
    assert errors[True, False][1] < errors[False, False][1] / 5
    assert errors[True, True][1] < errors[True, False][1] / 2
    assert bits(solved(model, scenarios=50_000)) == bits(found)


def test_the_seed_decides_the_result():
    first, again, other = (solved(COPULA, Request(seed=seed), scenarios=5000) for seed in (1, 1, 2))
    assert bits(first) == bits(again)
    assert first.expected_loss != other.expected_loss


@pytest.mark.parametrize("options", [{}, PLAIN], ids=["default", "plain"])
def test_neighbouring_cells_share_their_systematic_draws(options):
    def roughness(seeds):
        cells = ({"name": "ensemble", "size": math.inf, "correlation": 0.3 + 0.002 * i} for i in range(12))
        found = (
            solved(cell, Request(seed=seed), scenarios=5000, **options)
            for cell, seed in zip(cells, seeds, strict=True)
        )
        return np.median(np.abs(np.diff([each.expected_shortfall(0.95) for each in found], 2)))

    assert roughness([0] * 12) < roughness(range(12)) / 4


@pytest.mark.parametrize(
    "model",
    [{"name": "ensemble", "size": 10}, {"name": "gaussian_copula", "portfolio": book(40)}],
    ids=["firms", "loans"],
)
def test_parts_in_any_order_give_the_very_same_bits(model, monkeypatch):
    monkeypatch.setattr(run, "_WORK_A_PART", 1e6)
    method, model = MonteCarlo(scenarios=90_001), registry.build("model", model)
    assert method.parts(model, REQUEST) == 4
    parts = {index: pickle.dumps(method.solve_part(model, REQUEST, index)) for index in (2, 0, 3, 1)}
    combined = method.combine(model, REQUEST, (pickle.loads(parts[index]) for index in range(4)))
    assert bits(combined) == bits(method.solve(model, REQUEST))
    tallies = [pickle.loads(part) for part in parts.values()]
    assert sum(tally.scenarios for tally in tallies) == 90_050
    assert len({tally.distribution(REQUEST).expected_loss for tally in tallies}) == 4


@pytest.mark.slow
def test_parts_from_other_processes_give_the_very_same_bits():
    method = MonteCarlo(scenarios=3_100_000)
    model = registry.build(
        "model", {"name": "gaussian_copula", "portfolio": book(2000, pd=0.001), "correlation": 0.1}
    )
    assert method.parts(model, REQUEST) == 3
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        parts = list(pool.map(partial(method.solve_part, model, REQUEST), range(3)))
    assert bits(method.combine(model, REQUEST, parts)) == bits(method.solve(model, REQUEST))


@pytest.mark.parametrize(("chance", "least", "most"), [(1e-2, 0, 20), (1e-3, 5, 30), (1e-6, 100, 512)])
def test_only_names_whose_losses_are_seldom_seen_are_drawn_one_by_one(chance, least, most):
    """Each costs a draw in every scenario, where skipping costs one for each default."""
    model = registry.build("model", {"name": "gaussian_copula", "portfolio": book(2000, pd=chance)})
    (block,) = BookSampler(model.mixture()).blocks
    assert least <= block.apart.sum() <= most


def test_memory_does_not_grow_with_the_scenarios():
    def peak(scenarios):
        tracemalloc.start()
        try:
            solved(COPULA, scenarios=scenarios)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    solved(COPULA, scenarios=1000)
    assert peak(2_000_000) < 1.2 * peak(250_000)


@pytest.mark.parametrize("target", [0.02, 0.002])
@pytest.mark.parametrize("name", ["gaussian_copula", "ensemble"])
def test_a_target_error_is_reached_and_not_far_overshot(name, target):
    found = solved({"name": name}, target_error=target)
    assert_agrees(found, solved({"name": name}, method="exact"), REQUEST)
    errors = [found.error("expected_shortfall", x) / found.expected_shortfall(x) for x in REQUEST.levels]
    assert target / 4 < max(errors) <= target


def test_a_target_that_is_out_of_reach_is_reported():
    with pytest.warns(
        AccuracyWarning, match=r"not reached: after 5,000 scenarios the error is .*max_scenarios"
    ):
        gridrisk.solve(COPULA, MonteCarlo(target_error=1e-5, max_scenarios=5000))


def test_a_certain_loss_meets_any_target():
    found = gridrisk.solve(COPULA | {"pd": 1, "lgd": 0.4}, MonteCarlo(target_error=1e-9))
    assert found.expected_shortfall(0.999) == pytest.approx(0.4, rel=1e-12)


@pytest.mark.parametrize(
    ("model", "asked", "options"),
    [
        (COPULA | {"pd": 1e-9}, REQUEST, PLAIN),
        (COPULA | {"pd": 1e-16}, REQUEST, {}),
        ({"name": "jump_diffusion", "jump_intensity": 0, "leverage": 0.05}, REQUEST, {}),
        (COPULA, Request((0.99999,)), PLAIN),
        (COPULA | {"correlation": 0.05}, Request(thresholds=(0.9,)), {}),
        (COPULA | {"correlation": 0.05}, Request(tranches=((0.8, 1.0),)), {}),
    ],
)
def test_a_tail_out_of_reach_warns_and_claims_no_certainty(model, asked, options):
    found = solved(model, asked, scenarios=5000, **options)
    assert "unreliable" in found.warnings[0]
    for name, errors in found.outputs(asked).items():
        if name in ("expected_shortfall_error", "exceedance_probability_error", "tranche_loss_error"):
            assert (errors > 0).all()


def test_a_threshold_that_no_loss_can_pass_is_certain():
    found = solved(COPULA | {"lgd": 0.4}, Request(thresholds=(0.4,), tranches=((0.5, 1.0),)), scenarios=5000)
    assert not found.warnings
    assert found.exceedance_probability(0.4) == found.error("exceedance_probability", 0.4) == 0


@pytest.mark.parametrize("scenarios", [1, 51, 130])
def test_a_handful_of_scenarios_warns(scenarios):
    assert solved(COPULA, scenarios=scenarios).warnings


@pytest.mark.parametrize(
    "options",
    [{"scenarios": 0}, {"scenarios": 10**11}, {"scenarios": 1.5}, {"target_error": 1}, {"target_error": 0}],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        MonteCarlo(**options)


def test_weighted_states_follow_the_true_law():
    mixture = registry.build("model", {"name": "gaussian_copula", "correlation": 0.1}).mixture()
    batches = list(MonteCarlo(scenarios=50_000).weighted_states(mixture, REQUEST))
    variates = np.concatenate([states.of_block(0)[:, 0] for states in batches])
    weights = np.concatenate([states.weights for states in batches])
    assert len(variates) == 50_000
    for x in -1.0, 1.0, 3.5:
        assert (weights * (variates > x)).mean() == pytest.approx(stats.norm.sf(x), rel=0.03)


def disguised(size):
    model = registry.build("model", {"name": "ensemble", "size": size})
    mixture = model.mixture()
    (block,) = mixture.blocks
    return model, replace(
        mixture, blocks=(replace(block, given=lambda variates: Unknown(block.given(variates))),)
    )


@pytest.mark.parametrize("size", [1, 30])
def test_any_law_can_be_drawn_name_by_name(size):
    model, mixture = disguised(size)
    found = MonteCarlo(scenarios=30_000).solve_mixture(mixture, REQUEST)
    assert_agrees(found, solved(model, method="exact"), REQUEST)


def test_too_many_names_to_draw_one_by_one_are_refused():
    with pytest.raises(InputError, match=r"name by name.*method=exact"):
        MonteCarlo().solve_mixture(disguised(10**7)[1], REQUEST)
