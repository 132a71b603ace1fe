"""Drawing the loss of names that default in steps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridrisk.methods.simulation.defaulters import Hits
from gridrisk.methods.simulation.samplers import DefaultsSampler, SeveritySampler
from gridrisk.methods.simulation.tilting import Tilting
from gridrisk.mixture.ladders import Ladders
from gridrisk.mixture.laws import Barriers, Defaults
from gridrisk.numerics import runs
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.compiled import kernel

# The largest names are tilted rung by rung, as long as they have no more steps than this together.
_MOST_STEPS_APART = 256


class LaddersSampler(SeveritySampler):
    """Finds the names whose last step defaults, as plain defaults are found, and then how far they fall.

    That tilts a name by its mean loss, and would seldom show the safe but large loan of a giant with a risky
    small one. So the largest names, and all that can gain, are drawn apart, with a tilt for each rung.
    """

    def __init__(self, typical: Ladders, counts: Floats, exposure: Floats) -> None:
        super().__init__(typical, counts, exposure)
        steps, lengths = typical.steps, np.diff(typical.starts)
        amounts = steps.rung_losses * exposure[steps.owner]
        largest = np.maximum.reduceat(np.abs(amounts), steps.starts[:-1])
        order = np.argsort(-largest, kind="stable")
        work = (counts * lengths * (lengths > 1))[order]
        apart = np.minimum.reduceat(steps.exposure, steps.starts[:-1]) < 0
        apart[order] |= (work > 0) & (work.cumsum() - work < _MOST_STEPS_APART)

        names = np.repeat(np.arange(len(counts)), (counts * apart).astype(np.int64))
        self.rungs, self.starts = steps.of_names(names)
        self.amounts, self.exposures = amounts[self.rungs], exposure[names]

        self.last = steps.starts[1:] - 1
        chance = typical.chance
        self.barriers = chance.of_groups(self.last) if isinstance(chance, Barriers) else None
        mean = runs.sums(steps.pd * steps.exposure * steps.lgd, steps.starts)
        self.severity = ~apart * np.divide(mean, steps.pd[self.last], out=0 * mean, where=mean > 0)
        self.defaults = DefaultsSampler(self._last_steps(typical), counts, exposure)

        self.sizes, self.apart = np.where(apart, largest, self.defaults.sizes), apart | self.defaults.apart
        self.width = self.defaults.width + len(self.rungs) if self.barriers else len(amounts)
        self.values = amounts if steps.is_fixed else None

    def hits(self, law: Ladders, tilting: Tilting | None, rng: np.random.Generator) -> Iterator[Hits]:
        return self.defaults.hits(self._last_steps(law), tilting, rng)

    def each_severity(self, law: Ladders, states: Ints, groups: Ints, rng: np.random.Generator) -> Floats:
        return law.sample_rungs(states, law.rungs_given_default(states, groups, rng), rng)

    def draw(self, law: Ladders, states: int, tilting: Tilting | None, rng: np.random.Generator) -> Floats:  # type: ignore[override]
        losses = super().draw(law, states, tilting, rng)
        if len(self.rungs):
            chance = law.chance
            table = (
                chance.of_groups(self.rungs).evaluate()
                if isinstance(chance, Barriers)
                else chance[:, self.rungs]
            )
            tilting = tilting or Tilting.start(np.zeros((1, 3)), np.zeros(states, np.int64))
            exponents = tilting.exponents(self.amounts)
            drawn = _pick_rungs(
                runs.differences(np.ascontiguousarray(table), self.starts),
                self.starts,
                exponents,
                tilting.chosen,
                rng.random((states, len(self.exposures))),
                tilting.log_ratios,
            )
            hit, names = np.nonzero(drawn >= 0)
            lost = law.sample_rungs(hit, self.rungs[drawn[hit, names]], rng)
            losses += np.bincount(hit, lost * self.exposures[names], states)
        return losses

    def _last_steps(self, law: Ladders) -> Defaults:
        if self.barriers and isinstance(law.chance, Barriers):
            return Defaults(
                replace(self.barriers, factors=law.chance.factors, scale=law.chance.scale), self.severity
            )
        return Defaults(law.step_chances[:, self.last], self.severity)


@kernel
def _pick_rungs(
    chances: Floats, starts: Ints, exponents: Floats, chosen: Ints, uniforms: Floats, log_ratios: Floats
) -> Ints:
    """Each name's rung under the chosen tilt, or −1. Adds to each tilt's `log_ratios`."""
    drawn, growth = np.full(uniforms.shape, -1), np.exp(exponents)
    for i in range(len(chances)):
        for g in range(len(starts) - 1):
            first, end, spared = starts[g], starts[g + 1], 1.0
            for m in range(first, end):
                spared -= chances[i, m]
            for k in range(len(growth)):
                total = max(spared, 0.0)
                for m in range(first, end):
                    total += chances[i, m] * growth[k, m]
                log_ratios[k, i] -= np.log(total)
                if k == chosen[i]:
                    left = uniforms[i, g] * total
                    for m in range(first, end):
                        left -= chances[i, m] * growth[k, m]
                        if left < 0.0:
                            drawn[i, g] = m
                            break
            if drawn[i, g] >= 0:
                for k in range(len(growth)):
                    log_ratios[k, i] += exponents[k, drawn[i, g]]
    return drawn
