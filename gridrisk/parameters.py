"""Frozen, validated sets of parameters: the base of models, methods and their parts."""

import math
import numbers
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from gridrisk.errors import InputError, percent_hint, plain_demand, suggest


def _refuse_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def whole_or_infinite(value: float) -> float:
    """The validator by which a `float` field takes whole numbers and inf."""
    if math.isinf(value):
        return value
    if value != int(value):
        raise ValueError("must be a whole number or inf")
    return int(value)


def _number_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else value


# YAML reads `yes` and `no` as truth values, which pydantic would take for 1 and 0.
_NoBool = BeforeValidator(_refuse_truth_value)

Real = Annotated[float, Field(allow_inf_nan=False), _NoBool]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _NoBool]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), _NoBool]
Fraction = Annotated[float, Field(ge=0, le=1), _NoBool]
PositiveOrInfinite = Annotated[float, Field(gt=0), _NoBool]
Signed = Annotated[Real, Field(ge=-1, le=1)]
Integer = Annotated[int, _NoBool]
Count = Annotated[int, Field(ge=1), _NoBool]
CountOrInfinite = Annotated[float, Field(ge=1), _NoBool, AfterValidator(whole_or_infinite)]
#: The name of a sector, branch, factor or rating. Many are numbers, which a config does not read as text.
Label = Annotated[str, BeforeValidator(_number_as_text)]


class ParameterError(InputError):
    """A parameter is unknown or has a wrong value. `key` is its dotted path, empty for a wrong mix."""

    def __init__(self, key: str, detail: str) -> None:
        super().__init__(key, detail)
        self.key = key
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.key}: {self.detail}" if self.key else self.detail

    def under(self, *prefix: str) -> "ParameterError":
        """The same error, seen from an enclosing config."""
        return ParameterError(".".join(filter(None, (*prefix, self.key))), self.detail)


@contextmanager
def keys_under(prefix: str) -> Iterator[None]:
    """Give parameter errors raised inside their full key, as the user typed it."""
    try:
        yield
    except ParameterError as error:
        raise error.under(prefix) from None


def advice_under(key: str, advice: str, fields: Collection[str]) -> str:
    """A model writes its keys as `model.field`. This is its advice where it stands under another key."""
    own_key = rf"(?<![\w./])model(?=\.({'|'.join(fields)})\b)"
    return re.sub(own_key, key, advice) if fields else advice


class Parameters(BaseModel):
    """Immutable parameters that are checked when made.

    A field holds a scalar, a table, other `Parameters`, or a mapping of those; never a list, because a
    list in a config is an axis of the sweep. The class's defaults are the config's defaults.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, protected_namespaces=())

    #: The name by which a config group offers this class.
    name: ClassVar[str] = ""
    #: The fields that are config groups of their own, with each one's group and default choice.
    groups: ClassVar[dict[str, tuple[str, str]]] = {}

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _explain(type(self), error) from None

    def replace(self, **changes: Any) -> Self:
        """A copy with some parameters changed, checked like a new one."""
        return type(self)(**({key: getattr(self, key) for key in self.model_fields_set} | changes))


def _explain(owner: type[Parameters], error: ValidationError) -> ParameterError:
    """The first of pydantic's complaints, in plain words and under its key."""
    faults = error.errors(include_url=False)
    fault = faults[0]
    field = str(fault["loc"][0]) if fault["loc"] else ""
    cause = fault.get("ctx", {}).get("error")
    # Pydantic puts the branch of a union, such as "literal['basel']", into the location.
    path = [str(part) for part in fault["loc"] if not _is_union_branch(str(part))]
    if isinstance(cause, ParameterError):
        return cause.under(*path)
    if isinstance(cause, InputError) or (cause is not None and not field):
        return ParameterError(".".join(path), str(cause))
    if fault["type"] == "extra_forbidden":
        label = owner.name or owner.__name__.lower()
        return ParameterError(
            ".".join(path), f"{label} has no such parameter. {suggest(field, owner.model_fields)}"
        )
    if fault["type"] == "missing":
        return ParameterError(".".join(path), "needs a value.")
    # A union complains once for each of its branches.
    own = [each for each in faults if each["loc"][:1] == fault["loc"][:1]]
    demands = dict.fromkeys(plain_demand(each["msg"]) for each in own)
    detail = (
        f"{fault['input']!r} is not allowed: it {', or '.join(demands)}.{_likely_fix(fault['input'], own)}"
    )
    description = owner.model_fields[field].description if field in owner.model_fields else None
    return ParameterError(".".join(path), f"{detail} {description}" if description else detail)


def _likely_fix(value: Any, faults: list[Any]) -> str:
    """What was probably meant."""
    if any(fault["type"] == "float_parsing" for fault in faults):
        if "," in str(value):
            return " The decimal mark is a point, and several values are a list, as in [0.1, 0.2]."
        return percent_hint(value)
    return percent_hint(value) if any(_is_past_a_share(fault) for fault in faults) else ""


def _is_past_a_share(fault: Any) -> bool:
    """Whether the bound that a value broke is that of a share or of a correlation."""
    bound = fault.get("ctx", {})
    return 0 < bound.get("le", bound.get("lt", 0)) <= 1 or bound.get("ge") == -1


def _is_union_branch(part: str) -> bool:
    return "[" in part or part.startswith("constrained-") or part in ("float", "int", "str", "bool")
