"""Picks along a line, where neighbouring and longer windows vouch for a window's ridges and labels."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dispdask.curves import verdict
from dispdask.curves.join import Length, join_lengths
from dispdask.curves.peaks import StackedImage
from dispdask.curves.schema import CURVES
from dispdask.curves.settings import PickOptions
from dispdask.curves.window import ImageRidges, Picks

# Raised whenever the picks of the same images change.
VERSION = 2
# A guide follows one mode more than was asked for, to recognise a window that shows only that one.
SPARE_MODES = 1
# The fewest neighbours that make a guide, since one alone may be wrong.
FEWEST_NEIGHBOURS = 2


def pick_line(
    positions: Iterable[Sequence[StackedImage]], position: np.ndarray, options: PickOptions
) -> dict[str, np.ndarray]:
    """The variables of CURVES for the positions of one line, in order.

    Each position has its images from the shortest window to the longest; one with a fold of 0 does not fit
    there. A result depends on `options.neighbours` positions to each side, and of those only on the ones
    that overlap it. Velocities always come from its own images, so lateral changes are never smoothed.
    """
    found = [[ImageRidges(image, options) for image in images] for images in positions]
    modes = options.modes + SPARE_MODES
    alone = [_pick_lengths(windows, modes, [None] * len(windows)) for windows in found]
    rows = []
    for index, windows in enumerate(found):
        around = range(max(0, index - options.neighbours), min(len(found), index + options.neighbours + 1))
        guides = []
        for length, window in enumerate(windows):
            near = [
                i for i in around if 0 < abs(position[i] - position[index]) <= window.image.layout.aperture
            ]
            guides.append(_consensus([alone[i][length].velocity for i in near if alone[i][length].usable]))
        guided = any(guide is not None for guide in guides)
        rows.append(
            _curve(windows, _pick_lengths(windows, modes, guides) if guided else alone[index], options)
        )
    return {name: np.array([row[name] for row in rows], variable.dtype) for name, variable in CURVES.items()}


def _pick_lengths(
    windows: Sequence[ImageRidges], modes: int, guides: Sequence[np.ndarray | None]
) -> list[Picks]:
    """From the longest window down, since a longer one parts modes that a shorter one merges."""
    picks: list[Picks] = []
    longer = None
    for window, guide in zip(windows[::-1], guides[::-1], strict=True):
        if longer is not None:
            guide = longer if guide is None else np.where(np.isfinite(longer).any(axis=0), longer, guide)
        picks.insert(0, window.picks(modes, guide))
        if picks[0].usable and not picks[0].doubt:
            own = picks[0].velocity
            longer = own if longer is None else np.where(np.isfinite(own), own, longer)
    return picks


def _consensus(curves: list[np.ndarray]) -> np.ndarray | None:
    """The lower median of (mode, frequency) velocities, where at least two windows, and half, have a pick."""
    if len(curves) < FEWEST_NEIGHBOURS:
        return None
    count = np.isfinite(curves).sum(axis=0)
    median = np.take_along_axis(np.sort(curves, axis=0), np.maximum(count - 1, 0)[None] // 2, axis=0)[0]
    return np.where(count >= max(FEWEST_NEIGHBOURS, len(curves) / 2), median, np.nan)


def _curve(windows: Sequence[ImageRidges], picks: Sequence[Picks], options: PickOptions) -> dict[str, Any]:
    """One position's variables."""
    frequency = windows[0].image.frequency
    lengths = [Length(w.image.layout.aperture, p) for w, p in zip(windows, picks, strict=True) if p.usable]
    joined = join_lengths(lengths, frequency) if lengths else None
    if joined is not None and joined.usable:
        std = joined.values["phase_velocity_std"][0]
        word, reason = verdict.judge(frequency, joined.velocity[0], std, joined.doubt)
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
