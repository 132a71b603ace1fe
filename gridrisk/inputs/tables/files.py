"""An input file as a value: read once, hashed, and carried to workers that cannot see the disk."""

import hashlib
import os
import pickle
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridrisk.errors import InputError, suggest

LARGEST_FILE = 512 * 2**20
PARQUET_MARK = b"PAR1"
_SHEET_PATH = re.compile(r"(.+\.(?:xls[xmb]?|ods))#([^/\\]+)", re.IGNORECASE)


@dataclass(frozen=True)
class InputFile:
    """A file, a Parquet folder or a DataFrame. Two are equal when their label and content are."""

    #: The path as the user gave it, for messages.
    label: str
    #: SHA-256 of the content, and of the sheet's name if the path has one.
    digest: str
    #: Bytes; for a folder, a dict of them by relative path; or the DataFrame.
    content: Any = field(compare=False, repr=False)
    #: The sheet that a path such as `book.xlsx#Loans` names.
    sheet: str | None = None

    @classmethod
    def load(cls, source: Any) -> "InputFile":
        """From a path, a DataFrame, or another `InputFile`."""
        if isinstance(source, InputFile):
            return source
        if isinstance(source, str | os.PathLike):
            label = os.fspath(source)
            match = _SHEET_PATH.fullmatch(label)
            path, sheet = match.groups() if match else (label, None)
            content = _read(_or_example(Path(path).expanduser()))
            whole = content if isinstance(content, bytes) else _listing(content)
            digest = hashlib.sha256(whole + (f"#{sheet}".encode() if sheet else b"")).hexdigest()
            return cls(label, digest, content, sheet)
        if hasattr(source, "columns"):
            # A copy, so that later edits by the caller cannot part the content from its hash.
            frame = pickle.loads(pickle.dumps(source))
            return cls("the DataFrame", _frame_digest(frame), frame)
        raise InputError(f"{source!r} is not a file. Give the path of a table, or a DataFrame.")

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

        return core_schema.no_info_plain_validator_function(
            cls.load, serialization=core_schema.plain_serializer_function_ser_schema(lambda file: file.label)
        )


def _frame_digest(frame: Any) -> str:
    if not hasattr(frame, "iloc"):
        raise InputError("Only pandas' DataFrames are read. Convert this one, as with to_pandas().")
    digest = hashlib.sha256(repr((list(frame.columns), list(frame.index.names))).encode())
    for series in (frame.index, *(frame.iloc[:, place] for place in range(frame.shape[1]))):
        values = series.to_numpy()
        digest.update(values.dtype.str.encode())
        digest.update(repr(values.tolist()).encode() if values.dtype.hasobject else values.tobytes())
    return digest.hexdigest()


def _or_example(path: Path) -> Path:
    """The example books are in `jobs/` wherever one stands, as the shipped jobs are."""
    if path.parent.name != "jobs" or not path.name.startswith("example_") or os.path.lexists(path):
        return path
    from importlib.resources import files

    shipped = Path(str(files("gridrisk.jobs"))) / path.name
    return shipped if shipped.is_file() else path


def _listing(parts: dict[str, bytes]) -> bytes:
    """The paths count as content, for they hold the values of the partitions."""
    return repr([(name, hashlib.sha256(part).hexdigest()) for name, part in parts.items()]).encode()


def _parquet_parts(folder: Path) -> list[Path]:
    """The files of a dataset. Writers keep their own records under names that begin with _ or a dot."""
    if (folder / "_delta_log").exists():
        raise InputError(f"{folder} is a Delta table, whose files hold old rows too. Export it as Parquet.")
    parts = []
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith(".") or (entry.name.startswith("_") and "=" not in entry.name):
            continue
        if entry.is_dir():
            parts += _parquet_parts(entry)
            continue
        with entry.open("rb") as stream:
            if stream.read(len(PARQUET_MARK)) != PARQUET_MARK:
                raise InputError(
                    f"A directory is read only if all its files are Parquet, and {entry} is not. "
                    "Give the path of one file, or move that one out."
                )
        parts.append(entry)
    return parts


def _read(path: Path) -> bytes | dict[str, bytes]:
    try:
        parts = _parquet_parts(path) if path.is_dir() else [path]
        if not parts:
            raise InputError(f"{path} is a directory without Parquet files. Give the path of a table.")
        if sum(part.stat().st_size for part in parts) > LARGEST_FILE:
            raise InputError(
                f"{path} is larger than the limit of {LARGEST_FILE // 2**20} MB. Split or trim it."
            )
        if path.is_dir():
            return {part.relative_to(path).as_posix(): part.read_bytes() for part in parts}
        return path.read_bytes()
    except FileNotFoundError:
        beside = sorted(entry.name for entry in path.parent.iterdir()) if path.parent.is_dir() else []
        if whole := next((name for name in beside if name.startswith(f"{path.name},")), None):
            raise InputError(
                f"There is no file {path}. A comma makes an axis: put the path in quotes of its own, as in "
                f"'model.portfolio=\"{path.with_name(whole)}\"'."
            ) from None
        hint = suggest(path.name, beside)
        advice = hint if hint.startswith("Did") else "Check the path."
        raise InputError(f"There is no file {path}. {advice}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
