"""Surface waves of stacks of layers, with their derivatives, by dynamic stiffness.

The layers' stiffness matrices are those of Kausel and Roesset (1981). Roots are bracketed by counting the
modes below a velocity (Wittrick and Williams 1971), so none is stepped over where two touch. A derivative is
the change in one layer's energy, with the mode's shape held (Rayleigh's principle).

A stack is an array (layer, property), from the top, in m, m/s and kg/m3. Its last layer is the half-space.
"""

import math
from typing import Any

import numpy as np

from dispdask.kernels.compiled import compiled

THICKNESS, VP, VS, DENSITY = range(4)

# The count of modes holds while no slice resonates with both faces clamped, which takes a phase of pi.
_SLICE_PHASE = 2.8
_MOST_SLICES = 400
# Ground below this many e-foldings of a wave's amplitude changes its velocity by under one part in 100,000.
_FADED = 6.0
_PRECISION = 1e-7
# Over a wider ratio of velocities, the determinant is too curved for a secant.
_STRAIGHT = 1.05
_NUDGE = 1e-6


def modal_velocities(
    stacks: np.ndarray, mode: np.ndarray, frequency: np.ndarray, guess: np.ndarray, love: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Phase velocities (stack, wave), and d ln(velocity) / d ln(property) as (stack, wave, layer, property).

    A wave is a mode at a frequency. `guess` (stack, wave) only shortens the search; where it is NaN, the wave
    is skipped. The velocity is NaN, and the derivatives 0, where the mode is below its cut-off.
    """
    velocity, slope = np.array(guess, float, order="C"), np.zeros((*guess.shape, *stacks.shape[1:]))
    stacks, omega = np.ascontiguousarray(stacks, float), 2 * np.pi * np.asarray(frequency, float)
    _modes(stacks, np.array(mode, np.int64), omega, love, velocity, slope, np.empty((_MOST_SLICES, 10)))
    return velocity, slope


@compiled
def rayleigh_stiffness(a: Any, b: Any, tp: Any, ts: Any) -> tuple:
    """A slice's stiffness over mu k: (xx, xz, zz) of a face on itself, then of one face on the other.

    `a` and `b` are (c / Vp)^2 and (c / Vs)^2. `tp` is tanh(p k h / 2) / p with p^2 = 1 - a; `ts` likewise.
    The stiffness is the sum of those for motions that are even and odd about the slice's middle.
    """
    p, q = (1 - a) * tp, (1 - b) * ts
    even, odd = 0.5 / (ts - p), 0.5 / (tp - q)
    e0, e1, e2 = even * b * p * ts, even * (2 * p - (2 - b) * ts), even * b
    o0, o1, o2 = odd * b, odd * (2 * q - (2 - b) * tp), odd * b * tp * q
    return e0 + o0, e1 + o1, e2 + o2, e0 - o0, e1 - o1, e2 - o2


@compiled
def _tanh_over(square: float, half: float) -> float:
    """tanh(x half) / x, where x is the root of `square`. A negative `half` stands for the half-space."""
    root, small = math.sqrt(abs(square)), square * half * half
    if half < 0:
        return 1 / root
    if abs(small) < 1e-4:
        return half * (1 - small / 3 + small * small * (2 / 15))
    if square < 0:
        return math.tan(root * half) / root
    fade = math.exp(-2 * root * half)
    return (1 - fade) / ((1 + fade) * root)


@compiled
def _stiffness(half: float, a: float, b: float, love: bool) -> tuple:
    ts = _tanh_over(1 - b, half)
    if love:  # the second motion is a dummy
        return ((1 - b) * ts + 1 / ts) / 2, 0.0, 1.0, ((1 - b) * ts - 1 / ts) / 2, 0.0, 0.0
    return rayleigh_stiffness(a, b, _tanh_over(1 - a, half), ts)


# The columns of the table of slices: what a slice is, then what the elimination leaves at its lower face.
_HEIGHT, _LAYER, _XX, _XZ, _ZZ, _X, _Z, _NXX, _NXZ, _NZZ = range(10)


@compiled
def _slice(stack: np.ndarray, omega: float, fastest: float, table: np.ndarray) -> int:
    """Cut a stack for waves up to this velocity, down to where they have faded. 0 if it takes too many."""
    last, faded = stack.shape[0] - 1, 0.0
    guide = last
    while guide > 0 and stack[guide, VS] > fastest:
        guide -= 1
    count = 0
    for layer in range(last + 1):
        square = 1 / stack[layer, VS] ** 2.0 - 1 / fastest**2.0
        turn = omega * stack[layer, THICKNESS] * math.sqrt(abs(square))
        faded += turn if layer > guide else 0.0
        ends = layer == last or faded > _FADED
        parts = 1 if ends or square < 0 else int(turn / _SLICE_PHASE) + 1
        if count + parts > table.shape[0]:
            return 0
        for _ in range(parts):
            table[count, _HEIGHT] = -1.0 if ends else stack[layer, THICKNESS] / parts
            table[count, _LAYER] = layer
            count += 1
        if ends:
            break
    return count


@compiled
def _eliminate(stack: np.ndarray, table: np.ndarray, count: int, omega: float, c: float, love: bool) -> tuple:
    """From the bottom up: the determinant and the number of slower modes."""
    determinant, slower = 1.0, 0
    xx = xz = zz = 0.0
    for row in range(count - 1, -2, -1):
        m0 = m1 = m2 = n0 = n1 = n2 = 0.0
        if row >= 0:
            layer = int(table[row, _LAYER])
            vs = stack[layer, VS]
            mu = stack[layer, DENSITY] * vs**2.0 / (stack[0, DENSITY] * stack[0, VS] ** 2.0)
            half = 0.5 * omega / c * table[row, _HEIGHT]
            m0, m1, m2, n0, n1, n2 = _stiffness(half, c * c / stack[layer, VP] ** 2.0, c * c / vs**2.0, love)
            m0, m1, m2, n0, n1, n2 = mu * m0, mu * m1, mu * m2, mu * n0, mu * n1, mu * n2
        if row == count - 1:
            xx, xz, zz = m0, -m1, m2
            continue
        xx, xz, zz = xx + m0, xz + m1, zz + m2
        pivot = xx * zz - xz * xz
        determinant *= pivot
        slower += 1 if pivot < 0 else 2 if xx < 0 else 0
        i0, i1, i2 = zz / pivot, -xz / pivot, xx / pivot
        table[row + 1, _XX], table[row + 1, _XZ], table[row + 1, _ZZ] = i0, i1, i2
        table[row + 1, _NXX], table[row + 1, _NXZ], table[row + 1, _NZZ] = n0, n1, n2
        t0, t1, t2, t3 = n0 * i0 + n1 * i1, n0 * i1 + n1 * i2, n1 * i0 + n2 * i1, n1 * i1 + n2 * i2
        xx, xz, zz = m0 - t0 * n0 - t1 * n1, t0 * n1 + t1 * n2 - m1, m2 - t2 * n1 - t3 * n2
    return determinant, slower


@compiled
def _shake(table: np.ndarray, count: int) -> None:
    """After `_eliminate` at a root: the mode's shape. Every face is loaded, as it may be trapped at depth."""
    fx = fz = 0.0
    for row in range(count - 1, -1, -1):
        fx, fz = fx + 0.7, fz + 1.0
        x, z = table[row, _XX] * fx + table[row, _XZ] * fz, table[row, _XZ] * fx + table[row, _ZZ] * fz
        table[row, _X], table[row, _Z] = x, z
        fx, fz = -table[row, _NXX] * x - table[row, _NXZ] * z, table[row, _NXZ] * x + table[row, _NZZ] * z
    for row in range(1, count):
        x, z = table[row - 1, _X], -table[row - 1, _Z]
        fx, fz = table[row, _NXX] * x + table[row, _NXZ] * z, table[row, _NXZ] * x + table[row, _NZZ] * z
        table[row, _X] -= table[row, _XX] * fx + table[row, _XZ] * fz
        table[row, _Z] -= table[row, _XZ] * fx + table[row, _ZZ] * fz


@compiled
def _add_energy_slopes(
    stack: np.ndarray, table: np.ndarray, count: int, omega: float, c: float, love: bool, slope: np.ndarray
) -> float:
    """After `_shake`: add d(energy) / d ln(property). Gives that for ln(c)."""
    by_c = 0.0
    for row in range(count):
        layer, below = int(table[row, _LAYER]), min(row + 1, count - 1)
        x, z, u, w = table[row, _X], -table[row, _Z], table[below, _X], table[below, _Z]
        if row == below:
            u = w = 0.0
        vs = stack[layer, VS]
        mu = stack[layer, DENSITY] * vs**2.0 / (stack[0, DENSITY] * stack[0, VS] ** 2.0)
        half, a, b = 0.5 * omega / c * table[row, _HEIGHT], c * c / stack[layer, VP] ** 2.0, c * c / vs**2.0
        energy = 0.0
        for nudged in range(DENSITY, -1, -1):  # energy is proportional to density, which needs no nudge
            m0, m1, m2, n0, n1, n2 = _stiffness(
                half * (1 + _NUDGE if nudged == THICKNESS else 1.0),
                a * (1 - 2 * _NUDGE if nudged == VP else 1.0),
                b * (1 - 2 * _NUDGE if nudged == VS else 1.0),
                love,
            )
            moved = m0 * (x * x + u * u) + 2 * m1 * (x * z + u * w) + m2 * (z * z + w * w)
            moved = mu * (moved + 2 * (n0 * x * u + n1 * (x * w + z * u) + n2 * z * w))
            if nudged == DENSITY:
                energy = moved
                slope[layer, DENSITY] += energy
                slope[layer, VS] += 2 * energy
            else:
                slope[layer, nudged] += (moved - energy) / _NUDGE
                by_c -= (moved - energy) / _NUDGE
    return by_c


@compiled
def _modes(
    stacks: np.ndarray,
    mode: np.ndarray,
    omega: np.ndarray,
    love: bool,
    velocity: np.ndarray,
    slope: np.ndarray,
    table: np.ndarray,
) -> None:
    for index in range(velocity.size):
        column, wave = index // omega.size, index % omega.size
        stack, c, velocity[column, wave] = stacks[column], velocity[column, wave], np.nan
        if not c > 0:
            continue
        cut_off = stack[-1, VS] * (1 - 1e-5)
        c, reach = min(c, cut_off), 0.01
        low = high = fastest = at_low = at_high = 0.0
        under = over = count = side = 0
        for _ in range(100):
            if c > fastest:  # other slices scale the determinant, so the lower end must be found again
                fastest, low = min(1.2 * c, cut_off), 0.0
                count = _slice(stack, omega[wave], fastest, table)
            if count == 0:
                break
            value, slower = _eliminate(stack, table, count, omega[wave], c, love)
            # An end that stays put loses weight (Anderson and Bjorck 1973).
            if slower > mode[wave]:
                at_low *= max(1 - value / at_high, 0.1) if side > 0 else 1.0
                high, at_high, over, side = c, value, slower, 1
            elif c >= cut_off:
                break
            else:
                at_high *= max(1 - value / at_low, 0.1) if side < 0 else 1.0
                low, at_low, under, side = c, value, slower, -1
            if low == 0 or high == 0:
                c, side = min(c * (1 + reach), cut_off) if high == 0 else c / (1 + reach), 0
                reach = min(4 * reach, 0.5)
                continue
            alone = over - under == 1 and at_low * at_high < 0 and high < _STRAIGHT * low
            closer = low + (high - low) * (at_low / (at_low - at_high) if alone else 0.5)
            side = side if alone else 0
            if abs(closer - c) < _PRECISION * c:
                velocity[column, wave], own = closer, slope[column, wave]
                _shake(table, count)
                by_c = _add_energy_slopes(stack, table, count, omega[wave], c, love, own)
                for layer in range(own.shape[0]):
                    for kind in range(own.shape[1]):
                        own[layer, kind] = -own[layer, kind] / by_c if abs(by_c) > 0 else 0.0
                break
            c = closer
