"""Dispersion images of a survey's shots, by any method of the table."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.kernels.array import Layout, layout_of, mean_layout
from dispdask.kernels.gather import Image, safe_ratio
from dispdask.methods import grid
from dispdask.methods.labelled import labelled_array
from dispdask.methods.shots import Shots, shots_of, sides
from dispdask.methods.table import method_named
from dispdask.survey.offsets import as_one_line
from dispdask.survey.waves import wave_label

# Channels times frequencies in a lazy block of one shot: some tenths of a second of slant f-k.
_BLOCK_VOICES = 20_000
_GEOMETRY_UNITS = {
    "source_x": "m",
    "spread_start": "m",
    "spread_end": "m",
    "live_start": "m",
    "live_end": "m",
    **dict(zip(Layout._fields, ("1", "m", "1/m", "m"), strict=True)),
}


def dispersion_image(
    survey: xr.Dataset,
    method: str = "sfk",
    *,
    frequency: ArrayLike | None = None,
    velocity: ArrayLike | None = None,
    frequency_chunk: int | None = None,
    **options: Any,
) -> xr.DataArray:
    """Image each shot over frequency and phase velocity.

    Parameters
    ----------
    survey
        The shots. A Dask-backed survey gives a lazy result.
    method
        "sfk" (slant f-k), "rcst", "double-correction", "phase-shift", "fk", "slant-stack", "fdbf" or "cmpcc".
    frequency
        Hz. The default looks at no sample, so that it can stay lazy: it ends at 100 Hz. On rock, give more.
    velocity
        Phase velocities, m/s. By default from 40 to 3500, in even ratios.
    frequency_chunk
        Frequencies in a block of a lazy result.
    **options
        For the method. Those of "sfk" are `gamma` (2 periods), `whiten` (True), `source_delay` (0 s) and
        `normalize` (True); the paper's own form is `gamma=1, whiten=False`.

    Returns
    -------
    xarray.DataArray
        Coherence, (shot, frequency, velocity): near 1 where one plane wave explains every trace. A source
        inside the spread gives the RMS of its two sides' images, weighted by their channels; a shot with
        under two live traces gives zeros. Coordinates carry what `pick` needs to know of each shot's array
        and, where the method gives it, `group_velocity` (m/s).

    References
    ----------
    Serdyukov et al. (2019), Slant f-k transform of multichannel seismic surface wave data,
    eq. 8 at `k = f / v`. Each other method has its page in the manual.

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather()
    >>> image = dd.dispersion_image(survey, frequency=[40], velocity=np.arange(200, 600, 10))
    >>> image.idxmax("velocity").item()
    300.0
    """
    chosen = method_named(method, options)
    survey = as_one_line(survey)
    shots = shots_of(survey)
    _, channels, samples = shots.amplitude.shape
    f, v = grid.image_axes(frequency, velocity, shots.dt, samples, channels)
    block = partial(_image_block, times=shots[5:], velocity=v, method=method, options=options)
    if any(hasattr(array, "dask") for array in shots[:5]):
        chunk = frequency_chunk or max(1, _BLOCK_VOICES // channels)
        planes, geometry = _lazily(block, shots, f, chunk, 1 + chosen.gives_group, v.size)
    else:
        planes, geometry = block(f, *shots[:5]), _geometry_block(*shots[1:4])

    dims = ("shot", "frequency", "velocity")
    numbers = survey.variables.get("shot")
    coords = {
        "shot": xr.Variable("shot", np.arange(len(geometry)), {"units": "1"}) if numbers is None else numbers,
        "frequency": xr.Variable("frequency", f, {"units": "Hz"}),
        "velocity": xr.Variable("velocity", v, {"units": "m/s", "long_name": "phase velocity"}),
    }
    for column, (name, units) in enumerate(_GEOMETRY_UNITS.items()):
        coords[name] = xr.Variable("shot", geometry[:, column], {"units": units})
    if chosen.gives_group:
        coords["group_velocity"] = xr.Variable(dims, planes[1], {"units": "m/s"})
    attrs = {"units": "1", "method": method} | wave_label(survey)
    return labelled_array("image", xr.Variable(dims, planes[0], attrs), coords)


def _lazily(
    block: Any, shots: Shots, frequency: np.ndarray, chunk: int, planes: int, nv: int
) -> tuple[Any, Any]:
    import dask.array as da

    amplitude = da.asarray(shots.amplitude).rechunk({1: -1, 2: -1})
    source_x, *per_trace = (da.asarray(a).rechunk(amplitude.chunks[: a.ndim]) for a in shots[1:5])
    indexed = [source_x, "s", *(item for array in per_trace for item in (array, "sc"))]
    images = da.blockwise(
        block,
        "psfv",
        *(da.from_array(frequency, chunks=chunk), "f", amplitude, "sct", *indexed),
        new_axes={"p": planes, "v": nv},
        concatenate=True,
        token="dispersion-image",
        meta=np.empty((0, 0, 0, 0), np.float32),
    )
    geometry = da.blockwise(
        _geometry_block,
        "sg",
        *indexed[:6],
        new_axes={"g": len(_GEOMETRY_UNITS)},
        concatenate=True,
        meta=np.empty((0, 0)),
    )
    return images, geometry


def _image_block(
    frequency: np.ndarray,
    *arrays: np.ndarray,
    times: tuple[float, float],
    velocity: np.ndarray,
    method: str,
    options: dict[str, Any],
) -> np.ndarray:
    """(plane, shot, frequency, velocity): the images and, from a method that has it, group velocity."""
    shots, chosen = Shots._make((*arrays, *times)), method_named(method)
    per_shot = [shots.gathers(shot) for shot in range(len(shots.source_x))]
    images = iter(chosen.images([g for both in per_shot for g in both], frequency, velocity, options))
    planes = np.zeros((1 + chosen.gives_group, len(per_shot), frequency.size, velocity.size), np.float32)
    for shot, gathers in enumerate(per_shot):
        if gathers:
            image = _both_sides([next(images) for _ in gathers], [g.offset.size for g in gathers])
            planes[0, shot] = image.amplitude
            if image.group_slowness is not None:
                planes[1, shot] = image.group_slowness
    if chosen.gives_group:
        planes[1][planes[1] <= 0] = np.nan
        np.divide(1, planes[1], out=planes[1])
    return planes


def _both_sides(images: list[Image], channels: list[int]) -> Image:
    if len(images) == 1:
        return images[0]
    powers = [n * image.amplitude**2 for n, image in zip(channels, images, strict=True)]
    total = np.sum(powers, axis=0)
    amplitude = np.sqrt(total / sum(channels))
    if images[0].group_slowness is None:
        return Image(amplitude)
    weighted = np.sum([p * image.group_slowness for p, image in zip(powers, images, strict=True)], axis=0)
    return Image(amplitude, safe_ratio(weighted, total))


def _geometry_block(source_x: np.ndarray, receiver_x: np.ndarray, live: np.ndarray) -> np.ndarray:
    rows: dict[bytes, tuple[float, ...]] = {}
    keys = [
        s.tobytes() + x.tobytes() + alive.tobytes()
        for s, x, alive in zip(source_x, receiver_x, live, strict=True)
    ]
    for key, source, x, alive in zip(keys, source_x, receiver_x, live, strict=True):
        if key not in rows:
            layouts = [layout_of(np.abs(x[side] - source)) for side in sides(x, source, alive)]
            layout = layouts[0] if len(layouts) == 1 else mean_layout(np.reshape(layouts, (-1, 4)))
            ends = (
                end.reduce(some) for some in (x, np.where(alive, x, np.nan)) for end in (np.fmin, np.fmax)
            )
            rows[key] = (source, *ends, *layout)
    return np.reshape([rows[key] for key in keys], (-1, len(_GEOMETRY_UNITS)))
