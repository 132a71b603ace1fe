"""A grid as its store records it: all that the numbers depend on, so that a resumed run notices any change.

Settings are filed under the axis value that brings them, so that adding a value leaves the others' alone.
"""

import hashlib
import platform
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from pathlib import PurePath
from typing import Any

from gridrisk.errors import InputError, percent_hint
from gridrisk.inputs.files import InputFile
from gridrisk.risk.outputs import Layout
from gridrisk.store import description as stored
from gridrisk.store.display import PERCENT_UNITS
from gridrisk.store.selection import check_limits, specs_of
from gridrisk.sweep.grid import Grid, Template, Variant
from gridrisk.sweep.job import Job, is_under
from gridrisk.sweep.schema import defaults
from gridrisk.sweep.values import spell
from gridrisk.version import NUMERICAL_VERSION, __version__

Flat = dict[str, Any]
_LIBRARIES = ("numpy", "scipy", "numba")


def describe(job: Job, grid: Grid, layout: Layout, limits: tuple[stored.Limit, ...]) -> stored.Description:
    """The description of a job's store. It holds nothing of the cluster, the time or the store's place."""
    record = _Record(grid)
    axes = tuple(
        stored.Axis(axis.name, axis.key, axis.labels, record.meanings[at])
        for at, axis in enumerate(grid.axes)
    )
    versions = {"gridrisk": __version__, "python": platform.python_version()}
    provenance = {
        "job": job.name,
        "description": job.description,
        "inputs": {PurePath(file.label).name: file.digest for file in grid.files.values()},
        "versions": versions | {library: version(library) for library in _LIBRARIES},
    }
    description = stored.Description(axes, layout, record.settings, provenance, limits)
    check_limits(description)
    _check_bounds(description)
    return description


def _check_bounds(description: stored.Description) -> None:
    """A limit that was typed in percent or in currency would hold for ever."""
    for limit in description.limits:
        if specs_of(description, [limit.measure])[limit.measure].unit not in PERCENT_UNITS:
            continue
        for bound in limit.at_most, limit.at_least:
            if bound is not None and bound > 1:
                fix = percent_hint(bound) or " Divide an amount by the book's exposure."
                raise InputError(f"limits: {limit.measure} is a fraction, so {bound:,.12g} is no bound.{fix}")


class _Record:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.settings: Flat = {"numerical_version": NUMERICAL_VERSION}
        self.meanings: list[dict[Any, Flat]] = [{} for _ in grid.axes]
        for indices, variant in grid.variants.items():
            self._add(dict(zip(grid.variant_axes, indices, strict=True)), variant)

    def _add(self, picked: dict[int, int], variant: Variant) -> None:
        axes = self.grid.axes
        labels = {at: axes[at].labels[index] for at, index in picked.items()}
        choices = sorted(
            (at for at in picked if axes[at].key != "scenario"), key=lambda at: len(axes[at].key)
        )
        own = base = self._flat(variant)
        if variant.scenario is not None:
            base = self._flat(variant.baseline) if variant.baseline else {}
            changes = {key: value for key, value in own.items() if key not in base or base[key] != value}
            if len(choices) == len(picked):
                base |= changes | {"scenario": variant.scenario}
            else:
                (at,) = set(picked) - set(choices)
                context = [f"{axes[at].key}={labels[at]}" for at in choices]
                _file(self.meanings[at].setdefault(variant.scenario, {}), changes, context)
        for key, value in base.items():
            owners = [at for at in choices if is_under(key.partition(" ")[0], axes[at].key)]
            place = self.meanings[owners[-1]].setdefault(labels[owners[-1]], {}) if owners else self.settings
            if not owners or key != axes[owners[-1]].key:
                _file(place, {key: value}, [f"{axes[at].key}={labels[at]}" for at in picked])

    def _flat(self, variant: Variant) -> Flat:
        seed = (
            {"seed": variant.request.seed}
            if variant.seed is None
            else self._following("seed", variant.seed.axis)
        )
        return dict(self._resolved(variant.model)) | dict(self._resolved(variant.method)) | seed

    def _resolved(self, template: Template) -> Iterator[tuple[str, Any]]:
        key, choice = template.key, template.choice
        yield key, template.label
        if template.label != choice.name:
            yield f"{key} (class)", choice.name
        if hasattr(choice, "numerical_version"):
            yield f"{key} (numerical version)", choice.numerical_version
        given = {".".join((key, *path)): value for path, value in template.fixed.items()}
        swept = {".".join((key, *path)): values for path, values in template.swept.items()}
        children = [f"{key}.{name}" for name in template.children]
        for name, value in (dict(defaults(choice, key)) | given).items():
            if name not in swept and (name in given or not any(is_under(name, each) for each in children)):
                yield from self._recorded(name, value).items()
        for name, (axis, values) in swept.items():
            yield from self._following(name, axis).items()
            if any(isinstance(value, InputFile) for value in values):
                for label, file in zip(self.grid.axes[axis].labels, values, strict=True):
                    if isinstance(file, InputFile):
                        self.meanings[axis].setdefault(label, {})[f"{name} (SHA-256)"] = file.digest
        for child in template.children.values():
            yield from self._resolved(child)

    def _following(self, key: str, axis: int) -> Flat:
        source = self.grid.axes[axis].key
        return {} if source == key else {key: f"${{{source}}}"}

    def _recorded(self, key: str, value: Any) -> Flat:
        if isinstance(value, InputFile):
            # Without its folder, so that a run resumes from wherever it is started.
            return {key: PurePath(value.label).name, f"{key} (SHA-256)": value.digest}
        if isinstance(value, str) and (hidden := self.grid.redact(value)) != value:
            return {key: hidden, f"{key} (SHA-256)": hashlib.sha256(value.encode()).hexdigest()}
        return {key: value if value is None or isinstance(value, str | int | float) else spell(value)}


def _file(place: Flat, settings: Mapping[str, Any], context: list[str]) -> None:
    """A key whose value differs between variants is filed once more, with the variant in its name."""
    for key, value in settings.items():
        if place.setdefault(key, value) != value:
            place[f"{key} (with {', '.join(context)})"] = value
