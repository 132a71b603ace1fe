"""Hydra's part: defaults lists, and OmegaConf's interpolations.

Importing Hydra takes longer than most solves, so this module is loaded only for a config that uses either.
"""

import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_search_path_impl import ConfigSearchPathImpl
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gridrisk import registry
from gridrisk.errors import InputError
from gridrisk.parameters import ParameterError

_PRIMARY = "gridrisk_job"
# Hydra's ConfigStore and plug-in registry are singletons that are not safe across threads.
_hydra = threading.Lock()


class Default(NamedTuple):
    """One entry of a resolved defaults list. `path` is empty for the config that holds the list."""

    path: str
    package: str


def _offer_choices() -> None:
    """Put every model and method into Hydra's ConfigStore, so that those without a file can be chosen too."""
    store = ConfigStore.instance()
    for group in registry.GROUPS:
        # Listing `model/credit` would import every model. A wrong choice is refused when it is looked up.
        for name in registry.names("model" if group == "model/credit" else group):
            store.store(name, {"name": name}, group=group, provider="gridrisk")


def resolve_defaults(defaults: Any, folders: Sequence[Path], origin: str) -> list[Default]:
    """The configs that a defaults list stands for, in the order in which they apply."""
    if not isinstance(defaults, list):
        raise InputError(f"{origin}: defaults must be a list, with entries such as '- model: ensemble'.")
    if all(isinstance(entry, dict) or entry == "_self_" for entry in defaults):
        # With no other job to build on, `override model` can only mean the choice itself.
        defaults = [_without_override(entry) for entry in defaults]
    # A loader of our own leaves alone the global one, which the caller's program may be using.
    search = ConfigSearchPathImpl()
    for folder in folders:
        search.append("gridrisk", f"file://{folder}")
    search.append("hydra", "pkg://hydra.conf")
    search.append("schema", "structured://")
    with _hydra:
        try:
            Plugins.instance()
            _offer_choices()
            ConfigStore.instance().store(_PRIMARY, {"defaults": defaults}, provider="gridrisk")
            found = ConfigLoaderImpl(search).compute_defaults_list(_PRIMARY, [], RunMode.RUN).defaults
        except UnicodeDecodeError:
            raise InputError(f"{origin}: defaults: a file that it names is not UTF-8. Save it so.") from None
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, AssertionError) as error:
            cause = " ".join(str(error).partition("Config search path")[0].split()[:60])
            raise InputError(f"{origin}: defaults: {cause.replace(f'In {_PRIMARY!r}: ', '')}") from None
        except RecursionError:
            raise InputError(
                f"{origin}: defaults: the files include one another. Remove the circle."
            ) from None
    return [
        Default("" if entry.primary else str(entry.config_path), entry.package or "")
        for entry in found
        if not str(entry.config_path).startswith("hydra/")
    ]


def interpolate(values: Mapping[str, Any], keys: Sequence[str]) -> Iterator[tuple[str, Any]]:
    """Resolve the `${…}` in some of a flat config's values."""
    config = OmegaConf.create(flags={"allow_objects": True})
    key = ""
    try:
        # Shorter keys go first, so that the choice of a group gives way to the values beneath it.
        for key in sorted(values, key=len):
            if "[" not in key:
                OmegaConf.update(config, key, values[key], merge=False)
        for key in keys:
            value = OmegaConf.select(config, key, throw_on_missing=True)
            yield key, OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0].rpartition("interpolation: ")[2].strip('"')
        raise ParameterError(key, f"{cause}. Set what the interpolation refers to, or correct it.") from None


def _without_override(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    return {str(key).removeprefix("override "): choice for key, choice in entry.items()}
