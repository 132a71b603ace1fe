"""`check_model`, and the rules that every model keeps. A rule yields what breaks its docstring."""

import math
import pickle
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import cloudpickle
import numpy as np

from gridrisk import registry
from gridrisk.analyses.cell import Cell
from gridrisk.models.base import MixtureModel, Model
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.outputs import full_layout
from gridrisk.risk.request import Request
from gridrisk.testing import mixtures

_REQUEST = Request(levels=(0.9, 0.99), thresholds=(0.013,))
_SCENARIOS = 20_000


def check_model(model: Model | type[Model] | str | Mapping[str, Any]) -> None:
    """Raise an AssertionError that names the first rule which a model breaks, and how.

    The model is an object, a class, a name, or a mapping of `name` and parameters. Only these parameters are
    checked, so call it for a few typical and extreme ones.
    """
    built = model() if isinstance(model, type) else registry.build("model", model)
    for rule in _named, _scalar_parameters, _travels:
        _hold(built, rule, built)
    if isinstance(built, MixtureModel):
        for mixture_rule in mixtures.RULES:
            _hold(built, mixture_rule, built.mixture())
    solved: dict[str, LossDistribution] = {}
    for solve_rule in _solves, _declares_outputs, _moments_fit, _repeats, _methods_agree, _counts_defaults:
        _hold(built, solve_rule, built, solved)


def _hold(model: Model, rule: Callable[..., Iterator[str]], *arguments: Any) -> None:
    broken = f"{type(model).__name__} breaks this rule: {rule.__doc__}\nHere"
    try:
        with np.errstate(all="ignore"):
            fault = next(rule(*arguments), None)
    except Exception as error:
        raise AssertionError(f"{broken} it raised {type(error).__name__}: {error}") from error
    if fault:
        raise AssertionError(f"{broken} {fault}.")


def _named(model: Model) -> Iterator[str]:
    """A model has a `name` that a job can give, such as my_model."""
    if not model.name.replace("-", "_").isidentifier():
        yield f"its name is {model.name!r}"


def _scalar_parameters(model: Model) -> Iterator[str]:
    """No parameter is a list, since a list in a job is an axis."""
    values = {key: getattr(model, key) for key in type(model).model_fields}
    yield from (
        f"{key} is one" for key, value in values.items() if isinstance(value, list | tuple | np.ndarray)
    )


def _travels(model: Model) -> Iterator[str]:
    """A model can be pickled for a worker, and `replace` copies it."""
    for copy in pickle.loads(cloudpickle.dumps(model)), model.replace():
        if repr(copy) != repr(model):
            yield f"{model!r} became {copy!r}"


def _cells(model: Model) -> Iterator[Cell]:
    for name in registry.names("method"):
        method = registry.build("method", name)
        if name != "auto" and not method.unsupported_reason(model):
            yield Cell(
                model, method.replace(scenarios=_SCENARIOS) if name == "monte_carlo" else method, _REQUEST
            )


def _solves(model: Model, solved: dict[str, LossDistribution]) -> Iterator[str]:
    """A model is a mixture, or has engines or `own_methods`, which give a LossDistribution."""
    solved.update({cell.method.name: cell.solve() for cell in _cells(model)})
    if not solved:
        yield "no method takes it"


def _declares_outputs(model: Model, solved: dict[str, LossDistribution]) -> Iterator[str]:
    """A model gives the outputs that `extra_layout` declares, and none has the name of a parameter."""
    for cell in _cells(model):
        layout = full_layout(_REQUEST, cell.extra_layout())
        outputs = solved[cell.method.name].outputs(_REQUEST)
        for name, spec in layout.specs.items():
            shape = tuple(len(layout.coordinates[each]) for each in spec.dims)
            if name not in outputs or np.shape(outputs[name]) != shape:
                yield f"method={cell.method.name} gives no {name} of the shape {shape}"
        yield from (f"{name} is not declared" for name in outputs if name not in layout.specs)
        yield from (f"{name} is both" for name in outputs if name in type(model).model_fields)


def _moments_fit(model: Model, solved: dict[str, LossDistribution]) -> Iterator[str]:
    """The curve and the cumulants of a result describe one law."""
    for name, found in solved.items():
        mean = found.curve.loss[0] + found.curve.stop_loss(found.curve.loss[0])
        room = (1e-3 if found.method_used == "exact" else 0.02) * (abs(mean) + found.unexpected_loss) + 1e-12
        if not found.warnings and abs(mean - found.expected_loss) > room + 4 * _error(found, "expected_loss"):
            yield f"by {name} the curve has the mean {mean:.6g}, and the cumulants {found.expected_loss:.6g}"


def _repeats(model: Model, solved: dict[str, LossDistribution]) -> Iterator[str]:
    """A result depends on the parameters and on `request.seed` alone."""
    for cell in _cells(model.replace()):
        first, again = solved[cell.method.name].measures(_REQUEST), cell.solve().measures(_REQUEST)
        if not np.array_equal(first, again, equal_nan=True):
            yield f"method={cell.method.name} gave another result the second time"


def _methods_agree(model: Model, solved: dict[str, LossDistribution]) -> Iterator[str]:
    """The exact result and the simulated one agree within their errors."""
    pair = [solved[name] for name in ("exact", "monte_carlo") if name in solved and not solved[name].warnings]
    measures: dict[str, tuple[float, ...]] = {"expected_loss": (), "expected_shortfall": (0.99,)}
    for measure, at in measures.items() if len(pair) == 2 else ():
        exact, drawn = (each.curve.shortfall(0.99) if at else each.expected_loss for each in pair)
        errors = [_error(each, measure, *at) for each in pair]
        if not errors[1] and pair[1].error_estimate is None:
            yield "the simulation has no errors; collect its losses in a Tally"
        if abs(exact - drawn) > 5 * math.hypot(*errors) + 1e-3 * abs(exact) + 1e-12:
            yield f"{measure} is {exact:.6g} by exact, and {drawn:.6g} ± {errors[1]:.2g} by monte_carlo"


def _counts_defaults(model: Model, solved: dict[str, LossDistribution]) -> Iterator[str]:
    """A model that `counts_defaults` has a `horizon`, and its `default_count` loses a share of names."""
    if model.counts_defaults:
        if "horizon" not in type(model).model_fields:
            yield "it has no parameter horizon"
        counter, size = model.default_count()
        curve = registry.build("method", "auto").solve(counter, _REQUEST).curve
        counts = np.array([curve.quantile(level) for level in (0.5, 0.9, 0.99, 0.999)]) * size
        if not np.allclose(counts, np.clip(counts.round(), 0, size), rtol=0, atol=1e-6):
            yield f"the number of defaults has the quantiles {counts}"


def _error(found: LossDistribution, measure: str, *at: float) -> float:
    return float(np.nan_to_num(found.error(measure, *at)))
