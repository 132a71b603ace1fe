"""What a calibration gives."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from gridrisk.errors import InputError
from gridrisk.inputs.tables.files import InputFile
from gridrisk.saving import save

Interval = tuple[float, float]
_FIRST_LINE = "# Written by gridrisk calibrate, which may replace this file while this line is here.\n"


@dataclass(frozen=True)
class Calibration:
    """Estimates from a file, and a job that uses them."""

    #: "defaults" or "prices".
    kind: str
    #: What `--format json` prints. Beside an estimate `x` stands `x_interval`.
    estimates: dict[str, Any]
    #: The content of a job file, which `gridrisk.run` also takes as it is.
    job: dict[str, Any]
    #: What was skipped, assumed or found suspicious.
    notes: tuple[str, ...]
    #: The data behind the estimates, for drawing the fit.
    data: Any = field(repr=False, compare=False)

    def write_job(self, path: str | os.PathLike[str]) -> None:
        """Write the job file. It replaces an earlier calibration's, and no other.

        A macro history that is in no file which the job could read is written beside it.
        """
        check_replaceable(path)
        job = self.job
        if history := job["model"].get("history"):
            job = job | {"model": job["model"] | {"history": _seen_from(Path(path).expanduser(), history)}}
        text = yaml.dump(job, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=110)
        save(path, _FIRST_LINE + text)


def _seen_from(job: Path, table: InputFile | str) -> str:
    """How a job names a table. One within the job's folder moves with that folder."""
    if isinstance(table, InputFile):
        # Named by its content, so that it replaces no other table.
        name = f"history_{table.digest[:8]}.csv"
        save(job.with_name(name), table.content)
        return name
    place, folder = Path(table), job.absolute().parent
    return place.relative_to(folder).as_posix() if place.is_relative_to(folder) else table


def check_replaceable(path: str | os.PathLike[str]) -> None:
    """Refuse to write a job over one that someone wrote by hand."""
    place = Path(path).expanduser()
    # Writing reports a file that is out of reach.
    with suppress(OSError):
        text = place.read_text("utf-8", "replace") if place.is_file() else ""
        if text and not text.startswith(_FIRST_LINE):
            raise InputError(f"{path} is not from a calibration, and would be lost. Choose another path.")


def with_interval(name: str, value: float | None, interval: Interval | None) -> dict[str, Any]:
    """An estimate and its interval, as plain floats."""
    return {
        name: None if value is None else float(value),
        f"{name}_interval": None if interval is None else [float(end) for end in interval],
    }


def with_symmetric_interval(
    name: str, value: float, reach: float, back: Callable[[float], Any]
) -> dict[str, Any]:
    """An estimate with `reach` to each side on a scale where it is nearly normal, from which `back` leads."""
    return with_interval(name, back(value), (back(value - reach), back(value + reach)))


def rounded(values: dict[str, Any]) -> dict[str, float]:
    """Parameters for a job: six digits, which is more than any data can tell."""
    return {name: float(f"{value:.6g}") for name, value in values.items() if value is not None}


class _Dumper(yaml.SafeDumper):
    """Writes numbers as the command line takes them: `inf`, not `.inf`."""

    def represent_float(self, data: float) -> yaml.ScalarNode:
        text = repr(data)
        return self.represent_scalar(self.resolve(yaml.ScalarNode, text, (True, False)), text)


_Dumper.add_representer(float, _Dumper.represent_float)
