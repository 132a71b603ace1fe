"""What a store is told about its sweep: the axes, the outputs, what the numbers depend on, and the limits."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from gridrisk.errors import InputError
from gridrisk.risk.outputs import LISTING_COLUMNS, Layout, OutputSpec
from gridrisk.store.format.labels import Labels, label

#: The values of the `status` array, and their names.
PENDING, DONE, FAILED = 0, 1, 2
STATUS_NAMES = ("pending", "done", "failed")

Side = Literal["above", "below"]

HASH_SUFFIX = " (SHA-256)"
#: The `failure` of a cell that is done, and waits for an analysis that its job has gained since.
NOT_ANALYSED = "This cell was solved before the job asked for this output. Run the job again to add it."
#: The key of the axis along which parameters are drawn from laws.
SAMPLE = "sample"

# Names that the store and the answers to queries use themselves. A store that is opened is held to them too,
# so a name that is added here shuts out every older store that has an axis or an output of that name.
_RESERVED = {"status", "failure", "replay", "interpolated", "crossed", "distribution", "knot"}
_RESERVED |= {"knot_count", "knot_loss", "knot_exceedance", "knot_tolerance", "lattice_step"}
#: No axis has one of these names.
NOT_FOR_AXES = LISTING_COLUMNS | _RESERVED


@dataclass(frozen=True)
class Coordinate:
    """A further key that moves along an axis, with its value at each position. Values may repeat."""

    name: str
    key: str
    values: tuple[Any, ...]

    @cached_property
    def labels(self) -> Labels:
        """The values, ready to be looked up."""
        return Labels(self.name, self.values, may_repeat=True)


@dataclass(frozen=True)
class Axis:
    """One axis of the grid.

    `name` is the dimension (`correlation`) and `key` the config key (`model.correlation`). The values may mix
    words, numbers and `inf`. Where a value stands for more than itself, `meanings` maps it to those settings,
    in the form of `Description.settings`: a scenario's overrides, a file's hash, a model's own parameters.
    """

    name: str
    key: str
    values: tuple[Any, ...]
    meanings: Mapping[Any, Mapping[str, Any]] = field(default_factory=dict)
    description: str = ""
    coordinates: tuple[Coordinate, ...] = ()

    def __post_init__(self) -> None:
        if not self.values:
            raise InputError(f"{self.key}: the axis is empty. Give it at least one value.")
        object.__setattr__(self, "values", self.labels.values)

    @cached_property
    def labels(self) -> Labels:
        """The values, ready to be looked up."""
        return Labels(self.name, self.values)

    @property
    def moved(self) -> tuple[Coordinate, ...]:
        """All the keys that it sets: its own, and then its coordinates."""
        return Coordinate(self.name, self.key, self.values), *self.coordinates

    def meaning(self, value: Any) -> Mapping[str, Any]:
        """The settings that a value stands for."""
        return self._meanings.get(label(value), {})

    @cached_property
    def _meanings(self) -> dict[str, Mapping[str, Any]]:
        return {label(value): meaning for value, meaning in self.meanings.items()}


@dataclass(frozen=True)
class RiskLimit:
    """A bound on a measure, such as `RiskLimit("expected_shortfall", {"level": 0.999}, at_most=0.12)`.

    `where` selects as a query does: any level, threshold or tranche, and labels of the other dimensions.
    """

    measure: str
    where: Mapping[str, Any] = field(default_factory=dict)
    at_most: float | None = None
    at_least: float | None = None
    #: What the job calls it, if not by its measure.
    name: str = ""
    #: Whether the bounds are amounts, and not fractions of the exposure.
    currency: bool = False

    def __post_init__(self) -> None:
        if not self.bounds or not all(
            isinstance(bound, int | float) and not isinstance(bound, bool) and math.isfinite(bound)
            for bound in self.bounds.values()
        ):
            raise InputError(
                f"The limit on {self.measure} needs a number as at_most or at_least, such as 0.12."
            )

    @property
    def bounds(self) -> dict[Side, float]:
        """Each bound, by the side of it on which a value is in breach."""
        ends: dict[Side, float | None] = {"above": self.at_most, "below": self.at_least}
        return {side: bound for side, bound in ends.items() if bound is not None}

    def demands(self, spell: Callable[[float], str] = "{:g}".format) -> str:
        """Such as "at least 0.01 and at most 0.12"."""
        words = {"below": "at least", "above": "at most"}
        return " and ".join(f"{words[side]} {spell(bound)}" for side, bound in reversed(self.bounds.items()))

    def __str__(self) -> str:
        where = ", ".join(f"{name}={label(value)}" for name, value in self.where.items())
        demands = f"{self.demands('{:,.15g}'.format)} in currency" if self.currency else self.demands()
        text = f"{self.measure}{f' ({where})' if where else ''} {demands}"
        return f"{self.name}: {text}" if self.name else text


@dataclass(frozen=True)
class Description:
    """A sweep, as its store records it. Cells are numbered in row-major order: the last axis runs fastest.

    `layout` covers every cell; see `union_layout`.

    `settings` is everything besides the axes that the numbers depend on, flat, by dotted config key: fixed
    parameters, the choices of model and method, the seed, hashes of input files, the numerical version. A
    store refuses to resume when one differs, and names it. A setting may become an axis with the same key,
    and the old cells are then kept.

    `provenance` (resolved config, versions, notes) and `limits` are recorded and never compared; each run
    replaces them. Keep secrets out, and also times, paths of the store and cluster settings, so that equal
    sweeps give equal stores. Values are what JSON holds, and infinities.

    `defaults` are those of the parameters, and are not stored. They let a run continue a store that was
    written before one of its parameters existed.
    """

    axes: tuple[Axis, ...]
    layout: Layout
    settings: Mapping[str, Any] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)
    limits: tuple[RiskLimit, ...] = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        own = [*(axis.name for axis in self.axes), *self.coordinates]
        taken = _RESERVED | (NOT_FOR_AXES & set(own))
        for name in (*self.layout.specs, *self.layout.coordinates, *own):
            if name in taken:
                raise InputError(f"Two things in the store would be called {name!r}. Rename one of them.")
            if not name or name.startswith((".", "__")) or name == "zarr.json" or {"/", "\\"} & set(name):
                raise InputError(f"{name!r} cannot name an axis or an output. Use letters, digits and _.")
            taken.add(name)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(len(axis.values) for axis in self.axes)

    @cached_property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @cached_property
    def labels(self) -> dict[str, Labels]:
        """The labels of each dimension: the axes, and then those of the outputs."""
        inner = {name: Labels(name, values) for name, values in self.layout.coordinates.items()}
        return {axis.name: axis.labels for axis in self.axes} | inner

    @cached_property
    def coordinates(self) -> dict[str, tuple[Axis, Coordinate]]:
        """The keys that move along an axis without naming it, by their names."""
        return {each.name: (axis, each) for axis in self.axes for each in axis.coordinates}

    def records(self, key: str) -> bool:
        """Whether a config key is an axis, a setting, or among the meanings of any axis value."""
        meanings = (meaning for axis in self.axes for meaning in axis.meanings.values())
        is_axis = any(each.key == key for axis in self.axes for each in axis.moved)
        return is_axis or key in self.settings or any(key in meaning for meaning in meanings)


def hash_key(key: str) -> str:
    """The setting that holds the hash of a key's file or secret."""
    return key + HASH_SUFFIX


def union_layout(layouts: Iterable[Layout]) -> Layout:
    """One layout for cells that have different ones. A cell that is not split takes the label `whole`."""
    layouts = list(layouts)
    splitting = next((layout for layout in layouts if layout.split), Layout())
    specs: dict[str, OutputSpec] = {}
    coordinates: dict[str, tuple[Any, ...]] = {}
    for layout in layouts:
        for name, spec in layout.specs.items():
            known = specs.setdefault(name, spec)
            if spec.dims == (*splitting.lead, *known.dims):
                specs[name] = spec
            if spec.unit != known.unit or specs[name].dims not in (spec.dims, (*splitting.lead, *spec.dims)):
                raise InputError(
                    f"The models of this sweep mean different things by {name!r}. Run them apart."
                )
        for name, values in layout.coordinates.items():
            coordinates[name] = _merged(coordinates.get(name, values), values)
    has_wholes = any(spec.dims != specs[name].dims for each in layouts for name, spec in each.specs.items())
    if splitting.split and has_wholes:
        coordinates[splitting.split] = _merged((splitting.whole,), coordinates[splitting.split])
    return replace(splitting, specs=specs, coordinates=coordinates)


def _merged(known: tuple[Any, ...], more: tuple[Any, ...]) -> tuple[Any, ...]:
    if known == more:
        return known
    values = tuple(dict.fromkeys(known + more))
    return values if any(isinstance(value, str) for value in values) else tuple(sorted(values))
