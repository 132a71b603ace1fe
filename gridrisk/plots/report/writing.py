"""`gridrisk.report`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from gridrisk.errors import InputError
from gridrisk.plots.report.contents import contents
from gridrisk.plots.report.page import page
from gridrisk.plots.report.subject import Subject
from gridrisk.plots.report.workbook import workbook
from gridrisk.query.results import Results
from gridrisk.saving import check_folder, save

if TYPE_CHECKING:
    import pandas as pd

_StoreLike = Results | str | os.PathLike[str]
_ENDINGS = {".html": "html", ".htm": "html", ".xlsx": "xlsx"}


def report(
    results: _StoreLike,
    output: str | os.PathLike[str] | None = None,
    *,
    previous: _StoreLike | None = None,
    where: Mapping[str, Any] | None = None,
    format: Literal["html", "xlsx"] | None = None,
) -> "dict[str, pd.DataFrame]":
    """The report for a risk committee: limits, worst scenarios, contributions, changes and assumptions.

    Parameters
    ----------
    results : Results or path
        The store to report on.
    output : path, optional
        The file to write: a web page, or an Excel workbook. Without it, nothing is written.
    previous : Results or path, optional
        The store of an earlier run, against which the changes are shown.
    where : mapping, optional
        A selection as in a query. The contributions and their changes are those of the worst cell within
        it. A `level` in it is that of the whole report.
    format : {"html", "xlsx"}, optional
        By default, what the ending of `output` says.

    Returns
    -------
    dict of str to pandas.DataFrame
        The report's tables by name, such as "Limits", "Worst cells" and "By sector".
    """
    if output is not None:
        check_folder(output)
        format = _format_of(Path(output), format)
    subject = Subject(_opened(results), where or {})
    found = contents(subject, None if previous is None else _opened(previous))
    if output is not None:
        save(output, workbook(found) if format == "xlsx" else page(found, subject))
    return {exhibit.name: exhibit.to_pandas() for exhibit in found.exhibits()}


def _opened(store: _StoreLike) -> Results:
    return store if isinstance(store, Results) else Results(store)


def _format_of(output: Path, given: str | None) -> Any:
    if given not in (None, *_ENDINGS.values()):
        raise InputError(f"A report has no format {given!r}. Choose html or xlsx.")
    named = _ENDINGS.get(output.suffix.lower()) if output.suffix else given or "html"
    if named is None or given not in (None, named):
        endings = f".{given}" if given else ".html or .xlsx"
        raise InputError(f"The report {output} must end in {endings}. A browser prints the page as PDF.")
    return named
