"""The probability of default up to some time, given the factor in every period."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridrisk.models.multi_period.economy import FactorPaths
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.gaussian import normal_cdf

#: The numbers in one working table, which then stays in the cache.
_WORKING_SIZE = 2**16
_FEWEST_STATES = 16
#: Above this probit, 1 − Φ has lost digits that a short period's survival needs.
_FAR_PROBIT = 4.0
#: The hazard of a certain default. It is finite, so that no time at risk gives no default.
_CERTAIN = 1e30
#: A correlation of 1 is taken for this, which leaves the names no noise to speak of.
_HIGHEST_CORRELATION = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class Families:
    """What names have in common besides their pd and correlation: a link, and with migration a rating."""

    link: Ints
    #: With migration: each family's rating today, and its place in `barriers`.
    rating: Ints | None = None
    matrix: Ints | None = None
    #: Φ⁻¹ of the probability of moving from a rating to the second, the third, … or a worse one.
    barriers: Floats | None = None


@dataclass(frozen=True, eq=False)
class Kinds:
    """Kinds of loans that have the same probability of default on every path.

    Those that differ in their life alone lie on one survival curve, and share the product over periods.
    """

    paths: FactorPaths
    families: Families
    #: For each curve: its family, Φ⁻¹ of its one-year pd (0 with migration), and √(ρ/(1 − ρ)).
    family: Ints
    barrier: Floats
    slope: Floats
    #: For each kind: its curve, and its years at risk.
    curve: Ints
    life: Floats

    @classmethod
    def of_loans(
        cls, paths: FactorPaths, families: Families, family: Ints, barrier: Floats, rho: Floats, life: Floats
    ) -> tuple[Self, Ints]:
        """The distinct kinds, in an order that does not depend on that of the loans, and each loan's."""
        rho = np.minimum(rho, _HIGHEST_CORRELATION)
        first, curve = distinct(family, barrier, rho)
        loan, kind = distinct(curve, life)
        slope = np.sqrt(rho / (1 - rho))[first]
        return cls(paths, families, family[first], barrier[first], slope, curve[loan], life[loan]), kind

    def __len__(self) -> int:
        return len(self.curve)

    @property
    def link(self) -> Ints:
        """Each curve's."""
        return self.families.link[self.family]

    @property
    def jump(self) -> bool:
        """Whether some names have no noise, so that the path alone decides their fate."""
        return bool(self.slope.max() > 0.5 / math.sqrt(1 - _HIGHEST_CORRELATION))

    def take(self, kinds: Ints) -> Self:
        """Some of the kinds, with only the curves that they need."""
        used, curve = np.unique(self.curve[kinds], return_inverse=True)
        traits = {key: getattr(self, key)[used] for key in ("family", "barrier", "slope")}
        return replace(self, **traits, curve=curve, life=self.life[kinds])

    def chances(self, residuals: Floats, columns: Ints | None = None) -> Floats:
        """The probability of default on each path of ξ: from periods × n to n × kinds, or `columns`."""
        table = np.empty((residuals.shape[1], len(self)))
        for states, chances in self.batches(residuals):
            table[states] = chances.T
        return table if columns is None else table.take(columns, axis=1)

    def batches(self, residuals: Floats) -> Iterator[tuple[slice, Floats]]:
        """The same for a few states at a time, and transposed."""
        barriers = self.families.barriers
        width = max(len(self), len(self.slope) * (1 if barriers is None else barriers[0].size), 1)
        at_once = max(_WORKING_SIZE // width, _FEWEST_STATES)
        for start in range(0, residuals.shape[1], at_once):
            states = slice(start, start + at_once)
            yield states, self._walk(self.paths.factors(residuals[:, states]))

    def mean_chances(self) -> Floats:
        """Each kind's probability of default over all paths, by recursion on a grid of ξ."""
        grid, weights, moves = self.paths.chain(self.slope.max(initial=0.0))
        factors = self.paths.factors(np.broadcast_to(grid, (len(self.paths.ends), len(grid))))
        at_once = max(32 * _WORKING_SIZE // len(grid), 1)
        parts = np.split(np.arange(len(self)), np.arange(at_once, len(self), at_once))
        return np.concatenate([self.take(part)._walk(factors, moves) @ weights for part in parts])

    @cached_property
    def _endings(self) -> list[tuple[Ints, Ints, Floats]]:
        """For each period, the kinds whose life ends in it: their places, curves and years in it."""
        period = np.searchsorted(self.paths.ends[:-1], self.life)
        ending = (np.flatnonzero(period == at) for at in range(period.max(initial=-1) + 1))
        starts = self.paths.starts
        return [(each, self.curve[each], self.life[each] - starts[at]) for at, each in enumerate(ending)]

    def _walk(self, factors: Floats, moves: Floats | None = None) -> Floats:
        """Kinds × n. With `moves`, the n columns are the states of a Markov chain rather than paths."""
        kind = _Migrating if self.families.barriers is not None else _Staying
        names = kind(self, factors.shape[2])
        chances = np.empty((len(self), factors.shape[2]))
        for period, (kinds, curves, years) in enumerate(self._endings):
            if period:
                names.pass_period(self.paths.ends[period - 1] - self.paths.starts[period - 1])
                if moves is not None:
                    names.mix(moves)
            names.meet(factors[period])
            if len(kinds):
                chances[kinds] = names.defaulted_after(curves, years[:, None])
        return chances


class _Staying:
    """Names that keep their pd, on each curve and path."""

    def __init__(self, kinds: Kinds, states: int) -> None:
        self.link, self.slope = kinds.link, kinds.slope[:, None]
        self.offset = kinds.barrier[:, None] * np.hypot(1, self.slope)
        #: The logarithm of the probability of survival so far.
        self.logarithm = np.zeros((len(self.link), states))

    def meet(self, factors: Floats) -> None:
        self.hazard = _hazard(
            self.offset + self.slope * (factors if len(factors) == 1 else factors[self.link])
        )

    def defaulted_after(self, curves: Ints, years: Floats) -> Floats:
        return -np.expm1(self.logarithm[curves] - years * self.hazard[curves])

    def pass_period(self, years: float) -> None:
        self.logarithm -= years * self.hazard

    def mix(self, moves: Floats) -> None:
        with np.errstate(divide="ignore"):
            self.logarithm = np.log1p((np.expm1(self.logarithm) @ moves).clip(-1.0))


class _Migrating:
    """Names whose rating moves once a year, by a matrix that the year's factor shifts.

    After Belkin, Suchower and Forest, "A one-parameter representation of credit risk and transition
    matrices". Within a part of a year a name keeps its rating.
    """

    def __init__(self, kinds: Kinds, states: int) -> None:
        families, family = kinds.families, kinds.family
        assert families.barriers is not None and families.matrix is not None and families.rating is not None
        # Curves that differ in their first rating alone share their matrices.
        first, self.shared = distinct(kinds.link, families.matrix[family], kinds.slope)
        self.link, self.slope = kinds.link[first], kinds.slope[first, None, None, None]
        self.offset = families.barriers[families.matrix[family[first]], :, :, None] * np.hypot(1, self.slope)
        #: Curves × ratings × n. The last rating is default.
        self.shares = np.zeros((len(family), self.offset.shape[1] + 1, states))
        self.shares[np.arange(len(family)), families.rating[family]] = 1.0

    def meet(self, factors: Floats) -> None:
        self.probits = self.offset + self.slope * factors[self.link, None, None]

    def defaulted_after(self, curves: Ints, years: Floats) -> Floats:
        hazard, shares = _hazard(self.probits[:, :, -1])[self.shared[curves]], self.shares[curves]
        defaulting = np.einsum("krn,krn->kn", shares[:, :-1], -np.expm1(-years[:, None] * hazard))
        return np.minimum(shares[:, -1] + defaulting, 1.0)

    def pass_period(self, years: float) -> None:
        alive = self.shares[:, :-1]
        at_most = np.einsum("crn,crsn->csn", alive, normal_cdf(self.probits)[self.shared])
        moved = -np.diff(at_most, axis=1, prepend=alive.sum(axis=1, keepdims=True), append=0.0)
        moved[:, -1] += self.shares[:, -1]
        self.shares = moved.clip(0.0)

    def mix(self, moves: Floats) -> None:
        self.shares = self.shares @ moves


def _hazard(probits: Floats) -> Floats:
    """−ln(1 − Φ), the constant rate that gives a probability of default of Φ in a year."""
    if probits.max() < _FAR_PROBIT:
        return -np.log1p(-normal_cdf(probits))
    tail = normal_cdf(-np.abs(probits))
    with np.errstate(divide="ignore"):
        return np.minimum(-np.where(probits < 0, np.log1p(-tail), np.log(tail)), _CERTAIN)


def distinct(*keys: np.ndarray) -> tuple[Ints, Ints]:
    """An entry for each distinct combination of the keys, sorted by them, and each entry's combination."""
    order = np.lexsort(keys[::-1])
    starts = np.zeros(len(order), bool)
    starts[:1] = True
    for key in keys:
        ordered = key[order]
        starts[1:] |= ordered[1:] != ordered[:-1]
    index = np.empty(len(order), int)
    index[order] = np.cumsum(starts) - 1
    return order[starts], index
