"""The compiled loops that join peaks over frequency, where the slope is one that a surface wave can have."""

import numpy as np

from dispdask.kernels.compiled import compiled

# Phase over group velocity: a little under 1 beneath a stiff top layer, 3 and more for thin soil on rock.
FLATTEST, STEEPEST = 0.75, 4.5
# How far a peak may stray from its ridge between neighbouring frequencies, in lobe widths.
JITTER = 0.22
# A ridge may go unseen over this share of its frequency, and must come back within RETURN lobe widths.
LONGEST_GAP, RETURN = 0.22, 0.4
# It may not come back faster than predicted by more than this share, for that is the next mode.
RETURN_FASTER = 0.03
# A ridge's slope is taken over this share of its frequency to either side.
SLOPE_REACH = 0.1
# The fewest peaks that show a slope and its scatter.
FEWEST_PEAKS = 3


def local_lines(f: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each point, the value and the slope of a line fitted to its neighbours (at least two)."""
    value, slope = np.empty((2, f.size))
    _fit_lines(np.array(f, float), np.array(k, float), value, slope)
    return value, slope


@compiled
def _fit_lines(f: np.ndarray, k: np.ndarray, value: np.ndarray, slope: np.ndarray) -> None:
    for i in range(f.size):
        low, high = max(min(i - 1, f.size - 3), 0), min(max(i + 1, 2), f.size - 1)
        while low > 0 and f[low - 1] > f[i] * (1 - SLOPE_REACH):
            low -= 1
        while high < f.size - 1 and f[high + 1] < f[i] * (1 + SLOPE_REACH):
            high += 1
        n = high - low + 1
        sx, sy, sxx, sxy = 0.0, 0.0, 0.0, 0.0
        for j in range(low, high + 1):
            x = f[j] - f[i]
            sx, sy, sxx, sxy = sx + x, sy + k[j], sxx + x * x, sxy + x * k[j]
        slope[i] = (n * sxy - sx * sy) / (n * sxx - sx * sx)
        value[i] = (sy - slope[i] * sx) / n


def chains(f: np.ndarray, k: np.ndarray, gain: np.ndarray, lobe: float) -> np.ndarray:
    """Label each peak with its ridge, or -1: unbroken pieces first, then the gaps between them."""
    labels = np.full(k.shape, -1, np.int64)
    count = _pieces(np.array(f, float), np.array(k, float, order="C"), lobe, labels, np.zeros(k.shape, bool))
    # The peaks of each piece in turn, by rising frequency.
    peaks = np.flatnonzero(labels >= 0)
    peaks = peaks[np.argsort(labels.flat[peaks], kind="stable")]
    edges = np.searchsorted(labels.flat[peaks], np.arange(count + 1))
    # For each piece: frequency, wavenumber and slope at its start, the same at its end, and its score.
    ends, kept = np.zeros((count, 7)), np.zeros(peaks.size, bool)
    at, along = f[peaks // k.shape[1]].astype(float), k.flat[peaks]
    value, slope = np.empty((2, peaks.size))
    _trim(at, along, gain.flat[peaks], edges, value, slope, kept, ends)
    usable = np.bincount(labels.flat[peaks[kept]], minlength=count) >= FEWEST_PEAKS
    labels.flat[peaks[~kept]] = -1
    ridge = np.full(count + 1, -1, np.int64)
    _bridges(ends, usable, np.argsort(-ends[:, 6], kind="stable"), lobe, ridge)
    return ridge[labels]


@compiled
def _trim(
    f: np.ndarray,
    k: np.ndarray,
    gain: np.ndarray,
    edges: np.ndarray,
    value: np.ndarray,
    slope: np.ndarray,
    kept: np.ndarray,
    ends: np.ndarray,
) -> None:
    """A piece ends where its slope stops being a wave's: there the peak is sliding to another mode."""
    for label in range(len(ends)):
        first, stop = edges[label], edges[label + 1]
        if stop - first < FEWEST_PEAKS:
            continue
        _fit_lines(f[first:stop], k[first:stop], value[first:stop], slope[first:stop])
        last = stop - 1
        while first <= last and not FLATTEST <= slope[first] * f[first] / k[first] <= STEEPEST:
            first += 1
        while first <= last and not FLATTEST <= slope[last] * f[last] / k[last] <= STEEPEST:
            last -= 1
        for i in range(first, last + 1):
            ends[label, 6] += gain[i]
            kept[i] = True
        if last - first + 1 >= FEWEST_PEAKS:
            ends[label, 0], ends[label, 1], ends[label, 2] = f[first], value[first], slope[first]
            ends[label, 3], ends[label, 4], ends[label, 5] = f[last], value[last], slope[last]


@compiled
def _pieces(f: np.ndarray, k: np.ndarray, lobe: float, labels: np.ndarray, taken: np.ndarray) -> int:
    """Join each peak, strongest first, to a free one at the previous frequency that its slope allows."""
    count = 0
    for i in range(k.shape[0]):
        for j in range(k.shape[1]):
            if np.isnan(k[i, j]):
                break
            best, least = -1, JITTER * lobe
            for p in range(k.shape[1] if i > 0 else 0):
                if not taken[i, p] and labels[i - 1, p] >= 0:
                    step, change = k[i - 1, p] * (f[i] / f[i - 1] - 1), k[i, j] - k[i - 1, p]
                    # The steepest slopes belong to long waves; for short ones they would span several modes.
                    most = step + min((STEEPEST - 1) * step, max(step, 0.5 * lobe))
                    miss = max(step * FLATTEST - change, change - most, 0.0)
                    if miss < least:
                        best, least = p, miss
            if best >= 0:
                labels[i, j], taken[i, best] = labels[i - 1, best], True
            else:
                labels[i, j] = count
                count += 1
    return count


@compiled
def _bridges(ends: np.ndarray, usable: np.ndarray, order: np.ndarray, lobe: float, ridge: np.ndarray) -> None:
    """Grow ridges from the best pieces outward, across gaps that the slopes on both sides predict."""
    for seed in order:
        if not usable[seed] or ridge[seed] >= 0:
            continue
        ridge[seed] = seed
        for upward in (True, False):
            tip, grown = seed, True
            while grown:
                grown = False
                for other in order:
                    if usable[other] and ridge[other] < 0:
                        below, above = (ends[tip], ends[other]) if upward else (ends[other], ends[tip])
                        gap = above[0] - below[3]
                        if 0 < gap < LONGEST_GAP * above[0]:
                            level = below[4] * gap / below[3]
                            low = min(below[5] * gap, above[2] * gap, level)
                            high = max(0.5 * (below[5] + above[2]) * gap, level)
                            low -= RETURN_FASTER * above[1]
                            if (
                                low
                                < above[1] - below[4]
                                < high + max(RETURN * lobe, RETURN_FASTER * above[1])
                            ):
                                ridge[other], tip, grown = seed, other, True
                                break
