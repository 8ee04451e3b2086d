"""The public `pick`: images of windows or of shots in, curves out."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dispdask.curves.array import pick_array
from dispdask.curves.line import VERSION, pick_line
from dispdask.curves.peaks import StackedImage
from dispdask.curves.schema import CURVES, curve_coords
from dispdask.curves.settings import PickOptions
from dispdask.errors import InputError
from dispdask.kernels.array import Layout, mean_layout
from dispdask.kernels.gather import Image
from dispdask.line.schema import BY_LENGTH, GATHERS, IMAGES, PLACE, by_length
from dispdask.line.spreads import Spread, group_spreads
from dispdask.line.stack import Stack, wavenumbers
from dispdask.line.steps import Step, take_steps, with_neighbours
from dispdask.methods.labelled import labelled
from dispdask.methods.table import METHODS

_GEOMETRY = ("spread_start", "spread_end", *Layout._fields)
_POSITION_SECONDS = 0.02
_ENDS = ("spread_start", "spread_end", "live_start", "live_end")
_DIMS = ("shot", "frequency", "velocity")


def pick(
    image: xr.DataArray | xr.Dataset,
    *,
    modes: int = 1,
    max_wavelength: float = 0.75,
    near_field: float = 1.0,
    min_quality: float = 0.15,
) -> xr.Dataset:
    """Pick dispersion curves, with their errors and a verdict for each position.

    Parameters
    ----------
    image
        From `window_images` or `open_results`; lazy ones give lazy curves. Or from `dispersion_image`: shots
        into the same spread are then stacked into one curve, at the middle of its live receivers, and are
        computed here. Select one shot to pick it alone. Or from `array_image`, whose own limits hold.
    modes
        How many, from the fundamental up.
    max_wavelength
        Longer waves are left out. In lengths of the array.
    near_field
        The least mean offset, in wavelengths.
    min_quality
        Picks under this, from 0 to 1, are left out.

    Returns
    -------
    xarray.Dataset
        `phase_velocity` and `phase_velocity_std` (m/s), `quality` and more on (position, mode, frequency),
        NaN where nothing is picked; and each position's `verdict`, with its `reason`.

    Examples
    --------
    >>> curves = dd.pick(dd.window_images(dd.synthetic.three_layer_gather()))
    >>> round(curves.phase_velocity.sel(mode=0, frequency=40).item(), -1)
    300.0
    """
    options = PickOptions.of(
        {
            "modes": modes,
            "max_wavelength": max_wavelength,
            "near_field": near_field,
            "min_quality": min_quality,
        }
    )
    if isinstance(image, xr.Dataset) and "directions" in image.variables:
        return pick_array(image, options)
    of_windows = isinstance(image, xr.Dataset) and "fold" in image.variables
    curves = _pick_windows(image, options) if of_windows else _pick_shots(image, options)
    curves.attrs |= {"wave": image.attrs["wave"]} if "wave" in image.attrs else {}
    return curves


def picking_step(options: PickOptions, several_lengths: bool) -> Step:
    reads = by_length(IMAGES | GATHERS) if several_lengths else IMAGES | GATHERS
    spans, modes = partial(with_neighbours, count=options.neighbours), {"mode": np.arange(options.modes)}
    return Step("curves", VERSION, options, _pick_rows, tuple(reads), CURVES, spans, _POSITION_SECONDS, modes)


def _pick_rows(images: xr.Dataset, own: slice, options: PickOptions) -> dict[str, np.ndarray]:
    several, method = "fold" not in images, METHODS[images.attrs.get("method", "sfk")]
    values = {
        name: images.variables[name + BY_LENGTH].values if several else images.variables[name].values[:, None]
        for name in (*IMAGES, *GATHERS)
    }
    f, v, position = (images.variables[axis].values for axis in (*_DIMS[1:], "position"))

    def stacked(*at: int) -> StackedImage:
        planes, fold = np.stack([values[name][at] for name in IMAGES]), int(values["fold"][at])
        layout = Layout(*(float(values[name][at]) for name in Layout._fields))
        ends = (float(values[name][at]) for name in ("first_receiver", "last_receiver"))
        return StackedImage(f, v, planes if fold else np.zeros_like(planes), layout, fold, method, *ends)

    count, lengths = values["fold"].shape
    stacks = ([stacked(index, length) for length in range(lengths)] for index in range(count))
    # Their model is the vertical motion around a blow, stacked as powers.
    with_long_waves = several and not method.coherent and "motion" not in images.attrs
    return {name: rows[own] for name, rows in pick_line(stacks, position, options, with_long_waves).items()}


def _pick_windows(images: Any, options: PickOptions) -> xr.Dataset:
    step = picking_step(options, "fold" + BY_LENGTH in images.variables)
    if missing := [name for name in step.reads if name not in images.variables]:
        raise InputError(f"The images lack {', '.join(missing)}. Give all that window_images made.")
    if "position" not in images.dims:
        place = [name for name in PLACE if name in images.coords]
        images = images.reset_coords(place).expand_dims("position").set_coords(place)
    images = _ascending(images[[*step.reads, *(name for name in PLACE if name in images.data_vars)]])
    return take_steps([step], images.transpose("position", ..., *_DIMS[1:]))


def _ascending(image: Any) -> Any:
    if "frequency" not in image.dims or image.sizes.get("velocity", 0) < 3:
        raise InputError(
            f"The image has the sizes {dict(image.sizes)}. Picking needs frequency and 3 or more velocities."
        )
    for axis in _DIMS[1:]:
        if (np.diff(image.coords.variables[axis].values) <= 0).any():
            image = image.drop_duplicates(axis).sortby(axis)
    return image


def _pick_shots(image: Any, options: PickOptions) -> xr.Dataset:
    if not isinstance(image, xr.DataArray) or any(name not in image.coords for name in _GEOMETRY):
        raise InputError(
            "The image does not describe its array. Give what window_images or dispersion_image made, whole."
        )
    if others := set(image.dims) - set(_DIMS):
        raise InputError(f"The image also has {', '.join(map(str, others))}. Select one of each.")
    image = _ascending(image)
    if "shot" not in image.dims:
        image = image.expand_dims("shot")
    if image.dims != _DIMS:
        image = image.transpose(*_DIMS)
    variables = image.coords.variables
    f, v = (variables[axis].values.astype(float) for axis in _DIMS[1:])
    ends, layouts = _by_shot(image, _ENDS), _by_shot(image, Layout._fields)
    spreads, method = group_spreads(*ends.T), METHODS[image.attrs.get("method", "sfk")]
    position = np.array([spread.position for spread in spreads])

    def stacked(spread: Spread) -> list[StackedImage]:
        shots = spread.shots[layouts[spread.shots, 0] > 0]
        planes, layout = (
            _stack(image, shots, layouts, wavenumbers(f, v)).planes(),
            mean_layout(layouts[shots]),
        )
        return [StackedImage(f, v, planes, layout, shots.size, method, spread.start, spread.end)]

    picks = pick_line(map(stacked, spreads), position, options)
    data = {
        name: xr.Variable(variable.dims, picks[name], variable.attrs) for name, variable in CURVES.items()
    }
    return labelled(data, curve_coords(position, options.modes, f))


def _by_shot(image: xr.DataArray, names: tuple[str, ...]) -> np.ndarray:
    table, variables = np.empty((image.shape[0], len(names))), image.coords.variables
    for column, name in enumerate(names):
        # Images that the first release made know only their whole spreads.
        table[:, column] = variables.get(name, variables.get(name.replace("live", "spread"))).data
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
