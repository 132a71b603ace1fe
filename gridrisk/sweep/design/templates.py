"""From settings to the templates of a model, a method and analyses, by what each class says of its keys."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridrisk import registry
from gridrisk.config.job import Job
from gridrisk.config.schema import Leaf, locate
from gridrisk.config.search_path import changed
from gridrisk.config.settings import Setting, Settings, analyses_of, is_under
from gridrisk.config.values import LAWS, SOLVE, function, is_number, unquoted
from gridrisk.errors import InputError, suggest
from gridrisk.inputs.tables.files import InputFile
from gridrisk.parameters import ParameterError, Parameters
from gridrisk.sweep.design.grid import Swept, Template

# What is left of an `Along` that was interpolated into a longer text.
_AXIS_MARK = "\0"


class Along:
    """Stands for the values of an axis in a variant's settings. OmegaConf would take a dataclass apart."""

    def __init__(self, axis: int, key: str, source: Setting) -> None:
        self.axis = axis
        #: The key and the setting that list the values.
        self.key, self.source = key, source

    def __str__(self) -> str:
        return _AXIS_MARK


@dataclass
class Usage:
    """Which keys found a place, and which did not. A key that one model lacks may be meant for another."""

    known: set[str] = field(default_factory=set)
    unknown: dict[str, ParameterError] = field(default_factory=dict)


class Templates:
    """Makes the templates of one job, and reads each of its files and axes only once."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._choices: dict[tuple[str, str], tuple[type[Parameters], Settings]] = {}
        #: See `Grid`.
        self.files: dict[str, InputFile] = {}
        self.secrets: dict[str, str] = {}
        #: The values of each swept key, as read for a place that follows it.
        self.axis_values: dict[tuple[str, Leaf], list[Any]] = {}

    def make(self, key: str, group: str, chosen: Any, settings: Settings, usage: Usage) -> Template:
        """The template of a group's choice, from the settings beneath `key`. These are entered in `usage`."""
        choice, preset = self._choose(key, group, chosen)
        usage.known.add(key)
        settings = self._job.resolved(preset | settings, preset)
        template = Template(key, getattr(chosen, "name", chosen), choice)
        for name, (inner_group, default) in choice.groups.items():
            inner_key = f"{key}.{name}"
            is_set = any(is_under(each, inner_key) for each in settings)
            if is_set or self._choose(inner_key, inner_group, default)[1]:
                inner = settings.get(inner_key, Setting(default)).value
                template.children[name] = self.make(inner_key, inner_group, inner, settings, usage)
        for each, setting in settings.items():
            rest = each.removeprefix(key + ".")
            if rest == each or rest.partition(".")[0] in choice.groups:
                continue
            try:
                leaf = locate(choice, rest)
            except ParameterError as error:
                usage.unknown.setdefault(each, error.under(key))
                continue
            usage.known.add(each)
            try:
                self._place(template, leaf, setting)
            except ParameterError as error:
                raise setting.placed(error.under(each)) from None
        _refuse_overlap(template)
        return template

    def analyses(self, settings: Settings, usage: Usage) -> tuple[Template, ...]:
        """Those that the settings name or configure, unless they are set to false."""
        found = []
        for key, chosen in analyses_of(settings).items():
            if chosen.value is not False:
                found.append(self.make(key, "analyses", chosen.value, settings, usage))
                continue
            for each, setting in settings.items():
                if is_under(each, key) and isinstance(setting.value, Along):
                    usage.unknown[each] = ParameterError(
                        each, f"is an axis without effect, as {key} is false."
                    )
        return tuple(found)

    def _choose(self, key: str, group: str, chosen: Any) -> tuple[type[Parameters], Settings]:
        if isinstance(chosen, type) and issubclass(chosen, Parameters):
            return chosen, {}
        if not isinstance(chosen, str):
            raise ParameterError(
                key, f"{chosen!r} is no choice. Choose from: {', '.join(registry.names(group))}."
            )
        if (key, chosen) not in self._choices:
            name, preset = self._job.search_path.preset(group, chosen, key)
            choice = registry.lookup(group, str(name))
            self._choices[key, chosen] = choice, changed(preset, choice, key)
        return self._choices[key, chosen]

    def _place(self, template: Template, leaf: Leaf, setting: Setting) -> None:
        if isinstance(setting.value, Along):
            key, source = setting.value.key, setting.value.source
            if (key, leaf) not in self.axis_values:
                are_numbers = not leaf.is_text and all(map(is_number, source.value))
                read = (
                    source.value if are_numbers else [self._read(leaf, each, source) for each in source.value]
                )
                self.axis_values[key, leaf] = read
            template.swept[leaf.path] = Swept(setting.value.axis, self.axis_values[key, leaf], key)
        elif isinstance(setting.value, list):
            raise ParameterError("", "a list is an axis only where the job itself, or an override, gives it.")
        elif isinstance(setting.value, str) and _AXIS_MARK in setting.value:
            raise ParameterError("", "an interpolation can follow an axis only as the whole value.")
        else:
            template.fixed[leaf.path] = self._read(leaf, setting.value, setting)

    def _read(self, leaf: Leaf, value: Any, setting: Setting) -> Any:
        """A value as what its place takes: a number, text or a file."""
        if leaf.takes_number:
            value = unquoted(value)
            if function(value) in (*LAWS, SOLVE):
                raise ParameterError(
                    "",
                    f"{value} must stand alone in the job or an override, not in a list, scenario or preset.",
                )
            if function(value) and set(leaf.kinds) <= {int, float, type(None)}:
                hint = suggest(function(value), (*LAWS, SOLVE))
                if hint.startswith("Did"):
                    raise ParameterError("", f"there is no function {function(value)}. {hint}")
        if leaf.is_text and is_number(value):
            value = setting.text(value)
        if leaf.names_file(value):
            return self._file(value, setting.folder)
        if setting.hidden_as and isinstance(value, str):
            self.secrets[value] = setting.hidden_as
        return value

    def _file(self, source: Any, folder: Path) -> InputFile:
        try:
            if not isinstance(source, str):
                file = InputFile.load(source)
                return self.files.setdefault(f"{file.label} {file.digest[:8]}", file)
            path = folder / Path(source).expanduser()
            if (known := str(path.absolute())) not in self.files:
                self.files[known] = InputFile.load(path)
            return self.files[known]
        except InputError as error:
            raise ParameterError("", str(error)) from None


def _refuse_overlap(template: Template) -> None:
    paths = {*template.fixed, *template.swept}
    for path in paths:
        for length in range(1, len(path)):
            if path[:length] in paths:
                outer = ".".join((template.key, *path[:length]))
                raise ParameterError(
                    outer, f"has both a value and keys beneath it. Drop one, as with '~{outer}'."
                )
