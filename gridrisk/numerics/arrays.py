"""The types of arrays. They stand apart from `compiled`, so that reading a file need not load numba."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complex128]
