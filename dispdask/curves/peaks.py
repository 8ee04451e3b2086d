"""The peaks of a stacked image that are neither noise, nor side lobes, nor slow aliases."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dispdask.kernels.array import Layout
from dispdask.kernels.compiled import compiled
from dispdask.methods.table import Method

MOST_PEAKS = 6
# A peak must have this many times the power of a stronger peak's side lobe at its place.
SIDE_LOBE_MARGIN = 2.5
# ... and this share of the strongest peak's power, above the background.
WEAKEST = 0.06


@dataclass(frozen=True)
class StackedImage:
    """One window's planes, as `Stack.planes` gives them, on ascending axes."""

    frequency: np.ndarray
    velocity: np.ndarray
    planes: np.ndarray
    layout: Layout
    fold: int
    method: Method
    # The ground that its gathers cover, in m along the line.
    start: float = np.nan
    end: float = np.nan


class Peaks(NamedTuple):
    """Each field is (frequency, peak), strongest first; `wavenumber` is NaN in unused places."""

    wavenumber: np.ndarray  # cycles/m
    power: np.ndarray
    share: np.ndarray  # of the strongest peak's power at this frequency, both above the background
    evidence: np.ndarray  # -ln of the chance that noise is this coherent
    scatter: np.ndarray  # standard deviation of the single gathers' peaks under this lobe, cycles/m
    group_slowness: np.ndarray
    rival: np.ndarray  # the pull of the other peaks on this one, in lobe widths


def find_peaks(image: StackedImage) -> Peaks:
    layout = image.layout
    # Shots share their ground and their geophones, so they are not independent witnesses.
    witnesses = max(image.fold, 1) ** 0.6
    table = _peaks(
        np.ascontiguousarray(image.planes, np.float32),
        image.frequency,
        1 / image.velocity,
        layout.channels,
        layout.aperture,
        layout.alias_wavenumber,
        image.method.noise,
        witnesses,
    )
    return Peaks(*table)


@compiled
def _peaks(
    planes: np.ndarray,
    frequency: np.ndarray,
    slowness: np.ndarray,
    channels: float,
    aperture: float,
    alias: float,
    noise: float,
    witnesses: float,
) -> np.ndarray:
    table = np.full((7, frequency.size, MOST_PEAKS), np.nan)
    cells = np.empty(slowness.size, np.int64)
    for f in range(frequency.size):
        row, k = planes[0, f], frequency[f] * slowness
        count = 0
        for v in range(k.size):
            # The ends count too: a wave just outside the velocities has side lobes inside them.
            rising = v == 0 or row[v] > row[v - 1]
            if rising and (v == k.size - 1 or row[v] >= row[v + 1]) and k[v] < alias:
                cells[count] = v
                count += 1
        if count == 0:
            continue
        order = cells[:count][np.argsort(-row[cells[:count]])]
        background = _background(row, k, alias)
        floor = min(max(background, noise / channels), 0.8)
        top, kept = row[order[0]] - background, 0
        for rank, v in enumerate(order):
            excess = row[v] - background
            if kept == MOST_PEAKS or row[v] <= floor or excess <= WEAKEST * top:
                break
            if v == 0 or v == k.size - 1:
                continue
            lobes, rival = 0.0, 0.0
            for other in range(min(count, MOST_PEAKS)):
                if other != rank:
                    apart = abs(k[order[other]] - k[v])
                    apart = max(min(apart, alias - apart) * aperture, 0.5)
                    strength = max(row[order[other]] - background, 0.0)
                    if other < rank:
                        lobes = max(lobes, strength / (np.pi * apart) ** 2)
                    if strength * (np.pi * apart) ** 2 > SIDE_LOBE_MARGIN * excess:
                        # A broad hump is noise from many directions, which pulls less than one wave.
                        inside = 0 < order[other] < k.size - 1
                        breadth = max(_top(row, k, order[other], aperture)[1], 1.0) if inside else 1.5
                        rival = max(rival, (strength / excess) ** 0.5 / (apart * breadth**2))
            # A shorter array in the stack lifts a longer one's side lobes on its own broad lobe.
            if min(excess, row[v] - _foot(row, v)) < SIDE_LOBE_MARGIN * lobes:
                continue
            # The coherence of noise has a beta distribution, whose tail this makes exponential.
            level = -(channels - 1) * np.log(1 - min(row[v], 0.995))
            usual = -(channels - 1) * np.log(1 - floor)
            table[0, f, kept] = centre = _top(row, k, v, aperture)[0]
            table[1, f, kept] = row[v]
            table[2, f, kept] = excess / top
            table[3, f, kept] = witnesses * (level - usual - usual * np.log(level / usual))
            table[4, f, kept] = _scatter(planes[1, f], k, v, centre, 0.6 / aperture)
            table[5, f, kept] = planes[2, f, v]
            table[6, f, kept] = rival
            kept += 1
    return table


@compiled
def _top(row: np.ndarray, k: np.ndarray, v: int, aperture: float) -> tuple[float, float]:
    """The wavenumber of a local maximum, from a parabola, and its width in that of one plane wave's lobe."""
    left, right = (row[v] - row[v - 1]) / (k[v] - k[v - 1]), (row[v + 1] - row[v]) / (k[v + 1] - k[v])
    bend = (right - left) / (k[v + 1] - k[v - 1])
    return 0.5 * (k[v - 1] + k[v] - left / bend), np.pi * aperture * np.sqrt(row[v] / (3 * abs(bend)))


@compiled
def _foot(row: np.ndarray, v: int) -> float:
    """The power in the deeper of the two valleys beside a local maximum."""
    left = right = v
    while left > 0 and row[left - 1] <= row[left]:
        left -= 1
    while right < row.size - 1 and row[right + 1] <= row[right]:
        right += 1
    return min(row[left], row[right])


@compiled
def _background(row: np.ndarray, k: np.ndarray, alias: float) -> float:
    """The lower third of the power, sampled evenly in wavenumber over the unaliased part of the image."""
    count = 24
    step = (min(k[0], alias) - k[-1]) / count
    sampled = np.empty(count)
    v = k.size - 1
    for i in range(count):
        while v > 0 and k[v] < k[-1] + (i + 0.5) * step:
            v -= 1
        sampled[i] = row[v]
    sampled.sort()
    return sampled[count // 3]


@compiled
def _scatter(votes: np.ndarray, k: np.ndarray, cell: int, centre: float, reach: float) -> float:
    """The spread of the votes within `reach` of a peak."""
    total, square, blur = 0.0, 0.0, 0.0
    v = cell
    while v > 1 and k[v - 1] < centre + reach:
        v -= 1
    while v < k.size and k[v] > centre - reach:
        total += votes[v]
        square += votes[v] * (k[v] - centre) ** 2
        blur += votes[v] * (k[v] - k[v - 1]) ** 2 / 6  # what sharing a vote between two cells adds
        v += 1
    return (max(square - blur, 0.0) / total) ** 0.5 if total > 0 else 0.5 * reach
