"""What a continuous record is: samples by channel and clock time, with each channel's place."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dispdask.errors import InputError

# A longer time axis (128 MB) stays lazy, and so has no index to select by.
MOST_INDEXED_SAMPLES = 2**24


class Setting(NamedTuple):
    """All of a continuous record but its samples."""

    names: np.ndarray
    places: np.ndarray  # (channel, 3), m
    timing: tuple[int, float, int]  # clock time of sample 0 (ns since 1970), sample interval and samples
    usual_run: float  # s without a gap
    fibre: bool
    origin: tuple[float, float] | None  # longitude and latitude of x = y = 0, if places came in degrees


def make_noise(
    samples: Any, start: int, dt: float, names: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray
) -> xr.DataArray:
    count = samples.shape[1]
    coords = {
        "channel": xr.Variable("channel", np.arange(len(x)), {"units": "1"}),
        "station": xr.Variable("channel", np.asarray(names, object)),
        **{name: xr.Variable("channel", v, {"units": "m"}) for name, v in zip("xyz", (x, y, z), strict=True)},
    }
    noise = xr.DataArray(samples, coords, ("channel", "time"), "amplitude", {"units": "1"})
    if count <= MOST_INDEXED_SAMPLES:
        return noise.assign_coords(time=_times(np.arange(count), start, dt))
    import dask.array as da

    time = da.arange(count, chunks=MOST_INDEXED_SAMPLES).map_blocks(_times, start, dt, dtype="M8[ns]")
    return noise.assign_coords(xr.Coordinates({"time": ("time", time)}, indexes={}))


def _times(index: np.ndarray, start: int, dt: float) -> np.ndarray:
    return (start + np.rint(index * (dt * 1e9)).astype(np.int64)).astype("M8[ns]")


def noise_of(noise: xr.DataArray) -> tuple[Any, Setting]:
    """A user's record as its samples, unread, and the rest. Its time may also be in seconds."""
    if not isinstance(noise, xr.DataArray) or set(noise.dims) != {"channel", "time"}:
        raise InputError(
            "Expected noise by channel and time, with two or more channels. Open it with read_noise."
        )
    if "x" not in noise.coords or "time" not in noise.coords:
        raise InputError("The noise lacks the coordinate x or time. Open it with read_noise.")
    noise = noise.transpose("channel", "time")
    channels, count = noise.shape
    if channels < 2 or count < 2:
        raise InputError(
            f"The noise has {channels} channel(s) and {count} sample(s). Give two or more of each."
        )
    probed = noise.coords.variables["time"][[0, 1, count // 2, count - 1]].values
    timed = probed.dtype.kind in "Mm"
    times = probed.astype(f"{probed.dtype.kind}8[ns]").astype(np.int64) if timed else np.rint(probed * 1e9)
    dt = float(times[3] - times[0]) / (count - 1)
    if (
        not dt > 0
        or np.abs(times - times[0] - dt * np.array([0, 1, count // 2, count - 1])).max() > 0.01 * dt
    ):
        raise InputError("time must rise in even steps. Select it with a slice, not a list.")

    def along(name: str, default: Any) -> np.ndarray:
        return np.broadcast_to(noise.coords[name].values if name in noise.coords else default, channels)

    names = along("station", np.arange(1, channels + 1)).astype(str)
    x, y = along("x", 0).astype(float), along("y", 0).astype(float)
    if (unplaced := ~np.isfinite(x + y)).any():
        raise InputError(f"Station {names[unplaced][0]} has no position. Give it x and y, or leave it out.")
    places = np.column_stack([x, y, along("z", np.nan)])
    usual_run = min(noise.attrs.get("usual_run", np.inf), count * dt / 1e9)
    origin = (noise.attrs["origin_lon"], noise.attrs["origin_lat"]) if "origin_lon" in noise.attrs else None
    timing = int(times[0]), dt / 1e9, count
    return noise.data, Setting(names, places, timing, usual_run, "gauge_length" in noise.attrs, origin)
