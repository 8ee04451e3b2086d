"""Retrograde and prograde wavefields from a two-component survey."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dispdask.errors import InputError
from dispdask.kernels.polarization import split_by_polarization
from dispdask.methods.transform_blocks import checked_gamma
from dispdask.survey.schema import as_survey, sample_interval

# Two components' positions may differ by this much (m), as headers round them.
_SAME_STATION = 0.05
_GEOMETRY = ("source_x", "receiver_x", "start_time")
# Traces filtered at once, which bounds the memory that a large gather needs.
_GROUP = 48


class Wavefields(NamedTuple):
    """Two surveys, with the geometry of the one that was filtered."""

    retrograde: xr.Dataset
    prograde: xr.Dataset


def polarization_filter(
    vertical: xr.Dataset,
    radial: xr.Dataset,
    *,
    vertical_up: bool = True,
    radial_positive: str = "+x",
    component: str = "vertical",
    gamma: float = 1.0,
    taper: tuple[float, float] = (0.7, 0.8),
) -> Wavefields:
    """Split Rayleigh waves by their sense of rotation. The fundamental mode is usually the retrograde one.

    Parameters
    ----------
    vertical, radial
        Surveys of the same shots at the same stations. Dask-backed ones give lazy results.
    vertical_up
        Whether a positive sample is upward motion. One wrong sign swaps the two results.
    radial_positive
        "+x" or "-x" for in-line geophones that all point one way along the line, whose sign is then flipped
        behind the source; or "away" if every trace is already positive away from the source.
    component
        The one to filter, "vertical" or "radial".
    gamma
        The window's width (one standard deviation), in periods.
    taper
        Motion is kept, with a cosine taper, from where the normalized inner product passes the first value
        to wholly above the second. Linear motion goes into neither result.

    Returns
    -------
    retrograde, prograde : xarray.Dataset
        Two surveys, as a named tuple. A station that is dead in either component is dead in both.

    References
    ----------
    Meza-Fajardo (2021), Soil Dynamics and Earthquake Engineering 143, 106610, section 8. With V and R
    the S-transforms, `Re(R conj(iV)) / (|R| |V|)` is +1 for retrograde motion and -1 for prograde.

    Examples
    --------
    >>> parts = dd.polarization_filter(*dd.synthetic.ricker_two_components())
    >>> bool(parts.retrograde.amplitude.std() > parts.prograde.amplitude.std())
    True
    """
    _check_options(vertical_up, radial_positive, component, taper)
    vertical, radial = as_survey(vertical), as_survey(radial)
    _check_samples(vertical, radial)
    dt = sample_interval(vertical)
    block = partial(
        _block,
        dt=dt,
        sign=(1 if vertical_up else -1) * (-1 if radial_positive == "-x" else 1),
        in_line=radial_positive != "away",
        of_radial=component == "radial",
        gamma=checked_gamma(gamma),
        taper=(float(taper[0]), float(taper[1])),
    )
    live = vertical.variables["live"].data & radial.variables["live"].data
    traces = [survey.variables["amplitude"].data for survey in (vertical, radial)]
    geometry = [survey.variables[name].data for survey in (vertical, radial) for name in _GEOMETRY]
    if not any(hasattr(array, "dask") for array in geometry):
        _check_geometry(geometry, dt)
    arrays = [*traces, live, *geometry]
    parts = _lazily(block, arrays) if any(hasattr(array, "dask") for array in arrays) else block(*arrays)
    model = (radial if component == "radial" else vertical).drop_encoding()
    model = model.assign(live=model.variables["live"].copy(data=live))
    return Wavefields(*(model.assign(amplitude=model.variables["amplitude"].copy(data=p)) for p in parts))


def _check_options(vertical_up: Any, radial_positive: Any, component: Any, taper: Any) -> None:
    if not isinstance(vertical_up, bool | np.bool_):
        raise InputError(f"vertical_up is {vertical_up!r}. Give true or false.")
    if radial_positive not in ("+x", "-x", "away"):
        raise InputError(f"radial_positive is {radial_positive!r}. Give '+x', '-x' or 'away'.")
    if component not in ("vertical", "radial"):
        raise InputError(f"component is {component!r}. Give 'vertical' or 'radial'.")
    if np.shape(taper) != (2,) or not 0 <= taper[0] < taper[1] <= 1:
        raise InputError(f"taper is {taper!r}. Give two rising values from 0 to 1, such as (0.7, 0.8).")


def _check_samples(vertical: xr.Dataset, radial: xr.Dataset) -> None:
    for dim, things in (("shot", "shots"), ("channel", "channels"), ("time", "samples")):
        if vertical.sizes[dim] != radial.sizes[dim]:
            raise InputError(
                f"The vertical survey has {vertical.sizes[dim]} {things} and the radial one "
                f"{radial.sizes[dim]}. Give both components of the same records."
            )
    one, two = vertical.variables["time"].values, radial.variables["time"].values
    if np.abs(one - two).max() > 0.01 * sample_interval(vertical):
        raise InputError(
            f"The vertical records run from {one[0]:g} to {one[-1]:g} s and the radial ones from "
            f"{two[0]:g} to {two[-1]:g} s. Give both the same delay and sample interval."
        )


def _check_geometry(geometry: list[np.ndarray], dt: float) -> None:
    tolerances = (_SAME_STATION, _SAME_STATION, 0.01 * dt)
    for name, one, two, tolerance in zip(_GEOMETRY, geometry[:3], geometry[3:], tolerances, strict=True):
        differs = ~np.isclose(one, two, rtol=0, atol=tolerance, equal_nan=True)
        if differs.any():
            raise InputError(
                f"{name} is {one[differs][0]:g} in the vertical survey but {two[differs][0]:g} in the "
                "radial one. Give the same shots and stations, in the same order."
            )


def _lazily(block: Any, arrays: list[Any]) -> Any:
    import dask.array as da

    model = da.asarray(next((array for array in arrays[:2] if hasattr(array, "dask")), arrays[0]))
    chunks = model.rechunk({2: -1}).chunks
    indexed: list[Any] = []
    for array in map(da.asarray, arrays):
        indexed += [array.rechunk(chunks[: array.ndim]), "sct"[: array.ndim]]
    meta = np.empty((0, 0, 0, 0), np.float32)
    return da.blockwise(block, "psct", *indexed, new_axes={"p": 2}, token="polarization", meta=meta)


def _block(
    vertical: np.ndarray,
    radial: np.ndarray,
    live: np.ndarray,
    *geometry: np.ndarray,
    dt: float,
    sign: int,
    in_line: bool,
    of_radial: bool,
    gamma: float,
    taper: tuple[float, float],
) -> np.ndarray:
    """(retrograde or prograde, shot, channel, time)."""
    _check_geometry(list(geometry), dt)
    if vertical.any() and np.array_equal(vertical, radial):
        raise InputError(
            "The vertical and radial surveys hold the same samples. Give each component's records."
        )
    behind = in_line & (geometry[1] < geometry[0][:, None])
    signs = np.where(behind, -sign, sign).astype(np.float32)[..., None]
    out = np.zeros((2, *vertical.shape), np.float32)
    shots, channels = np.nonzero(live)
    for first in range(0, shots.size, _GROUP):
        at = shots[first : first + _GROUP], channels[first : first + _GROUP]
        up, along = vertical[at].astype(np.float32), radial[at].astype(np.float32)
        wanted = along if of_radial else up
        out[:, at[0], at[1]] = split_by_polarization(up, signs[at] * along, wanted, gamma=gamma, taper=taper)
    return out
