import math

import pytest

import gridrisk
from tests.store.conftest import small_chunks  # noqa: F401
from tests.store.sweeps import describe, fill, small_chunks_in


def _made(folder, **options):
    grid = describe(correlation=[0, 0.1, 0.3, 0.7, 1], size=[10, 100, math.inf], scenario=["calm", "crisis"])
    with pytest.MonkeyPatch.context() as patch:
        small_chunks_in(patch)
        fill(folder / "s.zarr", grid, **options)
    return gridrisk.open(folder / "s.zarr")


@pytest.fixture(scope="session")
def whole(tmp_path_factory):
    """Exponential losses with the means of `mean_of`, in many chunks."""
    return _made(tmp_path_factory.mktemp("whole"))


@pytest.fixture(scope="session")
def holed(tmp_path_factory):
    """The same, but in the crisis the cells at correlation 0.3 have failed and those at 0.7 are pending."""

    def at(place):
        return lambda correlation, scenario, **_: (correlation, scenario) == (place, "crisis")

    return _made(tmp_path_factory.mktemp("holed"), fails=at(0.3), skips=at(0.7))
