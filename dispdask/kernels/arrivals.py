"""When the strongest wave reaches each receiver, and the place and time from which it spreads."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d

from dispdask.kernels.gather import balance, safe_ratio

# A spectral line this many times above the bins around it is hum, and is cut down to that level.
HUM_LEVEL, HUM_BINS = 3.0, 15
# Bins below this hold drift, not a wave that arrives within the record.
LOWEST_BIN = 4
# The band ends where the gather's amplitude spectrum has fallen to this share of its peak.
BAND_EDGE = 0.1
# An envelope's peak is an arrival at this many times its median. That of noise reaches about 3.
CLEAR_ARRIVAL = 4.5
# A trace whose envelope starts above this share of its peak began after the wave had come.
CUT_OFF = 0.5
# Traces on each side of the source that are fitted. Farther ones have crossed other ground.
NEAR_TRACES = 6
# The fewest arrivals that show a line, and the fewest on its shorter arm that show an apex.
FEWEST_ARRIVALS, FEWEST_ON_ARM = 6, 2
_TRIAL_APEXES = 41
_REWEIGHTINGS = 5
_PER_LOBE = 12
_MAD_TO_STD = 1.48


class Moveout(NamedTuple):
    """A line through arrival time against offset."""

    offset: float  # m, the mean of the traces fitted
    time: float  # s, at that offset
    slowness: float  # s/m
    scatter: float  # s, of one arrival about the line

    @property
    def intercept(self) -> float:
        """When the wave left the source (s)."""
        return self.time - self.slowness * self.offset


class Apex(NamedTuple):
    """Where arrivals are earliest: -inf or +inf if that is at or beyond an end of the spread."""

    position: float  # m
    std: float  # m


def shot_spectra(traces: np.ndarray) -> np.ndarray:
    """(channel, bin) spectra of the balanced traces, without hum, up to the top of the shot's band."""
    spectra = fft.rfft(balance(traces), _padded(traces.shape[-1]))
    spectra[:, :LOWEST_BIN] = 0
    level = median_filter(np.abs(spectra).mean(axis=0), HUM_BINS, mode="nearest")
    above_noise = level - level[: max(1, 3 * level.size // 4)].min()
    top = np.flatnonzero(above_noise >= BAND_EDGE * above_noise.max())[-1]
    spectra = spectra[:, : max(top + 1, HUM_BINS)]
    size = np.abs(spectra)
    limit = HUM_LEVEL * np.minimum(
        uniform_filter1d(size, HUM_BINS, mode="nearest"), level[: size.shape[1]] * 2
    )
    return spectra * safe_ratio(np.minimum(size, limit), size)


def bin_width(samples: int, dt: float) -> float:
    """The frequency step (Hz) of `shot_spectra`."""
    return 1 / (_padded(samples) * dt)


def _padded(samples: int) -> int:
    """Longer by an eighth, so that a wave at the record's start does not wrap to its end."""
    return fft.next_fast_len(samples + samples // 8, real=True)


def arrival_times(spectra: np.ndarray, df: float) -> tuple[np.ndarray, float]:
    """Each trace's envelope peak (s after its first sample; NaN if unclear), and the shot's period (s)."""
    level = uniform_filter1d(np.median(np.abs(spectra), axis=0), HUM_BINS, mode="nearest")
    middle = max(float(np.searchsorted(np.cumsum(level**2), 0.5 * np.sum(level**2))), LOWEST_BIN)
    size = fft.next_fast_len(2 * spectra.shape[1])
    power = np.abs(fft.ifft(spectra * level, size)) ** 2
    clear = power.max(axis=1) > CLEAR_ARRIVAL**2 * np.median(power, axis=1)
    clear &= power[:, 0] < CUT_OFF**2 * power.max(axis=1)
    # Smoothed over a period, so that the beat of two modes does not throw the peak about.
    for _ in range(2):
        power = uniform_filter1d(power, int(size / middle) | 1, mode="constant")
    peak = np.clip(power.argmax(axis=1), 1, size - 2)
    before, top, after = np.take_along_axis(power, peak[:, None] + np.arange(-1, 2), axis=1).T
    between = np.clip(safe_ratio(0.5 * (after - before), 2 * top - before - after), -1, 1)
    return np.where(clear, (peak + between) / (size * df), np.nan), 1 / (middle * df)


def moveout(offset: np.ndarray, time: np.ndarray) -> Moveout:
    """Theil and Sen's line, which a few arrivals of another wave do not bend."""
    run, rise = offset[:, None] - offset, time[:, None] - time
    apart = run > 0.2 * np.ptp(offset)
    slowness = float(np.median(rise[apart] / run[apart])) if apart.any() else np.nan
    reduced = time - slowness * (offset - offset.mean())
    middle = float(np.median(reduced))
    return Moveout(
        float(offset.mean()), middle, slowness, _MAD_TO_STD * float(np.median(abs(reduced - middle)))
    )


def apex_of(x: np.ndarray, time: np.ndarray) -> Apex:
    """The point of the V that arrivals make along a line, with no regard to the log. `x` rises."""
    # Steps count by their sign alone, so that one wild arrival counts once up and once down.
    climb = np.concatenate([[0], np.cumsum(np.sign(np.diff(time)))])
    lowest = np.flatnonzero(climb == climb.min())
    first = int(lowest[time[lowest].argmin()])
    near = slice(max(first - NEAR_TRACES, 0), first + NEAR_TRACES + 1)
    trials = np.linspace(x[max(first - 2, 0)], x[min(first + 2, x.size - 1)], _TRIAL_APEXES)
    misfit, slowness = _v_misfits(np.abs(x[near] - trials[:, None]), time[near])
    best = int(misfit.argmin())
    before = int(np.searchsorted(x, trials[best]))
    arm = min(before, x.size - before, NEAR_TRACES)
    if arm < FEWEST_ON_ARM:
        return Apex(-np.inf if 2 * before < x.size else np.inf, 0.0)
    position = float(trials[best])
    if slowness[best] <= 0:
        return Apex(position, np.inf)
    std = _MAD_TO_STD * misfit[best] / slowness[best] / np.sqrt(arm)
    if arm > FEWEST_ON_ARM:
        # Faster ground on one side draws a symmetric V that way, but not the meeting of two free lines.
        arms = slice(max(before - NEAR_TRACES, 0), before), slice(before, before + NEAR_TRACES)
        left, right = (moveout(np.abs(x[side] - position), time[side]) for side in arms)
        if not min(left.slowness, right.slowness) > 0:
            return Apex(position, np.inf)
        std = np.hypot(std, 0.5 * (left.intercept - right.intercept) / (left.slowness + right.slowness))
    return Apex(position, float(std))


def _v_misfits(offset: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of offsets, the mean absolute misfit of the best line, and its slope."""
    weight, least = np.ones_like(offset), 0.01 * np.ptp(time) + 1e-9
    for _ in range(_REWEIGHTINGS):
        weight /= weight.sum(axis=1, keepdims=True)
        run = offset - (weight * offset).sum(axis=1, keepdims=True)
        rise = time - (weight @ time)[:, None]
        slope = np.maximum(safe_ratio((weight * run * rise).sum(axis=1), (weight * run**2).sum(axis=1)), 0)
        misfit = np.abs(rise - slope[:, None] * run)
        weight = 1 / np.maximum(misfit, least)
    return misfit.mean(axis=1), slope


def strongest_waves(values: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The wavenumber (1/m) that best aligns each column of (trace, frequency) `values`, and their beam.

    The beam has the wave's phase at distance 0, and a size of 1 where that one wave explains every trace.
    """
    spacing = np.ptp(distance) / (distance.size - 1)
    trials = np.arange(_PER_LOBE * distance.size) / (_PER_LOBE * distance.size * spacing)
    beams = np.exp(2j * np.pi * np.outer(trials, distance)) @ safe_ratio(values, np.abs(values))
    best = np.abs(beams).argmax(axis=0)
    return trials[best], beams[best, np.arange(best.size)] / distance.size
