"""Whether a sweep may continue a store, and where the stored cells lie in its grid."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from gridrisk.risk.outputs import ASKED
from gridrisk.store.format.batch import cell_fields
from gridrisk.store.format.description import HASH_SUFFIX, Axis, Description, hash_key
from gridrisk.store.format.labels import label
from gridrisk.store.format.schema import plain

_ABSENT = object()
_SLICED_BY = "analyses.contributions.by"


def conflicts(old: Description, new: Description) -> list[str]:
    """Each reason why the cells stored under `old` would be stale or lost under `new`."""
    new = _without_gains(old, new)
    old_axes, new_axes = ({axis.key: axis for axis in each.axes} for each in (old, new))
    before, after = dict(old.settings), dict(new.settings)
    implied = _implied_settings(old, new)
    found = []
    for key, axis in new_axes.items():
        if key in old_axes:
            continue
        value = before.pop(key, implied.get(key, _ABSENT))
        if value is _ABSENT:
            found.append(f"{key} was not an axis, and now is")
        elif (position := _former_position(old, axis, value)) is None:
            found.append(f"{key} was {_shown(value)}, which is not among its new values")
        else:
            # A single value has become an axis, and what it stood for has moved there with it.
            after |= {name: each for name, each in axis.meaning(axis.values[position]).items() if name != key}
            after |= {each.key: each.values[position] for each in axis.coordinates}
    for key, axis in old_axes.items():
        if key in new_axes:
            found += _lost_values(axis, new_axes[key])
            found += _changed_meanings(axis, new_axes[key], implied)
        else:
            found.append(
                f"{key} was an axis ({_listed(axis.values)}), and is now {_shown(after.pop(key, _ABSENT))}"
            )
    found += _differences(before, after, implied)
    return found or list(_layout_conflicts(old, new))


def gains_analyses(old: Description, new: Description) -> bool:
    """Whether the stored cells lack outputs of an analysis that `new` adds or widens."""
    stored = {axis.key: axis.values for axis in old.axes}
    names = {_analysis(key) for key in new.settings}
    for axis in new.axes:
        # What only a new scenario brings is no gain to the stored cells.
        names |= {
            _analysis(key) for value in stored.get(axis.key, axis.values) for key in axis.meaning(value)
        }
    return bool(names - _analyses(old) - {None}) or set() < _columns(old) < _columns(new)


def changed_settings(old: Description, new: Description) -> list[str]:
    """What differs between two sweeps, apart from the values on their axes."""
    keys = {axis.key for each in (old, new) for axis in each.axes}
    before, after = ({k: v for k, v in each.settings.items() if k not in keys} for each in (old, new))
    found = list(_differences(before, after, {}))
    for axis in old.axes:
        for other in new.axes:
            if axis.key == other.key:
                found += _changed_meanings(axis, other, {})
    return found


def same_arrays(old: Description, new: Description) -> bool:
    """Whether both have the very same grid and outputs."""
    grids = [
        [(axis.name, axis.key, axis.values, axis.coordinates) for axis in each.axes] for each in (old, new)
    ]
    labels = [{name: labels.values for name, labels in each.labels.items()} for each in (old, new)]
    outputs = [{name: spec.dims for name, spec in each.layout.specs.items()} for each in (old, new)]
    return grids[0] == grids[1] and labels[0] == labels[1] and outputs[0] == outputs[1]


class Renumbering:
    """Takes the numbers of cells from one grid to another that has no `conflicts` with it."""

    def __init__(self, old: Description, new: Description) -> None:
        self._shape = old.shape
        #: What the axes that were single values add to every cell's number.
        self._offset = 0
        steps = {}
        old_axes = {axis.key: axis for axis in old.axes}
        fixed = _implied_settings(old, new) | dict(old.settings)
        stride = new.size
        for axis in new.axes:
            stride //= len(axis.values)
            if axis.key in old_axes:
                positions = [axis.labels.exactly(value) for value in old_axes[axis.key].values]
                steps[axis.key] = np.array(positions) * stride
            else:
                position = _former_position(old, axis, fixed[axis.key])
                assert position is not None
                self._offset += position * stride
        #: For each old axis, what each of its values adds.
        self._steps = [steps[key] for key in old_axes]

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        found = np.full(len(cells), self._offset, dtype=np.int64)
        for length, steps in zip(reversed(self._shape), reversed(self._steps), strict=True):
            cells, position = np.divmod(cells, length)
            found += steps[position]
        return found


def _analysis(key: str) -> str | None:
    """The analysis to which a recorded key belongs, if any."""
    group, _, rest = key.partition(" ")[0].partition(".")
    return rest.partition(".")[0] if group == "analyses" else None


def _analyses(description: Description) -> set[str | None]:
    """Those of which a sweep has any setting."""
    meanings = [meaning for axis in description.axes for meaning in (*axis.meanings.values(), [axis.key])]
    return {_analysis(key) for keys in (description.settings, *meanings) for key in keys}


def _columns(description: Description) -> set[str]:
    """The columns by which every cell's risk is split."""
    return set(filter(None, str(description.settings.get(_SLICED_BY, "")).split("+")))


def _without_gains(old: Description, new: Description) -> Description:
    """An analysis that is added, or split by more columns, changes none of the stored numbers."""
    known = _analyses(old) | {None}

    def kept(settings: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in settings.items() if _analysis(key) in known}

    settings = kept(new.settings)
    if set() < _columns(old) <= _columns(new):
        settings[_SLICED_BY] = old.settings[_SLICED_BY]
    axes = tuple(
        replace(axis, meanings={value: kept(each) for value, each in axis.meanings.items()})
        if axis.meanings
        else axis
        for axis in new.axes
    )
    return replace(new, axes=axes, settings=settings)


def _implied_settings(old: Description, new: Description) -> dict[str, Any]:
    """The defaults of the parameters that `old` does not know. A new default keeps the earlier results."""
    return {key: default for key, default in new.defaults.items() if not old.records(key)}


def _former_position(old: Description, axis: Axis, value: Any) -> int | None:
    """Where the single value that a key had lies on the axis that the key has become."""
    key = hash_key(axis.key)
    if key in old.settings:
        # A single file is recorded without its folder, and an axis of files as typed.
        for position, path in enumerate(axis.values):
            if PurePath(label(path)).name == value and axis.meaning(path).get(key) == old.settings[key]:
                return position
    return axis.labels.exactly(value)


def _lost_values(old: Axis, new: Axis) -> Iterator[str]:
    if old.values != new.values and (lost := [v for v in old.values if new.labels.exactly(v) is None]):
        yield f"{old.key} lacks the stored {_listed(lost)} (an axis may gain values, but not lose them)"


def _changed_meanings(old: Axis, new: Axis, implied: Mapping[str, Any]) -> Iterator[str]:
    later = {each.key: each.values for each in new.coordinates}
    for each in (each for each in old.coordinates if later.get(each.key) != each.values):
        for was, value in zip(each.values, old.values, strict=True):
            at = new.labels.exactly(value)
            if each.key in later and at is not None and (now := later[each.key][at]) != was:
                yield f"for {old.name}={label(value)}, {each.key} was {label(was)}, and is now {label(now)}"
                break
    if old.meanings or new.meanings:
        for value in old.values:
            if new.labels.exactly(value) is not None:
                for difference in _differences(old.meaning(value), new.meaning(value), implied):
                    yield f"for {old.name}={label(value)}, {difference}"


def _layout_conflicts(old: Description, new: Description) -> Iterator[str]:
    wide = cell_fields(new.layout)
    for name, (spec, _) in cell_fields(old.layout).items():
        if name not in wide or wide[name][0].dims not in (spec.dims, (*new.layout.lead, *spec.dims)):
            yield f"the output {name} is not given as it was"
    for name, values in old.layout.coordinates.items():
        now = new.layout.coordinates.get(name, ())
        # What is asked of every cell cannot widen either: the stored cells would lack it.
        if not set(values) <= set(now) or (name in ASKED and set(values) != set(now)):
            yield f"{name} was {_listed(values)}, and is now {_listed(now)}"
    for name in ASKED:
        if name in new.layout.coordinates and name not in old.layout.coordinates:
            yield f"{name} was not set, and is now {_listed(new.layout.coordinates[name])}"


def _differences(
    before: Mapping[str, Any], after: Mapping[str, Any], implied: Mapping[str, Any]
) -> Iterator[str]:
    for key in {**before, **after}:
        was, now = before.get(key, implied.get(key, _ABSENT)), after.get(key, _ABSENT)
        is_in_both = was is not _ABSENT and now is not _ABSENT
        if is_in_both and plain(was) == plain(now):
            continue
        if is_in_both and (owner := key.removesuffix(HASH_SUFFIX)) != key:
            name = f" ({after[owner]})" if owner in after else ""
            yield f"{owner}{name} has other content, by its SHA-256"
        else:
            why = " (these releases of gridrisk compute different numbers)" * (key == "numerical_version")
            yield f"{key} was {_shown(was)}, and is now {_shown(now)}{why}"


def _shown(value: Any) -> str:
    return "not set" if value is _ABSENT else label(value)


def _listed(values: Any) -> str:
    if not values:
        return "not set"
    return ", ".join(map(label, values[:8])) + (", …" if len(values) > 8 else "")
