"""Layered profiles read at given depths."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.errors import InputError
from dispdask.inversion.schema import SECTION, with_elevation

_GRID_CELLS = 100


def travel_time(top: np.ndarray, vs: np.ndarray, depth: ArrayLike) -> np.ndarray:
    """Vertical shear-wave time from the surface to each depth. The last layer has no end."""
    thickness = np.r_[np.diff(top), np.inf]
    return np.clip(np.subtract.outer(depth, top), 0, thickness) @ (1 / vs)


def time_averaged_vs(section: xr.Dataset, depth: ArrayLike) -> xr.Dataset:
    """Depth over vertical travel time: Vs30 for a depth of 30 m.

    Parameters
    ----------
    section
        From `invert`, or the results of a run with inversion.
    depth
        Metres below the ground: one value, or several, which become the dimension `depth`.

    Returns
    -------
    xarray.Dataset
        `vs` (m/s; NaN where the window was not fitted) and `extrapolated`, true where `depth` lies below the
        resolved depth. The average then leans on layers that the picks do not constrain.

    Examples
    --------
    >>> image = dd.dispersion_image(dd.synthetic.three_layer_gather(), frequency=np.arange(15, 56))
    >>> dd.time_averaged_vs(dd.invert(dd.pick(image)), [5, 10]).vs.dims
    ('position', 'depth')
    """
    _require_section(section)
    to = _depths(depth)
    if (to <= 0).any():
        raise InputError(f"depth = {depth!r}: give metres below the ground, above 0.")
    top = section["top"].astype(float)
    thickness = (top.shift(layer=-1) - top).fillna(np.inf)
    time = ((to - top).clip(0, thickness) / section["vs"]).sum("layer", skipna=False)
    vs = (to / time).transpose(..., *to.dims)
    extrapolated = section["resolved_depth"] < to
    return xr.Dataset(
        {
            "vs": vs.drop_attrs(deep=False).assign_attrs(units="m/s", long_name="time-averaged Vs"),
            "extrapolated": extrapolated.drop_attrs(deep=False).assign_attrs(
                units="1", long_name="whether the depth is below the resolved depth"
            ),
        }
    )


def section_on_grid(section: xr.Dataset, depth: ArrayLike | None = None) -> xr.Dataset:
    """`vs`, `vs_std` and `resolved` on (position, depth); NaN below a profile's nominal bottom.

    By default, the centres of about 100 equal cells down to the deepest bottom.
    """
    _require_section(section)
    if depth is None:
        deepest = float(section["bottom"].fillna(0).max()) if section["bottom"].size else 0.0
        deepest = deepest or 1.0
        step = float(f"{deepest / _GRID_CELLS:.1g}")
        depth = step * (np.arange(np.ceil(deepest / step)) + 0.5)
    at = _depths(np.atleast_1d(depth))
    # The layer that the resolved depth cuts through is resolved down to that depth, and no farther.
    limit = section["resolved_depth"]
    cut = (section["top"] < limit) & (limit < section["bottom"])
    section = section.assign(resolved=section["resolved"].astype(bool) | cut)
    grid = {}
    for name in ("vs", "vs_std", "resolved"):
        variable = SECTION[name]
        grid[name] = xr.apply_ufunc(
            _sample,
            *(section[own].astype(SECTION[own].dtype) for own in (name, "top", "bottom")),
            kwargs={"depth": at.values, "outside": variable.default},
            input_core_dims=[["layer"]] * 3,
            output_core_dims=[["depth"]],
            dask="parallelized",
            output_dtypes=[variable.dtype],
            dask_gufunc_kwargs={"output_sizes": {"depth": at.size}, "allow_rechunk": True},
        ).assign_attrs(variable.attrs)
    grid["resolved"] = (grid["resolved"] & (limit >= at)).assign_attrs(SECTION["resolved"].attrs)
    return with_elevation(xr.Dataset(grid, at.coords), section)


def _sample(
    values: np.ndarray, top: np.ndarray, bottom: np.ndarray, depth: np.ndarray, outside: float
) -> np.ndarray:
    sampled = np.full((*values.shape[:-1], len(depth)), outside, values.dtype)
    for layer in range(values.shape[-1]):
        inside = (top[..., layer, None] <= depth) & (depth < bottom[..., layer, None])
        sampled = np.where(inside, values[..., layer, None], sampled)
    return sampled


def _depths(depth: ArrayLike) -> xr.DataArray:
    try:
        values = np.asarray(depth, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim > 1 or not np.isfinite(values).all():
        raise InputError(f"depth = {depth!r}: give a number of metres, or a list of them.")
    dims = ("depth",) * values.ndim
    attrs = {"units": "m", "long_name": "depth below the ground", "positive": "down"}
    return xr.DataArray(values, {"depth": (dims, values, attrs)}, dims)


def _require_section(section: xr.Dataset) -> None:
    if not isinstance(section, xr.Dataset) or not {"top", "vs", "resolved_depth"} <= set(section.variables):
        raise InputError("Expected a section. Make one with invert, or run with --invert.")
