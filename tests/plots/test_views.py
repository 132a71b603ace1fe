import math
from itertools import pairwise, permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridrisk.errors import InputError
from gridrisk.plots.scales import Scale, in_order, thinned
from gridrisk.plots.tails import tail
from gridrisk.plots.views import view
from gridrisk.plots.wording import brief, value_texts
from gridrisk.query.results import Results
from gridrisk.store.format.description import RiskLimit
from tests.plots import stores
from tests.store import sweeps


def test_by_default_it_shows_what_the_job_limits(stress):
    found = view(stress)
    assert (found.title, found.subtitle) == ("Expected shortfall at 99.9%", "scenario = calm")
    assert (found.kind, found.value_title) == ("surface", "Expected shortfall (% of exposure)")
    assert found.y.texts == ("10", "100", "1,000", "∞")
    assert (found.status[1, 2], found.status[2, 4]) == ("failed", "pending")
    assert np.argwhere(np.isnan(found.values)).tolist() == [[1, 2], [2, 4]]
    assert found.notes == ("Of 24 values shown: 12 in breach, 1 failed, 1 pending, 1 with a warning.",)


@pytest.mark.parametrize(("x", "y"), list(permutations(["correlation", "size", "scenario", "level"], 2)))
def test_each_value_stands_at_its_own_place(stress, x, y):
    held = {"correlation": 0.3, "size": 10, "scenario": stores.MARKUP, "level": 0.99}
    found = view(stress, "value_at_risk", {k: v for k, v in held.items() if k not in (x, y)}, x=x, y=y)
    expected = [[stores.value_at_risk(**held | {x: a, y: b}) for a in found.x.values] for b in found.y.values]
    np.testing.assert_allclose(found.values, expected, rtol=1e-9)
    np.testing.assert_allclose(found.errors, 0.02 * np.array(expected), rtol=1e-9)


def test_what_is_selected_with_several_values_is_drawn_along(stress):
    found = view(stress, "value_at_risk", {"level": "0.9,0.9995", "model.size": "10:100"})
    assert (found.x.values, found.y.texts, found.kind) == ((10, 100), ("90%", "99.95%"), "curves")
    with pytest.raises(InputError, match="room for two dimensions"):
        view(stress, "value_at_risk", {"level": "0.9,0.99", "size": "10:100", "correlation": "0:0.2"})


def test_a_limit_marks_only_the_cells_that_it_covers(tmp_path):
    limits = (
        RiskLimit("value_at_risk", {"level": 0.9995, "model.scenario": "crisis"}, at_most=0.3, at_least=0.25),
    )
    results = stores.stress(tmp_path / "a", limits, finished=True)
    found = view(results, where={"size": math.inf}, y="scenario")
    values = [stores.value_at_risk(0.9995, correlation=c, scenario="crisis") for c in stores.CORRELATIONS]
    assert found.title == "Value at risk at 99.95%"
    assert found.breached[1].tolist() == [not 0.25 <= value <= 0.3 for value in values]
    assert not found.breached[[0, 2, 3]].any()
    assert [bound.text for bound in found.bounds] == [
        "30% for scenario = crisis",
        "25% for scenario = crisis",
    ]
    assert view(results).fixed["scenario"] == "crisis"
    assert (
        view(results, where={"scenario": "calm"}).bounds == view(results, where={"level": 0.99}).bounds == ()
    )


def test_in_currency_the_same_cells_breach(stress):
    shares, amounts = view(stress), view(stress, currency=True)
    np.testing.assert_allclose(amounts.values, shares.values * sweeps.EXPOSURE)
    assert (amounts.breached == shares.breached).all()
    assert (amounts.bounds[0].value, amounts.bounds[0].text) == (0.13 * sweeps.EXPOSURE, "13% of exposure")
    assert (view(stress, currency=True, above=0.13 * sweeps.EXPOSURE).breached == shares.breached).all()


def test_books_of_different_sizes_have_no_one_limit_in_currency(tmp_path):
    def solve(size):
        return sweeps.exponential(0.02, extras={"total_exposure": 1e6 * size})

    sweeps.fill(tmp_path / "s", sweeps.describe(limits=(stores.LIMIT,), size=[1, 2]), solve)
    found = view(Results(tmp_path / "s"), where={"level": 0.999}, currency=True)
    assert (found.exposure, found.bounds[0].value, found.breached.all()) == (None, None, True)


def test_a_wide_range_gets_a_log_scale(stress):
    assert view(stress, "exceedance_probability", {"threshold": 0.2}).log
    assert not view(stress, "exceedance_probability", {"threshold": 0.2}, log=False).log
    assert not view(stress).log


def test_a_long_axis_is_thinned_and_says_so(tmp_path):
    found = view(stores.plain(tmp_path / "a", correlation=[at / 400 for at in range(401)]))
    assert (found.x.values[:2], found.x.values[-1]) == ((0, 0.005), 1)
    assert found.notes == ("201 of the 401 values of correlation are shown.",)
    assert [found.x.texts[at] for at in found.x.ticks] == [f"{at / 10:g}" for at in range(11)]


def test_places_are_to_scale_and_infinity_stands_apart():
    sizes = Scale.of("size", in_order([math.inf, 1000, 10, 100]), even=False)
    assert (sizes.title, sizes.joined) == ("Size (names), log scale", 3)
    assert np.array(sizes.places) / sizes.places[2] == pytest.approx([0, 0.5, 1, 1.15])
    assert Scale.of("pd", [0.1, 0.2, 0.5], even=False).places == pytest.approx([0, 0.25, 1])


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    st.lists(st.floats(allow_nan=False) | st.text("ab", min_size=1), min_size=1, max_size=40, unique=True),
    st.booleans(),
)
def test_any_axis_gets_places_in_order_and_labels_that_differ(values, even):
    scale = Scale.of("lever", in_order(values), even)
    assert all(0 <= a <= b <= 1 for a, b in pairwise(scale.places))
    assert len(set(scale.texts)) == len(values)
    assert scale.ticks
    assert len(thinned(scale.values, 12)) <= 12


def test_numbers_read_as_a_risk_manager_writes_them():
    assert [brief(value, "fraction") for value in (0.25, 0.0, -0.01234, 1.0)] == [
        "25.0%",
        "0%",
        "-1.23%",
        "100%",
    ]
    assert (brief(3e-50, "probability"), brief(12_340_000, "currency")) == ("3.00e-50", "12.3M")
    assert value_texts("level", (0.9995, 0.57)) == ("99.95%", "57%")
    assert value_texts("tranche", ("0.03-0.07",)) == ("3%–7%",)


def test_a_tail_follows_the_law(stress):
    found = tail(stress, {"correlation": 0.0, "size": 10, "scenario": "calm"}, 0.999, currency=True)
    mean = 0.02 * sweeps.EXPOSURE
    np.testing.assert_allclose(found.probability, np.exp(-found.loss / mean), rtol=1e-8)
    assert found.probability[-1] == pytest.approx(1e-5)
    assert [mark.value for mark in found.marks] == pytest.approx(mean * np.array([1, 6.907755, 7.907755]))


def test_a_tail_of_atoms_is_a_staircase(tmp_path):
    sweeps.fill(tmp_path / "a", sweeps.describe(), sweeps.ragged)
    found = tail(Results(tmp_path / "a"), {}, 0.99)
    assert np.unique(found.loss) == pytest.approx(0.01 * np.array([1, 2, 3]) ** 1.5 / 3)
