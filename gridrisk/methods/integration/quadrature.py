"""Which states of the economy to look at, with what weights, and what a method makes of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, Literal, NamedTuple, cast, get_args

import numpy as np

from gridrisk.errors import NumericalError
from gridrisk.mixture.blocks import Block, Mixture
from gridrisk.mixture.laws import Barriers, Defaults
from gridrisk.numerics import cumulants, trapezoid
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.risk.curve import LossCurve

#: With more variates than this, Sobol points replace nested trapezoid rules.
MOST_NESTED = 3
#: The `Resolution.blur` that moves no quantile by more than about 1e-5.
SLIGHT_BLUR = 0.04
_SOBOL_SETS, _SOBOL_POINTS = 8, 512
_MOMENT_TOLERANCE = 1e-9
_MOST_NODES = (4000, 1500, 300)  # In one line, with 1, 2 and 3 variates.
_MOST_PILOTS = 600
#: The ripple allowed to a name's probability under a rule of three times the step. The rule's own ripple is
#: at most about the cube of that.
_MOST_RIPPLE = 0.01
#: A rule with no longer step resolves a χ² scale even at half a degree of freedom, and costs most to check.
_SAFE_STEP = 0.06
#: The ripple is read off so many of the safest, the riskiest, the most correlated and the other groups.
_WATCHED = 32
#: Atoms stand apart in a book of so few sizes, or without so many losses in a mildly bad state.
_FEW_SIZES, _MANY_LOSSES, _SLIGHT_MOVE = 16, 7.0, 8e-4
_NO_VARIATES = np.empty(0)
# The main and the rough weight outside the outermost variate.
_WHOLE = np.ones(2)

#: From n × d variates to the profile of the loss at each; see `numerics.trapezoid`.
Profile = Callable[[Floats], Floats]
#: How a rule's error falls with its step: faster than any power, as its square, as the step, or as by chance.
Convergence = Literal["geometric", "quadratic", "linear", "random"]


@dataclass(frozen=True)
class Resolution:
    """How finely a solve works."""

    #: States less probable than about this are left out.
    depth: float = 1e-11
    #: Scales the density of states.
    density: float = 1.0
    #: Scales the number of lattice points; a power of 2.
    lattice: float = 1.0
    #: Laws narrower than this share of their mean, or of its change per unit of a variate, may be widened to
    #: that by a kernel that keeps their variance. They then overlap with fewer states.
    blur: float = 0.0


class StateLine(NamedTuple):
    """States that differ in their last variate only."""

    #: Their places in the whole rule.
    states: slice
    variates: Floats
    #: The main and the rough weights of the last variate, and those of the variates outside it.
    weights: Floats
    outside: Floats
    blurred: bool


@dataclass(eq=False)
class Rule:
    """States and weights. Row 0 of the weights is the rule; the other rows check it. Each row sums to 1.

    With "random" convergence those rows are independent replicates; else row 1 is the rule of twice the step.
    """

    variates: Floats
    weights: Floats
    convergence: Convergence = "geometric"
    #: The deviation by which each state's law must be widened to overlap its neighbours.
    blur: Floats | None = None
    lines: Sequence[StateLine] = ()
    #: The cumulants at the states, where finding the blur gave them.
    known_cumulants: Floats | None = None

    def cumulants(self, block: Block) -> Floats:
        """The cumulants at each state of the block that this rule was made for."""
        return block.cumulants(self.variates) if self.known_cumulants is None else self.known_cumulants

    def take(self, states: Ints, rows: slice = slice(None)) -> "Rule":
        """Some of the states, and some rows of the weights."""
        blur = None if self.blur is None else self.blur[states]
        weights = np.ascontiguousarray(self.weights[rows, states])
        return Rule(self.variates[states], weights, self.convergence, blur)


class Mixed(NamedTuple):
    """The law of a loss under each row of a rule's weights."""

    curves: list[LossCurve]
    #: 4 × rows.
    cumulants: Floats
    #: Row 1 again on lattices of twice the step, where lattices approximate.
    coarse: LossCurve | None = None
    #: Doubling the lattices' step changes a measure by at least this many times its error.
    order: int = 1
    #: Every possible loss and its probability under each row, where they were listed one by one.
    outcomes: tuple[Floats, Floats] | None = None


#: What a method does: the law of one block's loss, mixed over a rule's states.
Mixer = Callable[[Block, Rule, Resolution], Mixed]


def state_rule(block: Block, shared: int, resolution: Resolution, fixed: Floats = _NO_VARIATES) -> Rule:
    """A rule for one copy of a block, over shared and own variates; those in `fixed` lead and stay put."""
    free = shared + block.own - len(fixed)
    if free > MOST_NESTED:
        return _sobol_rule(block, fixed, free, resolution)
    # A single group hides nothing from the profile.
    ripple = None if len(fixed) or len(block.counts) == 1 else partial(_ripple, [block], shared)
    nesting = _Nesting(partial(_profile, block), block.breaks, resolution, free, ripple)
    nesting.longest_step = _step_for_atoms(block, shared + block.own) / resolution.density
    return nesting.rule(fixed)


def _step_for_atoms(block: Block, variates: int) -> float:
    """The step over which an atom of the loss moves by `_SLIGHT_MOVE`, where atoms move and stand apart.

    A downturn LGD sweeps them over a range. The rule leaves stairs there, which the rough rule may share.
    """
    if not block.moves_losses or not variates or np.isinf(block.counts).all():
        return math.inf
    law = block.given(np.outer([1.5, 2.5], np.eye(variates)[-1]))
    if len(block.counts) > _FEW_SIZES and (
        variates > 1 or law.probability()[0] @ block.counts.clip(0, 1e9) > _MANY_LOSSES
    ):
        return math.inf
    before, after = law.bounds(1e-9)[1] @ block.exposure
    # The lines of every further variate fill in between the stairs.
    return _SLIGHT_MOVE * 8.0 ** (variates - 1) * after / (abs(after - before) + 1e-300) or math.inf


def shared_rule(mixture: Mixture, resolution: Resolution) -> Rule:
    """A rule over the shared variates alone, for the sum of all blocks."""

    def profile(variates: Floats) -> Floats:
        return sum(block.copies * _averaged(block.cumulants, variates, block.own) for block in mixture.blocks)  # type: ignore[return-value]

    ripple, sharp = partial(_ripple, mixture.blocks, mixture.shared), replace(resolution, blur=0.0)
    return _Nesting(profile, None, sharp, mixture.shared, ripple, rough_profile=True).rule(_NO_VARIATES)


class InnerRule(NamedTuple):
    """A block's rule over its own variates, at one state of the shared variates."""

    block: Block
    rule: Rule
    resolution: Resolution


def nested_rules(mixture: Mixture, resolution: Resolution) -> tuple[Rule, list[list[InnerRule]]]:
    """The rule over the shared variates, and at each of its states every block's own."""
    outer, inner = shared_rule(mixture, resolution), []
    for variates, weight in zip(outer.variates, outer.weights[0], strict=True):
        # An improbable state need not be explored as deeply.
        fine = replace(resolution, depth=min(resolution.depth / max(weight, 1e-300), 1e-6))
        at_state = partial(state_rule, shared=mixture.shared, resolution=fine, fixed=variates)
        inner.append([InnerRule(block, at_state(block), fine) for block in mixture.blocks])
    return outer, inner


def slowest(*kinds: Convergence) -> Convergence:
    """The convergence of rules inside one another."""
    return max(kinds, key=get_args(Convergence).index)


def _profile(block: Block, variates: Floats) -> Floats:
    if len(variates) > block.states_at_once:
        return np.hstack([_profile(block, batch) for batch in block.batches(variates)])
    law = block.given(variates)
    whole, core = law.total_cumulants(block.counts, block.exposure), law.core()
    if core is None:
        return whole
    chance, mean, variance = np.broadcast_arrays(*core)
    # The book has a narrow core only while it is likely enough that every name is in its own.
    if np.max(np.log(np.maximum(chance, 1e-300)) @ np.minimum(block.counts, 1e18)) < -12:
        return np.vstack([whole, whole[:2]])
    return np.vstack([whole, mean @ block.exposure, variance @ (block.exposure**2 / block.counts)])


def _ripple(blocks: Sequence[Block], shared: int, nodes: Floats, weights: Floats, depth: float) -> float:
    """How much any name's probability of a loss depends on where a rule of three times the step begins.

    The rule is that of the first variate. The profile misses a name that sets in between two pilot points, or
    under the others' noise, as safe names do where a χ² scale has few degrees of freedom. The rough rule may
    miss it too, since it samples the ripple at one phase, where that may vanish. This is the amplitude.
    """
    phases, worst = 2 * np.pi / 3 * np.arange(len(nodes)), 1e-300
    rows = weights * np.stack([np.ones(len(nodes)), np.cos(phases), np.sin(phases)])
    for block in (block for block in blocks if block.breaks is None):
        variates = np.zeros((len(nodes), shared + block.own))
        variates[:, 0] = nodes
        total, real, imaginary = _weighted_chances(block, variates, rows)
        worst = max(worst, np.max(np.hypot(real, imaginary) / (total + 1e3 * depth)))
    return worst


def _weighted_chances(block: Block, variates: Floats, rows: Floats) -> Floats:
    """Rows of weighted sums of the groups' probabilities. Of many barriers, the most abrupt stand for all."""
    law, groups = block.given(variates[:1]), len(block.counts)
    if groups > 4 * _WATCHED and isinstance(law, Defaults) and isinstance(law.chance, Barriers):
        barriers = cast(Any, block.given(variates)).chance
        keys = (
            barriers.offsets,
            -barriers.offsets,
            -np.einsum("gf,gf->g", barriers.loadings, barriers.loadings),
        )
        extremes = (np.argpartition(key, _WATCHED)[:_WATCHED] for key in keys)
        kept = np.concatenate([*extremes, np.arange(0, groups, groups // _WATCHED)])
        return (
            rows
            @ replace(barriers, offsets=barriers.offsets[kept], loadings=barriers.loadings[kept]).evaluate()
        )
    batches = block.batches(np.arange(len(variates)))
    return np.sum([rows[:, at] @ block.given(variates[at]).probability() for at in batches], axis=0)


def _averaged(profile: Profile, variates: Floats, inner: int) -> Floats:
    """Rough cumulants at some variates, mixed over `inner` further ones."""
    if not inner:
        return profile(variates)[:4]
    nodes, weights = _rough_grid(inner)
    full = np.hstack([np.repeat(variates, len(nodes), axis=0), np.tile(nodes, (len(variates), 1))])
    found = profile(full)[:4].reshape(4, len(variates), -1)
    return np.hstack(
        [cumulants.of_mixtures(np.ascontiguousarray(found[:, i]), weights) for i in range(len(variates))]
    )


@cache
def _rough_grid(dimensions: int) -> tuple[Floats, Floats]:
    nodes, weights = trapezoid.product_rule(np.linspace(-7, 7, 21 if dimensions == 1 else 11), dimensions)
    return nodes, weights[None] / weights.sum()


@dataclass(eq=False)
class _Nesting:
    """Builds trapezoid rules inside one another, each fitted to the values of the variates outside it."""

    profile: Profile
    breaks: Callable[[Floats], Floats] | None
    resolution: Resolution
    free: int
    ripple: Callable[[Floats, Floats, float], float] | None
    rough_profile: bool = False
    #: Of the last variate.
    longest_step: float = math.inf
    convergence: Convergence = "geometric"
    lines: list[StateLine] = field(default_factory=list)

    def rule(self, fixed: Floats) -> Rule:
        if not self.free:
            return Rule(fixed[None], np.ones((2, 1)))
        self._descend(fixed, self.free, _WHOLE, 1 / self.resolution.depth, 1 / _MOMENT_TOLERANCE)
        lines = self.lines
        _, variates, weights, _, blurred = lines[0]
        if len(lines) > 1:
            variates = np.vstack([line.variates for line in lines])
            weights = np.hstack([line.weights * line.outside[:, None] for line in lines])
            blurred = any(line.blurred for line in lines)
        blur = cumulants = None
        if blurred:
            profile = self.profile(variates)
            blur, cumulants = np.zeros(len(variates)), np.ascontiguousarray(profile[:4])
            for line in lines:
                if line.blurred:
                    blur[line.states] = _blur(profile[:, line.states])
        weights = weights / np.add.reduce(weights, axis=1)[:, None]
        return Rule(variates, weights, self.convergence, blur, () if self.breaks else lines, cumulants)

    def _descend(self, fixed: Floats, free: int, weights: Floats, odds: float, moment_odds: float) -> None:
        """Add the lines for the `free` variates after `fixed`. The odds are as in `numerics.trapezoid`."""
        if free > 1:
            rule, _ = self._fit(fixed, free - 1, odds, moment_odds)
            for node, fine, rough, share in rule.T:
                inner_odds = odds * math.exp(-0.5 * node * node)
                self._descend(
                    np.append(fixed, node), free - 1, weights * (fine, rough), inner_odds, moment_odds * share
                )
            return
        if self.breaks is None:
            rule, blurred = self._fit(fixed, 0, odds, moment_odds)
        else:
            rule = trapezoid.broken_rule(np.ravel(self.breaks(fixed[None])), 0.25 / self.resolution.density)
            blurred, self.convergence = False, "linear"
        start = self.lines[-1].states.stop if self.lines else 0
        states, variates = slice(start, start + rule.shape[1]), extended(fixed, rule[0, :, None])
        self.lines.append(StateLine(states, variates, rule[1:3], weights, blurred))

    def _fit(self, fixed: Floats, inner: int, odds: float, moment_odds: float) -> tuple[Floats, bool]:
        """The rule for the variate after `fixed`, which `inner` more follow, and whether it is blurred."""
        resolution = self.resolution
        blur = 0.0 if inner else resolution.blur
        settings = (odds, moment_odds, blur, resolution.density)
        pilot = trapezoid.PILOT
        profile = self._pilot(fixed, pilot, inner)
        # An averaged profile has small steps of its own, which are not worth hunting down.
        for _ in range(2 if inner or self.rough_profile else 40):
            extra = trapezoid.missing_points(pilot, profile, *settings)
            if not len(extra) or len(pilot) > _MOST_PILOTS:
                break
            pilot, order = np.unique(np.concatenate([pilot, extra]), return_index=True)
            profile = np.ascontiguousarray(np.hstack([profile, self._pilot(fixed, extra, inner)])[:, order])
        most = int(_MOST_NODES[min(self.free, MOST_NESTED) - 1] * resolution.density / (3 if inner else 1))
        density = resolution.density
        for tries_left in range(3, -1, -1):
            rule, blurred, capped = trapezoid.fitted_rule(pilot, profile, *settings[:3], density, most)
            if self.ripple is None or len(fixed) or not tries_left or np.diff(rule[0]).max() < _SAFE_STEP:
                break
            # The ripple's logarithm is in proportion to the density, or falls faster.
            ripple = self.ripple(rule[0], rule[1], resolution.depth)
            if (gain := resolution.density * math.log(_MOST_RIPPLE) / math.log(min(ripple, 0.5))) <= 1:
                break
            density *= min(1.1 * gain, 2.0)
        if not inner and self.longest_step < math.inf:
            density *= max(
                np.diff(rule[0])[np.abs(rule[0, 1:] - 2) < 2].max(initial=0.0) / self.longest_step, 1.0
            )
            rule, blurred, _ = trapezoid.fitted_rule(pilot, profile, *settings[:3], density, 2 * most)
            capped = True
        if capped or blurred:
            self.convergence = slowest(self.convergence, "linear" if capped else "quadratic")
        return rule, blurred

    def _pilot(self, fixed: Floats, points: Floats, inner: int) -> Floats:
        variates = extended(fixed, points[:, None])
        profile = _averaged(self.profile, variates, inner) if inner else self.profile(variates)
        if not math.isfinite(np.add.reduce(profile, axis=None)):
            raise NumericalError("The model's loss, given the state, has a NaN or infinite moment.")
        return np.ascontiguousarray(profile)


def _blur(profile: Floats) -> Floats:
    """The blur along one line of states."""
    mean, variance = profile[-2:] if len(profile) > 4 else profile[:2]
    # The smaller gap, so that a law just beside a kink stays where it is.
    gaps = np.abs(np.diff(mean))
    gap = np.minimum(np.append(gaps, gaps[-1]), np.append(gaps[0], gaps))
    return np.sqrt(np.maximum((0.9 * gap) ** 2 - variance, 0.0))


def extended(fixed: Floats, rest: Floats) -> Floats:
    """The rows of `rest`, each after the same `fixed` variates."""
    if not len(fixed):
        return rest
    variates = np.empty((len(rest), len(fixed) + rest.shape[1]))
    variates[:, : len(fixed)], variates[:, len(fixed) :] = fixed, rest
    return variates


def _sobol_rule(block: Block, fixed: Floats, free: int, resolution: Resolution) -> Rule:
    from scipy.special import ndtri
    from scipy.stats import qmc

    power = round(math.log2(_SOBOL_POINTS * resolution.density**2))
    points = np.vstack([qmc.Sobol(free, seed=k).random_base2(power) for k in range(_SOBOL_SETS)])
    # Sobol's first coordinate is its best, and the last variate matters most.
    variates = ndtri(np.clip(points[:, ::-1], 1e-12, 1 - 1e-12))
    # Draw from a wider normal law, shifted toward the losses, and weigh back.
    probes = extended(fixed, 2.5 * np.vstack([np.eye(free), -np.eye(free)]))
    means = block.cumulants(probes)[0]
    slope = means[:free] - means[free:]
    direction = slope / max(float(np.linalg.norm(slope)), 1e-300)
    spread = 1 + 0.6 * direction**2
    drawn = 1.2 * direction + spread * variates
    ratio = np.exp(0.5 * (variates**2 - drawn**2).sum(axis=1))
    replicates = np.repeat(np.eye(_SOBOL_SETS), 2**power, axis=1) * ratio
    replicates /= replicates.sum(axis=1, keepdims=True)
    weights = np.vstack([replicates.mean(axis=0), replicates])
    return Rule(extended(fixed, drawn), weights, "random")
