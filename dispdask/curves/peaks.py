"""The peaks of a stacked image that are neither noise, nor side lobes, nor slow aliases."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dispdask.kernels.array import Layout
from dispdask.kernels.compiled import compiled, helper
from dispdask.methods.table import Method

MOST_PEAKS = 6
# A peak must have this many times the power of a stronger peak's side lobe at its place.
SIDE_LOBE_MARGIN = 1.5
# ... and this share of the strongest peak's power, above the background. Normalising the traces halves a
# weak wave, so one with a third of the amplitude is left with 3% of the power.
WEAKEST = 0.012
# The side lobes of an array with gaps reach this many times their mean power.
GAP_LOBES = 3.0
# Shots share their ground and their geophones, so a stack of n is worth n to this power independent ones.
INDEPENDENCE = 0.6
# The strongest peak is a wave, and not the best of the noise, with this many times the power of noise.
OUTSHINES = 4.0
# Coherence is capped here, so that a perfect wave has finite evidence; and that of noise, for tiny arrays.
MOST_COHERENT, NOISIEST = 0.995, 0.8
# A peak pulls its neighbour when its side lobes have this share of the neighbour's power, or more.
PULLS = 2.5
# In lobe widths: the least distance between two peaks, the breadth assumed of one that the image's edge
# cuts, how far to look for a peak's mirror image, and how far for the single gathers' peaks.
CLOSEST, EDGE_BREADTH, MIRROR_REACH, VOTE_REACH = 0.5, 1.5, 0.7, 0.6
# A lone wave has little power this many lobe widths from its peak, give or take the second.
FLANK, FLANK_REACH = 1.25, 0.4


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
    stronger: np.ndarray  # the power of the strongest peak, or 0 for that peak itself
    mirror: np.ndarray  # the power as far beyond the strongest peak on its other side, over this one's
    floor: np.ndarray  # the power that noise and the stronger peaks' side lobes would give here
    breadth: np.ndarray  # in that of a plane wave that crosses the whole array
    apart: np.ndarray  # lobe widths from the strongest peak, positive on its slow side
    slow_flank: np.ndarray  # the power just beyond the main lobe, as a share of the peak's
    fast_flank: np.ndarray


_FIELDS = len(Peaks._fields)
_BACKGROUND_SAMPLES = 24


def find_peaks(image: StackedImage) -> Peaks:
    layout = image.layout
    table = np.full((_FIELDS, image.frequency.size, MOST_PEAKS), np.nan)
    _peaks(
        np.ascontiguousarray(image.planes, np.float32),
        np.outer(image.frequency, 1 / image.velocity),
        float(layout.channels),
        layout.aperture,
        layout.alias_wavenumber,
        image.method.noise,
        max(image.fold, 1) ** INDEPENDENCE,
        table,
        np.empty(image.velocity.size, np.int64),
        np.empty(_BACKGROUND_SAMPLES),
    )
    return Peaks(*table)


@compiled
def _peaks(
    planes: np.ndarray,
    wavenumber: np.ndarray,
    channels: float,
    aperture: float,
    alias: float,
    noise: float,
    independent: float,
    table: np.ndarray,
    order: np.ndarray,
    sampled: np.ndarray,
) -> None:
    """Fill the table. `order` and `sampled` are room for sorting."""
    for f in range(len(wavenumber)):
        row, k = planes[0, f], wavenumber[f]
        count = 0
        for v in range(k.size):
            # The ends count too: a wave just outside the velocities has side lobes inside them.
            rising = v == 0 or row[v] > row[v - 1]
            if rising and (v == k.size - 1 or row[v] >= row[v + 1]) and k[v] < alias:
                place = count
                while place > 0 and row[order[place - 1]] < row[v]:
                    order[place] = order[place - 1]
                    place -= 1
                order[place] = v
                count += 1
        if count == 0:
            continue
        background = _background(row, k, alias, sampled)
        top, kept = row[order[0]] - background, 0
        summit = _top(row, k, order[0], aperture)[0] if 0 < order[0] < k.size - 1 else k[order[0]]
        for rank in range(count):
            v = order[rank]
            excess = row[v] - background
            if kept == MOST_PEAKS or excess <= WEAKEST * top:
                break
            if v == 0 or v == k.size - 1:
                continue
            lobes, rival = 0.0, 0.0
            for other in range(min(count, MOST_PEAKS)):
                if other != rank:
                    apart = abs(k[order[other]] - k[v])
                    apart = max(min(apart, alias - apart) * aperture, CLOSEST)
                    strength = max(row[order[other]] - background, 0.0)
                    if other < rank:
                        lobes = max(lobes, strength / (np.pi * apart) ** 2)
                    if strength * (np.pi * apart) ** 2 > PULLS * excess:
                        # A broad hump is noise from many directions, which pulls less than one wave.
                        inside = 0 < order[other] < k.size - 1
                        breadth = (
                            max(_top(row, k, order[other], aperture)[1], 1.0) if inside else EDGE_BREADTH
                        )
                        rival = max(rival, (strength / excess) ** 0.5 / (apart * breadth**2))
            # Gaps in an array spread a wave's power over all wavenumbers.
            lobes += min(rank, 1) * top * GAP_LOBES * max(1 / channels - 1 / (aperture * alias), 0.0)
            # A shorter array in the stack lifts a longer one's side lobes on its own broad lobe.
            if min(excess, row[v] - _foot(row, v)) < SIDE_LOBE_MARGIN * lobes:
                continue
            # A weak wave is judged against what the strongest leaves unexplained, not against all the power.
            stronger = (
                min(row[order[0]], MOST_COHERENT)
                if rank and row[order[0]] > min(OUTSHINES * noise / channels, NOISIEST / 2)
                else 0.0
            )
            left = max(1 - stronger, row[v] / MOST_COHERENT)
            floor = min(max(background, (1 + (noise - 1) * left) * left / channels) + lobes, NOISIEST * left)
            if row[v] <= floor:
                continue
            # The coherence of noise has a beta distribution, whose tail this makes exponential.
            level = -(channels - 1) * np.log(1 - min(row[v] / left, MOST_COHERENT))
            usual = -(channels - 1) * np.log(1 - floor / left)
            centre, table[10, f, kept] = _top(row, k, v, aperture)
            table[0, f, kept] = centre
            table[1, f, kept] = row[v]
            table[2, f, kept] = excess / top
            table[3, f, kept] = independent * (level - usual - usual * np.log(level / usual))
            table[4, f, kept] = _scatter(planes[1, f], k, v, centre, VOTE_REACH / aperture)
            table[5, f, kept] = planes[2, f, v]
            table[6, f, kept] = rival
            table[7, f, kept] = stronger
            own = _power_near(row, k, centre, alias, MIRROR_REACH / aperture)
            opposite = _power_near(row, k, 2 * summit - centre, alias, MIRROR_REACH / aperture)
            table[8, f, kept] = opposite / own if own > 0 else 0.0
            table[9, f, kept] = floor
            table[11, f, kept] = (centre - summit) * aperture
            for column, side in ((12, 1), (13, -1)):
                flank = _power_near(row, k, centre + side * FLANK / aperture, alias, FLANK_REACH / aperture)
                table[column, f, kept] = (flank - background) / excess
            kept += 1


@helper
def _power_near(row: np.ndarray, k: np.ndarray, centre: float, alias: float, reach: float) -> float:
    """The mean power within `reach` of a wavenumber or of its alias; 0 where the image has neither."""
    power, weights = 0.0, 0.0
    for v in range(k.size):
        weight = max(reach - min(abs(k[v] - centre), abs(k[v] - centre - alias)), 0.0)
        power, weights = power + weight * row[v], weights + weight
    return power / weights if weights > 0 else 0.0


@helper
def _top(row: np.ndarray, k: np.ndarray, v: int, aperture: float) -> tuple[float, float]:
    """The wavenumber of a local maximum, from a parabola, and its width in that of one plane wave's lobe."""
    left, right = (row[v] - row[v - 1]) / (k[v] - k[v - 1]), (row[v + 1] - row[v]) / (k[v + 1] - k[v])
    bend = (right - left) / (k[v + 1] - k[v - 1])
    return 0.5 * (k[v - 1] + k[v] - left / bend), np.pi * aperture * np.sqrt(row[v] / (3 * abs(bend)))


@helper
def _foot(row: np.ndarray, v: int) -> float:
    """The power in the deeper of the two valleys beside a local maximum."""
    left = right = v
    while left > 0 and row[left - 1] <= row[left]:
        left -= 1
    while right < row.size - 1 and row[right + 1] <= row[right]:
        right += 1
    return min(row[left], row[right])


@helper
def _background(row: np.ndarray, k: np.ndarray, alias: float, sampled: np.ndarray) -> float:
    """The lower third of the power, sampled evenly in wavenumber over the unaliased part of the image."""
    count = sampled.size
    step = (min(k[0], alias) - k[-1]) / count
    v = k.size - 1
    for i in range(count):
        while v > 0 and k[v] < k[-1] + (i + 0.5) * step:
            v -= 1
        place = i
        while place > 0 and sampled[place - 1] > row[v]:
            sampled[place] = sampled[place - 1]
            place -= 1
        sampled[place] = row[v]
    return sampled[count // 3]


@helper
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
