"""The normal distribution function, several times faster than SciPy's on large arrays."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.compiled import fused_kernel, kernel


def _mills_ratio(t: float) -> float:
    """Φ(−z)·exp(z²/2)·(z + 4), which is smooth in t = (z − 4)/(z + 4) over all z ≥ 0."""
    z = 4 * (1 + t) / (1 - t)
    if z < 3:
        return 0.5 * math.erfc(z / math.sqrt(2)) * math.exp(z * z / 2) * (z + 4)
    fraction = z
    for k in range(80, 0, -1):
        fraction = z + k / fraction
    return (z + 4) / fraction / math.sqrt(2 * math.pi)


_MILLS = Chebyshev.interpolate(np.vectorize(_mills_ratio), 23).convert(kind=Polynomial).coef
_EXP = np.array([1 / math.factorial(k) for k in range(12)])
_LN2 = math.log(2)


def normal_cdf(x: Floats) -> Floats:
    """Φ(x), to about 13 digits in the lower tail too. Below −37.5 it is 0."""
    x = np.ascontiguousarray(x, dtype=float)
    out = np.empty(x.shape)
    _normal_cdf(x.reshape(-1), out.reshape(-1))
    return out


@kernel
def normal_cdf_on_line(offset: float, slope: float, x: Floats) -> Floats:
    """Φ(offset + slope·x) for an n × 1 array. On a short one, NumPy takes longer to start than to run."""
    points, out = np.empty(len(x)), np.empty((len(x), 1))
    for i in range(len(x)):
        points[i] = x[i, 0] * slope + offset
    _normal_cdf(points, out.reshape(-1))
    return out


@fused_kernel
def _six(c: Floats, k: int, t: float) -> float:
    return c[k] + t * (c[k + 1] + t * (c[k + 2] + t * (c[k + 3] + t * (c[k + 4] + t * c[k + 5]))))


@fused_kernel
def _normal_cdf(x: Floats, out: Floats) -> None:
    # Free of calls and branches, so that it vectorises: exp(−z²/2) = 2^k·exp(r), with 2^k made of bits.
    for i in range(len(x)):
        z = 37.5 if abs(x[i]) > 37.5 else abs(x[i])
        inverse = 1.0 / (z + 4.0)
        t = (z - 4.0) * inverse
        sixth = (t * t * t) ** 2
        ratio = _six(_MILLS, 12, t) + sixth * _six(_MILLS, 18, t)
        ratio = _six(_MILLS, 0, t) + sixth * (_six(_MILLS, 6, t) + sixth * ratio)
        power = np.rint(-0.5 / _LN2 * z * z)
        rest = -0.5 * z * z - power * _LN2
        growth = _six(_EXP, 0, rest) + (rest * rest * rest) ** 2 * _six(_EXP, 6, rest)
        scale = np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64)
        tail = 0.0 if z >= 37.5 else ratio * inverse * growth * scale
        out[i] = 1.0 - tail if x[i] > 0.0 else tail
