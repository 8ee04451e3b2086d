"""The strongest peak at the waves that are too long to be told apart into modes.

Over rock, mode 0 fades at low frequency and a faster wave takes its place. That is no pick of a mode, but it
is what tells the rock, so it is kept for an inversion that models all waves together.
"""

from collections.abc import Sequence

import numpy as np

from dispdask.curves.peaks import StackedImage
from dispdask.curves.schema import LONG_WAVES

# A window reads waves of which it holds between these many cycles, if one explains this share of the power.
_FEWEST_CYCLES, _MOST_CYCLES, _COHERENT = 0.45, 4.0, 0.75
# Changing ground splits a long window's peak, so it serves only where a shorter holds fewer cycles than this.
_TOO_FEW = 0.6
# The error in lobe widths: at best, and for each unit of amplitude that the peak leaves unexplained.
_LEAST_ERROR, _INTERFERENCE = 0.02, 0.12
# They carry mode 0 on from where this many of them lie within this share of its picks.
_AGREEING, _AGREES = 2, 0.05
# They stand for the picks of waves that fit their window fewer times than this, where it merges the modes.
_MERGED = 1.3


def read_long_waves(images: Sequence[StackedImage], wanted: bool) -> dict[str, np.ndarray]:
    """A position's candidates, each from the shortest of its images that reads it."""
    found = {name: np.full(images[0].frequency.size, np.nan) for name in LONG_WAVES}
    unread = np.ones(images[0].frequency.size, bool)
    for image in (image for image in images if image.fold and wanted):
        velocity, power = _strongest(image)
        cycles = image.frequency * (image.end - image.start) / velocity
        read = unread & (cycles >= _FEWEST_CYCLES) & (cycles <= _MOST_CYCLES) & (power >= _COHERENT)
        lobes = _LEAST_ERROR + _INTERFERENCE * np.sqrt(np.maximum(1 - power, 0))
        std = velocity * lobes / cycles / np.maximum(cycles, 1)
        values = (velocity, std, image.start, image.end, image.layout.mean_offset)
        for name, value in zip(LONG_WAVES, values, strict=False):
            found[name] = np.where(read, np.asarray(value), found[name])
        unread &= ~read & ~(cycles >= _TOO_FEW)
    return found


def leading_to(
    picks: np.ndarray, found: dict[str, np.ndarray], frequency: np.ndarray
) -> dict[str, np.ndarray]:
    """The variables of LONG_WAVES: the lowest run of candidates that leads to these picks of mode 0."""
    velocity = found["long_wave_velocity"]
    cycles = frequency * (found["long_wave_end"] - found["long_wave_start"]) / velocity
    kept, rows = np.zeros(velocity.size, bool), np.flatnonzero(np.isfinite(velocity))
    # A run may skip one frequency.
    for run in np.split(rows, np.flatnonzero(np.diff(rows) > 2) + 1):
        same = run[np.abs(velocity[run] / picks[run] - 1) < _AGREES]
        if same.size >= _AGREEING:
            kept[run] = (run < same[0]) | ((run <= same[-1]) & (cycles[run] < _MERGED))
            break
    values = {name: np.where(kept, values, np.nan) for name, values in found.items()}
    return values | {"long_wave_pick": np.where(frequency <= frequency[kept].max(initial=0), picks, np.nan)}


def _strongest(image: StackedImage) -> tuple[np.ndarray, np.ndarray]:
    """Each frequency's velocity of greatest power, NaN at an edge of the image, and that power."""
    power = np.nan_to_num(image.planes[0])
    top = power.argmax(axis=1)
    around = np.clip(top, 1, image.velocity.size - 2)[:, None] + np.arange(-1, 2)
    heights, slowness = np.take_along_axis(power, around, 1).astype(float), 1 / image.velocity[around]
    rises, between = np.diff(heights) / np.diff(slowness), (slowness[:, 1:] + slowness[:, :-1]) / 2
    with np.errstate(invalid="ignore", divide="ignore"):
        level = between[:, 0] - rises[:, 0] * np.diff(between)[:, 0] / np.diff(rises)[:, 0]
        return np.where(top == around[:, 1], 1 / level, np.nan), heights[:, 1]
