"""A store in a folder: atomic, synced writes, and a lock that the kernel clears when its holder dies."""

import errno
import fcntl
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gridrisk.errors import StoreError
from gridrisk.store.backends.base import LOCK, Entry, taken, this_process

_PARTIAL = ".partial-"
# A reader holds the lock for an instant to see whether a run is going on, so a writer tries for a while.
_LOCK_PATIENCE = 0.25


class LocalBackend:
    """See `Backend`."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._root = Path(path).expanduser().absolute()
        self._unsynced: set[Path] = set()

    def get(self, key: str) -> bytes | None:
        with self._explained("read"), suppress(FileNotFoundError, NotADirectoryError):
            return (self._root / key).read_bytes()
        return None

    def put(self, key: str, data: bytes | None) -> None:
        target = self._root / key
        with self._explained("written"):
            if data is None:
                self._remove(target)
                return
            self._make_folder(target.parent)
            partial = self._root / f"{_PARTIAL}{threading.get_ident()}"
            try:
                with partial.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                partial.replace(target)
            except BaseException:
                partial.unlink(missing_ok=True)
                raise
            self._unsynced.add(target.parent)

    def sync(self) -> None:
        with self._explained("written"):
            while self._unsynced:
                with suppress(FileNotFoundError):
                    _sync_folder(self._unsynced.pop())

    def stamp(self, key: str) -> Any:
        with self._explained("read"), suppress(FileNotFoundError, NotADirectoryError):
            return _entry(self._root / key).stamp
        return None

    def entries(self, folder: str = "") -> dict[str, Entry]:
        found = {}
        with self._explained("read"):
            for parent, _, names in os.walk(self._root / folder):
                prefix = Path(parent).relative_to(self._root).as_posix() + "/"
                for name in names:
                    if not _is_own(name):
                        with suppress(FileNotFoundError):
                            found[prefix.removeprefix("./") + name] = _entry(Path(parent, name))
        return found

    def is_empty(self) -> bool:
        with self._explained("read"), suppress(FileNotFoundError):
            return not self._root.is_file() and all(_is_own(entry.name) for entry in self._root.iterdir())
        return True

    def lock(self) -> Callable[[], None]:
        path = self._root / LOCK
        with self._explained("written"):
            self._make_folder(self._root)
            deadline = time.monotonic() + _LOCK_PATIENCE
            while (descriptor := _try_lock(path)) is None:
                if time.monotonic() > deadline:
                    raise taken(self.path, self.writer() or "unknown")
                time.sleep(0.01)
            for partial in self._root.glob(f"{_PARTIAL}*"):
                partial.unlink()
        # The holder's name is a courtesy, which a full disk may deny.
        with suppress(OSError):
            os.ftruncate(descriptor, 0)
            os.write(descriptor, this_process().encode())

        def release() -> None:
            with suppress(OSError):
                path.unlink()
            os.close(descriptor)

        return release

    def writer(self) -> str | None:
        with suppress(OSError), (self._root / LOCK).open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return file.read(200).decode(errors="replace") or "unknown"
        return None

    def zarr_store(self) -> Any:
        return str(self._root)

    def _make_folder(self, folder: Path) -> None:
        if not folder.is_dir():
            self._make_folder(folder.parent)
            folder.mkdir(exist_ok=True)
            self._unsynced.add(folder.parent)

    def _remove(self, target: Path) -> None:
        with suppress(FileNotFoundError):
            target.unlink()
            self._unsynced.add(target.parent)
            # Each array's folder holds its metadata, so one that is empty belongs to no array any more.
            with suppress(OSError):
                if target.parent != self._root:
                    target.parent.rmdir()

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except StoreError:
            raise
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise StoreError(
                    f"The disk is full, so {self.path} cannot be written ({error.strerror}). The cells "
                    "stored so far are safe: free some space and run the same command again."
                ) from error
            raise StoreError(f"{self.path} cannot be {action}: {error.strerror}.") from error


def _is_own(name: str) -> bool:
    return name == LOCK or name.startswith(_PARTIAL)


def _entry(path: Path) -> Entry:
    status = path.stat()
    return Entry((status.st_ino, status.st_mtime_ns, status.st_size), status.st_size, status.st_mtime)


def _try_lock(path: Path) -> int | None:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The last holder may have removed the file between our opening and locking it.
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor
    except (BlockingIOError, FileNotFoundError):
        pass
    except OSError:
        os.close(descriptor)
        raise
    os.close(descriptor)
    return None


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network file systems cannot sync a folder, and need not.
        if error.errno != errno.EINVAL:
            raise
    finally:
        os.close(descriptor)
