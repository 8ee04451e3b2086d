"""Retrograde and prograde wavefields from a two-component survey."""

import warnings
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from dispdask.errors import DispdaskWarning, InputError
from dispdask.kernels.polarization import split_by_polarization
from dispdask.methods import geophone_signs as signs
from dispdask.methods.survey_wide import decided
from dispdask.methods.transform_blocks import checked_gamma
from dispdask.survey.schema import as_survey, sample_interval

# Two components' positions may differ by this much (m), as headers round them.
_SAME_STATION = 0.05
_GEOMETRY = ("source_x", "receiver_x", "start_time")
_ROWS = ("amplitude", "radial", "sign", *signs.READS[1:])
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
    vertical_up: bool | Literal["auto"] = True,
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
        Whether a positive sample is upward motion. One wrong sign swaps the two results, and a warning
        says so where the waves show it. "auto" takes both components' signs from the waves, in which the
        slowest is retrograde; where they are not clear, upward motion is taken to be positive.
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
    by_waves = isinstance(vertical_up, str)
    stated: dict[str, Any] = {"vertical_up": bool(vertical_up), "radial_positive": radial_positive}
    sign = None
    if by_waves:
        measure = partial(signs.measure_signs, **stated)
        sign = decided(measure, signs.decide_signs, two_components(vertical, radial), signs.SIGNS)["sign"]
    return split_survey(vertical, radial, sign, **stated, component=component, gamma=gamma, taper=taper)


def two_components(vertical: xr.Dataset, radial: xr.Dataset) -> dict[str, Any]:
    """What `measure_signs` reads, of two surveys that are checked to belong together."""
    _check_samples(vertical, radial)
    rows = {name: vertical.variables[name].data for name in signs.READS}
    return rows | {
        "radial": radial.variables["amplitude"].data,
        "live": rows["live"] & radial.variables["live"].data,
    }


def split_survey(
    vertical: xr.Dataset,
    radial: xr.Dataset,
    sign: Any,
    *,
    vertical_up: bool,
    radial_positive: str,
    component: str = "vertical",
    gamma: float = 1.0,
    taper: tuple[float, float] = (0.7, 0.8),
) -> Wavefields:
    """The filter, with each trace's `sign` from `decide_signs`. With None, wrong signs are only warned of."""
    rows, dt = two_components(vertical, radial), sample_interval(vertical)
    block = partial(
        _block,
        dt=dt,
        stated=(vertical_up, radial_positive),
        warn=sign is None,
        of_radial=component == "radial",
        gamma=checked_gamma(gamma),
        taper=(float(taper[0]), float(taper[1])),
    )
    rows["sign"] = np.zeros(rows["live"].shape, np.int8) if sign is None else sign
    geometry = [survey.variables[name].data for survey in (vertical, radial) for name in _GEOMETRY]
    if not any(hasattr(array, "dask") for array in geometry):
        _check_geometry(geometry, dt)
    arrays = [*(rows[name] for name in _ROWS), *geometry]
    parts = _lazily(block, arrays) if any(hasattr(array, "dask") for array in arrays) else block(*arrays)
    model = (radial if component == "radial" else vertical).drop_encoding()
    model = model.assign(live=model.variables["live"].copy(data=rows["live"])).assign_attrs(motion="filtered")
    return Wavefields(*(model.assign(amplitude=model.variables["amplitude"].copy(data=p)) for p in parts))


def _check_options(vertical_up: Any, radial_positive: Any, component: Any, taper: Any) -> None:
    if not isinstance(vertical_up, bool | np.bool_) and not (
        isinstance(vertical_up, str) and vertical_up == "auto"
    ):
        raise InputError(f"vertical_up is {vertical_up!r}. Give true, false or 'auto'.")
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
    *arrays: np.ndarray,
    dt: float,
    stated: tuple[bool, str],
    warn: bool,
    of_radial: bool,
    gamma: float,
    taper: tuple[float, float],
) -> np.ndarray:
    """(retrograde or prograde, shot, channel, time), from _ROWS and then both surveys' geometry."""
    rows = dict(zip(_ROWS, arrays, strict=False))
    vertical, radial = rows["amplitude"], rows["radial"]
    _check_geometry(list(arrays[len(_ROWS) :]), dt)
    if vertical.any() and np.array_equal(vertical, radial):
        raise InputError(
            "The vertical and radial surveys hold the same samples. Give each component's records."
        )
    if warn and (signs.decide_signs(signs.measure_signs(rows, *stated))["sign"] == signs.OPPOSITE).any():
        warnings.warn(
            "With the geophones' signs as stated, the slowest wave is prograde, so the two parts are likely "
            "swapped. Check vertical_up and radial_positive, or give vertical_up='auto'.",
            DispdaskWarning,
            stacklevel=4,
        )
    away = signs.stated_signs(signs.signed_offsets(rows), *stated)
    away = np.where(rows["sign"] == signs.OPPOSITE, -away, away)[..., None]
    out = np.zeros((2, *vertical.shape), np.float32)
    shots, channels = np.nonzero(rows["live"])
    for first in range(0, shots.size, _GROUP):
        at = shots[first : first + _GROUP], channels[first : first + _GROUP]
        up, along = vertical[at].astype(np.float32), radial[at].astype(np.float32)
        wanted = along if of_radial else up
        out[:, at[0], at[1]] = split_by_polarization(up, away[at] * along, wanted, gamma=gamma, taper=taper)
    return out
