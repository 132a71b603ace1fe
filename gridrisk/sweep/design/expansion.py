"""From a job's settings to its grid."""

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

from gridrisk import registry
from gridrisk.config.job import MOST_VARIANTS, TOO_MANY_VARIANTS, Job
from gridrisk.config.settings import ASKED_KEYS, CELL_KEYS, Setting, Settings, group_of, is_under
from gridrisk.config.values import is_number, scalar, spell
from gridrisk.errors import InputError, suggest
from gridrisk.parameters import ParameterError, Parameters
from gridrisk.risk.outputs import ASKED
from gridrisk.risk.request import Request
from gridrisk.store.format.description import NOT_FOR_AXES
from gridrisk.sweep.design.grid import Grid, GridAxis, Swept, Variant
from gridrisk.sweep.design.templates import Along, Templates, Usage
from gridrisk.text import threshold_hint

MOST_CELLS = 20_000_000
MOST_AXES = 16


def expand(job: Job) -> Grid:
    """The grid of a job. Keys and files are checked here; values are checked when a cell is built."""
    return _Expansion(job).grid()


class _Expansion:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.templates = Templates(job)
        self.notes = dict.fromkeys(job.notes)
        #: For each scenario, what became of the keys in its variants. None stands for a job without any.
        self.usages: dict[str | None, Usage] = defaultdict(Usage)

        given = {key: each for key, each in job.settings.items() if key.partition(".")[0] in CELL_KEYS}
        lists = [key for key, each in given.items() if isinstance(each.value, list)]
        #: The settings outside the scenarios, with an `Along` for each axis.
        self.base = job.resolved(given, lists)
        self.scenarios = self._chosen_scenarios()
        #: The settings that have several values, in the order of the axes.
        self.swept: Settings = {"scenario": Setting(self.scenarios)} if len(self.scenarios) > 1 else {}
        self.swept |= {key: Setting(each) for key, each in job.swept_groups.items() if key not in given}
        for key in lists:
            if key not in ASKED_KEYS:
                self._sweep(key, self.base[key])

    def grid(self) -> Grid:
        self._limit_size()
        self._check_scenarios()
        named = ("scenario", *self.job.swept_groups)
        picking = {axis: key for axis, key in enumerate(self.swept) if key in named or group_of(key)}
        variants = self._variants(list(picking.values()))
        self._check_usage()
        self._check_requests([variant.request for variant in variants.values()])
        files, secrets = self.templates.files, self.templates.secrets
        return Grid(self._axes(), tuple(picking), variants, files, secrets, tuple(self.notes))

    def _axes(self) -> tuple[GridAxis, ...]:
        given = [setting.value for setting in self.swept.values()]
        for (axis, _), values in self.templates.axis_values.items():
            # A number in quotes is labelled as the number that it is.
            pairs = zip(given[axis], values, strict=True)
            given[axis] = [read if is_number(read) else written for written, read in pairs]
        names = _axis_names(list(self.swept)).items()
        return tuple(GridAxis(name, key, _labels(key, given[at])) for at, (key, name) in enumerate(names))

    def _sweep(self, key: str, setting: Setting) -> None:
        if not setting.value:
            raise ParameterError(key, "has no values. Give at least one; a range must run toward its end.")
        if any(isinstance(value, list | dict) for value in setting.value):
            raise ParameterError(key, "an axis is a flat list of single values, as in [0.1, 0.2].")
        if len(setting.value) == 1:
            self.base[key] = replace(setting, value=setting.value[0])
        else:
            self.base[key] = replace(setting, value=Along(len(self.swept), setting))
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
        # A scenario's name may come from a user's file, and stays text whatever it holds.
        if isinstance(setting.value, str) and setting.value not in self.job.scenarios:
            setting = self.job.resolved(self.job.settings, ["scenario"])["scenario"]
        if setting.value == []:
            raise ParameterError("scenario", "has no values. Name at least one scenario.")
        given = setting.value if isinstance(setting.value, list) else [setting.typed_as or setting.value]
        return [self._scenario(each) for each in given]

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

    def _variants(self, keys: list[str]) -> dict[tuple[int, ...], Variant]:
        """A variant for each combination of indices along the axes with these keys."""
        choices = [self.swept[key].value for key in keys]
        if math.prod(map(len, choices)) > MOST_VARIANTS:
            raise InputError(TOO_MANY_VARIANTS)
        indices = itertools.product(*(range(len(each)) for each in choices))
        picks = (dict(zip(keys, values, strict=True)) for values in itertools.product(*choices))
        return dict(zip(indices, map(self._variant, picks), strict=True))

    def _variant(self, picked: dict[str, Any]) -> Variant:
        scenario = picked.pop("scenario", self.scenarios[0] if self.scenarios else None)
        choices = tuple(picked[group] for group in self.job.swept_groups)
        settings = self.base | self.job.compositions.get(choices, {})
        settings |= {key: replace(self.base[key], value=picked[key]) for key in picked if key in self.base}
        if scenario is None:
            return self._variant_of(settings, self.usages[None])
        variant = self._variant_of(settings | self.job.scenarios[scenario], self.usages[scenario])
        try:
            # No cell is solved for the baseline, so it neither refuses a key nor justifies one.
            baseline = self._variant_of(settings, Usage())
        except InputError:
            baseline = None
        return replace(variant, scenario=scenario, baseline=baseline)

    def _variant_of(self, settings: Settings, usage: Usage) -> Variant:
        settings = self.job.resolved(settings, settings)
        asked = {key: settings[key].value for key in ASKED_KEYS if key in settings}
        for key, value in asked.items():
            if isinstance(value, Along):
                raise _varies(key)
        given = settings.get("seed", Setting(Request.seed)).value
        seed = Swept(given.axis, given.source.value) if isinstance(given, Along) else None
        request = Request(**asked) if seed else Request(**asked, seed=given)
        model, method = (
            self.templates.make(key, key, settings[key].value, settings, usage) for key in ("model", "method")
        )
        return Variant(model, method, self.templates.analyses(settings, usage), request, seed)

    def _check_requests(self, requests: list[Request]) -> None:
        for key in ASKED_KEYS:
            if len({getattr(request, key) for request in requests}) > 1:
                raise _varies(key)
        if beyond := [threshold for threshold in requests[0].thresholds if threshold > 1]:
            self.notes[threshold_hint(beyond[0])] = None

    def _check_usage(self) -> None:
        """Each key of the job must apply to some cell, and each of a scenario to some cell of its own."""
        known = set().union(*(usage.known for usage in self.usages.values()))
        for scenario, usage in self.usages.items():
            for key, error in usage.unknown.items():
                if scenario is not None and key in self.job.scenarios[scenario]:
                    if key not in usage.known:
                        raise _with_owner(error).under("scenarios", scenario)
                elif key not in known:
                    self._drop_or_refuse(key, error)

    def _drop_or_refuse(self, key: str, error: ParameterError) -> None:
        """Choosing another method makes the job's settings for its own one idle. All else is a mistake."""
        if key not in self.base or self.base[key].is_override:
            raise _with_owner(error)
        is_chosen_anew = any(
            is_under(key, each) and setting.is_override for each, setting in self.base.items()
        )
        if is_chosen_anew and is_under(key, "method") and key not in self.swept and _owners(error):
            self.notes[f"The job's {key} does not apply to this method."] = None
        elif is_chosen_anew:
            raise ParameterError(error.key, f"{error.detail} The job sets it; drop it with '~{key}'.")
        else:
            raise error


def _owners(error: ParameterError) -> list[str]:
    """The other models or methods that have an unknown parameter, as overrides."""
    group, _, field = error.key.partition(".")
    if group not in registry.GROUPS or "no such parameter" not in error.detail:
        return []
    names = registry.names(group)
    return [f"{group}={name}" for name in names if field in registry.lookup(group, name).model_fields]


def _with_owner(error: ParameterError) -> ParameterError:
    """A parameter that another model or method has is sooner a forgotten choice than a misspelling."""
    if choices := " or ".join(_owners(error)):
        return ParameterError(
            error.key, f"{error.detail.removesuffix(' It has none.')} It goes with {choices}."
        )
    return error


def _varies(key: str) -> ParameterError:
    """A store labels all its cells with the same levels, thresholds and tranches."""
    return ParameterError(
        key, "must be the same in every cell, so it cannot follow an axis or a scenario. List the values."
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
        # Stores call the axis of model.columns.creditor `columns.creditor`, and queries rely on that name.
        counts = Counter([*names.values(), *ASKED, "creditor", *NOT_FOR_AXES])
        clashing = [key for key, name in names.items() if counts[name] > 1 and name != key]
        if not clashing:
            return {key: name.replace("/", "_") for key, name in names.items()}
        for key in clashing:
            depths[key] += 1
