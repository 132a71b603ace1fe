"""The flat form of a config: dotted keys, each with its value and where that was given."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gridrisk import registry
from gridrisk.config import values
from gridrisk.errors import InputError
from gridrisk.parameters import ParameterError, Parameters, keys_under
from gridrisk.risk.request import tranche_label

#: The keys whose lists are asked of every cell, and so make no axis.
ASKED_KEYS = ("levels", "thresholds", "tranches")
REQUEST_KEYS = (*ASKED_KEYS, "seed")
CELL_KEYS = ("model", "method", "analyses", "target", *REQUEST_KEYS)
DESIGN_KEYS = ("scenarios", "scenario", "zip", "samples")
RUN_KEYS = ("time_budget", "cell_time_limit", "fail_fast")
TOP_KEYS = ("description", *CELL_KEYS, "contributions", *DESIGN_KEYS, "limits", "cluster", "store", *RUN_KEYS)
KEYS_WITH_KEYS = ("model", "method", "analyses", "target", "scenarios", "limits", "cluster", "store")
#: The config groups whose choices are classes.
GROUPS = (*registry.GROUPS, "cluster", "store")
MISSING = "???"

_GROUP_OF = {group.rpartition("/")[2]: group for group in GROUPS}
#: Under these, `2026/12` is no ratio and `range(…)` no function.
_VERBATIM_KEYS = ("description", "scenario", "cluster", "store")
#: These take a number, also one in quotes. For a model's or method's keys, its class says so.
_NUMBER_FIELDS = ("seed", "at_most", "at_least", "time_budget", "cell_time_limit")
#: Short forms of keys. A query names levels and their like in the singular, so a job may too.
_ALIASES = {key.removesuffix("s"): key for key in ASKED_KEYS} | {"contributions": "analyses.contributions"}


@dataclass(frozen=True)
class Setting:
    """The value of one key, and where it was given."""

    value: Any
    #: The folder from which a relative path starts.
    folder: Path = Path()
    origin: str = field(default="an override", compare=False)
    #: Whether it stands in config.yaml, or in the file that is named after its class.
    is_default: bool = False
    is_override: bool = False
    #: Whether it is a cell of a table, whose row and column `origin` names.
    is_in_table: bool = False
    #: The value as written, where an interpolation took it from the environment.
    hidden_as: str | None = None
    #: A number as it was typed, for a key that takes text: an account 0042 is not 42.
    typed_as: str | None = None

    @property
    def is_missing(self) -> bool:
        """Whether it is Hydra's `???`, which something else must replace."""
        return isinstance(self.value, str) and self.value == MISSING

    @property
    def is_open(self) -> bool:
        """Whether it is missing or holds a `${…}`."""
        return self.is_missing or _interpolates(self.value)

    def text(self, number: float) -> str:
        """This setting's number, or one of its list, as text."""
        return self.typed_as or str(number)

    def placed(self, error: ParameterError) -> InputError:
        """An error about this setting, with its row and column if it stands in a table."""
        return InputError(f"{self.origin}: {error}") if self.is_in_table else error


Settings = dict[str, Setting]


def is_under(key: str, prefix: str) -> bool:
    """Whether a key is the prefix itself or lies beneath it."""
    return key == prefix or key.startswith(prefix + ".")


def group_of(key: str) -> str | None:
    """The config group whose choice a key holds, at any depth, as `model.credit.creditors` does."""
    owner, _, last = key.rpartition(".")
    return owner if owner == "analyses" else _GROUP_OF.get(last)


def normal_key(key: str) -> str:
    """One spelling for each key: `model/credit` and `model.credit.name` are `model.credit`."""
    head, dot, rest = key.partition(".")
    key = head.strip("/").replace("/", ".") + dot + rest
    owner, _, last = key.rpartition(".")
    return owner if last == "name" and group_of(owner) else _ALIASES.get(key, key)


def flatten(content: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The keys and values of nested mappings and model objects."""
    for name, value in content.items():
        key = f"{prefix}.{name}" if prefix else str(name)
        if key == "contributions":
            yield from _contributions(_as_in_a_file(value))
        elif isinstance(value, Parameters):
            if value.name:
                yield normal_key(key), type(value)
            yield from flatten({each: item for each, item in value if each in value.model_fields_set}, key)
        # A scenario that sets nothing is a scenario all the same, and so is an analysis.
        elif isinstance(value, Mapping) and (value or not key.startswith(("scenarios.", "analyses."))):
            yield from flatten(value, key)
        else:
            yield normal_key(key), _as_in_a_file(value)


def file_settings(document: Mapping[str, Any], prefix: str, place: Setting) -> Settings:
    """A document's own keys, beneath a prefix. `place` says where it stands."""
    found: Settings = {}
    for key, value in flatten({key: document[key] for key in document if key != "defaults"}, prefix):
        # YAML cannot see that `model.pd` repeats a `pd` beneath `model`.
        if key in found:
            raise InputError(f"{place.origin}: {key}: is given twice. Remove one.")
        found[key] = replace(place, value=value)
    return {key: setting for key, setting in found.items() if not is_bare_heading(key, setting)}


def is_bare_heading(key: str, setting: Setting) -> bool:
    """In a file, a key such as `model` without a value is a heading whose lines are commented out."""
    return setting.value is None and key in TOP_KEYS and key not in RUN_KEYS


def expanded(key: str, setting: Setting, options: values.Options = None) -> Setting:
    """The setting with functions such as `range`, and ratios, replaced by their values."""
    picks_scenarios = key == "scenario" and values.function(setting.value) in ("choice", "sort", "glob")
    if key.partition(".")[0] in _VERBATIM_KEYS and not picks_scenarios:
        return setting
    with keys_under(key):
        value = values.expand(setting.value, options)
    if key == "analyses" and not setting.is_missing:
        # All of them run, so they are a tuple: a list would be an axis.
        value = tuple(value) if isinstance(value, list) else (value,)
        if not all(isinstance(name, str) for name in value):
            raise ParameterError(key, "lists names. Give settings as in analyses.contributions.by=name.")
    if key == "target.tranche" and isinstance(value, list):
        value = _tranche_texts(value)
    if key.rpartition(".")[2] in _NUMBER_FIELDS or key == "samples":
        value = values.unquoted(value)
    was_text = isinstance(setting.value, str) and values.is_number(value)
    return replace(setting, value=value, typed_as=setting.value if was_text else setting.typed_as)


def analyses_of(settings: Settings) -> Settings:
    """The choice of each analysis that is listed or has a key, as `analyses.NAME`. False turns one off."""
    listed = map(str, settings.get("analyses", Setting(())).value)
    names = {*listed, *(key.split(".")[1] for key in settings if key.startswith("analyses."))}
    found = {}
    for name in sorted(names):
        setting = settings.get(key := f"analyses.{name}", Setting(name))
        found[key] = replace(setting, value=name) if setting.value in (None, True, {}) else setting
    return found


def _contributions(columns: Any) -> Iterator[tuple[str, Any]]:
    """`contributions: [sector, country]` as the settings of that analysis. The list is no axis."""
    if isinstance(columns, Mapping):
        raise ParameterError("contributions", "lists columns of the book, as in [sector, country].")
    yield "analyses.contributions", bool(columns)
    if columns and columns is not True:
        listed = columns if isinstance(columns, list) else [columns]
        yield "analyses.contributions.by", "+".join(map(str, listed))


def _tranche_texts(value: Any) -> Any:
    """A pair of numbers is one tranche, as under `tranches`, and no axis."""
    if not isinstance(value, list):
        return value
    is_pair = len(value) == 2 and all(map(values.is_number, value))
    return tranche_label(*value) if is_pair else list(map(_tranche_texts, value))


def _interpolates(value: Any) -> bool:
    if isinstance(value, list | tuple):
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
