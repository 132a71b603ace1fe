"""OmegaConf's part: `${…}`, `???`, and a config as YAML. Like Hydra, it is loaded only where needed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hydra.core.utils import setup_globals
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gridrisk.config.settings import TOP_KEYS, Settings, group_of
from gridrisk.config.values import scalar
from gridrisk.parameters import ParameterError


def interpolate(settings: Settings, keys: Sequence[str]) -> Settings:
    """The settings of some keys, with their `${…}` resolved against all the others."""
    config, found = _nested(settings), {}
    for key in keys:
        setting = settings[key]
        if setting.is_missing:
            raise ParameterError(key, f"needs a value, as {setting.origin} has ???. Give {key}=VALUE.")
        try:
            value = OmegaConf.select(config, _path(key, settings), throw_on_missing=True)
            value = OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
        except OmegaConfBaseException as error:
            raise _explained(key, error) from None
        written = str(setting.value)
        if "oc.env" in written and isinstance(value, list) and key != "analyses":
            raise ParameterError(key, "a list is stored as it is, so it cannot come from the environment.")
        if "oc.env" in written and isinstance(value, str):
            found[key] = replace(setting, value=scalar(value), hidden_as=written, typed_as=value)
        else:
            found[key] = replace(setting, value=value)
    return found


def as_yaml(settings: Settings, resolve: bool) -> str:
    """The settings as Hydra prints a config."""
    try:
        return OmegaConf.to_yaml(_nested(settings), resolve=resolve)
    except OmegaConfBaseException as error:
        raise _explained(str(error.full_key), error) from None


def _nested(settings: Settings) -> DictConfig:
    if not OmegaConf.has_resolver("now"):
        setup_globals()
    config, key = OmegaConf.create(flags={"allow_objects": True}), ""
    try:
        for key in sorted(settings, key=_place):
            if "[" not in key:
                OmegaConf.update(config, _path(key, settings), settings[key].value, merge=False)
    except OmegaConfBaseException as error:
        raise _explained(key, error) from None
    return config


def _path(key: str, settings: Settings) -> str:
    """A group's choice becomes its `name` where there are values beneath it."""
    has_keys = (group_of(key) or key == "analyses") and any(each.startswith(f"{key}.") for each in settings)
    return f"{key}.name" if has_keys else key


def _place(key: str) -> tuple[int, bool]:
    top = key.partition(".")[0]
    return TOP_KEYS.index(top) if top in TOP_KEYS else 0, key != top


def _explained(key: str, error: Any) -> ParameterError:
    cause = str(error).splitlines()[0].rpartition("interpolation: ")[2].strip('"')
    return ParameterError(key, f"{cause}. Set what the interpolation refers to, or correct it.")
