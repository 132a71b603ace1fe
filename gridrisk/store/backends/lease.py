"""The writer's lock where no kernel clears it: a claim that its holder keeps renewing, and that runs out."""

import json
import logging
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gridrisk.errors import StoreError
from gridrisk.store.backends.base import taken, this_process
from gridrisk.store.backends.retrying import Outage

#: A claim that is seen unchanged for so long is dead. Its holder renews it ten times as often.
LEASE_SECONDS = 30.0
#: A write starts within a third of a lease from the last renewal, and so must end within the rest of it.
REQUEST_SECONDS = 20.0
# Clocks differ, so a claim is taken for dead by its date alone only after this many leases.
_SURELY_DEAD = 10


class Claim(NamedTuple):
    """The lock file: its content, its version, and when it was written."""

    content: bytes
    version: str
    written: float


class Lease:
    """`write(content, version)` replaces that version alone, or creates the claim given None.

    It gives the new version, or None if it was refused. Both try once. After an `Outage`, any method may be
    called again.
    """

    def __init__(
        self, path: str, read: Callable[[], Claim | None], write: Callable[[bytes, str | None], str | None]
    ) -> None:
        self._path, self._read, self._write = path, read, write
        self._token = uuid.uuid4().hex
        self._version: str | None = None
        self._renewed = -LEASE_SECONDS
        self._renewing = threading.Lock()
        self._ended = threading.Event()

    def acquire(self) -> None:
        """Become the holder, or raise. A claim from another machine is watched until it moves or runs out."""
        claim = self._read()
        if claim is not None and not self._is_ours(claim):
            if is_alive := _is_alive(claim):
                raise taken(self._path, _holder(claim))
            if is_alive is None and _age(claim) < _SURELY_DEAD * LEASE_SECONDS:
                claim = self._outlast(claim)
        if not self._claim(claim and claim.version):
            raise taken(self._path, self.holder() or "unknown")
        self._ended.clear()
        threading.Thread(target=self._keep_renewing, name="gridrisk-lease", daemon=True).start()

    def require(self) -> None:
        """Raise unless no one else can have taken over. A holder that was asleep asks first."""
        if self._is_stale() or self._version is None:
            self._renew()
            if self._is_stale():
                raise Outage(f"{self._path} cannot be written: its lock takes too long to renew.")

    def end(self) -> bool:
        """Stop renewing. Says whether the claim is still ours to remove."""
        self._ended.set()
        with self._renewing:
            self._version = None
            return self._is_ours(self._read())

    def holder(self) -> str | None:
        """Who seems to hold the lease."""
        claim = self._read()
        if claim is None or _is_alive(claim) is False or _age(claim) > 2 * LEASE_SECONDS:
            return None
        return _holder(claim)

    def _outlast(self, claim: Claim) -> Claim | None:
        logging.getLogger("gridrisk").warning(
            "%s is locked by %s. Waiting up to %.0f s to see if it is alive.",
            self._path,
            _holder(claim),
            LEASE_SECONDS,
        )
        deadline = time.monotonic() + LEASE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(LEASE_SECONDS / 30)
            now = self._read()
            if now is None:
                return None
            if now.version != claim.version:
                raise taken(self._path, _holder(now))
        return claim

    def _claim(self, replaces: str | None) -> bool:
        started = time.monotonic()
        content = {"holder": this_process(), "system": _system(), "pid": os.getpid(), "token": self._token}
        # Each renewal must differ from the last, or the file's version would not.
        version = self._write(json.dumps(content | {"renewal": uuid.uuid4().hex}).encode(), replaces)
        # A write whose answer was lost has left a version of ours that we do not know, of unknown age.
        if version is None and (claim := self._read()) and self._is_ours(claim):
            self._version = claim.version
            raise Outage(f"{self._path} cannot be written: an answer about its lock was lost.")
        self._version, self._renewed = version, started
        return version is not None

    def _is_stale(self) -> bool:
        return time.monotonic() - self._renewed > LEASE_SECONDS / 3

    def _is_ours(self, claim: Claim | None) -> bool:
        return claim is not None and self._token.encode() in claim.content

    def _renew(self) -> None:
        with self._renewing:
            if self._version is None or not self._claim(self._version):
                raise StoreError(f"Another run has taken over {self._path}, so this one writes no more.")

    def _keep_renewing(self) -> None:
        while not self._ended.wait(LEASE_SECONDS / 10):
            # The next write to the store meets the same fault, and reports it.
            with suppress(StoreError):
                self._renew()


def _age(claim: Claim) -> float:
    return time.time() - claim.written


def _field(claim: Claim, name: str) -> object:
    with suppress(ValueError, AttributeError):
        return json.loads(claim.content).get(name)
    return None


def _holder(claim: Claim) -> str:
    return str(_field(claim, "holder") or "unknown")


def _is_alive(claim: Claim) -> bool | None:
    """Whether the holder's process exists; None if that cannot be told from here."""
    pid = _field(claim, "pid")
    if _field(claim, "system") != _system() or not isinstance(pid, int) or pid < 1:
        return None
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    # After a while, the number may belong to another process.
    return True if _age(claim) < LEASE_SECONDS else None


def _system() -> str:
    """What is the same only where process numbers mean the same: containers may share a host's name."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    return socket.gethostname()
