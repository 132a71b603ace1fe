"""From a job's settings to its grid."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

from gridrisk import registry
from gridrisk.analyses.targets import Target, Unknown
from gridrisk.config.job import MOST_VARIANTS, TOO_MANY_VARIANTS, Job
from gridrisk.config.schema import NumberRange
from gridrisk.config.settings import ASKED_KEYS, CELL_KEYS, Setting, Settings, group_of, is_under
from gridrisk.config.values import LAWS, SOLVE, arguments, call, function, is_number, scalar
from gridrisk.errors import InputError, suggest
from gridrisk.parameters import ParameterError, keys_under
from gridrisk.risk.request import Request
from gridrisk.store.format.description import SAMPLE
from gridrisk.sweep.design.axes import grid_axes, zipped_keys
from gridrisk.sweep.design.grid import SOLVED, Grid, GridAxis, Swept, Variant
from gridrisk.sweep.design.sampling import draw, sample_count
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
        calls = [key for key, each in given.items() if function(each.value) in (*LAWS, SOLVE)]
        #: The settings outside the scenarios, with an `Along` for each key that varies.
        self.base = job.resolved(given, lists + calls)
        self.scenarios = self._chosen_scenarios()
        #: The settings that have several values, and the keys of each axis, of which the first names it.
        self.swept: Settings = {"scenario": Setting(self.scenarios)} if len(self.scenarios) > 1 else {}
        self.swept |= {key: Setting(each) for key, each in job.swept_groups.items() if key not in given}
        self.axes = [[key] for key in self.swept]
        #: See `Grid`.
        self.rules: dict[str, str] = {}
        self.unknown: Unknown | None = None

        zipped = zipped_keys(self._option("zip").value, self.base)
        for key in lists:
            if key not in ASKED_KEYS and isinstance(self.base[key].value, list):
                self._sweep(zipped.get(key, [key]))
        self._limit_size()
        ranges = self._number_ranges(calls)
        solved = [key for key in ranges if function(self.base[key].value) == SOLVE]
        self._sample({key: each for key, each in ranges.items() if key not in solved})
        self._solve_for({key: ranges[key] for key in solved})

    def grid(self) -> Grid:
        self._check_scenarios()
        variants = self._variants()
        self._check_usage()
        self._check_requests([variant.request for variant in variants.values()])
        axes, files, secrets = self._axes(), self.templates.files, self.templates.secrets
        picking, notes = tuple(self._picking()), tuple(self.notes)
        return Grid(axes, picking, variants, files, secrets, notes, self.rules, self.unknown)

    def _option(self, key: str) -> Setting:
        return self.job.resolved(self.job.settings, [key])[key]

    def _axes(self) -> tuple[GridAxis, ...]:
        given = {key: setting.value for key, setting in self.swept.items()}
        for (key, _), values in self.templates.axis_values.items():
            if key in given:
                # A number in quotes is labelled as the number that it is.
                pairs = zip(given[key], values, strict=True)
                given[key] = [read if is_number(read) else written for written, read in pairs]
        return grid_axes(self.axes, given)

    def _sweep(self, keys: list[str]) -> None:
        """Make one axis of keys that have equally many values. A single value makes none."""
        settings = {key: self.base[key] for key in keys if isinstance(self.base[key].value, list)}
        for key, setting in settings.items():
            if not setting.value:
                raise ParameterError(
                    key, "has no values. Give at least one; a range must run toward its end."
                )
            if any(isinstance(value, list | dict) for value in setting.value):
                raise ParameterError(key, "an axis is a flat list of single values, as in [0.1, 0.2].")
            self.base[key] = replace(setting, value=setting.value[0])
        if len(setting.value) > 1:
            self.rules |= dict.fromkeys(keys[1:], f"zip({keys[0]})")
            self._add_axis(settings)

    def _add_axis(self, settings: Settings) -> None:
        for key in settings.keys() & self.base.keys():
            self.base[key] = replace(settings[key], value=Along(len(self.axes), key, settings[key]))
        self.swept |= settings
        self.axes.append(list(settings))

    def _number_ranges(self, keys: list[str]) -> dict[str, NumberRange]:
        """What these keys take in every variant. One that takes text is left out: beta(2,5) may be a word."""
        if not keys:
            return {}
        given = {key: self.base[key] for key in keys if key != "seed" and key not in ASKED_KEYS}
        self.base |= {
            key: replace(each, value=Along(SOLVED, key, Setting([]))) for key, each in given.items()
        }
        self._variants()
        self.base |= given
        self.usages.clear()
        leaves = defaultdict(list)
        for key, leaf in [each for each in self.templates.axis_values if each[0] in given]:
            del self.templates.axis_values[key, leaf]
            leaves[key].append(leaf)
        return {
            key: NumberRange.common(leaf.numbers for leaf in leaves[key])
            for key in given
            if leaves[key] and all(leaf.takes_number for leaf in leaves[key])
        }

    def _sample(self, ranges: dict[str, NumberRange]) -> None:
        """Make the axis of the keys that follow laws."""
        given = self._option("samples")
        if not ranges:
            if given.is_override:
                self.notes["samples has no effect, as no key follows a law such as uniform(0.01,0.03)."] = (
                    None
                )
            return
        count = sample_count(given.value)
        self._limit_size(samples=count)
        # On an axis of seeds the first, so that a single seed may become an axis.
        seed = self.swept["seed"].value[0] if "seed" in self.swept else self._option("seed").value
        laws = {key: (self.base[key].value, each) for key, each in ranges.items()}
        drawn = draw(laws, count, Request(seed=seed).seed)
        self.rules |= {key: each.law for key, each in drawn.items()}
        self.notes |= dict.fromkeys(note for each in drawn.values() for note in each.notes)
        settings = {key: replace(self.base[key], value=each.values) for key, each in drawn.items()}
        self._add_axis({SAMPLE: Setting(list(range(count)))} | settings)

    def _solve_for(self, ranges: dict[str, NumberRange]) -> None:
        """Note the key that each cell solves for. Without one, a target is idle."""
        if not ranges:
            targets = [key for key in self.base if is_under(key, "target")]
            for key in targets:
                if self.base[key].is_override or key in self.swept:
                    raise ParameterError(
                        key, "needs a key to solve for, as in 'model.stress.pd_multiplier=solve(0.5,10)'."
                    )
            if targets or any(
                is_under(key, "target") for each in self.job.scenarios.values() for key in each
            ):
                self.notes["The job's target has no effect, as no key is given as solve(low,high)."] = None
            return
        (key, allowed), *others = ranges.items()
        if others:
            raise ParameterError(
                others[0][0], f"one target settles one key, and {key} is solved for already."
            )
        if is_under(key, "target"):
            raise ParameterError(key, "cannot be solved for. Query the measure at that place instead.")
        given, usage = self.base[key], "solve(low, high) where low < high"
        with keys_under(key):
            low, high = arguments(given.value, usage, (2,))
        if not low < high:
            raise ParameterError(key, f"{given.value} is not allowed: write {usage}.")
        self.unknown, self.rules[key] = Unknown(key, low, high, allowed.is_whole), call(SOLVE, (low, high))
        self.base[key] = replace(given, value=Along(SOLVED, key, Setting([])))

    def _limit_size(self, **more: int) -> None:
        lengths = {key: len(self.swept[key].value) for key, *_ in self.axes} | more
        if (size := math.prod(lengths.values())) > MOST_CELLS or len(lengths) > MOST_AXES:
            product = " × ".join(f"{key} ({length:,})" for key, length in lengths.items())
            raise InputError(
                f"{product} makes {size:,} cells; the limit is {MOST_CELLS:,} cells on {MOST_AXES} axes. "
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
            if setters and (
                isinstance(setting.value, Along) or (setting.is_override and setters == self.scenarios)
            ):
                raise ParameterError(
                    key,
                    f"scenario {setters[0]} sets this key too, and would hide the value given here. "
                    f"Change scenarios.{setters[0]}.{key}, or drop the scenarios with '~scenarios'.",
                )
            if setters and setting.is_override:
                self.notes[f"{key} keeps its own value in scenario {', '.join(setters)}."] = None

    def _picking(self) -> dict[int, list[str]]:
        """The axes of scenarios and of group choices, each with those of its keys that pick a variant."""
        named = ("scenario", *self.job.swept_groups)
        found = ([key for key in keys if key in named or group_of(key)] for keys in self.axes)
        return {axis: keys for axis, keys in enumerate(found) if keys}

    def _variants(self) -> dict[tuple[int, ...], Variant]:
        """A variant for each combination of indices along those axes."""
        picking = list(self._picking().values())
        lengths = [len(self.swept[keys[0]].value) for keys in picking]
        if math.prod(lengths) > MOST_VARIANTS:
            raise InputError(TOO_MANY_VARIANTS)
        return {
            indices: self._variant(
                {
                    key: self.swept[key].value[at]
                    for keys, at in zip(picking, indices, strict=True)
                    for key in keys
                }
            )
            for indices in itertools.product(*map(range, lengths))
        }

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
        seed = Swept(given.axis, given.source.value, given.key) if isinstance(given, Along) else None
        request = Request(**asked) if seed else Request(**asked, seed=given)
        model, method = (
            self.templates.make(key, key, settings[key].value, settings, usage) for key in ("model", "method")
        )
        is_solved = any(
            isinstance(each.value, Along) and each.value.axis == SOLVED for each in self.base.values()
        )
        target = self.templates.make("target", "target", Target, settings, usage) if is_solved else None
        return Variant(model, method, self.templates.analyses(settings, usage), request, seed, target)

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
                        setting = self.job.scenarios[scenario][key]
                        error = _with_owner(error)
                        raise setting.placed(
                            error if setting.is_in_table else error.under("scenarios", scenario)
                        )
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
