"""The one way in which hot loops are compiled.

A cached caller stays stale when a callee in another file changes, so a kernel calls only kernels of its own
file.
"""

from collections.abc import Callable
from typing import Any

import numba

from gridrisk.numerics.kernel_cache import KernelFiles


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use and cache on disk. Kernels are single-threaded: the workers fill the cores."""
    return _compiled(function, fastmath=False)


def fast_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel whose sums may be reordered, so that its loops vectorise. Infinities and NaN still work."""
    return _compiled(function, fastmath={"reassoc", "contract", "arcp", "nsz"})


def fused_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that may fuse multiplications with additions, but keeps their order."""
    return _compiled(function, fastmath={"contract"})


def _compiled(function: Callable[..., Any], fastmath: bool | set[str]) -> Any:
    dispatcher: Any = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=fastmath)(function)
    # NUMBA_DISABLE_JIT leaves the function as it is.
    if dispatcher is not function:
        # Numba has no public way to choose how its cache is stored.
        dispatcher._cache._cache_file = KernelFiles(dispatcher)
    return dispatcher
