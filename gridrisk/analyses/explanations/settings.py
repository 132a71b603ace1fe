"""Where two sets of parameters differ, and the set that takes some values from each."""

from collections.abc import Container, Iterator, Mapping
from typing import Any

from gridrisk.inputs.tables.files import InputFile
from gridrisk.parameters import Parameters

#: The steps of a config key. A mapping's own keys may hold dots.
KeyPath = tuple[str, ...]

_ABSENT = object()


def differences(before: Any, after: Any, path: KeyPath) -> Iterator[KeyPath]:
    """The keys whose values differ. A choice such as `model` takes along the keys that only it has."""
    if isinstance(before, Parameters) and isinstance(after, Parameters):
        if before.name and type(before) is not type(after):
            yield path
        for field in type(before).model_fields:
            if field in type(after).model_fields:
                yield from differences(getattr(before, field), getattr(after, field), (*path, field))
    elif isinstance(before, Mapping) and isinstance(after, Mapping):
        for key, old, new in _entries(before, after):
            yield from differences(old, new, (*path, key))
    elif isinstance(before, InputFile) and isinstance(after, InputFile):
        if before.digest != after.digest:
            yield path
    elif before != after:
        yield path


def blended(
    before: Any, after: Any, path: KeyPath, switched: Container[KeyPath], late: bool = False, **fixed: Any
) -> Any:
    """`before`, with the values of `after` at the switched keys, and with `fixed` fields.

    `late` tells that the class which holds these values is that of `after`.
    """
    if isinstance(before, Parameters) and isinstance(after, Parameters):
        late = path in switched if before.name else late
        base, other = (after, before) if late else (before, after)
        values = dict(fixed)
        for field, about in type(base).model_fields.items():
            if field in fixed:
                continue
            key, value = (*path, field), getattr(base, field)
            if field in type(other).model_fields:
                value = blended(getattr(before, field), getattr(after, field), key, switched, late)
            # A model may tell a default from the same value typed.
            is_typed = field in (after if key in switched else base).model_fields_set
            if is_typed or value != about.get_default(call_default_factory=True, validated_data={}):
                values[field] = value
        return type(base)(**values)
    if isinstance(before, Mapping) and isinstance(after, Mapping):
        found = {}
        for name, old, new in _entries(before, after):
            value = blended(old, new, (*path, name), switched, late)
            # Levers that do nothing may name a sector which this book lacks.
            if value is not _ABSENT and ((name in before and name in after) or value != _blank(value)):
                found[name] = value
        return found
    return after if path in switched else before


def _entries(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    for key in {**before, **after}:
        blank = _blank(before[key] if key in before else after[key])
        yield key, before.get(key, blank), after.get(key, blank)


def _blank(value: Any) -> Any:
    """What an entry of this kind is in a mapping that does not have it."""
    if isinstance(value, Parameters):
        # One with a required field has no blank, and so comes and goes whole.
        return (
            _ABSENT
            if any(each.is_required() for each in type(value).model_fields.values())
            else type(value)()
        )
    return {} if isinstance(value, Mapping) else _ABSENT
