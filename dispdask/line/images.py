"""The public `window_images`: a survey in, a stacked image for each window out."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dispdask.errors import DispdaskWarning, InputError
from dispdask.line.blocks import Block, Blocks, Piece
from dispdask.line.graph import Rows, is_lazy, joined_rows, lazy_rows, small_arrays, whole_rows
from dispdask.line.imaging import SAMPLES, Imaging, add_sums, stack_windows, window_rows
from dispdask.line.repairs.corrections import corrected, without_delay
from dispdask.line.repairs.survey import find_corrections
from dispdask.line.schema import AXES, ENDS, PLACE
from dispdask.line.settings import AUTO, WindowOptions
from dispdask.line.spreads import GEOMETRY, spreads_of
from dispdask.line.windows import Window, Windows
from dispdask.methods import grid
from dispdask.methods.shots import shots_of
from dispdask.methods.table import method_named
from dispdask.survey.schema import MAP_ATTRIBUTES, SURVEY, as_survey
from dispdask.survey.waves import wave_label


def window_images(
    survey: xr.Dataset,
    window: float | Literal["auto"] | None = None,
    step: float | None = None,
    method: str = "sfk",
    *,
    frequency: ArrayLike | None = None,
    velocity: ArrayLike | None = None,
    min_offset: float = 0.0,
    max_offset: float | None = None,
    side: Literal["both", "forward", "reverse"] = "both",
    channels: Sequence[int] | None = None,
    repairs: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Image windows along the line: each shot's traces inside a window, stacked over shots and sides.

    These are the images that `run` stores, from the same blocks of neighbouring windows.

    Parameters
    ----------
    survey
        If it is backed by Dask the images are lazy. Only its geometry is read now, to lay the windows.
    window
        Length in m. "auto" chooses several lengths for each position. None makes a window of each spread.
    step
        Distance between positions, in m. By default a quarter of the length.
    method
        An imaging method, as in `dispersion_image`.
    frequency, velocity
        The axes, in Hz and m/s. By default 3 to 100 Hz, and 40 to 3500 m/s.
    min_offset, max_offset
        Traces nearer to or farther from the source, in m, are left out.
    side
        "forward" takes the waves that travel toward greater positions, and "reverse" the others.
    channels
        The only channels to use, counted from 1.
    repairs
        Whether to mend the records first, as `repair` does. By default only with "auto".
    **options
        The method's own.

    Returns
    -------
    xarray.Dataset
        On `position` (m), in order of `line`: `image` (frequency, velocity), the mean squared coherence, and
        what `pick` needs beside it, such as `fold` and `aperture`. With "auto", the variables that end in
        `_by_length` hold each length's stack, and `image` shows each wavelength from one that suits it.

    Examples
    --------
    >>> survey = dd.synthetic.three_layer_gather().chunk()
    >>> images = dd.window_images(survey, window=50, step=20, frequency=np.arange(15, 50))
    >>> images.image.dims
    ('position', 'frequency', 'velocity')
    >>> dd.pick(images).phase_velocity.chunks is not None
    True
    """
    chosen = method_named(method, options)
    limits = {"min_offset": min_offset, "max_offset": max_offset, "side": side, "channels": channels}
    asked = WindowOptions.of({"length": window, "step": step} | limits)
    survey = as_survey(survey)
    shots = shots_of(survey)
    count, traces, samples = shots.amplitude.shape
    check_channels_asked(asked, traces)
    geometry = small_arrays({name: survey.variables[name].data for name in GEOMETRY}, shots.amplitude)
    labelled = xr.Dataset({n: (SURVEY[n].dims, v) for n, v in geometry.items()}, {"shot": np.arange(count)})
    windows = Windows(spreads_of([labelled], asked), asked)
    places = windows.places
    for note in windows.notes():
        warnings.warn(note, DispdaskWarning, stacklevel=2)
    axes = grid.image_axes(frequency, velocity, shots.dt, samples, windows.receivers(traces))
    imaging = Imaging(asked, method, chosen.defaults | options, *axes, windows.lengths)
    blocks = Blocks(windows, imaging, traces, survey.sizes["time"], samples * shots.dt)
    if asked.length == AUTO if repairs is None else repairs:
        changes = find_corrections(survey)
        survey = corrected(survey, without_delay(changes) if options.get("source_delay") else changes)
    arrays, time = [survey.variables[name].data for name in SAMPLES], survey.variables["time"].values
    if any(map(is_lazy, arrays)):
        data = _lazily(blocks, arrays, time)
    else:
        rows = joined_rows([_at_once(block, imaging, arrays, time) for block in blocks])
        data = {name: xr.Variable(v.dims, rows[name], v.attrs) for name, v in imaging.variables.items()}
    known = AXES | ENDS | PLACE
    coords = {
        name: xr.Variable(known[name].dims, v, known[name].attrs)
        for name, v in (places | imaging.axes).items()
    }
    rows_a_block = data["image"].chunks
    for name in (*ENDS, "elevation"):
        data[name] = (
            coords.pop(name).chunk({"position": rows_a_block[0]}) if rows_a_block else coords.pop(name)
        )
    return xr.Dataset(data, coords, image_attributes(imaging, survey.attrs) | wave_label(survey))


def image_attributes(imaging: Imaging, survey: dict[Any, Any]) -> dict[str, Any]:
    attrs = {"method": imaging.method, "window": imaging.windows.length}
    attrs |= {name: survey.get(name) for name in ("motion", *MAP_ATTRIBUTES)}
    return {name: value for name, value in attrs.items() if value is not None}


def check_channels_asked(options: WindowOptions, channels: int) -> None:
    if max(options.channels or [0]) > channels:
        raise InputError(f"windows.channels goes above the records' {channels} channels. Correct it.")


def _at_once(block: Block, imaging: Imaging, arrays: list[np.ndarray], time: np.ndarray) -> Rows:
    total = imaging.empty_sums(len(block.windows))
    for piece in block.pieces:
        sums = _piece(block.windows, piece, imaging, time, [piece.shots], *([array] for array in arrays))
        add_sums(total, sums, piece.band)
    return window_rows(total, block.windows, imaging)


def _lazily(blocks: Blocks, arrays: list[Any], time: np.ndarray) -> dict[str, xr.Variable]:
    """A task for each piece of a block, and a chain that adds them up."""
    import dask.array as da
    from dask.base import tokenize

    rows = (arrays[0] if is_lazy(arrays[0]) else next(filter(is_lazy, arrays))).chunks[0]
    arrays = [
        whole_rows(array).rechunk({0: rows})
        if is_lazy(array)
        else da.from_array(array, (rows, *array.shape[1:]))
        for array in arrays
    ]
    starts, imaging = np.cumsum((0, *rows)), blocks.imaging
    token = tokenize([array.name for array in arrays], time, blocks)
    earlier: dict[tuple, tuple] = {}
    tasks, counts = [], []
    for block in blocks:
        total = None
        for number, piece in enumerate(block.pieces):
            chunk = np.searchsorted(starts, piece.shots, "right") - 1
            chunks = np.unique(chunk).tolist()
            inside = [piece.shots[chunk == each] - starts[each] for each in chunks]
            keys = ([(array.name, each, *(0,) * (array.ndim - 1)) for each in chunks] for array in arrays)
            own, added = (f"stack-{token}", block.first, number), (f"add-{token}", block.first, number)
            earlier[own] = (partial(_piece, block.windows, piece, imaging, time, inside), *keys)
            earlier[added] = (partial(_added, imaging, piece.band), total, own)
            total = added
        tasks.append((partial(window_rows, windows=block.windows, imaging=imaging), total))
        counts.append(len(block.windows))
    return lazy_rows("window-images", earlier, tasks, counts, imaging.variables, imaging.sizes, arrays)


def _piece(
    windows: list[Window],
    piece: Piece,
    imaging: Imaging,
    time: np.ndarray,
    inside: list[np.ndarray],
    *chunks: list[np.ndarray],
) -> Rows:
    """`chunks` holds some chunks of each of SAMPLES, and `inside` the piece's shots in each."""
    data = {
        name: (SURVEY[name].dims, np.concatenate([c[rows] for c, rows in zip(some, inside, strict=True)]))
        for name, some in zip(SAMPLES, chunks, strict=True)
    }
    return stack_windows(xr.Dataset(data, {"shot": piece.shots, "time": time}), windows, imaging, piece.band)


def _added(imaging: Imaging, band: slice, total: Rows | None, piece: Rows) -> Rows:
    """A new sum, since Dask may run a task again."""
    total = {name: v.copy() for name, v in total.items()} if total else imaging.empty_sums(len(piece["fold"]))
    add_sums(total, piece, band)
    return total
