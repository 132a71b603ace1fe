"""Kernels for the characteristic function of a sum of a few large terms and a pool of small ones.

Each of n states has a weight, a pool that is known by its four cumulants, and the chances of the large terms'
components. Its law is smoothed by a kernel of order 8 and width h, which keeps the first seven moments. The
rows of `states` are named below. The innermost loops run over a few dozen states, so that they vectorise.

Where losses move with the state, `chances` has a second half: how far each component is shifted.
"""

import math

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.compiled import fast_kernel

#: The weight; the pool's cumulants, with the mean measured from the window's start; h²; the frequency beyond
#: which nothing is left; and the size of the fifth cumulant's error.
WEIGHT, MEAN, VARIANCE, THIRD, FOURTH, BLUR, CUTOFF, FIFTH = range(8)

_AT_ONCE = 64
_EXP = np.array([1 / math.factorial(k) for k in range(12)])
_COS = np.array([(-1) ** k / math.factorial(2 * k) for k in range(6)])
_SIN = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(6)])
_LN2 = math.log(2)


@fast_kernel
def transforms(losses: Floats, masses: Floats, step: float, count: int) -> Floats:
    """Σ masses·(exp(iω·losses) − 1) for each of T components at `count` frequencies: count × T × 2 parts."""
    out = np.empty((count, len(losses), 2))
    for t in range(len(losses)):
        cos, sin, total = np.cos(step * losses[t]), np.sin(step * losses[t]), masses[t].sum()
        real, imag = masses[t].copy(), np.zeros(losses.shape[1])
        for j in range(count):
            a = b = 0.0
            for q in range(len(real)):
                a, b = a + real[q], b + imag[q]
                real[q], imag[q] = real[q] * cos[q] - imag[q] * sin[q], real[q] * sin[q] + imag[q] * cos[q]
            out[j, t, 0], out[j, t, 1] = a - total, b
    return out


@fast_kernel
def _six(c: Floats, k: int, t: float) -> float:
    return c[k] + t * (c[k + 1] + t * (c[k + 2] + t * (c[k + 3] + t * (c[k + 4] + t * c[k + 5]))))


@fast_kernel
def _on_circle(turns: float) -> tuple[float, float]:
    """The cosine and the sine, without a call that would keep a loop from vectorising."""
    angle = (turns - np.rint(turns)) * (math.pi / 8.0)
    cos, sin = _six(_COS, 0, angle * angle), angle * _six(_SIN, 0, angle * angle)
    for _ in range(4):
        cos, sin = cos * cos - sin * sin, 2.0 * cos * sin
    return cos, sin


@fast_kernel
def _of_pool(states: Floats, bend: Floats, omega: float, real: Floats, imag: Floats, work: Floats) -> None:
    """The weighted, smoothed transform of the pool. `work` gets two factors that turn it into its errors."""
    square = omega * omega
    for s in range(len(real)):
        # Padé forms stay bounded where the series in the cumulants would blow up.
        even, odd = 1.0 + bend[s] * square, 1.0 + 0.6 * bend[s] * square
        x = 0.5 * square * states[BLUR, s]
        series = 1.0 + x * (1.0 + x * (0.5 + x / 6.0))
        inverse = 1.0 / (even * odd * series)
        over_even, over_odd = inverse * odd * series, inverse * even * series
        decay = 0.5 * states[VARIANCE, s] * over_even - min(states[FOURTH, s], 0.0) * square / 24.0
        exponent = max(-x - square * decay, -200.0)
        power = np.rint(exponent / _LN2)
        rest = exponent - power * _LN2
        size = _six(_EXP, 0, rest) + (rest * rest * rest) ** 2 * _six(_EXP, 6, rest)
        size *= np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64)
        turns = omega * (states[MEAN, s] - states[THIRD, s] * square * over_odd / 6.0) / (2.0 * math.pi)
        cos, sin = _on_circle(turns)
        size *= states[WEIGHT, s] * series
        real[s], imag[s] = size * cos, size * sin
        work[0, s] = x * x * x / 6.0 * inverse * even * odd
        work[1, s] = states[FIFTH, s] * square * square * omega / 120.0 * over_even * over_odd * over_odd


@fast_kernel
def _of_term(chances: Floats, first: int, end: int, u: Floats, out: Floats) -> None:
    """The transform of one large term, which has the components from `first` up to `end`."""
    for s in range(out.shape[1]):
        out[0, s], out[1, s] = 1.0, 0.0
    for t in range(first, end):
        a, b = u[t, 0], u[t, 1]
        for s in range(out.shape[1]):
            out[0, s] += chances[t, s] * a
            out[1, s] += chances[t, s] * b


@fast_kernel
def _times_terms(chances: Floats, starts: Ints, u: Floats, real: Floats, imag: Floats, term: Floats) -> None:
    g, terms = 0, len(starts) - 1
    while g < terms:
        t = np.uint64(starts[g])
        if g + 1 < terms and starts[g + 1] == starts[g] + 1 and starts[g + 2] == starts[g] + 2:
            # Most terms have one component, and two at a time halve the trips to memory.
            v = t + np.uint64(1)
            a, b, c, d = u[t, 0], u[t, 1], u[v, 0], u[v, 1]
            for s in range(len(real)):
                p, q = chances[t, s], chances[v, s]
                ar, ai, br, bi = 1.0 + p * a, p * b, 1.0 + q * c, q * d
                fr, fi = ar * br - ai * bi, ar * bi + ai * br
                real[s], imag[s] = real[s] * fr - imag[s] * fi, real[s] * fi + imag[s] * fr
            g += 2
        else:
            _of_term(chances, starts[g], starts[g + 1], u, term)
            for s in range(len(real)):
                fr, fi = term[0, s], term[1, s]
                real[s], imag[s] = real[s] * fr - imag[s] * fi, real[s] * fi + imag[s] * fr
            g += 1


# The kernels for shifted components always take _AT_ONCE states, and keep several rows in one flat array. The
# compiler then sees that the rows do not overlap, which makes them three times as fast.
_IMAG, _COS_AT, _SIN_AT, _WHEEL = _AT_ONCE, 2 * _AT_ONCE, 3 * _AT_ONCE, 4 * _AT_ONCE


@fast_kernel
def _wheels(odds: Floats, components: int, step: float) -> Floats:
    """For each component, its chance as a complex number, and what turns that on to the next frequency."""
    wheels, scale = np.empty((components, _WHEEL)), (len(odds) > components) * step / (2.0 * math.pi)
    for t in range(components):
        wheel, shifts = wheels[t], odds[len(odds) - components + t]
        for s in range(_AT_ONCE):
            wheel[s], wheel[_IMAG + s] = odds[t, s], 0.0
        for s in range(_AT_ONCE):
            wheel[_COS_AT + s], wheel[_SIN_AT + s] = _on_circle(shifts[s] * scale)
    return wheels


@fast_kernel
def _apply_term(wheels: Floats, first: int, end: int, u: Floats, divide: bool, out: Floats) -> None:
    """Multiplies each frequency's row of `out` by one large term's transform, or divides it."""
    turning, spared, term = wheels[first:end].copy().reshape(-1), np.ones(_AT_ONCE), np.empty(_COS_AT)
    for t in range(first, end):
        for s in range(_AT_ONCE):
            spared[s] -= wheels[t, s]
    for j in range(len(out)):
        for s in range(_AT_ONCE):
            term[s], term[_IMAG + s] = spared[s], 0.0
        for t in range(first, end):
            a, b, wheel = 1.0 + u[j, t, 0], u[j, t, 1], turning[(t - first) * _WHEEL :]
            for s in range(_AT_ONCE):
                p, q, cos, sin = wheel[s], wheel[_IMAG + s], wheel[_COS_AT + s], wheel[_SIN_AT + s]
                term[s] += p * a - q * b
                term[_IMAG + s] += p * b + q * a
                wheel[s], wheel[_IMAG + s] = p * cos - q * sin, p * sin + q * cos
        if divide:
            for s in range(_AT_ONCE):
                a, b = term[s], term[_IMAG + s]
                ratio = 1.0 / (a * a + b * b + 1e-300)
                term[s], term[_IMAG + s] = a * ratio, -b * ratio
        row = out[j]
        for s in range(_AT_ONCE):
            a, b, p, q = term[s], term[_IMAG + s], row[s], row[_IMAG + s]
            row[s], row[_IMAG + s] = p * a - q * b, p * b + q * a


@fast_kernel
def _of_all_terms(wheels: Floats, starts: Ints, u: Floats, count: int) -> Floats:
    """The transform of all large terms together: for each frequency, the real parts and then the others."""
    product = np.zeros((count, _COS_AT))
    product[:, :_IMAG] = 1.0
    for g in range(len(starts) - 1):
        _apply_term(wheels, starts[g], starts[g + 1], u, False, product)
    return product


@fast_kernel
def _multiply(real: Floats, imag: Floats, row: Floats) -> None:
    for s in range(_AT_ONCE):
        a, b = row[s], row[_IMAG + s]
        real[s], imag[s] = real[s] * a - imag[s] * b, real[s] * b + imag[s] * a


@fast_kernel
def _gathered(states: Floats, chances: Floats, chosen: Ints, lanes: int) -> tuple[Floats, Floats, Floats]:
    """Some states, padded with weightless ones to fill the vectors, with their chances and Padé terms."""
    count = (len(chosen) + lanes - 1) // lanes * lanes
    own, odds, bend = np.zeros((8, count)), np.zeros((chances.shape[1], count)), np.zeros(count)
    for s, state in enumerate(chosen):
        for row in range(8):
            own[row, s] = states[row, state]
        for t in range(len(odds)):
            odds[t, s] = chances[state, t]
        bend[s] = max(own[FOURTH, s], 0.0) / (12.0 * own[VARIANCE, s] + 1e-300)
    return own, odds, bend


@fast_kernel
def add_spectra(
    states: Floats, chances: Floats, starts: Ints, chosen: Ints, u: Floats, step: float, out: np.ndarray
) -> None:
    """Adds the chosen states' transform to out[0], and its errors from smoothing and pooling below."""
    moving = chances.shape[1] > starts[-1]
    for first in range(0, len(chosen), _AT_ONCE):
        own, odds, bend = _gathered(
            states, chances, chosen[first : first + _AT_ONCE], _AT_ONCE if moving else 16
        )
        real, imag, work, term = bend.copy(), bend.copy(), np.empty((2, len(bend))), np.empty((2, len(bend)))
        count = int(own[CUTOFF].max() / step) + 1
        large = _of_all_terms(_wheels(odds, starts[-1], step), starts, u, count) if moving else work
        for j in range(count):
            _of_pool(own, bend, j * step, real, imag, work)
            if moving:
                _multiply(real, imag, large[j])
            else:
                _times_terms(odds, starts, u[j], real, imag, term)
            a = b = c = d = e = f = 0.0
            for s in range(len(real)):
                a, b = a + real[s], b + imag[s]
                c, d = c + real[s] * work[0, s], d + imag[s] * work[0, s]
                e, f = e + real[s] * work[1, s], f + imag[s] * work[1, s]
            out[0, j] += complex(a, b)
            out[1, j] += complex(c, d)
            out[2, j] += complex(-f, e)


@fast_kernel
def derivatives(
    states: Floats, chances: Floats, starts: Ints, chosen: Ints, u: Floats, step: float, tests: np.ndarray
) -> tuple[Floats, np.ndarray]:
    """What splits E[L·g(L)] among the terms, for test functions with E g(L) = Re Σ transform·tests[j].

    For each chosen state and test, the weights of a pooled name's four cumulants. And for each frequency and
    component, the transform of all other terms together, summed over the states with the component's chance.
    """
    pooled = np.zeros((len(chosen), tests.shape[1], 4))
    others = np.zeros((len(tests), chances.shape[1]), np.complex128)
    for first in range(0, len(chosen), _AT_ONCE):
        own, odds, bend = _gathered(states, chances, chosen[first : first + _AT_ONCE], 16)
        real, imag, work, term = bend.copy(), bend.copy(), np.empty((2, len(bend))), np.empty((2, len(bend)))
        sums = np.zeros((tests.shape[1], 4, len(bend)))
        for j in range(int(own[CUTOFF].max() / step) + 1):
            omega = j * step
            _of_pool(own, bend, omega, real, imag, work)
            _times_terms(odds, starts, u[j], real, imag, term)
            _add_pooled(tests[j], omega, real, imag, sums)
            _add_others(odds, starts, u[j], real, imag, term, others[j])
        for s in range(min(_AT_ONCE, len(chosen) - first)):
            pooled[first + s] = sums[:, :, s]
    return pooled, others


@fast_kernel
def _add_pooled(tests: np.ndarray, omega: float, real: Floats, imag: Floats, sums: Floats) -> None:
    for k in range(len(tests)):
        a, b = tests[k].real, tests[k].imag
        for s in range(len(real)):
            even, odd = real[s] * a - imag[s] * b, (real[s] * b + imag[s] * a) * omega
            sums[k, 0, s] += even
            sums[k, 1, s] -= odd
            sums[k, 2, s] -= even * (omega * omega / 2.0)
            sums[k, 3, s] += odd * (omega * omega / 6.0)


@fast_kernel
def _add_others(
    chances: Floats, starts: Ints, u: Floats, real: Floats, imag: Floats, term: Floats, out: np.ndarray
) -> None:
    """A term is divided out of the whole. Where it is nearly 0, so is the whole, and the ratio holds."""
    for g in range(len(starts) - 1):
        first, end = np.uint64(starts[g]), np.uint64(starts[g + 1])
        if starts[g + 1] == starts[g] + 1:
            ur, ui, a, b = u[first, 0], u[first, 1], 0.0, 0.0
            for s in range(len(real)):
                p = chances[first, s]
                fr, fi = 1.0 + p * ur, p * ui
                ratio = p / (fr * fr + fi * fi + 1e-300)
                a, b = a + ratio * (real[s] * fr + imag[s] * fi), b + ratio * (imag[s] * fr - real[s] * fi)
            out[first] += complex(a, b)
            continue
        _of_term(chances, starts[g], starts[g + 1], u, term)
        for s in range(len(real)):
            fr, fi = term[0, s], term[1, s]
            ratio = 1.0 / (fr * fr + fi * fi + 1e-300)
            term[0, s], term[1, s] = (
                ratio * (real[s] * fr + imag[s] * fi),
                ratio * (imag[s] * fr - real[s] * fi),
            )
        for t in range(first, end):
            a = b = 0.0
            for s in range(len(real)):
                a, b = a + chances[t, s] * term[0, s], b + chances[t, s] * term[1, s]
            out[t] += complex(a, b)


@fast_kernel
def add_exceedances(spectra: np.ndarray, places: Floats, out: Floats) -> None:
    """Adds the mass beyond each place (0 to 1) of a window to `out`, a row for each row of `spectra`."""
    cos, sin = np.cos(2 * math.pi * places), -np.sin(2 * math.pi * places)
    real, imag, sums = cos.copy(), sin.copy(), np.outer(spectra[:, 0].real.copy(), 1.0 - places)
    for j in range(1, spectra.shape[1]):
        for row in range(len(spectra)):
            a, b = spectra[row, j].real / (math.pi * j), spectra[row, j].imag / (math.pi * j)
            for x in range(len(places)):
                sums[row, x] += a * imag[x] + b * (real[x] - 1.0)
        for x in range(len(places)):
            real[x], imag[x] = real[x] * cos[x] - imag[x] * sin[x], real[x] * sin[x] + imag[x] * cos[x]
    out += sums


@fast_kernel
def derivatives_by_state(
    states: Floats,
    chances: Floats,
    starts: Ints,
    chosen: Ints,
    u: Floats,
    by_loss: np.ndarray,
    step: float,
    tests: np.ndarray,
) -> tuple[Floats, Floats]:
    """The pool's `derivatives`; and for each test, chosen state and component, E[g(L)] where that occurs.

    `by_loss` holds any further transforms of the components, which give further such tables.
    """
    pooled = np.zeros((len(chosen), tests.shape[1], 4))
    found = np.empty((1 + len(by_loss), tests.shape[1], len(chosen), starts[-1]))
    for first in range(0, len(chosen), _AT_ONCE):
        own, odds, bend = _gathered(states, chances, chosen[first : first + _AT_ONCE], _AT_ONCE)
        count, size = int(own[CUTOFF].max() / step) + 1, min(_AT_ONCE, len(chosen) - first)
        wheels, real, imag = _wheels(odds, starts[-1], step), bend.copy(), bend.copy()
        whole, work = _of_all_terms(wheels, starts, u, count), np.empty((2, _AT_ONCE))
        sums = np.zeros((tests.shape[1], 4, _AT_ONCE))
        for j in range(count):
            _of_pool(own, bend, j * step, real, imag, work)
            _multiply(real, imag, whole[j])
            _add_pooled(tests[j], j * step, real, imag, sums)
            for s in range(_AT_ONCE):
                whole[j, s], whole[j, _IMAG + s] = real[s], imag[s]
        for s in range(size):
            pooled[first + s] = sums[:, :, s]
        for g in range(len(starts) - 1):
            rest = whole.copy()
            _apply_term(wheels, starts[g], starts[g + 1], u, True, rest)
            for t in range(starts[g], starts[g + 1]):
                totals = _read_component(rest, wheels[t], u[:, t], by_loss[:, :, t], tests)
                for r in range(len(found)):
                    for k in range(tests.shape[1]):
                        for s in range(size):
                            found[r, k, first + s, t] = totals[r, k, s]
    return pooled, found


@fast_kernel
def _read_component(rest: Floats, wheel: Floats, u: Floats, by_loss: np.ndarray, tests: np.ndarray) -> Floats:
    """The tests of one component's transforms times the `rest`, which is that of all other terms."""
    found, both = np.zeros((1 + len(by_loss), tests.shape[1], _AT_ONCE)), np.empty(_COS_AT)
    wheel = wheel.copy()
    for j in range(len(rest)):
        row = rest[j]
        for s in range(_AT_ONCE):
            p, q, cos, sin = wheel[s], wheel[_IMAG + s], wheel[_COS_AT + s], wheel[_SIN_AT + s]
            both[s], both[_IMAG + s] = p * row[s] - q * row[_IMAG + s], p * row[_IMAG + s] + q * row[s]
            wheel[s], wheel[_IMAG + s] = p * cos - q * sin, p * sin + q * cos
        for r in range(len(found)):
            own = by_loss[r - 1, j] if r else complex(1.0 + u[j, 0], u[j, 1])
            for k in range(tests.shape[1]):
                factor, total = own * tests[j, k], found[r, k]
                for s in range(_AT_ONCE):
                    total[s] += both[s] * factor.real - both[_IMAG + s] * factor.imag
    return found
