"""From a job's settings to its grid."""

import itertools
import math
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridrisk import registry
from gridrisk.errors import InputError, percent_hint, suggest
from gridrisk.inputs.files import InputFile
from gridrisk.parameters import ParameterError, Parameters, keys_under
from gridrisk.risk.request import Request
from gridrisk.store.description import NOT_FOR_AXES
from gridrisk.sweep.grid import Axis, Grid, Swept, Template, Variant
from gridrisk.sweep.job import CELL_KEYS, Job, Setting, Settings, interpolated, is_under
from gridrisk.sweep.schema import Leaf, locate
from gridrisk.sweep.values import scalar, spell

MOST_CELLS = 20_000_000
MOST_AXES = 16
MOST_VARIANTS = 10_000
_LISTS = ("levels", "thresholds", "tranches")
_DIMENSIONS = ("level", "threshold", "tranche", "creditor")
_CHOICES = {group.rpartition("/")[2] for group in registry.GROUPS}
_AXIS_MARK = "\0"


class _Along:
    """Stands for the values of an axis in a variant's settings. OmegaConf would take a dataclass apart."""

    def __init__(self, axis: int) -> None:
        self.axis = axis

    def __str__(self) -> str:
        return _AXIS_MARK


def expand(job: Job) -> Grid:
    """The grid of a job. Keys and files are checked here; values are checked when a cell is built."""
    return _Expansion(job).grid()


class _Expansion:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.files: dict[str, InputFile] = {}
        self.secrets: dict[str, str] = {}
        self.notes: dict[str, None] = {}
        self.used: set[str] = set()
        self.unknown: dict[str, ParameterError] = {}
        self.presets: dict[tuple[str, Any], tuple[Any, Settings]] = {}
        self.axis_values: dict[tuple[int, Leaf], list[Any]] = {}

        given = {key: each for key, each in job.settings.items() if key.partition(".")[0] in CELL_KEYS}
        lists = [key for key, each in given.items() if isinstance(each.value, list)]
        self.base = interpolated(given, lists)
        self.scenarios = self._chosen_scenarios()
        #: The settings that have several values, in the order of the axes.
        self.swept: Settings = {"scenario": Setting(self.scenarios)} if len(self.scenarios) > 1 else {}
        for key in lists:
            if key not in _LISTS:
                self._sweep(key, self.base[key])

    def grid(self) -> Grid:
        keys = list(self.swept)
        self._limit_size()
        self._check_scenarios()
        picking = [axis for axis, key in enumerate(keys) if key == "scenario" or self._is_choice(key)]
        choices = [range(len(self.swept[keys[axis]].value)) for axis in picking]
        if math.prod(map(len, choices)) > MOST_VARIANTS:
            raise InputError(
                f"Scenarios times choices of groups are limited to {MOST_VARIANTS:,}. Use fewer."
            )
        variants = {}
        for indices in itertools.product(*choices):
            picked = {keys[a]: self.swept[keys[a]].value[i] for a, i in zip(picking, indices, strict=True)}
            variants[indices] = self._variant(picked)
        for key, error in self.unknown.items():
            if key not in self.used:
                self._drop_or_refuse(key, error)
        names = _axis_names(keys)
        given = [each.value for each in self.swept.values()]
        for (axis, _), values in self.axis_values.items():
            # A number in quotes is labelled as the number that it is.
            pairs = zip(given[axis], values, strict=True)
            given[axis] = [read if type(read) in (int, float) else written for written, read in pairs]
        axes = tuple(Axis(names[key], key, _labels(key, each)) for key, each in zip(keys, given, strict=True))
        return Grid(axes, tuple(picking), variants, self.files, self.secrets, tuple(self.notes))

    def _is_choice(self, key: str) -> bool:
        return key.rpartition(".")[2] in _CHOICES

    def _sweep(self, key: str, setting: Setting) -> None:
        if not setting.value:
            raise ParameterError(key, "has no values. Give at least one; a range must run toward its end.")
        if any(isinstance(value, list | dict) for value in setting.value):
            raise ParameterError(key, "an axis is a flat list of single values, as in [0.1, 0.2].")
        if len(setting.value) == 1:
            self.base[key] = replace(setting, value=setting.value[0])
        else:
            self.base[key] = replace(setting, value=_Along(len(self.swept)))
            self.swept[key] = setting

    def _limit_size(self) -> None:
        size = math.prod(len(each.value) for each in self.swept.values())
        if size > MOST_CELLS or len(self.swept) > MOST_AXES:
            lengths = " × ".join(f"{key} ({len(each.value):,})" for key, each in self.swept.items())
            raise InputError(
                f"{lengths} makes {size:,} cells; the limit is {MOST_CELLS:,} cells on {MOST_AXES} axes. "
                "Give fewer values, or split the job."
            )

    def _chosen_scenarios(self) -> list[str]:
        if "scenario" not in self.job.settings:
            return list(self.job.scenarios)
        setting = self.job.settings["scenario"]
        given = setting.typed_as or setting.value
        return [self._scenario(each) for each in (given or [""] if isinstance(given, list) else [given])]

    def _scenario(self, given: Any) -> str:
        """A name such as 010 is read as a number, unless it stands in quotes."""
        known = self.job.scenarios
        names = [name for name in known if given == (name if isinstance(given, str) else scalar(name))]
        if len(names) > 1:
            raise ParameterError(
                "scenario", f"{given} may mean {' or '.join(names)}. Put the name in quotes."
            )
        if not names:
            hint = suggest(given, known) if known else "It has none."
            raise ParameterError("scenario", f"the job has no scenario {str(given)!r}. {hint}")
        return names[0]

    def _check_scenarios(self) -> None:
        for key, setting in self.base.items():
            setters = [name for name in self.scenarios if key in self.job.scenarios[name]]
            if setters and (key in self.swept or (setting.is_override and setters == self.scenarios)):
                raise ParameterError(
                    key,
                    f"scenario {setters[0]} sets this key too, and would hide the value given here. "
                    f"Change scenarios.{setters[0]}.{key}, or drop the scenarios with '~scenarios'.",
                )
            if setters and setting.is_override:
                self.notes[f"{key} keeps its own value in scenario {', '.join(setters)}."] = None

    def _variant(self, picked: dict[str, Any]) -> Variant:
        scenario = picked.pop("scenario", self.scenarios[0] if self.scenarios else None)
        settings = self.base | {key: replace(self.base[key], value=value) for key, value in picked.items()}
        if scenario is None:
            return self._variant_of(settings)
        variant = self._variant_of(settings | self.job.scenarios[scenario])
        return replace(variant, scenario=scenario, baseline=self._baseline(settings))

    def _baseline(self, settings: Settings) -> Variant | None:
        """No cell is solved for it, so it neither refuses a key nor justifies one."""
        used, unknown = set(self.used), dict(self.unknown)
        try:
            return self._variant_of(settings)
        except InputError:
            return None
        finally:
            self.used, self.unknown = used, unknown

    def _variant_of(self, settings: Settings) -> Variant:
        settings = interpolated(settings, settings)
        asked = {key: settings[key].value for key in (*_LISTS, "seed") if key in settings}
        seed = None
        if isinstance(asked.get("seed"), _Along):
            axis = asked.pop("seed").axis
            seed = Swept(axis, list(self.swept.values())[axis].value)
        templates = [self._template(group, group, "", settings) for group in ("model", "method")]
        request = Request(**asked)
        if beyond := [threshold for threshold in request.thresholds if threshold > 1]:
            fact = f"Thresholds are fractions of the exposure, so {beyond[0]:g} is more than all of it."
            self.notes[fact + percent_hint(beyond[0])] = None
        return Variant(templates[0], templates[1], request, seed)

    def _template(self, key: str, group: str, default: str, settings: Settings) -> Template:
        chosen = settings[key].value if key in settings else default
        choice, preset = self._choose(key, group, chosen)
        self.used.add(key)
        settings = interpolated(preset | settings, preset)
        template = Template(key, getattr(chosen, "name", chosen), choice)
        for name, (inner_group, inner_default) in choice.groups.items():
            if any(is_under(each, f"{key}.{name}") for each in settings):
                template.children[name] = self._template(
                    f"{key}.{name}", inner_group, inner_default, settings
                )
        for each, setting in settings.items():
            rest = each.removeprefix(key + ".")
            if rest == each or rest.partition(".")[0] in choice.groups:
                continue
            try:
                leaf = locate(choice, rest)
            except ParameterError as error:
                self.unknown.setdefault(each, error.under(key))
                continue
            self.used.add(each)
            with keys_under(each):
                self._place(template, leaf, setting)
        _refuse_overlap(template)
        return template

    def _choose(self, key: str, group: str, choice: Any) -> tuple[type[Parameters], Settings]:
        if isinstance(choice, type) and issubclass(choice, Parameters):
            return choice, {}
        if not isinstance(choice, str):
            raise ParameterError(
                key, f"{choice!r} is no choice. Choose from: {', '.join(registry.names(group))}."
            )
        if (key, choice) not in self.presets:
            self.presets[key, choice] = self.job.preset(group, choice, key)
        name, preset = self.presets[key, choice]
        return registry.lookup(group, str(name)), preset

    def _place(self, template: Template, leaf: Leaf, setting: Setting) -> None:
        if isinstance(setting.value, _Along):
            axis = setting.value.axis
            if (axis, leaf) not in self.axis_values:
                source = list(self.swept.values())[axis]
                self.axis_values[axis, leaf] = [self._value(leaf, each, source) for each in source.value]
            template.swept[leaf.path] = Swept(axis, self.axis_values[axis, leaf])
        elif isinstance(setting.value, list):
            raise ParameterError("", "a list is an axis only where the job itself, or an override, gives it.")
        elif isinstance(setting.value, str) and _AXIS_MARK in setting.value:
            raise ParameterError("", "an interpolation can follow an axis only as the whole value.")
        else:
            template.fixed[leaf.path] = self._value(leaf, setting.value, setting)

    def _value(self, leaf: Leaf, value: Any, setting: Setting) -> Any:
        if leaf.takes_number and isinstance(value, str) and type(scalar(value)) in (int, float):
            value = scalar(value)
        if type(value) in (int, float):
            if not leaf.is_text:
                return value
            value = setting.text(value)
        if setting.hidden_as and isinstance(value, str) and not leaf.names_file(value):
            self.secrets[value] = setting.hidden_as
        if not leaf.names_file(value):
            return value
        try:
            if not isinstance(value, str):
                file = InputFile.load(value)
                return self.files.setdefault(f"{file.label} {file.digest[:8]}", file)
            path = setting.folder / Path(value).expanduser()
            if (known := str(path.absolute())) not in self.files:
                self.files[known] = InputFile.load(path)
            return self.files[known]
        except InputError as error:
            raise ParameterError("", str(error)) from None

    def _drop_or_refuse(self, key: str, error: ParameterError) -> None:
        """Choosing another method makes the job's settings for its own one idle. All else is a mistake."""
        if key not in self.base or self.base[key].is_override:
            raise _with_owner(error)
        group, field = key.split(".")[:2]
        former = [registry.lookup("method", str(name)) for name in self.job.replaced_choices("method")]
        if group == "method" and key not in self.swept and any(field in each.model_fields for each in former):
            self.notes[f"The job's {key} does not apply to this method."] = None
        elif any(is_under(key, each) for each in self.job.replaced):
            raise ParameterError(error.key, f"{error.detail} The job sets it; drop it with '~{key}'.")
        else:
            raise error


def _with_owner(error: ParameterError) -> ParameterError:
    """A parameter that another model or method has is sooner a forgotten choice than a misspelling."""
    group, _, field = error.key.partition(".")
    if group not in registry.GROUPS or "no such parameter" not in error.detail:
        return error
    owners = [name for name in registry.names(group) if field in registry.lookup(group, name).model_fields]
    if not owners:
        return error
    choices = " or ".join(f"{group}={name}" for name in owners)
    return ParameterError(error.key, f"{error.detail.removesuffix(' It has none.')} It goes with {choices}.")


def _refuse_overlap(template: Template) -> None:
    paths = {*template.fixed, *template.swept}
    for path in paths:
        for length in range(1, len(path)):
            if path[:length] in paths:
                outer = ".".join((template.key, *path[:length]))
                raise ParameterError(
                    outer, f"has both a value and keys beneath it. Drop one, as with '~{outer}'."
                )


def _labels(key: str, values: list[Any]) -> tuple[Any, ...]:
    labels = tuple(value if type(value) in (int, float, str) else _label(key, value) for value in values)
    if len(set(labels)) < len(labels):
        ((repeated, _),) = Counter(labels).most_common(1)
        raise ParameterError(key, f"{repeated} is given twice. Remove the repeat.")
    return labels


def _label(key: str, value: Any) -> str:
    if value is None or isinstance(value, bool):
        return spell(value)
    if isinstance(value, type) and issubclass(value, Parameters):
        return value.name
    raise ParameterError(key, f"an axis holds numbers, words and paths, not a {type(value).__name__}.")


def _axis_names(keys: list[str]) -> dict[str, str]:
    """The last part of each key, or as much more as tells it from the others."""
    depths = dict.fromkeys(keys, 1)
    while True:
        names = {key: ".".join(key.split(".")[-depth:]) for key, depth in depths.items()}
        counts = Counter([*names.values(), *_DIMENSIONS, *NOT_FOR_AXES])
        clashing = [key for key, name in names.items() if counts[name] > 1 and name != key]
        if not clashing:
            return {key: name.replace("/", "_") for key, name in names.items()}
        for key in clashing:
            depths[key] += 1
