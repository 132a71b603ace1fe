"""What a dotted key means, read off the annotations of a `Parameters` class."""

import math
import types
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from gridrisk.errors import suggest
from gridrisk.inputs.tables.files import InputFile
from gridrisk.parameters import ParameterError, Parameters, keys_under, whole_or_infinite


class NumberRange(NamedTuple):
    """The numbers that a key takes. Whether the ends themselves are allowed is left open."""

    low: float = -math.inf
    high: float = math.inf
    is_whole: bool = False

    @classmethod
    def common(cls, ranges: Iterable["NumberRange"]) -> "NumberRange":
        """What all the ranges allow."""
        lows, highs, wholes = zip(cls(), *ranges, strict=True)
        return cls(max(lows), min(highs), any(wholes))

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g}"


class Leaf(NamedTuple):
    """Where a key leads inside a class's parameters, and the types that may stand there."""

    path: tuple[str, ...]
    kinds: tuple[Any, ...]
    numbers: NumberRange = NumberRange()

    def names_file(self, value: Any) -> bool:
        """Whether this value is an input file here, rather than a number or a word."""
        if InputFile not in self.kinds or value is None or isinstance(value, int | float):
            return False
        words = [word for kind in self.kinds if get_origin(kind) is Literal for word in get_args(kind)]
        return not isinstance(value, str) or value not in words

    @property
    def takes_number(self) -> bool:
        """Whether a number may stand here, and no free text."""
        return (float in self.kinds or int in self.kinds) and str not in self.kinds

    @property
    def is_text(self) -> bool:
        """Whether only text may stand here, so that `2024` is a word."""
        return set(self.kinds) - {type(None)} == {str}


def locate(owner: type[Parameters], key: str) -> Leaf:
    """Follow a key through nested parameters and mappings. A mapping's own keys may hold dots."""
    field, _, rest = key.partition(".")
    if field not in owner.model_fields:
        label = owner.name or owner.__name__.lower()
        hint = suggest(field, owner.model_fields) if owner.model_fields else "It has none."
        raise ParameterError(field, f"{label} has no such parameter. {hint}")
    return _descend(field, owner.model_fields[field].rebuild_annotation(), rest)


def describe(parameters: Parameters, prefix: str) -> Iterator[tuple[str, Any, str]]:
    """Every key of a model or method, defaults included, with its value and description."""
    if parameters.name:
        yield prefix, parameters.name, (type(parameters).__doc__ or "").strip().partition("\n")[0]
    for name, field in type(parameters).model_fields.items():
        key, description = f"{prefix}.{name}", field.description or ""
        found = list(_describe_value(getattr(parameters, name), key, description))
        yield from found or [(f"{key}.<name>", None, description)]


def defaults(owner: type[Parameters], prefix: str) -> Iterator[tuple[str, Any]]:
    """Every key of a class that has a default, with that default."""
    for name, field in owner.model_fields.items():
        if not field.is_required():
            default = field.get_default(call_default_factory=True, validated_data={})
            yield from ((key, value) for key, value, _ in _describe_value(default, f"{prefix}.{name}", ""))


def _describe_value(value: Any, key: str, description: str) -> Iterator[tuple[str, Any, str]]:
    if isinstance(value, Parameters):
        yield from describe(value, key)
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from _describe_value(item, f"{key}.{name}", description)
    else:
        yield key, value, description


def _descend(step: str, annotation: Any, rest: str) -> Leaf:
    kinds = tuple(_kinds(annotation))
    if not rest:
        return Leaf((step,), kinds, _number_range(annotation, kinds))
    with keys_under(step):
        inner = _inside(kinds, rest)
    return inner._replace(path=(step, *inner.path))


def _inside(kinds: tuple[Any, ...], rest: str) -> Leaf:
    for kind in kinds:
        if _is_parameters(kind):
            return locate(kind, rest)
        origin = get_origin(kind) or kind
        if isinstance(origin, type) and issubclass(origin, Mapping):
            item = get_args(kind)[1] if get_args(kind) else Any
            name, inner = _split_at_field(rest, item)
            return _descend(name, item, inner)
    raise ParameterError("", f"takes a value, so it has no key {rest!r}.")


def _split_at_field(key: str, item: Any) -> tuple[str, str]:
    """A mapping's own key, which may hold dots, and what follows it: `St. Kitts` and `pd_multiplier`."""
    if any(get_origin(kind) is dict for kind in _kinds(item)):
        return key.partition(".")[::2]
    fields = {name for kind in _kinds(item) if _is_parameters(kind) for name in kind.model_fields}
    if not fields:
        return key, ""
    parts = key.split(".")
    # Where no part is a field, the last is taken for a misspelt one.
    end = next((at for at, part in enumerate(parts) if at and part in fields), max(len(parts) - 1, 1))
    return ".".join(parts[:end]), ".".join(parts[end:])


def _kinds(annotation: Any) -> Iterator[Any]:
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from _kinds(get_args(annotation)[0])
    elif origin in (Union, types.UnionType):
        for member in get_args(annotation):
            yield from _kinds(member)
    else:
        yield annotation


def _number_range(annotation: Any, kinds: tuple[Any, ...]) -> NumberRange:
    rules = list(_rules(annotation))
    is_whole = (int in kinds and float not in kinds) or any(
        getattr(rule, "func", None) is whole_or_infinite for rule in rules
    )

    def bounds(name: str, inward: int = 0) -> list[float]:
        found = (getattr(rule, name, None) for rule in rules)
        return [bound + inward * is_whole for bound in found if isinstance(bound, int | float)]

    low = max((*bounds("ge"), *bounds("gt", 1)), default=-math.inf)
    return NumberRange(low, min((*bounds("le"), *bounds("lt", -1)), default=math.inf), is_whole)


def _rules(annotation: Any) -> Iterator[Any]:
    """The constraints and validators of an annotation."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from _rules(parts[0])
        for rule in parts[1:]:
            yield from getattr(rule, "metadata", [rule])
    elif origin in (Union, types.UnionType):
        for member in parts:
            yield from _rules(member)


def _is_parameters(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Parameters)
