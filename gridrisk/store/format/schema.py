"""A description as Zarr metadata and arrays, and back. storage/FORMAT.md specifies it."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from gridrisk.errors import StoreError
from gridrisk.risk.outputs import Layout, OutputSpec
from gridrisk.store.backends.base import Backend
from gridrisk.store.format.arrays import KEY_ENCODINGS, KNOTS, SLAB_KNOTS, Array, grid_chunks, new_metadata
from gridrisk.store.format.batch import KNOT_COUNT, STATUS, cell_fields
from gridrisk.store.format.description import STATUS_NAMES, Axis, Coordinate, Description, RiskLimit
from gridrisk.store.format.labels import Labels, is_number, label

FORMAT_VERSION = 1
ROOT = "zarr.json"
KNOT_ARRAYS = ("distribution/knot_loss", "distribution/knot_exceedance")

_COORDINATE_UNITS = {"level": "probability", "threshold": "fraction"}
_GROUP = {"zarr_format": 3, "node_type": "group"}


@dataclass(frozen=True)
class Schema:
    """A description with the arrays that hold it, each by its path."""

    description: Description
    arrays: Mapping[str, Array]
    coordinates: Mapping[str, Array]

    @classmethod
    def of(cls, description: Description, key_encoding: str = KEY_ENCODINGS[0]) -> Self:
        """The arrays for a new store."""
        axes = {axis.name: axis for axis in description.axes}
        fields = cell_fields(description.layout)
        lead = description.layout.lead
        fields[KNOT_ARRAYS[0]] = OutputSpec("Loss", "fraction", (*lead, "knot")), "float64"
        fields[KNOT_ARRAYS[1]] = (
            OutputSpec("Exceedance probability", "probability", (*lead, "knot")),
            "float64",
        )
        arrays = {}
        for path, (spec, dtype) in fields.items():
            shape = tuple(KNOTS if dim == "knot" else len(description.labels[dim]) for dim in spec.dims)
            inner = (*shape[:-1], SLAB_KNOTS) if path in KNOT_ARRAYS else shape
            chunks = grid_chunks(description.shape, math.prod(inner)) + inner
            attributes: dict[str, Any] = {"long_name": spec.description, "units": spec.unit}
            if path == STATUS:
                attributes |= {"flag_values": [0, 1, 2], "flag_meanings": " ".join(STATUS_NAMES)}
            if description.coordinates and "/" not in path:
                # The CF conventions' attribute, by which xarray knows them.
                attributes["coordinates"] = " ".join(description.coordinates)
            dims, shape = (*axes, *spec.dims), description.shape + shape
            arrays[path] = Array(
                path, new_metadata(dims, shape, chunks, dtype, key_encoding, attributes), len(axes)
            )
        coordinates = {}
        for path in _coordinate_paths(description):
            dim, labels = coordinate_labels(description, path)
            shape, attributes = (len(labels),), _coordinate_attributes(labels, axes.get(labels.name))
            if path in description.coordinates:
                attributes["config_key"] = description.coordinates[path][1].key
            metadata = new_metadata([dim], shape, shape, labels.dtype, key_encoding, attributes)
            coordinates[path] = Array(path, metadata, 1)
        return cls(description, arrays, coordinates)

    @classmethod
    def read(cls, backend: Backend, root: Mapping[str, Any]) -> Self:
        """From a store and its root metadata, as `read_root` gives it."""
        try:
            record = _revived(root["attributes"]["gridrisk"])
            nodes = root["consolidated_metadata"]["metadata"]

            def array(path: str, rank: int = len(record["axes"])) -> Array:
                return Array(path, nodes[path], rank)

            def values(name: str) -> tuple[Any, ...]:
                return _read_labels(backend, array(name, 1))

            # Keys and arrays that are not named here are a later version's, or a user's, and are passed over.
            axes = tuple(
                Axis(
                    axis["name"],
                    axis["key"],
                    values(axis["name"]),
                    axis["meanings"],
                    axis["description"],
                    tuple(
                        Coordinate(c["name"], c["key"], values(c["name"]))
                        for c in axis.get("coordinates", ())
                    ),
                )
                for axis in record["axes"]
            )
            specs = {name: _spec(array(name)) for name in record["outputs"]}
            split = _spec(array(KNOT_COUNT)).dims
            layout = Layout(specs, {name: values(name) for name in record["dimensions"]}, *split[:1])
            limits = _read_limits(record)
            description = Description(axes, layout, record["settings"], record["provenance"], limits)
            arrays = {path: array(path) for path in (*cell_fields(layout), *KNOT_ARRAYS)}
            coordinates = {path: array(path, 1) for path in _coordinate_paths(description)}
        except (KeyError, TypeError, ValueError) as error:
            raise StoreError(
                f"The store {backend.path} is damaged at {ROOT}, or is a copy that another program wrote. "
                "Use the original, or read this one with xarray."
            ) from error
        return cls(description, arrays, coordinates)

    @cached_property
    def nodes(self) -> dict[str, Array]:
        """The coordinates and all other arrays."""
        return {**self.coordinates, **self.arrays}

    @property
    def key_encoding(self) -> str:
        """How this store names its chunks."""
        return self.arrays[STATUS].key_encoding

    def documents(self) -> dict[str, bytes]:
        """Every `zarr.json` by its key. The root's repeats all the others, and is the one that counts.

        `zarr.consolidate_metadata` cannot make it, since a store that grows takes its root before the others.
        """
        description = self.description
        nodes = {path: array.metadata for path, array in self.nodes.items()}
        nodes["distribution"] = _GROUP | {"attributes": {}}
        record = {
            "format": FORMAT_VERSION,
            "axes": [
                {
                    "name": axis.name,
                    "key": axis.key,
                    "description": axis.description,
                    "meanings": {label(value): meaning for value, meaning in axis.meanings.items()},
                }
                | _coordinates_record(axis)
                for axis in description.axes
            ],
            "outputs": list(description.layout.specs),
            "dimensions": list(description.layout.coordinates),
            "settings": description.settings,
            **_limit_records(description.limits),
            "provenance": description.provenance,
        }
        consolidated = {"kind": "inline", "must_understand": False, "metadata": dict(sorted(nodes.items()))}
        root = _GROUP | {"attributes": {"gridrisk": plain(record)}, "consolidated_metadata": consolidated}
        return {f"{path}/{ROOT}": _json(node) for path, node in nodes.items()} | {ROOT: _json(root)}

    def owns(self, key: str) -> bool:
        """Whether metadata or a chunk belongs to these arrays, and not to earlier ones."""
        path, _, name = key.rpartition("/")
        encoding = "default" if name.startswith("c") else "v2"
        return path in self.nodes and (name == ROOT or encoding == self.key_encoding)


def placeholder() -> bytes:
    """The root of a store that is being set up: it marks the folder as gridrisk's."""
    return _json(_GROUP | {"attributes": {"gridrisk": {"format": FORMAT_VERSION}}})


def read_root(backend: Backend) -> dict[str, Any] | None:
    """A store's root metadata, or None where there is no store of gridrisk's. A newer format is refused."""
    data = backend.get(ROOT)
    if data is None:
        return None
    try:
        root = json.loads(data)
    except ValueError:
        raise damaged(backend, ROOT) from None
    try:
        version = root["attributes"]["gridrisk"]["format"]
    except (KeyError, TypeError):
        return None
    if version != FORMAT_VERSION:
        raise StoreError(
            f"{backend.path} has store format {version}, and this gridrisk reads format {FORMAT_VERSION}. "
            "Upgrade to a newer gridrisk."
        )
    return root


def is_set_up(root: Mapping[str, Any]) -> bool:
    """Whether root metadata is more than the placeholder."""
    return "axes" in root["attributes"]["gridrisk"]


def read_chunk(backend: Backend, array: Array, chunk: int, slab: int = 0, needed: bool = False) -> np.ndarray:
    """A chunk, with a row for each cell. One that is absent is blank, unless it is `needed`."""
    key = array.key(chunk, slab)
    data = backend.get(key)
    if data is None and needed:
        raise damaged(backend, key)
    try:
        return array.decode(data)
    except (RuntimeError, ValueError) as error:
        raise damaged(backend, key) from error


def damaged(backend: Backend, key: str) -> StoreError:
    """The error for a file that is missing, or not as it was written."""
    return StoreError(
        f"The store {backend.path} is damaged at {key}. "
        "Restore it from a copy, or run the sweep into a new store."
    )


def plain(value: Any) -> Any:
    """A value as strict JSON holds it. A number that is not finite becomes {"$number": "inf"}."""
    if isinstance(value, Mapping):
        return {label(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(each) for each in value]
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, float) and not math.isfinite(value):
        return {"$number": repr(value)}
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _revived(value: Any) -> Any:
    if isinstance(value, dict):
        return float(value["$number"]) if "$number" in value else {k: _revived(v) for k, v in value.items()}
    return [_revived(each) for each in value] if isinstance(value, list) else value


def _limit_records(limits: tuple[RiskLimit, ...]) -> dict[str, list[dict[str, Any]]]:
    """Limits in currency have a key of their own, lest an earlier reader take amounts for fractions."""
    records: dict[str, list[dict[str, Any]]] = {"limits": []}
    for position, fields in enumerate(map(asdict, limits)):
        if fields.pop("currency"):
            records.setdefault("currency_limits", []).append(fields | {"position": position})
        else:
            records["limits"].append(fields)
    return records


def _read_limits(record: Mapping[str, Any]) -> tuple[RiskLimit, ...]:
    def read(fields: Mapping[str, Any], currency: bool) -> RiskLimit:
        bounds = fields["at_most"], fields["at_least"]
        return RiskLimit(fields["measure"], fields["where"], *bounds, fields.get("name", ""), currency)

    limits = [read(fields, False) for fields in record["limits"]]
    for fields in record.get("currency_limits", ()):
        limits.insert(fields["position"], read(fields, True))
    return tuple(limits)


def _json(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, allow_nan=False).encode() + b"\n"


def coordinate_labels(description: Description, path: str) -> tuple[str, Labels]:
    """The dimension along which a coordinate's array runs, and what it holds."""
    if path in description.coordinates:
        axis, coordinate = description.coordinates[path]
        return axis.name, coordinate.labels
    labels = description.labels[path.removeprefix("distribution/")]
    return labels.name, labels


def _coordinates_record(axis: Axis) -> dict[str, Any]:
    listed = [{"name": each.name, "key": each.key} for each in axis.coordinates]
    return {"coordinates": listed} if listed else {}


def _coordinate_paths(description: Description) -> list[str]:
    """The group `distribution` has coordinates of its own, so that xarray can open it by itself."""
    repeated = [*(axis.name for axis in description.axes), *description.layout.lead]
    return [*description.labels, *description.coordinates, *(f"distribution/{name}" for name in repeated)]


def _coordinate_attributes(labels: Labels, axis: Axis | None) -> dict[str, Any]:
    attributes: dict[str, Any] = {"config_key": axis.key} if axis else {}
    if axis and axis.description:
        attributes["long_name"] = axis.description
    if not axis and labels.name in _COORDINATE_UNITS:
        attributes["units"] = _COORDINATE_UNITS[labels.name]
    if labels.dtype == "string" and (numbers := [at for at, v in enumerate(labels.values) if is_number(v)]):
        attributes["numbers_at"] = numbers
    return attributes


def _read_labels(backend: Backend, array: Array) -> tuple[Any, ...]:
    # A single value may equal the fill value, and is then not kept.
    needed = array.dtype == "float64" or array.shape != (1,)
    values = read_chunk(backend, array, 0, needed=needed).tolist()
    for at in array.attributes.get("numbers_at", ()):
        values[at] = int(values[at]) if values[at].lstrip("-").isdigit() else float(values[at])
    return tuple(values)


def _spec(array: Array) -> OutputSpec:
    return OutputSpec(array.attributes["long_name"], array.attributes["units"], array.dims[array.rank :])
