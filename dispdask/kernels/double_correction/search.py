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
from dispdask.kernels.compiled import compiled
from dispdask.kernels.double_correction.ridges import crests
from dispdask.kernels.gather import Gather
from dispdask.kernels.steering import phasor
from dispdask.kernels.voice_ridge import Voice, cubic_weights, timed_voices, value_at

# The first pass tries this many phase shifts on the main lobe's half-width, and so misses under 5% of a peak.
SHIFTS_PER_LOBE = 3
MOST_DELAYS = 100_000
# The second pass tries at most this many delays to either side of the first's.
_MOST_NEIGHBOURS = 6
# The second pass confirms a winner by finding this share of its power.
_CONFIRMED = 0.97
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
    turn: np.ndarray  # (real or imaginary, channel, shift) factors that apply the phase shifts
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
    turn = np.stack([np.cos(np.outer(lag, shift)), -np.sin(np.outer(lag, shift))])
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
    shifts = np.unique(np.append(np.arange(0, grid.shift.size, grid.stride), grid.shift.size - 1))
    real, imag = grid.turn[..., shifts].swapaxes(1, 2)
    matrix = np.ascontiguousarray(np.block([[real, -imag], [imag, real]]), np.float32)
    delays = np.array_split(np.arange(grid.delay.size), parts)[part]
    moveout = np.outer(grid.delay[delays], grid.lag)
    out = np.zeros((3, frequency.size, time.size), np.float32)
    step = float(time[1] - time[0])
    for row, voice in enumerate(timed_voices(gather, frequency, family.gamma)):
        origin = time[0] - voice.step
        count = int((time[-1] - origin) / voice.step) + 3
        lag = grid.shift[shifts] + 2 * np.pi * voice.frequency * grid.delay[delays, None]
        low, width = _allowed(grid, family, voice.frequency)
        parts_of_voice = np.stack([voice.values.real, voice.values.imag])
        out[:, row] = _scan(
            parts_of_voice,
            (origin - moveout - voice.first) / voice.step,
            phasor(-voice.frequency * moveout),
            matrix,
            (lag - low) % (2 * np.pi) <= width,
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
    power, delay, shift, turn = _refine(
        voice.values,
        (time[0] - voice.first) / voice.step,
        step / voice.step,
        np.outer(grid.delay, grid.lag) / voice.step,
        np.exp(-2j * np.pi * voice.frequency * np.outer(grid.delay, grid.lag)),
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


@compiled
def _scan(
    voice: np.ndarray,
    column: np.ndarray,
    carrier: np.ndarray,
    matrix: np.ndarray,
    allowed: np.ndarray,
    delays: np.ndarray,
    shifts: np.ndarray,
    count: int,
    pixels_per_step: float,
    pixels: int,
) -> np.ndarray:
    """Stack `count` steps of a (real or imaginary, channel, time) voice from (delay, channel) columns."""
    _, channels, size = voice.shape
    out = np.zeros((3, pixels), np.float32)
    sliced = np.empty((2 * channels, count), np.float32)
    beams = np.empty((2 * shifts.size, count), np.float32)
    power, tops = np.empty(count, np.float32), np.empty(count, np.uint32)
    for d in range(delays.size):
        sliced[:] = 0
        for c in range(channels):
            whole = floor(column[d, c])
            weights = cubic_weights(column[d, c] - whole)
            w0, w1 = np.float32(weights[0]), np.float32(weights[1])
            w2, w3 = np.float32(weights[2]), np.float32(weights[3])
            cos, sin = carrier[d, c].real, carrier[d, c].imag
            low, high = max(0, 1 - whole), min(count, size - 2 - whole)
            # Unsigned indices need no test for wrapping, which lets the loops vectorise.
            for i in range(np.uint64(low), np.uint64(max(low, high))):
                j = np.uint64(np.int64(i) + whole - 1)
                k, m, n = j + np.uint64(1), j + np.uint64(2), j + np.uint64(3)
                a = w0 * voice[0, c, j] + w1 * voice[0, c, k] + w2 * voice[0, c, m] + w3 * voice[0, c, n]
                b = w0 * voice[1, c, j] + w1 * voice[1, c, k] + w2 * voice[1, c, m] + w3 * voice[1, c, n]
                sliced[c, i], sliced[channels + c, i] = a * cos - b * sin, a * sin + b * cos
        np.dot(matrix, sliced, beams)
        for s in range(shifts.size):
            if not allowed[d, s]:
                continue
            for i in range(count):
                power[i] = beams[s, i] ** 2 + beams[shifts.size + s, i] ** 2
            peaks = 0
            for i in range(count - 2):  # without a branch, which would be mispredicted at every peak
                tops[np.uint64(peaks)] = i
                peaks += (power[i + 1] > power[i]) & (power[i + 1] >= power[i + 2])
            for top in range(peaks):
                at = tops[top]
                rise, fall = power[at + 1] - power[at], power[at + 1] - power[at + 2]
                part = np.float32(0.5) * (rise - fall) / (rise + fall)
                pixel = int((at + part) * pixels_per_step + 1.5) - 1
                peak = np.float32(power[at + 1] + np.float32(0.25) * (rise - fall) * part)
                if 0 <= pixel < pixels and peak > out[0, pixel]:
                    out[0, pixel], out[1, pixel], out[2, pixel] = peak, delays[d], shifts[s]
    return out


@compiled
def _refine(
    voice: np.ndarray,
    column: np.ndarray,
    pixel_width: float,
    moveout: np.ndarray,
    carrier: np.ndarray,
    turn: np.ndarray,
    delay_phase: np.ndarray,
    shift: np.ndarray,
    low: float,
    width: float,
    winners: np.ndarray,
    neighbours: int,
    stride: int,
) -> np.ndarray:
    """Eq. 28 near each winner: power, delay index, shift index, and the phase gained over two pixels.

    In double precision, since a low voice hardly changes from one pixel to the next.
    """
    pixels = winners.shape[1]
    out = np.zeros((4, pixels))
    # A whole number of the processor's vectors, since a remainder costs more than the rest.
    count = min(shift.size, 4 * ceil((2 * stride + 1) / 4))
    beam = np.empty((6, count))
    x0, y0, x1, y1, x2, y2 = beam[0], beam[1], beam[2], beam[3], beam[4], beam[5]
    for visit in range(5 * pixels):
        # After each pixel's own winner, sweeps go forward and back, offering it a neighbour's correction.
        sweep, t = divmod(visit, pixels)
        t, beside = (t, max(t - 1, 0)) if sweep % 2 else (pixels - 1 - t, min(pixels - t, pixels - 1))
        if sweep == 0:
            power, centre, middle = winners[0, t], int(winners[1, t]), int(winners[2, t])
        elif sweep <= 2:
            # A winner that its own pixel did not confirm may have been rounded into the wrong one.
            power, centre, middle = winners[0, beside], int(winners[1, beside]), int(winners[2, beside])
            if out[0, beside] > _CONFIRMED * power:
                continue
        else:
            # A ridge that moves fast with the phase shift slips through the first pass.
            power, centre, middle = out[0, beside], int(out[1, beside]), int(out[2, beside])
            if abs(centre - winners[1, t]) <= neighbours and abs(middle - winners[2, t]) <= stride // 2:
                continue
        if power <= out[0, t]:
            continue
        first = min(max(0, middle - count // 2), shift.size - count)
        for d in range(max(0, centre - neighbours), min(len(moveout), centre + neighbours + 1)):
            beam[:] = 0
            for c in range(len(voice)):
                at = column[c] + t * pixel_width - moveout[d, c]
                a = value_at(voice, c, at - pixel_width) * carrier[d, c]
                b = value_at(voice, c, at) * carrier[d, c]
                e = value_at(voice, c, at + pixel_width) * carrier[d, c]
                for s in range(np.uint64(count)):
                    cos, sin = turn[0, c, np.uint64(first) + s], turn[1, c, np.uint64(first) + s]
                    x0[s] += a.real * cos - a.imag * sin
                    y0[s] += a.real * sin + a.imag * cos
                    x1[s] += b.real * cos - b.imag * sin
                    y1[s] += b.real * sin + b.imag * cos
                    x2[s] += e.real * cos - e.imag * sin
                    y2[s] += e.real * sin + e.imag * cos
            chosen = -1
            for s in range(count):
                power = x1[s] ** 2 + y1[s] ** 2
                on_ridge = x0[s] ** 2 + y0[s] ** 2 < power >= x2[s] ** 2 + y2[s] ** 2
                if on_ridge and power > out[0, t]:
                    lag = shift[first + s] + delay_phase[d]
                    if width >= 2 * np.pi or (lag - low) % (2 * np.pi) <= width:
                        out[0, t], chosen = power, s
            if chosen >= 0:
                gain = complex(x2[chosen], y2[chosen]) * complex(x0[chosen], -y0[chosen])
                out[1, t], out[2, t], out[3, t] = d, first + chosen, np.arctan2(gain.imag, gain.real)
    return out
