"""A grid of cells. It is small however many cells it has, and a worker builds any cell from its index."""

import math
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from gridrisk.analyses.cell import Cell
from gridrisk.analyses.targets import Target, TargetCell, Unknown
from gridrisk.config.settings import REQUEST_KEYS
from gridrisk.config.values import spell
from gridrisk.errors import InputError
from gridrisk.inputs.tables.files import InputFile
from gridrisk.parameters import ParameterError, Parameters, advice_under
from gridrisk.risk.request import Request
from gridrisk.store.format.description import Coordinate

#: One index along each axis. The value of a parameter that is solved for follows them.
Position = Sequence[Any]
#: Where that value stands in a position.
SOLVED = -1
_SHORTEST_SECRET = 6


@dataclass(frozen=True)
class GridAxis:
    """A key with several values, and the keys that move with it."""

    name: str
    key: str
    labels: tuple[Any, ...]
    coordinates: tuple[Coordinate, ...] = ()


class Swept(NamedTuple):
    """A value that follows an axis, or the parameter that is solved for."""

    axis: int
    values: Sequence[Any]
    #: The key that gives the values.
    source: str

    def at(self, position: Position) -> Any:
        """The value at a position."""
        return position[SOLVED] if self.axis == SOLVED else self.values[position[self.axis]]


@dataclass
class Template:
    """A model, method or analysis with its fixed values, and the places where the axes' values go."""

    key: str
    #: The choice as it was named, which for a preset is not the name of the class.
    label: str
    choice: type[Parameters]
    fixed: dict[tuple[str, ...], Any] = field(default_factory=dict)
    swept: dict[tuple[str, ...], Swept] = field(default_factory=dict)
    #: The fields that are config groups of their own.
    children: dict[str, "Template"] = field(default_factory=dict)
    #: The latest object built, with its indices along `axes`.
    _last: tuple[list[int], Any] | None = None

    @cached_property
    def axes(self) -> list[int]:
        """The axes on which it depends."""
        inner = [axis for child in self.children.values() for axis in child.axes]
        return sorted({*inner, *(swept.axis for swept in self.swept.values())})

    def build(self, position: Position) -> Any:
        """The object at a position. Neighbours that differ along other axes share it."""
        own, last = [position[axis] for axis in self.axes], self._last
        if last is not None and last[0] == own:
            return last[1]
        values = {name: child.build(position) for name, child in self.children.items()}
        for path, value in self._values(position):
            place = values
            for step in path[:-1]:
                place = place.setdefault(step, {})
            place[path[-1]] = value
        try:
            built = self.choice(**values)
        except ParameterError as error:
            advice = error.detail
            if self.key.startswith("model."):
                # A model writes its keys as `model.key`, also when it stands inside another.
                advice = advice_under(self.key, advice, self.choice.model_fields)
            raise ParameterError(error.key, advice).under(self.key) from None
        self._last = own, built
        return built

    def given(self, position: Position) -> Iterator[tuple[str, Any]]:
        """The keys that were set, with their values at a position."""
        if self.choice is not Target:
            yield self.key, self.choice.name
        for path, value in self._values(position):
            key, swept = ".".join((self.key, *path)), self.swept.get(path)
            follows_solved = swept and swept.axis == SOLVED and swept.source != key
            yield key, f"${{{swept.source}}}" if swept and follows_solved else value
        for child in self.children.values():
            yield from child.given(position)

    def _values(self, position: Position) -> list[tuple[tuple[str, ...], Any]]:
        swept = [(path, each.at(position)) for path, each in self.swept.items()]
        return [*self.fixed.items(), *swept]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_last": None}


@dataclass(frozen=True)
class Variant:
    """The cells of one scenario and one choice in every group."""

    model: Template
    method: Template
    analyses: tuple[Template, ...]
    request: Request
    seed: Swept | None = None
    target: Template | None = None
    scenario: str | None = None
    #: The same choices outside any scenario, where the job's own settings make sense alone.
    baseline: "Variant | None" = None

    @property
    def templates(self) -> tuple[Template, ...]:
        """Those of the model, the method, the analyses and any target."""
        return self.model, self.method, *self.analyses, *filter(None, [self.target])

    def cell(self, position: Position) -> Cell:
        """The ordinary cell at a position."""
        model, method = self.model.build(position), self.method.build(position)
        analyses = tuple([each.build(position) for each in self.analyses]) if self.analyses else ()
        return Cell(model, method, self.request_at(position), analyses)

    def request_at(self, position: Position) -> Request:
        """The request, with the position's seed."""
        if self.seed is None:
            return self.request
        return replace(self.request, seed=self.seed.at(position))


@dataclass(frozen=True)
class Grid:
    """The product of some axes. Cells are numbered with the last axis running fastest."""

    axes: tuple[GridAxis, ...]
    #: The axes of scenarios and of group choices, whose indices pick a variant.
    variant_axes: tuple[int, ...]
    variants: dict[tuple[int, ...], Variant]
    #: Each input file, by its absolute path.
    files: dict[str, InputFile]
    #: Text that came from the environment, and what to write in its place.
    secrets: dict[str, str]
    #: What the user should be told about how the job was read.
    notes: tuple[str, ...]
    #: How the keys that name no axis get their values: as `zip(model.pd)`, by a law, or as `solve(1,5)`.
    rules: dict[str, str] = field(default_factory=dict)
    unknown: Unknown | None = None

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(len(axis.labels) for axis in self.axes)

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    def position(self, index: int) -> list[int]:
        """A cell's index along each axis."""
        found = []
        for length in reversed(self.shape):
            index, rest = divmod(index, length)
            found.append(rest)
        return found[::-1]

    def variant(self, position: Position) -> Variant:
        """The variant that holds a position."""
        return self.variants[tuple([position[axis] for axis in self.variant_axes])]

    def cell(self, position: Position) -> Cell:
        """The cell at a position."""
        variant = self.variant(position)
        if self.unknown is None or variant.target is None:
            return variant.cell(position)
        target = variant.target.build(position)
        return TargetCell(lambda value: variant.cell([*position, value]), self.unknown, target)

    def checked_cell(self, position: Position) -> Cell:
        """The cell, refused with its place in the grid if its method cannot solve it."""
        try:
            cell = self.cell(position)
            cell.check()
        except InputError as error:
            is_own_fault = isinstance(error, ParameterError) and error.key in {axis.key for axis in self.axes}
            if not self.axes or is_own_fault:
                raise
            raise InputError(f"{error} (At {self.where(position)}.)") from None
        return cell

    def redact(self, text: str) -> str:
        """Text for a log or the store. Within a longer text, short values are left: they turn up in words."""
        if text in self.secrets:
            return self.secrets[text]
        for secret, written in self.secrets.items():
            text = text.replace(secret, written) if len(secret) >= _SHORTEST_SECRET else text
        return text

    def where(self, position: Position) -> str:
        """A position in words."""
        words = []
        for axis, at in zip(self.axes, position, strict=True):
            words.append(f"{axis.name}={spell(axis.labels[at])}")
            words += [f"{each.name}={spell(each.values[at])}" for each in axis.coordinates]
        return " ".join(words) or "the only cell"

    def replay(self, position: Position) -> str:
        """A command that solves one cell again, from any folder and whatever becomes of the job file."""
        variant = self.variant(position)
        request = variant.request_at(position)
        if self.unknown:
            position = [*position, self.rules[self.unknown.key]]
        given = [pair for each in variant.templates for pair in each.given(position)]
        given += [(key, getattr(request, key)) for key in REQUEST_KEYS]
        paths = {file: path for path, file in self.files.items()}
        words = ["gridrisk", "solve"]
        for key, value in given:
            value = paths[value] if isinstance(value, InputFile) else value
            if value != ():
                words.append(f"{key}={spell(self.redact(value) if isinstance(value, str) else value)}")
        return shlex.join(words)
