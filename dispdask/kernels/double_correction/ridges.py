"""Dispersion curves from time-frequency ridges (Roueff et al. 2005, sections II-A and III-B)."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from dispdask.kernels.gather import Gather
from dispdask.kernels.voice_ridge import CLEAR_OF_NOISE, ridge_of, rising, timed_voices

# The paper leaves blank what is weaker than this share of the image's maximum.
FLOOR = 0.01
# From one frequency to the next, a ridge may stray this far from its course: in window widths, and in
# radians.
TIME_SLACK = 1.5
PHASE_SLACK = 0.35
# A ridge spans at least this many standard deviations of the wavelet's band; less is one blob.
SHORTEST_RIDGE = 2.0
# A voice whose energy lies further off than this many such deviations holds only its neighbours' leakage.
LEAKAGE = 2.0
# Phase slowness over group slowness, from the steepest dispersion to a stiff crust's inverse one.
SLOWNESS_RATIOS = (0.3, 1.3)

NO_RIDGE = "no ridge stands above the noise"
BLENDED = "the ridge's phase and delay do not belong to one wave"
ALIASED = "aliased at its lowest frequency: give phase_velocity bounds"


class Curves(NamedTuple):
    """Each is (wave, frequency), and NaN off the ridge. `reason` (wave,) says why a wavenumber is missing."""

    wavenumber: np.ndarray
    group_slowness: np.ndarray
    arrival_time: np.ndarray
    magnitude: np.ndarray
    reason: np.ndarray


def curves_from_images(
    images: np.ndarray,
    noise: np.ndarray,
    frequency: np.ndarray,
    time: np.ndarray,
    spacing: float,
    gamma: float,
    phase_slowness: tuple[float, float] | None,
    waves: int,
) -> Curves:
    """Follow the strongest ridges of the five images, and read them at their instantaneous frequencies."""
    magnitude, delay, _, instantaneous, phase = images
    found = np.full((4, waves, frequency.size), np.nan)
    reason = np.full(waves, NO_RIDGE, object)
    width = gamma / frequency / (time[1] - time[0])
    free = np.array([crests(row, pixels) for row, pixels in zip(magnitude, width, strict=True)])
    band = (frequency / (2 * np.pi * gamma))[:, None]
    free &= magnitude > FLOOR * magnitude.max()
    free &= magnitude > CLEAR_OF_NOISE * noise[:, None]
    free &= np.abs(instantaneous - frequency[:, None]) < LEAKAGE * band
    wave = 0
    while wave < waves and free.any():
        seed = np.unravel_index(np.argmax(magnitude * free), free.shape)
        rows, columns = _follow(images, free, int(seed[0]), int(seed[1]), width)
        free[rows, columns] = False
        kept = rising(instantaneous[rows, columns])
        on = rows[kept], columns[kept]
        f = instantaneous[on].astype(float)
        if f.size < 3 or np.log(f[-1] / f[0]) < SHORTEST_RIDGE / (2 * np.pi * gamma):
            continue
        slowness = delay[on] / spacing
        course = np.append(0, np.cumsum(2 * np.pi * np.diff(f) * delay[on][1:]))
        wavenumber = (np.unwrap(-phase[on] - course) + course) / (2 * np.pi * spacing)
        wavenumber += whole_cycles(wavenumber, f, slowness, 1 / spacing, phase_slowness)
        # Where phase and delay disagree by more than any dispersion allows, the ridge is a blend of waves.
        ratio = wavenumber / np.where(slowness != 0, f * slowness, np.inf)
        blend = (ratio < SLOWNESS_RATIOS[0]) | (ratio > SLOWNESS_RATIOS[1])
        if blend.mean() > 0.5:  # a side lobe of a wave that the bounds leave out
            reason[wave] = BLENDED
            continue
        reason[wave] = ALIASED if np.isnan(wavenumber[0]) else ""
        wavenumber, slowness = np.where(blend, np.nan, [wavenumber, slowness])
        for target, values in zip(found, (wavenumber, slowness, time[on[1]], magnitude[on]), strict=True):
            target[wave] = np.interp(frequency, f, values, left=np.nan, right=np.nan)
        wave += 1
    return Curves(found[0], found[1], found[2], found[3], reason)


def crests(magnitude: np.ndarray, width: float) -> np.ndarray:
    """The pixels of one frequency that are the highest within the wavelet's `width`, in pixels."""
    return (magnitude == maximum_filter1d(magnitude, 2 * min(int(width), magnitude.size) + 3)) & (
        magnitude > 0
    )


def whole_cycles(
    wavenumber: np.ndarray,
    frequency: np.ndarray,
    group_slowness: np.ndarray,
    period: float,
    bounds: tuple[float, float] | None = None,
) -> float:
    """The multiple of `period` that an unwrapped wavenumber curve lacks; NaN unless just one is plausible.

    It is judged at the lowest frequencies, where the branches lie furthest apart in velocity.
    """
    f, k = np.median(frequency[:3]), np.median(wavenumber[:3])
    slowness = np.median(group_slowness[: max(3, frequency.size // 4)])
    low, high = sorted(f * np.array(bounds or slowness * np.array(SLOWNESS_RATIOS)))
    # A range narrower than one period singles out the nearest branch, even if the estimate falls outside it.
    spare = max(0.0, period - (high - low)) / 2
    first, last = np.ceil((low - spare - k) / period), np.floor((high + spare - k) / period)
    return float(first * period) if first == last else np.nan


def _follow(
    images: np.ndarray, free: np.ndarray, row: int, column: int, width: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From a seed, both ways in frequency: the strongest crest that continues its time and its phase."""
    magnitude, delay, _, instantaneous, phase = images
    path = {row: column}
    for direction in (-1, 1):
        here, drift = (row, column), 0.0
        following = row + direction
        while 0 <= following < len(free) and abs(following - here[0]) <= 2:
            near = np.flatnonzero(free[following])
            rows = abs(following - here[0])
            step = instantaneous[following, near] - instantaneous[here]
            turn = (
                phase[following, near] - phase[here] + np.pi * step * (delay[following, near] + delay[here])
            )
            fits = np.abs(near - here[1] - drift * rows) <= TIME_SLACK * width[following] + 2
            near = near[fits & (np.cos(turn) > np.cos(PHASE_SLACK))]
            if near.size:
                path[following] = int(near[magnitude[following, near].argmax()])
                drift = 0.5 * (drift + (path[following] - here[1]) / rows)
                here = following, path[following]
            following += direction
    return np.array(sorted(path)), np.array([path[r] for r in sorted(path)])


def trace_ridges(gather: Gather, frequency: np.ndarray, gamma: float) -> np.ndarray:
    """(2, channel, frequency): each trace's reassigned ridge as time and frequency; NaN if unclear."""
    out = np.empty((2, gather.offset.size, frequency.size))
    for row, voice in enumerate(timed_voices(gather, frequency, gamma)):
        ridge = ridge_of(voice)
        clear = np.abs(ridge.value) > CLEAR_OF_NOISE * voice.noise(axis=1)
        clear &= np.abs(ridge.frequency / voice.frequency - 1) < LEAKAGE / (2 * np.pi * gamma)
        out[..., row] = np.where(clear & np.isfinite(ridge.time), [ridge.time, ridge.frequency], np.nan)
    return out


def group_delay(
    time: np.ndarray, instantaneous: np.ndarray, frequency: np.ndarray, gamma: float
) -> np.ndarray:
    """One trace's ridge times at the nominal frequencies, not read across a gap or a jump to another wave."""
    out = np.full(frequency.size, np.nan)
    joined = np.abs(np.diff(time)) < 2 * TIME_SLACK * gamma / frequency[:-1]
    for run in np.split(np.arange(frequency.size), np.flatnonzero(~joined) + 1):
        run = run[rising(instantaneous[run])]
        f = instantaneous[run]
        if run.size >= 3 and np.log(f[-1] / f[0]) >= SHORTEST_RIDGE / (2 * np.pi * gamma):
            inside = (frequency >= f[0]) & (frequency <= f[-1])
            out[inside] = np.interp(frequency[inside], f, time[run])
    return out
