"""What the three public functions take and give."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gridrisk.errors import AccuracyWarning
from gridrisk.methods.base import Method
from gridrisk.models.base import Model

if TYPE_CHECKING:
    import pandas as pd

ModelLike = Model | str | Mapping[str, Any]
MethodLike = Method | str | Mapping[str, Any]


def as_frame(columns: Mapping[str, Any], doubts: tuple[str, ...]) -> "pd.DataFrame":
    """The columns as a table, once the caller's caller has been warned of any doubts."""
    import pandas as pd

    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)
    frame = pd.DataFrame(dict(columns))
    frame.attrs["warnings"] = doubts
    return frame
