"""The settings of a job that say how it is run, and never affect a number."""

import math
import os
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field

from gridrisk.config.durations import Duration
from gridrisk.config.job import Job
from gridrisk.config.schema import locate
from gridrisk.config.search_path import changed
from gridrisk.config.settings import RUN_KEYS
from gridrisk.config.values import is_number
from gridrisk.errors import suggest
from gridrisk.parameters import ParameterError, Parameters, keys_under
from gridrisk.sweep.clusters.base import Cluster, Local, Remote
from gridrisk.sweep.clusters.slurm import Slurm

DEFAULT_FOLDER = "storage"
Options = TypeVar("Options", bound=Parameters)
_PATHS = ("store.path", "cluster.ca_file", "cluster.certificate", "cluster.key", "cluster.folder")


class Store(Parameters):
    """Where the results go."""

    name = "zarr"

    path: str | None = Field(
        None, description="A folder or s3://bucket/prefix. By default storage/<job>.zarr."
    )
    overwrite: bool = Field(False, description="Replace the results of an earlier run, and do not resume it.")


class Stopping(Parameters):
    """When to give up on a cell, or on the run."""

    time_budget: Duration = Field(math.inf, description="Stop the run after this long. The next resumes it.")
    cell_time_limit: Duration = Field(math.inf, description="Fail a cell that takes longer.")
    fail_fast: bool = Field(False, description="Stop at the first cell that fails.")


CLUSTERS: dict[str, type[Cluster]] = {choice.name: choice for choice in (Local, Remote, Slurm)}


class RunOptions:
    """All of a job but its grid and its limits. With the caller's own client, its cluster is left unread."""

    def __init__(self, job: Job, has_client: bool) -> None:
        store = _group(job, "store", {Store.name: Store})
        self.cluster = Local() if has_client else _group(job, "cluster", CLUSTERS)
        keys = [key for key in RUN_KEYS if key in job.settings]
        settings = job.resolved(job.settings, keys)
        self.stopping = Stopping(**{key: value for key in keys if (value := settings[key].value) is not None})
        self.path = f"{DEFAULT_FOLDER}/{_store_name(job)}.zarr" if store.path is None else store.path
        self.overwrite = store.overwrite


def _store_name(job: Job) -> str:
    model = job.settings["model"].value
    model = getattr(model, "name", model)
    return job.name or (model if isinstance(model, str) and model.isidentifier() else "sweep")


def _group(job: Job, group: str, choices: dict[str, type[Options]]) -> Options:
    chosen = job.resolved(job.settings, [group])[group]
    name, preset = job.search_path.preset(group, chosen.value, group)
    if not isinstance(name, str) or name not in choices:
        hint = suggest(name, job.search_path.options(group))
        hint = f"For its place, write store.path={chosen.value}." if group == "store" else hint
        raise ParameterError(group, f"there is no choice {name!r}. {hint}")
    settings = changed(preset, choices[name], group) | job.settings
    keys = [key for key in settings if key.startswith(f"{group}.")]
    settings = job.resolved(settings, keys)
    # What the job sets for its own cluster is idle once an override has chosen another.
    idle = {field for each in choices.values() for field in each.model_fields} - {*choices[name].model_fields}
    values = {}
    with keys_under(group):
        for key in keys:
            field, setting = key.removeprefix(f"{group}."), settings[key]
            value = setting.value
            if field in idle and chosen.is_override and not setting.is_override:
                continue
            if isinstance(value, list):
                raise ParameterError(field, "takes one value. Put it in quotes if it holds a comma.")
            if locate(choices[name], field).is_text and is_number(value):
                value = setting.text(value)
            values[field] = _anchored(value, setting.folder) if key in _PATHS else value
        return choices[name](**values)


def _anchored(path: Any, folder: Path) -> Any:
    if not isinstance(path, str) or not path or "://" in path:
        return path
    return str(folder / os.path.expanduser(path))  # noqa: PTH111
