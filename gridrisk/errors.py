"""The errors and warnings that gridrisk raises, and the advice that goes into them."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType

_MOST_CHOICES = 40


class GridriskError(Exception):
    """The base of every error raised on purpose. Its message names the cause and the fix."""


class InputError(GridriskError, ValueError):
    """A parameter, file or request is wrong or ambiguous."""


class UnsupportedError(InputError):
    """A method cannot solve this model."""


class NumericalError(GridriskError, ArithmeticError):
    """A computation gave no trustworthy result."""


class StoreError(GridriskError, OSError):
    """A store cannot be read or written."""


class MissingExtraError(GridriskError, ImportError):
    """An optional dependency is not installed."""


class AccuracyWarning(UserWarning):
    """A result may be less accurate than its method promises."""


class InputWarning(UserWarning):
    """An input was read with an assumption, or in part, or has no effect."""


def suggest(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or else all of them."""
    names = [str(choice) for choice in choices]
    typed = str(word).casefold()
    # VaR, ES and their like are the initials of a name.
    close = [name for name in names if "_" in name and typed == "".join(part[:1] for part in name.split("_"))]
    close = close or [name for name in names if name.casefold() == typed]
    close = close or difflib.get_close_matches(str(word), names, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(names[:_MOST_CHOICES])}{', …' if len(names) > _MOST_CHOICES else ''}."


def percent_hint(value: object) -> str:
    """A sentence, after a space, for a percentage where a fraction belongs. Empty for any other value."""
    text = str(value).strip()
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        return ""
    is_percentage = text.endswith("%") or 1 < abs(number) <= 100
    return f" For {number:.12g}%, write {number / 100:.12g}." if is_percentage else ""


def plain_demand(message: str) -> str:
    """Pydantic's complaint about a value, as in "must be a number"."""
    text = message.removeprefix("Value error, ").replace("Input should", "must")
    text = text.replace("a valid integer", "a whole number").replace("a valid number", "a number")
    return text.partition(", unable to parse")[0].rstrip(".")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, which comes with the '{extra}' extra. "
            f"Run: pip install {_install_target(extra)}"
        ) from error


def _install_target(extra: str) -> str:
    """gridrisk with an extra, from wherever it was installed."""
    import json
    import shlex
    from importlib.metadata import distributions
    from urllib.parse import unquote, urlparse

    origins = (each.read_text("direct_url.json") for each in distributions(name="gridrisk"))
    origin = json.loads(next(filter(None, origins), "{}"))
    if "dir_info" in origin:
        folder = unquote(urlparse(origin["url"]).path)
        return ("-e " if origin["dir_info"].get("editable") else "") + shlex.quote(f"{folder}[{extra}]")
    source = f" @ {'git+' if 'vcs_info' in origin else ''}{origin['url']}" if origin else ""
    return shlex.quote(f"gridrisk[{extra}]{source}")
