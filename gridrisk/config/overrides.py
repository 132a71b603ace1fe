"""Overrides: the values that they set, and the choices of config groups, which go to Hydra."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gridrisk.config import values
from gridrisk.config.search_path import SearchPath
from gridrisk.config.settings import GROUPS, KEYS_WITH_KEYS, TOP_KEYS, Setting, flatten, is_under, normal_key
from gridrisk.errors import InputError, suggest
from gridrisk.parameters import ParameterError, keys_under

#: Overrides as on the command line, or a mapping of keys to values.
Overrides = Iterable[str] | Mapping[str, Any]


def is_override(argument: str) -> bool:
    """Whether a command's argument is an override, and no job."""
    return "=" in argument or (argument.startswith("~") and not argument.startswith("~/"))


def read_overrides(
    overrides: Overrides, search_path: SearchPath
) -> tuple[dict[str, list[Any]], list[tuple[str, Setting]]]:
    """The choices of each group, by its key for Hydra, and the settings. A key with a tilde is removed."""
    choices: dict[str, list[Any]] = {}
    settings: list[tuple[str, Setting]] = []
    for typed, value, text in _pairs(overrides):
        bare = typed.lstrip("+~")
        if _is_users_group(typed, search_path):
            with keys_under(bare):
                choices[typed] = [None] if typed[0] == "~" else _choices(bare, value, text, search_path)
        elif typed.lstrip("+").startswith("~"):
            settings.append((f"~{normal_key(bare)}", Setting(None)))
            choices = {key: each for key, each in choices.items() if not is_under(normal_key(key), bare)}
        else:
            typed_as = text if values.is_number(value) else None
            for key, item in flatten({bare: value}):
                settings.append((key, Setting(item, is_override=True, typed_as=typed_as)))
                if (group := key.replace(".", "/")) in GROUPS:
                    with keys_under(key):
                        choices[group] = _names(group, item, search_path)
    # Hydra cannot take a class for a choice. What it is not told is still chosen, by its setting.
    return {key: each for key, each in choices.items() if key not in GROUPS or _are_words(each)}, settings


def _pairs(overrides: Overrides) -> Iterator[tuple[str, Any, str | None]]:
    """Each key with its value, and the value's text where it was typed."""
    if isinstance(overrides, Mapping):
        yield from ((str(key), value, None) for key, value in overrides.items())
        return
    for override in [overrides] if isinstance(overrides, str) else overrides:
        if not isinstance(override, str) or not is_override(override):
            raise InputError(
                f"{override!r} is no override. Write key=value without spaces, or put it all in quotes; "
                "the job, if any, comes first."
            )
        key, _, text = override.partition("=")
        key, bare = key.strip(), key.strip().lstrip("+")
        with keys_under(bare):
            value = text if bare == "description" or bare.startswith("~") else values.parse(text)
        yield key, value, text.strip()


def _is_users_group(typed: str, search_path: SearchPath) -> bool:
    """Whether a key names a folder of configs, other than the groups that gridrisk has."""
    group = typed.lstrip("+~").partition("@")[0]
    top = normal_key(group).partition(".")[0]
    is_key = top in TOP_KEYS and (typed[0] == "~" or top == "analyses" or top not in KEYS_WITH_KEYS)
    if typed[0] == "+" and top in ("zip", "samples"):
        # A user's own group may be older than these keys.
        is_key = False
    if is_key or group in GROUPS or "." in group or not group:
        return False
    if search_path.options(group):
        return True
    if typed[0] == "+" and top not in TOP_KEYS:
        raise ParameterError(
            group,
            f"there is no such key or config group. Put the folder {group}/ beside the job, or name the "
            "folder that holds it with --config-dir.",
        )
    return False


def _choices(key: str, value: Any, text: str | None, search_path: SearchPath) -> list[Any]:
    """As in Hydra, `a,b` are choices to sweep, and `[a,b]` is one choice of both."""
    group = key.partition("@")[0]
    names = [text] if values.is_number(value) and text else list(map(str, _names(group, value, search_path)))
    options = search_path.options(group)
    for name in names or [""]:
        if not search_path.find(f"{group}/{name}"):
            raise ParameterError("", f"there is no choice {name!r}. {suggest(name, options)}")
    return [names] if text and text.startswith("[") else names


def _names(group: str, value: Any, search_path: SearchPath) -> list[Any]:
    value = values.expand(value, lambda: search_path.options(group))
    return list(value) if isinstance(value, list | tuple) else [value]


def _are_words(names: list[Any]) -> bool:
    return bool(names) and all(isinstance(name, str) and re.fullmatch(r"[\w. -]+", name) for name in names)
