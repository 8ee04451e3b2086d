"""Segments on a grid that is fixed in clock time, so that more hours only add segments."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dispdask.errors import InputError

# Records are summed and stored in blocks of about this many seconds. More record redoes only the last.
BLOCK_SECONDS = 600
# The samples that are in memory at once (64 MB).
BATCH_VALUES = 2**24
FEWEST_SAMPLES = 16


@dataclass(frozen=True)
class Segments:
    """Segment n starts at the sample nearest to n times `seconds` after 1970."""

    seconds: float
    start: int  # clock time of sample 0, ns
    dt: float
    samples: int

    @classmethod
    def of(cls, seconds: float, start: int, dt: float, samples: int) -> "Segments":
        segments = cls(seconds, start, dt, samples)
        if segments.length < FEWEST_SAMPLES:
            raise InputError(
                f"A segment of {seconds:g} s holds under {FEWEST_SAMPLES} samples of {dt:g} s. "
                "Give longer records, or a longer segment."
            )
        if not segments.numbers:
            raise InputError(
                f"The noise, {samples * dt:g} s long, holds no whole segment of {seconds:g} s. "
                "Give longer records, or a shorter segment."
            )
        return segments

    @property
    def length(self) -> int:
        """Samples in a segment; even."""
        return 2 * int(self.seconds / self.dt / 2 + 1e-4)

    @property
    def step(self) -> float:
        """Between the bins of a segment's spectrum, Hz."""
        return 1 / (self.length * self.dt)

    @property
    def numbers(self) -> range:
        """The segments that lie wholly in the record."""
        period = round(self.seconds * 1e9)
        end = self.start + round(self.samples * self.dt * 1e9)
        first, stop = self.start // period, end // period + 1
        while self.first_sample(first) < 0:
            first += 1
        while stop > first and self.first_sample(stop - 1) + self.length > self.samples:
            stop -= 1
        return range(first, stop)

    def first_sample(self, number: int) -> int:
        return int(np.floor((number * round(self.seconds * 1e9) - self.start) / 1e9 / self.dt + 0.5))

    def span(self, numbers: range) -> tuple[range, np.ndarray]:
        """The samples of these segments, and where among them each starts."""
        starts = np.array([self.first_sample(number) for number in numbers])
        return range(int(starts[0]), int(starts[-1]) + self.length), starts - starts[0]

    @property
    def in_a_block(self) -> int:
        return max(1, round(BLOCK_SECONDS / self.seconds))

    def blocks(self) -> Iterator[range]:
        numbers, count = self.numbers, self.in_a_block
        inner = range((numbers.start // count + 1) * count, numbers.stop, count)
        return (range(*ends) for ends in pairwise([numbers.start, *inner, numbers.stop]))

    def batches(self, block: range, channels: int) -> list[range]:
        """A block in parts that fit in memory."""
        most = max(1, BATCH_VALUES // (channels * self.length))
        size = -(-len(block) // -(-len(block) // most))
        return [block[first : first + size] for first in range(0, len(block), size)]


def fitting(seconds: float, usual_run: float) -> float:
    """Halve a segment until two fit in an unbroken run, which then holds one wherever the grid falls."""
    while seconds > usual_run / 2:
        seconds /= 2
    return seconds
