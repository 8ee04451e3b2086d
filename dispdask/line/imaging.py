"""The stacked images of a block of windows. The library and `run` both compute just this."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dispdask.kernels.array import Layout, layout_of
from dispdask.kernels.gather import Gather, side_channels
from dispdask.line.graph import Rows
from dispdask.line.schema import BY_LENGTH, GATHERS, IMAGES, gather_variables, image_variables
from dispdask.line.settings import WindowOptions
from dispdask.line.spreads import ROUNDING, shots_on
from dispdask.line.stack import PLANES, Stack, wavenumbers
from dispdask.line.windows import COVERAGE, WHOLE, Window
from dispdask.methods.shots import FEWEST_CHANNELS, Shots, shots_of, sides
from dispdask.methods.table import METHODS
from dispdask.storage.variable import Variable
from dispdask.survey.schema import live_traces

# Raised when the same records give other stacks, so that stored ones are made again.
VERSION = 1
# What a block reads of a survey.
SAMPLES = (*Shots._fields[:5], "receiver_line", "offset_correction")
# The picture of several lengths shows each wave from a window of about this many of its wavelengths.
SHOWN_WAVELENGTHS = 3.0
_MEANS = tuple(name for name in GATHERS if name != "fold")


@dataclass(frozen=True)
class Imaging:
    """All that shapes a window's image, but for its place and its shots."""

    windows: WindowOptions
    method: str
    options: dict[str, Any]
    frequency: np.ndarray
    velocity: np.ndarray
    lengths: tuple[float, ...]  # the automatic ones, if any

    @property
    def variables(self) -> dict[str, Variable]:
        return image_variables(bool(self.lengths)) | gather_variables(bool(self.lengths))

    @property
    def axes(self) -> dict[str, np.ndarray]:
        several = {"length": np.array(self.lengths)} if self.lengths else {}
        return {"frequency": self.frequency, "velocity": self.velocity} | several

    @property
    def sizes(self) -> dict[str, int]:
        return {name: axis.size for name, axis in self.axes.items()}

    def empty_sums(self, windows: int, band: slice = slice(None)) -> Rows:
        """By window and length: the stack's `planes`, and the totals from which GATHERS follow."""
        shape = (windows, max(1, len(self.lengths)))
        planes = np.zeros((*shape, PLANES, self.frequency[band].size, self.velocity.size), np.float32)
        return {"planes": planes} | {name: np.zeros(shape) for name in (*GATHERS, "weight")}


class _Side(NamedTuple):
    """One side of one shot, and the run of its channels that each (window, length) takes."""

    gather: Gather
    x: np.ndarray  # of its channels, along the line
    parts: dict[tuple[int, int], slice]


def stack_windows(shots: xr.Dataset, windows: Sequence[Window], imaging: Imaging, band: slice) -> Rows:
    """The sums of one line's windows over those of their shots that are here, in a band of the frequencies.

    `shots` is in memory, and its coordinate `shot` is their places in the survey.
    """
    sums, method = imaging.empty_sums(len(windows), band), METHODS[imaging.method]
    frequency, velocity = imaging.frequency[band], imaging.velocity
    wavenumber = wavenumbers(frequency, velocity)
    for gather, x, parts in _sides(shots, windows, imaging.windows):
        layouts = [layout_of(gather.offset[part]) for part in parts.values()]
        for (at, part), layout in zip(parts.items(), layouts, strict=True):
            _count(sums, at, layout, x[part])
        stacks = [Stack(sums["planes"][at]) for at in parts]
        if method.coherent:
            from dispdask.kernels.cmpcc import cmp_beam

            for stack, ((window, _), part) in zip(stacks, parts.items(), strict=True):
                midpoint = gather.offset[0] + gather.direction * (windows[window].position - x[0])
                beam = cmp_beam(gather.part(part), frequency, velocity, midpoint, **imaging.options)
                stack.add_beam(beam, part.stop - part.start)
        else:
            images = method.window_images(gather, list(parts.values()), frequency, velocity, imaging.options)
            for stack, layout, image in zip(stacks, layouts, images, strict=True):
                stack.add(image, layout, wavenumber)
    return sums


def _count(sums: Rows, at: tuple[int, int], layout: Layout, x: np.ndarray) -> None:
    sums["fold"][at] += 1
    sums["weight"][at] += layout.channels
    for name, value in (layout._asdict() | {"first_receiver": x.min(), "last_receiver": x.max()}).items():
        sums[name][at] += layout.channels * value


def _sides(shots: xr.Dataset, windows: Sequence[Window], options: WindowOptions) -> Iterator[_Side]:
    plain, (on, used) = shots_of(shots), shots_on(windows[0].line, shots, options)
    reaches = np.array([np.isin(shots["shot"].values, window.shots) for window in windows])
    lengths, centre = np.array([w.lengths for w in windows]), np.array([[w.position] for w in windows])
    starts, ends = centre - lengths / 2 - ROUNDING, centre + lengths / 2 + ROUNDING
    for row in np.flatnonzero(reaches.any(axis=0)).tolist():
        traces, offset = plain.amplitude[row].astype(np.float32, copy=False), on.offset[row]
        usable, wanted = used[row] & live_traces(traces), reaches[:, row, None] & (lengths > 0)
        if lengths[0, 0] == WHOLE:
            both = sides(offset, 0.0, usable)
        else:
            both = [side_channels(offset, 0.0, usable, direction) for direction in (1, -1)]
        stations = np.sort(on.receiver_x[row])
        held = np.searchsorted(stations, ends, "right") - np.searchsorted(stations, starts)
        for channels in (side for side in both if side.size >= 2):
            x, direction = on.receiver_x[row, channels], 1 if offset[channels[-1]] > 0 else -1
            parts = {}
            for window, slot in np.argwhere(wanted).tolist():
                at = window, slot
                inside = np.flatnonzero((x >= starts[at]) & (x <= ends[at]))
                if lengths[at] == WHOLE or (
                    inside.size >= max(2, min(FEWEST_CHANNELS, held[at]))
                    and abs(x[inside[-1]] - x[inside[0]]) >= COVERAGE * lengths[at]
                ):
                    parts[at] = slice(int(inside[0]), int(inside[-1]) + 1)
            if parts:
                start = plain.first_time + plain.start_time[row, channels]
                source = float(on.source_x[row])
                yield _Side(
                    Gather(traces[channels], np.abs(offset[channels]), plain.dt, start, source, direction),
                    x,
                    parts,
                )


def whole_gathers(shots: xr.Dataset) -> list[Gather]:
    """The sides of each shot on each line that are worth imaging."""
    lines = np.unique(shots["receiver_line"].values).tolist()
    windows = (Window(line, 0, 0, 0, (WHOLE,), shots["shot"].values) for line in lines)
    return [side.gather for window in windows for side in _sides(shots, [window], WindowOptions.of({}))]


def add_sums(total: Rows, piece: Rows, band: slice) -> None:
    total["planes"][..., band, :] += piece["planes"]
    # Each band has counted the same gathers.
    for name in total.keys() - {"planes"} if not band.start else ():
        total[name] += piece[name]


def window_rows(sums: Rows, windows: Sequence[Window], imaging: Imaging) -> Rows:
    """`imaging.variables`, from the sums over all shots."""
    coherent, fold = METHODS[imaging.method].coherent, sums["fold"]
    planes = np.array([[Stack(each, coherent).planes() for each in window] for window in sums["planes"]])
    found = {name: planes[:, :, plane] for plane, name in enumerate(IMAGES)} | {"fold": fold}
    found |= {name: sums[name] / np.where(fold > 0, sums["weight"], np.nan) for name in _MEANS}
    longest = np.arange(len(fold)), fold.shape[1] - 1 - (fold[:, ::-1] > 0).argmax(axis=1)
    rows = {name + BY_LENGTH: values for name, values in found.items()}
    rows |= {name: found[name][longest] for name in imaging.variables if name in found}
    if imaging.lengths:
        stacks = zip(found["image"], np.where(fold > 0, [w.lengths for w in windows], 0), strict=True)
        rows |= {"fold": fold.max(axis=1), "image": np.array([_shown(*each, imaging) for each in stacks])}
    return {name: np.ascontiguousarray(rows[name], v.dtype) for name, v in imaging.variables.items()}


def _shown(images: np.ndarray, lengths: np.ndarray, imaging: Imaging) -> np.ndarray:
    """One picture of a position's images, which fades from one length into the next."""
    images, lengths = images[lengths > 0], lengths[lengths > 0]
    if lengths.size < 2:
        return images.sum(axis=0)
    suited = np.log(SHOWN_WAVELENGTHS / wavenumbers(imaging.frequency, imaging.velocity))
    place = np.interp(suited, np.log(lengths), np.arange(lengths.size)).astype(np.float32)
    return np.sum([image * np.maximum(1 - np.abs(place - n), 0) for n, image in enumerate(images)], axis=0)
