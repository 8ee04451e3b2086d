"""How fast one wave fades along a spread: the two-station amplitude ratio, over many stations.

As in `two_station`, a wave is the ridge of each trace's voice. Its strength is the energy about that ridge,
which, unlike the ridge's height, dispersion does not lower.
"""

from typing import NamedTuple

import numpy as np

from dispdask.kernels.gather import Gather, safe_ratio
from dispdask.kernels.voice_ridge import CLEAR_OF_NOISE, ridge_of, timed_voices

# The voices' width in periods: long enough to hold one velocity, and short enough to shut out later noise.
GAMMA = 2.0
# Energy is summed over this many widths to each side of the ridge.
RIDGE_WIDTHS = 1.5
# A trace's noise is taken to be at most this many times the gather's.
NOISIEST = 1.5
# A ridge whose frequency is off the voice's by this share is leakage from a stronger band.
OFF_CENTRE = 0.08
# Geometric spreading alone weakens a surface wave as offset to the power -0.5. Traces that fade more slowly
# than this power were scaled, one by one or by a gain that rises with offset.
LEAST_FADING = 0.4
# A wave must hold this share of the traces' phase, or the ridges are another mode's or a blend.
ONE_WAVE = 0.85
# The fewest traces that give a slope and its error.
FEWEST_TRACES = 6


class Decay(NamedTuple):
    """What one side of a shot says of the attenuation coefficient (1/m)."""

    attenuation: np.ndarray
    std: np.ndarray


def keeps_amplitudes(traces: np.ndarray, offset: np.ndarray) -> bool:
    """Whether a shot's traces fade with offset, as they do unless they were scaled."""
    if offset.size < FEWEST_TRACES or np.ptp(offset) == 0:
        return False
    centred = (traces - traces.mean(axis=1, keepdims=True)).astype(float)
    sizes = np.log(np.array([np.abs(centred).max(axis=1), centred.std(axis=1)]) + 1e-300)
    run = np.log(offset) - np.log(offset).mean()
    peak, energy = -(sizes @ run) / (run @ run)
    # Noise holds up the far traces' energy, though not their peaks.
    return bool(peak > LEAST_FADING and energy > LEAST_FADING / 2)


def ridge_strengths(gather: Gather, frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(channel, frequency) log amplitude and phase of each voice's ridge; NaN where noise hides it."""
    level, phase = np.full((2, gather.offset.size, frequency.size), np.nan, np.float32)
    for column, voice in enumerate(timed_voices(gather, frequency, GAMMA)):
        # A strong wave can fill its own trace, though not the whole gather.
        ridge, noise = ridge_of(voice), np.minimum(voice.noise(axis=1), NOISIEST * voice.noise())
        time = voice.first[:, None] + voice.step * np.arange(voice.values.shape[1])
        reach = RIDGE_WIDTHS * GAMMA / voice.frequency
        near = np.abs(time - ridge.time[:, None]) < reach
        energy = (np.abs(voice.values).astype(float) ** 2 * near).sum(axis=1) - noise**2 * near.sum(axis=1)
        # A wave that the record's end cuts short would seem to have faded.
        whole = ridge.time + reach < time[:, voice.record.stop - 1]
        clear = whole & (np.abs(ridge.value) > CLEAR_OF_NOISE * noise) & (energy > 0)
        clear &= np.abs(ridge.frequency / voice.frequency - 1) < OFF_CENTRE
        level[clear, column] = 0.5 * np.log(energy[clear] * voice.step)
        phase[clear, column] = np.angle(ridge.value[clear])
    return level, phase


def decay_along(level: np.ndarray, phase: np.ndarray, offset: np.ndarray, wavenumber: np.ndarray) -> Decay:
    """The slope of (..., trace) log amplitudes with offset, less cylindrical spreading.

    NaN levels are left out. The result is NaN unless the phases are those of `wavenumber` (...), in 1/m.
    """
    used = np.isfinite(level)
    count = used.sum(axis=-1)
    offset = np.where(used, offset, 1.0)
    run = used * (offset - safe_ratio((used * offset).sum(axis=-1), count)[..., None])
    loss = np.where(used, -level - 0.5 * np.log(offset), 0)
    loss = used * (loss - safe_ratio(loss.sum(axis=-1), count)[..., None])
    leverage = (run**2).sum(axis=-1)
    slope = safe_ratio((run * loss).sum(axis=-1), leverage)
    variance = safe_ratio(
        ((loss - slope[..., None] * run) ** 2).sum(axis=-1), np.maximum(count - 2, 0) * leverage
    )
    aligned = np.where(
        used, np.exp(1j * (np.nan_to_num(phase) + 2 * np.pi * wavenumber[..., None] * offset)), 0
    )
    sound = (count >= FEWEST_TRACES) & (leverage > 0) & (np.abs(aligned.sum(axis=-1)) >= ONE_WAVE * count)
    return Decay(np.where(sound, slope, np.nan), np.where(sound, np.sqrt(variance), np.nan))
