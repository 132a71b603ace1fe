"""Shapley values: each driver's effect, averaged over the orders in which the drivers may be switched."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from gridrisk.analyses.contributions.allocation import error_terms
from gridrisk.numerics.arrays import Floats

#: The drivers, by number, that have been switched from before to after.
Switched = frozenset[int]

MOST_EXACT = 8
FEWEST_ORDERS, DEFAULT_ORDERS, MOST_ORDERS = 8, 32, 1000


class Orders:
    """All orders of a few drivers; or a sample of orders, each of which is also taken backward.

    An order and its reverse share the interaction of any two drivers equally, as all orders do. So a sample's
    error comes only from interactions of three or more. Every order adds up to the change, and so do means.
    """

    def __init__(self, count: int, orders: int, seed: int) -> None:
        self.count, self.sampled = count, count > MOST_EXACT
        #: For each independent estimate, the weight of each solve in each driver's part.
        self.estimates: list[dict[Switched, Floats]]
        if self.sampled:
            rng = np.random.default_rng(seed)
            self.estimates = [
                self._both_ways(rng.permutation(count).tolist()) for _ in range(-(-orders // 2))
            ]
        else:
            self.estimates = [self._all_orders()]

    def needed(self) -> list[Switched]:
        """What must be solved."""
        return sorted(
            {each for weights in self.estimates for each in weights}, key=lambda s: (len(s), sorted(s))
        )

    def parts(
        self, values: Mapping[Switched, Floats], errors: Mapping[Switched, Floats]
    ) -> tuple[Floats, Floats]:
        """Each driver's part in each value (drivers × values), and its error.

        The solves' errors count as independent. They mostly share a sign, so that is on the safe side.
        """
        start = values[frozenset()]
        found = np.array(
            [
                sum(np.outer(w, values[each] - start) for each, w in weights.items())
                for weights in self.estimates
            ]
        )
        variance = (error_terms(found) ** 2).sum(axis=0) if self.sampled else np.zeros(found.shape[1:])
        for each in self.needed():
            weight = np.mean([weights.get(each, np.zeros(self.count)) for weights in self.estimates], axis=0)
            variance += np.outer(weight, errors[each]) ** 2
        return found.mean(axis=0), np.sqrt(variance)

    def _all_orders(self) -> dict[Switched, Floats]:
        count = self.count

        def weight(driver: int, switched: tuple[int, ...]) -> float:
            others = len(switched) - (driver in switched)
            return (1 if driver in switched else -1) / (count * math.comb(count - 1, others))

        subsets = (each for size in range(count + 1) for each in itertools.combinations(range(count), size))
        return {frozenset(each): np.array([weight(at, each) for at in range(count)]) for each in subsets}

    def _both_ways(self, order: list[int]) -> dict[Switched, Floats]:
        weights: dict[Switched, Floats] = {}
        for way in order, order[::-1]:
            for step, driver in enumerate(way):
                for switched, sign in (way[:step], -0.5), (way[: step + 1], 0.5):
                    weights.setdefault(frozenset(switched), np.zeros(self.count))[driver] += sign
        return weights
