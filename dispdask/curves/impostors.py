"""Ridges that are no surface wave: aliases, side lobes, ghosts, sound and refractions."""

import numpy as np

from dispdask.curves.chains import FEWEST_PEAKS
from dispdask.curves.ridges import Ridge, by_score, median
from dispdask.kernels.array import ALIAS_POWER, Layout

# A ridge is an alias when its slope is within this share of that of the slower wave which would cast it.
ALIAS_SLOPE = 0.85
# A ridge is in the shadow of a stronger wave when that holds for this share of its points.
SHADOWED = 0.8
# A side lobe keeps its distance from its wave within this many lobe widths.
PARALLEL = 0.08
# The first lies between these, in lobe widths. Two waves seldom stay so over this ratio of frequencies.
FIRST_LOBE, LOBE_BAND = (1.15, 1.55), 2.0
# Lifted ones follow each other at this distance.
NEXT_LOBE = 1.1
# An array with this share of the channels that its length has room for has the side lobes of an even one.
COMPLETE = 0.97
# A ridge is a ghost when its mirror image has this many times its power.
GHOST = 1.1
# A ridge with under this share of the strongest's power is faint. It mirrors another within these lobe
# widths,
# and is the original with this many times its power.
FAINT, MIRRORED, OVER_FAINT_GHOST = 0.035, 0.5, 1.0
# One that runs where a side lobe would has this many times the power of the side lobe opposite.
OVER_SIDE_LOBE = 2.6
# The speed of sound from -20 to 40 degrees Celsius, m/s.
SOUND = (318.0, 356.0)
# A wave is not dispersed when it keeps its speed within this share, or within these lobe widths, ...
STEADY, STEADY_LOBES = 0.01, 0.1
# ... over this ratio of frequencies.
STEADY_BAND = 1.25
# The phase and group velocities of sound differ by under this share. Those of the ground seldom do.
LEVEL = 0.02
# Phase over group velocity of a higher mode is at least this. A refraction's is 1.
DISPERSED = 1.1
# A peak within this many lobe widths of the air wave is the air wave's, or is pulled by it.
MERGED = 0.35
# A wave that blends with the air wave keeps within this share of its speed.
BLENDED = 0.04


def is_alias(ridge: Ridge, layout: Layout) -> bool:
    """An alias keeps the group velocity of the slower wave that casts it, and so is too steep for itself."""
    f, k = ridge.frequency, ridge.wavenumber
    group_slowness = (k[-1] - k[0]) / (f[-1] - f[0])
    return bool(group_slowness * f.mean() > ALIAS_SLOPE * (k.mean() + layout.alias_wavenumber))


def is_shadowed(ridge: Ridge) -> bool:
    """Whether a ridge is hardly ever the strongest at its frequency."""
    return bool(ridge.gain[ridge.peaks.stronger > 0].sum() >= SHADOWED * ridge.score)


def is_echo(ridge: Ridge, layout: Layout) -> bool:
    """Whether a ridge is cast by stronger ones.

    A side lobe keeps its distance in wavenumber from its wave. And normalising traces that hold two waves
    makes a ghost of the weaker, mirrored about the stronger, and never quite as strong as its original.
    """
    if not is_shadowed(ridge):
        return False
    peaks, weak = ridge.peaks, ridge.peaks.stronger > 0
    if median(peaks.share[weak]) > ALIAS_POWER:
        return False
    apart = peaks.apart[weak]
    parallel = median(np.abs(apart - median(apart))) < PARALLEL / 2
    if parallel and layout.channels < COMPLETE * layout.aperture * layout.alias_wavenumber:
        return True  # gaps and uneven spacing give high side lobes anywhere
    faint = median(peaks.power[weak] / peaks.floor[weak]) < OVER_SIDE_LOBE
    return median(peaks.mirror[weak]) > (1 / OVER_SIDE_LOBE if parallel and faint else GHOST)


def lifted_lobes(ridges: list[Ridge]) -> list[Ridge]:
    """The side lobes that ground which changes under one end lifts on one side of the strongest ridge.

    The first gives them away, and the next three go with it.
    """
    lobes = []
    for side in (1, -1):
        if first := [r for r in ridges if _is_first_lobe(r, side)]:
            lobes += first + [r for r in ridges if any(_keeps_to(r, side, number) for number in (2, 3, 4))]
    return lobes


def _is_first_lobe(ridge: Ridge, side: int) -> bool:
    long = ridge.frequency[-1] >= LOBE_BAND * ridge.frequency[0]
    return long and _keeps_to(ridge, side, 1) and median(ridge.peaks.share) < ALIAS_POWER


def _keeps_to(ridge: Ridge, side: int, number: int) -> bool:
    """Whether it mostly lies where that side lobe of the strongest peak does. Side 1 is the slow one."""
    apart = side * ridge.peaks.apart - NEXT_LOBE * (number - 1)
    return bool(np.mean((apart >= FIRST_LOBE[0]) & (apart < FIRST_LOBE[1])) >= SHADOWED)


def is_ghost_of_faster(ridge: Ridge, ridges: list[Ridge]) -> bool:
    """Whether a faint ridge mirrors a faster one that has the better claim.

    A faint wave and its ghost differ by less than the side lobes shift either, so the two are compared.
    """
    if not is_shadowed(ridge) or median(ridge.peaks.apart) <= 0 or median(ridge.peaks.share) > FAINT:
        return False
    for other in ridges:
        _, mine, theirs = np.intersect1d(ridge.rows, other.rows, assume_unique=True, return_indices=True)
        if other is ridge or mine.size < ridge.rows.size / 3:
            continue
        if median(np.abs(ridge.peaks.apart[mine] + other.peaks.apart[theirs])) < MIRRORED:
            return median(ridge.peaks.power[mine] / other.peaks.power[theirs]) < OVER_FAINT_GHOST
    return False


def steady_points(ridge: Ridge, speed: float) -> np.ndarray:
    miss = np.abs(ridge.wavenumber - ridge.frequency / speed)
    return miss < np.maximum(STEADY * ridge.wavenumber, STEADY_LOBES * ridge.lobe)


def is_undispersed(ridge: Ridge) -> bool:
    """Whether a ridge has one speed throughout, as a refraction has."""
    steady = steady_points(ridge, median(ridge.velocity))
    return bool(ridge.gain[steady].sum() > SHADOWED * ridge.score)


def part_from_sound(ridges: list[Ridge]) -> tuple[list[Ridge], list[Ridge]]:
    """The ground's ridges and the air's. A ridge that runs from one wave into the other is cut there."""
    speed = next((found for ridge in ridges if (found := _speed_of_sound(ridge))), None)
    if speed is None:
        return ridges, []
    ground, air = [], []
    for ridge in ridges:
        miss = np.abs(ridge.wavenumber - ridge.frequency / speed) / ridge.lobe
        if ridge.gain[miss < MERGED].sum() >= SHADOWED * ridge.score and not _falls(ridge, miss):
            air.append(ridge)
            continue
        first = _longest_tail(miss < MERGED)
        if ridge.frequency[-1] >= STEADY_BAND * ridge.frequency[min(first, miss.size - 1)]:
            air.append(ridge.part(slice(first, None)))
            ridge = ridge.part(slice(first))
        ground.append(ridge)
    return by_score(ground), by_score(air)


def before_sound(ridge: Ridge) -> Ridge:
    """The part of one of the air's ridges that comes before it settles at the speed of sound."""
    speed = _speed_of_sound(ridge)
    if speed is None:
        return ridge
    return ridge.part(slice(_longest_tail(np.abs(ridge.velocity / speed - 1) < BLENDED)))


def _falls(ridge: Ridge, miss: np.ndarray) -> bool:
    """Whether a ridge that is mostly near the speed of sound comes down to it, as the strongest wave."""
    return bool(((miss > MERGED) & (ridge.gain > 0) & (ridge.peaks.stronger == 0)).sum() >= 2 * FEWEST_PEAKS)


def _speed_of_sound(ridge: Ridge) -> float | None:
    """The speed of a ridge's high end, if that is level and as fast as sound."""
    f = ridge.frequency
    speed = median(ridge.velocity[f * STEADY_BAND >= f[-1]])
    if not SOUND[0] < speed < SOUND[1]:
        return None
    tail = _long_tail(ridge, steady_points(ridge, speed))
    if tail and median(tail.steepness) < 1 + LEVEL:
        return speed
    # Local slopes waver, and a short array finds the ground's long waves steady too. So the chord counts too.
    if tail := _long_tail(ridge, np.abs(ridge.velocity / speed - 1) < STEADY):
        chord = np.log(tail.smooth[-1] / tail.smooth[0]) / np.log(f[-1] / tail.frequency[0])
        return speed if chord < 1 + LEVEL else None
    return None


def _long_tail(ridge: Ridge, inside: np.ndarray) -> Ridge | None:
    """A ridge's last run of such points, if that is long enough to have a slope."""
    tail = ridge.part(slice(_longest_tail(inside), None))
    long = tail.rows.size >= FEWEST_PEAKS and tail.frequency[-1] >= STEADY_BAND * tail.frequency[0]
    return tail if long else None


def _longest_tail(inside: np.ndarray) -> int:
    """Where the last run of True begins, forgiving a few that are not."""
    return inside.size - int(np.cumsum(np.append(0, np.where(inside, 1, -2)[::-1])).argmax())
