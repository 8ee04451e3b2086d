"""Shots as the catalog describes them, and the one time axis that all of them are put on."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import repeat

import numpy as np

from dispdask.errors import InputError
from dispdask.io.limits import check_shot_size
from dispdask.io.record import Layout
from dispdask.reading.notes import Notes

# Resampling keeps this share of the new Nyquist frequency untouched, and tapers the rest to zero.
_PASS_BAND = 0.8
# A rational step with terms this large misses the true one by under 0.01%.
_LARGEST_TERM = 5000
# Beyond this, most of the survey is padding.
_WASTEFUL_SPAN = 5


@dataclass(frozen=True)
class Shot:
    """One shot, placed on the line. Per-trace arrays have length 1 where all traces agree."""

    name: str  # for messages: the file, and the record if the file holds several
    file: str
    stamp: str  # changes when its files do
    layout: Layout
    dt: float
    delay: np.ndarray
    source_x: float
    source_z: float
    receiver_x: np.ndarray
    receiver_z: np.ndarray
    component: str
    source_map: np.ndarray  # x, y
    receiver_map: np.ndarray  # (trace, 2)
    receiver_line: np.ndarray
    offset_correction: np.ndarray
    clock: int | None  # ns since 1970

    @property
    def samples(self) -> int:
        return int(self.layout.counts.max())

    def for_loading(self) -> "Shot":
        """Without the heights and the map coordinates, which are most of its size."""
        return replace(self, receiver_z=self.receiver_z[:1], receiver_map=self.receiver_map[:1])

    @property
    def own_line(self) -> np.ndarray:
        """Which traces lie on the line of the receiver nearest the source."""
        placed = np.isfinite(self.receiver_x)
        if len(self.receiver_line) == 1:
            return placed
        nearest = np.nanargmin(np.abs(self.receiver_x - self.source_x + self.offset_correction))
        return placed & (self.receiver_line == self.receiver_line[nearest])


@dataclass(frozen=True)
class Axis:
    start: float
    dt: float
    samples: int
    channels: int

    @property
    def time(self) -> np.ndarray:
        return self.start + self.dt * np.arange(self.samples)

    def place(self, shot: Shot) -> tuple[np.ndarray, np.ndarray]:
        """The sample at which each trace begins, and the time (s) by which that misses its own start."""
        exact = (shot.delay - self.start) / self.dt
        first = np.maximum(np.rint(exact), 0)
        return first.astype(int), np.where(np.abs(exact - first) < 1e-4, 0, (exact - first) * self.dt)


def common_axis(shots: Sequence[Shot], notes: Notes) -> Axis:
    """The commonest interval, in step with the commonest start, and long enough for every shot."""
    described = ((s.dt, s.delay.min(), s.delay.max(), s.samples, len(s.receiver_x)) for s in shots)
    intervals, earliest, latest, samples, channels = np.fromiter(described, (float, 5), len(shots)).T
    votes = Counter(float(f"{dt:.6g}") for dt in intervals)
    winner = min(votes, key=lambda dt: (-votes[dt], dt))
    dt = float(next(dt for dt in intervals if float(f"{dt:.6g}") == winner))
    anchor = Counter(map(float, earliest)).most_common(1)[0][0]
    lengths = np.fromiter(map(resampled_length, samples, intervals, repeat(dt)), float, len(shots))
    firsts, ends = np.rint((earliest - anchor) / dt), np.rint((latest - anchor) / dt) + lengths
    for index, own in enumerate(intervals):
        if not same_interval(own, dt):
            notes.append(
                f"{shots[index].name}: resampled from {own * 1e3:g} ms to the survey's {dt * 1e3:g} ms."
            )
    axis = Axis(anchor + int(firsts.min()) * dt, dt, int(ends.max() - firsts.min()), int(channels.max()))
    excess = np.abs(np.subtract(firsts, np.median(firsts))) + np.abs(np.subtract(ends, np.median(ends)))
    odd_one = shots[int(excess.argmax())].name
    span = f"its timing stretches the survey to {axis.samples * dt:g} s"
    try:
        check_shot_size(axis.channels, axis.samples)
    except InputError as error:
        raise InputError(f"{odd_one}: {span}, and {error}. Leave it out, or give --dt and --delay.") from None
    if axis.samples > _WASTEFUL_SPAN * np.median(np.subtract(ends, firsts)):
        notes.append(f"{odd_one}: {span}, far longer than most shots. Leave it out if it is not a shot.")
    return axis


def same_interval(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-5)


def resampled_length(samples: int, dt: float, new_dt: float) -> int:
    return samples if same_interval(dt, new_dt) else max(1, round(samples * dt / new_dt))


def resample(traces: np.ndarray, dt: float, new_dt: float) -> np.ndarray:
    """Change the interval in the frequency domain: no phase shift, and nothing aliases."""
    samples, wanted = traces.shape[1], resampled_length(traces.shape[1], dt, new_dt)
    ratio = Fraction(max(dt, new_dt) / min(dt, new_dt)).limit_denominator(_LARGEST_TERM)
    old_step, new_step = ratio.as_integer_ratio()[:: 1 if new_dt > dt else -1]
    if wanted == 1 or samples == 1:
        return np.repeat(traces[:, :1], wanted, axis=1)
    periods = 1 << math.ceil(math.log2(max(1.1 * samples / old_step, 1)))
    old_size, new_size = periods * old_step, periods * new_step
    # A ramp from the last sample back to the first closes the period without a jump, which would ring.
    ramp = np.linspace(traces[:, -1], traces[:, 0], old_size - samples + 2, axis=1)[:, 1:-1]
    spectrum = np.fft.rfft(np.hstack([traces, ramp]))[:, : new_size // 2 + 1]
    if new_dt > dt:
        beyond = (np.arange(spectrum.shape[1]) / (new_size / 2) - _PASS_BAND) / (1 - _PASS_BAND)
        spectrum *= np.cos(np.pi / 2 * np.clip(beyond, 0, 1)) ** 2
    elif old_size % 2 == 0:
        spectrum[:, -1] /= 2  # the old Nyquist term now has a mirror image
    return (np.fft.irfft(spectrum, new_size)[:, :wanted] * (new_size / old_size)).astype(np.float32)
