"""The public `damping`: a survey and its curves in, damping-ratio curves out."""

from functools import partial
from operator import getitem
from typing import Any

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.line.damping.fit import (
    DAMPING,
    PICKS,
    READS,
    fit_windows,
    measure_amplitudes,
    measured_frequencies,
)
from dispdask.line.steps import lines_of
from dispdask.methods.survey_wide import joined, measured_blocks
from dispdask.survey.schema import as_survey, sample_interval

_POSITIONS_A_TASK = 64


def damping(survey: xr.Dataset, curves: xr.Dataset) -> xr.Dataset:
    """Measure mode 0's damping ratio in each window, from how its amplitude falls with offset.

    Parameters
    ----------
    survey
        The shots, with their amplitudes as recorded. Mend them first with `repair`, as `run` does.
    curves
        From `pick` of `window_images`. The result is lazy if either argument is.

    Returns
    -------
    xarray.Dataset
        `damping_ratio` and `damping_ratio_std` on (position, frequency), NaN where the data support no
        value; and `damping_reason`, which says why a position has none. The ratio is
        `attenuation * velocity / (2 pi frequency)`, which is 1 / (2 Q).

    References
    ----------
    Askari and Ferguson, CREWES: the amplitude ratio of two stations' S-transforms, here over many.

    Examples
    --------
    >>> earth = dd.synthetic.earth([5], [160, 320])
    >>> survey = dd.synthetic.layered_survey(earth, receiver_x=np.arange(48), source_x=[-8, 55], q=25)
    >>> curves = dd.pick(dd.window_images(survey, frequency=np.arange(20, 50)))
    >>> round(float(dd.damping(survey, curves).damping_ratio.median()), 2)
    0.02
    """
    survey = as_survey(survey)
    sample_interval(survey)
    if not isinstance(curves, xr.Dataset) or not {*PICKS, "mode", "frequency"} <= set(curves.variables):
        raise InputError("damping needs curves with their stretches. Give dd.pick(dd.window_images(survey)).")
    curves = curves if "position" in curves.dims else curves.expand_dims("position")
    frequency = curves.variables["frequency"].values
    picks = {name: curves[name].sel(mode=0).transpose("position", "frequency").data for name in PICKS}
    picks["line"] = lines_of(curves)
    rows = {name: survey.variables[name].data for name in READS}
    time = survey.variables["time"].values
    measure = partial(measure_amplitudes, time=time, frequency=measured_frequencies(frequency))
    if any(hasattr(array, "dask") for array in (*rows.values(), *picks.values())):
        found = _lazily(measure, rows, picks, frequency)
    else:
        found = fit_windows(measure(rows), picks, frequency)
    coords = {
        name: v for name, v in curves.coords.variables.items() if set(v.dims) <= {"position", "frequency"}
    }
    return xr.Dataset({name: (v.dims, found[name], v.attrs) for name, v in DAMPING.items()}, coords)


def _lazily(
    measure: Any, rows: dict[str, Any], picks: dict[str, Any], frequency: np.ndarray
) -> dict[str, Any]:
    import dask
    import dask.array as da

    parts, _ = measured_blocks(measure, rows | {"amplitude": da.asarray(rows["amplitude"])})
    measured = dask.delayed(joined, pure=True)(parts)
    pieces: dict[str, list] = {name: [] for name in DAMPING}
    for first in range(0, len(picks["line"]), _POSITIONS_A_TASK):
        own = {name: values[first : first + _POSITIONS_A_TASK] for name, values in picks.items()}
        fitted = dask.delayed(fit_windows, pure=True)(measured, own, frequency)
        for name, variable in DAMPING.items():
            shape = (len(own["line"]), frequency.size)[: len(variable.dims)]
            pieces[name].append(
                da.from_delayed(dask.delayed(getitem, pure=True)(fitted, name), shape, variable.dtype)
            )
    return {name: da.concatenate(some) for name, some in pieces.items()}
