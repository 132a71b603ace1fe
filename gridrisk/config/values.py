"""Values as people type them: numbers, words, lists, and the functions that make axes."""

import math
import re
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

from gridrisk.errors import suggest
from gridrisk.parameters import ParameterError

#: Lists what `glob` may choose from, where a key has such a list.
Options = Callable[[], list[str]] | None

LONGEST_AXIS = 1_000_000
_DEEPEST = 8

_INTEGER = re.compile(r"[+-]?[0-9]+(_[0-9]{3})*")
_REAL = re.compile(r"[+-]?([0-9]+(_[0-9]{3})*\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_INFINITY = re.compile(r"([+-]?)\.?inf(inity)?", re.IGNORECASE)
_CALL = re.compile(r"([a-z_]+)\((.*)\)", re.DOTALL)
_SORT = re.compile(r"(?is) *((sweep|list) *=)?(?P<items>.*?)(, *reverse *= *(?P<reverse>true|false) *)?")
#: The functions that are resolved only when it is known what their key takes.
LAWS = ("uniform", "loguniform", "normal", "lognormal", "beta", "triangular")
SOLVE = "solve"
_WORDS = {"true": True, "false": False, "null": None}


def parse(text: str) -> Any:
    """The value of a command-line override. A comma list gives a list."""
    items = _split(text)
    return _item(text, 0) if len(items) == 1 else [_item(item, 0) for item in items]


def scalar(text: str) -> Any:
    """A number, truth value or null where the text is one, else the text. `no` is a word and `010` is ten."""
    # Python refuses to read very long integers. As a float, such a one is infinite.
    if _INTEGER.fullmatch(text) and len(text) < 400:
        return int(text)
    if _REAL.fullmatch(text):
        return float(text)
    if infinite := _INFINITY.fullmatch(text):
        return -math.inf if infinite[1] == "-" else math.inf
    return _WORDS.get(text.lower(), text)


def is_number(value: Any) -> bool:
    """Whether a value is a plain number. To Python a truth value is one too, and here it is not."""
    return type(value) in (int, float)


def unquoted(value: Any) -> Any:
    """Text that spells a number as that number, also in a list."""
    if isinstance(value, list):
        return [unquoted(item) for item in value]
    return number if isinstance(value, str) and is_number(number := scalar(value)) else value


def spell(value: Any) -> str:
    """The text that `parse` turns back into the value."""
    if isinstance(value, list | tuple):
        return f"[{','.join(spell(item) for item in value)}]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if not isinstance(value, str):
        return str(value)
    if re.fullmatch(r"[\w/.~][\w/. ~-]*(?<! )", value) and scalar(value) == value:
        return value
    return f"'{value}'" if '"' in value else f'"{value}"'


def function(value: Any) -> str:
    """The name of the function that a value such as `range(3)` calls, if it calls one."""
    call = _CALL.fullmatch(value.strip()) if isinstance(value, str) else None
    return call[1] if call else ""


def expand(value: Any, options: Options = None) -> Any:
    """Replace functions such as `range`, and ratios such as 1/12, by their values, also in a list."""
    if isinstance(value, list):
        found: list[Any] = []
        for item in value:
            expanded = expand(item, options)
            found += expanded if isinstance(item, str) and isinstance(expanded, list) else [expanded]
            _limit_length(len(found))
        return found
    if isinstance(value, str) and "/" in value and (ratio := _exact(value)) is not None:
        return _plain(*ratio.as_integer_ratio())
    if not (name := function(value)):
        return value
    inside = value.strip()[len(name) + 1 : -1]
    if name in ("choice", "sort"):
        return _listed(name, inside, options)
    if name == "glob" and options:
        return _glob(value, options())
    if name not in _FUNCTIONS:
        # Other calls may be meant as words, such as the name of a law with its shape.
        if "space" in name or "range" in name:
            raise ParameterError("", f"there is no function {name}. {suggest(name, _FUNCTIONS)}")
        return value
    make, counts, usage = _FUNCTIONS[name]
    return make(*_exact_arguments(value, usage, counts))


def arguments(value: str, usage: str, counts: tuple[int, ...]) -> list[int | float]:
    """The numbers in a call such as `uniform(0,1/2)`. `counts` says how many there may be."""
    return [_plain(*number.as_integer_ratio()) for number in _exact_arguments(value, usage, counts)]


def call(name: str, numbers: Iterable[float]) -> str:
    """A function with its numbers, in one spelling."""
    return f"{name}({','.join(map(str, numbers))})"


def _exact_arguments(value: str, usage: str, counts: tuple[int, ...]) -> list[Fraction]:
    parts = value.strip()[:-1].partition("(")[2].split(",")
    found = [number for part in parts if (number := _exact(part)) is not None]
    if len(found) != len(parts) or len(parts) not in counts:
        raise ParameterError("", f"{value} is not allowed: write {usage}, with finite numbers.")
    return found


def _listed(name: str, inside: str, options: Options) -> list[Any]:
    """Hydra's `choice` and `sort`. Its own parser would refuse März.csv and linspace within them."""
    order = _SORT.fullmatch(inside) if name == "sort" else None
    try:
        found = expand([_item(item, 0) for item in _split(order["items"] if order else inside)], options)
        if order is None:
            return found
        found = found[0] if len(found) == 1 and isinstance(found[0], list) else found
        return sorted(found, reverse=scalar(order["reverse"] or "") is True)
    except (TypeError, RecursionError):
        raise ParameterError("", f"{name}(…) takes a list of numbers or a list of words.") from None


def _glob(pattern: str, options: list[str]) -> list[str]:
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        glob: Any = OverridesParser.create().parse_override(f"key={pattern}").value()
    except HydraException:
        raise ParameterError("", f"{pattern} is not allowed: write glob(*) or glob(*,exclude=A).") from None
    if not (found := glob.filter(options)):
        raise ParameterError("", f"{pattern} matches none of: {', '.join(options)}.")
    return found


def _item(text: str, depth: int) -> Any:
    text = text.strip()
    if depth > _DEEPEST:
        raise ParameterError("", "has too many brackets within brackets.")
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    if text[:1] + text[-1:] == "[]":
        return [_item(item, depth + 1) for item in _split(text[1:-1])] if text[1:-1].strip() else []
    if text[:1] + text[-1:] == "{}":
        pairs = [item.partition(":") for item in _split(text[1:-1]) if item.strip()]
        return {key.strip(): _item(item, depth + 1) for key, _, item in pairs}
    if not text:
        raise ParameterError("", "a value is missing. Give one, and leave no comma or space at the end.")
    if text[0] == "[" and "]" not in text:
        raise ParameterError("", f"{text} lacks its closing bracket. Put the whole override in quotes.")
    return scalar(text)


def _split(text: str) -> list[str]:
    """Split at commas outside brackets and quotes. A quote counts only at the start of an item."""
    items, start, depth = [], 0, 0
    quote, at_item_start = "", True
    for position, letter in enumerate(text):
        if quote:
            quote = "" if letter == quote else quote
        elif letter in "'\"" and at_item_start:
            quote = letter
        elif letter in "([{":
            depth += 1
        elif letter in ")]}":
            depth = max(depth - 1, 0)
        elif letter == "," and not depth:
            items.append(text[start:position])
            start = position + 1
        at_item_start = letter in ",[{:" or (at_item_start and letter == " ")
    return [*items, text[start:]]


def _range(*arguments: Fraction) -> list[int | float]:
    start, stop = arguments[:2] if len(arguments) > 1 else (Fraction(0), arguments[0])
    step = arguments[2] if len(arguments) > 2 else Fraction(1)
    if not step:
        raise ParameterError("", "the step of a range cannot be 0.")
    return _steps(start, step, math.ceil((stop - start) / step))


def _linspace(start: Fraction, stop: Fraction, count: Fraction) -> list[int | float]:
    if count != int(count) or count < 0:
        raise ParameterError("", f"the third number counts the values, so {float(count):g} cannot be it.")
    return _steps(start, (stop - start) / max(int(count) - 1, 1), int(count))


def _geomspace(start: Fraction, stop: Fraction, count: Fraction) -> list[int | float]:
    if start * stop <= 0:
        raise ParameterError("", "the ends of a geomspace must have the same sign, and cannot be 0.")
    shares = _linspace(Fraction(0), Fraction(1), count)
    # Twelve digits drop the rounding error, so that a refined axis meets the old values exactly.
    inner = [Fraction(f"{start * float(stop / start) ** share:.12g}") for share in shares[1:-1]]
    return [_plain(*number.as_integer_ratio()) for number in (start, *inner, stop)][: len(shares)]


def _steps(start: Fraction, step: Fraction, count: int) -> list[int | float]:
    """Exact arithmetic, rounded once: the third of 0.1, 0.2, … is 0.3, not 0.30000000000000004."""
    _limit_length(count)
    unit = start.denominator * step.denominator
    first, stride = int(start * unit), int(step * unit)
    return [_plain(first + index * stride, unit) for index in range(count)]


def _exact(text: str) -> Fraction | None:
    """A decimal, or a ratio such as 1/12."""
    parts = [scalar(part.strip()) for part in text.split("/")]
    if len(parts) > 2 or 0 in parts[1:] or not all(map(is_number, parts)):
        return None
    # Exact fractions of far larger or smaller numbers would take long to step through.
    if not all(part == 0 or 1e-60 < abs(part) < 1e60 for part in parts):
        return None
    return Fraction(str(parts[0])) / Fraction(str(parts[1]) if parts[1:] else 1)


def _plain(numerator: int, denominator: int) -> int | float:
    whole, rest = divmod(numerator, denominator)
    return whole if not rest and abs(whole) < 2**53 else numerator / denominator


def _limit_length(count: int) -> None:
    if count > LONGEST_AXIS:
        raise ParameterError("", f"has too many values; the limit for one axis is {LONGEST_AXIS:,}.")


_FUNCTIONS: dict[str, tuple[Callable[..., list[int | float]], tuple[int, ...], str]] = {
    "range": (_range, (1, 2, 3), "range(start, stop, step)"),
    "linspace": (_linspace, (3,), "linspace(first, last, count)"),
    "geomspace": (_geomspace, (3,), "geomspace(first, last, count)"),
}
