"""A section as a Dask graph, with one task for each window's inversion."""

from collections.abc import Callable

import dask.array as da
import numpy as np
import xarray as xr

from dispdask.inversion.schema import SECTION, section_coords, with_elevation
from dispdask.inversion.settings import InversionOptions

Invert = Callable[[xr.Dataset, InversionOptions], xr.Dataset]
Smooth = Callable[[xr.Dataset, xr.Dataset, InversionOptions], xr.Dataset]


def lazy_section(
    curves: xr.Dataset, options: InversionOptions, invert: Invert, smooth: Smooth, reach: float
) -> xr.Dataset:
    """Each window travels through the graph as one object: its curves merged with its profile."""
    names = [str(name) for name in curves.data_vars if name != "elevation"]
    position = curves["position"].values
    order = np.argsort(position, kind="stable")
    ordered = curves[names].reset_coords(drop=True).isel(position=order)
    ordered = ordered.chunk({"position": 1, "mode": -1, "frequency": -1})
    arguments = [da.from_array(position[order], chunks=1), "p"]
    for name in names:
        arguments += [ordered[name].data, "pmf"[: ordered[name].ndim]]
    objects = np.empty(0, object)
    axes = {dim: curves[dim].values for dim in ("mode", "frequency")}
    windows = da.blockwise(
        _invert, "p", *arguments, concatenate=True, meta=objects, token="invert",
        names=names, axes=axes, step=invert, options=options,
    )  # fmt: skip
    halo = (
        int(
            (np.searchsorted(position[order], position[order] + reach, "right") - np.arange(len(order))).max()
        )
        - 1
    )
    if reach and halo:
        windows = windows.map_overlap(
            _smooth, depth=halo, boundary="none", meta=objects, step=smooth, options=options
        )

    coords = section_coords(curves, options)
    data = {}
    for name, variable in SECTION.items():
        inner = [len(coords[dim][1]) for dim in variable.dims[1:]]
        values = windows.map_blocks(
            _take,
            name,
            new_axis=list(range(1, len(variable.dims))),
            chunks=(windows.chunks[0], *inner),
            meta=np.empty((0,) * len(variable.dims), variable.dtype),
        )
        data[name] = (variable.dims, values, variable.attrs)
    section = xr.Dataset(data)
    if (np.diff(order) < 0).any():
        section = section.isel(position=np.argsort(order))
    return with_elevation(section.assign_coords(coords), curves)


def _invert(
    position: np.ndarray,
    *values: np.ndarray,
    names: list[str],
    axes: dict[str, np.ndarray],
    step: Invert,
    options: InversionOptions,
) -> np.ndarray:
    dims = ("position", *axes)
    data = {name: (dims[: value.ndim], value) for name, value in zip(names, values, strict=True)}
    curves = xr.Dataset(data, {"position": position, **axes})
    return _boxed(step(curves, options).assign(data))


def _smooth(windows: np.ndarray, step: Smooth, options: InversionOptions) -> np.ndarray:
    both = xr.concat(list(windows), "position")
    return _boxed(step(both, both, options))


def _boxed(section: xr.Dataset) -> np.ndarray:
    windows = np.empty(section.sizes["position"], object)
    for index in range(len(windows)):
        windows[index] = section.isel(position=[index])
    return windows


def _take(windows: np.ndarray, name: str) -> np.ndarray:
    return np.concatenate([window[name].values for window in windows])
