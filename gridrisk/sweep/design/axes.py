"""Which keys move along one axis, and what the axes and their values are called."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from gridrisk.config.settings import ASKED_KEYS, Settings, normal_key
from gridrisk.config.values import LAWS, SOLVE, function, spell
from gridrisk.errors import suggest
from gridrisk.parameters import ParameterError, Parameters
from gridrisk.risk.outputs import ASKED
from gridrisk.store.format.description import NOT_FOR_AXES, Coordinate
from gridrisk.sweep.design.grid import GridAxis
from gridrisk.text import counted


def zipped_keys(given: Any, settings: Settings) -> dict[str, list[str]]:
    """For each key under `zip`, the keys that move with it, itself included, in the order given."""
    groups = given if isinstance(given, list) else [given]
    if groups and not any(isinstance(each, list) for each in groups):
        groups = [groups]
    found: dict[str, list[str]] = {}
    for group in groups:
        if not (isinstance(group, list) and len(group) > 1 and all(isinstance(key, str) for key in group)):
            raise ParameterError(
                "zip",
                "lists two or more keys, as in zip=[model.pd,model.correlation], or several such lists.",
            )
        keys = list(map(normal_key, group))
        for key in keys:
            if key in found:
                raise ParameterError("zip", f"{key} is named twice. A key moves along one axis only.")
            _require_values(key, settings)
            found[key] = keys
        lengths = [len(value) if isinstance(value := settings[key].value, list) else 1 for key in keys]
        if len(set(lengths)) > 1:
            counts = (
                f"{key} has {counted(length, 'value')}" for key, length in zip(keys, lengths, strict=True)
            )
            raise ParameterError("zip", f"{' and '.join(counts)}. Keys that move together need equally many.")
    return found


def grid_axes(groups: Sequence[Sequence[str]], values: Mapping[str, list[Any]]) -> tuple[GridAxis, ...]:
    """An axis for each group of keys. The first names it, and the others are its coordinates."""
    names, axes = _names(list(values)), []
    for key, *others in groups:
        labels = _labels(key, values[key])
        if len(set(labels)) < len(labels):
            ((repeated, _),) = Counter(labels).most_common(1)
            fix = "Remove the repeat."
            if others:
                fix = "The first key under zip labels the axis. Put one without repeats first."
            raise ParameterError(key, f"{repeated} is given twice. {fix}")
        coordinates = tuple(Coordinate(names[each], each, _labels(each, values[each])) for each in others)
        axes.append(GridAxis(names[key], key, labels, coordinates))
    return tuple(axes)


def _require_values(key: str, settings: Settings) -> None:
    if key in ASKED_KEYS:
        raise ParameterError("zip", f"{key} are asked of every cell, so they move along no axis.")
    if key not in settings:
        lists = [
            each for each in settings if isinstance(settings[each].value, list) and each not in ASKED_KEYS
        ]
        whole = [each for each in lists if each.endswith(f".{key}")]
        hint = (
            f"Did you mean {whole[0]!r}?" if whole else suggest(key, lists) if lists else "Give it several."
        )
        raise ParameterError("zip", f"the job gives no values for {key}. {hint}")
    if function(value := settings[key].value) in (*LAWS, SOLVE):
        raise ParameterError("zip", f"{key} is {value}, and so has no list of values.")


def _labels(key: str, values: list[Any]) -> tuple[Any, ...]:
    return tuple(value if type(value) in (int, float, str) else _label(key, value) for value in values)


def _label(key: str, value: Any) -> str:
    if value is None or isinstance(value, bool):
        return spell(value)
    if isinstance(value, type) and issubclass(value, Parameters):
        return value.name
    raise ParameterError(key, f"an axis holds numbers, words and paths, not a {type(value).__name__}.")


def _names(keys: list[str]) -> dict[str, str]:
    """The last part of each key, or as much more as tells it from the others."""
    depths = dict.fromkeys(keys, 1)
    while True:
        names = {key: ".".join(key.split(".")[-depth:]) for key, depth in depths.items()}
        # Stores call the axis of model.columns.creditor `columns.creditor`, and queries rely on that name.
        counts = Counter([*names.values(), *ASKED, "creditor", *NOT_FOR_AXES])
        clashing = [
            key for key, name in names.items() if name != key and (counts[name] > 1 or key == "target.slice")
        ]
        if not clashing:
            return {key: name.replace("/", "_") for key, name in names.items()}
        for key in clashing:
            depths[key] += 1
