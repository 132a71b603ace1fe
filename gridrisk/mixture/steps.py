"""Names that default in steps: the rows of a borrower share one latent variable, but not one barrier."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gridrisk.mixture.lgds import Blend, RandomLgds
from gridrisk.numerics import runs
from gridrisk.numerics.arrays import Floats, Ints

# Gains and losses that cancel to less than this have cancelled.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps of G names, name after name, in order of rising pd. Every name has at least one.

    When a step defaults, the name's later steps have defaulted too. That outcome is the step's *rung*.
    """

    #: Where each name's steps begin, and where the last name's end.
    starts: Ints
    #: Over the horizon.
    pd: Floats
    #: The share of its name's exposure that the LGD applies to. It is negative where the step is a gain.
    exposure: Floats
    lgd: Floats
    #: Above 0 for a beta LGD, and None without any. The beta LGDs of a name are at the same quantile.
    lgd_std: Floats | None = None
    #: Whether the sum of a rung's beta LGDs is tabulated. Otherwise one beta law stands for it.
    blended: NDArray[np.bool_] | None = None
    #: The weight of Frye and Jacobs's LGD, which rises with the default probability given the state.
    systematic_lgd: float = 0.0

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, names: Any) -> Self:
        steps, starts = self.of_names(names)
        keys = "pd", "exposure", "lgd", "lgd_std", "blended"
        taken = {key: each[steps] for key in keys if (each := getattr(self, key)) is not None}
        return replace(self, starts=starts, **taken)

    def of_names(self, names: Any) -> tuple[Ints, Ints]:
        """The steps of some names, and where each name's begin among those."""
        return runs.ranges(self.starts[:-1][names], self.starts[1:][names])

    @cached_property
    def owner(self) -> Ints:
        """Each step's name."""
        return runs.owners(self.starts)

    @property
    def is_fixed(self) -> bool:
        """Whether each rung has one loss, whatever the state."""
        return self.lgd_std is None and not self.systematic_lgd

    def onward(self, values: Floats) -> Floats:
        """For each rung, the sum over the steps that default in it, along the last axis."""
        return self._running(values, backward=True)

    def so_far(self, values: Floats) -> Floats:
        """For each step, the sum over the rungs in which it defaults, along the last axis."""
        return self._running(values, backward=False)

    def _running(self, values: Floats, backward: bool) -> Floats:
        if len(self) == len(self.pd):
            return values
        table = np.ascontiguousarray(values).reshape(-1, len(self.pd))
        return runs.running_sums(table, self.starts, backward).reshape(values.shape)

    def padded(self, values: Floats, names: Any = slice(None), spare: int = 1) -> Floats:
        """From n × S to n × names × M, with each name's rungs first and at least `spare` zeros after them."""
        steps, starts = self.of_names(names)
        lengths = np.diff(starts)
        table, owner = np.zeros((len(values), len(lengths), lengths.max() + spare)), runs.owners(starts)
        table[:, owner, np.arange(len(steps)) - starts[owner]] = values[:, steps]
        return table

    @cached_property
    def rung_losses(self) -> Floats:
        """Each rung's loss at the steps' `lgd`, as a share of its name's exposure."""
        losses = self.onward(self.exposure * self.lgd)
        return np.where((np.abs(losses) > _ROUNDING) | (self.exposure >= 0).all(), losses, 0.0)

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        """The least and the most that each name can lose, in any state."""
        losses = self.rung_losses
        if not self.is_fixed:
            highest = self.lgd + self.systematic_lgd * (1 - self.lgd)
            losses = self.onward(self.exposure * np.where(self.varies, 1.0, highest))
        low, high = (end.reduceat(losses, self.starts[:-1]) for end in (np.minimum, np.maximum))
        return np.minimum(low, 0.0), np.maximum(high, 0.0)

    @cached_property
    def varies(self) -> NDArray[np.bool_]:
        """Which steps have a beta LGD."""
        return np.zeros(len(self.pd), bool) if self.lgd_std is None else self.lgd_std > 0

    @cached_property
    def deviation_shares(self) -> tuple[Floats, Floats]:
        """The deviation of each step's loss, and one over their sum in each rung, or 0.

        A rung's steps share its excess over its mean loss in this proportion. That is exact where their beta
        laws are alike.
        """
        own = self.exposure * (0.0 if self.lgd_std is None else self.lgd_std)
        total = self.onward(own)
        return own, 1 / np.where(total > 0, total, np.inf)

    def moved_lgds(self, rungs: Ints, floor: Floats, mean: Floats) -> RandomLgds:
        """Some `rung_lgds` with other floors and means. Each beta law keeps the sum of its shapes."""
        usual = self.rung_lgds[rungs]
        # The shapes must stay above 0.
        mean = np.clip(mean, 1e-12, 1 - 1e-12)
        room = np.where(usual.span > 0, usual.mean * (1 - usual.mean), 1.0)
        return replace(
            usual, floor=floor, mean=mean, deviation=usual.deviation * np.sqrt(mean * (1 - mean) / room)
        )

    @cached_property
    def rung_lgds(self) -> RandomLgds:
        """The law of each rung's loss at the steps' `lgd`."""
        assert self.lgd_std is not None
        parts = self.lgd * ~self.varies, self.varies, self.lgd * self.varies, self.lgd_std
        floor, span, mean, deviation = self.onward(self.exposure * np.array(parts))
        unit = np.where(span > 0, span, 1.0)
        found = RandomLgds(floor, span, mean / unit, deviation / unit, np.full(len(span), -1), ())
        places: dict[Blend, int] = {}
        laws = np.column_stack([self.exposure, self.lgd, self.lgd_std])
        for rung in () if self.blended is None else np.flatnonzero(self.blended):
            own = laws[rung : self.starts[self.owner[rung] + 1]]
            own = own[own[:, 2] > 0]
            if (own[1:, 1:] != own[:1, 1:]).any():
                found.blend[rung] = places.setdefault(tuple(map(tuple, own.tolist())), len(places))
        return replace(found, blends=tuple(places))

    @cached_property
    def fingerprints(self) -> Floats:
        """Two rows in which names agree if they have the same steps, and else by a chance of 2⁻⁶⁴."""
        mixed = np.zeros(len(self.pd), np.uint64)
        for values in self.pd, self.exposure, self.lgd, self.lgd_std:
            if values is not None:
                mixed = mixed + (values + 0.0).view(np.uint64)
                # The finaliser of SplitMix64.
                for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
                    mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
        return np.array(np.divmod(np.add.reduceat(mixed, self.starts[:-1]), np.uint64(2**32)), float)
