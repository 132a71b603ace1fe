"""Which states of the economy to look at, and with what weights."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal, NamedTuple, get_args

import numpy as np

from gridrisk.errors import NumericalError
from gridrisk.mixture.blocks import Block, Mixture
from gridrisk.numerics import cumulants, trapezoid
from gridrisk.numerics.arrays import Floats, Ints

#: With more scores than this, Sobol points replace nested trapezoid rules.
MOST_NESTED = 3
#: The `Fineness.blur` that moves no quantile by more than about 1e-5.
SLIGHT_BLUR = 0.04
_SOBOL_SETS, _SOBOL_POINTS = 8, 512
_MOMENT_TOLERANCE = 1e-9
_MOST_NODES = (4000, 1500, 300)  # In one line, with 1, 2 and 3 scores.
_MOST_PILOTS = 600
_NO_SCORES = np.empty(0)
# The main and the rough weight outside the outermost score.
_WHOLE = np.ones(2)

#: From n × d scores to the profile of the loss at each; see `numerics.trapezoid`.
Profile = Callable[[Floats], Floats]
#: How a rule's error falls with its step: faster than any power, as its square, as the step, or as by chance.
Convergence = Literal["geometric", "quadratic", "linear", "random"]


@dataclass(frozen=True)
class Fineness:
    """How finely a solve works."""

    #: States less probable than about this are left out.
    depth: float = 1e-11
    #: Scales the density of states.
    density: float = 1.0
    #: Scales the number of lattice points; a power of 2.
    lattice: float = 1.0
    #: Laws narrower than this share of their mean, or of its change per unit of a score, may be widened to
    #: that by a kernel that keeps their variance. They then overlap with fewer states.
    blur: float = 0.0


class Line(NamedTuple):
    """A run of states that differ in their last score only, and the other scores' main and rough weight."""

    states: slice
    weights: Floats


@dataclass(frozen=True, eq=False)
class Rule:
    """States and weights. Row 0 of the weights is the rule; the other rows check it. Each row sums to 1.

    With "random" convergence those rows are independent replicates; else row 1 is the rule of twice the step.
    """

    scores: Floats
    weights: Floats
    convergence: Convergence = "geometric"
    #: The deviation by which each state's law must be widened to overlap its neighbours.
    blur: Floats | None = None
    lines: tuple[Line, ...] = ()
    #: The cumulants at the states, where finding the blur gave them.
    known_cumulants: Floats | None = None

    def cumulants(self, block: Block) -> Floats:
        """The cumulants at each state of the block that this rule was made for."""
        return block.cumulants(self.scores) if self.known_cumulants is None else self.known_cumulants

    def take(self, states: Ints, rows: slice = slice(None)) -> "Rule":
        """Some of the states, and some rows of the weights."""
        blur = None if self.blur is None else self.blur[states]
        return Rule(
            self.scores[states], np.ascontiguousarray(self.weights[rows, states]), self.convergence, blur
        )


def state_rule(block: Block, shared: int, fineness: Fineness, fixed: Floats = _NO_SCORES) -> Rule:
    """A rule for one copy of a block, over its shared and own scores; those in `fixed` lead and stay put."""
    free = shared + block.own - len(fixed)
    if free > MOST_NESTED:
        return _sobol_rule(block, fixed, free, fineness)
    return _Nesting(lambda scores: _profile(block, scores), block.breaks, fineness, free).rule(fixed)


def shared_rule(mixture: Mixture, fineness: Fineness) -> Rule:
    """A rule over the shared scores alone, for the sum of all blocks."""

    def profile(scores: Floats) -> Floats:
        return sum(block.copies * _averaged(block.cumulants, scores, block.own) for block in mixture.blocks)  # type: ignore[return-value]

    return _Nesting(profile, None, replace(fineness, blur=0.0), mixture.shared, rough_profile=True).rule(
        _NO_SCORES
    )


class InnerRule(NamedTuple):
    """A block's rule over its own scores, at one state of the shared scores."""

    block: Block
    rule: Rule
    fineness: Fineness


def nested_rules(mixture: Mixture, fineness: Fineness) -> tuple[Rule, list[list[InnerRule]]]:
    """The rule over the shared scores, and at each of its states every block's own."""
    outer, inner = shared_rule(mixture, fineness), []
    for scores, weight in zip(outer.scores, outer.weights[0], strict=True):
        # An improbable state need not be explored as deeply.
        fine = replace(fineness, depth=min(fineness.depth / max(weight, 1e-300), 1e-6))
        inner.append(
            [
                InnerRule(block, state_rule(block, mixture.shared, fine, scores), fine)
                for block in mixture.blocks
            ]
        )
    return outer, inner


def slowest(*kinds: Convergence) -> Convergence:
    """The convergence of rules inside one another."""
    return max(kinds, key=get_args(Convergence).index)


def _profile(block: Block, scores: Floats) -> Floats:
    if len(scores) > block.states_at_once:
        return np.hstack([_profile(block, batch) for batch in block.batches(scores)])
    law = block.given(scores)
    whole, core = law.total_cumulants(block.counts, block.exposure), law.core()
    if core is None:
        return whole
    chance, mean, variance = np.broadcast_arrays(*core)
    # The book has a narrow core only while it is likely enough that every name is in its own.
    if np.max(np.log(np.maximum(chance, 1e-300)) @ np.minimum(block.counts, 1e18)) < -12:
        return np.vstack([whole, whole[:2]])
    return np.vstack([whole, mean @ block.exposure, variance @ (block.exposure**2 / block.counts)])


def _averaged(profile: Profile, scores: Floats, inner: int) -> Floats:
    """Rough cumulants at some scores, mixed over `inner` further ones."""
    if not inner:
        return profile(scores)[:4]
    nodes, weights = _rough_grid(inner)
    full = np.hstack([np.repeat(scores, len(nodes), axis=0), np.tile(nodes, (len(scores), 1))])
    found = profile(full)[:4].reshape(4, len(scores), -1)
    return np.hstack(
        [cumulants.of_mixtures(np.ascontiguousarray(found[:, i]), weights) for i in range(len(scores))]
    )


@cache
def _rough_grid(dimensions: int) -> tuple[Floats, Floats]:
    nodes, weights = trapezoid.product_rule(np.linspace(-7, 7, 21 if dimensions == 1 else 11), dimensions)
    return nodes, weights[None] / weights.sum()


class _Piece(NamedTuple):
    """A rule over the last score, and the weights of the scores outside it."""

    scores: Floats
    weights: Floats
    outside: Floats
    blurred: bool


class _Nesting:
    """Builds trapezoid rules inside one another, each fitted to the values of the scores outside it."""

    def __init__(
        self,
        profile: Profile,
        breaks: Callable[[Floats], Floats] | None,
        fineness: Fineness,
        free: int,
        rough_profile: bool = False,
    ) -> None:
        self.profile, self.breaks, self.fineness, self.free = profile, breaks, fineness, free
        self.rough_profile = rough_profile
        self.convergence: Convergence = "geometric"
        self.pieces: list[_Piece] = []

    def rule(self, fixed: Floats) -> Rule:
        if not self.free:
            return Rule(fixed[None], np.ones((2, 1)))
        self._descend(fixed, self.free, _WHOLE, 1 / self.fineness.depth, 1 / _MOMENT_TOLERANCE)
        lines, start = [], 0
        for piece in self.pieces:
            end = start + len(piece.scores)
            lines.append(Line(slice(start, end), piece.outside))
            start = end
        if len(self.pieces) == 1:
            scores, weights, _, blurred = self.pieces[0]
        else:
            scores = np.vstack([piece.scores for piece in self.pieces])
            weights = np.hstack([piece.weights * piece.outside[:, None] for piece in self.pieces])
            blurred = any(piece.blurred for piece in self.pieces)
        blur = cumulants = None
        if blurred:
            profile = self.profile(scores)
            blur, cumulants = np.zeros(len(scores)), np.ascontiguousarray(profile[:4])
            for piece, line in zip(self.pieces, lines, strict=True):
                if piece.blurred:
                    blur[line.states] = _blur(profile[:, line.states])
        weights = weights / np.add.reduce(weights, axis=1)[:, None]
        return Rule(scores, weights, self.convergence, blur, () if self.breaks else tuple(lines), cumulants)

    def _descend(self, fixed: Floats, free: int, weights: Floats, odds: float, moment_odds: float) -> None:
        """Add the pieces for the `free` scores after `fixed`. The odds are as in `numerics.trapezoid`."""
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
            rule = trapezoid.broken_rule(np.ravel(self.breaks(fixed[None])), 0.25 / self.fineness.density)
            blurred, self.convergence = False, "linear"
        self.pieces.append(_Piece(_extended(fixed, rule[0]), rule[1:3], weights, blurred))

    def _fit(self, fixed: Floats, inner: int, odds: float, moment_odds: float) -> tuple[Floats, bool]:
        """The rule for the score after `fixed`, which `inner` more follow, and whether it is blurred."""
        fineness = self.fineness
        blur = 0.0 if inner else fineness.blur
        settings = (odds, moment_odds, blur, fineness.density)
        pilot = trapezoid.PILOT
        profile = self._pilot(fixed, pilot, inner)
        # An averaged profile has small steps of its own, which are not worth hunting down.
        for _ in range(2 if inner or self.rough_profile else 40):
            extra = trapezoid.missing_points(pilot, profile, *settings)
            if not len(extra) or len(pilot) > _MOST_PILOTS:
                break
            pilot, order = np.unique(np.concatenate([pilot, extra]), return_index=True)
            profile = np.ascontiguousarray(np.hstack([profile, self._pilot(fixed, extra, inner)])[:, order])
        most = int(_MOST_NODES[min(self.free, MOST_NESTED) - 1] * fineness.density / (3 if inner else 1))
        rule, blurred, capped = trapezoid.fitted_rule(pilot, profile, *settings, most)
        if capped or blurred:
            self.convergence = slowest(self.convergence, "linear" if capped else "quadratic")
        return rule, blurred

    def _pilot(self, fixed: Floats, points: Floats, inner: int) -> Floats:
        scores = _extended(fixed, points)
        profile = _averaged(self.profile, scores, inner) if inner else self.profile(scores)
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


def _extended(fixed: Floats, last: Floats) -> Floats:
    if not len(fixed):
        return last[:, None]
    scores = np.empty((len(last), len(fixed) + 1))
    scores[:, :-1], scores[:, -1] = fixed, last
    return scores


def _sobol_rule(block: Block, fixed: Floats, free: int, fineness: Fineness) -> Rule:
    from scipy.special import ndtri
    from scipy.stats import qmc

    power = round(math.log2(_SOBOL_POINTS * fineness.density**2))
    points = np.vstack([qmc.Sobol(free, seed=k).random_base2(power) for k in range(_SOBOL_SETS)])
    # Sobol's first coordinate is its best, and the last score matters most.
    scores = ndtri(np.clip(points[:, ::-1], 1e-12, 1 - 1e-12))
    # Draw from a wider normal law, shifted toward the losses, and weigh back.
    probes = np.hstack([np.tile(fixed, (2 * free, 1)), np.vstack([2.5 * np.eye(free), -2.5 * np.eye(free)])])
    means = block.cumulants(probes)[0]
    slope = means[:free] - means[free:]
    direction = slope / max(float(np.linalg.norm(slope)), 1e-300)
    spread = 1 + 0.6 * direction**2
    drawn = 1.2 * direction + spread * scores
    ratio = np.exp(0.5 * (scores**2 - drawn**2).sum(axis=1))
    replicates = np.repeat(np.eye(_SOBOL_SETS), 2**power, axis=1) * ratio
    replicates /= replicates.sum(axis=1, keepdims=True)
    weights = np.vstack([replicates.mean(axis=0), replicates])
    return Rule(np.hstack([np.tile(fixed, (len(drawn), 1)), drawn]), weights, "random")
