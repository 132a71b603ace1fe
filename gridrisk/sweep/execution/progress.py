"""A run's progress on standard error: a bar in a terminal, and otherwise plain lines for a log."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from gridrisk.config.durations import spell_duration
from gridrisk.text import counted, printable

_FIRST_LINE_SECONDS, _LONGEST_SILENCE = 5, 60


class Progress:
    """Messages at any time, and the count of cells while `counting`."""

    def __init__(self, is_shown: bool = True) -> None:
        self._is_shown = is_shown
        self._is_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._bar: Any = None

    def tell(self, message: str) -> None:
        """Write one line."""
        if self._bar is not None:
            self._bar.console.print(
                printable(message), markup=False, highlight=False, emoji=False, soft_wrap=True
            )
        elif self._is_shown:
            stamp = "" if self._is_terminal else time.strftime("%Y-%m-%d %H:%M:%S ")
            # A log that is full or closed must not cost the results.
            with suppress(OSError):
                print(stamp + printable(message), file=sys.stderr, flush=True)

    @contextmanager
    def counting(self, total: int, kept: int) -> Iterator[None]:
        """Count from `kept` cells up to `total`."""
        self._total, self._kept = total, kept
        self._started = time.monotonic()
        self._next_line = self._explain_at = self._started + _FIRST_LINE_SECONDS
        #: When the first cells came, and the count then. The time before went into starting and compiling.
        self._first: tuple[float, int] | None = None
        if self._is_shown and self._is_terminal:
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.BarColumn(),
                progress.TextColumn("{task.description}", markup=False),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                refresh_per_second=5,
            )
            self._task = self._bar.add_task("", total=total, completed=kept)
            self._bar.start()
        try:
            yield
        finally:
            bar, self._bar = self._bar, None
            if bar is not None:
                with suppress(OSError):
                    bar.stop()

    def update(self, done: int, failed: int, workers: int) -> None:
        """Show how many cells this run has dealt with."""
        now, reached = time.monotonic(), self._kept + done + failed
        if self._first is None and done + failed:
            self._first = now, reached
        if workers and self._first is None and now > self._explain_at:
            self._explain_at = math.inf
            self.tell("Waiting for the first results. A first run also compiles its kernels.")
        if self._bar is None and now < self._next_line:
            return
        elapsed = now - self._started
        facts = [f"{self._kept + done:,} of {self._total:,} cells done"]
        facts += [f"{failed:,} failed"] if failed else []
        facts.append(counted(workers, "worker"))
        if self._first and reached > self._first[1]:
            pace = (now - self._first[0]) / (reached - self._first[1])
            facts.append(f"about {spell_duration(pace * (self._total - reached))} left")
        if self._bar is not None:
            self._bar.update(self._task, completed=reached, description=", ".join(facts))
        else:
            self._next_line = now + min(max(elapsed / 2, _FIRST_LINE_SECONDS), _LONGEST_SILENCE)
            self.tell(", ".join(facts))
