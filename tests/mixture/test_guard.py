"""Laws of a plug-in that the methods would misread."""

from typing import Any

import numpy as np
import pytest
from scipy.special import ndtr

import gridrisk
from gridrisk import Defaults, Outcomes

METHODS = ["exact", "limit", "saddlepoint", "normal", {"name": "monte_carlo", "scenarios": 2000}]


class Own(gridrisk.MixtureModel):
    name = "own"

    law: Any
    width: int = 1

    def mixture(self):
        def given(z):
            return self.law(np.repeat(ndtr(-2.3 + 0.5 * z), self.width, axis=1), ndtr(0.5 * z - 0.2))

        block = gridrisk.Block(np.full(self.width, 50.0), np.full(self.width, 1 / self.width), given)
        return gridrisk.Mixture((block,), 1)


def either(chance):
    return np.stack([chance, 1 - chance], axis=2)


@pytest.mark.parametrize("groups", [1, 3])
@pytest.mark.parametrize(
    "law",
    [
        lambda p, lgd: Defaults(p, lgd[:, 0]),
        lambda p, lgd: Defaults(p, lgd),
        lambda p, lgd: Defaults(p, lgd + 0 * p),
        lambda p, lgd: Defaults(p, lgd[0, 0]),
        lambda p, lgd: Defaults(p, np.full(p.shape[1], lgd.mean())),
        lambda p, lgd: Outcomes(np.stack([lgd + 0 * p, 0 * p], axis=2), either(p)),
        lambda p, lgd: Outcomes(np.tile([lgd.max(), 0], (p.shape[1], 1)), either(p)),
    ],
)
def test_losses_that_move_with_the_state_are_refused_by_every_method(law, groups):
    for method in METHODS:
        with pytest.raises(gridrisk.UnsupportedError, match=r"(lgd|values) depends on the state.*Outcomes"):
            gridrisk.solve(Own(law=law, width=groups), method)


@pytest.mark.parametrize("groups", [1, 3])
@pytest.mark.parametrize(
    "law",
    [
        lambda p, _: Defaults(p, np.full(len(p), 0.4)),
        lambda p, _: Defaults(p, np.full(p.shape, 0.4)),
        lambda p, _: Defaults(p, [0.4]),
        lambda p, _: Outcomes([0.4, 0], either(p)),
        lambda p, _: Outcomes(np.zeros((*p.shape, 1)) + np.array([0.4, 0]), either(p)),
    ],
)
def test_fixed_losses_may_come_in_any_shape_that_fits(law, groups):
    found = gridrisk.solve(Own(law=law, width=groups), "exact")
    assert found.expected_loss == pytest.approx(0.4 * ndtr(-2.3 / 1.25**0.5))


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (lambda p, _: Defaults(p[:, 0]), "chance has the shape"),
        (lambda p, _: Defaults(p[:, :1]), "chance has the shape"),
        (lambda p, _: Defaults(p, np.ones(2)), "lgd has the shape"),
        (lambda p, _: Defaults(p, -0.1), "gains"),
        (lambda p, _: Defaults(p, np.nan), "finite"),
        (lambda p, _: Defaults(50 * p), "between 0 and 1"),
        (lambda p, _: Defaults(p - 0.001), "holds -"),
        (lambda p, _: Defaults(np.where(p > 0.1, np.nan, p)), "holds NaN"),
        (lambda p, _: Outcomes(np.ones((3, 1)), p[:, :, None]), "add up to 1"),
        (lambda p, _: Outcomes(np.ones((3, 3)), either(p)), "probabilities has the shape"),
        (lambda p, _: p, "not ndarray"),
    ],
)
def test_wrong_shapes_and_probabilities_are_refused_by_every_method(law, words):
    for method in METHODS:
        with pytest.raises(gridrisk.GridriskError, match=words):
            gridrisk.solve(Own(law=law, width=3), method)


def test_the_advised_grid_of_lgds_gives_a_downturn_lgd():
    def law(p, lgd):
        return Outcomes(np.array([[1.0, 0.2, 0.0]]), np.stack([p * lgd, p * (1 - lgd), 1 - p], axis=2))

    z, weights = np.polynomial.hermite_e.hermegauss(60)
    expected = weights @ (ndtr(-2.3 + 0.5 * z) * (0.2 + 0.8 * ndtr(0.5 * z - 0.2))) / weights.sum()
    assert gridrisk.solve(Own(law=law), "exact").expected_loss == pytest.approx(expected)
