"""The one way in which hot loops are compiled.

Numba's cache keeps a stale caller when a callee in another file changes, so a kernel calls only kernels
of its own file.
"""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use and cache on disk. Kernels are single-threaded: the workers fill the cores."""
    return numba.njit(cache=True, nogil=True, error_model="numpy")(function)


def fast_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel whose sums may be reordered, so that its loops vectorise. Infinities and NaN still work."""
    return numba.njit(
        cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp", "nsz"}
    )(function)


def fused_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that may fuse multiplications with additions, but keeps their order."""
    return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})(function)
