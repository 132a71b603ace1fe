import math
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

import gridrisk
from gridrisk.store.writing.writer import Writer
from tests.store.sweeps import (
    cell_of,
    contents,
    describe,
    fill,
    pack,
    ragged,
    small_chunks_in,
)
from tests.store.test_crashes import stopped_after


class Sweeping(RuleBasedStateMachine):
    """Any mix of solving, failing, flushing, reopening, growing and crashing, against a plain record."""

    def __init__(self):
        super().__init__()
        self.patch = pytest.MonkeyPatch()
        small_chunks_in(self.patch)
        self.patch.setattr("os.fsync", lambda descriptor: None)
        self.folder = Path(tempfile.mkdtemp())
        self.axes = {"correlation": [0.3], "size": [10, math.inf]}
        self.expected = {}
        self.writer = Writer(self.folder / "s", describe(**self.axes))

    @rule(data=st.data(), fails=st.booleans())
    def add(self, data, fails):
        description = self.writer.description
        cells = data.draw(st.lists(st.integers(0, description.size - 1), unique=True, max_size=5))
        self.writer.add(pack(description, cells, ragged, lambda **cell: fails))
        for cell in (cell_of(description, number) for number in cells):
            if self.expected.get(key := (cell["correlation"], cell["size"])) != "done":
                self.expected[key] = "failed" if fails else "done"

    @rule(
        name=st.sampled_from(["correlation", "size"]),
        value=st.sampled_from([0.1, 0.5, 0.9, 1]),
        at=st.integers(0, 3),
    )
    def grow_or_reopen(self, name, value, at):
        if value not in self.axes[name]:
            self.axes[name].insert(at, value)
        self.writer.close()
        self.writer = Writer(self.folder / "s", describe(**self.axes))

    @rule(writes=st.integers(0, 150), size=st.sampled_from([20, 30]))
    def crash_while_growing(self, writes, size):
        self.writer.close()
        wider = self.axes | {"size": list(dict.fromkeys([size, *self.axes["size"]]))}
        stopped_after(writes, lambda: Writer(self.folder / "s", describe(**wider)).close())
        self.check_store()
        # The next run asks for the old grid again, unless the new one has taken effect.
        if size in gridrisk.open(self.folder / "s").axes["size"]:
            self.axes = wider
        self.writer = Writer(self.folder / "s", describe(**self.axes))

    @rule()
    def swap_axes(self):
        self.axes = dict(reversed(self.axes.items()))
        self.writer.close()
        self.writer = Writer(self.folder / "s", describe(**self.axes))

    @rule()
    def read(self):
        self.writer.flush()
        self.check_store()

    def check_store(self):
        for row in gridrisk.open(self.folder / "s").query("value_at_risk", level=0.6):
            assert row["status"] == self.expected.get((row["correlation"], row["size"]), "pending")
            solved = ragged(**row).value_at_risk(0.6) if row["status"] == "done" else math.nan
            np.testing.assert_equal(row["value_at_risk"], solved)

    @invariant()
    def counts(self):
        left = sum(map(len, self.writer.todo()))
        assert self.writer.description.size - left == list(self.expected.values()).count("done")

    def teardown(self):
        try:
            self.writer.close()
            for name in "s", "fresh":
                fill(self.folder / name, describe(**self.axes), ragged)
            assert contents(self.folder / "s") == contents(self.folder / "fresh")
        finally:
            self.patch.undo()
            shutil.rmtree(self.folder)


TestSweeping = pytest.mark.slow(Sweeping.TestCase)
TestSweeping.settings = settings(
    max_examples=20, stateful_step_count=12, derandomize=True, deadline=None, database=None
)
