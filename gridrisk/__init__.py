"""Credit loss distributions, VaR and shortfall over whole grids of assumptions."""

import importlib
from typing import TYPE_CHECKING, Any

from gridrisk.version import __version__

if TYPE_CHECKING:
    from gridrisk.errors import AccuracyWarning, GridriskError, InputError
    from gridrisk.methods.solving import solve
    from gridrisk.risk.distribution import LossDistribution

# Names load on first use, so that the command line starts without NumPy, Dask or Zarr.
_HOMES = {
    "AccuracyWarning": "gridrisk.errors",
    "GridriskError": "gridrisk.errors",
    "InputError": "gridrisk.errors",
    "LossDistribution": "gridrisk.risk.distribution",
    "Results": "gridrisk.store.results",
    "calibrate": "gridrisk.calibration.calibrating",
    "open": "gridrisk.store.results",
    "run": "gridrisk.sweep.running",
    "solve": "gridrisk.methods.solving",
}

__all__ = ["AccuracyWarning", "GridriskError", "InputError", "LossDistribution", "__version__", "solve"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridrisk' has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return __all__
