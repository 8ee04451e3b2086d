"""A survey of several lines, seen one line at a time."""

from functools import partial

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.survey.offsets import WIDEST_ANGLE, LineShots, on_line
from dispdask.survey.schema import as_survey

__all__ = ["GEOMETRY", "LineShots", "left_out_note", "line_numbers", "on_line", "select_line"]
# The variables that `on_line` takes, in order.
GEOMETRY = ("source_x", "receiver_x", "receiver_line", "offset_correction")


def select_line(survey: xr.Dataset, line: int) -> xr.Dataset:
    """Take one line of a survey that has several, for the functions that work shot by shot.

    Parameters
    ----------
    survey
        A survey. A Dask-backed one gives a lazy result.
    line
        The line's number, from 1, as in `receiver_line`.

    Returns
    -------
    xarray.Dataset
        The same shots and channels. Receivers of other lines have `receiver_x` NaN and are not `live`, nor
        are those that the wave reaches at over 30 degrees to the line. `source_x` is the point of this line
        nearest the source, in m.

    Examples
    --------
    >>> survey = dd.from_numpy(np.eye(3), dt=0.001, receiver_x=[4, 6, 8], source_x=0)
    >>> dd.select_line(survey, 1).receiver_x.values
    array([[4., 6., 8.]])
    """
    survey = as_survey(survey)
    given = [survey.variables[name] for name in GEOMETRY]
    x, lines = given[1], given[2]
    if line < 1 or not (x.chunks or lines.chunks or line in line_numbers(x.values, lines.values)):
        raise InputError(f"The survey has no line {line}. Give one of the numbers in its receiver_line.")
    selected = xr.apply_ufunc(
        partial(_selected, line),
        survey.variables["live"],
        *given,
        input_core_dims=[["channel"], [], *[["channel"]] * 3],
        output_core_dims=[[], *[["channel"]] * 3],
        dask="parallelized",
        output_dtypes=[float, float, float, bool],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    changed = zip(("source_x", "receiver_x", "offset_correction", "live"), selected, strict=True)
    return survey.assign({name: (new.dims, new.data, survey[name].attrs) for name, new in changed})


def _selected(line: int, live: np.ndarray, *geometry: np.ndarray) -> tuple[np.ndarray, ...]:
    shots, (source_x, *_, correction) = on_line(line, *geometry), geometry
    correction = np.where(np.isfinite(shots.receiver_x), correction + (shots.source_x - source_x)[:, None], 0)
    return shots.source_x, shots.receiver_x, correction, live & np.isfinite(shots.offset)


def line_numbers(receiver_x: np.ndarray, receiver_line: np.ndarray) -> list[int]:
    """The lines that have receivers in these shots."""
    return np.unique(receiver_line[np.isfinite(receiver_x)]).tolist()


def left_out_note(line: int, count: int, total: int) -> str:
    return (
        f"Line {line}: {count} of its {total} shots are left out, since they lie so far beside it that their "
        f"waves cross it at over {WIDEST_ANGLE} degrees."
    )
