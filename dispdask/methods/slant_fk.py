"""The slant f-k transform in full: its volume and that volume's two projections."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.errors import InputError
from dispdask.kernels.gather import Gather, safe_ratio
from dispdask.kernels.slant_fk import slant_fk_at, slant_slices
from dispdask.kernels.source_delay import source_delay as estimated_delay
from dispdask.kernels.source_delay import unaliased_wavenumbers
from dispdask.kernels.steering import phasor
from dispdask.methods import grid
from dispdask.methods import transform_blocks as blocks
from dispdask.methods.shots import Shots, shots_of
from dispdask.methods.table import method_named
from dispdask.survey.offsets import as_one_line

# Default wavenumbers reach that of a wave this slow (m/s) at the highest frequency.
_SLOWEST = 100.0
_WAVENUMBERS = 1001
_GROUP_VELOCITIES = 400
# Channels times frequencies in a lazy block of a projection.
_BLOCK_VOICES = 10_000
_ATTRS = {
    "frequency": {"units": "Hz"},
    "wavenumber": {"units": "1/m", "long_name": "wavenumber in cycles per metre"},
    "group_velocity": {"units": "m/s"},
}


def slant_fk_volume(
    survey: xr.Dataset,
    *,
    frequency: ArrayLike | None = None,
    wavenumber: ArrayLike | None = None,
    group_velocity: ArrayLike | None = None,
    gamma: float = 2.0,
    whiten: bool = True,
    source_delay: float | None = None,
    frequency_chunk: int | None = None,
    group_velocity_chunk: int | None = None,
) -> xr.DataArray:
    """The spectrum over offset of the voices along `t = x / u`, for every steering velocity u.

    It is large, so it is always lazy. A reduction or `to_zarr` takes it a block at a time.

    Parameters
    ----------
    survey, frequency, wavenumber, gamma, whiten, source_delay
        As in `slant_fk`.
    group_velocity
        Steering velocities, m/s. By default 400 from 40 to 3500.
    frequency_chunk, group_velocity_chunk
        Values in a block, which holds one shot. By default a block is about 32 MB.

    Returns
    -------
    xarray.DataArray
        The modulus, (shot, group_velocity, frequency, wavenumber).

    References
    ----------
    Serdyukov et al. (2019), Slant f-k transform of multichannel seismic surface wave data,
    eq. 7, summed over channels.

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather()
    >>> volume = dd.slant_fk_volume(survey, frequency=[30, 40], wavenumber=np.linspace(0, 0.2, 50))
    >>> volume.max("group_velocity").compute().shape
    (1, 2, 50)
    """
    labels, shots, f, options = _prepared(survey, frequency, gamma, whiten, source_delay)
    k, u = _wavenumbers(wavenumber, f), _group_velocities(group_velocity, f)
    u_chunk = blocks.checked_chunk(group_velocity_chunk, "group_velocity_chunk") or min(u.size, 128)
    f_chunk = blocks.checked_chunk(frequency_chunk, "frequency_chunk")
    f_chunk = f_chunk or max(1, blocks.BLOCK_BYTES // (4 * u_chunk * k.size))
    function = partial(_volume_of_shot, wavenumber=k, options=options)
    values = blocks.map_shots(function, shots, [(u, u_chunk), (f, f_chunk)], (k.size,), lazy=True)
    return _labelled(values, labels, "slant_fk_volume", group_velocity=u, frequency=f, wavenumber=k)


def slant_fk(
    survey: xr.Dataset,
    *,
    frequency: ArrayLike | None = None,
    wavenumber: ArrayLike | None = None,
    gamma: float = 2.0,
    whiten: bool = True,
    source_delay: float | None = None,
    normalize: bool = True,
    frequency_chunk: int | None = None,
) -> xr.Dataset:
    """The slant f-k spectrum P(f, k), and the group velocity U(f, k) at which it is found.

    The paper's own form is `gamma=1, whiten=False, source_delay=0`.

    Parameters
    ----------
    survey
        The shots. A Dask-backed survey gives a lazy result.
    frequency
        Hz. By default those of `dispersion_image`.
    wavenumber
        Cycles/m, positive away from the source. By default from 0 to that of 100 m/s at the top frequency.
    gamma
        The window's width (one standard deviation), in periods.
    whiten
        Balance the traces and flatten their spectrum, which removes the bias of a sloping one.
    source_delay
        When the source peaked, in s after the trigger. By default it is estimated for each shot.
    normalize
        Make P a coherence, as in `dispersion_image`.
    frequency_chunk
        Frequencies in a block of a lazy result.

    Returns
    -------
    xarray.Dataset
        P as `amplitude` and U as `group_velocity` (m/s), over (shot, frequency, wavenumber), and the
        `source_delay` that was used. A source inside the spread gives the RMS of its two sides.

    References
    ----------
    Serdyukov et al. (2019), Slant f-k transform of multichannel seismic surface wave data,
    eqs. 8 and 11: P is the volume's maximum over steering velocity, and U is where it lies.

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather()
    >>> result = dd.slant_fk(survey, frequency=[40], wavenumber=np.linspace(0, 0.2, 400))
    >>> round(40 / result.amplitude.idxmax("wavenumber").item(), -1)  # phase velocity, m/s
    300.0
    """
    method_named("sfk", {"normalize": normalize})
    labels, shots, f, options = _prepared(survey, frequency, gamma, whiten, source_delay)
    k = _wavenumbers(wavenumber, f)
    function = partial(_strongest_of_shot, wavenumber=k, normalize=normalize, options=options)
    planes = _projected(function, shots, f, frequency_chunk, (2, k.size))
    amplitude = _labelled(planes[:, :, 0], labels, "amplitude", frequency=f, wavenumber=k)
    return amplitude.to_dataset().assign(group_velocity=(amplitude.dims, planes[:, :, 1], {"units": "m/s"}))


def group_velocity_image(
    survey: xr.Dataset,
    *,
    frequency: ArrayLike | None = None,
    group_velocity: ArrayLike | None = None,
    gamma: float = 2.0,
    whiten: bool = True,
    source_delay: float | None = None,
    frequency_chunk: int | None = None,
) -> xr.DataArray:
    """The slant f-k volume's maximum over wavenumber, whose ridges are group-velocity curves.

    Parameters
    ----------
    survey, frequency, gamma, whiten, source_delay, frequency_chunk
        As in `slant_fk`.
    group_velocity
        Steering velocities, m/s. By default 400 from 40 to 3500.

    Returns
    -------
    xarray.DataArray
        (shot, frequency, group_velocity). Each frequency is divided by what its strongest slice would give
        as one plane wave. Wavenumbers run from 0 to where the array aliases.

    References
    ----------
    Serdyukov et al. (2019), Slant f-k transform of multichannel seismic surface wave data, eq. 7.

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather()
    >>> dd.group_velocity_image(survey, frequency=[30, 40], group_velocity=np.arange(150, 400)).shape
    (1, 2, 250)
    """
    labels, shots, f, options = _prepared(survey, frequency, gamma, whiten, source_delay)
    u = _group_velocities(group_velocity, f)
    function = partial(_group_image_of_shot, group_velocity=u, options=options)
    values = _projected(function, shots, f, frequency_chunk, (u.size,))
    return _labelled(values, labels, "group_velocity_image", frequency=f, group_velocity=u)


def _prepared(
    survey: xr.Dataset, frequency: ArrayLike | None, gamma: float, whiten: bool, delay: float | None
) -> tuple[dict[str, Any], Shots, np.ndarray, dict[str, Any]]:
    """Labels, the shots with their clocks set to the source's peak, frequencies and kernel options."""
    method_named("sfk", {"gamma": gamma, "whiten": whiten, "source_delay": 0.0 if delay is None else delay})
    survey = as_one_line(survey)
    shots = shots_of(survey)
    end = shots.first_time + shots.dt * shots.amplitude.shape[-1]
    f = blocks.frequencies_for(shots, frequency)
    if delay is None:
        delays = blocks.map_shots(_delay_of_shot, shots, [], (), lazy=blocks.is_lazy(shots))
    elif delay < end:
        delays = np.full(len(shots.source_x), float(delay))
    else:
        raise InputError(f"source_delay is {delay:g}, but the records end at {end:g} s. Give it in s.")
    labels = blocks.shot_coords(survey) | {"source_delay": ("shot", delays, {"units": "s"})}
    shots = shots._replace(start_time=shots.start_time - delays[:, None])
    return labels, shots, f, {"gamma": gamma, "whiten": whiten, "source_delay": 0.0}


def _delay_of_shot(shots: Shots, shot: int) -> np.ndarray:
    return np.array(estimated_delay(shots.gathers(shot)), np.float32)


def _wavenumbers(wavenumber: ArrayLike | None, frequency: np.ndarray) -> np.ndarray:
    if wavenumber is None:
        wavenumber = np.linspace(0, frequency.max() / _SLOWEST, _WAVENUMBERS)
    axis = blocks.signed_axis(wavenumber, "wavenumber", "cycles/m")
    grid.check_size(frequency.size, axis.size)
    return axis


def _group_velocities(group_velocity: ArrayLike | None, frequency: np.ndarray) -> np.ndarray:
    if group_velocity is None:
        group_velocity = np.geomspace(*grid.DEFAULT_VELOCITIES, _GROUP_VELOCITIES)
    axis = grid.checked_axis(group_velocity, "group_velocity", "m/s")
    grid.check_size(frequency.size, axis.size)
    return axis


def _projected(
    function: Callable[..., np.ndarray], shots: Shots, frequency: np.ndarray, chunk: int | None, tail: tuple
) -> Any:
    chunk = blocks.checked_chunk(chunk, "frequency_chunk") or max(1, _BLOCK_VOICES // shots.live.shape[1])
    return blocks.map_shots(function, shots, [(frequency, chunk)], tail, lazy=blocks.is_lazy(shots))


def _labelled(values: Any, labels: dict[str, Any], name: str, **axes: np.ndarray) -> xr.DataArray:
    coords = labels | {dim: (dim, axis, _ATTRS[dim]) for dim, axis in axes.items()}
    return xr.DataArray(values, coords, ("shot", *axes), name=name, attrs={"units": "1"})


def _sides(shots: Shots, shot: int) -> Iterator[tuple[Gather, float]]:
    """Each side of a shot, and its share of the channels, by which its power counts."""
    gathers = shots.gathers(shot)
    return ((gather, gather.offset.size / sum(g.offset.size for g in gathers)) for gather in gathers)


def _fourier_matrix(gather: Gather, wavenumber: np.ndarray) -> np.ndarray:
    return phasor(np.outer(gather.offset - gather.offset[0], wavenumber))


def _volume_of_shot(
    shots: Shots,
    shot: int,
    group_velocity: np.ndarray,
    frequency: np.ndarray,
    *,
    wavenumber: np.ndarray,
    options: dict[str, Any],
) -> np.ndarray:
    out = np.zeros((group_velocity.size, frequency.size, wavenumber.size), np.float32)
    for side, (gather, share) in enumerate(_sides(shots, shot)):
        matrix = _fourier_matrix(gather, wavenumber) * np.float32(np.sqrt(share))
        slices = slant_slices(gather, frequency, group_slowness=1 / group_velocity, **options)
        for row, (_, sliced) in enumerate(slices):
            beams = np.abs(sliced @ matrix)
            out[:, row] = np.hypot(out[:, row], beams) if side else beams
    return out


def _strongest_of_shot(
    shots: Shots,
    shot: int,
    frequency: np.ndarray,
    *,
    wavenumber: np.ndarray,
    normalize: bool,
    options: dict[str, Any],
) -> np.ndarray:
    """(frequency, P or U, wavenumber). Two sides' group slownesses are averaged by their power."""
    power, weighted = np.zeros((2, frequency.size, wavenumber.size))
    for gather, share in _sides(shots, shot):
        image = slant_fk_at(gather, frequency, wavenumber, normalize=normalize, **options)
        own = share * image.amplitude.astype(float) ** 2
        power += own
        weighted += own * image.group_slowness
    group_velocity = np.divide(power, weighted, out=np.full_like(power, np.nan), where=weighted > 0)
    return np.stack([np.sqrt(power), group_velocity], axis=1).astype(np.float32)


def _group_image_of_shot(
    shots: Shots, shot: int, frequency: np.ndarray, *, group_velocity: np.ndarray, options: dict[str, Any]
) -> np.ndarray:
    power = np.zeros((frequency.size, group_velocity.size))
    for gather, share in _sides(shots, shot):
        matrix = _fourier_matrix(gather, unaliased_wavenumbers(gather.offset))
        slices = slant_slices(gather, frequency, group_slowness=1 / group_velocity, **options)
        for row, (_, sliced) in enumerate(slices):
            limit = gather.offset.size * np.sum(np.abs(sliced).astype(float) ** 2, axis=1).max()
            power[row] += share * safe_ratio(np.abs(sliced @ matrix).max(axis=1).astype(float) ** 2, limit)
    return np.sqrt(power).astype(np.float32)
