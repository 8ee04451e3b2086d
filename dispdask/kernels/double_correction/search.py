"""The five images of the double correction (Roueff et al. 2005, Fig. 11 and equations 25-30).

The paper stacks and transforms once for each correction. Here each trace is transformed once. A first
pass tries every delay with a few phase shifts, at the voice's own low rate, and can be split by delay. A
second applies the paper's ridge test and full grid about each pixel's winner.
"""

from dataclasses import dataclass
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from dispdask.errors import InputError
from dispdask.kernels.double_correction.loops import refine, scan
from dispdask.kernels.double_correction.ridges import crests
from dispdask.kernels.gather import Gather
from dispdask.kernels.steering import mirror_of, phasor
from dispdask.kernels.voice_ridge import Voice, timed_voices

# The first pass tries this many phase shifts on the main lobe's half-width, and so misses under 5% of a peak.
SHIFTS_PER_LOBE = 3
MOST_DELAYS = 100_000
# The second pass tries at most this many delays to either side of the first's.
_MOST_NEIGHBOURS = 6
# In widths of the stack's peak.
_NEWTON_STEP = 0.1
# From a 3 x 3 x 3 stencil to the least-squares constant, gradient and symmetric quadratic form.
_STENCIL = np.indices((3, 3, 3)).reshape(3, 27) - 1
_QUADRATIC = np.linalg.pinv(np.vstack([np.ones(27), _STENCIL, (_STENCIL[:, None] * _STENCIL).reshape(9, 27)]))


@dataclass(frozen=True)
class Family:
    """The corrections to try. Delays and phase shifts are those between neighbouring sensors."""

    gamma: float
    delay_step: float  # s
    phase_step: float  # rad
    group_slowness: tuple[float, float]  # s/m
    phase_slowness: tuple[float, float] | None  # s/m


class _Grid(NamedTuple):
    lag: np.ndarray  # (channel,) spacings before the last sensor
    delay: np.ndarray  # s
    shift: np.ndarray  # rad
    turn: np.ndarray  # (real or imaginary, shift, channel) factors that apply the phase shifts
    stride: int  # of the first pass through `shift`
    spacing: float  # m


def sensor_spacing(offset: np.ndarray) -> float:
    """The distance (m) to which delays and phase shifts refer: the usual gap."""
    gaps = np.sort(np.diff(np.unique(offset)))
    return float(gaps[(gaps.size - 1) // 2])


def _grid(gather: Gather, family: Family) -> _Grid:
    spacing = sensor_spacing(gather.offset)
    lag = (gather.offset[-1] - gather.offset) / spacing
    longest = (gather.traces.shape[1] * gather.dt + np.ptp(gather.start)) / lag[0]
    low, high = np.clip(spacing * np.array(family.group_slowness), -longest, longest) / family.delay_step
    if high - low > MOST_DELAYS:
        raise InputError(f"That is {high - low:,.0f} delays. Raise delay_step or narrow group_velocity.")
    delay = family.delay_step * np.arange(floor(low + 1e-6), ceil(high - 1e-6) + 1)
    half = floor(np.pi / family.phase_step)
    stride = max(1, floor(2 * np.pi / (SHIFTS_PER_LOBE * (lag[0] + 1) * family.phase_step)))
    shift = family.phase_step * np.arange(-half, half + 1)
    turn = np.stack([np.cos(np.outer(shift, lag)), -np.sin(np.outer(shift, lag))])
    return _Grid(lag, delay, shift, turn, stride, spacing)


def _allowed(grid: _Grid, family: Family, frequency: float) -> tuple[float, float]:
    """The least phase lag between sensors that the velocity bounds allow, and the width of their range."""
    if family.phase_slowness is None:
        return 0.0, np.inf
    low, high = 2 * np.pi * frequency * grid.spacing * np.array(family.phase_slowness)
    return float(low), float(high - low)


def first_pass(
    gather: Gather, frequency: np.ndarray, time: np.ndarray, family: Family, part: int = 0, parts: int = 1
) -> np.ndarray:
    """(3, frequency, time): the power, delay index and shift index of the strongest ridge in each pixel.

    Only one of `parts` runs of the delays is tried. `strongest` joins them.
    """
    grid = _grid(gather, family)
    zero, mirror = grid.shift.size // 2, mirror_of(gather.offset)
    steps = np.unique(np.append(np.arange(0, zero, grid.stride), zero))
    shifts = zero + np.stack([steps, -steps])
    matrix = mirror.matrix(grid.shift[shifts[0]] / (2 * np.pi * grid.spacing))
    cosines, sines = (np.ascontiguousarray(half.T) for half in np.split(matrix, 2))
    delays = np.array_split(np.arange(grid.delay.size), parts)[part]
    moveout = np.outer(grid.delay[delays], grid.lag)
    out = np.zeros((3, frequency.size, time.size), np.float32)
    step = float(time[1] - time[0])
    for row, voice in enumerate(timed_voices(gather, frequency, family.gamma)):
        origin = time[0] - voice.step
        count = int((time[-1] - origin) / voice.step) + 3
        lag = grid.shift[shifts] + 2 * np.pi * voice.frequency * grid.delay[delays, None, None]
        low, width = _allowed(grid, family, voice.frequency)
        parts_of_voice = np.stack([voice.values.real, voice.values.imag])
        out[:, row] = scan(
            parts_of_voice,
            (origin - moveout - voice.first) / voice.step,
            phasor(-voice.frequency * moveout),
            mirror.row,
            mirror.side,
            cosines,
            sines,
            (lag - low) % (2 * np.pi) <= width if width < 2 * np.pi else np.ones(lag.shape, bool),
            delays,
            shifts,
            count,
            voice.step / step,
            time.size,
        )
    return out


def strongest(candidates: np.ndarray) -> np.ndarray:
    """Join (part, 3, ...) first passes. A tie goes to the earliest delay, as within a part."""
    winner = candidates[:, :1].argmax(axis=0)
    return np.take_along_axis(candidates, winner[None], axis=0)[0]


def second_pass(
    gather: Gather, frequency: np.ndarray, time: np.ndarray, family: Family, winners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (5, frequency, time) images, and the RMS that noise alone gives the stack at each frequency.

    The images are magnitude, delay, phase shift, instantaneous frequency and dispersion phase. The stack
    is a mean. Off every ridge the magnitude is 0 and the rest are NaN.
    """
    grid = _grid(gather, family)
    images, noise = np.empty((5, frequency.size, time.size), np.float32), np.empty(frequency.size)
    for row, voice in enumerate(timed_voices(gather, frequency, family.gamma)):
        images[:, row] = _images_at(voice, time, grid, family, winners[:, row])
        noise[row] = voice.noise() / np.sqrt(grid.lag.size)
    return images, noise


def _images_at(
    voice: Voice, time: np.ndarray, grid: _Grid, family: Family, winners: np.ndarray
) -> np.ndarray:
    step = float(time[1] - time[0])
    # A change of delay moves a ridge by the change at the middle of the array.
    neighbours = min(_MOST_NEIGHBOURS, ceil(step / (family.delay_step * grid.lag.mean()) - 0.25))
    power, delay, shift, turn = refine(
        voice.values,
        (time[0] - voice.first) / voice.step,
        step / voice.step,
        np.outer(grid.delay, grid.lag) / voice.step,
        phasor(-voice.frequency * np.outer(grid.delay, grid.lag)),
        grid.turn,
        2 * np.pi * voice.frequency * grid.delay,
        grid.shift,
        *_allowed(grid, family, voice.frequency),
        np.ascontiguousarray(winners),
        max(1, neighbours),
        grid.stride,
    )
    tau, phi = grid.delay[delay.astype(int)], grid.shift[shift.astype(int)]
    tops = np.flatnonzero(crests(power, family.gamma / (voice.frequency * step)))
    tau[tops], phi[tops] = _between_steps(voice, grid, family.gamma, time[tops], tau[tops], phi[tops])
    instantaneous = voice.frequency + turn / (4 * np.pi * step)  # eq. 29
    phase = (np.pi - phi - 2 * np.pi * instantaneous * tau) % (2 * np.pi) - np.pi  # eq. 30
    return np.array(
        [np.sqrt(power) / grid.lag.size, *np.where(power > 0, [tau, phi, instantaneous, phase], np.nan)]
    )


def _between_steps(
    voice: Voice, grid: _Grid, gamma: float, time: np.ndarray, tau: np.ndarray, phi: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The delays and phase shifts at crests, moved by one Newton step to the stack's true maximum.

    On the grid, the best delay is partly the one that puts the peak on a sample: with two sensors, that is
    half a sample off.
    """
    centred, carrier = grid.lag - grid.lag.mean(), 2 * np.pi * voice.frequency
    # Steps in the time at mid-array, the delay and the whole phase lag, which are nearly independent.
    h = _NEWTON_STEP * np.array([gamma / voice.frequency] * 2 + [1]) / [1, centred.std(), centred.std()]
    around = np.arange(-1, 2)
    at = time[:, None] - tau[:, None] * grid.lag
    at = at[:, None, None] + h[0] * around[:, None, None] - h[1] * around[:, None] * centred
    values = voice.at(at.reshape(-1, centred.size)).reshape(at.shape)
    values *= np.exp(-1j * np.outer(phi + carrier * tau, grid.lag))[:, None, None]
    level = np.log(np.abs(values @ np.exp(-1j * h[2] * np.outer(grid.lag, around))) + 1e-300)
    terms = level.reshape(-1, 27) @ _QUADRATIC
    slope, bend = terms[:, 1:4], -terms[:, 4:].reshape(-1, 3, 3) * 2
    move = np.zeros_like(slope)
    peaked = np.linalg.eigvalsh(bend)[:, 0] > 1e-9
    move[peaked] = np.linalg.solve(bend[peaked], slope[peaked, :, None])[..., 0]
    moved = tau + h[1] * move[:, 1]
    near = (
        (np.abs(move).max(axis=1) < 0.3 / _NEWTON_STEP) & (moved >= grid.delay[0]) & (moved <= grid.delay[-1])
    )
    move *= near[:, None] * h
    return tau + move[:, 1], phi + move[:, 2] - carrier * move[:, 1]
