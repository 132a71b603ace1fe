"""Parameters from a user's own data."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

from gridrisk.calibration.defaults import calibrate_defaults
from gridrisk.calibration.link.calibrating import calibrate_link
from gridrisk.calibration.options import DefaultsSettings, KeywordOptions, PricesSettings, Settings
from gridrisk.calibration.prices import calibrate_prices
from gridrisk.calibration.result import Calibration
from gridrisk.errors import InputError, InputWarning, suggest
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ReadOptions


def _calibrate_defaults(file: InputFile, settings: DefaultsSettings) -> Calibration:
    return (calibrate_link if settings.model == "multi_period" else calibrate_defaults)(file, settings)


_KINDS: dict[str, tuple[type[Settings], Callable[[InputFile, Any], Calibration]]] = {
    "defaults": (DefaultsSettings, _calibrate_defaults),
    "prices": (PricesSettings, calibrate_prices),
}


def calibrate(kind: str, data: Any, **options: Any) -> Calibration:
    """Estimate a model's parameters from a file or a DataFrame.

    `kind` is "defaults" or "prices". Both take `model`, `start`, `end`, `confidence`, `periods_per_year`, the
    column map `columns`, and the options for reading tables, such as `percent` or `date_order`. "defaults"
    also takes `macro`, a list of terms, and for the model "multi_period" `macro_file`, `macro_scenario` and
    `annualised`. "prices" takes `interval`, `window` and `drop_splits`.
    """
    found = calibrate_as(KeywordOptions, kind, data, options)
    for note in found.notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    return found


def calibrate_as(
    spelling: type[ReadOptions], kind: str, data: Any, options: Mapping[str, Any]
) -> Calibration:
    """Calibrate, with messages that name the options as `spelling` does."""
    if kind not in _KINDS:
        raise InputError(f"There is no calibration to {kind!r}. {suggest(kind, _KINDS)}")
    if "read" in options:
        raise InputError(
            "calibrate takes the reader's options as keywords, such as percent='rate', not as read."
        )
    settings, run = _KINDS[kind]
    reading = {name: value for name, value in options.items() if name in ReadOptions.model_fields}
    own = {name: value for name, value in options.items() if name not in reading}
    return run(InputFile.load(data), settings(**(own | {"read": spelling(**reading)})))
