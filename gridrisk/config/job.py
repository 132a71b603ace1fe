"""A job: its file, the configs that it builds on, and the overrides, as one flat set of settings."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from gridrisk.config.documents import read_document
from gridrisk.config.overrides import Overrides, is_override, read_overrides
from gridrisk.config.search_path import CONF, JOBS, SearchPath
from gridrisk.config.settings import (
    ASKED_KEYS,
    CELL_KEYS,
    GROUPS,
    KEYS_WITH_KEYS,
    TOP_KEYS,
    Setting,
    Settings,
    expanded,
    file_settings,
    group_of,
    is_bare_heading,
    is_under,
    normal_key,
)
from gridrisk.errors import InputError, suggest
from gridrisk.parameters import ParameterError, Parameters, keys_under

#: A shipped job's name, the path of a job file, or the content of one.
JobSource = str | os.PathLike[str] | Mapping[str, Any] | None
#: One folder of configs or several.
ConfigDirs = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None

#: How the flag stands among a command's arguments.
CONFIG_DIR = "--config-dir="
MOST_VARIANTS = 10_000
TOO_MANY_VARIANTS = f"Scenarios times choices of groups are limited to {MOST_VARIANTS:,}. Use fewer."
SUFFIXES = (".yaml", ".yml")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")


@dataclass
class Job:
    """What to run. Keys are dotted; a group's own key, such as `model`, holds its choice."""

    #: The file's name without its suffix; empty where there is no file.
    name: str
    search_path: SearchPath
    settings: Settings = field(default_factory=dict)
    scenarios: dict[str, Settings] = field(default_factory=dict)
    #: The config groups for each of whose several choices the job was composed.
    swept_groups: dict[str, list[str]] = field(default_factory=dict)
    #: The settings in which those compositions differ, by their choices.
    compositions: dict[tuple[str, ...], Settings] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def description(self) -> str:
        """What the job is for, in one line."""
        given = self.settings.get("description", Setting(None)).value
        return " ".join(str(given or "").split())

    def resolved(self, settings: Settings, keys: Iterable[str]) -> Settings:
        """The settings, with `${…}` resolved and `???` refused in the given keys."""
        wanted = [key for key in keys if settings[key].is_open]
        if not wanted:
            return settings
        from gridrisk.config.interpolation import interpolate

        try:
            # Without the defaults, `${model}` is the choice and `${model.stress}` only what was set.
            return settings | interpolate(settings, wanted)
        except ParameterError:
            return settings | interpolate(self.search_path.with_defaults(settings), wanted)

    def as_yaml(self, resolve: bool = False) -> str:
        """The whole config, with the defaults of each group that has one choice."""
        from gridrisk.config.interpolation import as_yaml

        settings = {group: Setting(choices) for group, choices in self.swept_groups.items()} | self.settings
        settings = self.search_path.with_defaults(settings)
        for name, own in self.scenarios.items():
            keyed = {f"scenarios.{name}.{key}": setting for key, setting in own.items()}
            settings |= keyed or {f"scenarios.{name}": Setting({})}
        return as_yaml(settings, resolve)

    def assign(self, key: str, setting: Setting) -> None:
        """Set one key, in the job or in one of its scenarios."""
        top, _, rest = key.partition(".")
        if is_bare_heading(key, setting):
            raise ParameterError(key, f"needs a value. To restore its default, write '~{key}'.")
        if key == "scenarios" and not isinstance(setting.value, Mapping):
            self._read_scenarios(setting)
            return
        if top == "scenarios":
            self._assign_scenario(rest, setting)
            return
        if key == "target":
            raise ParameterError(
                key, "has keys beneath it, as in target.measure=expected_loss target.equals=0.01."
            )
        if top not in TOP_KEYS:
            raise ParameterError(key, f"there is no such key. {_hint(key)}")
        if rest and top not in KEYS_WITH_KEYS:
            raise ParameterError(key, f"{top} takes a value, not keys of its own.")
        # A key that is set again keeps its place, and with it the order of the axes.
        self.settings[key] = setting = self.expanded(key, setting)
        if key == "analyses" and setting.is_override and not setting.is_open:
            # The list replaces the job's analyses. Those that it names again keep their settings.
            kept = tuple(f"analyses.{name}." for name in setting.value)
            for each in [each for each in self.settings if each.startswith("analyses.")]:
                if not (each.startswith(kept) or self.settings[each].is_override):
                    del self.settings[each]

    def expanded(self, key: str, setting: Setting) -> Setting:
        """The setting with its functions replaced by their values. `glob` picks from the key's choices."""
        if group := key if key == "analyses" else group_of(key):
            return expanded(key, setting, partial(self.search_path.options, group))
        return expanded(key, setting, partial(list, self.scenarios) if key == "scenario" else None)

    def remove(self, key: str) -> None:
        """Return a key, and those beneath it, to their defaults."""
        top, _, rest = key.partition(".")
        place: dict[str, Any]
        if top == "scenarios":
            # Scenario 1.5 does not lie beneath scenario 1.
            place, target = self.scenarios, rest
            doomed = [name for name in place if not target or name == target]
        else:
            place, target = self.settings, key
            doomed = [each for each in place if is_under(each, target)]
        is_listed = bool(rest) and top == "analyses" and rest in self.settings.get(top, Setting(())).value
        if not doomed and not is_listed:
            raise ParameterError(f"~{key}", f"the job does not set this key. {suggest(target, place)}")
        for each in doomed:
            del place[each]
        if is_listed:
            self.settings[key] = Setting(False)

    def _assign_scenario(self, rest: str, setting: Setting) -> None:
        name, key = _split_scenario(rest)
        if not key and setting.value in (None, {}):
            if name:
                self.scenarios.setdefault(name, {})
            return
        if not key or key in ASKED_KEYS:
            raise ParameterError(
                f"scenarios.{rest}".rstrip("."),
                "a scenario is a name with keys under model, method, analyses, target or seed, as in "
                "scenarios.crisis.model.correlation=0.5.",
            )
        self._set_in_scenario(name, key, setting)

    def _set_in_scenario(self, name: str, key: str, setting: Setting) -> None:
        with keys_under(f"scenarios.{name}"):
            setting = self.expanded(key, setting)
            if isinstance(setting.value, list):
                raise ParameterError(key, "a scenario takes one value. Put the axis outside it.")
        self.scenarios.setdefault(name, {})[key] = setting

    def _read_scenarios(self, source: Setting) -> None:
        """A table replaces the scenarios given before it."""
        from gridrisk.config.scenario_tables import table_scenarios

        source = self.resolved(self.settings | {"scenarios": source}, ["scenarios"])["scenarios"]
        rows, notes = table_scenarios(source, MOST_VARIANTS)
        self.scenarios = {name: {} for name in rows}
        self.notes += notes
        for name, settings in rows.items():
            for key, setting in settings.items():
                try:
                    self._set_in_scenario(name, key, setting)
                except ParameterError as error:
                    raise setting.placed(error) from None


def load_job(source: JobSource = None, overrides: Overrides = (), config_dir: ConfigDirs = None) -> Job:
    """Read a job and apply overrides. Nothing is checked against the models yet."""
    job, document, place = _open(source, (*_config_dirs(config_dir), CONF))
    root, root_list = _root_config(job)
    choices, given = read_overrides(overrides, job.search_path)
    own = file_settings(document, "", place)
    layers: dict[tuple[str, ...], Settings] = {(): own}
    # Hydra is not loaded to find that a job stands for itself alone.
    if "defaults" in document or root_list or choices.keys() - GROUPS:
        layers = _compose(job, own, root_list, document.get("defaults", []), choices, place.origin)
    merged = {key: setting for layer in layers.values() for key, setting in layer.items()}
    if any(key == "scenarios" for key, _ in given):
        # The job's own table is replaced, so it need not exist.
        merged.pop("scenarios", None)
    _assign_all(job, merged)
    for key, setting in given:
        if key.startswith("~"):
            job.remove(key[1:])
        else:
            job.assign(key, setting)
    _part(job, layers)
    _assign_all(job, {key: setting for key, setting in root.items() if key not in job.settings})
    return job


def split_arguments(arguments: Sequence[str]) -> tuple[str | None, list[str], list[str]]:
    """A command's arguments as the job, if there is one, the overrides and the config directories."""
    folders = [each.removeprefix(CONFIG_DIR) for each in arguments if each.startswith(CONFIG_DIR)]
    words = [each for each in arguments if not each.startswith(CONFIG_DIR)]
    if words and (words[0].endswith(SUFFIXES) or not is_override(words[0])):
        return words[0], words[1:], folders
    return None, words, folders


def shipped_jobs() -> dict[str, Path]:
    """The jobs that come with gridrisk, by name."""
    return {path.stem: path for path in sorted(JOBS.glob("*.yaml"))}


def _open(source: JobSource, shared: tuple[Path, ...]) -> tuple[Job, Mapping[str, Any], Setting]:
    """An empty job, the document that is to fill it, and a setting that says where that stands."""
    if source is None or isinstance(source, Mapping):
        own = () if source is None else (Path.cwd(),)
        return Job("", SearchPath(shared, own)), source or {}, Setting(None, origin="the job")
    if not isinstance(source, str | os.PathLike):
        fix = ' For a model, write {"model": model}.' if isinstance(source, Parameters) else ""
        raise InputError(f"A job is a name, a path or a mapping, not a {type(source).__name__}.{fix}")
    path = _find_job(source)
    job = Job(path.stem, SearchPath(shared, (path.parent.absolute(),)))
    return job, read_document(path), Setting(None, path.parent, str(path))


def _find_job(source: str | os.PathLike[str]) -> Path:
    path, shipped = Path(source).expanduser(), shipped_jobs()
    if path.suffix in SUFFIXES and path.exists():
        return path
    if path.suffix.lower() in _TABLE_SUFFIXES:
        raise InputError(f"{source} is no job file. For a book, write model.portfolio={source}.")
    if str(source) in shipped:
        return shipped[str(source)]
    for candidate in (path, *(Path(f"{path}{suffix}") for suffix in SUFFIXES)):
        if os.path.isfile(candidate):  # noqa: PTH113
            return candidate
    beside = [str(each) for each in path.parent.glob("*.y*ml")]
    raise InputError(f"There is no job or job file {source}. {suggest(source, [*shipped, *beside])}")


def _config_dirs(given: ConfigDirs) -> list[Path]:
    listed = [given] if isinstance(given, str | os.PathLike) else given or ()
    folders = [Path(each).expanduser() for each in listed]
    for folder in folders:
        if not os.path.isdir(folder):  # noqa: PTH112
            raise InputError(
                f"The config directory {folder} is no folder. Name the one that holds the groups."
            )
    return [folder.absolute() for folder in folders]


def _root_config(job: Job) -> tuple[Settings, list[Any]]:
    """What config.yaml gives a job that is silent, and the entries of its defaults list that need Hydra."""
    settings: Settings = {}
    others = []
    # A config.yaml that is the job itself is not read twice.
    search = job.search_path
    folders = [each for each in search.shared if job.name != "config" or each not in search.own]
    for path in filter(None, dict.fromkeys((CONF / "config.yaml", search.find("config", folders)))):
        document = read_document(path)
        for entry in document.get("defaults", ()):
            if isinstance(entry, dict) and entry.keys() <= {*GROUPS}:
                settings |= file_settings(entry, "", Setting(None, origin=str(path)))
            elif entry != "_self_":
                others.append(entry)
        settings |= file_settings(document, "", Setting(None, path.parent, str(path), is_default=True))
    return settings, others


def _compose(
    job: Job, own: Settings, root: list[Any], defaults: Any, choices: dict[str, list[Any]], origin: str
) -> dict[tuple[str, ...], Settings]:
    """Compose once for each choice of the config groups."""
    from gridrisk.config.composition import Composition

    if math.prod(map(len, choices.values())) > MOST_VARIANTS:
        raise InputError(TOO_MANY_VARIANTS)
    swept = [key for key in choices if len(choices[key]) > 1]
    job.swept_groups = {key.lstrip("+").replace("/", "."): choices[key] for key in swept}
    layers = {}
    for picks in itertools.product(*choices.values()):
        picked = dict(zip(choices, picks, strict=True))
        composition = Composition(job.search_path, root, defaults, picked, origin)
        layers[tuple(picked[key] for key in swept)] = composition.settings(own)
        job.notes += composition.notes
    return layers


def _part(job: Job, layers: dict[tuple[str, ...], Settings]) -> None:
    """Move the settings in which the compositions differ, and that no override settles, out of the job."""
    for key in {key: None for layer in layers.values() for key in layer}:
        first, *others = (layer.get(key) for layer in layers.values())
        is_settled = key not in job.settings or job.settings[key].is_override
        if is_under(key, "scenarios"):
            is_settled = not job.scenarios
        if is_settled or all(_is_same(first, each) for each in others):
            continue
        own = {picks: job.expanded(key, layer[key]) for picks, layer in layers.items() if key in layer}
        is_axis = key not in ASKED_KEYS and any(isinstance(each.value, list) for each in own.values())
        if is_axis or key.partition(".")[0] not in (*CELL_KEYS, "description"):
            raise ParameterError(
                key,
                f"differs between the choices of {' and '.join(job.swept_groups)}, which share one grid and "
                "one store. Give it as an override, or run each choice by itself.",
            )
        del job.settings[key]
        for picks, setting in own.items():
            job.compositions.setdefault(picks, {})[key] = setting


def _is_same(one: Setting | None, other: Setting | None) -> bool:
    # A DataFrame cannot be compared, but only the job's own settings hold one.
    return one is other or bool(one and other and type(one.value) is type(other.value) and one == other)


def _assign_all(job: Job, settings: Settings) -> None:
    for key, setting in settings.items():
        try:
            job.assign(key, setting)
        except ParameterError as error:
            raise InputError(f"{setting.origin}: {error}") from None


def _split_scenario(key: str) -> tuple[str, str]:
    """A scenario's name, and the key within it. The name may hold dots, so it runs up to a cell's key."""
    parts = key.split(".")
    for at, part in enumerate(parts):
        if at and part.partition("/")[0] in CELL_KEYS:
            return ".".join(parts[:at]), normal_key(".".join(parts[at:]))
    return key, ""


def _hint(key: str) -> str:
    if is_under(key, "hydra"):
        return "Hydra's own settings have no part in a run. Use store.path, cluster or --config-dir."
    nearest = suggest(key.partition(".")[0], TOP_KEYS)
    if nearest.startswith("Did") or "." in key:
        return nearest
    return f"A model's parameter is written model.{key}. {nearest}"
