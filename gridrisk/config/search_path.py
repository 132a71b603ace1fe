"""Where config files are found, and what the file of a group's choice sets."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

from gridrisk import registry
from gridrisk.config.documents import read_document
from gridrisk.config.schema import defaults
from gridrisk.config.settings import (
    MISSING,
    Setting,
    Settings,
    analyses_of,
    expanded,
    file_settings,
    group_of,
)
from gridrisk.errors import InputError
from gridrisk.parameters import Parameters

CONF = Path(str(files("gridrisk.conf")))
JOBS = Path(str(files("gridrisk.jobs")))


@dataclass(frozen=True)
class SearchPath:
    """Folders of configs. A file hides those of the same name in later folders."""

    #: The folders that hold defaults: the user's config directories, then `CONF`.
    shared: tuple[Path, ...] = (CONF,)
    #: The job's own folder, which comes first.
    own: tuple[Path, ...] = ()

    @property
    def folders(self) -> tuple[Path, ...]:
        """All of them, in order."""
        return (*self.own, *self.shared, JOBS)

    def find(self, config: str, folders: Sequence[Path] = ()) -> Path | None:
        """The file of a config such as `model/ensemble`."""
        candidates = (folder / f"{config}.yaml" for folder in folders or self.folders)
        return next((path for path in candidates if os.path.isfile(path)), None)  # noqa: PTH113

    def options(self, group: str) -> list[str]:
        """The choices of a group: its files, and the registry's classes, which need none."""
        found = {path.stem for folder in self.folders for path in (folder / group).glob("*.yaml")}
        return sorted(found.union(_classes(group)))

    def preset(self, group: str, choice: Any, key: str) -> tuple[Any, Settings]:
        """The name of the class behind a choice, and what the class's file and the choice's own set."""
        path = self.find(f"{group}/{choice}") if isinstance(choice, str) else None
        if path is None:
            return choice, {}
        name, settings = _group_file(path, key)
        base = self.find(f"{group}/{name}", self.shared)
        return name, (settings if base in (None, path) else _group_file(base, key)[1] | settings)

    def with_defaults(self, settings: Settings) -> Settings:
        """The settings over those of their groups' choices, each with the `name` of its class."""
        found = dict(settings)
        if not found.get("analyses", Setting(())).is_open and (analyses := analyses_of(found)):
            found = {key: each for key, each in found.items() if key != "analyses"} | analyses
        keys = list(found)
        for key in keys:
            if not (group := group_of(key)) or key.startswith("limits."):
                continue
            name, preset = self.preset(group, found[key].value, key)
            found[f"{key}.name"] = replace(found[key], value=name)
            if not preset and name in _classes(group):
                pairs = defaults(registry.lookup(group, name), key)
                preset = {each: Setting(value, is_default=True) for each, value in pairs}
            for each, setting in preset.items():
                if each not in found:
                    keys.append(each)
                if each not in found or (found[each].is_missing and not setting.is_default):
                    found[each] = setting
        return found


def changed(preset: Settings, owner: type[Parameters], key: str) -> Settings:
    """A preset without the defaults that only repeat its class's, which nobody has set."""
    same = dict(defaults(owner, key)) if preset else {}
    return {
        each: setting
        for each, setting in preset.items()
        if not setting.is_default or setting.value != same.get(each, MISSING)
    }


def _classes(group: str) -> Sequence[str]:
    return registry.names(group) if group in (*registry.GROUPS, "analyses") else ()


def _group_file(path: Path, key: str) -> tuple[Any, Settings]:
    document = read_document(path)
    name = document.pop("name", path.stem)
    if "defaults" in document:
        raise InputError(f"{path}: a group's file takes no defaults list. Give its `name` instead.")
    place = Setting(None, path.parent, str(path), is_default=name == path.stem)
    settings = file_settings(document, key, place)
    return name, {each: expanded(each, setting) for each, setting in settings.items()}
