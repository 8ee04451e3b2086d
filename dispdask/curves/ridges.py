"""Peaks joined over frequency into ridges whose slope a surface wave can have."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from dispdask.curves.peaks import Peaks, StackedImage
from dispdask.kernels.array import ALIAS_POWER
from dispdask.kernels.compiled import compiled

# Phase over group velocity: a little under 1 beneath a stiff top layer, about 3 at a sharp contrast.
FLATTEST, STEEPEST = 0.75, 3.5
# How far a peak may stray from its ridge between neighbouring frequencies, in lobe widths.
JITTER = 0.22
# A ridge may go unseen over this share of its frequency, and must come back within RETURN lobe widths.
LONGEST_GAP, RETURN = 0.22, 0.4
# It may not come back faster than predicted by more than this share, for that is the next mode.
RETURN_FASTER = 0.03
# A ridge's slope is taken over this share of its frequency to either side.
SLOPE_REACH = 0.1
# Neighbouring frequencies share their noise over about this share of their frequency.
CORRELATION = 0.2
# The evidence of the best of many noise peaks. Only what exceeds it counts, and only up to the second.
NOISE_EVIDENCE, MOST_EVIDENCE = 2.0, 12.0
# A slower ridge that begins within this share of a stronger one's velocity has forked from it.
FORK = 0.12


@dataclass(frozen=True, eq=False)
class Ridge:
    rows: np.ndarray  # frequency indices, ascending
    slots: np.ndarray  # which of each frequency's peaks
    frequency: np.ndarray
    wavenumber: np.ndarray
    gain: np.ndarray  # each point's part of the score
    steepness: np.ndarray  # phase over group velocity, from the ridge's own slope
    smooth: np.ndarray  # the wavenumber on the local straight line

    @cached_property
    def score(self) -> float:
        """Evidence, summed over independent frequencies."""
        return float(self.gain.sum())

    @cached_property
    def velocity(self) -> np.ndarray:
        return self.frequency / self.wavenumber

    def of(self, field: np.ndarray) -> np.ndarray:
        """A field of `Peaks` along this ridge."""
        return field[..., self.rows, self.slots]

    def part(self, points: np.ndarray) -> "Ridge":
        return Ridge(*(getattr(self, field.name)[points] for field in fields(self)))

    def then(self, other: "Ridge") -> "Ridge":
        return Ridge(*(np.append(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)))


def find_ridges(image: StackedImage, peaks: Peaks, least_wavenumber: float) -> list[Ridge]:
    """Ridges by falling score. Waves too long to be resolved guide a ridge but add nothing to its score."""
    f, lobe = image.frequency, 1 / image.layout.aperture
    if f.size < 3:
        return []
    span = np.minimum(np.gradient(np.log(f)) / CORRELATION, 1)
    surplus = np.clip(peaks.evidence - NOISE_EVIDENCE, 0, MOST_EVIDENCE - NOISE_EVIDENCE)
    gain = np.where(peaks.wavenumber >= least_wavenumber, span[:, None] * surplus * np.sqrt(peaks.share), 0)
    labels = _chains(f, peaks.wavenumber, gain, lobe)
    rows, slots = np.nonzero(labels >= 0)
    chain = labels[rows, slots]
    scores = np.bincount(chain, gain[rows, slots])
    ridges: list[Ridge] = []
    for label in np.argsort(-scores)[: np.count_nonzero(scores > 0.5)]:
        r, s = rows[chain == label], slots[chain == label]
        k = peaks.wavenumber[r, s]
        smooth, slope = _local_lines(f[r], k)
        ridge = Ridge(r, s, f[r], k, gain[r, s], slope * f[r] / k, smooth)
        if not any(_is_side_lobe(ridge, stronger, peaks, lobe) for stronger in ridges[:3]):
            ridges.append(ridge)
    return _mend_fork(ridges)


def _is_side_lobe(ridge: Ridge, stronger: Ridge, peaks: Peaks, lobe: float) -> bool:
    """Gaps and uneven spacing give high side lobes, which keep their distance in k from the wave."""
    beside = (ridge.rows >= stronger.rows[0]) & (ridge.rows <= stronger.rows[-1])
    if (
        beside.mean() < 0.8
        or ridge.frequency[-1] < 1.4 * ridge.frequency[0]
        or ridge.of(peaks.share).mean() > ALIAS_POWER
    ):
        return False
    apart = ridge.smooth[beside] - np.interp(ridge.frequency[beside], stronger.frequency, stronger.smooth)
    return bool(apart.std() < 0.12 * lobe)


def _mend_fork(ridges: list[Ridge]) -> list[Ridge]:
    """Where the strongest ridge parts in two, it goes on along the slower branch, however weak that is."""
    for branch in ridges[1:]:
        trunk = ridges[0]
        before = trunk.frequency < 0.95 * branch.frequency[0]
        after = trunk.rows >= branch.rows[0]
        if branch.score < 2 or after.sum() < 3 or trunk.gain[before].sum() < trunk.gain[after].sum():
            continue
        if 1 < branch.smooth[0] / trunk.smooth[after][0] < 1 + FORK:
            others = [ridge for ridge in ridges[1:] if ridge is not branch]
            mended = [trunk.part(before).then(branch), trunk.part(after), *others]
            return sorted(mended, key=lambda ridge: -ridge.score)
    return ridges


@compiled
def _local_lines(f: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each point, the value and the slope of a line fitted to its neighbours (at least two)."""
    value, slope = np.empty(f.size), np.empty(f.size)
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
    return value, slope


@compiled
def _chains(f: np.ndarray, k: np.ndarray, gain: np.ndarray, lobe: float) -> np.ndarray:
    """Label each peak with its ridge, or -1: unbroken pieces first, then the gaps between them."""
    labels, count = _pieces(f, k, lobe)
    # For each piece: frequency, wavenumber and slope at its start, the same at its end, and its score.
    ends = np.zeros((count, 7))
    members = np.zeros(count, np.int64)
    for label in labels.ravel():
        if label >= 0:
            members[label] += 1
    for label in range(count):
        if members[label] < 3:
            continue
        rows, slots = np.nonzero(labels == label)
        along = np.array([k[rows[i], slots[i]] for i in range(rows.size)])
        value, slope = _local_lines(f[rows], along)
        # A piece ends where its slope stops being a wave's: there the peak is sliding to another mode.
        first, last = 0, rows.size - 1
        while first <= last and not FLATTEST <= slope[first] * f[rows[first]] / along[first] <= STEEPEST:
            first += 1
        while first <= last and not FLATTEST <= slope[last] * f[rows[last]] / along[last] <= STEEPEST:
            last -= 1
        members[label] = last - first + 1
        for i in range(rows.size):
            if first <= i <= last:
                ends[label, 6] += gain[rows[i], slots[i]]
            else:
                labels[rows[i], slots[i]] = -1
        if members[label] >= 3:
            ends[label, 0], ends[label, 1], ends[label, 2] = f[rows[first]], value[first], slope[first]
            ends[label, 3], ends[label, 4], ends[label, 5] = f[rows[last]], value[last], slope[last]
    ridge = _bridges(ends, members >= 3, lobe)
    for i in range(labels.shape[0]):
        for j in range(labels.shape[1]):
            if labels[i, j] >= 0:
                labels[i, j] = ridge[labels[i, j]]
    return labels


@compiled
def _pieces(f: np.ndarray, k: np.ndarray, lobe: float) -> tuple[np.ndarray, int]:
    """Join each peak, strongest first, to a free one at the previous frequency that its slope allows."""
    labels = np.full(k.shape, -1, np.int64)
    count = 0
    for i in range(k.shape[0]):
        taken = np.zeros(k.shape[1], np.bool_)
        for j in range(k.shape[1]):
            if np.isnan(k[i, j]):
                break
            best, least = -1, JITTER * lobe
            for p in range(k.shape[1] if i > 0 else 0):
                if not taken[p] and labels[i - 1, p] >= 0:
                    step, change = k[i - 1, p] * (f[i] / f[i - 1] - 1), k[i, j] - k[i - 1, p]
                    # The steepest slopes belong to long waves; for short ones they would span several modes.
                    most = step + min((STEEPEST - 1) * step, max(step, 0.5 * lobe))
                    miss = max(step * FLATTEST - change, change - most, 0.0)
                    if miss < least:
                        best, least = p, miss
            if best >= 0:
                labels[i, j], taken[best] = labels[i - 1, best], True
            else:
                labels[i, j] = count
                count += 1
    return labels, count


@compiled
def _bridges(ends: np.ndarray, usable: np.ndarray, lobe: float) -> np.ndarray:
    """Grow ridges from the best pieces outward, across gaps that the slopes on both sides predict."""
    ridge = np.full(len(ends), -1, np.int64)
    order = np.argsort(-ends[:, 6])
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
    return ridge
