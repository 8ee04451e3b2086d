"""Shear velocity between a borehole sensor and one at the surface (Guo et al. 2023, sections 2 and 4)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from dispdask.kernels.gather import safe_ratio

# The band runs between these quantiles of the surface record's energy; the paper asks for over 0.9 in all. It
# reaches further down than up, since low frequencies are weak in acceleration but tell one cycle from the
# next.
BAND_QUANTILES = (0.005, 0.975)
# Bands that span less than this ratio of frequencies ring, so that the correlation's peaks all look alike.
NARROWEST = 2.5
# The paper's limits: on a wavelet band's share of the energy, and on the coherence over its maximum.
LEAST_SHARE = 0.1
LEAST_COHERENCE = 0.01
# Power spectra are averaged over this width (Hz): wider than a record's random detail, narrower than a
# resonance.
SMOOTHING = 0.25
# No soil column is slower than this (m/s), so no arrival is sought later.
SLOWEST = 50.0
# Peaks are judged against the correlation's background within at least this lag (s).
BACKGROUND_LAG = 4.0
# An arrival stands this many deviations above that background, and reaches this share of the highest peak.
LEAST_CLARITY = 5.0
PROMINENCE = 0.7
# A trough, or a peak before time zero, that is this many times the arrival shows that the pair is not as
# labelled.
CONTRADICTION = 1.3
# Power is averaged over this many periods to give the envelope of the shaking.
ENVELOPE_PERIODS = 6
# A narrower band replaces a wider one if its arrival is this many times as clear.
CLEARER = 1.15
# The levelling gain changes over this time (s), and stops lifting at this share of the strongest power.
LEVELLING_TIME = 5.0
LEVELLING_FLOOR = 0.03
_FEWEST_BINS = 8
_DEVIATION_PER_MEDIAN = 1.4826  # of Gaussian noise's magnitude
_UPSAMPLING = 8
_TRIAL_LAGS = 41

NO_ARRIVAL = "no clear arrival"
_UNRELATED = "the records are not related"
_BURIED = "no peak stands above the background"


@dataclass(frozen=True)
class Site:
    """A pair of records' sampling, geometry and limits."""

    dt: float
    depth: float
    vmax: float


class Arrival(NamedTuple):
    travel_time: float  # s; NaN with a reason
    clarity: float
    lag: np.ndarray  # s
    correlation: np.ndarray
    reason: str


def tapered(record: np.ndarray) -> np.ndarray:
    """The record without its trend, and with its first and last 2% faded."""
    position = np.linspace(-1, 1, record.size)
    flat = record - np.polyval(np.polyfit(position, record, 1), position)
    return flat * np.sin(np.pi / 2 * np.minimum((1 - np.abs(position)) / 0.04, 1)) ** 2


def energetic_band(frequency: np.ndarray, power: np.ndarray) -> tuple[float, float]:
    """The band that holds nearly all the energy, widened if it would ring."""
    energy = np.cumsum(power[1:]) / power[1:].sum()
    low, high = frequency[1:][np.searchsorted(energy, BAND_QUANTILES)]
    widen = np.sqrt(max(1, NARROWEST * low / high))
    return low / widen, min(high * widen, frequency[-1])


def wavelet_bands(frequency: np.ndarray, low: float, high: float, count: int) -> np.ndarray:
    """(band, frequency) gains of an undecimated Meyer wavelet transform, in even ratios from `low` to `high`.

    They shift no phase, and add up to 1 within the range.
    """
    place = count * np.log(np.maximum(frequency, 1e-30) / low) / np.log(high / low)
    x = np.clip(1.5 * (place - np.arange(count + 1)[:, None]) + 0.5, 0, 1)
    above = np.sin(np.pi / 2 * x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3)) ** 2
    return above[:-1] - above[1:]


def energy_filter(gains: np.ndarray, power: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each band's share of the energy (eq. 2), and whether it is kept.

    Where one resonance holds the energy, the paper's rule would leave only its ringing; then all are kept.
    """
    energy = gains**2 @ power
    share = safe_ratio(energy, energy.sum())
    kept = share >= LEAST_SHARE
    return share, kept | (np.prod((edges[1:] / edges[:-1])[kept]) < NARROWEST)


def arrival(surface: np.ndarray, downhole: np.ndarray, gain: np.ndarray, site: Site) -> Arrival:
    """Eq. 1's time, from two spectra padded to twice their records and the filter's gain.

    The coherence weighs all frequencies alike, so noise at the band's top can bury the arrival. So
    octaves are taken off the top while the rest can form a pulse, and the clearest arrival is kept.
    """
    frequency = fft.rfftfreq(2 * (surface.size - 1), site.dt)
    spectra, passed = np.array([surface, downhole]), frequency[gain > 0.5]
    if passed.size < _FEWEST_BINS or not (spectra * gain).any(axis=1).all():
        return Arrival(
            np.nan, np.nan, np.zeros(1), np.full(1, np.nan), f"{NO_ARRIVAL}: the band holds no energy"
        )
    levelled = _levelled(spectra, gain, site.dt)
    best, top = _arrival(spectra, levelled, frequency, gain, site), passed[-1] / 2
    while best.reason in ("", _UNRELATED, _BURIED) and top >= NARROWEST * passed[0]:
        found = _arrival(spectra, levelled, frequency, gain / (1 + (frequency / top) ** 16), site)
        if not found.reason and (best.reason or found.clarity > CLEARER * best.clarity):
            best = found
        top /= 2
    return best._replace(reason=best.reason and f"{NO_ARRIVAL}: {best.reason}")


def _levelled(spectra: np.ndarray, gain: np.ndarray, dt: float) -> np.ndarray:
    """The spectra after one slow gain in time, which lets the coda count beside the strongest seconds."""
    power = fft.irfft(spectra * gain) ** 2
    envelope = (power / power.mean(axis=1, keepdims=True)).sum(axis=0)
    for _ in range(2):
        envelope = uniform_filter1d(envelope, max(1, int(LEVELLING_TIME / dt)))
    return fft.rfft(fft.irfft(spectra) / np.sqrt(envelope / envelope.max() + LEVELLING_FLOOR))


def _whitening(spectra: np.ndarray, frequency: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """(2, bin) weights that make the spectra's product the filtered coherence, zeroed where small."""
    levels = uniform_filter1d(np.abs(spectra) ** 2, 2 * max(4, int(SMOOTHING / frequency[1] / 2)) + 1)
    # Running sums leave rounding errors of the strongest bins behind, which the floor covers.
    weights = np.sqrt(gain / np.maximum(levels, 1e-12 * levels.max(axis=1, keepdims=True)))
    size = np.abs(spectra * weights).prod(axis=0)
    return weights * (size >= LEAST_COHERENCE * size.max())


def _arrival(
    spectra: np.ndarray, levelled: np.ndarray, frequency: np.ndarray, gain: np.ndarray, site: Site
) -> Arrival:
    white = levelled * _whitening(levelled, frequency, gain)
    coherence = white[0] * white[1].conj()
    size, length = np.abs(coherence), _UPSAMPLING * 2 * (frequency.size - 1)
    curve = fft.fftshift(fft.irfft(coherence, length)) * (length / 2 / size.sum())
    time = (np.arange(length) - length // 2) * (site.dt / _UPSAMPLING)
    period = size.sum() / (size @ frequency)
    earliest, latest = site.depth / site.vmax, min(site.depth / SLOWEST, time[-1] / 4)
    near = np.abs(time) <= max(latest, BACKGROUND_LAG) + ENVELOPE_PERIODS * period
    time, curve = time[near], curve[near]
    crowding = _crowding(fft.irfft(white), int(ENVELOPE_PERIODS * period / site.dt))
    by_chance = np.sqrt(size @ size * crowding) / size.sum()
    background = max(_DEVIATION_PER_MEDIAN * float(np.median(np.abs(curve))), by_chance)
    peak, clarity, doubt = _first_peak(time, curve, background, period, earliest, latest)
    if doubt:
        return Arrival(np.nan, clarity, time, curve, doubt)
    # Timed on the records as they were, for which the two-way model is exact.
    weight = _whitening(spectra, frequency, gain).prod(axis=0)
    on = weight > 0
    trials = peak + period * np.linspace(-0.3, 0.3, _TRIAL_LAGS)
    turn = np.exp(2j * np.pi * np.outer(frequency[on], trials))
    cross, power = (weight * spectra[0] * spectra.conj()[::-1])[:, None, on]
    total = power.real.sum()
    sums = (cross @ turn).real, (cross @ turn.conj()).real, total, total, (power @ turn**2).real
    travel_time = float(two_way_time(trials, *sums)[0, 0])
    if not travel_time >= earliest:
        return Arrival(np.nan, clarity, time, curve, "the band is too low for so short a travel time")
    return Arrival(travel_time, clarity, time, curve, "")


def _crowding(records: np.ndarray, smoothing: int) -> float:
    """How much more than steady noise two padded records can correlate by chance, in variance.

    Brief shaking holds few independent samples, so the factor is the peak overlap of their power envelopes.
    """
    power = uniform_filter1d(records**2, max(1, smoothing))
    one, other = fft.rfft(power / power.sum(axis=1, keepdims=True))
    return float(fft.irfft(one * other.conj()).max() * records.shape[1] / 2)


def _first_peak(
    time: np.ndarray, curve: np.ndarray, background: float, period: float, earliest: float, latest: float
) -> tuple[float, float, str]:
    """The first prominent peak's time and clarity, and why it is no arrival if it is not."""
    peaks = 1 + np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:]))
    peaks = peaks[(time[peaks] >= earliest) & (time[peaks] <= latest) & (curve[peaks] > 0)]
    if not peaks.size:
        return np.nan, 0.0, "the correlation has no peak at a possible travel time"
    first = peaks[curve[peaks] >= PROMINENCE * curve[peaks].max()][0]
    # A band-limited pulse rings, so the first tall peak may only be its forerunner.
    cluster = peaks[(peaks >= first) & (time[peaks] <= time[first] + 2.5 * period)]
    peak = cluster[curve[cluster].argmax()]
    height, instant, doubt = curve[peak], curve[np.abs(time) < earliest].max(initial=0), ""
    # A pulse falls to nothing within a period on both sides. What does not is noise riding on a slower pulse.
    after = time - time[peak]
    ripple = any(
        curve[(side * after >= 0) & (side * after <= period)].min() > 0.2 * height for side in (-1, 1)
    )
    if np.abs(curve).max() < LEAST_CLARITY * background:
        doubt = _UNRELATED
    elif curve[time <= -earliest].max() > CONTRADICTION * max(height, instant):
        doubt = "the wave reaches the surface first; are the sensors swapped?"
    elif -curve[time > 0].min() > CONTRADICTION * max(height, instant):
        doubt = "the records are opposite in sign; is one sensor turned round?"
    elif instant > height:
        doubt = "the records agree best at a velocity above vmax"
    elif height < LEAST_CLARITY * background or ripple:
        doubt = _BURIED
    return float(time[peak]), float(height / background), doubt


def two_way_time(
    trials: np.ndarray,
    up: np.ndarray,
    down: np.ndarray,
    up_energy: np.ndarray,
    down_energy: np.ndarray,
    overlap: np.ndarray,
) -> np.ndarray:
    """(3, window): the best of even trial times, the borehole energy it explains, and that fit's curvature.

    The borehole records the surface motion twice, as it goes up and as it comes back. So the correlation has
    a mirror peak at -t, which in a narrow band pulls the one at +t aside. Fitting both removes that bias.

    The arguments are (window, trial) inner products of the surface record, advanced (up) and delayed (down):
    with the borehole record, with themselves, and with each other. The time is NaN at an end of the trials.
    """
    # Least squares with 0 <= reflected <= incident: the inner solution where it is allowed, or else an edge.
    incident, reflected = up * down_energy - down * overlap, down * up_energy - up * overlap
    inner = safe_ratio(incident * up + reflected * down, up_energy * down_energy - overlap**2)
    alike = safe_ratio(np.maximum(up + down, 0) ** 2, up_energy + down_energy + 2 * overlap)
    edge = np.maximum(alike, safe_ratio(np.maximum(up, 0) ** 2, up_energy))
    explained = np.where((reflected > 0) & (reflected < incident), inner, edge)
    best, step = explained.argmax(axis=1), trials[1] - trials[0]
    middle = np.clip(best, 1, trials.size - 2)
    before, centre, after = (explained[np.arange(best.size), middle + shift] for shift in (-1, 0, 1))
    bend = 2 * centre - before - after
    time = trials[middle] + step * safe_ratio(after - before, 2 * bend)
    return np.array([np.where(best == middle, time, np.nan), centre, bend / step**2])
