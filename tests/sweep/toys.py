"""Small models for testing the sweep. The `workshop` fixture offers them through an entry point."""

import os
import signal
import time
from pathlib import Path
from typing import Literal

import numpy as np

from gridrisk.inputs.tables.files import InputFile
from gridrisk.models.base import Model
from gridrisk.parameters import Fraction, Parameters, Real
from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution


class Lever(Parameters):
    factor: Real = 1


class Coin(Model):
    """Loses `loss` with probability `chance`, so that every measure is known."""

    name = "coin"

    chance: Fraction = 0.5
    loss: Real = 1
    #: A file that begins with a number, which multiplies the loss.
    scale: InputFile | None = None
    levers: dict[str, Lever] = {}  # noqa: RUF012
    label: str = ""
    pause: Real = 0
    #: What goes wrong where `loss` equals `faulty`, unless the file `cure` exists.
    fault: Literal["raise", "nan", "hang", "spin", "die", "kill_worker", "warn"] = "raise"
    faulty: Real = -1
    cure: str = ""
    #: A file that gets a line for every solve: the process, its OMP_NUM_THREADS, `chance` and `loss`.
    journal: str = ""

    def own_methods(self):
        return ("exact", "limit", "monte_carlo")

    def notes(self):
        return (f"This coin is called {self.label}.",) if self.label else ()

    def solve_with(self, method, request):
        time.sleep(self.pause) if self.pause else None
        if self.journal:
            with Path(self.journal).open("a") as journal:
                journal.write(
                    f"{os.getpid()} {os.environ.get('OMP_NUM_THREADS')} {self.chance} {self.loss}\n"
                )
        fault = (
            self.fault if self.loss == self.faulty and not (self.cure and Path(self.cure).exists()) else ""
        )
        if fault == "raise":
            raise ZeroDivisionError("the coin fell off the table")
        if fault == "hang":
            time.sleep(600)
        if fault == "spin":
            sum(range(10**12))  # One call that never lets go of the interpreter.
        if fault == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if fault == "kill_worker":
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(600)
        loss = self.loss * (float(self.scale.content.split()[0]) if self.scale else 1)
        loss *= float(np.prod([lever.factor for lever in self.levers.values()]))
        mean = np.nan if fault == "nan" else self.chance * loss
        return LossDistribution(
            LossCurve.from_atoms([0, loss], [1 - self.chance, self.chance]),
            Cumulants(mean, self.chance * (1 - self.chance) * loss**2),
            warnings=("The coin is bent.",) if fault == "warn" else (),
        )
