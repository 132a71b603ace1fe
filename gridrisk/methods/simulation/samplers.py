"""Drawing the loss of a block's names given their law: one sampler for each kind of law."""

from collections.abc import Iterator
from functools import singledispatch
from itertools import pairwise
from typing import Any

import numpy as np

from gridrisk.errors import UnsupportedError
from gridrisk.methods.simulation.defaulters import BinomialGroups, Hits
from gridrisk.methods.simulation.skipping import Buckets
from gridrisk.methods.simulation.tilting import Tilting, seldom_seen
from gridrisk.mixture.laws import Barriers, BetaDefaults, Defaults, GivenLoss, NameLaw, Outcomes
from gridrisk.numerics import cumulants as algebra
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.compiled import kernel

MOST_PLAIN_NAMES = 1_000_000
# The sum of this many random losses of one law is drawn at once, from its first three cumulants.
CROWD = 1024
_DRAWS_AT_ONCE = 2**17
_SEVERITIES_AT_ONCE = 2**14
_FEW_GROUPS = 16
_MOST_APART = 512
_LEAST_SEVERITY = 1e-3


class Sampler:
    """Draws every name by `NameLaw.sample`, which serves any law but cannot be tilted.

    It is made from the law at some typical states, the number of names in each group (0 for a group that is
    not to be drawn) and the exposure of each name.
    """

    def __init__(self, typical: Any, counts: Floats, exposure: Floats) -> None:
        self.counts, self.exposure = counts, exposure
        #: The numbers that one state needs in tables, which decides how many states are drawn at once.
        self.width = len(counts)
        #: The loss by which each name is tilted; 0 where it is not.
        self.sizes = np.zeros(len(counts))
        #: Whether a group is tilted by itself, and not in a bucket with others.
        self.apart = np.ones(len(counts), bool)
        #: All losses that a name can have, as shares of the book, if they are few.
        self.values: Floats | None = None

    def draw(self, law: Any, states: int, tilting: Tilting | None, rng: np.random.Generator) -> Floats:
        """The loss of all names together at each of the law's states."""
        most = int(self.counts.max())
        if most == 1:
            return np.einsum("ng,g->n", law.sample(rng), self.exposure)
        if most > MOST_PLAIN_NAMES:
            raise UnsupportedError(
                f"method=monte_carlo draws this model name by name, and {most:,} alike names are past its "
                f"limit of {MOST_PLAIN_NAMES:,}. Use method=exact or method=limit."
            )
        losses = np.zeros(states)
        at_once = max(_DRAWS_AT_ONCE // self.width, 1)
        for start in range(0, states * most, at_once):
            state, name = np.divmod(np.arange(start, min(start + at_once, states * most)), most)
            drawn = law.take(state).sample(rng) * (name[:, None] < self.counts)
            losses += np.bincount(state, np.einsum("ng,g->n", drawn, self.exposure), states)
        return losses


@singledispatch
def sampler_for(typical: NameLaw, counts: Floats, exposure: Floats) -> Sampler:
    """The fastest sampler of this kind of law."""
    kind = GivenLossSampler if isinstance(typical, GivenLoss) else Sampler
    return kind(typical, counts, exposure)


@sampler_for.register(Defaults)
class DefaultsSampler(Sampler):
    """Binomial counts for pools and for the largest names, and skipping for the many others."""

    def __init__(self, typical: Defaults, counts: Floats, exposure: Floats) -> None:
        super().__init__(typical, counts, exposure)
        self.values = self.sizes = exposure * typical.lgd
        pooled = drawn = np.flatnonzero(self.sizes)
        self.buckets = None
        if isinstance(typical.chance, Barriers) and len(drawn) > _FEW_GROUPS:
            mean_chances = typical.default_probability.mean(axis=0)
            apart = (counts * (mean_chances + 0.01) > 4) & (counts > 1)
            # Giants need a tilt of their own, and so do large names whose losses would be seen too seldom.
            order = np.argsort(self.sizes, kind="stable")
            largest, squares = order[-_MOST_APART:], self.sizes**2
            noise = np.cumsum((counts * mean_chances.clip(2e-3) * squares)[order])[-len(largest) :]
            is_rare = seldom_seen(self.sizes, counts, mean_chances)[largest] & (squares[largest] > noise)
            apart[largest] |= is_rare | (squares[largest] > 0.02 * (counts * squares).sum())
            self.apart, pooled, skipped = apart, drawn[apart[drawn]], drawn[~apart[drawn]]
            self.width = len(pooled)
            if len(skipped):
                names = np.repeat(skipped, counts[skipped].astype(np.int64))
                self.buckets = Buckets(names, self.sizes, typical.chance, mean_chances)
                self.width += len(self.buckets.lengths)
        self.pools = BinomialGroups(pooled, counts, self.sizes)

    def hits(self, law: Defaults, tilting: Tilting | None, rng: np.random.Generator) -> Iterator[Hits]:
        """The names that default."""
        groups = self.pools.groups
        if not isinstance(law.chance, Barriers):
            yield from self.pools.draw(law.default_probability[:, groups], tilting, rng)
            return
        if len(groups):
            yield from self.pools.draw(law.chance.of_groups(groups).evaluate(), tilting, rng)
        if self.buckets:
            yield from self.buckets.draw(law.chance, tilting, rng)

    def draw(self, law: Defaults, states: int, tilting: Tilting | None, rng: np.random.Generator) -> Floats:
        losses = np.zeros(states)
        for hits in self.hits(law, tilting, rng):
            if hits.counts is None:
                _add_up(hits.states, hits.groups, self.sizes, losses)
            else:
                losses += np.bincount(hits.states, self.sizes[hits.groups] * hits.counts, states)
        return losses


class SeveritySampler(Sampler):
    """Finds the names with a loss first, and draws the size of the loss for those alone."""

    def hits(self, law: Any, tilting: Tilting | None, rng: np.random.Generator) -> Iterator[Hits]:
        """The names with a loss."""
        raise NotImplementedError

    def each_severity(self, law: Any, states: Ints, groups: Ints, rng: np.random.Generator) -> Floats:
        """For each pair of a state and a group, a name's loss given one, as a share of its exposure."""
        raise NotImplementedError

    def severities(self, law: NameLaw, hits: Hits, rng: np.random.Generator) -> Floats:
        """For each entry, the sum of its names' losses."""
        if hits.counts is None:
            return self.each_severity(law, hits.states, hits.groups, rng)
        crowded = hits.counts >= CROWD
        sums, counts = np.zeros(len(crowded)), hits.counts * ~crowded
        ends = np.cumsum(counts)
        cuts = np.searchsorted(ends, np.arange(_SEVERITIES_AT_ONCE, counts.sum(), _SEVERITIES_AT_ONCE))
        for start, end in pairwise([0, *cuts.tolist(), len(counts)]):
            entry = np.repeat(np.arange(start, end), counts[start:end])
            drawn = self.each_severity(law, hits.states[entry], hits.groups[entry], rng)
            sums[start:end] = np.bincount(entry - start, drawn, end - start)
        if crowded.any():
            states, groups = hits.states[crowded], hits.groups[crowded]
            sums[crowded] = _crowd_sums(law, states, groups, hits.counts[crowded], rng)
        return sums

    def draw(self, law: NameLaw, states: int, tilting: Tilting | None, rng: np.random.Generator) -> Floats:
        losses = np.zeros(states)
        for hits in self.hits(law, tilting, rng):
            sums = self.severities(law, hits, rng)
            losses += np.bincount(hits.states, sums * self.exposure[hits.groups], states)
        return losses


class GivenLossSampler(SeveritySampler):
    """For a law that is `GivenLoss`."""

    def __init__(self, typical: NameLaw, counts: Floats, exposure: Floats) -> None:
        super().__init__(typical, counts, exposure)
        chances, means = typical.probability().sum(axis=0), typical.cumulants()[0].sum(axis=0)
        # Any size gives a valid tilt. Names that typical states never hurt need one too.
        severity = np.divide(means, chances, out=np.zeros(len(counts)), where=chances > 1e-250)
        self.sizes = exposure * severity.clip(_LEAST_SEVERITY, 1.0)
        self.pools = BinomialGroups(np.flatnonzero(exposure), counts, self.sizes)

    def hits(self, law: NameLaw, tilting: Tilting | None, rng: np.random.Generator) -> Iterator[Hits]:
        return self.pools.draw(law.probability()[:, self.pools.groups], tilting, rng)

    def each_severity(self, law: Any, states: Ints, groups: Ints, rng: np.random.Generator) -> Floats:
        return law.sample_given_loss(states, groups, rng)


@sampler_for.register(BetaDefaults)
class BetaSampler(SeveritySampler):
    """A beta variate for each default."""

    def __init__(self, typical: BetaDefaults, counts: Floats, exposure: Floats) -> None:
        super().__init__(typical, counts, exposure)
        self.defaults = DefaultsSampler(typical.defaults, counts, exposure)
        self.sizes, self.apart, self.width = self.defaults.sizes, self.defaults.apart, self.defaults.width
        self.values = None if typical.varies.any() else self.sizes

    def hits(self, law: BetaDefaults, tilting: Tilting | None, rng: np.random.Generator) -> Iterator[Hits]:
        return self.defaults.hits(law.defaults, tilting, rng)

    def each_severity(
        self, law: BetaDefaults, states: Ints, groups: Ints, rng: np.random.Generator
    ) -> Floats:
        return law.lgds.sample(groups, rng)


@sampler_for.register(Outcomes)
class OutcomesSampler(Sampler):
    """One uniform number for a single name, and multinomial counts for a pool."""

    def __init__(self, typical: Outcomes, counts: Floats, exposure: Floats) -> None:
        super().__init__(typical, counts, exposure)
        self.values = self.table = np.ascontiguousarray(exposure[:, None] * typical.values)
        self.sizes, self.width = np.abs(self.table).max(axis=1), self.table.size
        self.singles, self.pooled = np.flatnonzero(counts == 1), np.flatnonzero(counts > 1)

    def draw(self, law: Outcomes, states: int, tilting: Tilting | None, rng: np.random.Generator) -> Floats:
        odds = np.ascontiguousarray(law.probabilities, dtype=float)
        # What an outcome adds to the loss, and then to the log likelihood ratio of each tilt.
        totals, terms = np.ones(odds.shape[:2]), self.table[None]
        if tilting:
            exponents = tilting.exponents(self.table.ravel()).reshape(-1, *self.table.shape)
            growth, terms = np.exp(exponents), np.vstack([terms, exponents])
            for k in np.flatnonzero(exponents.any(axis=(1, 2))):
                total = np.einsum("ngm,gm->ng", odds, growth[k])
                tilting.log_ratios[k] -= np.einsum("ng,g->n", np.log(total), self.counts)
                totals[tilting.chosen == k] = total[tilting.chosen == k]
            odds = odds * growth[tilting.chosen]
        sums = _pick(odds, totals, terms, self.singles, rng.random((states, len(self.singles))))
        if len(self.pooled):
            shares = np.maximum(odds[:, self.pooled], 0.0)
            numbers = rng.multinomial(
                self.counts[self.pooled].astype(np.int64), shares / shares.sum(axis=2)[..., None]
            )
            sums += np.einsum("ngm,kgm->kn", numbers, terms[:, self.pooled])
        if tilting:
            tilting.log_ratios[...] += sums[1:]
        return sums[0]


def _crowd_sums(law: NameLaw, states: Ints, groups: Ints, counts: Ints, rng: np.random.Generator) -> Floats:
    """Sums of many losses, given that each is one, by the Cornish-Fisher expansion."""
    used, row = np.unique(states, return_inverse=True)
    taken = law.take(used)
    moments = algebra.to_moments(taken.cumulants()[:, row, groups]) / taken.probability()[row, groups]
    mean, variance, third, _ = algebra.from_moments(moments)
    variate = rng.standard_normal(len(states))
    lean = np.divide(third, 6 * variance, out=np.zeros(len(states)), where=variance > 1e-10 * mean**2)
    return np.maximum(counts * mean + np.sqrt(counts * variance) * variate + lean * (variate**2 - 1), 0.0)


@kernel
def _add_up(states: Ints, groups: Ints, sizes: Floats, losses: Floats) -> None:
    # A state's hits come in a run, which is summed apart so that no addition waits for a store.
    state, loss = 0, 0.0
    for j in range(len(states)):
        if states[j] != state:
            losses[state] += loss
            state, loss = states[j], 0.0
        loss += sizes[np.uint64(groups[j])]
    losses[state] += loss


@kernel
def _pick(odds: Floats, totals: Floats, terms: Floats, groups: Ints, uniforms: Floats) -> Floats:
    """Draw an outcome for each of the groups, and sum each table of terms over them: tables × states."""
    sums, outcomes = np.empty((len(terms), len(odds))), np.empty(len(groups), np.uint64)
    for i in range(len(odds)):
        for j in range(len(groups)):
            g = groups[j]
            bar, below, outcome = uniforms[i, j] * totals[i, g], 0.0, 0
            for m in range(odds.shape[2] - 1):
                below += odds[i, g, m]
                outcome += below <= bar
            outcomes[j] = outcome
        for k in range(len(terms)):
            total = 0.0
            for j in range(len(groups)):
                total += terms[k, groups[j], outcomes[j]]
            sums[k, i] = total
    return sums
