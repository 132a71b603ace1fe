"""A job's limits: read from its keys, and checked against the store that it will make."""

from collections.abc import Iterator, Mapping
from typing import Any

from gridrisk.config.job import Job
from gridrisk.config.settings import is_under
from gridrisk.errors import InputError, percent_hint
from gridrisk.parameters import ParameterError
from gridrisk.query.display import PERCENT_UNITS
from gridrisk.query.selection import dimensions_of, select, specs_of
from gridrisk.store.format.description import Description, RiskLimit
from gridrisk.sweep.design.checking import may_lose_more_than_all
from gridrisk.sweep.design.grid import Grid
from gridrisk.text import threshold_hint


def read_limits(job: Job) -> dict[str, RiskLimit]:
    """Each limit by its key, such as `limits.appetite`."""
    keys = [key for key in job.settings if is_under(key, "limits")]
    settings = job.resolved(job.settings, keys)
    given: dict[str, dict[str, Any]] = {}
    for key in keys:
        name, _, field = key.partition(".")[2].partition(".")
        if not field:
            raise ParameterError(
                key,
                "a limit is a measure with keys beneath it, as in "
                "limits.expected_shortfall.level=0.999 limits.expected_shortfall.at_most=0.12.",
            )
        given.setdefault(name, {})[field] = settings[key].value
    return {f"limits.{name}": _limit(name, fields) for name, fields in given.items()}


def check_limits(limits: Mapping[str, RiskLimit], description: Description, grid: Grid) -> Iterator[str]:
    """Refuse a limit that names what the sweep does not have, or that could never be breached.

    One typed in percent or in currency would hold for ever. Where a loss may be so large, it gets a note.
    """
    for key, limit in limits.items():
        try:
            (spec,) = specs_of(description, [limit.measure]).values()
            if spec.unit == "text":
                raise InputError(f"{limit.measure} is text, and a limit bounds a number.")
            picks = select(description, dimensions_of(description, [spec]), limit.where, None)
            hints = []
            if spec.unit in PERCENT_UNITS and (bound := max(limit.bounds.values())) > 1:
                fix = percent_hint(bound) or " Divide an amount by the book's exposure."
                hints.append(
                    f"{limit.measure} is a fraction, so {bound:,.12g} means {100 * bound:,.0f}%.{fix}"
                )
                if spec.unit != "fraction":
                    raise InputError(hints[0])
            if "threshold" in picks and (highest := picks["threshold"].values.max()) > 1:
                hints.append(threshold_hint(highest))
            if hints and not may_lose_more_than_all(grid):
                raise InputError(hints[0])
        except InputError as error:
            raise ParameterError(key, f"{error} Correct the limit, or drop it with '~{key}'.") from None
        yield from (f"{key}: {hint}" for hint in hints)


def _limit(name: str, fields: Mapping[str, Any]) -> RiskLimit:
    where = {
        field: value for field, value in fields.items() if field not in ("measure", "at_most", "at_least")
    }
    bounds = fields.get("at_most"), fields.get("at_least")
    try:
        measure = str(fields.get("measure", name))
        return RiskLimit(measure, where, *bounds, name="" if name == measure else name)
    except InputError as error:
        hint = "".join(percent_hint(bound) for bound in bounds if isinstance(bound, str))
        if bounds == (None, None) and where:
            hint = f" It has only {', '.join(where)}."
        raise ParameterError(f"limits.{name}", f"{error}{hint}") from None
