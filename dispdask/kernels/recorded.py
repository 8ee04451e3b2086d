"""The Rayleigh wave that a spread records over a stack of layers, whichever mode carries it.

It is the peak over wavenumber of the surface's response to a vertical force, blurred as a spread blurs it:
mode 0 where that dominates, a climb through the modes over a soft layer, and a leaky wave in a stiff crust.
The idea is the effective curve of Tokimatsu et al. (1992). Stacks are as in `modes`.

Plain NumPy is as fast here as compiled code, which would take seconds to compile.
"""

import numpy as np

from dispdask.kernels.modes import DENSITY, THICKNESS, VP, VS, rayleigh_stiffness

# A spread a few wavelengths long blurs the wavenumbers that it records by about this share.
BLUR = 0.07
# Where the wave is sought, in blurs of ln(velocity) from the guess.
_SOUGHT = np.arange(-3.0, 4.0)
# A peak far from the guess must be clearly the stronger, as body waves also make broad ones.
_HEEDED = np.exp(-((_SOUGHT / _SOUGHT[-1]) ** 2))
_CLOSE = np.array([-0.5, 0.0, 0.5])
_NUDGE = 1e-6
# Layers times waves in one pass, so that the arrays stay in the processor's cache.
_AT_ONCE = 1000


def recorded_velocities(
    stacks: np.ndarray, frequency: np.ndarray, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `modal_velocities`, for the strongest wave within about a fifth of `guess`."""
    velocity, slope = np.full(guess.shape, np.nan), np.zeros((*guess.shape, *stacks.shape[1:]))
    wanted = np.argwhere(guess > 0)
    count = max(1, _AT_ONCE // stacks.shape[1])
    for start in range(0, len(wanted), count):
        column, wave = wanted[start : start + count].T
        omega = 2 * np.pi * frequency[wave]
        with np.errstate(all="ignore"):
            velocity[column, wave], slope[column, wave] = _peak(stacks[column].T, omega, guess[column, wave])
    return velocity, np.nan_to_num(slope, copy=False)


def _peak(stack: np.ndarray, omega: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At a complex wavenumber each wave is a Lorentzian, so the response's inverse is a parabola.

    `stack` is (property, layer, wave).
    """
    stack = stack[:, :, None]
    power = -_Response(stack, omega, guess * np.exp(BLUR * _SOUGHT[:, None])).flexibility.imag
    best = np.clip((power * _HEEDED[:, None]).argmax(axis=0), 1, len(_SOUGHT) - 2)
    shift, _ = _vertex(np.take_along_axis(power, best + np.arange(-1, 2)[:, None], 0))
    centre = guess * np.exp(BLUR * (_SOUGHT[best] + shift))
    response = _Response(stack, omega, centre * np.exp(BLUR * _CLOSE[:, None]))
    shift, by_power = _vertex(-response.flexibility.imag)
    spacing = BLUR * _CLOSE[-1]
    slope = spacing * (by_power * response.energy_slopes().imag).sum(axis=2)
    return centre * np.exp(spacing * shift), slope.T


def _vertex(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The peak of three evenly spaced values, in spacings from the middle one, and its slope by each."""
    lower, middle, upper = 1 / np.maximum(power, 1e-3 * np.abs(power).max(axis=0))
    # Where there is no peak among the three, this bend puts it at the higher end.
    bend = np.maximum(lower - 2 * middle + upper, np.abs(lower - upper) / 2 + 1e-3 * middle)
    shift = (lower - upper) / (2 * bend)
    return shift, -np.array(
        [(0.5 - shift) * lower**2, 2 * shift * middle**2, (-0.5 - shift) * upper**2]
    ) / bend


class _Response:
    """The ground under a unit vertical load, at blurred velocities. Arrays are (layer, velocity, wave)."""

    def __init__(self, stack: np.ndarray, omega: np.ndarray, velocity: np.ndarray) -> None:
        c = velocity * np.exp(-1j * BLUR)
        modulus = stack[DENSITY] * stack[VS] ** 2
        self.mu = modulus / modulus[0]
        self.half = 0.5 * omega / c * stack[THICKNESS]
        self.a, self.b = c * c * stack[VP] ** -2, c * c * stack[VS] ** -2
        self.tp, self.ts = _tanh_over(1 - self.a, self.half), _tanh_over(1 - self.b, self.half)
        self.stiffness = rayleigh_stiffness.py_func(self.a, self.b, self.tp, self.ts)  # type: ignore[attr-defined]
        m0, m1, m2, n0, n1, n2 = (self.mu * part for part in self.stiffness)
        xx, xz, zz = m0[-1], -m1[-1], m2[-1]
        self.passed = []  # from each layer's top to its bottom, from the deepest up
        for j in range(len(m0) - 2, -1, -1):
            xx, xz, zz = xx + m0[j], xz + m1[j], zz + m2[j]
            over = 1 / (xx * zz - xz * xz)
            t0, t1 = (n0[j] * zz - n1[j] * xz) * over, (n1[j] * xx - n0[j] * xz) * over
            t2, t3 = (n1[j] * zz - n2[j] * xz) * over, (n2[j] * xx - n1[j] * xz) * over
            xx, xz = m0[j] - t0 * n0[j] - t1 * n1[j], t0 * n1[j] + t1 * n2[j] - m1[j]
            zz = m2[j] - t2 * n1[j] - t3 * n2[j]
            self.passed.append((t0, t1, t2, t3))
        self.sway, self.flexibility = -xz / (xx * zz - xz * xz), xx / (xx * zz - xz * xz)

    def energy_slopes(self) -> np.ndarray:
        """d(energy) / d ln(property), which is minus that of the flexibility: (property, layer, ...)."""
        motion = [(self.sway, self.flexibility)]
        for t0, t1, t2, t3 in reversed(self.passed):
            x, z = motion[-1]
            motion.append((t2 * z - t0 * x, t3 * z - t1 * x))
        faces = np.array([*motion, (0 * self.sway, 0 * self.sway)])
        x, z, u, w = faces[:-1, 0], -faces[:-1, 1], faces[1:, 0], faces[1:, 1]
        products = (
            x * x + u * u,
            2 * (x * z + u * w),
            z * z + w * w,
            2 * x * u,
            2 * (x * w + z * u),
            2 * z * w,
        )

        def energy(stiffness: tuple) -> np.ndarray:
            return self.mu * sum(part * product for part, product in zip(stiffness, products, strict=True))

        def slope(*nudged: np.ndarray) -> np.ndarray:
            return (energy(rayleigh_stiffness.py_func(*nudged)) - held) / _NUDGE  # type: ignore[attr-defined]

        a, b, tp, ts, held = self.a, self.b, self.tp, self.ts, energy(self.stiffness)
        # The slopes of tanh(x half) / x by ln(half), and from those by x squared.
        hp, hs = self.half * (1 - (1 - a) * tp * tp), self.half * (1 - (1 - b) * ts * ts)
        by_thickness = slope(a, b, tp + _NUDGE * hp, ts + _NUDGE * hs)
        by_vp = slope(a * (1 - 2 * _NUDGE), b, tp + _NUDGE * a * (hp - tp) / (1 - a), ts)
        by_vs = slope(a, b * (1 - 2 * _NUDGE), tp, ts + _NUDGE * b * (hs - ts) / (1 - b)) + 2 * held
        return np.array([by_thickness, by_vp, by_vs, held])


def _tanh_over(square: np.ndarray, half: np.ndarray) -> np.ndarray:
    """tanh(x half) / x, where x is the root of `square`. The last layer has no end."""
    root = np.sqrt(square)
    tanh = np.tanh(root * half)
    tanh[-1] = 1
    return tanh / root
