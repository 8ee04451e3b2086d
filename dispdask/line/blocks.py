"""How the imaging is cut into blocks of neighbouring windows, which share their gathers.

The cuts follow from the geometry alone, so sums are added in the same order wherever they are computed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from dispdask.line.imaging import Imaging
from dispdask.line.windows import Window, Windows
from dispdask.methods.table import METHODS

# One core's seconds of slant f-k for a channel, a wavenumber and a period of a voice; and for any gather.
_SECONDS_A_TERM, _SECONDS_A_GATHER = 1e-10, 5e-4
# Wavenumbers summed for each channel, unless the velocities are fewer; and as many as its slices cost.
_WAVENUMBERS_A_CHANNEL, _SLICING_TERMS = 3, 120
# A block closes at this much work, and one that is far over it is cut into pieces of this much.
BLOCK_SECONDS = 2.0
# Windows that share gathers stay together up to the first number even so, and never beyond the second.
FEWEST_WINDOWS, MOST_WINDOWS = 4, 16
# Of a block's sums, and of the samples that a piece reads.
BLOCK_BYTES = 64 << 20


class Piece(NamedTuple):
    """The part of a block that one task sums."""

    shots: np.ndarray
    band: slice  # of the frequencies


class Block(NamedTuple):
    first: int  # its first window's index
    windows: list[Window]
    pieces: list[Piece]
    seconds: float  # a guess


@dataclass(frozen=True)
class Blocks:
    windows: Windows
    imaging: Imaging
    channels: int
    samples: int
    duration: float  # s after the shot
    whole_blows: bool = False  # repeated blows are stacked, and must meet in one piece

    def __iter__(self) -> Iterator[Block]:
        most = np.clip(BLOCK_BYTES // self.imaging.empty_sums(1)["planes"].nbytes, 1, MOST_WINDOWS)
        # Blocks of one size, or the workers of a short line would wait for the one with the longest.
        count = max(1, self.windows.places["position"].size)
        most = ceil(count / ceil(count / most))
        run: list[Window] = []
        first, seconds = 0, 0.0
        for window in self.windows:
            own = self._seconds(window)
            if run and (len(run) == most or not self._joins(run, window, seconds + own)):
                yield Block(first, run, self._pieces(run, seconds), seconds)
                run, first, seconds = [], first + len(run), 0.0
            run.append(window)
            seconds += own
        if run:
            yield Block(first, run, self._pieces(run, seconds), seconds)

    def _joins(self, run: list[Window], window: Window, seconds: float) -> bool:
        # Windows with no shot in common have nothing to share.
        if window.line != run[-1].line or not np.isin(window.shots, run[-1].shots).any():
            return False
        return seconds <= BLOCK_SECONDS or len(run) < FEWEST_WINDOWS

    def _seconds(self, window: Window) -> float:
        imaging = self.imaging
        periods, columns = imaging.frequency.sum() * self.duration, imaging.velocity.size
        receivers = [self.windows.receivers(self.channels, length) for length in window.lengths if length]
        terms = sum(n * (min(_WAVENUMBERS_A_CHANNEL * n, columns) + _SLICING_TERMS) for n in receivers)
        gathers = _SECONDS_A_TERM * periods * terms + _SECONDS_A_GATHER * len(receivers)
        return float(METHODS[imaging.method].cost * gathers * window.shots.size)

    def _pieces(self, windows: Sequence[Window], seconds: float) -> list[Piece]:
        """Cut by shots, and then by frequencies."""
        shots = np.unique(np.concatenate([window.shots for window in windows]))
        if not shots.size:  # only noise covers these
            return [Piece(shots, slice(0, self.imaging.frequency.size))]
        wanted = seconds / BLOCK_SECONDS if seconds > 2 * BLOCK_SECONDS else 1
        count = max(wanted, shots.size * self.channels * self.samples * 4 / BLOCK_BYTES)
        groups = np.array_split(shots, 1 if self.whole_blows else min(shots.size, int(np.ceil(count))))
        # A voice costs in proportion to its frequency.
        effort, bands = np.cumsum(self.imaging.frequency), max(1, round(wanted / len(groups)))
        edges = np.unique([*np.searchsorted(effort, np.arange(bands) * effort[-1] / bands), effort.size])
        return [Piece(group, slice(*band)) for group in groups for band in pairwise(edges.tolist())]
