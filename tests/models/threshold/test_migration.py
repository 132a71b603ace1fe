"""Transitions over other horizons, the value of a move, and levers on migrating names."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm, fractional_matrix_power

import gridrisk
from gridrisk import registry
from tests.models.threshold import oracle
from tests.models.threshold.oracle import CHANGES, MIGRATION, MOVES, RATED, RATINGS

ONE = MIGRATION | {"portfolio": None, "size": 1, "rating": "B"}
SPREADS = pd.DataFrame({"rating": RATINGS[:3], "spread": [0.01, 0.025, 0.08]})
REPRICED = ONE | {"value_changes": None, "spreads": SPREADS, "lgd": 0.6}


def table(values):
    return pd.DataFrame(values, RATINGS, RATINGS)


def chances(config, losses=-CHANGES[1]):
    found = gridrisk.solve(config)
    return [found.exceedance_probability(x - 1e-7) - found.exceedance_probability(x + 1e-7) for x in losses]


def test_whole_years_are_powers():
    assert chances(ONE | {"horizon": 3}) == pytest.approx((MOVES @ MOVES @ MOVES)[1], rel=1e-6)


@pytest.mark.parametrize("horizon", [0.25, 2.5])
def test_other_horizons_come_from_the_generator(horizon):
    rates = np.array(
        [[-0.1, 0.08, 0.015, 0.005], [0.1, -0.2, 0.07, 0.03], [0.01, 0.2, -0.4, 0.19], [0, 0, 0, 0]]
    )
    config = ONE | {"transitions": table(expm(rates)), "horizon": horizon}
    assert chances(config) == pytest.approx(expm(horizon * rates)[1], rel=1e-6)
    assert not any("repaired" in note for note in registry.build("model", config).notes())


def test_negative_rates_are_repaired_and_told():
    # A can reach default within a year by way of C, so a zero there needs a negative rate.
    moves = np.vstack([[0.9, 0.08, 0.02, 0], MOVES[1:]])
    config = ONE | {"transitions": table(moves), "rating": "A", "horizon": 0.999}
    found = chances(config, -CHANGES[0])
    assert min(found) > 0
    assert found == pytest.approx(moves[0], abs=0.003)
    assert any("repaired" in note for note in registry.build("model", config).notes())


@pytest.mark.parametrize(("coupon", "maturity"), [(None, 5), (0.02, 3)])
def test_spreads_reprice_a_bond(coupon, maturity):
    paid, years = 0.055 if coupon is None else coupon, np.arange(1, maturity)
    prices = np.array([(paid / (1 + y) ** years).sum() + (1 + y) ** -years[-1] for y in (0.04, 0.055, 0.11)])
    losses = [*(1 - prices / prices[1]), 0.6]
    assert chances(REPRICED | {"coupon": coupon, "maturity": maturity}, losses) == pytest.approx(
        MOVES[1], rel=1e-6
    )


def test_a_loan_that_has_matured_can_only_default():
    assert chances(REPRICED | {"maturity": 1}, [0, 0.6]) == pytest.approx([0.98, 0.02], rel=1e-6)


def test_a_multiplier_takes_from_the_other_moves_in_proportion():
    expected = [*(MOVES[1, :3] * 0.94 / 0.98), 0.06]
    assert chances(ONE | {"stress": {"pd_multiplier": 3}}) == pytest.approx(expected, rel=1e-6)


def stressed(multiplier):
    pds = np.append(np.minimum(MOVES[:3, 3] * multiplier, 1), 1)
    return np.column_stack([MOVES[:, :3] * np.c_[np.append((1 - pds[:3]) / (1 - MOVES[:3, 3]), 0)], pds])


@pytest.mark.parametrize(("horizon", "multiplier"), [(5, 3), (3, 0), (2, 12), (0.5, 2), (2.25, 1.5)])
def test_a_multiplier_stresses_the_one_year_matrix(horizon, multiplier):
    expected = fractional_matrix_power(stressed(multiplier), horizon)[1]
    config = ONE | {"horizon": horizon, "stress": {"pd_multiplier": multiplier}}
    assert chances(config) == pytest.approx(expected, rel=1e-6)


def test_each_sector_has_the_powers_of_its_own_matrix():
    levers = {
        "stress": {"pd_multiplier": 2},
        "sectors": {"Oil": {"pd_multiplier": 2, "notches": 1, "lgd_shift": 0.1}},
    }
    oil, rail = (np.linalg.matrix_power(stressed(each), 4)[:3] for each in (4, 2))
    means = np.r_[
        (oil * (np.array([0, 0, 0, 0.1]) - CHANGES)).sum(1)[[1, 2]], (rail * -CHANGES).sum(1)[[2, 1, 1]]
    ]
    found = gridrisk.solve(MIGRATION | levers | {"horizon": 4})
    assert found.expected_loss * found.total_exposure == pytest.approx(means @ RATED.exposure)


def test_part_of_a_year_where_a_rating_is_sure_to_default():
    config = ONE | {"horizon": 0.9999, "stress": {"pd_multiplier": 10}}
    stay = stressed(10)[1]
    assert chances(config) == pytest.approx([*stay[:2], 0, stay[2:].sum()], abs=1e-4)
    assert any("repaired" in note for note in registry.build("model", config).notes())
    assert gridrisk.solve(config | {"rating": "C", "horizon": 0.1}).expected_loss == pytest.approx(0.6)


def test_an_lgd_shift_moves_default_alone():
    losses = [*-CHANGES[1, :3], 0.75]
    assert chances(ONE | {"stress": {"lgd_shift": 0.2}}, losses) == pytest.approx(MOVES[1], rel=1e-6)


def test_notches_in_one_sector():
    found = gridrisk.solve(MIGRATION | {"correlation": 0.25, "sectors": {"Oil": {"notches": 1}}})
    expected = oracle.migrating(RATED.assign(rating=list("BCCBB")), np.full((5, 1), 0.5)).measures(0.99)
    assert found.expected_loss == pytest.approx(expected["expected_loss"])
    assert found.expected_shortfall(0.99) == pytest.approx(expected["expected_shortfall"], rel=1e-5)


def test_a_name_in_default_stays_there():
    found = gridrisk.solve(REPRICED | {"rating": "D", "stress": {"notches": -1, "pd_multiplier": 0.5}})
    assert (found.expected_loss, found.unexpected_loss) == pytest.approx((0.6, 0))


def test_perfectly_correlated_names_move_as_one():
    assert chances(ONE | {"size": 50, "correlation": 1}) == pytest.approx(MOVES[1], rel=1e-6)


def test_the_defaults_need_no_files_and_say_that_they_are_made_up():
    found = gridrisk.solve("migration")
    assert found.value_at_risk(0.001) < 0 < found.expected_loss
    assert sum("made up" in note for note in registry.build("model", "migration").notes()) == 2


@pytest.mark.parametrize(
    ("config", "words"),
    [
        (MIGRATION | {"transitions": None}, "needs its transition matrix"),
        (MIGRATION | {"value_changes": None}, "needs the value of each move"),
        (MIGRATION | {"spreads": SPREADS}, "Keep one"),
        (MIGRATION | {"value_changes": -MIGRATION["value_changes"]}, "seems to hold losses"),
        (MIGRATION | {"portfolio": RATED.assign(lgd=0.5, lgd_std=0.1)}, "fixed LGD"),
        (MIGRATION | {"portfolio": RATED.assign(rating=list("ABCBX"))}, "'X' is not in"),
        (ONE | {"rating": "BBB"}, "rating: 'BBB' is not in"),
    ],
)
def test_refusals(config, words):
    with pytest.raises(gridrisk.InputError, match=words):
        gridrisk.solve(config)
