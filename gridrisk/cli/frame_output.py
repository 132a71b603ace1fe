"""The DataFrames of `contributions`, `pairs` and `granularity` as tables."""

import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from gridrisk.errors import AccuracyWarning, InputWarning

if TYPE_CHECKING:
    import pandas as pd

    from gridrisk.query.table import Table
    from gridrisk.risk.outputs import Unit


def quietly(report: Callable[..., "pd.DataFrame"], *arguments: Any, **options: Any) -> "pd.DataFrame":
    """A report, whose warnings `as_table` passes on. Its model's notes were shown on loading."""
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        warnings.simplefilter("ignore", InputWarning)
        return report(*arguments, **options)


def as_table(frame: "pd.DataFrame", units: Mapping[str, "Unit"], *remarks: str) -> "Table":
    """A report as a table. Columns without a unit say what a row is about."""
    import numpy as np

    from gridrisk.query.table import Table
    from gridrisk.risk.outputs import OutputSpec

    columns = {name: frame[name].to_numpy() for name in frame}
    return Table(
        columns | {"warning": np.full(len(frame), " ".join(frame.attrs["warnings"]), dtype=object)},
        {name: OutputSpec(name.replace("_", " ").capitalize(), unit) for name, unit in units.items()},
        tuple(name for name in columns if name not in units),
        remarks=remarks,
    )
