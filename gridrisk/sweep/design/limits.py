"""A job's limits: read from its keys, and checked against the store that it will make."""

from collections.abc import Iterator, Mapping
from typing import Any

from gridrisk.config.job import Job
from gridrisk.config.settings import is_under
from gridrisk.errors import InputError, percent_hint
from gridrisk.parameters import ParameterError
from gridrisk.query.display import PERCENT_UNITS
from gridrisk.query.selection import UNSTORED, Pick, dimensions_of, select, specs_of
from gridrisk.risk.outputs import MEASURES, SLICE, OutputSpec
from gridrisk.store.format.description import Description, RiskLimit
from gridrisk.store.format.labels import label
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
    # A plug-in's parameter may be called so, and is then an axis like any other.
    is_axis = any(key.endswith(f".{SLICE}") for key in job.settings.keys() - keys)
    return {f"limits.{name}": _limit(name, fields, is_axis) for name, fields in given.items()}


def check_limits(limits: Mapping[str, RiskLimit], description: Description, grid: Grid) -> Iterator[str]:
    """Refuse a limit that names what the sweep does not have, or that could never be breached.

    One typed in percent or in currency would hold for ever. Where a loss may be so large, it gets a note.
    """
    for key, limit in limits.items():
        try:
            if limit.measure.endswith("_contribution") and SLICE not in description.labels:
                raise InputError("A limit on a slice needs contributions, as in contributions=[sector].")
            if "currency" in limit.where and "currency" not in description.labels:
                raise InputError("currency is true or false. Amounts are in the currency of the book.")
            (spec,) = specs_of(description, [limit.measure]).values()
            if spec.unit == "text":
                raise InputError(f"{limit.measure} is text, and a limit bounds a number.")
            picks = select(description, dimensions_of(description, [spec]), limit.where, None)
            if limit.measure.removesuffix("_error") not in MEASURES:
                _require_stored(limit, picks)
            hints, bound = [], max(limit.bounds.values())
            if limit.currency:
                _require_amounts(limit, spec, description)
                if 0 < bound < 1:
                    yield f"{key}: with currency=true, {bound:.12g} is an amount, and not a fraction."
            elif spec.unit in PERCENT_UNITS and bound > 1:
                fix = percent_hint(bound) + f" For an amount, add {key}.currency=true." * (
                    spec.unit == "fraction"
                )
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


def _require_stored(limit: RiskLimit, picks: Mapping[str, Pick]) -> None:
    """Only the measures themselves can be read off the distribution at another level."""
    for dim, pick in picks.items():
        if len(unstored := pick.values[pick.positions[0] == UNSTORED]):
            raise InputError(
                f"{limit.measure} is stored only at the job's {dim}s. Add {label(unstored[0])} to `{dim}s`."
            )


def _require_amounts(limit: RiskLimit, spec: OutputSpec, description: Description) -> None:
    if spec.unit == "fraction":
        description.layout.exposure_dims(spec.dims)
    elif spec.unit != "currency":
        raise InputError(f"{limit.measure} is no amount of currency. Leave currency=true out.")


def _limit(name: str, fields: Mapping[str, Any], slice_is_axis: bool) -> RiskLimit:
    where = {
        field: value for field, value in fields.items() if field not in ("measure", "at_most", "at_least")
    }
    currency = where.pop("currency") if isinstance(where.get("currency"), bool) else False
    bounds = fields.get("at_most"), fields.get("at_least")
    measure = str(fields.get("measure", name))
    own_name = "" if name == measure else name
    if SLICE in where and measure in (*MEASURES, "risk_weighted_assets") and not slice_is_axis:
        measure += "_contribution"
    try:
        return RiskLimit(measure, where, *bounds, name=own_name, currency=currency)
    except InputError as error:
        hint = "".join(percent_hint(bound) for bound in bounds if isinstance(bound, str))
        if currency:
            hint = " Write an amount in digits, as in 40000000 or 40e6."
        if bounds == (None, None) and where:
            hint = f" It has only {', '.join(where)}."
        raise ParameterError(f"limits.{name}", f"{error}{hint}") from None
