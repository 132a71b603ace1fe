"""Ctrl-C and SIGTERM: the first asks a run to stop in good order, a second does not wait."""

import signal
import threading
from typing import Any, Self

from gridrisk.store.backends.retrying import hurry

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Interrupted(KeyboardInterrupt):
    """A signal came while there was nothing to finish, or came twice."""


class Interrupts:
    """Catches the signals while it is entered. Outside the main thread it does nothing."""

    def __init__(self) -> None:
        #: The first signal that came.
        self.received: signal.Signals | None = None
        #: Once this is set, the first signal is only noted in `received`.
        self.is_deferring = False
        self._former: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        hurry(False)
        if threading.current_thread() is threading.main_thread():
            # What is ignored stays so, as under nohup.
            caught = [each for each in _SIGNALS if signal.getsignal(each) not in (signal.SIG_IGN, None)]
            self._former = {each: signal.signal(each, self._handle) for each in caught}
        return self

    def __exit__(self, kind: type | None, *_: object) -> bool:
        for each, handler in self._former.items():
            signal.signal(each, handler)
        # After a second signal, the writer's threads may still be waiting.
        hurry(kind is Interrupted)
        return kind is Interrupted

    def _handle(self, number: int, _: Any) -> None:
        is_first = self.received is None
        self.received = self.received or signal.Signals(number)
        hurry(True)
        if not (is_first and self.is_deferring):
            raise Interrupted
