"""Picks along a line, where neighbouring windows vouch for each other's ridges and labels."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dispdask.curves.peaks import StackedImage
from dispdask.curves.schema import CURVES
from dispdask.curves.settings import PickOptions
from dispdask.curves.window import ImageRidges

# Raised whenever the picks of the same images change.
VERSION = 1
# Neighbours follow one mode more than was asked for, to recognise a window that shows only that one.
_SPARE_MODES = 1


def pick_line(
    positions: Iterable[Sequence[StackedImage]], position: np.ndarray, options: PickOptions
) -> dict[str, np.ndarray]:
    """The variables of CURVES for the positions of one line, in order.

    Each position has its images from the shortest window to the longest; one with a fold of 0 does not fit
    there. A result depends on `options.neighbours` positions to each side, and of those only on the ones
    that overlap it. Velocities always come from its own images, so lateral changes are never smoothed.
    """
    found = [[ImageRidges(image, options) for image in images] for images in positions]
    lengths = [_pick_length(windows, position, options) for windows in zip(*found, strict=True)]
    rows = [_join(picks) for picks in zip(*lengths, strict=True)]
    return {name: np.array([row[name] for row in rows], variable.dtype) for name, variable in CURVES.items()}


def _join(lengths: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Each pick from the shortest window that has it."""
    out, *longer = [picks for picks in lengths if picks["verdict"] != "unusable"] or lengths[:1]
    for picks in longer:
        missing = np.isnan(out["phase_velocity"])
        for name, variable in CURVES.items():
            if len(variable.dims) == 3:
                out[name][missing] = picks[name][missing]
        out["max_wavelength"] = picks["max_wavelength"]
    return out


def _pick_length(
    windows: Sequence[ImageRidges], position: np.ndarray, options: PickOptions
) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    alone: dict[int, np.ndarray] = {}
    for index, window in enumerate(windows):
        around = range(max(0, index - options.neighbours), min(len(windows), index + options.neighbours + 1))
        near = [i for i in around if 0 < abs(position[i] - position[index]) <= window.image.layout.aperture]
        guide = None
        if len(near) >= 2:
            for i in near:
                if i not in alone:
                    alone[i] = windows[i].picks(options.modes + _SPARE_MODES)["phase_velocity"]
            guide = _consensus(np.array([alone[i] for i in near]))
        rows.append(window.picks(options.modes, guide))
    return rows


def _consensus(velocity: np.ndarray) -> np.ndarray:
    """The lower median over (window, mode, frequency) where at least two windows, and half, have a pick."""
    count = np.isfinite(velocity).sum(axis=0)
    median = np.take_along_axis(np.sort(velocity, axis=0), np.maximum(count - 1, 0)[None] // 2, axis=0)[0]
    return np.where(count >= max(2, len(velocity) / 2), median, np.nan)
