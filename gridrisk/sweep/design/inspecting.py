"""A loan tape as a job's first cell reads it, and a job file to go on from."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from gridrisk.analyses.inspection import Inspection, inspection
from gridrisk.config.job import ConfigDirs, JobSource, load_job
from gridrisk.config.overrides import Overrides
from gridrisk.config.settings import Setting
from gridrisk.errors import InputError
from gridrisk.inputs.readers.loan_status import marked_rows
from gridrisk.inputs.tables.files import InputFile
from gridrisk.models.loans import LoanModel, Loans
from gridrisk.parameters import ParameterError
from gridrisk.sweep.design.expansion import expand
from gridrisk.sweep.design.grid import Grid, Position, Template

#: The parameters that decide how a tape is read.
_READING = ("portfolio", "columns", "read", "fx", "ccf", "irb", "horizon")


def inspect(
    tape: Any = None, overrides: Overrides = (), *, job: JobSource = None, config_dir: ConfigDirs = None
) -> Inspection:
    """Show how a loan tape is understood, without solving anything.

    Parameters
    ----------
    tape : path or DataFrame, optional
        The tape. Without it, the job's `model.portfolio` is taken.
    overrides : list of str, or mapping
        As for `run`, such as ``{"model.columns.group": "parent"}``.
    job : name, path or mapping, optional
        A job whose settings apply. Of a grid, the first cell is taken.
    config_dir : path or list of paths, optional
        Folders of config groups.

    Returns
    -------
    Inspection
        It prints as the command's report, and `to_dict()` gives the command's JSON.
    """
    loaded = load_job(job, overrides, config_dir)
    if tape is not None:
        source = os.fspath(tape) if isinstance(tape, os.PathLike) else tape
        loaded.assign("model.portfolio", Setting(source, is_override=True))
    grid = expand(loaded)
    first = grid.position(0)
    # A parameter that is solved for stands at the low end of its range.
    position: Position = [*first, grid.unknown.low] if grid.unknown else first
    template = grid.variant(position).model
    if not issubclass(template.choice, LoanModel):
        raise InputError(
            f"model={template.label} takes no loan tape. Choose one that does, as gaussian_copula."
        )
    model, problem = _model(template, position)
    if model.portfolio is None:
        raise InputError("There is no tape to inspect. Name its file, as in: gridrisk inspect tape.csv")
    loans = Loans(model)
    notes = [*grid.notes, *(model.notes() or loans.notes)]
    if grid.axes:
        notes.insert(0, f"This is the first of {grid.size:,} cells: {grid.where(first)}.")
    if grid.unknown:
        notes.insert(0, f"This is at the low end of {grid.unknown.key}={grid.rules[grid.unknown.key]}.")
    return inspection(loans, notes, problem, "\n".join(_job_lines(grid, position, loans)) + "\n")


def _model(template: Template, position: Position) -> tuple[LoanModel, str | None]:
    """The model; or where it lacks something such as a table of ratings, one that only reads the tape."""
    try:
        return template.build(position), None
    except ParameterError as error:
        if error.key != template.key:
            raise
        fixed = {path: value for path, value in template.fixed.items() if path[0] in _READING}
        swept = {path: value for path, value in template.swept.items() if path[0] in _READING}
        reading = replace(template, choice=LoanModel, fixed=fixed, swept=swept, children={})
        return reading.build(position), error.detail


def _job_lines(grid: Grid, position: Position, loans: Loans) -> Iterator[str]:
    variant = grid.variant(position)
    (_, model), *given = variant.model.given(position)
    (_, method), *options = variant.method.given(position)
    yield "# A job to start from. Save it as job.yaml, remove a # or two, and type: gridrisk run job.yaml"
    yield from ("defaults:", f"  - model: {model}", f"  - method: {method}")
    yield f"levels: {list(variant.request.levels)}"
    for key, value in options:
        yield from _entry(key, value, "")
    yield "model:"
    for key, value in sorted(given, key=lambda each: each[0] != "model.portfolio"):
        if isinstance(value, InputFile):
            is_frame = hasattr(value.content, "columns")
            value = "???" if is_frame else str(Path(value.label).expanduser().absolute())
        yield from _entry(key.removeprefix("model."), grid.redact(value) if isinstance(value, str) else value)
    for key, value in _ideas(loans).items():
        if f"model.{key}" not in dict(given):
            yield from _entry(key, value, "  # ")


def _ideas(loans: Loans) -> dict[str, Any]:
    """What the tape's columns invite."""
    book = loans.book
    assert book is not None
    ideas: dict[str, Any] = {f"columns.{part}": header for part, header in book.candidates.items()}
    if marked := marked_rows(book, loans.model.read):
        ideas["read.skip"] = ";".join(each.skip for each in marked)
    if "currency" in book.columns and len(book.labels("currency").values) > 1:
        ideas["fx"] = "rates.csv"
    ideas |= {"irb": True, "stress.pd_multiplier": [1, 1.5, 2]}
    if book.undrawn is not None:
        ideas["stress.ccf"] = 1
    kept = loans.exposure * ~np.any([each.rows for each in marked], axis=0)
    for column in "sector", "country":
        with suppress(InputError):
            labels = book.labels(column)
            if largest := labels.values[labels.codes[kept.argmax()]]:
                ideas[f"where.{column}.{largest}.pd_multiplier"] = [1, 2]
    return ideas


def _entry(key: str, value: Any, margin: str = "  ") -> list[str]:
    style = None if isinstance(value, list) else False
    text = yaml.safe_dump({key: value}, allow_unicode=True, default_flow_style=style, width=10**6)
    return [margin + line for line in text.splitlines()]
