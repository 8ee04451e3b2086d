"""Windows along the line, and the traces that each takes from each shot."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, floor
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from dispdask.errors import InputError
from dispdask.io.options import Options
from dispdask.kernels.gather import side_channels
from dispdask.line.spreads import group_spreads
from dispdask.methods.shots import FEWEST_CHANNELS, Shots, sides

# A shot's traces must span this share of a window. A short piece blurs the image and lies off its centre.
COVERAGE = 0.7
MOST_WINDOWS = 2_000_000
_ROUNDING = 1e-3  # m
_SHOTS_AT_ONCE = 4096


class WindowOptions(Options):
    length: float | None = Field(None, gt=0)  # m; without it, one window for each spread
    step: float | None = Field(None, ge=0.01)  # m; a quarter of the length by default
    min_offset: float = Field(0.0, ge=0)  # m
    max_offset: float | None = Field(None, gt=0)  # m
    # "forward" takes waves that travel toward greater positions, "reverse" the others.
    side: Literal["both", "forward", "reverse"] = "both"
    channels: tuple[int, ...] | None = None  # the only channels to use, counted from 1

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.step is not None and self.length is None:
            raise ValueError("a step needs a window length: give --window too")
        if self.max_offset is not None and self.max_offset <= self.min_offset:
            raise ValueError(
                f"max_offset ({self.max_offset:g} m) must be above min_offset ({self.min_offset:g} m)"
            )
        if self.channels is not None and (len(self.channels) < 2 or min(self.channels) < 1):
            raise ValueError("channels must list at least two channels, counted from 1")
        return self


@dataclass(frozen=True)
class Window:
    """The receivers from `start` to `end` (m) of these shots."""

    position: float
    start: float
    end: float
    shots: np.ndarray

    def sides(self, shots: Shots, shot: int, options: WindowOptions) -> list[np.ndarray]:
        """The channels of each side of a shot that this window images, nearest first."""
        x, source = shots.receiver_x[shot], shots.source_x[shot]
        offset = np.abs(x - source)
        usable = (
            shots.live[shot] & (offset >= options.min_offset) & (offset <= (options.max_offset or np.inf))
        )
        if options.channels is not None:
            usable &= np.isin(np.arange(1, x.size + 1), options.channels)
        if options.side != "both":
            usable &= (x > source) == (options.side == "forward")
        if options.length is None:
            return sides(x, source, usable)
        inside = (x >= self.start - _ROUNDING) & (x <= self.end + _ROUNDING)
        both = (side_channels(x, source, usable & inside, direction) for direction in (1, -1))
        fewest = max(2, min(FEWEST_CHANNELS, int(inside.sum())))
        return [s for s in both if s.size >= fewest and abs(x[s[-1]] - x[s[0]]) >= COVERAGE * options.length]


class Spreads(NamedTuple):
    """All that laying windows needs: each shot's first and last receiver (m), and the usual spacing."""

    first: np.ndarray
    last: np.ndarray
    spacing: float

    @classmethod
    def of(cls, receiver_x: Any) -> "Spreads":
        """From a (shot, channel) array, in memory or stored, which is read in parts."""
        first, last, spacings = [], [], []
        for start in range(0, receiver_x.shape[0], _SHOTS_AT_ONCE):
            x = np.sort(receiver_x[start : start + _SHOTS_AT_ONCE], axis=1)
            first.append(x[:, 0].copy())
            last.append(np.fmax.reduce(x, axis=1))
            gaps = np.diff(x, axis=1)
            if (gaps > _ROUNDING).any():
                spacings.append(np.median(gaps[gaps > _ROUNDING]))
        return cls(np.concatenate(first), np.concatenate(last), round(float(np.median(spacings or [1])), 3))


def lay_windows(spreads: Spreads, options: WindowOptions) -> Iterator[Window]:
    """Windows in order of position, each with the shots whose spreads reach far enough into it."""
    first, last, _ = spreads
    if options.length is None:
        for position, shots in zip(*group_spreads(first, last), strict=True):
            yield Window(float(position), float(first[shots].min()), float(last[shots].max()), shots)
        return
    length, longest = options.length, float(np.nanmax(last - first))
    order = np.argsort(first, kind="stable")
    starts = first[order]
    for centre in _centres(spreads, length, options.step or default_step(length, spreads.spacing)):
        start, end = centre - length / 2, centre + length / 2
        near = order[np.searchsorted(starts, start - longest) : np.searchsorted(starts, end)]
        overlap = np.minimum(last[near], end) - np.maximum(first[near], start)
        shots = np.sort(near[overlap >= COVERAGE * length - _ROUNDING])
        if shots.size:
            yield Window(centre, start, end, shots)


def default_step(length: float, spacing: float) -> float:
    return max(spacing * max(1, round(length / 4 / spacing)), 0.01)


def _centres(spreads: Spreads, length: float, step: float) -> list[float]:
    """Multiples of the step, so that windows stay put when the line is extended."""
    first, last, spacing = spreads
    longest, begin, finish = float(np.nanmax(last - first)), float(np.nanmin(first)), float(np.nanmax(last))
    if length > min(finish - begin + spacing, longest / COVERAGE) + _ROUNDING:
        raise InputError(
            f"The window of {length:g} m is longer than the spread, {longest:g} m. Lower --window."
        )
    if length < 3 * spacing - _ROUNDING:
        raise InputError(
            f"A window of {length:g} m holds under 4 receivers at {spacing:g} m. Raise --window."
        )
    inset = (length - spacing) / 2 - _ROUNDING
    numbers = range(ceil((begin + inset) / step), floor((finish - inset) / step) + 1)
    if len(numbers) > MOST_WINDOWS:
        raise InputError(
            f"A step of {step:g} m makes {len(numbers):,} windows, over {MOST_WINDOWS:,}. Raise --step."
        )
    return [round(n * step, 3) for n in numbers] or [round((begin + finish) / 2, 3)]


def window_hint(spreads: Spreads) -> str | None:
    """Advice for a line that is much longer than one curve can describe."""
    first, last, spacing = spreads
    spread, line = float(np.nanmedian(last - first)), float(np.nanmax(last) - np.nanmin(first))
    intervals = int(np.clip(2 * round(spread / spacing / 4), 12, 24))
    if (line < 1.5 * spread and spread < 60 * spacing) or intervals * spacing > spread:
        return None
    return (
        f"This line is {line:g} m long, and gives one curve for each spread. "
        f"For a section, try --window {intervals * spacing:g} --step {round(intervals / 6) * spacing:g}."
    )
