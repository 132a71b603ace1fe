"""The files in which compiled kernels are kept.

Numba numbers its files, reuses the numbers after an edit or an upgrade, and lists a file in an index before
writing it. A second process, or any after an interrupted write, then runs the old machine code that it finds
there. So here a file is named after all that its code depends on, and there is no index.
"""

import hashlib
import inspect
import pickle
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.serialize import dumps

from gridrisk.version import __version__


class KernelFiles:
    """Stands in for numba's `IndexDataCacheFile`. Its keys tell the signature, processor and bytecode."""

    def __init__(self, dispatcher: Any) -> None:
        function = dispatcher.py_func
        source = Path(inspect.getfile(function))
        self._folder = Path(dispatcher.stats.cache_path)
        self._name = f"{source.stem}.{function.__name__}"
        self._origin = (
            hashlib.sha256(source.read_bytes()).hexdigest(),
            function.__code__.co_firstlineno,
            sys.implementation.cache_tag,
            (__version__, numba.__version__, np.__version__),
        )

    def load(self, key: object) -> Any:
        """What was saved under the key, or None if it must be compiled."""
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            saved_key, code = pickle.loads(self._path(key).read_bytes())
            # Two types may print alike, and so share a file.
            if saved_key == key:
                return code
        return None

    def save(self, key: object, code: Any) -> None:
        """Write the whole file or nothing. Without room for it, the next process compiles again."""
        partial = self._folder / f"{self._name}.{uuid.uuid4().hex}.partial"
        with suppress(OSError):
            try:
                partial.write_bytes(dumps((key, code)))
                partial.replace(self._path(key))
            finally:
                partial.unlink(missing_ok=True)

    def flush(self) -> None:
        """Forget the kernel, as numba's `recompile` asks."""
        for path in self._folder.glob(f"{self._name}.*.kernel"):
            path.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        digest = hashlib.sha256(repr((self._origin, key)).encode()).hexdigest()
        return self._folder / f"{self._name}.{digest[:32]}.kernel"
