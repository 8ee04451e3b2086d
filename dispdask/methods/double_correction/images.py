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
from dispdask.kernels.gather import Gather, balance
from dispdask.methods.ridge_inputs import (
    checked_number,
    described,
    each,
    longer_side,
    rising_frequencies,
    slowness_bounds,
)
from dispdask.methods.shots import Shots, shots_of
from dispdask.methods.transform_blocks import (
    BLOCK_BYTES,
    check_fits,
    checked_chunk,
    checked_gamma,
    is_lazy,
    map_shots,
    shot_operands,
)
from dispdask.survey.offsets import as_one_line

# The images of a finely sampled record keep no more times than this in the shortest period.
TIMES_PER_PERIOD = 8
_BLOCK_FREQUENCIES = 32
# Delays times channels times window widths of record that the first pass gets through in a second or two.
_BLOCK_WORK = 1.5e7
IMAGES = {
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
    correction_blocks: int | None = None,
) -> xr.Dataset:
    """Five time-frequency images of the stack, corrected by a delay and a phase shift between sensors.

    Each pixel holds the correction whose stack has the strongest ridge there. Of sensors on both sides of
    the source, the side with more is used. Pass the result to `ridge_curves`.

    Parameters
    ----------
    survey
        The shots. A Dask-backed survey gives a lazy result.
    frequency
        Hz. By default those of `dispersion_image`.
    gamma
        The Morlet wavelet's width, in periods.
    group_velocity, phase_velocity
        Prior bounds, m/s; negative for waves that travel toward the source.
    delay_step
        The step between delays, s. By default a tenth of the images' time step.
    phase_step
        The step between phase shifts, rad.
    window, step
        Slide `window` channels, 2 or more, along the spread by `step` channels. This adds a dimension.
    balance
        Scale the traces to one peak.
    frequency_chunk
        Frequencies in a block of a lazy result.
    correction_blocks
        Runs of the delays into which a lazy block is split. By default, enough for a second or two each.

    Returns
    -------
    xarray.Dataset
        `magnitude`, `delay` (s), `phase_shift` (rad), `instantaneous_frequency` (Hz) and `dispersion_phase`
        (rad), over (shot, frequency, time) in the time of the sensor furthest from the source. Delays and
        phases are those over `spacing` (m). `noise` is the RMS that the background gives the stack.

    References
    ----------
    Roueff et al. (2005), IEEE Transactions on Signal Processing 53(10), 3738-3748, Fig. 11 and eqs. 25-30.

    Examples
    --------
    >>> survey = dd.synthetic.four_wave_gather()
    >>> images = dd.double_correction(survey, frequency=np.arange(30, 70, 2), group_velocity=(100, 1000))
    >>> images.delay.dims
    ('shot', 'frequency', 'time')
    """
    survey = as_one_line(survey)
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
    parts = (correction_blocks or _runs_of_delays(shots, f[-chunk:], family, windows, time)) if lazy else 1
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
    data = {name: described(dims, planes[i], *meaning) for i, (name, meaning) in enumerate(IMAGES.items())}
    data["noise"] = described(dims[:3], planes[5, ..., 0], "1", "RMS of the stack's background")
    geometry = each(
        partial(_geometry, windows=windows),
        [(survey.receiver_x, ["channel"]), (survey.source_x, []), (survey.live, ["channel"])],
        [(["window"], float)] * 3,
        {"window": len(windows)},
    )
    coords = {
        "shot": survey.shot.variable,
        "window": described("window", np.arange(len(windows)), "1", "number of the sliding window"),
        "frequency": ("frequency", f, {"units": "Hz"}),
        "time": described("time", time, "s", "time after the shot, at the last sensor"),
    }
    for (name, meaning), values in zip(_GEOMETRY.items(), geometry, strict=True):
        coords[name] = described(values.dims, values.data, *meaning)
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


def _runs_of_delays(
    shots: Shots, frequency: np.ndarray, family: search.Family, windows: list[slice], time: np.ndarray
) -> int:
    """Into how many blocks to split these frequencies' delays. Only sizes are known of a lazy survey."""
    _, channels, samples = shots.amplitude.shape
    duration = samples * shots.dt
    # A record is made long enough for its slowest wave to cross the spread.
    delays = duration / (channels - 1) / family.delay_step
    widths = frequency.sum() * duration / family.gamma
    work = delays * widths * sum(window.stop - window.start for window in windows)
    # The second pass holds three planes from every block.
    room = 4 * BLOCK_BYTES // (4 * 3 * len(windows) * frequency.size * time.size)
    return max(1, min(ceil(work / _BLOCK_WORK), room, int(delays)))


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
    return da.blockwise(
        finish,
        "pswfy",
        *indexed,
        *shot_operands(shots),
        new_axes={"p": 6, "w": candidates.shape[3] // 3},
        concatenate=True,
        token="double-correction",
        meta=np.empty((0,) * 5, np.float32),
    )
