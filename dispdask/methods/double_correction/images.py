"""The double correction (Roueff et al. 2005): five time-frequency images, and what is read from them."""

from collections.abc import Sequence
from functools import partial
from math import ceil
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.errors import InputError
from dispdask.kernels.double_correction import search
from dispdask.kernels.double_correction.ridges import curves_from_images, group_delay, trace_ridges
from dispdask.kernels.gather import Gather, balance
from dispdask.methods.double_correction.filter import compensate_dispersion, extract_wave
from dispdask.methods.ridge_inputs import (
    checked_number,
    each,
    labelled,
    longer_side,
    rising_frequencies,
    slowness_bounds,
)
from dispdask.methods.shots import Shots, shots_of
from dispdask.methods.transform_blocks import check_fits, checked_chunk, checked_gamma, is_lazy, map_shots
from dispdask.survey.schema import as_survey

__all__ = [
    "compensate_dispersion",
    "double_correction",
    "extract_wave",
    "ridge_curves",
    "trace_group_velocity",
]

# The images of a finely sampled record keep no more times than this in the shortest period.
TIMES_PER_PERIOD = 8
_BLOCK_FREQUENCIES = 32
_IMAGES = {
    "magnitude": ("1", "magnitude of the corrected stack; 0 off its ridges"),
    "delay": ("s", "delay from one sensor to the next"),
    "phase_shift": ("rad", "phase shift from one sensor to the next"),
    "instantaneous_frequency": ("Hz", "instantaneous frequency of the stack"),
    "dispersion_phase": ("rad", "phase of the transfer function from one sensor to the next"),
}
_GEOMETRY = {
    "position": ("m", "middle of the sensors"),
    "spacing": ("m", "distance to which delays and phases refer"),
    "last_offset": ("m", "distance from the source to the last sensor"),
}


def double_correction(
    survey: xr.Dataset,
    *,
    frequency: ArrayLike | None = None,
    gamma: float = 1.5,
    group_velocity: Sequence[float] = (50.0, np.inf),
    phase_velocity: Sequence[float] | None = None,
    delay_step: float | None = None,
    phase_step: float = 0.02,
    window: int | None = None,
    step: int = 1,
    balance: bool = True,
    frequency_chunk: int | None = None,
    correction_blocks: int = 1,
) -> xr.Dataset:
    """The paper's five (shot, frequency, time) images, in the time of the sensor furthest from the source.

    Each pixel holds the correction whose stack has the strongest ridge there: its `magnitude`, `delay`,
    `phase_shift`, `instantaneous_frequency` and `dispersion_phase`. Delays and phases are those over
    `spacing`. `noise` is the RMS that the background gives the stack. Pass the result to `ridge_curves`.

    `group_velocity` and `phase_velocity` (m/s) are prior bounds, negative for waves that travel toward the
    source. Corrections are tried in steps of `delay_step` (s; a tenth of the images' time step) and
    `phase_step` (rad). The Morlet wavelet is `gamma` periods wide. `balance` scales traces to one peak.

    `window` slides that many channels, 2 or more, along the spread by `step`, and adds a `window`
    dimension. Of sensors on both sides of the source, the side with more is used. A Dask-backed survey
    gives a lazy result, in blocks of one shot, `frequency_chunk` frequencies and one of `correction_blocks`
    runs of the delays.
    """
    survey = as_survey(survey)
    shots = shots_of(survey)
    f = rising_frequencies(shots, frequency)
    count, channels, samples = shots.amplitude.shape
    stride = max(1, min(int(1 / (TIMES_PER_PERIOD * f[-1] * shots.dt)), samples // 2))
    time = shots.first_time + shots.dt * np.arange(0, samples, stride)
    if delay_step is None:
        delay_step = 0.1 * stride * shots.dt
    family = search.Family(
        checked_gamma(gamma),
        checked_number(delay_step, "delay_step", 1e-3 * shots.dt, samples * shots.dt),
        checked_number(phase_step, "phase_step", 1e-4, np.pi / 2),
        slowness_bounds(group_velocity, "group_velocity"),
        None if phase_velocity is None else slowness_bounds(phase_velocity, "phase_velocity"),
    )
    windows = _windows(channels, window, step)
    checked_chunk(correction_blocks, "correction_blocks")
    chunk = checked_chunk(frequency_chunk, "frequency_chunk") or _BLOCK_FREQUENCIES
    fixed: dict[str, Any] = {"windows": windows, "time": time, "family": family, "balanced": balance}
    lazy = is_lazy(shots)
    parts = correction_blocks if lazy else 1
    if not lazy:
        check_fits(4 * 9 * count * len(windows) * f.size * time.size)
    candidates = map_shots(
        partial(_first_pass, parts=parts, **fixed),
        shots,
        [(f, chunk), (np.arange(parts), 1)],
        (3 * len(windows), time.size),
        lazy=lazy,
    )
    finish: Any = partial(_second_pass, times=shots[5:], **fixed)
    planes = _finish_lazily(finish, candidates, f, shots) if lazy else finish(candidates, f, *shots[:5])

    dims = ("shot", "window", "frequency", "time")
    data = {name: labelled(dims, planes[i], *meaning) for i, (name, meaning) in enumerate(_IMAGES.items())}
    data["noise"] = labelled(dims[:3], planes[5, ..., 0], "1", "RMS of the stack's background")
    geometry = each(
        partial(_geometry, windows=windows),
        [(survey.receiver_x, ["channel"]), (survey.source_x, []), (survey.live, ["channel"])],
        [(["window"], float)] * 3,
        {"window": len(windows)},
    )
    coords = {
        "shot": survey.shot.variable,
        "window": labelled("window", np.arange(len(windows)), "1", "number of the sliding window"),
        "frequency": ("frequency", f, {"units": "Hz"}),
        "time": labelled("time", time, "s", "time after the shot, at the last sensor"),
    }
    for (name, meaning), values in zip(_GEOMETRY.items(), geometry, strict=True):
        coords[name] = labelled(values.dims, values.data, *meaning)
    attrs: dict[str, Any] = {"gamma": family.gamma}
    if family.phase_slowness is not None:
        attrs["phase_slowness_bounds"] = list(family.phase_slowness)
    images = xr.Dataset(data, coords, attrs)
    return images.isel(window=0, drop=True) if window is None else images


def _windows(channels: int, window: int | None, step: int) -> list[slice]:
    checked_chunk(window, "window")
    checked_chunk(step, "step")
    size = channels if window is None else window
    if not 2 <= size <= channels:
        raise InputError(
            f"A window of {size} of the {channels} channel(s) will not do. It needs 2 or more of them."
        )
    return [slice(first, first + size) for first in range(0, channels - size + 1, step)]


def _gather(shots: Shots, shot: int, window: slice, balanced: bool) -> Gather | None:
    channels = longer_side(shots.receiver_x[shot], shots.source_x[shot], shots.live[shot], window)
    if not channels.size:
        return None
    gather = shots.gather(shot, channels)
    return Gather(balance(gather.traces), gather.offset, gather.dt, gather.start) if balanced else gather


def _geometry(receiver_x: np.ndarray, source_x: float, live: np.ndarray, windows: list[slice]) -> tuple:
    out = np.full((3, len(windows)), np.nan)
    for column, window in enumerate(windows):
        x = receiver_x[longer_side(receiver_x, source_x, live, window)]
        if x.size:
            offset = np.abs(x - source_x)
            out[:, column] = (x[0] + x[-1]) / 2, search.sensor_spacing(offset), offset[-1]
    return tuple(out)


def _first_pass(
    shots: Shots,
    shot: int,
    frequency: np.ndarray,
    part: np.ndarray,
    *,
    parts: int,
    windows: list[slice],
    time: np.ndarray,
    family: search.Family,
    balanced: bool,
) -> np.ndarray:
    """(frequency, 1, window and plane, time) candidates from one run of the delays."""
    out = np.zeros((frequency.size, len(windows), 3, time.size), np.float32)
    for column, window in enumerate(windows):
        if (gather := _gather(shots, shot, window, balanced)) is not None:
            out[:, column] = search.first_pass(gather, frequency, time, family, part[0], parts).swapaxes(0, 1)
    return out.reshape(frequency.size, 1, -1, time.size)


def _second_pass(
    candidates: np.ndarray,
    frequency: np.ndarray,
    *arrays: np.ndarray,
    times: tuple[float, float],
    windows: list[slice],
    time: np.ndarray,
    family: search.Family,
    balanced: bool,
) -> np.ndarray:
    """(plane, shot, window, frequency, time): the five images, and the noise."""
    shots = Shots._make([*arrays, *times])
    out = np.full((6, len(candidates), len(windows), frequency.size, time.size), np.nan, np.float32)
    out[0] = 0
    for shot, column in np.ndindex(out.shape[1:3]):
        if (gather := _gather(shots, shot, windows[column], balanced)) is not None:
            winners = search.strongest(
                candidates[shot, :, :, 3 * column : 3 * column + 3].transpose(1, 2, 0, 3)
            )
            out[:5, shot, column], noise = search.second_pass(gather, frequency, time, family, winners)
            out[5, shot, column] = noise[:, None]
    return out


def _finish_lazily(finish: Any, candidates: Any, frequency: np.ndarray, shots: Shots) -> Any:
    import dask.array as da

    indexed = [candidates, "sfuxy", da.from_array(frequency, chunks=(candidates.chunks[1],)), "f"]
    for array in map(da.asarray, shots[:5]):
        indexed += [array.rechunk((1, -1, -1)[: array.ndim]), "sct"[: array.ndim]]
    return da.blockwise(
        finish,
        "pswfy",
        *indexed,
        new_axes={"p": 6, "w": candidates.shape[3] // 3},
        concatenate=True,
        token="double-correction",
        meta=np.empty((0,) * 5, np.float32),
    )


def ridge_curves(images: xr.Dataset, *, waves: int = 1) -> xr.Dataset:
    """Dispersion curves, (shot, wave, frequency), from the strongest ridges of `double_correction`'s images.

    Gives `phase_velocity`, `group_velocity`, `wavenumber`, `arrival_time` at the last sensor and
    `magnitude`, each placed at the ridge's instantaneous frequency and NaN beyond its ends. Waves are
    numbered from the strongest. `reason` says why a wave has no phase velocity.
    """
    needed = [*_IMAGES, "noise", "spacing"]
    if not isinstance(images, xr.Dataset) or {*needed} - {*images.variables} or "gamma" not in images.attrs:
        raise InputError("Expected the images that double_correction returns, with their attributes.")
    if min(images.sizes.get("frequency", 0), images.sizes.get("time", 0)) < 3:
        raise InputError("A ridge needs images of at least 3 frequencies and 3 times. Give more.")
    checked_chunk(waves, "waves")
    f, time = images.frequency.values, images.time.values
    gamma, bounds = images.attrs["gamma"], images.attrs.get("phase_slowness_bounds")
    bounds = None if bounds is None else tuple(bounds)

    def curves(*arrays: np.ndarray) -> tuple:
        return tuple(
            curves_from_images(
                np.array(arrays[:5]), arrays[5], f, time, float(arrays[6]), gamma, bounds, waves
            )
        )

    cores = [*[["frequency", "time"]] * 5, ["frequency"], []]
    wavenumber, slowness, arrival, magnitude, reason = each(
        curves,
        [(images[name], core) for name, core in zip(needed, cores, strict=True)],
        [*[(["wave", "frequency"], float)] * 4, (["wave"], object)],
        {"wave": waves},
    )
    found = {
        "phase_velocity": (images.frequency / wavenumber.where(wavenumber != 0), "m/s", "phase velocity"),
        "group_velocity": (1 / slowness.where(slowness != 0), "m/s", "group velocity"),
        "wavenumber": (wavenumber, "1/m", "cycles a metre"),
        "arrival_time": (arrival, "s", "group arrival at the last sensor"),
        "magnitude": (magnitude, "1", "magnitude of the corrected stack"),
        "reason": (reason, "1", "why the wave has no phase velocity"),
    }
    data = {
        name: labelled(ordered.dims, ordered.data, *meaning)
        for name, (values, *meaning) in found.items()
        for ordered in [values.transpose(..., "frequency", missing_dims="ignore")]
    }
    coords = {name: c.variable for name, c in images.coords.items() if name != "time"}
    return xr.Dataset(data, {**coords, "wave": ("wave", np.arange(waves), {"units": "1"})})


def trace_group_velocity(
    survey: xr.Dataset,
    *,
    frequency: ArrayLike | None = None,
    gamma: float = 1.5,
    source_delay: float = 0.0,
    frequency_chunk: int | None = None,
) -> xr.DataArray:
    """Group velocity (m/s) from the source to each trace, by its reassigned scalogram's ridge (eq. 3).

    The result is (shot, channel, frequency), and NaN where no ridge stands above the noise; its mean over
    channels is the paper's estimate for a spread. `source_delay` (s) is when the source's energy peaks
    after the trigger. The strongest arrival is taken, so waves that overlap are not told apart.
    """
    survey = as_survey(survey)
    shots = shots_of(survey)
    f, gamma = rising_frequencies(shots, frequency), checked_gamma(gamma)
    if f.size < 3:
        raise InputError("A ridge needs at least 3 frequencies. Give more.")
    source_delay = checked_number(source_delay, "source_delay", -np.inf, np.inf)
    channels = shots.amplitude.shape[1]
    chunk = checked_chunk(frequency_chunk, "frequency_chunk") or ceil(4000 / channels)
    ridges = map_shots(
        partial(_trace_ridges, gamma=gamma), shots, [(f, chunk)], (2, channels), lazy=is_lazy(shots)
    )
    (arrival,) = each(
        lambda ridge: group_delay(ridge[0], ridge[1], f, gamma),
        [(xr.DataArray(ridges, dims=("shot", "frequency", "plane", "channel")), ["plane", "frequency"])],
        [(["frequency"], float)],
    )
    offset = abs(survey.receiver_x - survey.source_x).variable
    velocity = offset / (arrival - source_delay).variable.where(arrival.variable > source_delay)
    coords = {
        "shot": survey.shot.variable,
        "channel": survey.channel.variable,
        "frequency": ("frequency", f, {"units": "Hz"}),
        "offset": labelled(offset.dims, offset.data, "m", "distance from the source"),
    }
    return xr.DataArray(velocity.data, coords, velocity.dims, "group_velocity", {"units": "m/s"})


def _trace_ridges(shots: Shots, shot: int, frequency: np.ndarray, *, gamma: float) -> np.ndarray:
    out = np.full((frequency.size, 2, shots.amplitude.shape[1]), np.nan, np.float32)
    channels = np.flatnonzero(shots.live[shot] & (np.abs(shots.receiver_x[shot] - shots.source_x[shot]) > 0))
    if channels.size:
        gather = shots.gather(shot, channels)
        gather = Gather(balance(gather.traces), gather.offset, gather.dt, gather.start)
        out[..., channels] = trace_ridges(gather, frequency, gamma).transpose(2, 0, 1)
    return out
