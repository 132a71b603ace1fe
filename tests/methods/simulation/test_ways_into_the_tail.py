"""Tails with several causes, some too rare for unshifted scenarios to show, against exact convolutions."""

import warnings
from functools import cache, reduce

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import gridrisk
from gridrisk import registry
from gridrisk.errors import AccuracyWarning
from gridrisk.methods.monte_carlo import MonteCarlo
from gridrisk.methods.simulation import ways
from gridrisk.risk.request import Request
from tests.methods.simulation.hidden_causes import Loans, book_law, copula, sector_law, shortfall
from tests.methods.simulation.trials import Unknown, solved

SMALL, LARGE = (Loans(20, 1, 0.02, 0.2),), (Loans(100, 1, 0.02, 0.2),)
SAFE = (Loans(10, 50, 3e-6, 0.95),)
GIANTS = (Loans(1, 1000, 1e-6, 0.1), Loans(1, 100, 1e-5, 0.2), Loans(2, 45, 3e-5, 0.05))
# The sectors, and whether their factors lie askew.
BOOKS = {
    "three factors": ([LARGE, LARGE, SAFE], True),
    "the last of 17 sectors": ([SMALL] * 16 + [SAFE], False),
    "101 factors": ([SMALL] * 100 + [SAFE], True),
    "all but a step": ([SMALL] * 20 + [(Loans(5, 200, 2e-6, 0.9999),)], True),
    "thirty rare causes": ([SMALL] * 10 + [(Loans(3, 40 + i, 5e-7, 0.9),) for i in range(30)], True),
    "a large and a likely cause": (
        [SMALL] * 5 + [(Loans(4, 1000, 1e-7, 0.9),), (Loans(4, 20, 2e-5, 0.9),)],
        True,
    ),
    "factor and luck together": ([SMALL] * 8 + [(Loans(5, 200, 2e-6, 0.4),)], True),
    "giants of three sizes": ([LARGE + GIANTS], False),
    "many small safe loans": ([SMALL] * 20 + [(Loans(400, 1, 2e-6, 0.9),)], True),
    "any of 30 sectors": ([(Loans(200, 1, 0.002, 0.4),)] * 30, False),
}


@cache
def case(name):
    sectors, turned = BOOKS[name]
    return registry.build("model", copula(sectors, turned)), book_law(sectors)


def simulated(mixture):
    return MonteCarlo(scenarios=20_000).solve_mixture(mixture, Request())


def assert_right(found, law):
    assert not found.warnings
    for level in 0.99, 0.999:
        expected, error = shortfall(law, level), found.error("expected_shortfall", level)
        assert abs(found.expected_shortfall(level) - expected) < 4 * error < 0.12 * expected


def block(loans, chance, total, law=lambda defaults: defaults, **options):
    """Alike loans in a book of `total` exposure, whose chance is a function of the block's last variate."""
    return gridrisk.Block(
        np.array([float(loans.count)]),
        np.array([loans.count * loans.exposure / total]),
        lambda variates: law(gridrisk.Defaults(chance(loans, variates[:, -1:]))),
        **{"own": 1} | options,
    )


@pytest.mark.parametrize("name", BOOKS)
def test_every_cause_counts(name):
    model, law = case(name)
    assert_right(solved(model, scenarios=20_000), law)


@pytest.mark.parametrize(
    "chance",
    [
        lambda loans, factor: loans.chance(-factor),
        lambda loans, factor: loans.chance(np.abs(factor)),
        lambda loans, factor: np.where(factor > 4.5, 0.8, 1e-9),
    ],
    ids=["low factor", "either sign", "sudden regime"],
)
def test_a_model_that_is_no_copula(chance):
    blocks = [block(*SMALL, Loans.chance, 820) for _ in range(16)] + [block(*SAFE, chance, 820)]
    law = np.convolve(book_law([SMALL] * 16), sector_law(SAFE, chance))
    assert_right(simulated(gridrisk.Mixture(tuple(blocks), 0)), law)


@pytest.mark.parametrize("copies", [3, 300])
def test_any_one_copy_of_a_block_may_fail(copies):
    safe, total = Loans(2, 100, 1e-5 / copies, 0.98), 100 + 200 * copies
    blocks = block(*LARGE, Loans.chance, total), block(safe, Loans.chance, total, copies=copies)
    # The safe loans' law is convolved in units of their exposure, which is quicker.
    counts = reduce(np.convolve, [sector_law((safe._replace(exposure=1),))] * copies)
    law = np.convolve(sector_law(LARGE), np.kron(counts, np.eye(1, 100)[0])[:-99])
    assert_right(simulated(gridrisk.Mixture(blocks, 0)), law)


def test_safe_loans_that_the_t_copula_s_scale_brings_down():
    sectors, dof, line = [SMALL] * 4 + [(Loans(5, 100, 2e-6, 0.5),)], 6, np.linspace(-8, 6, 57)
    law = 0.0
    for weight, scale in zip(
        stats.norm.pdf(line), np.sqrt(stats.chi2.ppf(ndtr(line), dof) / dof), strict=True
    ):
        at_scale = [(loans._replace(pd=ndtr(scale * stats.t.ppf(loans.pd, dof))),) for (loans,) in sectors]
        law = law + weight * book_law(at_scale) * (line[1] - line[0])
    assert_right(
        solved(copula(sectors, turned=True) | {"name": "t_copula", "dof": dof}, scenarios=20_000), law
    )


def test_a_giant_that_is_often_downgraded_and_seldom_defaults():
    def given(variates):
        odds = np.tile([0.9 - 3e-6, 0.1, 3e-6], (len(variates), 1, 1))
        return gridrisk.Outcomes(np.array([[0.0, 0.002, 1.0]]), odds)

    blocks = block(*LARGE, Loans.chance, 1100), gridrisk.Block(np.ones(1), np.array([1000 / 1100]), given)
    law = np.convolve(sector_law(LARGE), np.bincount([0, 2, 1000], [0.9 - 3e-6, 0.1, 3e-6]))
    assert_right(simulated(gridrisk.Mixture(blocks, 0)), law)


def test_giants_among_many_unlike_loans():
    # Too many groups to draw one by one, and the first giant dwarfs the others.
    sector = (*(Loans(1, 1, 0.01 + i * 1e-4, 0.2) for i in range(100)), *GIANTS)
    assert_right(solved(copula([sector]), scenarios=20_000), sector_law(sector))


def test_a_giant_that_cannot_be_tilted_brings_a_warning():
    giant = Loans(1, 1000, 1e-6, 0.0)
    blocks = block(*LARGE, Loans.chance, 1100), block(giant, Loans.chance, 1100, Unknown)
    found = simulated(gridrisk.Mixture(blocks, 0))
    assert "missed one of the ways" in found.warnings[0]
    gap = shortfall(book_law([LARGE, (giant,)]), 0.999) - found.curve.shortfall(0.999)
    assert gap == pytest.approx(found.error("expected_shortfall", 0.999), rel=0.2)


def test_a_run_without_shifts_tells_what_it_missed():
    sectors = [LARGE, (Loans(10, 500, 1e-6, 0.95),)]
    found = solved(copula(sectors), scenarios=20_000, importance_sampling=False)
    assert "missed one of the ways" in found.warnings[0]
    gap = shortfall(book_law(sectors), 0.999) - found.curve.shortfall(0.999)
    assert 0.1 * found.curve.shortfall(0.999) < gap < 3 * found.error("expected_shortfall", 0.999)


def test_more_ways_than_a_mixture_can_hold_bring_a_warning(monkeypatch):
    monkeypatch.setattr(ways, "_MOST_DIRECTIONS", 10)
    sectors = [LARGE] + [(Loans(60, 1, 5e-7, 0.95),)] * 20
    assert "missed one of the ways" in solved(copula(sectors), scenarios=5000).warnings[0]


@pytest.mark.parametrize("name", ["the last of 17 sectors", "giants of three sizes"])
def test_a_reading_beyond_the_levels_is_right_or_warns(name):
    (model, law), warned = case(name), []
    found = solved(model, Request((0.99,)), scenarios=50_000)
    for tail in 1e-3, 1e-4, 1e-5, 1e-6, 1e-7:
        units = np.count_nonzero(1 - np.cumsum(law) > tail)
        x, beyond = (units + 0.5) / (len(law) - 1), law[units + 1 :].sum()
        for measure, at, expected in (
            ("expected_shortfall", 1 - tail, shortfall(law, 1 - tail)),
            ("exceedance_probability", x, beyond),
        ):
            with warnings.catch_warnings(record=True) as heard:
                warnings.simplefilter("always", AccuracyWarning)
                value = getattr(found, measure)(at)
            warned.append(bool(heard))
            assert heard or abs(value - expected) < 4 * found.error(measure, at)
    assert not any(warned[:2])
    assert all(warned[-2:])


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in BOOKS if name != "101 factors"])
def test_intervals_cover(name):
    (model, law), held = case(name), []
    for seed in range(100):
        found = solved(model, Request(seed=seed), scenarios=10_000)
        assert not found.warnings
        for level in Request().levels:
            gap = found.expected_shortfall(level) - shortfall(law, level)
            held.append(abs(gap) <= 1.96 * found.error("expected_shortfall", level))
    print(name, np.mean(held))
    assert 0.9 <= np.mean(held) <= 0.99
