"""Each rule of `check_model` is broken by one model, which is told so."""

import threading

import numpy as np
import pytest
from pydantic import PrivateAttr
from scipy.special import ndtr

import gridrisk
from gridrisk import Block, Cumulants, Defaults, Layout, LossCurve, LossDistribution, Mixture, OutputSpec
from gridrisk.testing import check_model


class Sound(gridrisk.MixtureModel):
    name = "sound"

    def mixture(self):
        return Mixture.of_equal_names(20, self.given)

    def given(self, variates):
        return Defaults(ndtr(variates / 2 - 2))


class Coin(gridrisk.Model):
    name = "fair_coin"

    def own_methods(self):
        return ("exact", "monte_carlo")

    def solve_with(self, method, request):
        if method.name == "exact":
            return LossDistribution(LossCurve.on_lattice([0.5, 0.5], 1), Cumulants(self.mean(), 0.25))
        tally = gridrisk.Tally(step=1, highest=1)
        tally.add(self.draw(np.random.default_rng(request.seed), method.scenarios))
        return tally.distribution(request)

    def mean(self):
        return 0.5

    def draw(self, rng, count):
        return rng.random(count) < 0.5


class Listed(Sound):
    weights: list[float] = [0.5, 0.5]  # noqa: RUF012


class Locked(Sound):
    _lock = PrivateAttr(default_factory=threading.Lock)


class Biased(Defaults):
    def sample(self, rng):
        return super().sample(rng) / 2


def spoilt(base, **members):
    return type("Spoilt", (base,), {"__module__": __name__, **members})


def giving(law):
    return spoilt(Sound, given=lambda _, variates: law(variates))


BROKEN = {
    "a `name`": spoilt(Sound, name=""),
    "is a list": Listed,
    "pickled": Locked,
    "add up to 100": spoilt(
        Sound, mixture=lambda self: Mixture((Block(np.array([20.0]), np.array([100.0]), self.given),), 1)
    ),
    "n × G probabilities": giving(lambda z: Defaults(0.02 * np.exp(z))),
    "(?i)lgd": giving(lambda z: Defaults(ndtr(z - 2), float(ndtr(z).mean()))),
    "its own variates alone": giving(lambda z: Defaults(ndtr(z - z.mean() - 2))),
    "samples is not": giving(lambda z: Biased(ndtr(z - 1))),
    "jumps where variate 1 is 1.3": giving(lambda z: Defaults(np.where(z > 1.3, 0.2, 0.01))),
    "no method takes it": spoilt(gridrisk.Model, name="idle"),
    "no size of the shape": spoilt(Sound, extra_layout=lambda _: Layout({"size": OutputSpec("Size")})),
    "size is not declared": spoilt(Sound, extra_outputs=lambda _: {"size": 20}),
    "curve has the mean 0.5, and the cumulants 0.4": spoilt(Coin, mean=lambda _: 0.4),
    "another result": spoilt(Coin, draw=lambda _, rng, count: np.random.default_rng().random(count) < 0.5),
    "0.5 by exact": spoilt(Coin, draw=lambda _, rng, count: rng.random(count) < 0.45),
    "no parameter horizon": spoilt(Sound, counts_defaults=True),
}


@pytest.mark.parametrize("model", [Sound, Coin()])
def test_a_sound_model_passes(model):
    assert check_model(model) is None


@pytest.mark.parametrize("words", BROKEN)
def test_the_broken_rule_is_named(words):
    with pytest.raises(AssertionError, match=words):
        check_model(BROKEN[words])
