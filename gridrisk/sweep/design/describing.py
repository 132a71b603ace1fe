"""A grid as its store records it: all that the numbers depend on, so that a resumed run notices any change.

Settings are filed under the axis value that brings them, so that adding a value leaves the others' alone.
"""

import hashlib
import platform
from collections import defaultdict
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from pathlib import PurePath
from typing import Any

from gridrisk import registry
from gridrisk.config.job import Job
from gridrisk.config.schema import defaults
from gridrisk.config.settings import group_of, is_under
from gridrisk.config.values import spell
from gridrisk.inputs.tables.files import InputFile
from gridrisk.risk.outputs import Layout
from gridrisk.store.format import description as stored
from gridrisk.store.format.description import hash_key
from gridrisk.sweep.design.grid import Grid, Swept, Template, Variant
from gridrisk.version import NUMERICAL_VERSION, __version__

Flat = dict[str, Any]
_LIBRARIES = ("numpy", "scipy", "numba")


def describe(
    job: Job, grid: Grid, layout: Layout, limits: tuple[stored.RiskLimit, ...], notes: tuple[str, ...]
) -> stored.Description:
    """The description of a job's store. It holds nothing of the cluster, the time or the store's place."""
    record = _Record(grid, [key for key in job.swept_groups if key not in job.settings])
    axes = tuple(
        stored.Axis(axis.name, axis.key, axis.labels, dict(record.meanings[at]), "", axis.coordinates)
        for at, axis in enumerate(grid.axes)
    )
    versions = {"gridrisk": __version__, "python": platform.python_version()}
    for file in grid.files.values():
        notes = tuple(note.replace(file.label, PurePath(file.label).name) for note in notes)
    provenance = {
        "job": job.name,
        "description": job.description,
        "notes": list(notes),
        "inputs": {PurePath(file.label).name: file.digest for file in grid.files.values()},
        "versions": versions | {library: version(library) for library in _LIBRARIES},
    }
    return stored.Description(axes, layout, record.settings, provenance, limits, record.defaults)


class _Record:
    """The `settings`, the `meanings` of each axis and the `defaults` of a grid."""

    def __init__(self, grid: Grid, users_groups: list[str]) -> None:
        self._grid, self._users_groups = grid, users_groups
        self.settings: Flat = {"numerical_version": NUMERICAL_VERSION}
        self.meanings: list[dict[Any, Flat]] = [defaultdict(dict) for _ in grid.axes]
        self._defaults: dict[str, set[Any]] = defaultdict(set)
        for indices, variant in grid.variants.items():
            picked = zip(grid.variant_axes, indices, strict=True)
            self._add(variant, {axis: grid.axes[axis].labels[index] for axis, index in picked})

    @property
    def defaults(self) -> Flat:
        """Of each key on whose default all the grid's models and methods agree."""
        return {key: next(iter(found)) for key, found in self._defaults.items() if len(found) == 1}

    def _add(self, variant: Variant, labels: dict[int, Any]) -> None:
        """File a variant's settings. `labels` are its values on the axes of scenarios and choices."""
        keys = {axis: self._grid.axes[axis].key for axis in labels}
        scenario_axis = next((axis for axis, key in keys.items() if key == "scenario"), None)
        choice_axes = sorted(keys.keys() - {scenario_axis}, key=lambda axis: (len(keys[axis]), axis))
        choices = {keys[axis]: axis for axis in choice_axes}
        for at in choice_axes:
            choices |= {each.key: at for each in self._grid.axes[at].coordinates if group_of(each.key)}

        def context(axes: Iterable[int]) -> str:
            return ", ".join(f"{keys[axis]}={labels[axis]}" for axis in axes)

        settings = self._flat(variant)
        if (axis := next((axis for axis in labels if keys[axis] in self._users_groups), None)) is not None:
            # An experiment may change any key, so all are filed with it.
            others = context(each for each in labels if each != axis)
            named = {f"{key} (with {others})" if others else key: value for key, value in settings.items()}
            self.meanings[axis][labels[axis]].update(named)
            return
        if variant.scenario is not None:
            baseline = {}
            if variant.baseline:
                baseline = self._flat(variant.baseline)
                # An analysis that the scenario turns off has no keys of its own to differ in.
                settings = {each.key: False for each in variant.baseline.analyses} | settings
            if scenario_axis is None:
                settings = baseline | settings | {"scenario": variant.scenario}
            else:
                meaning = self.meanings[scenario_axis][variant.scenario]
                for key, value in settings.items():
                    if key not in baseline or baseline[key] != value:
                        _enter(meaning, key, value, context(choice_axes))
                settings = baseline
        for key, value in settings.items():
            # A key goes with the innermost choice above it: model.credit.dof with model.credit, not model.
            above = max(
                (each for each in choices if is_under(key.partition(" ")[0], each)), key=len, default=""
            )
            place = self.meanings[choices[above]][labels[choices[above]]] if above else self.settings
            if key != above or key != keys[choices[above]]:
                _enter(place, key, value, context(labels))

    def _flat(self, variant: Variant) -> Flat:
        found = {key: value for each in variant.templates for key, value in self._resolved(each)}
        found |= _plug_in_engines(variant.model, variant.method.choice.name)
        if variant.seed is None:
            return found | {"seed": variant.request.seed}
        return found | self._following("seed", variant.seed)

    def _resolved(self, template: Template) -> Iterator[tuple[str, Any]]:
        """Every key of a template, defaults included, as it is recorded."""
        key, choice = template.key, template.choice
        if key != "target":
            yield key, template.label
        if template.label != choice.name:
            yield f"{key} (class)", choice.name
        if hasattr(choice, "numerical_version"):
            yield f"{key} (numerical version)", choice.numerical_version
        given = {".".join((key, *path)): value for path, value in template.fixed.items()}
        swept = {".".join((key, *path)): values for path, values in template.swept.items()}
        for name, value in (self._own_defaults(template) | given).items():
            if name not in swept:
                yield from self._recorded(name, value).items()
        for name, each in swept.items():
            yield from self._following(name, each).items()
            axis, values = each.axis, each.values
            if InputFile in set(map(type, values)):
                for label, file in zip(self._grid.axes[axis].labels, values, strict=True):
                    if isinstance(file, InputFile):
                        self.meanings[axis][label][hash_key(name)] = file.digest
        for child in template.children.values():
            yield from self._resolved(child)

    def _own_defaults(self, template: Template) -> Flat:
        """A template's defaults, but for those of the groups in it that have templates of their own."""
        found = {
            key: value
            for key, value in defaults(template.choice, template.key)
            if not any(is_under(key, child.key) for child in template.children.values())
        }
        for key, value in found.items():
            self._defaults[key].add(self._recorded(key, value)[key])
        return found

    def _following(self, key: str, swept: Swept) -> Flat:
        """Nothing for an axis's own key, the interpolation for a key that follows another, or its rule."""
        if swept.source != key:
            return {key: f"${{{swept.source}}}"}
        return {key: self._grid.rules[key]} if key in self._grid.rules else {}

    def _recorded(self, key: str, value: Any) -> Flat:
        if isinstance(value, InputFile):
            # Without its folder, so that a run resumes from wherever it is started.
            return {key: PurePath(value.label).name, hash_key(key): value.digest}
        if isinstance(value, str) and (hidden := self._grid.redact(value)) != value:
            return {key: hidden, hash_key(key): hashlib.sha256(value.encode()).hexdigest()}
        return {key: value if value is None or isinstance(value, str | int | float) else spell(value)}


def _plug_in_engines(model: Template, method: str) -> Flat:
    """Installing, removing or upgrading an engine changes the numbers as a parameter does."""
    found = {}
    engines = [
        f"{engine.__module__}.{engine.__name__} {getattr(engine, 'numerical_version', 1)}"
        for engine in registry.plug_in_engines()
        if issubclass(model.choice, engine.kind) and method in (*engine.methods, "auto")
    ]
    if engines:
        found[f"method (engines for {model.key}={model.label})"] = ", ".join(engines)
    for name, (group, default) in model.choice.groups.items():
        inner = Template(f"{model.key}.{name}", default, registry.lookup(group, default))
        found |= _plug_in_engines(model.children.get(name, inner), method)
    return found


def _enter(place: Flat, key: str, value: Any, context: str) -> None:
    """A key whose value differs between variants is entered once more, with the variant in its name."""
    if place.setdefault(key, value) != value:
        place[f"{key} (with {context})"] = value
