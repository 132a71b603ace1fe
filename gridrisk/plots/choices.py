"""What to show where the user does not say, and what a selection or a limit covers."""

from collections.abc import Iterable, Mapping
from typing import Any

from gridrisk.errors import InputError
from gridrisk.query.results import Results
from gridrisk.query.selection import axis_named, dimensions_of, named, select, solved_output, specs_of
from gridrisk.risk.outputs import ASKED, OutputSpec
from gridrisk.store.format.description import SAMPLE, RiskLimit

_USUAL_LEVEL = 0.999
# What is shown of a measure whose dimension the sweep did not have.
_UNSTORED = {"threshold": 0.05, "tranche": "0-0.03"}


def usual_measure(results: Results) -> str:
    """That of the first limit, or else the value that the cells solved for, or else VaR."""
    return (
        results.limits[0].measure
        if results.limits
        else solved_output(results._description) or "value_at_risk"
    )


def split(results: Results) -> tuple[str, ...]:
    """The dimension that splits a cell into several distributions, if any."""
    return results._description.layout.lead


def sample_axis(results: Results) -> str | None:
    """The axis along which parameters were drawn, if any."""
    return next((axis.name for axis in results._description.axes if axis.key == SAMPLE), None)


def coordinate_values(results: Results, name: str, values: Iterable[Any]) -> dict[Any, Any]:
    """A coordinate's value at some values of its axis."""
    axis, coordinate = results._description.coordinates[name]
    return {
        value: coordinate.values[at] for value in values if (at := axis.labels.exactly(value)) is not None
    }


def in_full(results: Results, place: Mapping[str, Any]) -> dict[str, Any]:
    """A place with the keys that move along its axes."""
    found = {}
    for dim, value in place.items():
        found[dim] = value
        for name in results.coordinates.get(dim, ()):
            found[name] = coordinate_values(results, name, [value])[value]
    return found


def number_spec(results: Results, measure: str) -> OutputSpec:
    """The description of an output that can be drawn."""
    spec = specs_of(results._description, [measure])[measure]
    if spec.unit == "text":
        raise InputError(f"{measure} is text, so it cannot be drawn. Name a measure, such as value_at_risk.")
    return spec


def by_dimension(results: Results, measure: str, where: Mapping[str, Any]) -> dict[str, Any]:
    """A selection under the names of its dimensions, where it may have used config keys."""
    description = results._description
    return named(description, dimensions_of(description, [number_spec(results, measure)]), where)


def covered(results: Results, measure: str, where: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The values that a selection covers along each dimension of a measure."""
    description = results._description
    dims = dimensions_of(description, [number_spec(results, measure)])
    unstored = {dim: at for dim, at in _UNSTORED.items() if dim in dims and dim not in description.labels}
    picks = select(description, dims, unstored | named(description, dims, where), interpolate=None)
    return {dim: pick.values.tolist() for dim, pick in picks.items()}


def averaged(results: Results, cover: dict[str, list[Any]], mean: str | None) -> dict[str, list[Any]]:
    """Take the axis of a mean, if there is one, out of what a picture covers."""
    if mean is None:
        return {}
    axis = axis_named(results._description, mean, "mean").name
    return {axis: cover.pop(axis)}


def limits_on(results: Results, measure: str) -> list[tuple[RiskLimit, dict[str, list[Any]]]]:
    """The job's limits on a measure, each with what it covers."""
    return [
        (each, covered(results, measure, each.where)) for each in results.limits if each.measure == measure
    ]


def usual_value(results: Results, measure: str, dim: str, values: list[Any]) -> Any:
    """Where to hold a dimension: where a limit applies, or else at 99.9% or at the first value."""
    for _, cover in limits_on(results, measure):
        if inside := cover[dim] if dim in ASKED else [value for value in cover[dim][:1] if value in values]:
            values = inside
            break
    if dim == "level":
        return _USUAL_LEVEL if _USUAL_LEVEL in values else max(values)
    return values[0]


def worst_breach(results: Results, measure: str, where: Mapping[str, Any]) -> dict[str, Any]:
    """The row furthest past the first limit that a selection breaches. Empty if it breaches none."""
    cover = covered(results, measure, where)
    for limit, scope in limits_on(results, measure):
        both = scope | {
            dim: [value for value in cover[dim] if value in scope[dim]] for dim in where if dim in cover
        }
        if not all(both.values()):
            continue
        for side, bound in limit.bounds.items():
            past: Any = {side: bound}
            if rows := list(results.query([measure], both, worst=1, currency=limit.currency, **past)):
                return (max if side == "above" else min)(rows, key=lambda row: row[measure])
    return {}


def usual_level(results: Results) -> float:
    """The level at which to mark VaR and shortfall."""
    measure = usual_measure(results)
    measure = measure if "level" in results.outputs[measure].dims else "value_at_risk"
    return usual_value(results, measure, "level", list(results.dimensions["level"]))


def worst_cell(results: Results, measure: str, where: Mapping[str, Any], lowest: bool = False) -> dict | None:
    """The row with the largest value in a selection, or the lowest. None where no cell has a value."""
    rows = list(results.query([measure], where, worst=1, below=float("inf") if lowest else None))
    return (min if lowest else max)(rows, key=lambda row: row[measure], default=None)
