"""Picks along a line, where neighbours and other lengths vouch for a window's ridges and labels."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dispdask.curves import verdict
from dispdask.curves.join import Length, join_lengths, longest_parted, worth
from dispdask.curves.long_waves import leading_to, read_long_waves
from dispdask.curves.peaks import StackedImage
from dispdask.curves.schema import CURVES
from dispdask.curves.settings import PickOptions
from dispdask.curves.window import ImageRidges, Picks

# Raised whenever the picks of the same images change.
VERSION = 7
# A guide follows one mode more than was asked for, to recognise a window that shows only that one.
SPARE_MODES = 1
# The fewest neighbours that make a guide, since one alone may be wrong.
FEWEST_NEIGHBOURS = 2
# A length has a fair curve with this share of the best length's worth.
FAIR = 0.35
# Where several lengths check each other, waves may be this many times longer, and this many times nearer the
# source, than the options allow one window. The depth to rock hangs on them.
LONGER, NEARER = 1.47, 2.0


def pick_line(
    positions: Iterable[Sequence[StackedImage]],
    position: np.ndarray,
    options: PickOptions,
    with_long_waves: bool = False,
) -> dict[str, np.ndarray]:
    """The variables of CURVES for the positions of one line, in order.

    Each position has its images from the shortest window to the longest; one with a fold of 0 does not fit
    there. A result depends on `options.neighbours` positions to each side, and of those only on the ones
    that overlap it. Velocities always come from its own images, so lateral changes are never smoothed.
    """
    found, long = [], []
    for images in positions:
        found.append(_find_ridges(images, options))
        long.append(read_long_waves(images, with_long_waves))
    modes = options.modes + SPARE_MODES
    alone = [[window.picks(modes) for window in windows] for windows in found]
    rows = []
    for index, windows in enumerate(found):
        around = range(max(0, index - options.neighbours), min(len(found), index + options.neighbours + 1))
        guides = []
        for length, window in enumerate(windows):
            reach = window.image.layout.aperture
            near = [alone[i][length] for i in around if 0 < abs(position[i] - position[index]) <= reach]
            guides.append(_consensus([picks.velocity for picks in near if picks.usable]))
        row = _curve(windows, *_pick_lengths(windows, alone[index], guides), options)
        rows.append(row | leading_to(row["phase_velocity"][0], long[index], windows[0].image.frequency))
    return {name: np.array([row[name] for row in rows], variable.dtype) for name, variable in CURVES.items()}


def _find_ridges(images: Sequence[StackedImage], options: PickOptions) -> list[ImageRidges]:
    if sum(image.fold > 0 for image in images) > 1:
        limits = {
            "max_wavelength": LONGER * options.max_wavelength,
            "near_field": options.near_field / NEARER,
        }
        options = options.model_copy(update=limits)
    return [ImageRidges(image, options) for image in images]


def _pick_lengths(
    windows: Sequence[ImageRidges], alone: Sequence[Picks], guides: Sequence[np.ndarray | None]
) -> tuple[list[Picks], int]:
    """Each length's picks, and the index of the length whose labels the others follow.

    That is the shortest with a fair curve, since changing ground splits the ridges of long windows. But where
    a longer one parts a weak fundamental from mode 1, it names the merged ridge of the shorter ones.
    """
    modes, frequency = len(alone[0].velocity), windows[0].image.frequency
    worths = [worth(picks, frequency) for picks in alone]
    first = next((index for index, picks in enumerate(alone) if picks.outshone and picks.usable), None)
    if first is None:
        first = next(index for index, each in enumerate(worths) if each >= FAIR * max(worths))
    picks = list(alone)
    if guides[first] is not None:
        picks[first] = windows[first].picks(modes, guides[first])
    for index in range(first):
        picks[index] = windows[index].picks(modes, picks[first].velocity)
    last = first
    for index in range(first + 1, len(windows)):
        if picks[last].usable:
            lead = longest_parted(Length(windows[last].image.layout.aperture, picks[last]), frequency)
            picks[index] = windows[index].picks(modes, lead=lead)
        elif guides[index] is not None:
            picks[index] = windows[index].picks(modes, guides[index])
        last = index if picks[index].usable else last
    return picks, first


def _consensus(curves: list[np.ndarray]) -> np.ndarray | None:
    """The lower median of (mode, frequency) velocities, where at least two windows, and half, have a pick."""
    if len(curves) < FEWEST_NEIGHBOURS:
        return None
    count = np.isfinite(curves).sum(axis=0)
    median = np.take_along_axis(np.sort(curves, axis=0), np.maximum(count - 1, 0)[None] // 2, axis=0)[0]
    return np.where(count >= max(FEWEST_NEIGHBOURS, len(curves) / 2), median, np.nan)


def _curve(
    windows: Sequence[ImageRidges], picks: Sequence[Picks], first: int, options: PickOptions
) -> dict[str, Any]:
    """One position's variables."""
    frequency = windows[0].image.frequency
    lengths = [Length(w.image.layout.aperture, p) for w, p in zip(windows, picks, strict=True) if p.usable]
    anchor = min(sum(each.usable for each in picks[:first]), len(lengths) - 1)
    joined = join_lengths(lengths, anchor, frequency) if lengths else None
    if joined is not None and joined.usable:
        std = joined.values["phase_velocity_std"][0]
        word, reason = verdict.judge(frequency, joined.velocity[0], std, joined.doubt)
        if joined.doubt:
            joined.values["label_uncertain"] = np.isfinite(joined.velocity)
    else:
        joined = Picks.none(options.modes, frequency.size)
        # The window with most channels has the best reason.
        best = max(range(len(windows)), key=lambda i: np.nan_to_num(windows[i].image.layout.channels))
        higher = np.isfinite(picks[best].velocity[1:]).any()
        word, reason = "unusable", verdict.HIGHER_ONLY if higher else windows[best].why_no_curve
    shortest, longest = np.array([window.limits for window in windows]).T
    return {name: values[: options.modes] for name, values in joined.values.items()} | {
        "verdict": word,
        "reason": reason,
        "min_wavelength": np.fmin.reduce(shortest),
        "max_wavelength": np.fmax.reduce(longest),
    }
