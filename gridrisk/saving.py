"""Writing the files that a user asks for: tables, pictures, reports and jobs."""

import os
from pathlib import Path

from gridrisk.errors import InputError


def check_folder(path: str | os.PathLike[str]) -> None:
    """Refuse a file whose folder is missing, before the work that would fill it."""
    folder = Path(path).parent
    if not os.path.isdir(folder.expanduser()):  # noqa: PTH112 - Path.is_dir can raise
        raise InputError(f"{path} cannot be written: there is no folder {folder}. Create it first.")


def save(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a file, text as UTF-8, or say why not."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    try:
        Path(path).expanduser().write_bytes(data)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another path.") from None
