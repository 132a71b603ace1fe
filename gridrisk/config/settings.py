"""The flat form of a config: dotted keys, each with its value and where that was given."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gridrisk import registry
from gridrisk.config import values
from gridrisk.parameters import ParameterError, Parameters, keys_under

#: The keys whose lists are asked of every cell, and so make no axis.
ASKED_KEYS = ("levels", "thresholds", "tranches")
REQUEST_KEYS = (*ASKED_KEYS, "seed")
CELL_KEYS = ("model", "method", *REQUEST_KEYS)
RUN_KEYS = ("time_budget", "cell_time_limit", "fail_fast")
TOP_KEYS = ("description", *CELL_KEYS, "scenarios", "scenario", "limits", "cluster", "store", *RUN_KEYS)
GROUPS = (*registry.GROUPS, "cluster", "store")

_GROUP_FIELDS = {group.rpartition("/")[2] for group in GROUPS}
#: These take a number, also one in quotes. For a model's or method's keys, its class says so.
_NUMBER_FIELDS = ("seed", "at_most", "at_least", "time_budget", "cell_time_limit")
#: A query names these in the singular, so a job may too.
_PLURALS = {key.removesuffix("s"): key for key in ASKED_KEYS}


@dataclass(frozen=True)
class Setting:
    """The value of one key, and where it was given."""

    value: Any
    #: The folder from which a relative path starts.
    folder: Path = Path()
    is_override: bool = False
    #: The value as written, where an interpolation took it from the environment.
    hidden_as: str | None = None
    #: A number as it was typed, for a key that takes text: an account 0042 is not 42.
    typed_as: str | None = None

    def text(self, number: float) -> str:
        """This setting's number, or one of its list, as text."""
        return self.typed_as or str(number)


Settings = dict[str, Setting]


def is_under(key: str, prefix: str) -> bool:
    """Whether a key is the prefix itself or lies beneath it."""
    return key == prefix or key.startswith(prefix + ".")


def is_choice(key: str) -> bool:
    """Whether a key holds the choice of a config group, at any depth, as `model.credit.creditors` does."""
    return key.rpartition(".")[2] in _GROUP_FIELDS


def normal_key(key: str) -> str:
    """One spelling for each key: `model/credit` and `model.credit.name` are `model.credit`."""
    head, dot, rest = key.partition(".")
    key = head.strip("/").replace("/", ".") + dot + rest
    owner, _, last = key.rpartition(".")
    return owner if last == "name" and is_choice(owner) else _PLURALS.get(key, key)


def flatten(content: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The keys and values of nested mappings and model objects."""
    for name, value in content.items():
        key = f"{prefix}.{name}" if prefix else str(name)
        if isinstance(value, Parameters):
            if value.name:
                yield normal_key(key), type(value)
            yield from flatten({each: item for each, item in value if each in value.model_fields_set}, key)
        # A scenario that sets nothing is a scenario all the same, so its empty mapping is kept.
        elif isinstance(value, Mapping) and (value or not key.startswith("scenarios.")):
            yield from flatten(value, key)
        else:
            yield normal_key(key), _as_in_a_file(value)


def expanded(key: str, setting: Setting) -> Setting:
    """The setting with `range`, `linspace`, `geomspace` and ratios replaced by their values."""
    with keys_under(key):
        value = values.expand(setting.value)
    if key.rpartition(".")[2] in _NUMBER_FIELDS:
        value = values.unquoted(value)
    was_text = isinstance(setting.value, str) and values.is_number(value)
    return replace(setting, value=value, typed_as=setting.value if was_text else setting.typed_as)


def interpolated(settings: Settings, keys: Iterable[str]) -> Settings:
    """The settings, with `${…}` resolved in the given keys."""
    wanted = [key for key in keys if _interpolates(settings[key].value)]
    if not wanted:
        return settings
    from gridrisk.config.composition import interpolate

    found = dict(settings)
    for key, value in interpolate({key: each.value for key, each in settings.items()}, wanted):
        written = str(settings[key].value)
        is_from_environment = "oc.env" in written
        if is_from_environment and isinstance(value, list):
            raise ParameterError(key, "a list is stored as it is, so it cannot come from the environment.")
        if is_from_environment and isinstance(value, str):
            found[key] = replace(settings[key], value=values.scalar(value), hidden_as=written, typed_as=value)
        else:
            found[key] = replace(settings[key], value=value)
    return found


def _interpolates(value: Any) -> bool:
    if isinstance(value, list):
        return any(_interpolates(item) for item in value)
    return isinstance(value, str) and "${" in value


def _as_in_a_file(value: Any) -> Any:
    """Python's tuples, ranges and arrays as lists, and its paths as text."""
    if hasattr(value, "tolist"):
        return _tidied(value.tolist())
    if isinstance(value, list | tuple | range):
        # One value too many is enough to have the axis refused.
        return [_as_in_a_file(item) for item in value[: values.LONGEST_AXIS + 1]]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _tidied(value: Any) -> Any:
    """NumPy's linspace gives 0.30000000000000004 where that of a job gives 0.3, and both must be one cell."""
    if isinstance(value, list):
        return [_nearest_decimal(item) if type(item) is float else _tidied(item) for item in value]
    return value


def _nearest_decimal(number: float) -> float:
    short = float(f"{number:.12g}")
    return short if abs(short - number) <= 4 * math.ulp(number) else number
