"""The measures of a mixture of cells: risk with uncertain parameters, or over weighted scenarios."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from gridrisk.errors import InputError
from gridrisk.query.display import abridged
from gridrisk.query.interpolation import Blend
from gridrisk.query.reading import Reading, in_currency, join_texts
from gridrisk.query.selection import Pick, axis_named
from gridrisk.risk.outputs import EXPOSURE, MEASURES, OutputSpec
from gridrisk.store.format.description import DONE, Description
from gridrisk.store.format.labels import Labels, as_number, label
from gridrisk.store.snapshot import Snapshot
from gridrisk.text import counted

if TYPE_CHECKING:
    from gridrisk.query.curves import StoredCurve
    from gridrisk.risk.mixing import MixedCurves

#: A number for each selected value of an axis, in order or by value; or either as text with commas.
Weights = str | Sequence[float] | Mapping[Any, float]

_MOMENTS = ("expected_loss", "unexpected_loss", "skewness", "excess_kurtosis")
#: Cells that are read where they are unreliable may hold this share of the tail without a warning.
_HARMLESS_SHARE = 0.05
_MOST_TEXTS = 3


def mixing_weights(
    description: Description, picks: Mapping[str, Pick], mix: str | Sequence[str], weights: Weights | None
) -> dict[str, np.ndarray]:
    """The probability of each picked value along each axis that is mixed. `weights` are the first axis's."""
    names = [name.strip() for name in mix.split(",")] if isinstance(mix, str) else list(mix)
    found: dict[str, np.ndarray] = {}
    for name in names or [""]:
        axis = axis_named(description, name, "mixture").name
        if axis in found:
            raise InputError(f"{axis} is mixed twice. Name it once.")
        if picks[axis].stencil:
            raise InputError(f"A mixture is made of stored cells, so {axis} cannot be interpolated.")
        own = np.ones(len(picks[axis])) if found or weights is None else _weights(axis, picks[axis], weights)
        found[axis] = own / own.sum()
    return found


def _weights(axis: str, pick: Pick, weights: Weights) -> np.ndarray:
    values = pick.values.tolist()
    given: Any = weights
    if isinstance(weights, str):
        given = [each.strip() for each in weights.strip().removeprefix("[").removesuffix("]").split(",")]
        pairs = [each.rpartition("=")[::2] for each in given] if "=" in weights else None
    else:
        pairs = list(weights.items()) if hasattr(weights, "items") else None
    if pairs is not None:
        labels, given = Labels(axis, values), [None] * len(values)
        for value, weight in pairs:
            if (at := labels.find(value)) is None:
                raise InputError(f"weights: {labels.absent(value)}")
            if given[at] is not None:
                raise InputError(f"weights: {axis}={label(value)} is given twice. Remove one.")
            given[at] = weight
        if None in given:
            lacking = label(values[given.index(None)])
            raise InputError(f"weights: {axis}={lacking} has none. Give it one, or 0 to leave it out.")
    given = np.ravel(np.asarray(given, dtype=object)).tolist()
    if len(given) != len(values):
        raise InputError(
            f"weights: {counted(len(given), 'number')} for the {counted(len(values), 'value')} of {axis} "
            f"({abridged(values)}). Give one for each, in that order."
        )
    numbers = [as_number(each.removesuffix("%") if isinstance(each, str) else each) for each in given]
    for value, each, number in zip(values, given, numbers, strict=True):
        if number is None or not 0 <= number < 1e300:
            raise InputError(f"weights: {each!r} for {axis}={label(value)} is no number from 0 up.")
    if not any(numbers):
        raise InputError(f"weights: all are 0. Give at least one value of {axis} a weight above 0.")
    return np.array(numbers) / [100 if str(each).endswith("%") else 1 for each in given]


class MixedReading(Reading):
    """A reading without the mixed axes. Each of its places rests on all the picked cells along those."""

    def __init__(
        self, snapshot: Snapshot, picks: Mapping[str, Pick], currency: bool, weights: Mapping[str, np.ndarray]
    ) -> None:
        # A cell without weight need not be done.
        self._mixed = {axis: picks[axis].positions[0, own > 0] for axis, own in weights.items()}
        self._weights = np.ravel(reduce(np.multiply.outer, [own[own > 0] for own in weights.values()]))
        super().__init__(snapshot, {dim: pick for dim, pick in picks.items() if dim not in weights}, currency)

    @property
    def needs_curves(self) -> bool:
        return "level" in self.picks or super().needs_curves

    @property
    def cell_count(self) -> int:
        return super().cell_count * len(self._weights)

    @cached_property
    def cells(self) -> np.ndarray:
        """The cells of one mixture follow one another."""
        description = self._snapshot.description
        strides = {
            axis.name: math.prod(description.shape[at + 1 :]) for at, axis in enumerate(description.axes)
        }
        along = dict(zip(self._axes, self._needed, strict=True)) | self._mixed
        return np.ravel(reduce(np.add.outer, [strides[name] * each for name, each in along.items()]))

    def texts(self, name: str, spec: OutputSpec) -> np.ndarray:
        raise _unmixable(name)

    def mixtures(self) -> Iterator[tuple[tuple[int, ...], list["StoredCurve"], "MixedCurves"]]:
        """Each mixture whose cells all have a curve, with its place in an array of mixture [× part]."""
        from gridrisk.query.curves import stored_curves
        from gridrisk.risk.mixing import MixedCurves

        scales = self._grouped(self._scales())
        for row, cells in enumerate(self._grouped(self.cells)):
            if (self._snapshot.status[cells] != DONE).any():
                continue
            found = dict(stored_curves(self._snapshot, cells, self._parts))
            for part in np.ndindex(*map(len, self._parts)):
                stored = [found[at, *part] for at in range(len(cells)) if (at, *part) in found]
                if len(stored) < len(cells):
                    continue
                if self._currency:
                    stored = list(map(_in_currency, stored, scales[row][:, *part].tolist()))
                yield (row, *part), stored, MixedCurves([each.curve for each in stored], self._weights)

    def _scales(self) -> np.ndarray:
        """What turns each cell's losses into those that are mixed: cell [× part]."""
        ones = self._stored("expected_loss", self._layout.specs["expected_loss"]) * 0 + 1
        if not self._currency:
            return ones
        self._layout.exposure_dims(self._layout.lead)
        exposure = self._stored(EXPOSURE, self._layout.specs[EXPOSURE])
        return in_currency(ones, exposure.reshape(exposure.shape + (1,) * (ones.ndim - exposure.ndim)))

    def _cell_numbers(self, name: str, spec: OutputSpec) -> Blend:
        if name in _MOMENTS:
            return self._moment(name)
        if name not in MEASURES:
            raise _unmixable(name)
        if "level" in spec.dims:
            return self._at_levels(name)
        # Probabilities, and expectations such as a tranche's loss, are linear in the distribution.
        found = super()._cell_numbers(name, spec)
        if name in self._curve_warnings:
            shares = self._grouped(found.value) * self._aligned(found.value.ndim)
            texts = self._grouped(self._curve_warnings[name])
            is_warned = (shares * (texts != "")).sum(axis=1) >= _HARMLESS_SHARE * shares.sum(axis=1)
            self._curve_warnings[name] = np.where(is_warned[:, None], texts, "").reshape(found.value.shape)
        return Blend(self._mean(found.value), self._mean(found.own))

    def _moment(self, name: str) -> Blend:
        """From the cells' central moments. Cells share their draws, so their errors add up."""
        read = [Reading._cell_numbers(self, each, self._layout.specs[each]) for each in _MOMENTS]
        values = [each.value for each in read]
        found = self._moments(*values)[at := _MOMENTS.index(name)]
        error = np.zeros(found.shape)
        for moved, each in enumerate(read[: at + 1]):
            change = each.own
            if moved == 0 and at:
                # Means that all move alike would leave the spread as it is.
                change = change * np.sign(
                    each.value - self._mean(each.value).repeat(len(self._weights), axis=0)
                )
            shifted = [value + change if rank == moved else value for rank, value in enumerate(values)]
            error = error + abs(self._moments(*shifted)[at] - found)
        return Blend(found, error)

    def _moments(
        self, mean: np.ndarray, spread: np.ndarray, skew: np.ndarray, excess: np.ndarray
    ) -> list[np.ndarray]:
        whole = self._mean(mean)
        gap, second = mean - whole.repeat(len(self._weights), axis=0), spread**2
        third, fourth = (
            np.where(spread == 0, 0, each) for each in (skew * spread**3, (excess + 3) * second**2)
        )
        variance = self._mean(second + gap**2)
        scale = np.where(variance > 1e-28 * whole**2, variance, np.nan)
        return [
            whole,
            np.sqrt(variance),
            self._mean(third + 3 * gap * second + gap**3) / scale**1.5,
            self._mean(fourth + 4 * gap * third + 6 * gap**2 * second + gap**4) / scale**2 - 3,
        ]

    def _at_levels(self, name: str) -> Blend:
        quantiles, quantile_errors, shortfalls, errors, warnings = self._tails
        self._curve_warnings[name] = warnings.repeat(len(self._weights), axis=0)
        if name == "expected_shortfall":
            return Blend(shortfalls, errors)
        if name == "economic_capital":
            quantiles = quantiles - self._moment("expected_loss").value[..., None]
        spec = self._layout.specs[name]
        steps = self._grouped(self._cell_steps(spec)).max(axis=1) if self._stencils else 0.0
        return Blend(quantiles, quantile_errors, steps)

    @cached_property
    def _tails(self) -> tuple[np.ndarray, ...]:
        """VaR, shortfall, each with its error, and the warnings: mixture [× part] × level."""
        levels = self.picks["level"].values.tolist()
        shape = (math.prod(self.grid), *map(len, self._parts), len(levels))
        numbers, warnings = np.full((*shape, 4), np.nan), np.full(shape, "", dtype=object)
        for place, stored, mixed in self.mixtures():
            for at, level in enumerate(levels):
                *numbers[*place, at], warnings[*place, at] = _tail(stored, mixed, level)
        return *np.moveaxis(numbers, -1, 0), warnings

    def _joined(self, rows: np.ndarray, dims: tuple[str, ...], join: Callable[..., np.ndarray]) -> np.ndarray:
        grouped = np.moveaxis(self._grouped(rows), 1, 0)
        if join is join_texts:
            found = np.empty(grouped.shape[1:], dtype=object)
            for place in np.ndindex(found.shape):
                found[place] = _some_texts(grouped[:, *place].tolist())
            return super()._joined(found, dims, join)
        return super()._joined(reduce(join, grouped), dims, join)

    def _grouped(self, rows: np.ndarray) -> np.ndarray:
        """From a row for each cell to mixture × cell."""
        return rows.reshape(-1, len(self._weights), *rows.shape[1:])

    def _aligned(self, rank: int) -> np.ndarray:
        return self._weights.reshape(-1, *[1] * (rank - 1))

    def _mean(self, rows: Any) -> np.ndarray:
        return (self._grouped(rows) * self._aligned(rows.ndim)).sum(axis=1)


def _in_currency(stored: "StoredCurve", exposure: float) -> "StoredCurve":
    curve = replace(stored.curve, loss=stored.curve.loss * exposure, step=stored.curve.step * exposure)
    amounts = ("quantiles", "quantile_errors", "shortfalls", "errors")
    scaled: dict[str, Any] = {name: [each * exposure for each in getattr(stored, name)] for name in amounts}
    return replace(stored, curve=curve, **scaled)


def _tail(
    stored: list["StoredCurve"], mixed: "MixedCurves", level: float
) -> tuple[float, float, float, float, str]:
    """VaR and its error, shortfall and its error, and any warning. Only simulated cells bring errors."""
    from gridrisk.risk.distribution import JUMPING

    quantile, tail, weights = mixed.quantile(level), 1 - level, mixed.weights
    # The tail probability at which each cell is read. At an atom, any within its jump will do.
    reached = mixed.each_exceeds(quantile - max(1e-6 * abs(quantile), 1e-12))
    chances = np.clip(tail, mixed.each_exceeds(quantile), reached).clip(1e-12, 1 - 1e-12)
    pairs = list(zip(stored, chances.tolist(), strict=True))
    texts = [each.warning("expected_shortfall", 1 - chance, quantile) for each, chance in pairs]
    doubtful = weights * chances * [bool(text) for text in texts]
    warning = texts[int(np.argmax(doubtful))] if doubtful.sum() > _HARMLESS_SHARE * tail else ""
    quantile_error = shortfall_error = math.nan
    if any(each.is_simulated for each in stored):
        # Cells share their draws, so their errors add up.
        height_error, area_error = weights @ np.array([each.tail_errors(chance) for each, chance in pairs])
        ends = (min(max(level + side * height_error, 1e-12), 1 - 1e-12) for side in (-2, 2))
        quantile_error = max(abs(mixed.quantile(end) - quantile) for end in ends) / 2
        shortfall_error = area_error / tail
    further = quantile + max(0.01 * abs(quantile), 1e-12, *(2 * each.step for each in mixed.curves))
    if weights @ mixed.each_exceeds(further) > tail * (1 - 1e-4):
        warning = f"{JUMPING} {warning}".rstrip()
    return quantile, quantile_error, mixed.shortfall(level, quantile), shortfall_error, warning


def _some_texts(texts: list[str]) -> str:
    """The warnings or failures of many cells, which may all differ."""
    distinct = [text for text in dict.fromkeys(texts) if text]
    more = len(distinct) - _MOST_TEXTS
    return " ".join(distinct[:_MOST_TEXTS]) + (
        f" The mixed cells have {more:,} more such texts." * (more > 0)
    )


def _unmixable(name: str) -> InputError:
    return InputError(
        f"A mixture has the measures of a loss distribution, and {name} is none. For an average, use --mean."
    )
