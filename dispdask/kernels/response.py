"""How far the surface of a stack of layers yields to a vertical load that travels along it, with derivatives.

Stacks and their stiffness are as in `modes`, but the load's wavenumber and velocity are complex, which keeps
the response finite at a mode. A derivative is minus the change in one layer's energy, with its motion held.
"""

import cmath

import numpy as np

from dispdask.kernels.compiled import compiled, inlined
from dispdask.kernels.modes import DENSITY, THICKNESS, VP, VS

# Loads go through the layers this many abreast. With places fixed at compile time, the loops vectorise.
_LANES = 16
# The places of what is kept for each layer, and of what passes from one layer to the next.
_TP, _TS, _EVEN, _ODD, _T0, _T1, _T2, _T3, _BY = range(0, 9 * _LANES, _LANES)
_K, _SQUARE, _XX, _XZ, _ZZ, _X, _Z = range(0, 7 * _LANES, _LANES)


def surface_response(
    stacks: np.ndarray, wavenumber: np.ndarray, velocity: np.ndarray, slopes: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The flexibility (stack, load), and its slopes by ln(property) as (stack, layer, property, load).

    Both are times the top layer's modulus and the wavenumber (rad/m), which the slopes take as fixed.
    """
    loads = np.empty((2, len(stacks), wavenumber.shape[-1]), complex)
    loads[0], loads[1] = wavenumber, velocity**2
    flexibility = np.empty(loads.shape[1:], complex)
    slope = np.empty((*stacks.shape, loads.shape[2] if slopes else 0), complex)
    kept, passing = np.empty((stacks.shape[1], _BY + 4 * _LANES), complex), np.empty(_Z + _LANES, complex)
    _respond(np.ascontiguousarray(stacks, float), loads, flexibility, slope, kept, passing)
    return flexibility, slope


@inlined
def _times(real: float, z: complex) -> complex:
    return complex(real * z.real, real * z.imag)


@inlined
def _over(z: complex) -> complex:
    """1 / z, without the branches of a careful division."""
    return _times(1 / (z.real * z.real + z.imag * z.imag), z.conjugate())


@inlined
def _tanh_over(square: complex, half: complex) -> complex:
    """tanh(x half) / x, where x is the root of `square`: Pade's ratio for an eighth of it, doubled thrice."""
    z = _times(1 / 64, square * half * half)
    above, below = 1 + _times(1 / 945, z * (105 + z)), 1 + _times(1 / 63, z * (28 + z))
    above, below, z = above * below, below * below + z * above * above, _times(4, z)
    above, below, z = above * below, below * below + z * above * above, _times(4, z)
    return half * above * below * _over(below * below + z * above * above)


@compiled
def _add_layer(kept: np.ndarray, passing: np.ndarray, mu: float, slow_p: float, slow_s: float) -> None:
    """From the stiffness of the ground under a layer to that at its top. `slow` is a squared slowness."""
    for i in range(_LANES):
        a, b = _times(slow_p, passing[_SQUARE + i]), _times(slow_s, passing[_SQUARE + i])
        tp, ts = kept[_TP + i], kept[_TS + i]
        p, q = (1 - a) * tp, (1 - b) * ts
        even, odd = _times(mu / 2, _over(ts - p)), _times(mu / 2, _over(tp - q))
        e1, e2, o0, o1 = even * (p + p - (2 - b) * ts), even * b, odd * b, odd * (q + q - (2 - b) * tp)
        e0, o2 = e2 * p * ts, o0 * tp * q
        m0, m1, m2, n0, n1, n2 = e0 + o0, e1 + o1, e2 + o2, e0 - o0, e1 - o1, e2 - o2
        xx, xz, zz = passing[_XX + i] + m0, passing[_XZ + i] + m1, passing[_ZZ + i] + m2
        over = _over(xx * zz - xz * xz)
        t0, t1 = (n0 * zz - n1 * xz) * over, (n1 * xx - n0 * xz) * over
        t2, t3 = (n1 * zz - n2 * xz) * over, (n2 * xx - n1 * xz) * over
        passing[_XX + i], passing[_XZ + i] = m0 - t0 * n0 - t1 * n1, t0 * n1 + t1 * n2 - m1
        passing[_ZZ + i], kept[_EVEN + i], kept[_ODD + i] = m2 - t2 * n1 - t3 * n2, even, odd
        kept[_T0 + i], kept[_T1 + i], kept[_T2 + i], kept[_T3 + i] = t0, t1, t2, t3


@compiled
def _energy_slopes(
    kept: np.ndarray, passing: np.ndarray, mu: float, slow_p: float, slow_s: float, thickness: float
) -> None:
    """Carry the motion from a layer's top to its bottom, and find d(energy) / d ln(property) between."""
    for i in range(_LANES):
        x, z = passing[_X + i], passing[_Z + i]
        u, w = kept[_T2 + i] * z - kept[_T0 + i] * x, kept[_T3 + i] * z - kept[_T1 + i] * x
        passing[_X + i], passing[_Z + i] = u, w
        a, b = _times(slow_p, passing[_SQUARE + i]), _times(slow_s, passing[_SQUARE + i])
        tp, ts, even, odd = kept[_TP + i], kept[_TS + i], kept[_EVEN + i], kept[_ODD + i]
        p, q = (1 - a) * tp, (1 - b) * ts
        e0, e1, e2 = (x + u) * (x + u), _times(2, (x + u) * (w - z)), (w - z) * (w - z)
        o0, o1, o2 = (x - u) * (x - u), _times(-2, (x - u) * (z + w)), (z + w) * (z + w)
        even_by_b, odd_by_b = even * ((p * e0 + e1) * ts + e2), odd * (o0 + (o1 + q * o2) * tp)
        # Without b's part, each half of the energy is minus mu times its cross term.
        in_even, in_odd = b * even_by_b - _times(mu, e1), b * odd_by_b - _times(mu, o1)
        more_even, more_odd = _times(2 / mu, b * even_by_b), _times(2 / mu, b * odd_by_b)
        by_p, by_q = even * (b * ts * e0 + more_even), odd * (b * tp * o2 + more_odd)
        by_tp = odd * (b * (o1 + q * o2) - more_odd) + (1 - a) * by_p
        by_ts = even * (b * (p * e0 + e1) - more_even) + (1 - b) * by_q
        # The slopes of tanh(x half) / x by ln(half), and from those by x squared.
        half = _times(thickness / 2, passing[_K + i])
        hp, hs = half * (1 - p * tp), half * (1 - q * ts)
        by_a = _times(2, tp * by_p) + by_tp * (hp - tp) * _over(1 - a)
        by_b = _times(2, ts * by_q - even_by_b - odd_by_b) + by_ts * (hs - ts) * _over(1 - b)
        kept[_BY + THICKNESS * _LANES + i] = by_tp * hp + by_ts * hs
        kept[_BY + VP * _LANES + i] = a * by_a
        kept[_BY + VS * _LANES + i] = b * by_b + _times(2, in_even + in_odd)
        kept[_BY + DENSITY * _LANES + i] = in_even + in_odd


@compiled
def _respond(
    stacks: np.ndarray,
    loads: np.ndarray,
    flexibility: np.ndarray,
    slope: np.ndarray,
    kept: np.ndarray,
    passing: np.ndarray,
) -> None:
    last, count = stacks.shape[1] - 1, flexibility.shape[1]
    for column in range(len(stacks)):
        stack = stacks[column]
        unit = stack[0, DENSITY] * stack[0, VS] ** 2.0
        for first in range(0, count, _LANES):
            lanes = min(_LANES, count - first)
            for i in range(_LANES):
                load = first + min(i, lanes - 1)
                passing[_K + i], passing[_SQUARE + i] = loads[0, column, load], loads[1, column, load]
                passing[_XX + i] = passing[_XZ + i] = passing[_ZZ + i] = 0
            for layer in range(last, -1, -1):
                own, height = kept[layer], stack[layer, THICKNESS] / 2
                slow_p, slow_s = stack[layer, VP] ** -2.0, stack[layer, VS] ** -2.0
                if layer == last:
                    for i in range(_LANES):
                        own[_TP + i] = _over(cmath.sqrt(1 - _times(slow_p, passing[_SQUARE + i])))
                        own[_TS + i] = _over(cmath.sqrt(1 - _times(slow_s, passing[_SQUARE + i])))
                else:
                    for i in range(_LANES):
                        square, half = passing[_SQUARE + i], _times(height, passing[_K + i])
                        own[_TP + i] = _tanh_over(1 - _times(slow_p, square), half)
                        own[_TS + i] = _tanh_over(1 - _times(slow_s, square), half)
                _add_layer(own, passing, stack[layer, DENSITY] / slow_s / unit, slow_p, slow_s)
            for i in range(_LANES):
                xx, xz = passing[_XX + i], passing[_XZ + i]
                over = _over(xx * passing[_ZZ + i] - xz * xz)
                passing[_X + i], passing[_Z + i] = -xz * over, xx * over
            for i in range(lanes):
                flexibility[column, first + i] = passing[_Z + i]
            for layer in range(last + 1 if slope.size else 0):
                own, slow_p, slow_s = kept[layer], stack[layer, VP] ** -2.0, stack[layer, VS] ** -2.0
                mu, thickness = stack[layer, DENSITY] / slow_s / unit, stack[layer, THICKNESS]
                _energy_slopes(own, passing, mu, slow_p, slow_s, thickness if layer < last else 0.0)
                for kind in range(4):
                    for i in range(lanes):
                        slope[column, layer, kind, first + i] = -own[_BY + kind * _LANES + i]
