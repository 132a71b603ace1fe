"""Hydra's part: which files a job stands for, in which order, and under which keys.

Hydra reads the files through a `ConfigSource` of ours. Their values are laid over one another here, as
OmegaConf's merge would lose the folder of each path and the order of the axes. Importing Hydra takes longer
than most solves, so only a job with a defaults list or a config group of its own loads this module.
"""

import threading
from collections.abc import Mapping
from contextvars import ContextVar
from functools import cache
from typing import Any

import hydra
from hydra.core.config_loader import ConfigLoader
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.types import RunMode
from hydra.version import VersionBase
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gridrisk import registry
from gridrisk.config.documents import read_document, read_package
from gridrisk.config.search_path import SearchPath
from gridrisk.config.settings import GROUPS, TOP_KEYS, Setting, Settings, file_settings
from gridrisk.errors import InputError

# The configs that have no file. The last lists the groups that no other does, so that any may override them.
_PRIMARY, _JOB, _UNLISTED = "_primary_", "_job_", "_unlisted_"
_current: ContextVar["Composition"] = ContextVar("composition")
# Hydra's singletons are not safe across threads.
_hydra = threading.Lock()


class Composition:
    """A job with one choice in each config group. `choices` are overrides, such as `+experiment`."""

    def __init__(
        self, search_path: SearchPath, root: list[Any], defaults: Any, choices: Mapping[str, Any], origin: str
    ) -> None:
        if not isinstance(defaults, list):
            raise InputError(f"{origin}: defaults must be a list, with entries such as '- model: ensemble'.")
        if all(isinstance(entry, dict) or entry == "_self_" for entry in defaults):
            # With no other job to build on, `override model` can only mean the choice itself.
            defaults = [_without_override(entry) for entry in defaults]
        self.search_path, self._choices, self._origin = search_path, choices, origin
        self._lists = {_PRIMARY: [_UNLISTED, *root, _JOB], _JOB: defaults}
        self._listed: set[str] = set()
        self.notes: list[str] = []

    def settings(self, own: Settings) -> Settings:
        """What all the files set, with the job's `own` settings in the place of `_self_`."""
        found: Settings = {}
        unlisted: Settings = {}
        chosen: dict[str, list[str]] = {}
        for default in self._defaults_list():
            group, _, choice = default.config_path.rpartition("/")
            if group not in GROUPS:
                # What overrode an unlisted group counts after the job, and before any `+experiment`.
                known = {_JOB: own, _PRIMARY: unlisted, _UNLISTED: {}, "hydra/config": {}}
                layer = known[default.config_path] if default.config_path in known else self._file(default)
                found |= {key: each for key, each in layer.items() if not (each.is_missing and key in found)}
                continue
            # Only the choice is kept, and a list of them is an axis. Each cell takes its own choice's file.
            key, choices = group.replace("/", "."), chosen.setdefault(group, [])
            choices.append(choice)
            setting = Setting(choices if choices[1:] else choice, origin=self._origin)
            if default.parent != _UNLISTED:
                found[key] = setting
                if default.override_key:
                    self._give_way(found, group, choice, key)
            elif group not in self._choices:
                unlisted[key] = setting
        return found

    def has(self, config: str) -> bool:
        """Whether a config exists."""
        group, _, choice = config.rpartition("/")
        if group in GROUPS:
            self._listed.add(group)
            # Listing `model/credit` would import every model. A wrong choice is refused when it is looked up.
            classes = registry.names(group.removesuffix("/credit")) if group in registry.GROUPS else ()
            if choice in classes or choice == self._choices.get(group):
                return True
        return config in (*self._lists, _UNLISTED, "hydra/config") or bool(self.search_path.find(config))

    def load(self, config: str) -> tuple[Any, str | None]:
        """A config's defaults list, and the package that its header names."""
        if config == _UNLISTED:
            # Hydra reads a defaults list from its end, so it has seen all the others by now.
            return [{group: None} for group in GROUPS if group not in self._listed], None
        path = self.search_path.find(config)
        if path is None or config.rpartition("/")[0] in GROUPS:
            return self._lists.get(config, []), None
        return read_document(path, may_be_empty=True).get("defaults", []), read_package(path)

    def _defaults_list(self) -> list[Any]:
        overrides = [key if value is None else f"{key}={value!r}" for key, value in self._choices.items()]
        token = _current.set(self)
        try:
            with _hydra:
                return _loader().compute_defaults_list(_PRIMARY, overrides, RunMode.RUN).defaults
        except InputError:
            raise
        except (HydraException, OmegaConfBaseException, ValueError, AssertionError) as error:
            cause = " ".join(str(error).partition("Config search path")[0].split()[:60])
            raise InputError(f"{self._origin}: defaults: {cause.removeprefix(f'In {_JOB!r}: ')}") from None
        except RecursionError:
            raise InputError(
                f"{self._origin}: defaults: the files include one another. Remove the circle."
            ) from None
        finally:
            _current.reset(token)

    def _file(self, default: Any) -> Settings:
        path = self.search_path.find(default.config_path.removesuffix(".yaml"))
        if path is None:
            raise InputError(f"{self._origin}: defaults: there is no file {default.config_path}.yaml.")
        document = read_document(path, may_be_empty=True)
        found = file_settings(document, default.package, Setting(None, path.parent, str(path)))
        if found and default.package and default.package.partition(".")[0] not in TOP_KEYS:
            raise InputError(
                f"{path}: its keys would stand under {default.package}, which is no key. "
                "Begin the file with the line '# @package _global_'."
            )
        return found

    def _give_way(self, found: Settings, group: str, choice: str, key: str) -> None:
        """A choice's file replaces what stands before it, but never with a default that gridrisk ships."""
        name, preset = self.search_path.preset(group, choice, key)
        for each in [each for each in found if each in preset and not preset[each].is_missing]:
            shipped = SearchPath().preset(group, name, key)[1].get(each)
            if not (preset[each].is_default and shipped and shipped.value == preset[each].value):
                self.notes.append(
                    f"{each} is taken from {group}/{choice}.yaml, which comes later in the defaults list."
                )
                del found[each]


class _Source(ConfigSource):
    """Shows Hydra the defaults lists of the composition in hand."""

    @staticmethod
    def scheme() -> str:
        return "gridrisk"

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return config_path in GROUPS or bool(self.list(config_path, None))

    def is_config(self, config_path: str) -> bool:
        return _current.get().has(config_path.removesuffix(".yaml"))

    def load_config(self, config_path: str) -> ConfigResult:
        defaults, package = _current.get().load(config_path.removesuffix(".yaml"))
        if isinstance(defaults, list):
            # Hydra's own groups, such as its logging, have no part in a run.
            defaults = [entry for entry in defaults if not _is_hydras(entry)]
        config = OmegaConf.create({"defaults": defaults})
        return ConfigResult(self.provider, self.full_path(), config, {"package": package})

    def list(self, config_path: str, results_filter: Any) -> list[str]:
        return _current.get().search_path.options(config_path)


class _SourceFirst(SearchPathPlugin):
    """Puts `_Source` into our own search path, and into nobody else's."""

    def manipulate_search_path(self, search_path: Any) -> None:
        if _current.get(None):
            search_path.prepend("gridrisk", "gridrisk://")


@cache
def _loader() -> ConfigLoader:
    """A loader of our own. Hydra makes only a global one, so the calling program's state is put back."""
    for plug_in in _Source, _SourceFirst:
        Plugins.instance().register(plug_in)
    shared, base = GlobalHydra.instance(), VersionBase.instance()
    theirs, their_base = shared.hydra, base.version_base
    try:
        shared.clear()
        hydra.initialize(config_path=None, job_name=JobRuntime().get("name"), version_base="1.3")
        return shared.config_loader()
    finally:
        shared.hydra, base.version_base = theirs, their_base


def _is_hydras(entry: Any) -> bool:
    return isinstance(entry, dict) and any("/hydra/" in f"/{key}".replace(" ", "/") for key in entry)


def _without_override(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    return {str(key).removeprefix("override "): choice for key, choice in entry.items()}
