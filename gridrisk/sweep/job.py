"""A job: its file, the configs that it builds on, and the overrides, merged into one flat set of settings."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

from gridrisk import registry
from gridrisk.errors import InputError, suggest
from gridrisk.parameters import ParameterError, Parameters, keys_under
from gridrisk.sweep import values
from gridrisk.sweep.documents import read_document

#: A shipped job's name, the path of a job file, or the content of one.
JobSource = str | os.PathLike[str] | Mapping[str, Any] | None
#: Overrides as on the command line, or a mapping of keys to values.
Overrides = Iterable[str] | Mapping[str, Any]

CONF = Path(str(files("gridrisk.conf")))
JOBS = Path(str(files("gridrisk.jobs")))
SUFFIXES = (".yaml", ".yml")

REQUEST_KEYS = ("levels", "thresholds", "tranches", "seed")
CELL_KEYS = ("model", "method", *REQUEST_KEYS)
RUN_KEYS = ("time_budget", "cell_time_limit", "fail_fast")
TOP_KEYS = ("description", *CELL_KEYS, "scenarios", "scenario", "limits", "cluster", "store", *RUN_KEYS)
#: A query names these by their dimensions, so a job may too.
_PLURALS = {"level": "levels", "threshold": "thresholds", "tranche": "tranches"}
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")
_GROUPS = (*registry.GROUPS, "cluster", "store")
_GROUP_FIELDS = {group.rpartition("/")[2] for group in _GROUPS}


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
        return name, {key: Setting(value, path.parent) for key, value in _flatten(document, key)}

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
        if top == "scenarios":
            self._assign_scenario(rest, setting)
            return
        if top not in TOP_KEYS:
            raise ParameterError(key, f"there is no such key. {_hint(key)}")
        if rest and top not in ("model", "method", "limits", "cluster", "store"):
            raise ParameterError(key, f"{top} takes a value, not keys of its own.")
        if setting.is_override and key in self.settings:
            self.replaced.setdefault(key, self.settings[key])
        # A key that is set again keeps its place, and with it the order of the axes.
        self.settings[key] = (
            setting if top in ("description", "scenario", "cluster", "store") else _expanded(key, setting)
        )

    def remove(self, key: str) -> None:
        """Return a key, and those beneath it, to their defaults."""
        top, _, rest = key.partition(".")
        place: dict[str, Any] = self.scenarios if top == "scenarios" else self.settings
        target = rest if top == "scenarios" else key
        doomed = [each for each in place if not target or is_under(each, target)]
        if not doomed:
            raise ParameterError(f"~{key}", f"the job does not set this key. {suggest(target, place)}")
        for each in doomed:
            del place[each]

    def _assign_scenario(self, rest: str, setting: Setting) -> None:
        # A scenario's name may hold dots, so it runs up to the first key that a scenario can set.
        parts = rest.replace("/", ".").split(".")
        start = next((index for index, part in enumerate(parts) if index and part in CELL_KEYS), len(parts))
        name, key = rest[: len(".".join(parts[:start]))], _normal(".".join(parts[start:]))
        if not key and setting.value in (None, {}):
            if name:
                self.scenarios.setdefault(name, {})
            return
        if not key or key in ("levels", "thresholds", "tranches"):
            raise ParameterError(
                f"scenarios.{rest}".rstrip("."),
                "a scenario is a name with keys under model, method or seed, as in "
                "scenarios.crisis.model.correlation=0.5.",
            )
        setting = _expanded(f"scenarios.{rest}", setting)
        if isinstance(setting.value, list):
            raise ParameterError(f"scenarios.{rest}", "a scenario takes one value. Put the axis outside it.")
        self.scenarios.setdefault(name, {})[key] = setting


def load_job(source: JobSource = None, overrides: Overrides = ()) -> Job:
    """Read a job and apply overrides. Nothing is checked against the models yet."""
    job = Job()
    if isinstance(source, Mapping):
        job.folders = (Path.cwd(), CONF, JOBS)
        _apply_document(job, dict(source), Path(), "the job")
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


def is_under(key: str, prefix: str) -> bool:
    """Whether a key is the prefix itself or lies beneath it."""
    return key == prefix or key.startswith(prefix + ".")


def interpolated(settings: Settings, keys: Iterable[str]) -> Settings:
    """The settings, with `${…}` resolved in the given keys."""
    wanted = [key for key in keys if _interpolates(settings[key].value)]
    if not wanted:
        return settings
    from gridrisk.sweep.composing import interpolate

    found = dict(settings)
    for key, value in interpolate({key: each.value for key, each in settings.items()}, wanted):
        written = str(settings[key].value)
        if "oc.env" not in written:
            found[key] = replace(settings[key], value=value)
        elif isinstance(value, list):
            raise ParameterError(key, "a list is stored as it is, so it cannot come from the environment.")
        elif isinstance(value, str):
            found[key] = replace(settings[key], value=values.scalar(value), hidden_as=written, typed_as=value)
        else:
            found[key] = replace(settings[key], value=value)
    return found


def _interpolates(value: Any) -> bool:
    if isinstance(value, list):
        return any(_interpolates(item) for item in value)
    return isinstance(value, str) and "${" in value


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
    def apply(content: Mapping[str, Any], package: str, folder: Path, origin: str) -> None:
        try:
            for key, value in _flatten({key: content[key] for key in content if key != "defaults"}, package):
                job.assign(key, Setting(value, folder))
        except ParameterError as error:
            raise InputError(f"{origin}: {error}") from None

    if "defaults" not in document:
        apply(document, "", folder, origin)
        return
    from gridrisk.sweep.composing import resolve_defaults

    chosen: dict[str, list[str]] = {}
    for default in resolve_defaults(document["defaults"], job.folders, origin):
        group, _, choice = default.path.rpartition("/")
        if not default.path:
            apply(document, "", folder, origin)
        elif group in _GROUPS:
            # Only the choice is kept, so that choosing another takes away all that this one's file sets.
            choices = chosen[group] = [*chosen.get(group, []), choice]
            # Hydra lets a group come twice only as a list, and a list is an axis.
            job.assign(group.replace("/", "."), Setting(choices if choices[1:] else choice))
        elif path := job.find(default.path.removesuffix(".yaml")):
            apply(read_document(path), default.package, path.parent, str(path))
        else:
            raise InputError(f"{origin}: defaults: there is no file {default.path}.yaml beside the job.")


def _apply_overrides(job: Job, overrides: Overrides) -> None:
    if isinstance(overrides, Mapping):
        for key, value in _flatten(overrides, ""):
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
            job.remove(_normal(key[1:]))
            continue
        with keys_under(key):
            value = text if key == "description" else values.parse(text)
        typed_as = text.strip() if type(value) in (int, float) else None
        for each, item in _flatten({key: value}, ""):
            job.assign(each, Setting(item, is_override=True, typed_as=typed_as))


def _flatten(content: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in content.items():
        key = f"{prefix}.{name}" if prefix else str(name)
        if isinstance(value, Parameters):
            if value.name:
                yield _normal(key), type(value)
            yield from _flatten({each: item for each, item in value if each in value.model_fields_set}, key)
        elif isinstance(value, Mapping) and (value or not key.startswith("scenarios.")):
            yield from _flatten(value, key)
        elif value is not None or key not in TOP_KEYS or key in RUN_KEYS:
            yield _normal(key), _listed(value)


def _listed(value: Any) -> Any:
    """Python's tuples, ranges and arrays as lists."""
    if hasattr(value, "tolist"):
        return _tidied(value.tolist())
    if isinstance(value, list | tuple | range):
        return [_listed(item) for item in value[: values.LONGEST_AXIS + 1]]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _tidied(value: Any) -> Any:
    """NumPy's linspace gives 0.30000000000000004 where that of a job gives 0.3, and both must be one cell."""
    if isinstance(value, list):
        return [_tidied(item) if type(item) is not float else _decimal(item) for item in value]
    return value


def _decimal(number: float) -> float:
    short = float(f"{number:.12g}")
    return short if abs(short - number) <= 4 * math.ulp(number) else number


def _normal(key: str) -> str:
    """One spelling for a group's choice: `model/credit` and `model.credit.name` are `model.credit`."""
    head, dot, rest = key.partition(".")
    key = head.strip("/").replace("/", ".") + dot + rest
    owner, _, last = key.rpartition(".")
    is_choice = last == "name" and owner.rpartition(".")[2] in _GROUP_FIELDS
    return owner if is_choice else _PLURALS.get(key, key)


def _expanded(key: str, setting: Setting) -> Setting:
    with keys_under(key):
        return replace(setting, value=values.expand(setting.value))


def _hint(key: str) -> str:
    nearest = suggest(key.partition(".")[0], TOP_KEYS)
    if nearest.startswith("Did") or "." in key:
        return nearest
    return f"A model's parameter is written model.{key}. {nearest}"
