"""The frequencies and velocities of an image: their checks, and defaults that follow from the data."""

import numpy as np
from numpy.typing import ArrayLike

from dispdask.errors import InputError
from dispdask.kernels.gather import Gather, balance
from dispdask.kernels.voice import spectrum_of

# From peat to rock, m/s.
DEFAULT_VELOCITIES = (40.0, 3500.0)
# Geophones and hammers give little below this, Hz.
USUAL_FMIN = 3.0
USUAL_FMAX = 100.0
# A frequency needs this many periods in the record.
FEWEST_PERIODS = 2.0
# Recorders filter above this share of the Nyquist frequency.
PASSBAND = 0.8
MOST_FREQUENCIES = 20_000
MOST_VELOCITIES = 20_000
MOST_CELLS = 10_000_000


def check_size(frequencies: float, velocities: float) -> None:
    if (
        frequencies > MOST_FREQUENCIES
        or velocities > MOST_VELOCITIES
        or frequencies * velocities > MOST_CELLS
    ):
        sizes = {"frequencies": frequencies, "velocities": velocities}
        known = " by ".join(f"{n:,.0f} {name}" for name, n in sizes.items() if n > 1)
        raise InputError(
            f"An image of {known} is too large; "
            f"the limits are {MOST_FREQUENCIES:,} an axis and {MOST_CELLS:,} cells. Raise --df or lower --nv."
        )


def checked_axis(values: ArrayLike, name: str, units: str) -> np.ndarray:
    """A one-dimensional axis of positive numbers."""
    axis = np.atleast_1d(np.asarray(values, dtype=float))
    if axis.ndim != 1 or axis.size == 0:
        raise InputError(f"{name} has shape {axis.shape}. Give a list of values in {units}.")
    wrong = axis[~(np.isfinite(axis) & (axis > 0))]
    if wrong.size:
        raise InputError(f"{name} holds {wrong[0]:g}. Give values above 0 {units}.")
    return axis


def checked_frequency(frequency: ArrayLike, dt: float) -> np.ndarray:
    axis = checked_axis(frequency, "frequency", "Hz")
    nyquist = 0.5 / dt
    if axis.max() > nyquist * (1 + 1e-9):
        raise InputError(
            f"The highest frequency, {axis.max():g} Hz, is above the records' Nyquist frequency of "
            f"{nyquist:g} Hz. Lower fmax."
        )
    if axis.min() * dt < 1e-6:
        raise InputError(
            f"The lowest frequency, {axis.min():g} Hz, is far too low for these records. Raise fmin."
        )
    return axis


def image_axes(
    frequency: ArrayLike | None, velocity: ArrayLike | None, dt: float, samples: int, channels: float
) -> tuple[np.ndarray, np.ndarray]:
    """The user's axes, checked, or the usual ones for records of this size."""
    if frequency is None:
        frequency = frequency_axis(*frequency_range(dt, samples * dt, []))
    if velocity is None:
        velocity = np.geomspace(*DEFAULT_VELOCITIES, velocity_count(*DEFAULT_VELOCITIES, channels))
    axes = checked_frequency(frequency, dt), checked_axis(velocity, "velocity", "m/s")
    check_size(axes[0].size, axes[1].size)
    return axes


def frequency_axis(fmin: float, fmax: float, df: float | None = None) -> np.ndarray:
    """Even steps of `df`. Without it, steps of 0.5 Hz that double at 32 Hz and at each octave above."""
    if df is not None:
        check_size((fmax - fmin) / df + 1, 1)
        return np.round(fmin + df * np.arange(int((fmax - fmin) / df + 1e-9) + 1), 9)
    finest = min(0.5, 2.0 ** np.floor(np.log2(fmax / 32)))
    axis = [fmin]
    while True:
        step = max(finest, 2.0 ** np.floor(np.log2(axis[-1] / 32)))
        following = (np.floor(axis[-1] / step + 1e-9) + 1) * step
        if following > fmax:
            return np.array(axis)
        axis.append(following)


def frequency_range(dt: float, duration: float, gathers: list[Gather]) -> tuple[float, float]:
    """The usual band, within what the records can hold, and raised where their energy lies higher (rock)."""
    highest = PASSBAND * 0.5 / dt
    fmax = USUAL_FMAX
    if gathers:
        fmax = max(fmax, 1.5 * float(np.median([_upper_frequency(gather) for gather in gathers])))
    fmax = float(f"{min(fmax, highest):.2g}")
    lowest = FEWEST_PERIODS / duration
    return min(float(f"{max(lowest, min(USUAL_FMIN, fmax / 30)):.1g}"), fmax / 2), fmax


def _upper_frequency(gather: Gather) -> float:
    """The frequency below which lies 90% of the energy that stands above the noise's flat spectrum."""
    spectrum = spectrum_of(balance(gather.traces), gather.dt, gather.traces.shape[1])
    power = np.mean(np.abs(spectrum.values) ** 2, axis=1)
    energy = np.cumsum(np.maximum(power - 3 * np.median(power), 0))
    return float(spectrum.frequency[np.searchsorted(energy, 0.9 * energy[-1])])


def velocity_count(vmin: float, vmax: float, channels: float) -> int:
    """Even ratios that put two and a half samples on the main lobe's half-width at the aliasing limit."""
    step = np.clip(0.4 / max(channels, 1), 0.002, 0.0125)
    return max(100, int(np.ceil(np.log(vmax / vmin) / step)) + 1)
