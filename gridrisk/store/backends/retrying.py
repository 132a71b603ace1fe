"""Waiting out a service that is down."""

import logging
import math
import random
import time
from collections.abc import Callable
from typing import TypeVar

from gridrisk.errors import StoreError

_Result = TypeVar("_Result")

#: How long a reader and a writer go on trying, and a writer once its process was asked to stop.
READER_SECONDS, WRITER_SECONDS, STOPPING_SECONDS = 120.0, 600.0, 10.0
#: An address that has never answered is more often mistyped than down.
_STRANGER_SECONDS = 3.0
_FIRST_PAUSE, _LONGEST_PAUSE, _SILENT_SECONDS = 0.1, 8.0, 3.0

_last_moment = math.inf


class Outage(StoreError):
    """A fault that may pass. `is_answer` tells a service's own error from a network's."""

    def __init__(self, message: str, is_answer: bool = True) -> None:
        super().__init__(message)
        self.is_answer = is_answer


def hurry(is_stopping: bool) -> None:
    """Cut short the waiting of this process's writers, or allow it again. A signal handler may call this."""
    global _last_moment
    _last_moment = min(_last_moment, time.monotonic() + STOPPING_SECONDS) if is_stopping else math.inf


class Retries:
    """Exponential back-off for one service. Threads share the clock, so that they give up together."""

    def __init__(self) -> None:
        self.is_writer = False
        self._has_answered = False
        self._down_since = math.inf
        self._next_notice = 0.0

    def __call__(self, attempt: Callable[[], _Result], most_seconds: float = math.inf) -> _Result:
        """The result of the first attempt that meets no `Outage`."""
        started, pause = time.monotonic(), _FIRST_PAUSE
        while True:
            try:
                result = attempt()
            except Outage as outage:
                self._has_answered |= outage.is_answer
                since = self._down_since = min(self._down_since, started)
                self._pause(outage, since, min(self._patience(), started - since + most_seconds), pause)
                pause = min(2 * pause, _LONGEST_PAUSE)
            else:
                self._has_answered, self._down_since = True, math.inf
                return result

    def _patience(self) -> float:
        if not self._has_answered:
            return _STRANGER_SECONDS
        return WRITER_SECONDS if self.is_writer else READER_SECONDS

    def _cut_off(self) -> float:
        return _last_moment if self.is_writer else math.inf

    def _pause(self, outage: Outage, since: float, patience: float, seconds: float) -> None:
        now = time.monotonic()
        if now >= min(since + patience, self._cut_off()):
            raise StoreError(f"{outage} It was tried for {now - since:.0f} s.") from None
        if now - since > _SILENT_SECONDS and now > self._next_notice:
            self._next_notice = now + 60
            logging.getLogger("gridrisk").warning(
                "%s Trying again for up to %.0f s.", outage, since + patience - now
            )
        end = min(now + seconds * random.uniform(0.5, 1.0), since + patience)
        while (left := min(end, self._cut_off()) - time.monotonic()) > 0:
            time.sleep(min(left, 0.25))
