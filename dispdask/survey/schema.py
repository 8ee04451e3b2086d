"""What a survey is: each variable's dimensions, units and meaning."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.errors import DispdaskWarning, InputError
from dispdask.storage.variable import Variable
from dispdask.survey.waves import wave_label

_TRACE = ("shot", "channel")
SURVEY = {
    "amplitude": Variable((*_TRACE, "time"), "1", "recorded amplitude", "float32"),
    "source_x": Variable(("shot",), "m", "source position along the line", "float64"),
    "receiver_x": Variable(_TRACE, "m", "receiver position; NaN where a shot lacks the channel", "float64"),
    "live": Variable(_TRACE, "1", "whether the trace holds a signal", "bool", True),
    "source_z": Variable(("shot",), "m", "source elevation", "float64", np.nan),
    "receiver_z": Variable(_TRACE, "m", "receiver elevation", "float64", np.nan),
    "start_time": Variable(_TRACE, "s", "added to time to give this trace's own sample times", "float64", 0),
    "source_file": Variable(("shot",), "1", "the file that held the shot", "object", ""),
    "component": Variable(("shot",), "1", "direction of motion, where the file says", "object", ""),
    # Map coordinates are labels. The survey's attributes `map_units` and `crs` say what they mean.
    "source_map_x": Variable(("shot",), "1", "source easting or longitude", "float64", np.nan),
    "source_map_y": Variable(("shot",), "1", "source northing or latitude", "float64", np.nan),
    "receiver_map_x": Variable(_TRACE, "1", "receiver easting or longitude", "float64", np.nan),
    "receiver_map_y": Variable(_TRACE, "1", "receiver northing or latitude", "float64", np.nan),
    "receiver_line": Variable(_TRACE, "1", "the line that receiver_x runs along, from 1", "int32", 1),
    "offset_correction": Variable(
        _TRACE, "m", "added to receiver_x - source_x to give the true signed offset", "float64", 0
    ),
    "shot_time": Variable(("shot",), "", "the recorder's clock at the shot", "datetime64[ns]", "NaT"),
}
MAP_ATTRIBUTES = ("crs", "map_units")
_REQUIRED = ("amplitude", "source_x", "receiver_x", "live")


def make_survey(amplitude: Any, time: np.ndarray, **variables: Any) -> xr.Dataset:
    """Label a NumPy or Dask `amplitude`. Other variables are broadcast, or take their defaults."""
    sizes = dict(zip(SURVEY["amplitude"].dims, amplitude.shape, strict=True))
    data = {"amplitude": (SURVEY["amplitude"].dims, amplitude, SURVEY["amplitude"].attrs)}
    for name, variable in SURVEY.items():
        if name != "amplitude":
            values = variables.get(name, variable.default)
            if not hasattr(values, "dask"):
                shape = [sizes[dim] for dim in variable.dims]
                values = np.broadcast_to(np.asarray(values, variable.dtype), shape).copy()
            data[name] = (variable.dims, values, variable.attrs)
    coords = {
        "shot": ("shot", np.arange(sizes["shot"]), {"units": "1"}),
        "channel": ("channel", np.arange(sizes["channel"]), {"units": "1"}),
        "time": ("time", time, {"units": "s", "long_name": "time after the shot"}),
    }
    survey = xr.Dataset(data, coords)
    return survey.assign_attrs(wave_label(survey))


def live_traces(amplitude: np.ndarray) -> np.ndarray:
    """A trace is dead when it is constant, or holds a NaN or an infinity."""
    low, high = amplitude.min(axis=-1), amplitude.max(axis=-1)
    return np.isfinite(low) & np.isfinite(high) & (high > low)


def as_survey(survey: xr.Dataset) -> xr.Dataset:
    """Check a user's survey. One that lost its shot dimension to `isel` gets it back."""
    if not isinstance(survey, xr.Dataset):
        raise InputError(f"Expected a survey, got {type(survey).__name__}. Make one with read or from_numpy.")
    missing = [name for name in (*_REQUIRED, "time") if name not in survey.variables]
    if missing:
        raise InputError(f"The survey lacks {', '.join(missing)}. Make one with read or from_numpy.")
    if "shot" not in survey.sizes:
        survey = survey.expand_dims("shot")
    if survey.variables["amplitude"].dims != SURVEY["amplitude"].dims:
        survey = survey.transpose("shot", "channel", "time", ...)
    for name, variable in SURVEY.items():
        if name not in survey.variables:
            values = np.full([survey.sizes[dim] for dim in variable.dims], variable.default, variable.dtype)
            survey = survey.assign({name: (variable.dims, values, variable.attrs)})
    return survey


def sample_interval(data: xr.Dataset | xr.DataArray) -> float:
    """The step of `time`, which must be even."""
    time = (data.variables if isinstance(data, xr.Dataset) else data.coords.variables)["time"].values
    if time.size < 2:
        raise InputError(f"The records hold {time.size} sample(s); at least 2 are needed.")
    dt = float(time[-1] - time[0]) / (time.size - 1)
    if dt <= 0 or np.abs(np.diff(time) - dt).max() > 1e-3 * dt:
        raise InputError("time must rise in even steps. Select it with a slice, not a list.")
    return dt


def from_numpy(
    traces: ArrayLike,
    *,
    dt: float,
    receiver_x: ArrayLike,
    source_x: ArrayLike,
    delay: float = 0.0,
    start_time: ArrayLike = 0.0,
) -> xr.Dataset:
    """Make a survey from an array.

    Parameters
    ----------
    traces
        (channel, time), or (shot, channel, time).
    dt
        The sample interval, s.
    receiver_x
        m: one position a channel, or (shot, channel).
    source_x
        m: one position, or one a shot.
    delay
        The time of the first sample after the shot, s; negative for a pre-trigger.
    start_time
        A known clock offset to add to each trace, s.

    Returns
    -------
    xarray.Dataset
        The survey. A trace that is constant or not finite is dead.

    Examples
    --------
    >>> dd.from_numpy(np.eye(3, 100), dt=0.001, receiver_x=[2, 4, 6], source_x=0).amplitude.shape
    (1, 3, 100)
    """
    if np.iscomplexobj(traces):
        raise InputError("traces is complex. Give the real, recorded samples.")
    amplitude = np.array(traces, dtype=np.float32)
    if amplitude.ndim not in (2, 3) or amplitude.size == 0:
        raise InputError(
            f"traces has shape {amplitude.shape}. Give (channel, time) or (shot, channel, time)."
        )
    if not (np.isfinite(dt) and dt > 0):
        raise InputError(f"dt is {dt}. Give the sample interval in seconds, above 0.")
    amplitude = amplitude.reshape(-1, *amplitude.shape[-2:])
    shots, channels, samples = amplitude.shape
    geometry = {
        "source_x": _fitted("source_x", source_x, (shots,)),
        "receiver_x": _fitted("receiver_x", receiver_x, (shots, channels)),
        "start_time": _fitted("start_time", start_time, (shots, channels)),
    }
    if channels > 1 and (np.ptp(geometry["receiver_x"], axis=1) == 0).any():
        raise InputError(f"All {channels} receivers of a shot are at one position. Give each its receiver_x.")
    live = live_traces(amplitude)
    warn_of_gaps(amplitude, "traces")
    amplitude[~live] = 0
    return make_survey(amplitude, delay + dt * np.arange(samples), live=live, **geometry)


def warn_of_gaps(amplitude: np.ndarray, where: str) -> None:
    broken = int((~np.isfinite(amplitude).all(axis=-1)).sum())
    if broken:
        message = f"{where}: {broken} trace(s) hold NaN or infinite samples and are treated as dead."
        warnings.warn(message, DispdaskWarning, stacklevel=3)


def _fitted(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values. Give a finite value for each.")
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(
            f"{name} has shape {array.shape}, but traces needs {shape}. "
            "Check that traces is (channel, time), not (time, channel)."
        ) from None
