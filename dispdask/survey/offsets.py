"""True offsets, for lines that bend and shots that lie beside them. Each shot is taken on its own."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.survey.schema import as_survey

# A wave that crosses the line at a wider angle (degrees) says more of the ground beside the line than of
# the ground under it. On a real pair of crossing lines, shots at up to 45 degrees differed by up to 15%
# from those on the line.
WIDEST_ANGLE = 30
# What is left of a spread that is mostly broadside has no main lobe to speak of.
_FEWEST_SOUND = 6
_SAME_PLACE = 1e-3  # m
# A source that its offsets place this close (m) to `source_x` lies on this line, not on another.
_OWN_LINE = 1.0


class LineShots(NamedTuple):
    """Shots as one line sees them, in metres."""

    source_x: np.ndarray  # (shot,) the point of this line nearest the source
    receiver_x: np.ndarray  # (shot, channel); NaN off this line
    offset: np.ndarray  # (shot, channel) true distance, negative before the source; NaN where it is of no use
    left_out: np.ndarray  # (shot,) whether it has receivers on this line, and none is of use


def on_line(
    line: int,
    source_x: np.ndarray,
    receiver_x: np.ndarray,
    receiver_line: np.ndarray,
    offset_correction: np.ndarray,
) -> LineShots:
    """From any rows of a survey. An offset is of use where the wave runs along the line."""
    own = np.where(receiver_line == line, receiver_x, np.nan)
    feet, offset = np.array(source_x, float), own - source_x[:, None] + offset_correction
    for shot in np.flatnonzero((np.isfinite(own) & (offset_correction != 0)).any(axis=1)):
        channels = np.flatnonzero(np.isfinite(own[shot]))
        channels = channels[np.argsort(own[shot, channels], kind="stable")]
        x, true = own[shot, channels], offset[shot, channels]
        feet[shot] = _foot(x, true, source_x[shot])
        offset[shot, channels[~_along_the_line(x, true)]] = np.nan
    return LineShots(feet, own, offset, np.isfinite(own).any(axis=1) & np.isnan(offset).all(axis=1))


def _along_the_line(x: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """From one receiver to the next, the offset grows by the cosine of the angle times their distance."""
    sound = np.zeros(len(x), bool)
    for side in (np.flatnonzero(offset >= 0), np.flatnonzero(offset < 0)[::-1]):
        if len(side) > 1:
            steps, growth = np.abs(np.diff(x[side])), np.diff(np.abs(offset[side]))
            outward = growth >= np.cos(np.radians(WIDEST_ANGLE)) * steps - _SAME_PLACE
            sound[side] = np.append(outward, outward[-1])
    return sound & (sound.sum() >= min(_FEWEST_SOUND, len(x) / 2))


def _foot(x: np.ndarray, offset: np.ndarray, source_x: float) -> float:
    """The point of the line nearest the source: offset² = (x - foot)² + distance², which is linear in it."""
    centred = x - x.mean()
    if np.ptp(x) > _SAME_PLACE:
        foot = x.mean() - centred @ (offset**2 - centred**2) / (2 * centred @ centred)
    else:
        foot = x[0] - offset[0]
    foot = source_x if abs(foot - source_x) < _OWN_LINE else round(foot, 3)
    # Whatever a bend does to that fit, each receiver stays on its side.
    return float(np.clip(foot, x[offset < 0].max(initial=-np.inf), x[offset > 0].min(initial=np.inf)))


def as_one_line(survey: xr.Dataset) -> xr.Dataset:
    """A checked survey in which `receiver_x - source_x` is the true offset, for work on single shots.

    Each spread keeps its midpoint, and traces that the wave does not pass along the line are not live.
    A survey with live receivers on several lines is refused. A lazy survey stays lazy.
    """
    survey = as_survey(survey)
    names = ("source_x", "receiver_x", "offset_correction", "receiver_line", "live")
    source_x, receiver_x, correction, line, live = (survey.variables[name] for name in names)
    shifts, lines = correction.data, line.data
    if all(isinstance(a, np.ndarray) for a in (shifts, lines)) and not shifts.any() and (lines == 1).all():
        return survey
    # The lines of the whole survey, since two of them would later be stacked as one.
    used = live & receiver_x.notnull()
    first, last = line.where(used, np.iinfo(np.int32).max).min(), line.where(used, 0).max()
    straight = xr.apply_ufunc(
        _straightened,
        *(source_x, receiver_x, correction, line, live, first, last),
        input_core_dims=[[], *[["channel"]] * 4, [], []],
        output_core_dims=[[], ["channel"], ["channel"]],
        dask="parallelized",
        output_dtypes=[float, float, bool],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    changed = dict(zip(("source_x", "receiver_x", "live"), straight, strict=True))
    variables = {name: (new.dims, new.data, survey[name].attrs) for name, new in changed.items()}
    return survey.assign(variables).drop_vars(["offset_correction", "receiver_line"]).pipe(as_survey)


def _straightened(
    source_x: np.ndarray,
    receiver_x: np.ndarray,
    correction: np.ndarray,
    line: np.ndarray,
    live: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if first < last:
        raise InputError(
            f"The receivers lie on several lines, such as {first} and {last}, which cannot share an image. "
            f"Take one with dispdask.select_line(survey, {first}), or image them all with window_images."
        )
    shots = on_line(max(int(last), 1), source_x, receiver_x, line, correction)
    x, offset = shots.receiver_x, shots.receiver_x - source_x[:, None] + correction
    moved = (np.isfinite(x) & (correction != 0)).any(axis=1)
    source_x = np.where(moved, _middle(x) - _middle(offset), source_x)
    return source_x, np.where(moved[:, None], source_x[:, None] + offset, x), live & np.isfinite(shots.offset)


def _middle(values: np.ndarray) -> np.ndarray:
    return (np.fmin.reduce(values, axis=1) + np.fmax.reduce(values, axis=1)) / 2
