"""Shots as plain arrays, and their division into one-sided gathers."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.kernels.gather import Gather, side_channels
from dispdask.survey.schema import sample_interval

# A side with fewer traces has no main lobe to speak of. It is used only where the shot has nothing better.
FEWEST_CHANNELS = 6
# Nor is a side with under this share of the other's traces, whose broad lobe would only blur the other's.
SHORTER_SIDE = 0.4


class Shots(NamedTuple):
    """A survey's variables as NumPy or Dask arrays, without the time before the trigger."""

    amplitude: Any
    source_x: Any
    receiver_x: Any
    live: Any
    start_time: Any
    first_time: float
    dt: float

    @classmethod
    def of(cls, arrays: list[Any], time: np.ndarray) -> "Shots":
        """From the first five fields as they are stored, and their even time axis."""
        dt = float(time[-1] - time[0]) / (time.size - 1)
        first = first_after_trigger(time)
        amplitude, source_x, receiver_x, live, start_time = arrays
        return cls(amplitude[..., first:], source_x, receiver_x, live, start_time, float(time[first]), dt)

    def gather(self, shot: int, channels: np.ndarray) -> Gather:
        """These channels of a shot, which must lie on one side of its source, nearest first."""
        offset = self.receiver_x[shot, channels] - self.source_x[shot]
        return Gather(
            self.amplitude[shot, channels].astype(np.float32, copy=False),
            np.abs(offset),
            self.dt,
            self.first_time + self.start_time[shot, channels],
            float(self.source_x[shot]),
            1 if offset[-1] > 0 else -1,
        )

    def gathers(self, shot: int) -> list[Gather]:
        """The sides of a shot that are worth imaging: none, one or two."""
        return [
            self.gather(shot, side)
            for side in sides(self.receiver_x[shot], self.source_x[shot], self.live[shot])
        ]


def first_after_trigger(time: np.ndarray) -> int:
    if time.size < 2 or time[-2] < 0:
        raise InputError(
            f"The records end at {time[-1]:g} s, too soon after the shot. Check the delay (--delay)."
        )
    return int(np.searchsorted(time, -0.5 * (time[1] - time[0])))


def shots_of(survey: xr.Dataset) -> Shots:
    """Unpack a survey that has passed `as_survey`. Nothing is computed."""
    sample_interval(survey)
    return Shots.of(
        [survey.variables[name].data for name in Shots._fields[:5]], survey.variables["time"].values
    )


def sides(receiver_x: np.ndarray, source_x: float, live: np.ndarray) -> list[np.ndarray]:
    """The channels of each side of a shot that is worth imaging, nearest first."""
    both = [side_channels(receiver_x, source_x, live, direction) for direction in (1, -1)]
    longest = max(side.size for side in both)
    enough = max(2, min(FEWEST_CHANNELS, longest), SHORTER_SIDE * longest)
    return [side for side in both if side.size >= enough]
