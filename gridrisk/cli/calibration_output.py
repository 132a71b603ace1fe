"""A calibration's estimates as a table, CSV or JSON."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from gridrisk.calibration.defaults import usable_pd
from gridrisk.calibration.result import Calibration
from gridrisk.cli.options import Format
from gridrisk.cli.terminal import print_columns
from gridrisk.errors import InputError
from gridrisk.inputs.readers.default_histories import ONLY_CLASS
from gridrisk.query.display import shown
from gridrisk.query.table import csv_text, jsonable

_INTERVAL = "_interval"
_JSON_ONLY = ("rolling", "suspected_splits", "correlation_matrix")
_MOST_STOCKS_IN_TABLE = 50

#: The class, market or stock; the parameter; its estimate; and the ends of its interval.
Row = tuple[str, str, Any, Any, Any]


def print_estimates(calibration: Calibration, output_format: Format, confidence: float) -> None:
    """JSON is one object, and CSV has a row for each estimate."""
    if output_format is Format.JSON:
        print(json.dumps(jsonable(calibration.estimates), indent=2))
    elif output_format is Format.CSV:
        print(csv_text([_header(calibration), *_rows(calibration)]), end="")
    else:
        _print_table(calibration, confidence)


def _print_table(calibration: Calibration, confidence: float) -> None:
    """A block for the market or each class, and a line for each stock."""
    interval = f"{100 * confidence:g}% interval"
    table, last = [[*_header(calibration)[:3], interval]], None
    for group, name, *values in _rows(calibration, with_stocks=False):
        if values[0] is not None and not name.startswith("later."):
            if last not in (None, group):
                table.append([""] * 4)
            table.append([group if group != last else "", name, *_cells(*values)])
            last = group
    print_columns(table, right=(2,))
    if calibration.kind == "prices":
        print()
        _print_stocks(calibration.estimates["stocks"], interval)
    else:
        _print_later(calibration.estimates, interval)


def _print_later(classes: Mapping[str, Any], interval: str) -> None:
    """How a link predicted the yearly rates of the periods after its fit."""
    table = [["class", "later period", "observed", "predicted", interval, ""]]
    for label, estimates in classes.items():
        for at, (period, each) in enumerate(estimates.get("later", {}).items()):
            observed, (low, high) = each["observed"], each["predicted_interval"]
            side = "below" if observed < low else "above" if observed > high else ""
            cells = _cells(observed, None, None)[0], *_cells(each["predicted"], low, high)
            table.append(["" if at else label, period, *cells, side])
    if len(table) > 1:
        print()
        print_columns(table, right=(2, 3))


def _print_stocks(stocks: Mapping[str, Any], interval: str) -> None:
    table = [["stock", "drift", interval, "volatility", interval]]
    for name, each in list(stocks.items())[:_MOST_STOCKS_IN_TABLE]:
        drift, volatility = (_cells(each[key], *each[key + _INTERVAL]) for key in ("drift", "volatility"))
        table.append([name, *drift, *volatility])
    print_columns(table, right=(1, 3))
    if len(stocks) > _MOST_STOCKS_IN_TABLE:
        print(f"… and {len(stocks) - _MOST_STOCKS_IN_TABLE} more, in --format csv or json")


def _cells(value: Any, low: Any, high: Any) -> list[str]:
    estimate, start, end = (shown(each, "1", digits=3) for each in (value, low, high))
    return [estimate, "" if low is None else f"{start} to {end}"]


def matrix_csv(calibration: Calibration) -> str:
    """The stocks' correlation matrix with its labels, as the models read it."""
    names, matrix = list(calibration.estimates["stocks"]), calibration.estimates["correlation_matrix"]
    return csv_text([["", *names], *([name, *row] for name, row in zip(names, matrix, strict=True))])


def book_csv(calibration: Calibration) -> str:
    """The stocks as firms of equal debt, which the Merton and the equity models read."""
    stocks = calibration.estimates["stocks"].items()
    rows = ([name, 1, *(round(100 * own[key], 4) for key in ("drift", "volatility"))] for name, own in stocks)
    # In percent, as a bare fraction above 1 would be refused as ambiguous.
    return csv_text([["name", "face_value", "drift (%)", "volatility (%)"], *rows])


def rating_pd_csv(calibration: Calibration) -> str:
    """Each class's pd as the job has it, for `model.rating_pd`."""
    if list(calibration.estimates) == [ONLY_CLASS]:
        raise InputError(
            "--rating-pd needs a history by rating, and this one has no classes. Name their column with "
            "--column class=HEADER, or use the one pd as model.pd."
        )
    # With their signs, the figures read the same whatever `model.read.percent` says of a book's pd.
    rows = [[label, f"{100 * usable_pd(each):.6g}%"] for label, each in calibration.estimates.items()]
    return csv_text([["rating", "pd"], *rows])


def _header(calibration: Calibration) -> Row:
    return "class" if calibration.kind == "defaults" else "of", "parameter", "estimate", "low", "high"


def _rows(calibration: Calibration, with_stocks: bool = True) -> Iterator[Row]:
    estimates = calibration.estimates
    groups = list(estimates.items())
    if calibration.kind == "prices":
        market = {
            key: value for key, value in estimates.items() if key not in (*_JSON_ONLY, "scenarios", "stocks")
        }
        groups = [("market", market), *estimates.get("scenarios", {}).items()]
        groups += estimates["stocks"].items() if with_stocks else ()
    for group, values in groups:
        yield from _flatten(group, "", values)


def _flatten(group: str, prefix: str, values: Mapping[str, Any]) -> Iterator[Row]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _flatten(group, prefix if name == "coefficients" else f"{prefix}{name}.", value)
        elif not name.endswith(_INTERVAL):
            low, high = values.get(name + _INTERVAL) or (None, None)
            yield group, prefix + name, value, low, high
