"""Velocity against frequency from a borehole pair's wavelet bands (Guo et al. 2023, section 4)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from dispdask.kernels.borehole.travel_time import Site, two_way_time
from dispdask.kernels.gather import safe_ratio

# In a window, one travel time must explain this share of the borehole record's energy.
LEAST_EXPLAINED = 0.4
# It must also be fixed, given the misfit, to this share of itself.
MOST_UNCERTAINTY = 0.05
# A window must hold this many periods of a band, and this many travel times.
FEWEST_PERIODS = 5
# Under this many cycles between the sensors, a change of travel time looks like a change of gain.
FEWEST_CYCLES = 0.15
# A band's average needs this many windows, and spikes are removed by a median over as many.
FEWEST_WINDOWS = 3
# Eq. 6 has four parameters.
FEWEST_POINTS = 5
_TRIAL_LAGS = 61


def window_starts(samples: int, size: int) -> np.ndarray:
    return np.arange(0, samples - size + 1, size // 2)


def band_history(
    surface: np.ndarray,
    downhole: np.ndarray,
    gain: np.ndarray,
    samples: int,
    size: int,
    travel_time: float,
    site: Site,
) -> np.ndarray:
    """(2, window): one band's Hilbert frequency and velocity in sliding windows, smoothed; NaN where unclear.

    The time is sought within half a period of the whole record's. In one narrow band every cycle looks alike,
    and the paper's first peak after depth / vmax would make velocity rise toward vmax with frequency.
    """
    starts = window_starts(samples, size)
    out = np.full((2, starts.size), np.nan)
    bins = np.flatnonzero(gain > 0)
    if bins.size < 2:
        return out
    bins = np.arange(bins[0], bins[-1] + 1)
    period, span = 2 * (surface.size - 1) * site.dt, size * site.dt
    frequency, top, bottom = bins / period, (surface * gain)[bins], (downhole * gain)[bins]
    centre = np.sqrt(frequency[0] * frequency[-1])
    if centre * travel_time < FEWEST_CYCLES or span < FEWEST_PERIODS * max(1 / centre, travel_time):
        return out
    # The band's analytic signals, at the low rate that carries their products.
    count = fft.next_fast_len(max(bins.size, int(8 * period / span)))
    moment = np.arange(count // 2) * (period / count)

    def analytic(spectra: np.ndarray) -> np.ndarray:
        return fft.ifft(spectra, count)[..., : moment.size]

    place = (moment - site.dt * starts[:, None]) / span
    taper = np.sin(np.pi * np.clip(place, 0, 1)) ** 2

    def inner(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return taper @ (one * other.conj()).real.T

    signal, below = analytic(top), analytic(bottom)
    hilbert = safe_ratio(inner(analytic(top * frequency), signal), inner(signal, signal))
    # Shifted before they are windowed: in a narrow band, a window that lags the wave looks like a change of
    # speed.
    trials = travel_time + min(0.5 / centre, 0.5 * travel_time) * np.linspace(-1, 1, _TRIAL_LAGS)
    turn = np.exp(2j * np.pi * np.outer(trials, frequency))
    up, down = analytic(top * turn), analytic(top * turn.conj())
    sums = inner(up, below), inner(down, below), inner(up, up), inner(down, down), inner(up, down)
    time, explained, curvature = two_way_time(trials, *sums)
    energy = inner(below, below)
    freedom = max(1.0, 0.5 * span * (frequency[-1] - frequency[0]))
    clear = (explained > LEAST_EXPLAINED * energy) & (time >= site.depth / site.vmax)
    clear &= 2 * (energy - explained) / freedom < curvature * (MOST_UNCERTAINTY * travel_time) ** 2
    if clear.sum() >= FEWEST_WINDOWS:
        raw = np.pad([hilbert[clear], site.depth / time[clear]], [(0, 0), (1, 1)], mode="reflect")
        out[:, clear] = np.median(sliding_window_view(raw, 3, axis=1), axis=-1)
    return out


def emd_average(series: np.ndarray) -> float:
    """The mean of a series' empirical modes, each weighted by its energy. NaNs are left out.

    The weights are taken relative to the largest. As shares of 1 they would shrink the average by its
    scatter.
    """
    from PyEMD import EMD

    series = series[np.isfinite(series)]
    if not series.size:
        return np.nan
    scale = np.abs(series).max()
    with np.errstate(divide="ignore", invalid="ignore"):
        modes = EMD()(series / scale)
    energy = (modes**2).sum(axis=1)
    return float(scale * safe_ratio(energy, energy.max()) @ modes.mean(axis=1))


def logistic(frequency: np.ndarray, a: float, b: float, c: float, d: float) -> np.ndarray:
    """Eq. 6: from `a` at low frequency to `d` at high, halfway at `c`, with steepness `b`."""
    return d + (a - d) / (1 + (frequency / c) ** b)


def fit_logistic(frequency: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Eq. 6's a, b, c and d; NaN with too few points. The bounds keep the turn smooth and within the data."""
    from scipy.optimize import least_squares

    on = np.isfinite(frequency) & np.isfinite(velocity)
    f, v = frequency[on], velocity[on]
    if f.size < FEWEST_POINTS or np.ptp(f) == 0:
        return np.full(4, np.nan)
    start = np.array([v[f.argmin()], 2.0, np.sqrt(f.min() * f.max()), v[f.argmax()]])
    bounds = [v.min() / 3, 0.5, f.min(), v.min() / 3], [3 * v.max(), 8.0, f.max(), 3 * v.max()]
    fit = least_squares(
        lambda p: logistic(f, *p) / v - 1, start, bounds=bounds, x_scale=start, loss="soft_l1", f_scale=0.05
    )
    return fit.x
