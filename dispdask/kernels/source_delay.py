"""When the source peaked: the intercept time at which slant f-k's slices are strongest."""

from collections.abc import Sequence

import numpy as np

from dispdask.kernels.array import layout_of
from dispdask.kernels.gather import Gather, balance
from dispdask.kernels.slant_fk import slant_fk_at
from dispdask.kernels.voice import spectrum_of

# Wavenumbers to a resolution cell, 1 / aperture, with which a peak is missed by under 1%.
_PER_CELL = 8
_MOST_WAVENUMBERS = 8192
# The shares of the gather's energy below the frequencies that are searched.
_ENERGY_SHARES = np.linspace(0.15, 0.85, 12)
# Delays are tried up to this many periods of the middle frequency. A hammer peaks within one or two.
_MOST_PERIODS = 16
_GAMMA = 2.0


def unaliased_wavenumbers(offset: np.ndarray) -> np.ndarray:
    """Wavenumbers from 0 to where the array aliases, fine enough to find a peak."""
    layout = layout_of(offset)
    count = min(_MOST_WAVENUMBERS, int(_PER_CELL * layout.aperture * layout.alias_wavenumber) + 2)
    return np.linspace(0, layout.alias_wavenumber, count)


def source_delay(gathers: Sequence[Gather]) -> float:
    """The time (s) from which the group arrivals of a shot's sides fan out."""
    if not gathers:
        return 0.0
    frequency = _strong_frequencies(max(gathers, key=lambda gather: gather.offset.size))
    wavenumbers = [unaliased_wavenumbers(gather.offset) for gather in gathers]

    def strength(delay: float) -> float:
        total = 0.0
        for gather, k in zip(gathers, wavenumbers, strict=True):
            image = slant_fk_at(
                gather, frequency, k, gamma=_GAMMA, whiten=True, source_delay=delay, normalize=False
            )
            peaks = image.amplitude.max(axis=1)
            total += float(np.sum(peaks.astype(float) ** 2)) / gather.offset.size
        return total

    period = 1 / float(np.median(frequency))
    middle = min(gather.start.min() + gather.dt * gather.traces.shape[1] / 2 for gather in gathers)
    best = max(period * np.arange(-1, np.clip(middle / period, 1, _MOST_PERIODS)), key=strength)
    for step in (period, period / 2):
        before, top, after = (strength(best + shift) for shift in (-step, 0, step))
        bend = 2 * top - before - after
        if bend > 0:
            best += step * np.clip(0.5 * (after - before) / bend, -1, 1)
    return float(best)


def _strong_frequencies(gather: Gather) -> np.ndarray:
    """Frequencies that divide evenly the energy standing above the noise's flat spectrum."""
    spectrum = spectrum_of(balance(gather.traces), gather.dt, gather.traces.shape[1])
    power = np.mean(np.abs(spectrum.values[1:]) ** 2, axis=1)
    energy = np.cumsum(np.maximum(power - 1.5 * np.median(power), 0), dtype=float)
    return spectrum.frequency[1:][np.searchsorted(energy, _ENERGY_SHARES * energy[-1])]
