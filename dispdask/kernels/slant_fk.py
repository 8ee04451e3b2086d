"""The slant f-k transform (Serdyukov et al. 2019, equations 1-8 and 11)."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dispdask.kernels.beams import Beams
from dispdask.kernels.gather import Gather, Image
from dispdask.kernels.slices import spline_voices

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
    return next(
        slant_fk_windows(
            gather,
            [slice(None)],
            frequency,
            velocity,
            gamma=gamma,
            whiten=whiten,
            source_delay=source_delay,
            normalize=normalize,
        )
    )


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
    grid = _Grid(frequency, wavenumber, per_hertz=False)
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
    scale = grid.frequency if grid.per_hertz else np.ones(grid.frequency.size)
    # The paper's own form is there to be compared with the paper, so none of it is interpolated.
    windows = [Beams(gather.offset[part], scale, grid.columns, exact=not whiten) for part in parts]
    channels = slice(min(part.start for part in parts), max(part.stop for part in parts))
    for voices in spline_voices(gather, channels, grid.frequency, gamma, whiten, source_delay):
        highest = voices.highest if grid.per_hertz else 1.0
        for part, beams in zip(parts, windows, strict=True):
            group_slowness = voices.even_slownesses(part)
            slices = voices.slices(part, group_slowness)  # eq. 6
            beams.add(voices.rows.start, slices, group_slowness, highest, normalize)  # eqs. 7, 8 and 11
    return [Image(*beams.planes()) for beams in windows]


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
