"""Credit loss distributions, VaR and shortfall over whole grids of assumptions."""

import importlib
from typing import TYPE_CHECKING, Any

from gridrisk.version import __version__

# Names load on first use, so that the command line starts without NumPy, Dask or Zarr.
_NAMES = {
    "calibration.calibrating": ["calibrate"],
    "errors": ["AccuracyWarning", "GridriskError", "InputError"],
    "methods.contributions": ["contributions"],
    "methods.solving": ["solve"],
    "models.base": ["Model"],
    "models.laws": ["Defaults", "NameLaw", "Outcomes"],
    "models.mixture": ["Block", "Mixture", "MixtureModel"],
    "registry": ["register"],
    "risk.curve": ["LossCurve"],
    "risk.distribution": ["Cumulants", "LossDistribution"],
    "store.results": ["Results", "open"],
    "sweep.running": ["run"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridrisk' has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(f"gridrisk.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
