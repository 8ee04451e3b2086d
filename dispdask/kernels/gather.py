"""What every imaging kernel takes and gives: one side of one shot, and its image."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

# A geophone this close to the source (m) is on neither side of it.
ON_THE_SOURCE = 1e-3


@dataclass(frozen=True)
class Gather:
    """The live traces on one side of a source, nearest first."""

    traces: np.ndarray  # (channel, time), float32
    offset: np.ndarray  # (channel,) distance from the source, m
    dt: float
    start: np.ndarray  # (channel,) time of each trace's first sample after the shot, s
    source_x: float = 0.0
    direction: int = 1  # +1 where the waves travel toward greater x

    def part(self, channels: slice) -> "Gather":
        return replace(
            self, traces=self.traces[channels], offset=self.offset[channels], start=self.start[channels]
        )


class Image(NamedTuple):
    """A dispersion image, (frequency, velocity).

    `amplitude` is a coherence: about 1 where one plane wave explains every trace, and of the order of
    1 / sqrt(channels) in noise. Stacking and picking rely on that scale.
    """

    amplitude: np.ndarray
    group_slowness: np.ndarray | None = None  # s/m, where the method gives it


def side_channels(receiver_x: np.ndarray, source_x: float, usable: np.ndarray, direction: int) -> np.ndarray:
    """The usable channels on one side of the source, nearest first."""
    offset = direction * (receiver_x - source_x)
    channels = np.flatnonzero(usable & (offset > ON_THE_SOURCE))
    return channels[np.argsort(offset[channels], kind="stable")]


def balance(traces: np.ndarray) -> np.ndarray:
    """Traces with zero mean and unit peak. The peak, unlike a sum of squares, cannot overflow float32."""
    centred = traces - traces.mean(axis=-1, keepdims=True)
    return safe_ratio(centred, np.abs(centred).max(axis=-1, keepdims=True))


def safe_ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The quotient, for a numerator that vanishes wherever its non-negative denominator does."""
    return numerator / np.where(denominator > 0, denominator, 1)
