"""The public `pick`: images of shots in, curves out."""

from typing import Any

import numpy as np
import xarray as xr

from dispdask.curves.line import pick_line
from dispdask.curves.peaks import StackedImage
from dispdask.curves.schema import CURVES, curve_coords
from dispdask.curves.settings import PickOptions
from dispdask.errors import InputError
from dispdask.kernels.array import Layout, mean_layout
from dispdask.kernels.gather import Image
from dispdask.line.spreads import group_spreads
from dispdask.line.stack import Stack, wavenumbers
from dispdask.methods.labelled import labelled
from dispdask.methods.table import METHODS

_GEOMETRY = ("spread_start", "spread_end", *Layout._fields)
_DIMS = ("shot", "frequency", "velocity")


def pick(
    image: xr.DataArray,
    *,
    modes: int = 1,
    max_wavelength: float = 0.75,
    near_field: float = 1.0,
    min_quality: float = 0.15,
) -> xr.Dataset:
    """Pick curves from `dispersion_image`'s result: (position, mode, frequency), NaN where not picked.

    Shots into the same receiver spread are stacked, and give one curve at the spread's midpoint; select one
    shot to pick it alone. Waves longer than `max_wavelength` apertures are left out, as are those with a mean
    offset under `near_field` wavelengths, aliases, and picks under `min_quality`. A lazy image is computed
    here, a few blocks of shots at a time.
    """
    options = PickOptions.of(
        {
            "modes": modes,
            "max_wavelength": max_wavelength,
            "near_field": near_field,
            "min_quality": min_quality,
        }
    )
    if not isinstance(image, xr.DataArray) or any(name not in image.coords for name in _GEOMETRY):
        raise InputError(
            "The image does not describe its array. Give one made by dispersion_image, with its coordinates."
        )
    if set(image.dims) - {"shot"} != set(_DIMS[1:]) or image.sizes["velocity"] < 3:
        raise InputError(
            f"The image has the sizes {dict(image.sizes)}. Picking needs frequency and 3 or more velocities."
        )
    for axis in _DIMS[1:]:
        if (np.diff(image.coords.variables[axis].values) <= 0).any():
            image = image.drop_duplicates(axis).sortby(axis)
    if "shot" not in image.dims:
        image = image.expand_dims("shot")
    if image.dims != _DIMS:
        image = image.transpose(*_DIMS)
    variables = image.coords.variables
    f, v = (variables[axis].values.astype(float) for axis in _DIMS[1:])
    geometry = _geometry(image)
    position, members = group_spreads(geometry[:, 0], geometry[:, 1])
    method = METHODS[image.attrs.get("method", "sfk")]

    def stacked(shots: np.ndarray) -> list[StackedImage]:
        shots = shots[geometry[shots, 2] > 0]
        planes = _stack(image, shots, geometry[:, 2:], wavenumbers(f, v)).planes()
        start, end = geometry[shots, :2].mean(axis=0) if shots.size else (np.nan, np.nan)
        return [StackedImage(f, v, planes, mean_layout(geometry[shots, 2:]), shots.size, method, start, end)]

    picks = pick_line(map(stacked, members), position, options)
    data = {
        name: xr.Variable(variable.dims, picks[name], variable.attrs) for name, variable in CURVES.items()
    }
    return labelled(data, curve_coords(position, modes, f))


def _geometry(image: xr.DataArray) -> np.ndarray:
    table, variables = np.empty((image.shape[0], len(_GEOMETRY))), image.coords.variables
    for column, name in enumerate(_GEOMETRY):
        table[:, column] = variables[name].data
    return table


def _stack(image: xr.DataArray, shots: np.ndarray, layouts: np.ndarray, wavenumber: np.ndarray) -> Stack:
    stack = Stack.empty(*image.shape[1:])
    planes: list[Any] = [image.data]
    if "group_velocity" in image.coords:
        group = image.coords.variables["group_velocity"]
        planes.append((group if group.dims == _DIMS else group.set_dims(_DIMS)).data)
    at_once = max(1, (1 << 25) // stack.sums[0].size)
    for first in range(0, shots.size, at_once):
        some = shots[first : first + at_once]
        loaded, rows = planes, some
        if any(hasattr(plane, "dask") for plane in planes):
            import dask

            loaded, rows = dask.compute(*(plane[some] for plane in planes)), np.arange(some.size)
        for row, shot in zip(rows, some, strict=True):
            slowness = np.fmax(1 / loaded[1][row], np.float32(0)) if len(loaded) > 1 else None
            stack.add(
                Image(loaded[0][row].astype(np.float32, copy=False), slowness),
                Layout(*layouts[shot]),
                wavenumber,
            )
    return stack
