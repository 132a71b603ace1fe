"""What a user selects, as positions in a store. Text from a shell or a URL is read here too."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridrisk.errors import InputError, suggest
from gridrisk.parameters import ParameterError
from gridrisk.query.display import abridged
from gridrisk.query.interpolation import Stencil, neighbours
from gridrisk.risk.outputs import ASKED, MEASURES, SLICE, OutputSpec
from gridrisk.risk.request import MOST_VALUES, check_level, check_threshold, check_tranche, tranche_label
from gridrisk.store.format.description import SAMPLE, Axis, Description
from gridrisk.store.format.labels import Labels, as_number, label

#: The position of a level, threshold or tranche that is not stored, and is read off the distribution.
UNSTORED = -1
_MOST_RANGES = 16
_TWICE = "{0} is selected twice. List its values once, as in {0}=1,2."


@dataclass(frozen=True)
class Pick:
    """Values along a dimension. Each stands at a stored position, or a `stencil` finds it from four."""

    values: np.ndarray
    #: 1 × n, or 4 × n.
    positions: np.ndarray
    stencil: Stencil | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def off_grid(self) -> np.ndarray:
        """Which of the values rest on several cells."""
        return self.stencil.counts > 1 if self.stencil else np.zeros(len(self), dtype=bool)


def available(description: Description) -> dict[str, OutputSpec]:
    """All that can be queried: the stored outputs, and the measures that the stored distribution gives."""
    specs = dict(description.layout.specs)
    lead = description.layout.lead
    for name, spec in MEASURES.items():
        if spec.dims and name not in specs:
            specs[name] = replace(spec, dims=lead + spec.dims)
    return specs


def solved_output(description: Description) -> str | None:
    """The output that holds the value of a key given as `solve(low,high)`, if there is one."""
    specs = description.layout.specs
    names = [name for name in specs if name.endswith("_solved") and "target_outcome" in specs]
    return names[-1] if names else None


def specs_of(description: Description, measures: str | Iterable[str]) -> dict[str, OutputSpec]:
    """The outputs named by a list, or by text with commas."""
    known = available(description)
    names = [name.strip() for name in measures.split(",")] if isinstance(measures, str) else list(measures)
    for name in names or [""]:
        if name in ("distribution", "density", "joint_density") and name not in known:
            raise InputError(f"A {name} is an answer of its own. Ask for it alone, in a query or a plot.")
        if name not in known:
            choices = [each for each in known if str(name).endswith("_error") or not each.endswith("_error")]
            raise InputError(f"This store has no output {name!r}. {suggest(name, choices)}")
    return {name: known[name] for name in names}


def dimensions_of(description: Description, specs: Iterable[OutputSpec]) -> list[str]:
    """The axes, and then the dimensions of these outputs."""
    inner = dict.fromkeys(dim for spec in specs for dim in spec.dims)
    split = description.layout.split
    return [axis.name for axis in description.axes] + sorted(inner, key=lambda dim: dim != split)


def named(description: Description, dims: list[str], where: Mapping[str, Any]) -> dict[str, Any]:
    """A selection by dimension. A config key stands for its axis, or must match its fixed value.

    A coordinate selects the places along its axis at which it has the values given.
    """
    found: dict[str, Any] = {}
    for key, value in where.items():
        name = _dimension(description, key)
        if name in found:
            raise InputError(_TWICE.format(name))
        if name in dims or name in description.coordinates:
            found[name] = value
        elif name in description.labels or name in ASKED:
            other = ", or ask for <measure>_contribution" * (name == SLICE)
            raise InputError(f"What you ask for has no {name}. Leave {key}={label(value)} out{other}.")
        elif not _is_fixed_at(description, name, value):
            hint = suggest(key, [*dims, *description.coordinates]) if dims else "It holds a single cell."
            raise InputError(f"This store has no axis {key!r}. {hint}")
    for axis in description.axes:
        if asked := {each.name: found.pop(each.name) for each in axis.coordinates if each.name in found}:
            found[axis.name] = _by_coordinates(axis, asked | {k: found[k] for k in [axis.name] if k in found})
    return found


def _by_coordinates(axis: Axis, asked: Mapping[str, Any]) -> list[Any]:
    """The values of an axis at which it and its coordinates are as asked, in the order of the first asked."""
    own = {axis.name: axis.labels} | {each.name: each.labels for each in axis.coordinates}
    kept: list[int] | None = None
    for name, value in asked.items():
        places: dict[Any, list[int]] = {}
        for at, each in enumerate(own[name].values):
            places.setdefault(each, []).append(at)
        distinct = Labels(name, places)
        groups = list(places.values())
        found = [
            at
            for group in _pick(distinct, _items(distinct, value), None).positions[0]
            for at in groups[group]
        ]
        kept = found if kept is None else list(filter(set(found).__contains__, kept))
    if not kept:
        together = " and ".join(f"{name}={label(value)}" for name, value in asked.items())
        raise InputError(f"No cell has {together}, as they move together. Select by one of them.")
    return [axis.values[at] for at in kept]


def select(
    description: Description, dims: list[str], where: Mapping[str, Any], interpolate: bool | None = False
) -> dict[str, Pick]:
    """What is picked along each of `dims`: everything, where the selection is silent.

    `interpolate` is None where that is not on offer, so that no error suggests it.
    """
    where = named(description, dims, where)
    axes = {axis.name for axis in description.axes}
    picks = {}
    for dim in dims:
        labels = description.labels.get(dim) or Labels(dim, ())
        if dim in where and dim in ASKED:
            picks[dim] = _pick_asked(labels, _items(labels, where[dim]))
        elif dim in where:
            picks[dim] = _pick(labels, _items(labels, where[dim]), interpolate if dim in axes else None)
            if picks[dim].stencil:
                require_line(description, dim, "interpolation")
        elif labels:
            picks[dim] = Pick(labels.array, np.arange(len(labels))[None])
        else:
            example = "0.03-0.06" if dim == "tranche" else "0.05"
            raise InputError(f"The sweep had no {dim}s, so name one, as in {dim}={example}.")
    return picks


def axis_named(description: Description, name: str, purpose: str) -> Labels:
    """The axis that a slope, a frontier or the like runs along. A coordinate does not name it."""
    axes = {axis.name: axis.labels for axis in description.axes}
    if (dim := _dimension(description, name)) in description.coordinates:
        own = description.coordinates[dim][0].name
        raise InputError(f"A {purpose} runs along an axis, and {dim} only moves with one. Name {own}.")
    if (found := axes.get(dim)) is None:
        hint = suggest(name, axes) if axes else "This store holds a single cell."
        raise InputError(f"A {purpose} runs along an axis, and {name!r} is none. {hint}")
    return found


def require_line(description: Description, name: str, purpose: str) -> None:
    """Refuse to read between the cells of an axis whose coordinates do not move steadily with it."""
    axis = next(axis for axis in description.axes if axis.name == name)
    if axis.key == SAMPLE:
        raise InputError(
            f"The samples are scattered points, so there is no {purpose} along them. "
            "Sweep that key as an axis, or see `gridrisk sensitivity`."
        )
    for each in axis.coordinates:
        steps = np.diff(each.labels.numbers[axis.labels.rising])
        if len(set(each.values)) > 1 and not ((steps >= 0).all() or (steps <= 0).all()):
            raise InputError(
                f"{each.name} does not rise or fall steadily with {name}, so there is no {purpose} along it."
            )


def differentiated(labels: Labels, pick: Pick) -> Pick:
    """The pick that gives slopes: of the parabola through a value and its neighbours, or of a line."""
    if np.isfinite(labels.numbers).sum() < 2:
        raise InputError(
            f"A slope needs at least two finite numbers on its axis, and {labels.name} has fewer."
        )
    return _with_stencil(labels, pick.values, pick.positions[0], pick.off_grid, is_slope=True)


def _with_stencil(
    labels: Labels, values: np.ndarray, lower: np.ndarray, between: np.ndarray, is_slope: bool = False
) -> Pick:
    """`lower` is the position of each value, or of the number below one that lies `between` two."""
    order = labels.rising[np.isfinite(labels.numbers[labels.rising])]
    axis, own = labels.numbers[order], labels.numbers[lower]
    rank = np.searchsorted(axis, own).clip(max=len(axis) - 1)
    # At inf or at a word there is no slope.
    used = np.isfinite(own) if is_slope else between
    is_inside = is_slope & used & ~between & (rank > 0) & (rank < len(axis) - 1)
    ranks, nodes = neighbours(np.minimum(rank - is_inside, len(axis) - 2), axis)
    # A line has one slope throughout, whose error is largest at its ends, so it is judged at a cell.
    places = own if is_slope else np.where(used, values, np.nan).astype(float)
    stencil = Stencil(axis, np.where(used, nodes, np.nan), places, 1 + used + is_inside, is_slope)
    return Pick(values, np.where(used, order[ranks], lower), stencil)


def parse_where(texts: Iterable[str]) -> dict[str, str]:
    """A selection from words such as `correlation=0.3`."""
    found: dict[str, str] = {}
    for text in texts:
        name, is_pair, value = text.partition("=")
        if not is_pair or not name:
            raise InputError(f"{text!r} selects nothing. Write name=value, as in correlation=0.3.")
        if name in found:
            raise InputError(_TWICE.format(name))
        found[name] = value
    return found


def parse_arguments(words: Sequence[str]) -> tuple[str, dict[str, str]]:
    """The measures, with commas between them, and the selection among the words of a command."""
    return ",".join(word for word in words if "=" not in word), parse_where(w for w in words if "=" in w)


def tranche_ends(value: Any) -> tuple[float, float]:
    """The attachment and detachment of "0.03-0.06", or of a pair."""
    if isinstance(value, str):
        ends = [as_number(end) for end in value.split("-")]
        if len(ends) != 2 or None in ends:
            raise InputError(
                f"tranche={value} is not a tranche. Write its two ends, as in tranche=0.03-0.06."
            )
        value = ends
    return check_tranche(value)


def _dimension(description: Description, key: str) -> str:
    if key in description.labels or key in description.coordinates:
        return key
    names = {each.key: each.name for axis in description.axes for each in axis.moved}
    aliases = {f"{name}s": name for name in ASKED} | names
    endings = [name for each, name in names.items() if each.endswith(f".{key}")]
    return aliases.get(key, endings[0] if len(endings) == 1 else str(key))


def _is_fixed_at(description: Description, name: str, value: Any) -> bool:
    keys = [key for key in description.settings if f".{key}".endswith(f".{name}")]
    if not keys:
        return False
    # `correlation` is model.correlation sooner than model.stress.correlation.
    key = min(keys, key=lambda key: key.count("."))
    for axis in description.axes:
        if any(other.partition(" ")[0] == key for meaning in axis.meanings.values() for other in meaning):
            raise InputError(f"{key} is not an axis of this store: it goes with {axis.name}. Select that.")
    setting = description.settings[key]
    if Labels(key, [setting]).find(value) is None:
        raise InputError(f"{key} is not an axis of this store: it is fixed at {label(setting)}.")
    return True


def _items(labels: Labels, asked: Any) -> list[Any]:
    """The single values and ranges that were asked for."""
    if isinstance(asked, str):
        if labels.exactly(asked) is not None:
            return [asked]
        parts = [part.strip() for part in asked.strip().removeprefix("[").removesuffix("]").split(",")]
        items = [part if labels.exactly(part) is not None else _range(part) or _ratio(part) for part in parts]
    else:
        # A NumPy or xarray value becomes a plain number or list.
        asked = np.asarray(asked).tolist() if hasattr(asked, "ndim") else asked
        items = list(asked) if isinstance(asked, Iterable) and not isinstance(asked, str) else [asked]
    if sum(isinstance(item, slice) for item in items) > _MOST_RANGES:
        raise InputError(f"{labels.name}: the limit is {_MOST_RANGES} ranges. Join some.")
    if labels.name == "tranche" and len(items) == 2 and None not in map(as_number, items):
        return [items]
    if not items:
        raise InputError(f"{labels.name}: no value is selected. Give at least one, or leave it out.")
    return items


def _ratio(text: str) -> float | str:
    """The number that a job makes of a text such as 12/252, or else the text."""
    top, _, bottom = map(as_number, text.partition("/"))
    return top / bottom if top is not None and bottom else text


def _range(text: str) -> slice | None:
    ends = text.split(":")
    if len(ends) == 2 and all(not end.strip() or as_number(end) is not None for end in ends):
        return slice(*map(as_number, ends))
    return None


def _within(labels: Labels, span: slice) -> list[int]:
    ends = (-math.inf if span.start is None else span.start, math.inf if span.stop is None else span.stop)
    low, high = map(as_number, ends)
    if low is None or high is None or span.step is not None:
        raise InputError(f"{labels.name}: a range has two numbers and no step, as in slice(0.1, 0.5).")
    found = labels.between(low, high)
    if not len(found):
        raise InputError(
            f"{labels.name} has no stored value from {label(low)} to {label(high)}. "
            f"It has: {abridged(labels.values) or 'none'}."
        )
    return found.tolist()


def _pick(labels: Labels, items: list[Any], interpolate: bool | None) -> Pick:
    # By position, or by the value itself for one between two.
    rows: dict[Any, tuple[Any, int, bool]] = {}
    for item in items:
        positions = _within(labels, item) if isinstance(item, slice) else labels.matching(item)
        for at in positions:
            if at is None:
                row = _between(labels, item, interpolate)
                rows[row[:1]] = row
            else:
                rows[at] = (labels.values[at], at, False)
    values, lower, between = zip(*rows.values(), strict=True)
    if not any(between):
        return Pick(labels.array[list(lower)], np.array([lower]))
    shown = np.array(values, dtype=object if labels.dtype == "string" else float)
    return _with_stencil(labels, shown, np.array(lower), np.array(between))


def _between(labels: Labels, item: Any, interpolate: bool | None) -> tuple[float, int, bool]:
    number, absent = as_number(item), labels.absent(item)
    if number is None:
        raise absent
    below, above = labels.around(number)
    if below is None or above is None:
        raise InputError(f"{absent} Nothing is extrapolated.") if interpolate else absent
    if not math.isfinite(labels.numbers[above] - labels.numbers[below]):
        raise InputError(f"{absent} Nothing can be interpolated towards inf.") if interpolate else absent
    if not interpolate:
        offer = "" if interpolate is None else " Choose one, or ask to interpolate (--interpolate)."
        raise InputError(f"{absent}{offer}")
    return number, below, True


def _pick_asked(labels: Labels, items: list[Any]) -> Pick:
    if len(items) > MOST_VALUES:
        raise InputError(f"{labels.name}: {len(items)} values are too many; the limit is {MOST_VALUES}.")
    found: dict[Any, int] = {}
    for item in items:
        if isinstance(item, slice):
            if labels.name == "tranche":
                raise InputError("A tranche is not a range. Write its two ends, as in tranche=0.03-0.06.")
            found |= {labels.values[at]: at for at in _within(labels, item)}
            continue
        try:
            value = _CHECKS[labels.name](item)
        except ParameterError as error:
            raise InputError(f"{labels.name}: {error.detail}") from None
        # Only the very value will do: at an atom, the next number has another answer.
        at = labels.exactly(value)
        found[value] = UNSTORED if at is None else at
    values = np.array(list(found), dtype=object if labels.name == "tranche" else float)
    return Pick(values, np.array([list(found.values())]))


_CHECKS: dict[str, Any] = {
    "level": check_level,
    "threshold": check_threshold,
    "tranche": lambda value: tranche_label(*tranche_ends(value)),
}
