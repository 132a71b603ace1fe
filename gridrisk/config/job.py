"""A job: its file, the configs that it builds on, and the overrides, merged into one flat set of settings."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

from gridrisk.config import values
from gridrisk.config.documents import read_document
from gridrisk.config.settings import (
    ASKED_KEYS,
    CELL_KEYS,
    GROUPS,
    RUN_KEYS,
    TOP_KEYS,
    Setting,
    Settings,
    expanded,
    flatten,
    is_under,
    normal_key,
)
from gridrisk.errors import InputError, suggest
from gridrisk.parameters import ParameterError, Parameters, keys_under

#: A shipped job's name, the path of a job file, or the content of one.
JobSource = str | os.PathLike[str] | Mapping[str, Any] | None
#: Overrides as on the command line, or a mapping of keys to values.
Overrides = Iterable[str] | Mapping[str, Any]

CONF = Path(str(files("gridrisk.conf")))
JOBS = Path(str(files("gridrisk.jobs")))
SUFFIXES = (".yaml", ".yml")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")
_KEYS_WITH_KEYS = ("model", "method", "limits", "cluster", "store")
#: Under these, `2026/12` is no ratio and `range(…)` no function.
_VERBATIM_KEYS = ("description", "scenario", "cluster", "store")


@dataclass
class Job:
    """What to run. Keys are dotted; a group's own key, such as `model`, holds its choice."""

    #: The file's name without its suffix; empty where there is no file.
    name: str = ""
    settings: Settings = field(default_factory=dict)
    scenarios: dict[str, Settings] = field(default_factory=dict)
    #: The settings that overrides replaced.
    replaced: Settings = field(default_factory=dict)
    #: Where the files of config groups are looked for.
    folders: tuple[Path, ...] = (CONF,)

    @property
    def description(self) -> str:
        """What the job is for, in one line."""
        given = self.settings.get("description", Setting(None)).value
        return " ".join(str(given or "").split())

    def preset(self, group: str, choice: Any, key: str) -> tuple[Any, Settings]:
        """The name of the class behind a group's choice, and the settings that the choice's file adds."""
        path = self.find(f"{group}/{choice}") if isinstance(choice, str) else None
        if path is None:
            return choice, {}
        document = read_document(path)
        name = document.pop("name", choice)
        if "defaults" in document:
            raise InputError(f"{path}: a group's file takes no defaults list. Give its `name` instead.")
        return name, {key: Setting(value, path.parent) for key, value in flatten(document, key)}

    def replaced_choices(self, group: str) -> list[Any]:
        """The names of the classes that the job had chosen for a group, if an override chose others."""
        former = self.replaced[group].value if group in self.replaced else []
        return [
            self.preset(group, each, group)[0] for each in (former if isinstance(former, list) else [former])
        ]

    def find(self, config: str) -> Path | None:
        """The file of a config such as `model/ensemble`."""
        candidates = (folder / f"{config}.yaml" for folder in self.folders)
        return next((path for path in candidates if os.path.isfile(path)), None)  # noqa: PTH113

    def assign(self, key: str, setting: Setting) -> None:
        """Set one key, in the job or in one of its scenarios."""
        top, _, rest = key.partition(".")
        if setting.value is None and key in TOP_KEYS and key not in RUN_KEYS:
            # In a file, that is a heading whose lines are commented out.
            if setting.is_override:
                raise ParameterError(key, f"needs a value. To restore its default, write '~{key}'.")
            return
        if top == "scenarios":
            self._assign_scenario(rest, setting)
            return
        if top not in TOP_KEYS:
            raise ParameterError(key, f"there is no such key. {_hint(key)}")
        if rest and top not in _KEYS_WITH_KEYS:
            raise ParameterError(key, f"{top} takes a value, not keys of its own.")
        if setting.is_override and key in self.settings:
            self.replaced.setdefault(key, self.settings[key])
        # A key that is set again keeps its place, and with it the order of the axes.
        self.settings[key] = setting if top in _VERBATIM_KEYS else expanded(key, setting)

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
        if not doomed:
            raise ParameterError(f"~{key}", f"the job does not set this key. {suggest(target, place)}")
        for each in doomed:
            del place[each]

    def _assign_scenario(self, rest: str, setting: Setting) -> None:
        name, key = _split_scenario(rest)
        if not key and setting.value in (None, {}):
            if name:
                self.scenarios.setdefault(name, {})
            return
        if not key or key in ASKED_KEYS:
            raise ParameterError(
                f"scenarios.{rest}".rstrip("."),
                "a scenario is a name with keys under model, method or seed, as in "
                "scenarios.crisis.model.correlation=0.5.",
            )
        setting = expanded(f"scenarios.{rest}", setting)
        if isinstance(setting.value, list):
            raise ParameterError(f"scenarios.{rest}", "a scenario takes one value. Put the axis outside it.")
        self.scenarios.setdefault(name, {})[key] = setting


def load_job(source: JobSource = None, overrides: Overrides = ()) -> Job:
    """Read a job and apply overrides. Nothing is checked against the models yet."""
    job = Job()
    if isinstance(source, Mapping):
        job.folders = (Path.cwd(), CONF, JOBS)
        _apply_document(job, dict(source), Path(), "the job")
    elif not isinstance(source, str | os.PathLike | None):
        fix = ' For a model, write {"model": model}.' if isinstance(source, Parameters) else ""
        raise InputError(f"A job is a name, a path or a mapping, not a {type(source).__name__}.{fix}")
    elif source is not None:
        path = _find_job(source)
        job.name, job.folders = path.stem, (path.parent.absolute(), CONF, JOBS)
        _apply_document(job, read_document(path), path.parent, str(path))
    _apply_overrides(job, overrides)
    # The root config lists nothing but each group's default choice.
    for entry in read_document(CONF / "config.yaml")["defaults"]:
        for group, choice in entry.items() if isinstance(entry, dict) else ():
            job.settings.setdefault(group, Setting(choice))
    return job


def split_arguments(arguments: Sequence[str]) -> tuple[str | None, list[str]]:
    """A command's arguments as the job, if there is one, and the overrides."""
    if arguments and (arguments[0].endswith(SUFFIXES) or not _is_override(arguments[0])):
        return arguments[0], list(arguments[1:])
    return None, list(arguments)


def shipped_jobs() -> dict[str, Path]:
    """The jobs that come with gridrisk, by name."""
    return {path.stem: path for path in sorted(JOBS.glob("*.yaml"))}


def _split_scenario(key: str) -> tuple[str, str]:
    """A scenario's name, and the key within it. The name may hold dots, so it runs up to a cell's key."""
    parts = key.split(".")
    for at, part in enumerate(parts):
        if at and part.partition("/")[0] in CELL_KEYS:
            return ".".join(parts[:at]), normal_key(".".join(parts[at:]))
    return key, ""


def _is_override(argument: str) -> bool:
    return "=" in argument or (argument.startswith("~") and not argument.startswith("~/"))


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


def _apply_document(job: Job, document: dict[str, Any], folder: Path, origin: str) -> None:
    if "defaults" not in document:
        _apply_keys(job, document, "", folder, origin)
        return
    from gridrisk.config.composition import resolve_defaults

    chosen: dict[str, list[str]] = {}
    for default in resolve_defaults(document["defaults"], job.folders, origin):
        group, _, choice = default.path.rpartition("/")
        if not default.path:
            _apply_keys(job, document, "", folder, origin)
        elif group in GROUPS:
            # Only the choice is kept, so that choosing another takes away all that this one's file sets.
            choices = chosen[group] = [*chosen.get(group, []), choice]
            # Hydra lets a group come twice only as a list, and a list is an axis.
            job.assign(group.replace("/", "."), Setting(choices if choices[1:] else choice))
        elif path := job.find(default.path.removesuffix(".yaml")):
            _apply_keys(job, read_document(path), default.package, path.parent, str(path))
        else:
            raise InputError(f"{origin}: defaults: there is no file {default.path}.yaml beside the job.")


def _apply_keys(job: Job, document: Mapping[str, Any], prefix: str, folder: Path, origin: str) -> None:
    """Set a document's own keys, beneath a prefix."""
    given = set()
    try:
        for key, value in flatten({key: document[key] for key in document if key != "defaults"}, prefix):
            # YAML cannot see that `model.pd` repeats a `pd` beneath `model`.
            if key in given:
                raise ParameterError(key, "is given twice. Remove one.")
            given.add(key)
            job.assign(key, Setting(value, folder))
    except ParameterError as error:
        raise InputError(f"{origin}: {error}") from None


def _apply_overrides(job: Job, overrides: Overrides) -> None:
    if isinstance(overrides, Mapping):
        for key, value in flatten(overrides):
            job.assign(key, Setting(value, is_override=True))
        return
    for override in [overrides] if isinstance(overrides, str) else overrides:
        if not isinstance(override, str) or not _is_override(override):
            raise InputError(
                f"{override!r} is no override. Write key=value without spaces, or put it all in quotes; "
                "the job, if any, comes first."
            )
        key, _, text = override.partition("=")
        key = key.strip().lstrip("+")
        if key.startswith("~"):
            job.remove(normal_key(key[1:]))
            continue
        with keys_under(key):
            value = text if key == "description" else values.parse(text)
        typed_as = text.strip() if values.is_number(value) else None
        for each, item in flatten({key: value}):
            job.assign(each, Setting(item, is_override=True, typed_as=typed_as))


def _hint(key: str) -> str:
    nearest = suggest(key.partition(".")[0], TOP_KEYS)
    if nearest.startswith("Did") or "." in key:
        return nearest
    return f"A model's parameter is written model.{key}. {nearest}"
