"""What a folder and a bucket have in common."""

import os
import socket
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from gridrisk.errors import StoreError

LOCK = ".lock"


class Entry(NamedTuple):
    """A file: a stamp that changes whenever it is written, its bytes, and when it was written."""

    stamp: Any
    size: int
    modified: float


class Backend(Protocol):
    """Files by key. Safe across threads; every fault is a `StoreError`."""

    #: The place, for messages.
    path: str

    def get(self, key: str) -> bytes | None:
        """A file's content, or None if there is none."""

    def put(self, key: str, data: bytes | None) -> None:
        """Replace a file all at once, or remove it. It is safe from a power cut after the next `sync`."""

    def sync(self) -> None:
        """Make all that was put durable."""

    def stamp(self, key: str) -> Any:
        """What changes whenever the file is written; None if there is none."""

    def entries(self, folder: str = "") -> dict[str, Entry]:
        """All files below a folder, but for the backend's own."""

    def is_empty(self) -> bool:
        """Whether nothing is here, but for the backend's own files."""

    def lock(self) -> Callable[[], None]:
        """Become the only writer, or raise. Returns what ends that."""

    def writer(self) -> str | None:
        """Who is writing now, if anyone."""

    def zarr_store(self) -> Any:
        """The same place, as `zarr` and `xarray` take it."""


def this_process() -> str:
    """How a writer is named to others."""
    return f"process {os.getpid()} on {socket.gethostname()}"


def taken(path: str, holder: str) -> StoreError:
    """The error for a second writer."""
    return StoreError(
        f"Another run ({holder}) is writing to {path}. Wait for it to end, or choose another store.path."
    )
