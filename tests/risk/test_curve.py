import math

import numpy as np
import pytest
from scipy import stats

from gridrisk import Cumulants, InputError, LossCurve, LossDistribution
from gridrisk.errors import NumericalError
from gridrisk.risk.curve import MOST_KNOTS
from gridrisk.risk.request import Request

ON_LATTICE = LossCurve.on_lattice([0.9, 0.06, 0.0, 0.04], step=0.1)
AS_ATOMS = LossCurve.from_atoms([0.3, 0.0, 0.1, 0.0], [0.04, 0.5, 0.06, 0.4])


@pytest.mark.parametrize("curve", [ON_LATTICE, AS_ATOMS])
def test_measures_at_and_between_atoms(curve):
    found = LossDistribution(curve, Cumulants(0.018))
    assert [found.value_at_risk(level) for level in (0.5, 0.9, 0.91, 0.96, 0.97)] == [0, 0, 0.1, 0.1, 0.3]
    assert found.expected_shortfall(0.95) == pytest.approx((0.04 * 0.3 + 0.01 * 0.1) / 0.05)
    assert found.expected_shortfall(0.5) == pytest.approx(0.018 / 0.5)
    beyond = [found.exceedance_probability(loss) for loss in (-0.01, 0, 0.05, 0.1, 0.29, 0.3)]
    assert beyond == pytest.approx([1, 0.1, 0.1, 0.04, 0.04, 0])
    assert found.tranche_loss(0.05, 0.25) == pytest.approx(0.06 * 0.25 + 0.04)
    assert found.economic_capital(0.99) == pytest.approx(0.3 - 0.018)


def test_an_exponential_tail_is_exact_between_knots():
    knots = np.linspace(0, 4, 9)
    curve = LossCurve.through(knots, np.exp(-10 * knots))
    assert curve.quantile(0.999) == pytest.approx(math.log(1000) / 10)
    assert curve.shortfall(0.999) == pytest.approx(math.log(1000) / 10 + 0.1)


def test_a_dip_below_zero_leaves_the_tail_beyond_it():
    assert LossCurve.through([0, 1, 2, 3], [0.5, -1e-5, 1e-4, 0]).exceeds(2) == 1e-4


@pytest.mark.parametrize("masses", [[0.5, 0.4], [0.5, math.nan]])
def test_what_is_no_distribution_is_refused(masses):
    with pytest.raises(NumericalError):
        LossCurve.on_lattice(masses, 0.5)


@pytest.mark.parametrize("law", [stats.lognorm(1.2, scale=0.01), stats.gamma(200, scale=1e-4)])
def test_a_compact_curve_keeps_the_tail(law):
    knots = np.geomspace(law.ppf(1e-9), law.isf(1e-13), 50_000)
    curve, _ = LossCurve.through(knots, law.sf(knots)).compact()
    assert len(curve.loss) <= MOST_KNOTS
    for level in 0.9, 0.99, 0.9973, 0.99999:
        assert curve.quantile(level) == pytest.approx(law.ppf(level), rel=5e-4)
        assert curve.shortfall(level) == pytest.approx(
            law.expect(lb=law.ppf(level), ub=knots[-1], conditional=True), rel=5e-4
        )


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"levels": [99]}, "For 99%, write 0.99"),
        ({"levels": []}, "at least one"),
        ({"levels": [0.9, 0.9]}, "twice"),
        ({"levels": [True]}, "finite number"),
        ({"thresholds": [math.nan]}, "finite number"),
        ({"thresholds": range(1001)}, "limit is 1000"),
        ({"tranches": [[0.06, 0.03]]}, "rising"),
        ({"seed": -1}, "whole number"),
    ],
)
def test_a_bad_request_names_its_key_and_the_fix(asked, message):
    with pytest.raises(InputError, match=f"^{next(iter(asked))}: .*{message}"):
        Request(**asked)


def test_a_staircase_of_more_steps_than_knots_is_compacted_to_a_stated_tolerance():
    """Smeared atoms with plateaus between them, as a book of many safe names has."""
    places = np.geomspace(1e-4, 1, 6000)
    beyond = 1e-2 * np.exp(-np.linspace(0, 8, 6001))
    loss = np.column_stack([places, places * 1.0002, places * 1.0008]).ravel()
    curve = LossCurve.through(loss, np.column_stack([beyond[:-1], beyond[1:], beyond[1:]]).ravel())
    compact, tolerance = curve.compact()
    assert tolerance < 0.06
    assert compact.shortfall(0.999) == pytest.approx(curve.shortfall(0.999), rel=5e-3)
