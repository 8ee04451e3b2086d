"""Stacking of one-sided images, and what is kept of each for the error bars."""

from dataclasses import dataclass

import numpy as np

from dispdask.kernels.array import Layout
from dispdask.kernels.compiled import compiled
from dispdask.kernels.gather import Image

# A single shot's peak counts toward the scatter when it has this share of that frequency's greatest power.
VOTE_LEVEL = 0.25
# A gather counts most where its nearest receiver lies between these many wavelengths from the source.
# Nearer, waves look too slow; farther, they have faded under higher modes and noise.
NEAR, FAR = 0.5, 4.0
# The weight left to a gather at the source, so that a window with no other still has an image.
LEAST_WEIGHT = 0.05
PLANES = 4
_TINY = np.float32(1e-30)


@dataclass
class Stack:
    """Weighted sums over gathers. Stacks of different gathers add."""

    sums: np.ndarray  # (plane, frequency, velocity): power, votes, power times group slowness, weight
    coherent: bool = False  # beams were added with their phase, so planes 0 and 2 are real and imaginary

    @classmethod
    def empty(cls, frequencies: int, velocities: int) -> "Stack":
        return cls(np.zeros((PLANES, frequencies, velocities), np.float32))

    def add(self, image: Image, layout: Layout, wavenumber: np.ndarray) -> None:
        """Add an image, weighted by its channels and its offsets. `wavenumber` is each cell's, as float32."""
        slowness = np.zeros_like(image.amplitude) if image.group_slowness is None else image.group_slowness
        nearest = max(layout.mean_offset - layout.aperture / 2, 0)
        amplitude, slowness = (
            np.ascontiguousarray(image.amplitude, np.float32),
            np.ascontiguousarray(slowness),
        )
        _accumulate(
            self.sums, amplitude, slowness, wavenumber, np.float32(layout.channels), np.float32(nearest)
        )

    def add_beam(self, beam: np.ndarray, channels: float) -> None:
        """Add a complex image with its phase, which cross-correlation has freed of the source's."""
        weight = np.full(beam.shape, channels, np.float32)
        self.sums[[0, 2, 3]] += (channels * beam.real, channels * beam.imag, weight)
        for votes, row, row_weight in zip(
            self.sums[1], np.ascontiguousarray(np.abs(beam), np.float32), weight, strict=True
        ):
            _vote(votes, row, row_weight)

    def planes(self) -> np.ndarray:
        """The mean power, the votes (where single gathers peak) and the power-weighted group slowness.

        Power is the squared coherence, not normalised again, so a noisy shot counts for little.
        """
        planes = self.sums[:3] * (1 / (self.sums[3] + _TINY))
        if self.coherent:
            planes[0], planes[2] = planes[0] ** 2 + planes[2] ** 2, 0
        else:
            planes[2] /= planes[0] + _TINY
        return planes


def wavenumbers(frequency: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    return np.outer(frequency.astype(np.float32), 1 / velocity.astype(np.float32))


@compiled
def _accumulate(
    sums: np.ndarray,
    amplitude: np.ndarray,
    slowness: np.ndarray,
    wavenumber: np.ndarray,
    channels: np.float32,
    nearest: np.float32,
) -> None:
    one, least = np.float32(1), np.float32(LEAST_WEIGHT)
    near, far = (nearest / np.float32(NEAR)) ** 2, (nearest / np.float32(FAR)) ** 2
    weight = np.empty(amplitude.shape[1], np.float32)
    for f in range(amplitude.shape[0]):
        row, k, delay = amplitude[f], wavenumber[f], slowness[f]
        powers, delays, weights = sums[0, f], sums[2, f], sums[3, f]
        for v in range(row.size):
            weight[v] = channels * min(least + near * k[v] ** 2, one) / (one + far * k[v] ** 2)
        for v in range(row.size):
            power = weight[v] * row[v] ** 2
            powers[v] += power
            delays[v] += power * delay[v]
            weights[v] += weight[v]
        _vote(sums[1, f], row, weight)


@compiled
def _vote(votes: np.ndarray, row: np.ndarray, weight: np.ndarray) -> None:
    """Each peak's vote is shared between two cells, so that the votes keep its place between them."""
    zero, half = np.float32(0), np.float32(0.5)
    # Numbers that are not negative are in the order of their bits, whose maximum vectorises.
    bits, top = row.view(np.int32), np.int32(0)
    for v in range(row.size):
        top = bits[v] if bits[v] > top else top
    level = np.float32(VOTE_LEVEL**0.5) * np.int32(top).view(np.float32)
    # Without branches: an aliased image has many peaks, and each would be mispredicted.
    moved = np.zeros(row.size + 2, np.float32)
    for v in range(row.size - 2):
        before, here, after = row[v], row[v + 1], row[v + 2]
        rise, fall, power = here - before, here - after, weight[v + 1] * here * here
        is_peak = (here > level) & (rise > zero) & (fall >= zero)
        bend = max(rise + fall, rise, fall)  # whichever way the sum is rounded
        vote, shift = (power, half * (rise - fall) / bend) if is_peak else (zero, zero)
        votes[v + 1] += vote - abs(vote * shift)
        moved[v + 2] = vote * shift
    for v in range(row.size):
        votes[v] += (moved[v] if moved[v] > zero else zero) - (moved[v + 2] if moved[v + 2] < zero else zero)
