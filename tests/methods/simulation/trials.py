"""Books, and ways to hold a simulation against an answer, for the tests of `monte_carlo`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import gridrisk
from gridrisk import registry
from gridrisk.risk.distribution import positions
from gridrisk.risk.request import Request


@dataclass(frozen=True, eq=False)
class Unknown(gridrisk.NameLaw):
    """A law of a kind that the simulation has never heard of."""

    law: gridrisk.NameLaw

    def take(self, states):
        return replace(self, law=self.law.take(states))

    def probability(self):
        return self.law.probability()

    def cumulants(self):
        return self.law.cumulants()

    def stop_loss(self, points):
        return self.law.stop_loss(points)

    def bounds(self, tail):
        return self.law.bounds(tail)

    def sample(self, rng):
        return self.law.sample(rng)


def book(size, seed=0, **columns):
    rng = np.random.default_rng(seed)
    loans = {"exposure": rng.lognormal(0, 1, size), "pd": rng.uniform(0.001, 0.05, size)}
    return pd.DataFrame(loans | {"lgd": rng.uniform(0.2, 0.8, size)} | columns)


def with_giant(loans, pd):
    """The first loan becomes half of the book."""
    loans.loc[0, ["exposure", "pd"]] = loans.exposure[1:].sum(), pd
    return loans


def solved(model, request=None, method="monte_carlo", **options):
    """The distribution, with its warnings in it and not raised."""
    chosen = registry.build("method", {"name": method, **options})
    return chosen.solve(registry.build("model", model), request or Request())


def assert_agrees(found, exact, request, errors=4.0, skip=()):
    """Every measure lies within so many standard errors, and the 0.1% that `exact` may be off in the tail."""
    assert not found.warnings
    values, expected = found.measures(request), exact.measures(request)
    room = errors * found.errors(request, values) + 1e-13
    room += np.abs(expected) * np.where(np.arange(len(values)) < 4, 1e-6, 1e-3)
    room[positions(request)["economic_capital"]] += 1e-3 * abs(exact.expected_loss)
    agrees = (np.abs(values - expected) <= room) | (np.isnan(values) & np.isnan(expected))
    for name, place in positions(request).items():
        assert name in skip or agrees[place].all(), (name, values[place], expected[place], room[place])
