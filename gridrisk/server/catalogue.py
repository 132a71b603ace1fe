"""The stores that a server offers. Nothing outside their folder is ever read."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any

from gridrisk.errors import InputError, StoreError, suggest
from gridrisk.query.results import Results
from gridrisk.store.backends.base import LOCK, Entry
from gridrisk.store.backends.local import LocalBackend
from gridrisk.store.format.schema import ROOT

#: Each open store has a cache of its own, so this bounds the server's memory.
MOST_OPEN = 4


class NoSuchStore(InputError):
    """A request names a store that is not served."""


class Catalogue:
    """One store, or those directly in a folder. Stores that appear later are found too."""

    def __init__(self, path: str) -> None:
        self.open = lru_cache(MOST_OPEN)(self._open)
        self._folder = None if "://" in path else Path(os.path.realpath(Path(path).expanduser()))
        if self._folder is None:
            self._remote = {path.rstrip("/").rpartition("/")[2]: Results(path)}
        elif not path or not self._folder.is_dir():
            raise InputError(
                f"{path!r} is not a folder. Name a store, or a folder of stores such as storage."
            )

    def names(self) -> list[str]:
        """The stores that are there now."""
        if self._folder is None:
            return list(self._remote)
        if _is_store(self._folder, self._folder):
            return [self._folder.name]
        try:
            return sorted(child.name for child in self._folder.iterdir() if _is_store(child, self._folder))
        except OSError as error:
            raise StoreError(f"The served folder cannot be read: {error.strerror}.") from None

    def _open(self, name: str) -> Results:
        """A store by its name. The name is looked up among those listed, and is never taken as a path."""
        names = self.names()
        if name not in names:
            hint = suggest(name, names) if names else "The served folder holds none yet."
            raise NoSuchStore(f"There is no store {name!r}. {hint}")
        if self._folder is None:
            return self._remote[name]
        place = self._folder if _is_store(self._folder, self._folder) else self._folder / name
        return Results(name, _backend=_Confined(name, place, self._folder))


class _Confined(LocalBackend):
    """Refuses a file that a link, or a path in the store's metadata, puts outside the served folder."""

    def __init__(self, name: str, place: Path, folder: Path) -> None:
        super().__init__(str(place))
        # Messages name the store as its clients do, and not by its place on this machine.
        self.path = name
        self._place, self._folder = place, folder

    def get(self, key: str) -> bytes | None:
        # Reading a pipe or a device might never end.
        if (file := self._checked(key)).exists() and not _is_file(file):
            raise StoreError(f"{self.path} is not served: its {key} is not a plain file.")
        return super().get(key)

    def stamp(self, key: str) -> Any:
        self._checked(key)
        return super().stamp(key)

    def entries(self, folder: str = "") -> dict[str, Entry]:
        self._checked(folder)
        return super().entries(folder)

    def writer(self) -> str | None:
        return super().writer() if _is_file(self._checked(LOCK)) else None

    def _checked(self, key: str) -> Path:
        if not _is_inside(self._place / key, self._folder):
            raise StoreError(
                f"{self.path} is not served: its {key} leads out of the served folder. "
                "Replace the link with a copy."
            )
        return self._place / key


def _is_store(place: Path, folder: Path) -> bool:
    return _is_inside(place, folder) and _is_inside(place / ROOT, folder) and _is_file(place / ROOT)


def _is_inside(path: Path, folder: Path) -> bool:
    return Path(os.path.realpath(path)).is_relative_to(folder)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False
