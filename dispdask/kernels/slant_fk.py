"""The slant f-k transform (Serdyukov et al. 2019, equations 1-8 and 11)."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from dispdask.kernels.gather import Gather, Image
from dispdask.kernels.slices import Splines, spline_voices
from dispdask.kernels.steering import Folded, mirror_of
from dispdask.kernels.strongest import Strongest
from dispdask.kernels.wavenumbers import nodes_of

# Strongest slices under this many steps apart at neighbouring wavenumbers belong to one arrival.
_ONE_ARRIVAL = 1.5
# Windows are imaged together up to this many cells, which bounds the memory.
_CELLS_AT_ONCE = 4_000_000


def slant_fk(
    gather: Gather,
    frequency: np.ndarray,
    velocity: np.ndarray,
    *,
    gamma: float = 2.0,
    whiten: bool = True,
    source_delay: float = 0.0,
    normalize: bool = True,
) -> Image:
    """P (eq. 8) and 1 / U (eq. 11) at k = f / v. The paper's own form is gamma = 1 without `whiten`.

    `normalize` divides each frequency by what its strongest slice would give if it were one plane wave.
    """
    options = {"gamma": gamma, "whiten": whiten, "source_delay": source_delay, "normalize": normalize}
    return next(slant_fk_windows(gather, [slice(None)], frequency, velocity, **options))


def slant_fk_windows(
    gather: Gather,
    parts: Sequence[slice],
    frequency: np.ndarray,
    velocity: np.ndarray,
    *,
    gamma: float,
    whiten: bool,
    source_delay: float,
    normalize: bool,
) -> Iterator[Image]:
    """`slant_fk` of each run of the gather's channels. The runs share their traces' voices."""
    parts = [slice(*part.indices(gather.offset.size)[:2]) for part in parts]
    at_once = max(1, _CELLS_AT_ONCE // (frequency.size * velocity.size))
    grid = _Grid(frequency, 1 / velocity, per_hertz=True)
    for first in range(0, len(parts), at_once):
        yield from _images(
            gather, parts[first : first + at_once], grid, gamma, whiten, source_delay, normalize
        )


def slant_fk_at(
    gather: Gather,
    frequency: np.ndarray,
    wavenumber: np.ndarray,
    *,
    gamma: float,
    whiten: bool,
    source_delay: float,
    normalize: bool,
) -> Image:
    """`slant_fk` at the same wavenumbers (cycles/m) for every frequency."""
    grid = _Grid(frequency, np.array(wavenumber, float), per_hertz=False)
    return _images(gather, [slice(0, gather.offset.size)], grid, gamma, whiten, source_delay, normalize)[0]


class _Grid(NamedTuple):
    """An image's cells. Its columns are wavenumbers or, `per_hertz`, slownesses."""

    frequency: np.ndarray
    columns: np.ndarray
    per_hertz: bool


def _images(
    gather: Gather,
    parts: list[slice],
    grid: _Grid,
    gamma: float,
    whiten: bool,
    source_delay: float,
    normalize: bool,
) -> list[Image]:
    # The paper's own form is there to be compared with the paper, so none of it is interpolated.
    exact = not whiten or grid.columns.min() < 0
    windows = [_Window(gather.offset[part], grid, exact) for part in parts]
    channels = slice(min(part.start for part in parts), max(part.stop for part in parts))
    for voices in spline_voices(gather, channels, grid.frequency, gamma, whiten, source_delay):
        for part, window in zip(parts, windows, strict=True):
            group_slowness = voices.even_slownesses(part)
            window.add(voices, voices.slices(part, group_slowness), group_slowness, normalize)
    return [window.image() for window in windows]


class _Window:
    """The image of a run of channels, band by band: at nodes, where those are fewer than its columns."""

    def __init__(self, offset: np.ndarray, grid: _Grid, exact: bool) -> None:
        rows, columns = grid.frequency.size, grid.columns.size
        self.grid, self.exact, self.greatest = grid, exact, float(grid.columns.max())
        self.scale = grid.frequency if grid.per_hertz else np.ones(rows)
        self.mirror, self.nodes = mirror_of(offset), nodes_of(offset)
        self.matrix = self.mirror.matrix(self.nodes.wavenumbers(min(self.nodes.count(inf), columns)))
        self.strongest = Strongest(rows, columns)
        # For each frequency: how many nodes its row holds, if any, and the step in group slowness.
        self.counts, self.steps = np.zeros(rows, np.int64), np.zeros(rows)

    def add(self, voices: Splines, slices: np.ndarray, group_slowness: np.ndarray, normalize: bool) -> None:
        """Transform (channel, frequency, slowness) slices over x (eq. 7), and keep the maximum (eq. 8)."""
        count = self.nodes.count(self.greatest * (voices.highest if self.grid.per_hertz else 1))
        folded, bound = self.mirror.fold(slices.reshape(len(slices), -1))
        rows, steps = voices.rows, group_slowness.size
        if count < self.grid.columns.size and not self.exact:
            self.counts[rows], self.steps[rows] = count, group_slowness[1]
            self.strongest.keep(rows.start, folded @ self.matrix[:, :count], bound, group_slowness, normalize)
            return
        for n, scale in enumerate(self.scale[rows]):
            beams = folded[2 * steps * n : 2 * steps * (n + 1)] @ self.mirror.matrix(
                scale * self.grid.columns
            )
            self.strongest.keep(rows.start + n, beams, bound[steps * n :], group_slowness, normalize)

    def image(self) -> Image:
        planes = self.strongest.planes
        self.nodes.interpolate(planes, self.counts, self.scale, self.grid.columns, _ONE_ARRIVAL * self.steps)
        return Image(*planes)


def slant_slices(
    gather: Gather,
    frequency: np.ndarray,
    *,
    gamma: float,
    whiten: bool,
    source_delay: float,
    group_slowness: np.ndarray | None = None,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each frequency: group slownesses, and the voices along t = x / u as (slowness, channel) (eq. 6).

    Without `group_slowness`, even steps take the far trace's arrival from the shot to the record's end.
    With `whiten`, the traces are balanced and whitened and each voice has unit RMS.
    """
    whole = slice(0, gather.offset.size)
    for voices in spline_voices(gather, whole, frequency, gamma, whiten, source_delay):
        slowness = voices.even_slownesses(whole) if group_slowness is None else group_slowness
        yield from ((slowness, sliced) for sliced in voices.slices(whole, slowness).transpose(1, 2, 0))


def strongest_slices(
    slices: Iterator[tuple[np.ndarray, np.ndarray]], matrices: Iterator[Folded], normalize: bool
) -> Image:
    """Transform each frequency's evenly stepped slices over x (eq. 7) and keep the maximum over them."""
    rows = []
    for (slowness, sliced), (mirror, matrix) in zip(slices, matrices, strict=True):
        folded, bound = mirror.fold(sliced.T)
        rows.append(Strongest(1, matrix.shape[1]))
        rows[-1].keep(0, folded @ matrix, bound, slowness, normalize)
    return Image(*np.concatenate([row.planes for row in rows], axis=1))
