"""Stacking of one-sided images, and what is kept of each for the error bars."""

from dataclasses import dataclass

import numpy as np

from dispdask.kernels.compiled import compiled
from dispdask.kernels.gather import Image, safe_ratio

# A single shot's peak counts toward the scatter when it has this share of that frequency's greatest power.
VOTE_LEVEL = 0.25
PLANES = ("image", "votes", "group_slowness")


@dataclass
class Stack:
    """Sums over gathers, each weighted by its channels. Stacks of different gathers add."""

    sums: np.ndarray  # (plane, frequency, velocity), in the order of PLANES
    weight: float = 0.0
    coherent: bool = False  # beams were added with their phase, as real and imaginary planes

    @classmethod
    def empty(cls, frequencies: int, velocities: int) -> "Stack":
        return cls(np.zeros((len(PLANES), frequencies, velocities), np.float32))

    def add(self, image: Image, channels: float) -> None:
        slowness = np.zeros_like(image.amplitude) if image.group_slowness is None else image.group_slowness
        _accumulate(
            self.sums, np.ascontiguousarray(image.amplitude), np.ascontiguousarray(slowness), channels
        )
        self.weight += channels

    def add_beam(self, beam: np.ndarray, channels: float) -> None:
        """Add a complex image with its phase, which cross-correlation has freed of the source's."""
        single = Stack.empty(*beam.shape)
        single.add(Image(np.abs(beam)), channels)
        self.sums += (channels * beam.real, single.sums[1], channels * beam.imag)
        self.weight += channels
        self.coherent = True

    def planes(self) -> np.ndarray:
        """The mean power, the votes (where single gathers peak) and the power-weighted group slowness.

        Power is the squared coherence, not normalised again, so a noisy shot counts for little.
        """
        power, votes, slowness = self.sums
        weight = np.float32(self.weight or 1)
        if self.coherent:
            return np.array([(power**2 + slowness**2) / weight**2, votes / weight, np.zeros_like(votes)])
        return np.array([power / weight, votes / weight, safe_ratio(slowness, power)])


@compiled
def _accumulate(sums: np.ndarray, amplitude: np.ndarray, slowness: np.ndarray, weight: float) -> None:
    for f in range(amplitude.shape[0]):
        row = amplitude[f]
        for v in range(row.size):
            power = np.float32(weight) * row[v] ** 2
            sums[0, f, v] += power
            sums[2, f, v] += power * slowness[f, v]
        level = VOTE_LEVEL**0.5 * row.max()
        for v in range(1, row.size - 1):
            if row[v] > level and row[v] > row[v - 1] and row[v] >= row[v + 1]:
                # Shared between two cells, so that the votes keep the peak's place between them.
                shift = 0.5 * (row[v + 1] - row[v - 1]) / (2 * row[v] - row[v - 1] - row[v + 1])
                vote = weight * row[v] ** 2
                sums[1, f, v] += vote * (1 - abs(shift))
                sums[1, f, v + (1 if shift > 0 else -1)] += vote * abs(shift)
